"""How an atom's size and step are chosen and checked."""

from dataclasses import replace

import pytest
from support import SMALL_ATOM, load, run

import hgdist
from hgdist import Atom, LaserPulse, PhotonTarget, Pulses
from hgdist.physics.accuracy import comparisons
from hgdist.propagate.sweep import Sweep


def argon(fwhm="3.5 fs", **changes):
    pump = LaserPulse(wavelength="800 nm", fwhm=fwhm, intensity="2e14 W/cm^2", envelope="cos2")
    target = PhotonTarget(band=("30 eV", "45 eV"))
    return hgdist.Problem(system=Atom("Ar"), field=Pulses(pulses={"pump": pump}), target=target, **changes)


def work(problem):
    return problem.system.sweep_seconds(problem.grid.steps)


def test_the_accuracy_trades_error_for_time():
    rough, usual, fine = (argon(accuracy=each) for each in (1e-2, None, 1e-4))
    assert 2.5 * work(rough) < work(usual) < work(fine) / 1.8
    expected = fine.evaluate().J
    assert pytest.approx(expected, rel=0.015, abs=0) == usual.evaluate().J
    assert pytest.approx(expected, rel=0.06, abs=0) == rough.evaluate().J


@pytest.mark.slow
def test_absorbing_fast_electrons_does_the_work_of_more_radii():
    problem = argon("5.5 fs")
    resolution = problem.system.resolution

    def photons(**sizes):
        return problem.with_resolution(resolution.restored(resolution.size._asdict() | sizes)).evaluate().J

    expected = photons(points=2 * resolution.size.points, damping=0)
    assert abs(photons() / expected - 1) < min(2e-3, abs(photons(damping=0) / expected - 1) / 3)


@pytest.mark.slow
def test_the_reference_solver_has_that_absorber_too():
    problem = replace(argon(accuracy=0.1), step=0.4)
    assert (
        pytest.approx(replace(problem, propagator="semi-global").evaluate().J, rel=2e-3, abs=0) == problem.evaluate().J
    )


def test_a_simulation_reports_its_largest_model_and_spends_most_on_it(tmp_path, monkeypatch):
    sweeps = []
    start = Sweep.__init__

    def recording(self, propagator, fields, initial, keep):
        sweeps.append((len(initial), len(fields), propagator.dtype.__name__))
        start(self, propagator, fields, initial, keep)

    first = load(tmp_path, SMALL_ATOM)._plan.base_problem(checked=False)
    monkeypatch.setattr(Sweep, "__init__", recording)
    best = run(tmp_path, SMALL_ATOM).best()
    small, large, steps = first.system.size, best.problem.system.size, first.grid.steps
    assert large > 1.5 * small
    assert sweeps == [(small, steps, "complex128"), (small, 2 * steps, "complex64"), (large, steps, "complex128")]
    assert pytest.approx(best.problem.evaluate().J, rel=1e-12, abs=0) == best.J
    assert best._record["result"]["model_error"] == pytest.approx(abs(first.evaluate().J / best.J - 1))


def test_kryptons_levels_are_the_measured_ones():
    """These are 4p, 5s, 5p and 4d, each the mean of its fine structure below the first threshold."""
    assert -27.2114 * Atom("krypton").eigenstates(4).energies == pytest.approx([14.0, 4.04, 2.533, 1.815], abs=3e-3)


def test_a_step_that_fails_in_the_first_model_is_tried_in_the_one_that_gives_the_result(tmp_path, monkeypatch):
    """Neon does that with 6 fs at 3.5e14 W/cm^2, which would take a minute here."""
    own_step_error = comparisons._own_step_error

    def failing_in_the_first_model(problem, pulse):
        error = own_step_error(problem, pulse)
        is_first = not comparisons.smaller_models(problem, pulse)
        return error._replace(absolute=1.0, relative=0.01) if is_first else error

    monkeypatch.setattr(comparisons, "_own_step_error", failing_in_the_first_model)
    row = run(tmp_path, SMALL_ATOM, time__step=0.3).table.iloc[0]
    assert 0 < row["J_error"] < 1e-3 * row["J"]
    assert "step" not in row["doubts"]
