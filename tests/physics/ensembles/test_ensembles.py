"""Ensembles against their members computed one by one, and against differences."""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_control_gradient, assert_gradient, gaussian, random_hermitian

import hgdist
from hgdist import (
    Absorber,
    Atom,
    Axis,
    Control,
    Ensemble,
    Field,
    FinalTarget,
    InputError,
    Laser,
    Penalties,
    PowerTarget,
    Shaper,
    Waveform,
)
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.ensembles.laser_variation import LaserVariation
from hgdist.physics.ensembles.spreads import spread_of

T = 30


def levels(size):
    dipole = random_hermitian(np.random.default_rng(size), size)
    return lambda q=1.0: hgdist.LevelSystem(q * np.arange(size) ** 0.9, dipole)


def grid(points):
    axis, absorber = Axis(min=-points / 5, max=points / 5, points=points), Absorber(width=3, strength=0.5)
    return lambda q=1.0: hgdist.GridSystem(
        lambda x: -2 / np.cosh(x), lambda x: q * np.tanh(x), x=axis, mass=q, absorber=absorber
    )


def atom(q=1.0):
    return Atom(
        radial_potential=lambda r: -q / r, r_max=20, points=20, l_max=3, absorber=Absorber(width=8, strength=0.5)
    )


def waveform(w=1.0, phase=0.0):
    def field(t, a, p):
        return a * np.exp(-(((t - T / 2) / 4.5) ** 2)) * (np.cos(w * t + phase) + 0.3 * np.cos(2 * w * t + p + phase))

    return Waveform(waveform=field, controls={"a": Control(start=0.2, min=0, max=0.4), "p": Control(start=0.5)})


SYSTEMS = {
    "few levels": levels(3),
    "many levels": levels(18),
    "small grid": grid(48),
    "large grid": grid(128),
    "atom": atom,
}
FREE = Field(filter=gaussian(1, 0.3, 4), guess=gaussian(0.9, 0.2, 0.5))
PENALTIES = Penalties(boundary=0.3, survival=lambda s: s**2)


def problem_of(system, field=FREE, **changes):
    arguments = {"target": PowerTarget(filter=gaussian(2, 0.4)), "penalties": PENALTIES} | changes
    return hgdist.Problem(system=system, duration=T, step=0.05, field=field, **arguments)


@pytest.mark.parametrize("combine", ["mean", "worst", "coherent"])
@pytest.mark.parametrize("varied", [[1.0], [0.9, 1.2]], ids=["one system", "two systems"])
@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.slow
def test_against_single_members(name, varied, combine):
    make, factors, weights = SYSTEMS[name], [0.6, 0.8, 1, 1.1, 1.5], np.array([1, 2, 3, 2, 1]) / 9
    ensemble = Ensemble(
        intensity={"values": factors, "weights": 9 * weights},
        parameters={"q": varied},
        member=lambda q: {"system": make(q)},
        combine=combine,
    )
    problem = problem_of(make(), ensemble=ensemble)
    singles = [
        observe(one, one.pulse_of(np.sqrt(factor) * problem.guess))
        for one in (problem_of(make(q)) for q in varied)
        for factor in factors
    ]
    table = np.array(
        [
            list((each.terms | {"energy": problem_of(make()).evaluate(problem.guess).terms["energy"]}).values())
            for each in singles
        ]
    )
    weights = np.tile(weights, len(varied)) / len(varied)
    expected = table[table.sum(axis=1).argmin()] if combine == "worst" else weights @ table
    if combine == "coherent":
        expected[0] = problem.target.scorer(problem.grid)(
            np.tensordot(weights, [each.response for each in singles], 1)
        ).value
    assert list(problem.evaluate().terms.values()) == pytest.approx(expected, rel=1e-6, abs=1e-8)
    assert_gradient(replace(problem, ensemble=replace(ensemble, phase=[0.4])), 1e-6)


