"""Splitting for an atom: exact drifts of each partial wave, between kicks that are diagonal in r and cos(theta).

The kicks have Simpson's weights. Since [z, [H0, z]] is a constant, that is of fourth order, with two equal drifts.

A radial grid also has states of huge energy, which follow the field without delay. With their true phases they
would fall into false resonance with the step. Take a state that turns by the angle x in a drift of length h, against
the initial state. The kicks shift energies as if 1/E were h (5 cos x + 4) / (9 sin x), and leave it the amplitude of
h (cos x + 2) / (3 sin x) at the grid's times. Both tend to h/x. So the angle is capped where the first is zero, and the
amplitude is corrected on the way out. A core state gets the capped angle and no amplitude, and thus takes no part.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Propagator
from hgdist.propagate.maps import Map
from hgdist.propagate.substeps import BasisChange, DipoleKick, Substep, SubstepSplitting

CAPPED = math.acos(-0.8)
# The correction must have an inverse.
MIN_AMPLITUDE = 1e-4
# Higher partial waves do not come near enough to the nucleus to reach such energies.
CORRECTED_WAVES = 5


class Waves(NamedTuple):
    """An atom's H0 and dipole. A state has shape (waves, radii), flattened."""

    radii: Real
    cosine: Real  # cos(theta) between the partial waves
    energies: Real  # (waves, radii), counted from that of the initial state; infinite for a core state
    vectors: Real  # (waves, radii, radii), with a state in each column
    absorption: Real


def _real_product(matrix: Real, states: Complex, radii: int) -> Complex:
    """Along the axis of the partial waves."""
    return (matrix @ states.view(float).reshape(-1, len(matrix), 2 * radii)).view(complex)


def _functions_of_energy(waves: Waves, values: Complex) -> Complex:
    vectors = waves.vectors[: len(values)]
    parts = [(vectors * part[:, None, :]) @ vectors.transpose(0, 2, 1) for part in (values.real, values.imag)]
    return parts[0] + 1j * parts[1]


def _frame(waves: Waves, rotation: Real, factors: Real) -> Map:
    """From angles to partial waves, with each eigenstate's amplitude times its factor."""
    corrections, radii = _functions_of_energy(waves, factors[:CORRECTED_WAVES]), len(waves.radii)

    def correct(rows: Complex) -> Complex:
        for wave, matrix in enumerate(corrections):
            rows[:, wave] = rows[:, wave] @ matrix
        return rows

    def apply(states: Complex) -> Complex:
        return correct(_real_product(rotation, states, radii)).reshape(states.shape)

    def transposed(states: Complex) -> Complex:
        return _real_product(rotation.T, correct(states.reshape(-1, len(rotation), radii).copy()), radii).reshape(
            states.shape
        )

    return Map(apply, transposed)


def partial_wave_splitting(waves: Waves, step: float) -> Propagator:
    (count, radii), phase_angles = waves.energies.shape, waves.energies * step / 2
    angles = np.clip(phase_angles, -CAPPED, CAPPED)
    drifts = _functions_of_energy(waves, np.exp(-1j * angles))
    cosines, to_waves = np.linalg.eigh(waves.cosine)
    to_angles = np.ascontiguousarray(to_waves.T)

    def drift(state: Complex, out: Complex | None = None) -> Complex:
        before = to_waves.dot(state.view(float).reshape(count, -1)).view(complex)
        after = np.matmul(drifts, before.reshape(count, radii, 1)).view(float).reshape(count, -1)
        out = np.empty_like(state) if out is None else out
        to_angles.dot(after, out.view(float).reshape(count, -1))
        return out

    dipole, loss = np.outer(cosines, waves.radii).ravel(), np.tile(waves.absorption, count)
    edge, middle = (DipoleKick(time, dipole, np.exp(-time * loss) + 0j) for time in (step / 6, 2 * step / 3))
    move = Map(drift, drift)
    inner = SubstepSplitting(
        "partial waves",
        [Substep(0, edge, move), Substep(1, middle, move), Substep(2, edge, None)],
        np.array([0, 0.5, 1]),
        (count * radii,),
    )
    factors = 3 * np.sinc(angles / np.pi) / (np.cos(angles) + 2) * CAPPED / np.maximum(np.abs(phase_angles), CAPPED)
    factors = np.maximum(factors, MIN_AMPLITUDE)
    inverse = _frame(waves, to_waves, 1 / factors)
    return BasisChange(inner, Map(inverse.transposed, inverse.apply), _frame(waves, to_waves, factors))
