"""J against solve_ivp, which shares no code with it, and its gradient against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_gradient, gaussian, random_hermitian, trapezoid_grid

import hgdist
from hgdist import Axis, Field, FinalTarget, PathTarget, Penalties, SpectrumTarget
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate import sweep

DURATION, STEPS = 12.0, 200
TIMES, FREQUENCIES, DT, DW = trapezoid_grid(DURATION, STEPS)
FILTERED = Field(filter=gaussian(1, 0.3, 4), guess=gaussian(0.9, 0.2, 1.5), zero_ends=False)


def integrate(hamiltonian, dipole, initial, amplitudes):
    def field(t):
        return np.sqrt(2 / np.pi) * (DW * amplitudes) @ np.cos(FREQUENCIES * t)

    def slope(t, psi):
        return -1j * (hamiltonian - field(t) * dipole) @ psi

    solved = solve_ivp(slope, (0, DURATION), initial + 0j, "DOP853", TIMES, rtol=1e-11, atol=1e-12)
    return solved.y.T, field(DURATION)


def mean(states, matrix):
    return np.einsum("ti,ij,tj->t", states.conj(), matrix, states).real


def spectrum_term(series, weights):
    u = np.clip(5 * np.minimum(TIMES, DURATION - TIMES) / DURATION, 0, 1)
    series = (series - series[0]) * (u - np.sin(2 * np.pi * u) / (2 * np.pi))
    return 0.5 * (DW * weights) @ (np.sqrt(2 / np.pi) * np.cos(np.outer(FREQUENCIES, TIMES)) @ (DT * series)) ** 2


def level_problem(size, seed=0, **changes):
    random = np.random.default_rng(seed)
    matrices = [random_hermitian(random, size) for _ in range(3)]
    arguments = {
        "system": hgdist.LevelSystem(2 * matrices[0], matrices[1], initial=1),
        "field": FILTERED,
        "target": SpectrumTarget(filter=gaussian(2, 0.5), observable=matrices[2]),
        "penalties": Penalties(max_level=size - 2, forbidden=lambda n: 0.01 * n, boundary=0.7),
    }
    return (
        hgdist.Problem(duration=DURATION, step=DURATION / STEPS, **arguments | changes),
        2 * matrices[0],
        *matrices[1:],
    )


@pytest.mark.parametrize("propagator", ["splitting", "semi-global"])
@pytest.mark.parametrize(("size", "seed"), [(3, 0), (4, 1), (7, 2), (13, 3), (20, 4), (40, 5)])
@pytest.mark.slow
def test_random_complex_levels(size, seed, propagator):
    problem, hamiltonian, dipole, observable = level_problem(size, seed, propagator=propagator)
    vectors = np.linalg.eigh(hamiltonian)[1]
    states, end_field = integrate(hamiltonian, dipole, vectors[:, 1], problem.guess)
    allowed, driven = vectors[:, :-1] @ vectors[:, :-1].conj().T, hamiltonian - end_field * dipole
    free = problem.guess != 0
    expected = {
        "target": spectrum_term(mean(states, allowed @ observable @ allowed), gaussian(2, 0.5)(FREQUENCIES)),
        "energy": -np.sum((DW * problem.guess**2)[free] / FILTERED.filter(FREQUENCIES[free])),
        "forbidden": -0.01 * (size - 1) * DT @ np.abs(states @ vectors[:, -1].conj()) ** 2,
        "boundary": -0.35 * mean(states[-1:], 1j * (driven @ observable - observable @ driven))[0] ** 2,
        "survival": 0,
    }
    accuracy = 1e-7 if propagator == "splitting" else 1e-9
    assert problem.evaluate().terms == pytest.approx(expected, abs=accuracy * sum(map(abs, expected.values())))
    assert_gradient(problem)


def grid_problem(points, **changes):
    arguments = {
        "system": hgdist.GridSystem(
            lambda x: -2 / np.cosh(x),
            np.tanh,
            x=Axis(min=-points / 4, max=points / 4, points=points),
            mass=1.3,
            absorber=hgdist.Absorber(width=points / 4 - 3, strength=1.5),
        ),
        "field": FILTERED,
        "target": SpectrumTarget(filter=gaussian(2, 0.5), observable="acceleration"),
        "penalties": Penalties(boundary=0.3, survival=lambda s: np.tanh(5 * (s - 0.9))),
    }
    return hgdist.Problem(duration=DURATION, step=DURATION / STEPS, **arguments | changes)


@pytest.mark.parametrize("propagator", ["splitting", "semi-global"])
@pytest.mark.parametrize("points", [14, 48, 200])
@pytest.mark.slow
def test_grid_with_an_absorber(points, propagator):
    problem = grid_problem(points, propagator=propagator)
    x, fourier = np.arange(points) / 2 - points / 4, np.fft.fft(np.eye(points), norm="ortho")
    kinetic = fourier.conj().T @ np.diag((2 * np.pi * np.fft.fftfreq(points, 0.5)) ** 2 / 2.6) @ fourier
    hamiltonian, force = kinetic + np.diag(-2 / np.cosh(x)), np.diag(-2 * np.tanh(x) / np.cosh(x))
    loss = np.diag(1.5 * np.clip((np.abs(x) - 3) / (points / 4 - 3), 0, None) ** 2)
    states, _ = integrate(
        hamiltonian - 1j * loss, np.diag(np.tanh(x)), np.linalg.eigh(hamiltonian)[1][:, 0], problem.guess
    )
    expected = {
        "target": spectrum_term(mean(states, force), gaussian(2, 0.5)(FREQUENCIES)),
        "boundary": -0.15 * mean(states[-1:], 1j * (hamiltonian @ force - force @ hamiltonian))[0] ** 2,
        "survival": np.tanh(5 * (np.linalg.norm(states[-1]) ** 2 - 0.9)),
    }
    terms = problem.evaluate().terms
    assert np.linalg.norm(states[-1]) < 0.9999
    assert {name: terms[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert_gradient(problem)


def path_cases():
    energies, random = np.array([0, 1, 2.2, 3.1]), np.random.default_rng(7)
    dipole, observable = random_hermitian(random, 4), random_hermitian(random, 4)
    values, vectors = np.linalg.eigh(dipole)

    def projector(vector):
        return np.outer(vector, vector.conj()) / np.vdot(vector, vector)

    wanted = np.array([1, 0, 1j, 0])
    return (
        energies,
        dipole,
        {
            "state": ({"state": wanted}, lambda t: projector(np.exp(-1j * energies * t) * wanted)),
            "levels": ({"levels": [1, 3]}, lambda t: np.diag([0, 1, 0, 1])),
            "observable": ({"observable": observable}, lambda t: observable),
            "trajectory": (
                {"trajectory": lambda t: 0.5 * np.sin(t), "sharpness": 3},
                lambda t: (
                    (vectors * np.sqrt(3 / np.pi) * np.exp(-3 * (values - 0.5 * np.sin(t)) ** 2)) @ vectors.conj().T
                ),
            ),
        },
    )


@pytest.mark.parametrize("field", [FILTERED, Field(penalty=lambda t: 0.1 + 0.02 * t, guess=lambda t: 0.4 * np.cos(t))])
@pytest.mark.parametrize("form", ["state", "levels", "observable", "trajectory"])
def test_path_and_final_targets(form, field):
    energies, dipole, cases = path_cases()
    keys, operator_at = cases[form]
    problem = hgdist.Problem(
        system=hgdist.LevelSystem(energies, dipole),
        duration=DURATION,
        step=DURATION / STEPS,
        field=field,
        target=PathTarget(**keys, weight=lambda t: t**2, final_weight=0.4),
    )
    states, _ = integrate(np.diag(energies), dipole, np.eye(4)[0], problem.guess)
    series = np.array([mean(state[None], operator_at(t))[0] for t, state in zip(TIMES, states)])
    terms = problem.evaluate().terms
    assert terms["target"] == pytest.approx((DT * TIMES**2) @ series / (DT @ TIMES**2) + 0.4 * series[-1], abs=1e-7)
    if field.penalty:
        assert terms["energy"] == pytest.approx(-DT @ (field.penalty(TIMES) * field.guess(TIMES) ** 2))
    assert_gradient(replace(problem, penalties=Penalties(max_level=2, forbidden=0.1, boundary=0.2)))
    if form in ("state", "observable"):
        final = replace(problem, target=FinalTarget(**keys))
        assert final.evaluate().terms["target"] == pytest.approx(mean(states[-1:], operator_at(0))[0], abs=1e-7)
        assert_gradient(final)


@pytest.mark.parametrize("budget", [200_000, 30_000, 1])
@pytest.mark.parametrize(
    "make",
    [
        lambda: level_problem(5)[0],
        lambda: level_problem(20)[0],
        lambda: grid_problem(200),
        lambda: level_problem(40, propagator="semi-global")[0],
    ],
)
def test_checkpointed_sweeps_give_the_same_gradient(make, budget, monkeypatch):
    problem = make()
    whole = problem.evaluate(gradient=True).gradient
    monkeypatch.setattr(sweep, "MEMORY_BUDGET", budget)
    assert problem.evaluate(gradient=True).gradient == pytest.approx(whole, abs=1e-10 * np.abs(whole).max())


def test_the_memory_of_a_long_sweep_grows_with_its_square_root_at_most():
    assert sweep.bytes_needed(50_000, 768) < 200e6
    assert sweep.bytes_needed(400_000, 2**16) < 2.1 * sweep.bytes_needed(100_000, 2**16)


def test_zero_ends_corrects_the_guess_along_the_filter():
    plain, held = (level_problem(3, field=replace(FILTERED, zero_ends=flag))[0] for flag in (False, True))
    assert held.grid.to_signal(held.guess)[[0, -1]] == pytest.approx([0, 0], abs=1e-14)
    free = np.arange(8)
    correction = (plain.guess - held.guess)[free] / FILTERED.filter(FREQUENCIES[free])
    assert correction[2:] == pytest.approx(correction[:-2], rel=1e-6)


def test_the_cosine_transform_and_a_change_of_grid():
    grid, finer = TimeGrid(DURATION, STEPS), TimeGrid(DURATION, 3 * STEPS)
    signal = np.random.default_rng(0).normal(size=STEPS + 1)
    spectrum = grid.to_spectrum(signal)
    assert spectrum == pytest.approx(np.sqrt(2 / np.pi) * np.cos(np.outer(FREQUENCIES, TIMES)) @ (DT * signal))
    assert finer.to_signal(finer.resized(spectrum))[::3] == pytest.approx(signal)
    assert grid.resized(finer.resized(spectrum)) == pytest.approx(spectrum)


@pytest.mark.parametrize("propagator", ["splitting", "forward"])
def test_a_large_grid_with_a_linear_dipole(propagator):
    system = hgdist.GridSystem(
        lambda x: -1 / np.sqrt(1 + x**2),
        lambda x: x,
        x=Axis(min=-60, max=60, points=256),
        mass=1.3,
        absorber=hgdist.Absorber(width=40, strength=0.3),
    )
    problem = grid_problem(
        256, system=system, field=replace(FILTERED, guess=gaussian(0.9, 0.2, 0.5)), propagator=propagator
    )
    assert problem.evaluate().terms == pytest.approx(
        replace(problem, propagator="semi-global").evaluate().terms, abs=1e-8
    )
    assert_gradient(problem)
    exact, sampled, _ = problem.evaluate(gradient=True).by_unknowns(problem.space.unknowns(problem.first_pulse))
    assert sampled == pytest.approx(exact, abs=2e-3 * np.abs(exact).max())