@pytest.mark.parametrize("combine", ["mean", "worst", "coherent"])
def test_members_with_fields_of_their_own(combine):
    ensemble = Ensemble(
        phase=[0, 0.7], parameters={"w": [0.9, 1.1]}, member=lambda w: {"field": waveform(w)}, combine=combine
    )
    problem = problem_of(SYSTEMS["many levels"](), waveform(), ensemble=ensemble)
    singles = [problem_of(problem.system, waveform(w, phase)).evaluate().J for w in (0.9, 1.1) for phase in (0, 0.7)]
    if combine != "coherent":
        assert pytest.approx({"mean": np.mean, "worst": np.min}[combine](singles), rel=2e-3) == problem.evaluate().J
    assert_control_gradient(problem)
    laser = Laser(spectrum=gaussian(1, 0.25), peak=0.2, shaper=Shaper(band=(0.6, 1.4), pixels=3))
    assert_control_gradient(
        replace(problem, field=laser, ensemble=Ensemble(phase=[0, 1], intensity=[1, 2], combine=combine))
    )
    assert hgdist.maximize(problem, max_iterations=3).J > problem.evaluate().J


def test_the_drifts_of_a_pulse():
    problem = problem_of(levels(3)(), waveform(2.0))
    grid, shifted = problem.grid, problem_of(problem.system, waveform(2.0, 0.7))
    assert grid.to_signal(LaserVariation(4, 0.7).apply(grid, problem.guess)) == pytest.approx(
        2 * grid.to_signal(shifted.guess), abs=1e-5
    )
    faster = problem.field.waveform(T / 2 + 1.01 * (grid.times - T / 2), 0.2, 0.5)
    assert grid.to_signal(LaserVariation(detuning=0.01).apply(grid, problem.guess)) == pytest.approx(faster, abs=1e-5)


@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "gradient", "relaxation"])
def test_the_worst_case_climbs_along_its_kink(method):
    """A pulse of the area x inverts two levels by sin(x/2)^2, so the best for two strengths leaves both alike."""
    system, ensemble = (
        hgdist.LevelSystem([0, 1e-9], [[0, 1], [1, 0]]),
        Ensemble(intensity=[0.64, 1, 1.44], combine="worst"),
    )
    problem = problem_of(
        system,
        Field(penalty=1e-3 if method == "relaxation" else 1e-5, guess=0.03),
        target=FinalTarget(state=1),
        penalties=Penalties(),
        ensemble=ensemble,
    )
    assert hgdist.maximize(problem, method=method).terms["target"] == pytest.approx(np.sin(0.4 * np.pi) ** 2, abs=1e-4)


def test_spreads():
    values, weights = map(np.array, spread_of({"sigma": 0.1, "count": 4}, 1.0).members)
    assert (weights @ values, weights @ (values - 1) ** 2, weights @ (values - 1) ** 4) == pytest.approx(
        (1, 1e-2, 3e-4)
    )
    assert spread_of({"from": 0, "to": 1, "count": 3}, None) == (([0, 0.5, 1], [1 / 3] * 3), ([0.25, 0.75], [0.5] * 2))
    x, y, z = np.random.default_rng(0).uniform(-1.3, 1.3, (3, 400_000))
    for focus, depth in ("thin", 0), ("volume", z):
        counts = np.histogram(np.exp(-2 * (x**2 + y**2) / (1 + depth**2)) / (1 + depth**2), np.linspace(0.4, 1, 5))[0]
        assert spread_of({"focus": focus, "from": 0.4, "count": 4}, 1.0).members.weights == pytest.approx(
            counts / counts.sum(), abs=0.006
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"intensity": {"sigma": 0.9, "count": 5}}, "cannot be negative"),
        ({"intensity": {"values": [1, 2], "weights": [1]}}, "ensemble.intensity: weights"),
        ({"phase": {"from": 0, "count": 3}}, "has the keys"),
        ({"phase": []}, "Give a list"),
        ({"combine": "median"}, "ensemble.combine"),
        ({"parameters": {"q": [1]}}, "together"),
        ({"parameters": {"q": [1]}, "member": lambda q: {"field": FREE}}, "free field"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        problem_of(levels(3)(), ensemble=Ensemble(**arguments))


@pytest.mark.parametrize("count", [-1, 0, 1, 1001])
def test_a_spread_needs_from_two_to_a_thousand_members(count):
    with pytest.raises(hgdist.InputError, match="1000"):
        spread_of({"from": 0.9, "to": 1.1, "count": count}, 1.0)
