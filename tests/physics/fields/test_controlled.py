"""Waveforms and shapers with each target, against solve_ivp, closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_control_gradient, gaussian, random_hermitian, trapezoid_grid

import hgdist
from hgdist import (
    BurstTarget,
    Control,
    FinalTarget,
    InputError,
    Laser,
    PathTarget,
    PowerTarget,
    Shaper,
    SpectrumTarget,
    Waveform,
)

T, STEPS = 60.0, 600
TIMES, FREQUENCIES, DT, DW = trapezoid_grid(T, STEPS)
WAVES = np.exp(1j * np.outer(FREQUENCIES, TIMES))
ENERGIES, DIPOLE = np.array([0, 1.1, 1.9, 3]), random_hermitian(np.random.default_rng(0), 4)
CONTROLS = {"a": Control(start=0.2, min=0, max=0.5), "p": Control(start=0.4)}


def envelope(t):
    return np.sin(np.pi * t / T) ** 2


def two_colours(t, a, p):
    return envelope(t) * (a * np.cos(t) + 0.1 * np.cos(2 * t + p))


def minus_slope(t, a, p):
    rise = np.pi / T * np.sin(2 * np.pi * t / T)
    return envelope(t) * (a * np.sin(t) + 0.2 * np.sin(2 * t + p)) - rise * (a * np.cos(t) + 0.1 * np.cos(2 * t + p))


def chirped(t):
    """The closed form for the spectrum gauss(w, 1, 0.15) with the phase 10 (w - 1)^2, under the taper."""
    spread, delay = 1 - 20j * 0.15**2, t - T / 2
    taper = np.sin(np.pi / 2 * np.minimum(10 * np.minimum(t, T - t) / T, 1)) ** 2
    return 0.3 * taper * (np.exp(-1j * delay - (0.15 * delay) ** 2 / 2 / spread) / np.sqrt(spread)).real


def jacobian(t, a, p):
    return {"a": envelope(t) * np.cos(t), "p": -0.1 * envelope(t) * np.sin(2 * t + p)}


PLAIN = two_colours(TIMES, 0.2, 0.4)
LASER = Laser(
    spectrum=gaussian(1, 0.15), peak=0.3, phase=lambda w: 10 * (w - 1) ** 2, shaper=Shaper(band=(0.7, 1.3), pixels=4)
)
FORMS = {
    "differences": (Waveform(waveform=two_colours, controls=CONTROLS), PLAIN),
    "fluence": (
        Waveform(waveform=two_colours, jacobian=jacobian, controls=CONTROLS, fluence=0.9),
        PLAIN * np.sqrt(0.9 / (DT @ PLAIN**2)),
    ),
    "potential": (
        Waveform(vector_potential=two_colours, jacobian=jacobian, controls=CONTROLS),
        minus_slope(TIMES, 0.2, 0.4),
    ),
    "phase": (LASER, chirped(TIMES)),
    "amplitude-phase": (
        replace(LASER, shaper=Shaper(band=(0.7, 1.3), pixels=3, mode="amplitude-phase")),
        chirped(TIMES),
    ),
}


def signed(w):
    return gaussian(3, 0.2)(w) - 0.3 * gaussian(2, 0.2)(w)


def burst_term(response):
    burst = (
        WAVES.conj().T
        @ (DW * gaussian(3, 0.4)(FREQUENCIES) * (WAVES @ (DT * envelope(TIMES) * (response - response[0]))))
        / np.pi
    )
    return DT * (TIMES / T - 0.3) @ np.abs(burst) ** 2


TARGETS = {
    "power": (
        PowerTarget(filter=signed, window=envelope),
        lambda response: (
            DW * signed(FREQUENCIES) @ np.abs(WAVES @ (DT * envelope(TIMES) * (response - response[0]))) ** 2
        ),
    ),
    "burst": (BurstTarget(filter=gaussian(3, 0.4), weight=lambda t: t / T - 0.3, window=envelope), burst_term),
    "spectrum": (
        SpectrumTarget(filter=gaussian(3, 0.2), window=1),
        lambda response: DW * gaussian(3, 0.2)(FREQUENCIES) @ (WAVES.real @ (DT * response)) ** 2 / np.pi,
    ),
    "final": (FinalTarget(observable=DIPOLE), lambda response: response[-1]),
    "path": (PathTarget(observable=DIPOLE), lambda response: DT @ response / T),
}


def problem_of(field, target=TARGETS["power"][0]):
    return hgdist.Problem(
        system=hgdist.LevelSystem(ENERGIES, DIPOLE), duration=T, step=T / STEPS, field=field, target=target
    )


@pytest.mark.parametrize("form", FORMS)
def test_each_form_with_each_target(form):
    field, samples = FORMS[form]
    series = 2 / np.pi * DW * (WAVES.real @ (DT * samples))

    def slope(t, psi):
        return -1j * (ENERGIES * psi - series @ np.cos(FREQUENCIES * t) * DIPOLE @ psi)

    states = solve_ivp(slope, (0, T), np.eye(4)[0] + 0j, "DOP853", TIMES, rtol=1e-10, atol=1e-12).y.T
    response = np.einsum("ti,ij,tj->t", states.conj(), DIPOLE, states).real
    for target, expected in TARGETS.values():
        problem = problem_of(field, target)
        assert problem.grid.to_signal(problem.guess) == pytest.approx(samples, abs=1e-9)
        assert pytest.approx(expected(response), rel=2e-6) == problem.evaluate().J
        assert problem.evaluate().terms["energy"] == 0
        assert_control_gradient(problem)


@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "gradient"])
@pytest.mark.parametrize("size", [1e-14, 1e6])
def test_bounds_hold_and_the_size_of_J_does_not_matter(method, size):
    controls = CONTROLS | {"a": Control(start=0.02, min=0, max=0.05)}
    problem = problem_of(Waveform(waveform=two_colours, controls=controls), PowerTarget(filter=gaussian(1, 0.1, size)))
    optimum = hgdist.maximize(problem, method=method)
    assert (optimum.status, optimum.controls["a"]) == ("converged", pytest.approx(0.05))
    assert optimum.controls["a"] <= 0.05
    assert (
        max(problem.evaluate(controls={"a": 0.05, "p": p}).J for p in np.linspace(-3, 3, 13)) * (1 - 1e-4) <= optimum.J
    )


@pytest.mark.parametrize("field", [FORMS["differences"][0], FORMS["fluence"][0], replace(LASER, phase=0.0)])
def test_max_amplitude_holds_between_the_samples(field):
    limit = 0.97 * np.abs((free := problem_of(field)).grid.to_signal(free.guess)).max()
    problem = problem_of(replace(field, max_amplitude=limit), PowerTarget(filter=gaussian(3, 0.2)))
    optimum, fine = hgdist.maximize(problem, max_iterations=15), problem.with_steps(20 * STEPS).grid
    assert np.abs(fine.to_signal(fine.resized(optimum.amplitudes))).max() <= limit
    assert optimum.J > problem.evaluate().J
    assert getattr(field, "fluence", None) in (None, pytest.approx(DT @ optimum.field**2))


def test_a_shaper_keeps_the_spectrum_of_its_laser():
    late = BurstTarget(filter=gaussian(1, 0.3), weight=lambda t: (t / T) ** 4)
    problem = problem_of(replace(LASER, phase=0.0, peak=0.02), late)
    optimum = hgdist.maximize(problem, max_iterations=30)
    before, after = (np.abs(WAVES @ (DT * field)) for field in (problem.grid.to_signal(problem.guess), optimum.field))
    assert optimum.J > 1.02 * problem.evaluate().J
    assert np.abs(after - before).max() < 0.03 * before.max()


def test_random_starts_fill_the_bounds():
    problem, random = problem_of(FORMS["differences"][0]), np.random.default_rng(0)
    drawn = [problem.space.starts.random(problem.system, random, None).controls["a"] for _ in range(60)]
    assert 0 <= min(drawn) < 0.05 < 0.45 < max(drawn) <= 0.5


@pytest.mark.parametrize("method", ["relaxation", "naive", "relaxation-search", "krotov", "krotov-degani"])
def test_a_method_that_does_not_apply_says_so(method):
    with pytest.raises(InputError, match="does not apply here.*These do: lbfgs, bfgs, gradient"):
        hgdist.maximize(problem_of(LASER), method=method)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (Waveform(waveform=two_colours), "cannot be called with t and the controls"),
        (Waveform(waveform=two_colours, controls=CONTROLS, jacobian=lambda t, a, p: [t]), "field.jacobian"),
        (Waveform(waveform=np.sin, max_amplitude=0.5), "Weaken the pulse"),
        (Waveform(), "exactly one"),
        (replace(LASER, spectrum=1.0), "function of w"),
    ],
)
def test_bad_arguments(field, message):
    with pytest.raises(InputError, match=message):
        problem_of(field)
