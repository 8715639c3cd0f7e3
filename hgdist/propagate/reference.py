"""This module holds the reference solvers for atoms, two fields and decay, which `semiglobal` does not cover.

They are slow Runge-Kutta methods that share no approximation with the splitting, and they give no gradient. Each solves
dstate/dt = f(e(t), state) in atomic units, for a flat state of shape (size,). Within a step, e(t) is the polynomial
through the field at `NODES`, which has the shape (nodes,) or (nodes, channels).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.lru_cache import LruCache
from hgdist.monitor import tick
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.partial_waves import Waves
from hgdist.propagate.substeps import NODES, interpolation

# In one Runge-Kutta step, the field and the absorber advance no phase by more than this angle.
MAX_PHASE_ANGLE = 0.5
# No Runge-Kutta step of an atom is longer than this.
MAX_SUBSTEP = 0.1


class ReferencePropagator(Propagator):
    """A `ReferencePropagator` repeats `take_step`, which maps one step's fields and a state to the next state."""

    nodes = NODES
    span = 32
    tape_rows = 1

    def __init__(self, take_step: Callable[[Real, Complex], Complex], form: str) -> None:
        self._take_step = take_step
        self.form = form

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        states = [state]
        for step_fields in fields:
            tick()
            states.append(self._take_step(step_fields, states[-1]))
        return Block(np.array(states), ())

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        raise InputError('time.propagator: for this system only "splitting" gives a gradient. Leave the key out.')


class _Weights(NamedTuple):
    """A `_Weights` holds the factors of one exponential Runge-Kutta step, each of shape (waves, radii)."""

    free: Complex  # the evolution under H0 over half of the step
    half: Complex  # of a forcing over half of the step
    start: Complex  # of the forcing at the start, in the result
    middle: Complex  # of each of the two forcings at the midpoint
    end: Complex  # of the forcing at the end


def _phi(z: Complex) -> list[Complex]:
    """Return phi_1(z) to phi_3(z), where phi_m(z) is the sum over k of z^k / (m + k)!.

    Near 0 their recurrence suffers from cancellation, so there they are taken as means over a circle about z.
    """
    unit_circle = np.exp(2j * np.pi * (np.arange(24) + 0.25) / 24)
    radius = np.where(np.abs(z) < 0.5, 1, 0)
    circle = z[..., None] + unit_circle * radius[..., None]
    phis = []
    value = np.exp(circle)
    for order in range(3):
        value = (value - 1 / math.factorial(order)) / circle
        phis.append(value.mean(axis=-1))
    return phis


def exponential_runge_kutta(waves: Waves, step: float) -> ReferencePropagator:
    """Return Cox and Matthews's exponential method of fourth order, for an atom.

    It works on the amplitudes of the eigenstates outside the core. H0 is exact there, and the field and the absorbers
    are the forcing.
    """
    outside_core = np.isfinite(waves.energies)
    from_eigenbasis = waves.vectors * outside_core[:, None, :]
    to_eigenbasis = np.ascontiguousarray(from_eigenbasis.transpose(0, 2, 1))
    rates = -1j * np.where(outside_core, waves.energies, 0)
    roots = np.sqrt(waves.damping)
    weights_by_parts = LruCache[_Weights](8)

    def transform(matrices: Real, state: Complex) -> Complex:
        """Apply each partial wave's real matrix to that wave."""
        return (matrices @ state.view(float).reshape(*state.shape, 2)).view(complex)[..., 0]

    def forcing(field: float, amplitudes: Complex) -> Complex:
        """Return (i e z - absorption) psi, in the eigenbasis."""
        state = transform(from_eigenbasis, amplitudes)
        times_cosine = (waves.cosine @ state.view(float)).view(complex)
        out = transform(to_eigenbasis, (1j * field * waves.radii) * times_cosine - waves.absorption * state)
        if waves.damping.any():
            out -= roots * transform(to_eigenbasis, waves.outside * transform(from_eigenbasis, roots * amplitudes))
        return out

    def weights_for(length: float) -> _Weights:
        first, second, third = (length * each for each in _phi(length * rates))
        return _Weights(
            free=np.exp(length / 2 * rates),
            half=length / 2 * _phi(length / 2 * rates)[0],
            start=first - 3 * second + 4 * third,
            middle=2 * second - 4 * third,
            end=4 * third - second,
        )

    def take_step(fields: Real, state: Complex) -> Complex:
        max_frequency = np.abs(fields).max() * waves.radii[-1] + waves.absorption.max() + waves.damping.max()
        parts = math.ceil(step * max(np.nan_to_num(max_frequency) / MAX_PHASE_ANGLE, 1 / MAX_SUBSTEP))
        weights = weights_by_parts.get(parts, lambda: weights_for(step / parts))
        free = weights.free
        half = weights.half
        values = interpolation(NODES, np.linspace(0, 1, 2 * parts + 1)) @ fields
        now = transform(to_eigenbasis, state.reshape(rates.shape))
        for start, middle, end in zip(values[::2], values[1::2], values[2::2]):
            first = forcing(start, now)
            predicted = free * now + half * first
            second = forcing(middle, predicted)
            third = forcing(middle, free * now + half * second)
            fourth = forcing(end, free * predicted + half * (2 * third - first))
            now = free * free * now + weights.start * first + weights.middle * (second + third) + weights.end * fourth
        return transform(from_eigenbasis, now).ravel()

    return ReferencePropagator(take_step, "exponential")


def runge_kutta(time_derivative: Callable[[Real, Complex], Complex], step: float) -> ReferencePropagator:
    """Return Dormand and Prince's adaptive method of eighth order, for dstate/dt = time_derivative(fields, state)."""
    from scipy.integrate import solve_ivp  # slow to import

    def take_step(fields: Real, state: Complex) -> Complex:
        series = chebyshev.chebfit(2 * NODES - 1, fields, len(NODES) - 1)
        orders = np.arange(len(NODES))

        def right_hand_side(time: float, now: Complex) -> Complex:
            x = min(max(2 * time / step - 1, -1), 1)
            chebyshev_values = np.cos(orders * math.acos(x))
            return time_derivative(chebyshev_values @ series, now)

        solution = solve_ivp(right_hand_side, (0, step), state, "DOP853", rtol=1e-10, atol=1e-12, first_step=step)
        return solution.y[:, -1]

    return ReferencePropagator(take_step, "Runge-Kutta")
