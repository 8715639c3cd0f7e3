"""These tests compare the propagators for one wave function with exact solutions, and check their adjoints."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import random_hermitian

import hgdist
from hgdist.propagate import maps
from hgdist.propagate.choice import for_wave_function
from hgdist.propagate.interface import Dynamics


def drive(dynamics, name, state, field, duration, steps, source=None):
    """Return the final state under `field(t)` and an optional `source(t)`, by the propagator `name`."""
    propagator = for_wave_function(name, dynamics, duration / steps)
    times = (np.arange(steps)[:, None] + propagator.nodes) * duration / steps
    extra = {} if source is None else {"sources": source(times)}
    return propagator.advance(field(times), state, False, **extra).states[-1]


def oscillator(points):
    """Return a harmonic oscillator of unit frequency on a grid."""
    return hgdist.GridSystem(lambda x: x**2 / 2, lambda x: x, x=hgdist.Axis(min=-14, max=14, points=points))


def driven_oscillator(x, t, strength=0.3, w=0.7):
    """Return the exact state under strength cos(wt): a Gaussian on the classical path, with its action as phase."""
    amplitude = strength / (1 - w**2)
    position = amplitude * (np.cos(w * t) - np.cos(t))
    momentum = amplitude * (np.sin(t) - w * np.sin(w * t))
    integral = t + np.sin(2 * w * t) / (2 * w) - np.sin((1 + w) * t) / (1 + w) - np.sin((1 - w) * t) / (1 - w)
    work = strength * amplitude / 2 * integral
    phase = momentum * (x - position) + (position * momentum + work - t) / 2
    return np.exp(-((x - position) ** 2) / 2 + 1j * phase) * np.pi**-0.25 * np.sqrt(x[1] - x[0])


def oscillator_error(name, points, steps):
    """Return the distance between the propagated and the exact state of the driven oscillator at t = 10."""
    system = oscillator(points)
    x = system.axes["x"]
    final = drive(system.dynamics, name, driven_oscillator(x, 0), lambda t: 0.3 * np.cos(0.7 * t), 10, steps)
    return np.linalg.norm(final - driven_oscillator(x, 10))


@pytest.mark.parametrize("points", [96, 200])
def test_semi_global_matches_the_driven_oscillator(points):
    assert oscillator_error("semi-global", points, 200) < 1e-10


@pytest.mark.parametrize("points", [96, 200])
def test_splitting_is_of_fourth_order(points):
    assert 14 < oscillator_error("splitting", points, 80) / oscillator_error("splitting", points, 160) < 20


@pytest.mark.parametrize("absorption", [None, np.linspace(0, 0.5, 6)])
def test_semi_global_with_a_source(absorption):
    random = np.random.default_rng(0)
    matrix = 3 * random_hermitian(random, 6) + 5 * np.eye(6)
    dipole = random.normal(size=6)
    push = random.normal(size=6)
    # The source push * exp(-2it) is one more component of a homogeneous system.
    generator = np.zeros((7, 7), complex)
    generator[:6, :6] = -1j * (matrix - 0.4 * np.diag(dipole)) - (0 if absorption is None else np.diag(absorption))
    generator[:6, 6] = push
    generator[6, 6] = -2j
    state = np.eye(6)[0] + 0j
    final = drive(
        Dynamics(dipole, matrix, absorption=absorption),
        "semi-global",
        state,
        lambda t: 0.4 + 0 * t,
        3,
        40,
        source=lambda t: np.exp(-2j * t)[..., None] * push,
    )
    assert final == pytest.approx((expm(3 * generator) @ np.r_[state, 1])[:6], abs=1e-10)


@pytest.mark.parametrize("name", ["splitting", "semi-global"])
@pytest.mark.parametrize("size", [3, 30])
def test_single_steps_and_their_adjoints(name, size):
    random = np.random.default_rng(size)
    dynamics = Dynamics(random.normal(size=size), random_hermitian(random, size), absorption=random.random(size))
    propagator = for_wave_function(name, dynamics, 0.1)
    fields = np.cos(propagator.nodes)
    left, right = random_hermitian(random, size)[:2]
    moved = propagator.step(fields, right)
    assert moved == pytest.approx(propagator.advance(fields[None], right, False).states[1])
    assert np.vdot(propagator.step(fields, left, adjoint=True), right) == pytest.approx(np.vdot(left, moved))


def test_ffts_work_without_the_bare_routine(monkeypatch):
    with_it = oscillator_error("splitting", 200, 50)
    monkeypatch.setattr(maps, "bare_transform", lambda: None)
    assert oscillator_error("splitting", 200, 50) == pytest.approx(with_it, abs=1e-13)
