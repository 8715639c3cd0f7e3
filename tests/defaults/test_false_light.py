"""By default no target of emission counts the switch-on, the cut at the end or a static dipole."""

import numpy as np
import pytest
from support import THESIS, default_case, gaussian, load, run

import hgdist


def band(low, high, height=1.0):
    return lambda w: height * ((low <= w) & (w <= high))


@pytest.mark.parametrize("filter", ["20*band(w, 0.8, 1.2)", "1e8*band(w, 0.8, 1.2)"])
@pytest.mark.slow
def test_a_linear_oscillator_emits_no_harmonic(filter, tmp_path):
    best = run(tmp_path, default_case("linear-oscillator"), field__filter=filter).best()
    assert best.terms["target"] < 1e-6


@pytest.mark.slow
def test_the_functional_of_the_thesis_takes_the_switch_on_for_light(tmp_path):
    results = run(tmp_path, default_case("linear-oscillator"), **THESIS)
    assert results.best().terms["target"] == pytest.approx(0.0922, rel=0.01)
    assert "abrupt" in results.best().doubts


def test_a_harmonic_that_symmetry_forbids_gives_nothing(tmp_path):
    best = run(tmp_path, default_case("forbidden-harmonic")).best()
    assert (best.J, best.doubts) == (pytest.approx(0, abs=1e-12), "dead")


PHOTONS = 'kind = "photons"\nband = [0.017, 0.019]'


@pytest.mark.parametrize(("target", "expected"), [("", [0, 4.5e-9, 2.8e-7]), (PHOTONS, [0, 2.3e-21, 1.4e-19])])
def test_a_static_dipole_emits_nothing(target, expected, tmp_path):
    text = default_case("static-dipole")
    results = run(
        tmp_path, text.replace('kind = "power"\nfilter = "band(w, 0.017, 0.019)"', target) if target else text
    )
    assert list(results.best_per_point()["J"]) == pytest.approx(expected, rel=0.04, abs=1e-12 * expected[-1])
    assert results.best().parameters == {"a": 0.02}


TARGETS = {
    "spectrum": lambda low, high, **more: hgdist.SpectrumTarget(filter=band(low, high), **more),
    "power": lambda low, high, **more: hgdist.PowerTarget(filter=band(low, high), **more),
    "burst": lambda low, high, **more: hgdist.BurstTarget(filter=band(low, high), weight=1, **more),
    "isolated burst": lambda low, high, **more: hgdist.BurstTarget(band=(low, high), **more),
    "photons": lambda low, high, **more: hgdist.PhotonTarget(band=(low, high), **more),
}


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_no_field_gets_a_harmonic_from_a_linear_oscillator(seed, kind):
    """The oscillator is resonant with the harmonic, which is the worst case. Odd seeds add a static dipole."""
    random = np.random.default_rng([seed, list(TARGETS).index(kind)])
    order, width, duration = random.integers(2, 5), random.uniform(0.15, 0.25), random.uniform(70, 120)
    line = order * random.uniform(0.98, 1.02)
    ladder = np.diag(np.sqrt(np.arange(1, 8) / (2 * line)), 1)
    dipole = ladder + ladder.T + seed % 2 * random.uniform(0.5, 3) * np.eye(8)
    shape = band(1 - width, 1 + width) if seed < 2 else gaussian(1, width / 2)

    def problem(target):
        field = hgdist.Field(filter=lambda w: 1e22 * shape(w), max_amplitude=0.3)
        system = hgdist.LevelSystem(line * np.arange(8), dipole)
        return hgdist.Problem(system=system, duration=duration, step=0.05, field=field, target=target)

    if seed >= 2:  # A Gaussian filter allows every frequency at some price, so this one ends before the harmonic.
        shape = lambda w, bell=shape: bell(w) * band(1 - 1.5 * width, 1 + 1.5 * width)(w)  # noqa: E731
    found = hgdist.maximize(problem(TARGETS[kind](order - 0.2, order + 0.2)), max_iterations=60)
    assert np.abs(found.field).max() > 0.1
    own_light = problem(TARGETS[kind](0.6, 1.4)).evaluate(found.amplitudes).terms["target"]
    assert found.terms["target"] < 1e-4 * own_light


def test_smooth_ends_keep_a_field_in_its_band_with_zeros_around_it(tmp_path):
    problem = load(tmp_path, default_case("linear-oscillator"), time__step=0.1).problem()
    for seed in range(3):
        pulse = problem.space.starts.random(problem.system, np.random.default_rng(seed), None)
        power = np.abs(np.fft.rfft(problem.grid.to_signal(pulse.amplitudes[0]), 16000)) ** 2
        assert power[2 * np.pi * np.fft.rfftfreq(16000, 0.1) > 2].sum() < 1e-7 * power.sum()


def test_a_band_that_is_too_narrow_for_smooth_ends_is_refused(tmp_path):
    with pytest.raises(hgdist.InputError, match=r"Widen field\.filter, or raise time\.duration"):
        load(tmp_path, default_case("linear-oscillator"), time__duration=25)
