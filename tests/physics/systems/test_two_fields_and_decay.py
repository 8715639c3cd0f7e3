"""Random problems with two fields, with decay and with both, against solve_ivp on Lindblad's equation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_control_gradient, assert_gradient, gaussian, random_hermitian, trapezoid_grid

import hgdist
from hgdist import (
    Absorber,
    Atom,
    Axis,
    BurstTarget,
    Control,
    Ensemble,
    Field,
    FinalTarget,
    InputError,
    Laser,
    OpenSystem,
    PathTarget,
    Penalties,
    PowerTarget,
    Shaper,
    SpectrumTarget,
    Waveform,
)
from hgdist.physics.accuracy.measures import observe
from hgdist.propagate import sweep

T, STEPS = 10.0, 200
TIMES, FREQUENCIES, DT, DW = trapezoid_grid(T, STEPS)
ALONG_X = Field(filter=gaussian(1, 0.3, 4), guess=gaussian(0.9, 0.3, 1.2), zero_ends=False)
ALONG_Y = Field(filter=gaussian(1.5, 0.3, 2), guess=lambda w: np.sin(5 * w) * gaussian(1.5, 0.3)(w))
BAND = gaussian(2, 0.5)


class Case:
    """`rate` scales all decay; None is a closed system."""

    def __init__(self, size, fields, rate, with_jumps=False):
        random = np.random.default_rng(size)
        self.hamiltonian, *self.dipoles = (random_hermitian(random, size) for _ in range(3))
        self.energies, self.vectors = np.linalg.eigh(self.hamiltonian)
        system = hgdist.LevelSystem(self.hamiltonian, self.dipoles[0], dipole_y=self.dipoles[1], initial=[1, 1j])
        self.initial, self.jumps = system.as_given(system.initial), []
        self.vectors = system.as_given(system.eigenstates(size).vectors).T
        if rate is not None:
            decay = [
                {"from": n, "to": to, "rate": rate * random.uniform()} for n in range(1, size) for to in (n - 1, n)
            ]
            general = [np.sqrt(rate / size / 4) * random.normal(size=(size, size, 2)) @ [1, 1j]] * with_jumps
            self.jumps = [
                np.sqrt(each["rate"]) * np.outer(self.vectors[:, each["to"]], self.vectors[:, each["from"]].conj())
                for each in decay
            ] + general
            system = OpenSystem(system, decay=decay, lindblad=general)
        self.problem = hgdist.Problem(
            system=system,
            duration=T,
            step=T / STEPS,
            field=ALONG_X,
            field_y=ALONG_Y if fields == 2 else None,
            target=PowerTarget(filter=BAND, polarisation="clockwise", window=1),
            penalties=Penalties(boundary=0.5, survival=lambda s: s),
        )

    def slope(self, t, rho):
        fields = np.sqrt(2 / np.pi) * np.atleast_2d(self.problem.guess) @ (DW * np.cos(FREQUENCIES * t))
        driven = self.hamiltonian - sum(field * dipole for field, dipole in zip(fields, self.dipoles))
        loss = sum((jump.conj().T @ jump for jump in self.jumps), 0 * rho) / 2
        return (
            -1j * (driven @ rho - rho @ driven)
            + sum(jump @ rho @ jump.conj().T for jump in self.jumps)
            - loss @ rho
            - rho @ loss
        )

    def solved(self):
        first = np.outer(self.initial, self.initial.conj())
        found = solve_ivp(
            lambda t, flat: self.slope(t, flat.reshape(first.shape)).ravel(),
            (0, T),
            first.ravel(),
            "DOP853",
            TIMES,
            rtol=1e-10,
            atol=1e-12,
        )
        return found.y.T.reshape(-1, *first.shape)


def mean(matrix, states):
    return np.einsum("ij,...ji->...", matrix, states).real


@pytest.mark.parametrize(
    ("size", "fields", "rate", "with_jumps"),
    [
        (3, 2, None, False),
        (9, 2, None, False),
        (3, 1, 0.3, True),
        (5, 1, 0.3, False),
        (3, 1, 200.0, False),
        (7, 1, 0.1, False),
        (7, 1, 0.02, True),
        (10, 1, 2.0, False),
        (7, 1, 30.0, True),
        (4, 2, 0.2, True),
        (9, 2, 0.2, False),
    ],
)
@pytest.mark.slow
def test_against_solve_ivp(size, fields, rate, with_jumps):
    case = Case(size, fields, rate, with_jumps)
    states, problem = case.solved(), case.problem
    x, y = (mean(dipole, states) for dipole in case.dipoles)
    expected = {
        "target": DW
        * BAND(FREQUENCIES)
        @ np.abs(np.exp(1j * np.outer(FREQUENCIES, TIMES)) @ (DT * (x + 1j * y))) ** 2
        / 2,
        "boundary": -0.25 * mean(case.dipoles[0], case.slope(T, states[-1])) ** 2,
        "survival": 1,
    }
    for propagator in ("splitting", "semi-global"):
        terms = replace(problem, propagator=propagator).evaluate().terms
        assert {name: terms[name] for name in expected} == pytest.approx(expected, abs=3e-6 * expected["target"])
    assert problem.evaluate().terms["survival"] == pytest.approx(1, abs=1e-7)
    assert_gradient(problem)


@pytest.mark.parametrize(("size", "fields"), [(4, 1), (8, 1), (4, 2)])
def test_every_term_of_a_density_matrix(size, fields):
    case, closed, zero = Case(size, fields, 0.1), Case(size, fields, None), Case(size, fields, 0.0)
    penalties = Penalties(
        max_level=2,
        forbidden=lambda n: 0.1 * n,
        boundary=0.2,
        ionisation=lambda p: -(p**2),
        threshold=case.energies[1] + 1e-3,
    )
    assert replace(case.problem, target=FinalTarget(state=2)).evaluate().terms["target"] == pytest.approx(
        mean(np.outer(case.vectors[:, 2], case.vectors[:, 2].conj()), case.solved()[-1]), rel=1e-5
    )
    for target in (
        SpectrumTarget(filter=BAND, polarisation="both"),
        BurstTarget(filter=BAND, weight=np.cos, polarisation="anticlockwise"),
        FinalTarget(state=[1, 1]),
        PathTarget(state=[0, 1, 1j], final_weight=1),
        PathTarget(levels=[0, 2]),
        PathTarget(trajectory=np.sin, sharpness=2),
    ):
        with_decay, without, at_zero = (
            replace(each.problem, target=target, penalties=penalties) for each in (case, closed, zero)
        )
        assert at_zero.evaluate().terms == pytest.approx(without.evaluate().terms, abs=1e-7)
        assert_gradient(with_decay)


def test_a_replay_and_a_field_too_strong_for_a_table(monkeypatch):
    problem = Case(8, 1, 0.05).problem
    whole = problem.evaluate(gradient=True).gradient
    assert_gradient(replace(problem, field=replace(ALONG_X, guess=gaussian(0.9, 0.3, 150))), 1e-5)
    monkeypatch.setattr(sweep, "MEMORY_BUDGET", 2**14)
    assert replace(problem).evaluate(gradient=True).gradient == pytest.approx(whole, abs=1e-10)


def test_lifetimes_dephasing_and_temperature():
    bare = hgdist.LevelSystem([0, 1], [[0, 1], [1, 0]], initial=[1, 1])

    def at_end(observable, **decay):
        return (
            hgdist.Problem(
                system=OpenSystem(bare, **decay),
                duration=2 * np.pi,
                step=0.1,
                field=Waveform(waveform=lambda t: 0 * t),
                target=FinalTarget(observable=observable),
            )
            .evaluate()
            .J
        )

    upper, coherence, left = np.diag([0, 1]), [[0, 1], [1, 0]], np.exp(-2 * np.pi / 5)
    assert at_end(upper, decay=[{"from": 1, "to": 0, "lifetime": 5}]) == pytest.approx(left / 2)
    assert at_end(coherence, decay=[{"from": 1, "to": 1, "dephasing_time": 5}]) == pytest.approx(left)
    assert at_end(coherence, dephasing_time=5) == pytest.approx(left)
    assert at_end(upper, temperature=0.5) == pytest.approx(1 / (1 + np.exp(2)))


def test_a_molecule_through_its_lowest_levels():
    grid = hgdist.GridSystem(lambda x: x**2 / 2 + 0.02 * x**4, lambda x: x, x=Axis(min=-8, max=8, points=128))
    closed = hgdist.Problem(
        system=grid,
        duration=T,
        step=0.05,
        field=replace(ALONG_X, guess=gaussian(0.9, 0.3, 0.4)),
        target=SpectrumTarget(filter=BAND, observable="acceleration"),
    )
    assert (
        pytest.approx(closed.evaluate().J, rel=1e-6) == replace(closed, system=OpenSystem(grid, levels=14)).evaluate().J
    )
    few = replace(closed, system=OpenSystem(grid, levels=3, dephasing_time=20))
    assert observe(few, few.first_pulse).metrics["top_level"] > 1e-3
    with pytest.raises(InputError, match="as with levels = 20"):
        OpenSystem(grid)


def waveform(turn):
    return Waveform(
        waveform=lambda t, a, p: a * np.sin(np.pi * t / T) ** 2 * turn(t + p),
        controls={"a": Control(start=0.3, min=0, max=1), "p": Control(start=0.2)},
    )


def plane():
    axis = Axis(min=-6, max=6, points=16)
    return hgdist.GridSystem(
        lambda x, y: (x**2 + 1.3 * y**2) / 2 + 0.05 * x * y**2,
        lambda x, y: x,
        dipole_y=lambda x, y: y,
        x=axis,
        y=axis,
        absorber=Absorber(width=3, strength=1),
    )


LASER = Laser(spectrum=gaussian(3, 1.2), peak=0.3, shaper=Shaper(band=(1, 5), pixels=3))


@pytest.mark.parametrize("system", [plane(), Case(4, 2, None).problem.system], ids=["grid", "levels"])
@pytest.mark.parametrize(
    ("x", "y", "unknowns"),
    [
        (waveform(np.cos), waveform(np.sin), 2),
        (LASER, LASER, 6),
        (waveform(np.cos), ALONG_Y, None),
        (replace(ALONG_X, zero_ends=True), ALONG_Y, None),
    ],
)
@pytest.mark.slow
def test_any_two_forms_under_one_limit(system, x, y, unknowns):
    problem = hgdist.Problem(
        system=system,
        duration=T,
        step=0.1,
        field=x,
        field_y=y,
        target=PowerTarget(filter=gaussian(1, 0.5, 30), polarisation="both"),
    )
    assert pytest.approx(replace(problem, propagator="semi-global").evaluate().J, rel=1e-5) == problem.evaluate().J
    if unknowns:
        assert problem.space.size == unknowns
        assert_control_gradient(replace(problem, ensemble=Ensemble(phase=[0, 1], combine="coherent")))
    else:
        assert_gradient(problem)
    limit = 0.98 * np.hypot(*problem.grid.to_signal(problem.guess)).max()
    bounded = replace(problem, field=replace(x, max_amplitude=limit))
    optimum = hgdist.maximize(bounded, max_iterations=5)
    assert np.hypot(*optimum.field).max() <= limit
    assert optimum.J > bounded.evaluate().J


def test_what_does_not_apply_says_why():
    for problem in (Case(3, 2, None).problem, Case(3, 1, 0.1).problem):
        with pytest.raises(InputError, match="These do: lbfgs"):
            hgdist.maximize(problem, method="krotov-filtered")
    with pytest.raises(InputError, match="field_y: this system has no dipole along y. An atom is driven along z"):
        replace(problem, system=Atom("H"), field_y=ALONG_Y)
    with pytest.raises(InputError, match="field_y.filter: is zero"):
        replace(problem, field_y=Field(filter=0))
    with pytest.raises(InputError, match="check the rate's unit"):
        Case(3, 1, 1e9)
