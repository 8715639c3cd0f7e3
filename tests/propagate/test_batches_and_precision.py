"""Atoms in batches, and single precision, against one field at a time in double precision."""

from dataclasses import replace

import numpy as np
import pytest
from support import CAMPAIGNS, SMALL_ATOM, gaussian, load, run

import hgdist
from hgdist import Absorber, Atom, Control, Ensemble, Penalties, PowerTarget, Waveform
from hgdist.propagate import sweep
from hgdist.propagate.splitting import ChebyshevKicks

PULSE = Waveform(
    waveform=lambda t, a: a * np.sin(np.pi * t / 80) ** 2 * np.cos(0.2 * t), controls={"a": Control(start=0.12)}
)


def atom(element, height=1.0, **changes):
    target = PowerTarget(filter=gaussian(1.0, 0.1, height), observable="acceleration")
    system = Atom(element, r_max=30, l_max=8, absorber=Absorber(width=12, strength=0.6))
    return hgdist.Problem(system=system, duration=80, field=PULSE, target=target, **changes)


def assert_close(found, expected, tolerance):
    assert pytest.approx(expected.J, rel=tolerance, abs=0) == found.J
    assert np.abs(found.gradient - expected.gradient).max() <= tolerance * np.abs(expected.gradient).max()


@pytest.mark.parametrize(("count", "batches"), [(3, 1), (8, 1), (11, 2)])
@pytest.mark.parametrize("step", [None, 2.0])
@pytest.mark.parametrize(("element", "tolerance"), [("H", 1e-10), ("Ar", 1e-9)])
def test_a_batch_gives_what_its_fields_give_alone(count, batches, step, element, tolerance):
    """Argon's frozen core magnifies the rounding of a matrix product, to 1e-10 with some processors' BLAS."""
    intensities = np.linspace(0.5, 1, count)
    penalties = Penalties(ionisation=lambda p: -(p**2), boundary=0.1)
    problem = atom(element, ensemble=Ensemble(intensity=list(intensities)), penalties=penalties, step=step)
    assert len(problem.evaluator.batches) == batches
    alone = [replace(problem, ensemble=Ensemble(intensity=[each])).evaluate(gradient=True) for each in intensities]
    together = problem.evaluate(gradient=True)
    assert pytest.approx(np.mean([each.J for each in alone]), rel=1e-10, abs=0) == together.J
    expected = np.mean([each.gradient for each in alone], axis=0)
    assert together.gradient == pytest.approx(expected, abs=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("height", [1, 1e-60, 1e40])
@pytest.mark.parametrize("ensemble", [None, Ensemble(intensity=list(np.linspace(0.9, 1, 8)))])
def test_an_atom_in_single_precision_whatever_the_scale_of_j(height, ensemble):
    double, single = (atom("Ar", height, ensemble=ensemble, precision=each).evaluate() for each in ("double", "single"))
    assert single.J != double.J
    assert_close(single, double, 1e-4)


def test_single_precision_over_many_blocks_that_are_replayed(monkeypatch):
    """The frozen core magnifies the rounding of a state that passes from one block to the next."""
    expected = atom("Ar", step=0.05).evaluate(gradient=True)
    monkeypatch.setattr(sweep, "MEMORY_BUDGET", 2**20)
    assert_close(atom("Ar", step=0.05, precision="single").evaluate(gradient=True), expected, 1e-3)


@pytest.mark.parametrize(
    ("name", "ensemble"),
    [("hcl-second", None), ("eleven-level", None), ("hcl-second", [0.8, 0.9, 1, 1.1])],
)
def test_levels_and_small_grids_in_single_precision(name, ensemble):
    problem = hgdist.load_campaign(CAMPAIGNS / f"{name}.toml")._plan.base_problem(checked=False)
    problem = replace(problem, penalties=Penalties(), ensemble=ensemble and Ensemble(intensity=ensemble))
    double, single = (replace(problem, precision=each).evaluate(gradient=True) for each in ("double", "single"))
    assert single.J != double.J
    assert_close(single, double, 5e-3)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-13), ("single", 1e-6)])
@pytest.mark.parametrize("angle", [0, 0.01, 3, 31, 100])
def test_the_chebyshev_kicks(precision, tolerance, angle):
    dipole, areas = np.linspace(-0.7, 1, 50), np.linspace(-1, 1, 9) * angle
    out = np.empty((9, 50), complex if precision == "double" else np.complex64)
    ChebyshevKicks(dipole, [np.exp(-(dipole**2)) + 0j], precision).fill(0, areas, out)
    assert out == pytest.approx(np.exp(1j * np.outer(areas, dipole) - dipole**2), abs=tolerance)


@pytest.mark.slow
def test_a_run_in_single_precision_ends_in_double(tmp_path):
    text = SMALL_ATOM + 'cep = { start = 0.5 }\n[target]\nkind = "photons"\nband = ["15 eV", "25 eV"]\n'
    assert load(tmp_path, text, time__precision="single").problem().precision == "single"
    single, double = (run(tmp_path, text, each, time__precision=each).best() for each in ("single", "double"))
    assert single.id != double.id == run(tmp_path, text, "double").best().id
    assert (single.status, single.problem.precision) == ("converged", "double")
    assert pytest.approx(single.problem.evaluate(controls=single.controls).J, rel=1e-12, abs=0) == single.J
    assert pytest.approx(double.J, rel=1e-3, abs=0) == single.J
    assert single.history[0] != double.history[0]


def test_an_unknown_precision():
    with pytest.raises(hgdist.InputError, match=r"time\.precision: is 'half'"):
        atom("Ar", precision="half")
