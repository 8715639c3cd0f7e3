"""A user's own objective, the check of its gradient, and the callback of `maximize`."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from own_code import Swing, free_field, ladder, small

import hgdist
from hgdist import Control, InputError
from hgdist.analysis.plots.sheets import sheets
from hgdist.optimize.methods import METHODS
from hgdist.physics.accuracy.robustness import fragility, varied_targets


class Circling(hgdist.ResponseTarget):
    polarisation = "both"

    def score(self, times, response):
        return times[1] * response[0] @ response[1], times[1] * response[::-1]


@dataclass
class Band(hgdist.ResponseTarget):
    """A `PowerTarget` written out, with names that the built-in targets have too."""

    band: float
    fundamental: str = "any"

    def score(self, times, response):
        dt = np.full(len(times), times[1])
        dt[[0, -1]] /= 2
        w = np.arange(40) * np.pi / times[-1]
        kernel = dt * np.exp(1j * np.outer(w, times))
        weights = w[1] * np.exp(-30 * (w - self.band) ** 2)
        light = kernel @ response
        return weights @ abs(light) ** 2, 2 * ((weights * light.conj()) @ kernel).real


WAVEFORM = hgdist.Waveform(
    waveform=lambda t, a, p: a * np.sin(np.pi * t / 30) ** 2 * np.cos(t + p),
    controls={"a": Control(start=0.1, min=0, max=0.2), "p": Control(start=0.3)},
)
PULSE = hgdist.LaserPulse(wavelength="200 nm", fwhm="0.8 fs", intensity="1e14 W/cm^2", cep=Control(start=0.4))
AXIS = hgdist.Axis(points=32, min=-7, max=7)
VARIANTS = {
    "levels": dict,
    "decay": lambda: {"system": hgdist.OpenSystem(ladder(), dephasing_time=50)},
    "grid": lambda: {"system": hgdist.GridSystem(lambda x: x**2 / 2 + x**4 / 50, lambda x: x, x=AXIS)},
    "atom": lambda: {
        "system": hgdist.Atom("H", r_max=20, points=30, l_max=4),
        "field": hgdist.Pulses(pulses={"pump": PULSE}),
        "duration": None,
        "step": None,
    },
    "waveform": lambda: {"field": WAVEFORM},
    "a second field": lambda: {"system": ladder(dipole_y=np.diag([0, 1, 2])), "field_y": free_field()},
    "both rows": lambda: {"system": ladder(dipole_y=np.diag([0, 1, 2])), "target": Circling()},
    "forbidden levels": lambda: {"penalties": hgdist.Penalties(max_level=1, forbidden=0.1)},
    **{
        combine: lambda combine=combine: {"ensemble": hgdist.Ensemble(phase=[0, 1], combine=combine)}
        for combine in ("mean", "worst", "coherent")
    },
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_works_with_every_system_and_ensemble(variant):
    problem = small(**VARIANTS[variant]())
    assert hgdist.check_gradient(problem).error < 1e-5
    optimum = hgdist.maximize(problem, max_iterations=2)
    assert optimum.history[-1] > optimum.history[0]
    assert not [each for each in optimum.warnings if each.startswith("target:")]


@pytest.mark.parametrize("combine", ["mean", "worst", "coherent"])
def test_it_equals_the_built_in_target(combine):
    ensemble = hgdist.Ensemble(phase=[0, 1.5], combine=combine)
    own = small(target=Band(2), ensemble=ensemble).evaluate()
    built_in = small(
        target=hgdist.PowerTarget(filter=lambda w: np.exp(-30 * (w - 2) ** 2), window=1), ensemble=ensemble
    ).evaluate()
    assert own.terms == pytest.approx(built_in.terms, rel=1e-10)
    assert own.gradient == pytest.approx(built_in.gradient, abs=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_goes_as_with_the_built_in_target(method):
    field = hgdist.Field(penalty=3, guess=lambda t: 0.1 * np.cos(t)) if method == "krotov" else free_field(3)
    targets = Band(2), hgdist.PowerTarget(filter=lambda w: np.exp(-30 * (w - 2) ** 2), window=1)
    own, built_in = (
        hgdist.maximize(small(target=each, field=field), method=method, max_iterations=2) for each in targets
    )
    assert own.history == pytest.approx(built_in.history, rel=1e-7)


@pytest.mark.parametrize("factor", [1, 1e-14])
@pytest.mark.parametrize("slope_factor", [0, 0.5, 1.01, -1, np.nan])
def test_a_wrong_derivative_is_named_however_weak_the_target(factor, slope_factor):
    check = hgdist.check_gradient(small(target=Swing(factor, slope_factor)))
    assert not check
    assert "Swing.score" in check.message
    assert hgdist.check_gradient(small(target=Swing(factor)))


def test_the_check_needs_no_guess_and_no_unknowns():
    assert hgdist.check_gradient(small(field=replace(free_field(), guess=0)))
    assert not hgdist.check_gradient(small(field=replace(free_field(), guess=0), target=Swing(1, 2)))
    assert not hgdist.check_gradient(small(field=hgdist.Waveform(waveform=lambda t: np.sin(t) / 9), target=Swing(1, 2)))
    assert "could not be checked" in hgdist.check_gradient(small(target=Swing(0))).message


def test_a_wrong_jacobian_is_found():
    field = replace(WAVEFORM, jacobian=lambda t, a, p: np.array([np.cos(t), 0 * t]))
    assert hgdist.check_gradient(small(field=field)).message.startswith("The gradient of J is wrong")


def with_score(score, **attributes):
    return small(target=type("Own", (hgdist.ResponseTarget,), {"score": lambda self, t, r: score(t, r)} | attributes)())


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (lambda t, r: r.sum(), "as a pair"),
        (lambda t, r: (r, r), "must be one number"),
        (lambda t, r: (r[0], r[1:]), r"shape \(300,\), and the response has \(301,\)"),
        (lambda t, r: (r[9], 1j * r), "derivative is complex"),
        (lambda t, r: (None, r), "expected numbers"),
    ],
)
def test_a_score_that_breaks_the_contract(score, message):
    with pytest.raises(InputError, match=rf"Own\.score.*{message}"):
        with_score(score).evaluate()


def test_a_name_that_hgdist_needs_is_refused():
    with pytest.raises(InputError, match=r"Own\.terms has a name"):
        with_score(None, terms=3)
    with pytest.raises(InputError, match="Spell it polarisation"):
        with_score(None, polarization="both")


def test_a_kink_at_zero_is_no_wrong_derivative():
    assert hgdist.check_gradient(with_score(lambda t, r: (t[1] * abs(r).sum(), t[1] * np.sign(r))))
    assert "multiply it by the step" in hgdist.check_gradient(with_score(lambda t, r: (r @ r, 2 * r))).message


def test_likely_mistakes_are_warned_of():
    def first_warning(score):
        return hgdist.maximize(with_score(score), max_iterations=0).warnings[0]

    assert "multiply it by the step" in first_warning(lambda t, r: (r @ r, 2 * r))
    assert "check_gradient" in first_warning(lambda t, r: (t[1] * r @ r, r))


def test_a_changed_target_gives_a_new_result():
    problem = small()
    before = hgdist.maximize(problem, max_iterations=0)
    problem.target.factor = 3
    assert hgdist.maximize(problem, max_iterations=0).terms["target"] == pytest.approx(3 * before.terms["target"])


def test_a_changed_observable_counts():
    problem = small()
    problem.evaluate()
    problem.target.observable = np.diag([0, 1, 2])
    assert problem.evaluate().J == small(target=problem.target).evaluate().J != small().evaluate().J


def test_the_callback_sees_each_iteration_and_can_stop():
    seen = []
    whole = hgdist.maximize(small(), max_iterations=5, callback=seen.append)
    assert [(each.iteration, each.J) for each in seen] == list(enumerate(whole.history))[1:]
    assert np.array_equal(seen[-1].field, whole.field)
    stopped = hgdist.maximize(small(), callback=lambda each: each.iteration == 3)
    assert (stopped.status, stopped.iterations, stopped.J) == ("stopped", 3, pytest.approx(whole.history[3]))
    assert hgdist.maximize(small(), callback=lambda each: next(iter(()))).iterations == 1


def test_a_negative_score_is_tested_against_a_drifting_laser():
    problem = small()
    opposite = small(target=Swing(factor=-1.0))
    pulse = problem.first_pulse
    weaker, stronger = varied_targets(problem, pulse, [{"intensity": 0.96}, {"intensity": 1.04}])
    nominal = problem.terms_of(pulse)["target"]
    assert fragility(opposite, pulse) == pytest.approx(max(weaker, stronger) / nominal - 1)


def test_an_atom_has_its_figure_of_the_harmonics_without_a_band(tmp_path):
    pump = hgdist.LaserPulse(wavelength="800 nm", fwhm="4 fs", intensity="2e14 W/cm^2")
    problem = hgdist.Problem(
        system=hgdist.StrongFieldAtom("Ar"), field=hgdist.Pulses(pulses={"pump": pump}), target=Swing()
    )
    results = hgdist.run(hgdist.Campaign.from_function(lambda: problem), tmp_path, workers=0, quiet=True)
    (sheet,) = sheets(results, results.best(), "lab", None, ["harmonics"])
    ax = sheet.panels[0](Figure().subplots())
    assert ax.get_ylabel() == "photons per eV from one atom"
    assert 1 < ax.get_xlim()[1] / (27.2114 * results.table["cut_off"].iloc[0]) < 1.6
