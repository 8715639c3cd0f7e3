"""Slow propagators that share no approximation with splitting, for what the semi-global method does not cover."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.lru_cache import LruCache
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.partial_waves import Waves
from hgdist.propagate.substeps import NODES, interpolation

# The turn of the fastest phase that the field or the absorber makes in a step of Runge-Kutta.
MAX_PHASE_ANGLE = 0.5
MAX_SUBSTEP = 0.1


class ReferencePropagator(Propagator):
    """`cross` takes the fields at one step's nodes and a state, and returns the next state."""

    nodes = NODES
    span = 32
    tape_rows = 1

    def __init__(self, cross: Callable[[Real, Complex], Complex], form: str) -> None:
        self._cross = cross
        self.form = form

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        states = [state]
        for step_fields in fields:
            states.append(self._cross(step_fields, states[-1]))
        return Block(np.array(states), ())

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        raise InputError('time.propagator: for this system only "splitting" gives a gradient. Leave the key out.')


def _phi(z: Complex) -> list[Complex]:
    """phi_1 to phi_3, as means over a circle about z, which avoids their cancellation near 0."""
    circle = (
        z[..., None] + np.exp(2j * np.pi * (np.arange(24) + 0.25) / 24) * np.where(np.abs(z) < 0.5, 1, 0)[..., None]
    )
    found, value = [], np.exp(circle)
    for order in range(3):
        value = (value - 1 / math.factorial(order)) / circle
        found.append(value.mean(axis=-1))
    return found


def exponential_runge_kutta(waves: Waves, step: float) -> ReferencePropagator:
    """Cox and Matthews's exponential method of fourth order, on the eigenstates outside the core."""
    outside = np.isfinite(waves.energies)
    vectors, rates = waves.vectors * outside[:, None, :], -1j * np.where(outside, waves.energies, 0)
    transposed, weights = np.ascontiguousarray(vectors.transpose(0, 2, 1)), LruCache[list[Complex]](8)

    def times(matrices: Real, state: Complex) -> Complex:
        return (matrices @ state.view(float).reshape(*state.shape, 2)).view(complex)[..., 0]

    def forcing(field: float, amplitudes: Complex) -> Complex:
        state = times(vectors, amplitudes)
        return times(
            transposed,
            (1j * field * waves.radii) * (waves.cosine @ state.view(float)).view(complex) - waves.absorption * state,
        )

    def weights_for(length: float) -> list[Complex]:
        first, second, third = (length * each for each in _phi(length * rates))
        half = length / 2 * _phi(length / 2 * rates)[0]
        return [
            np.exp(length / 2 * rates),
            half,
            first - 3 * second + 4 * third,
            2 * second - 4 * third,
            4 * third - second,
        ]

    def cross(fields: Real, state: Complex) -> Complex:
        fastest = np.abs(fields).max() * waves.radii[-1] + waves.absorption.max()
        parts = math.ceil(step * max(np.nan_to_num(fastest) / MAX_PHASE_ANGLE, 1 / MAX_SUBSTEP))
        free, half, *final = weights.get(parts, lambda: weights_for(step / parts))
        values, now = (
            interpolation(NODES, np.linspace(0, 1, 2 * parts + 1)) @ fields,
            times(transposed, state.reshape(rates.shape)),
        )
        for start, middle, end in zip(values[::2], values[1::2], values[2::2]):
            first = forcing(start, now)
            second = forcing(middle, early := free * now + half * first)
            third = forcing(middle, free * now + half * second)
            fourth = forcing(end, free * early + half * (2 * third - first))
            now = free * free * now + final[0] * first + final[1] * (second + third) + final[2] * fourth
        return times(vectors, now).ravel()

    return ReferencePropagator(cross, "exponential")


def runge_kutta(slope: Callable[[Real, Complex], Complex], step: float) -> ReferencePropagator:
    """Dormand and Prince's adaptive method of eighth order, for dstate/dt = slope(fields, state)."""
    from scipy.integrate import solve_ivp  # slow to import

    def cross(fields: Real, state: Complex) -> Complex:
        series, orders = chebyshev.chebfit(2 * NODES - 1, fields, len(NODES) - 1), np.arange(len(NODES))

        def at(time: float, now: Complex) -> Complex:
            return slope(np.cos(orders * math.acos(min(max(2 * time / step - 1, -1), 1))) @ series, now)

        return solve_ivp(at, (0, step), state, "DOP853", rtol=1e-10, atol=1e-12, first_step=step).y[:, -1]

    return ReferencePropagator(cross, "Runge-Kutta")
