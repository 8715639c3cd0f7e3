"""This module builds the splitting for an atom, whose state is expanded in partial waves.

The equation is i dpsi/dt = (H0 - z e(t) - i W(r)) psi in atomic units, with z = r cos(theta) and the absorber W. A
state has the shape (waves, radii), flattened. The drifts are exact for each partial wave. The kicks are diagonal in r
and in the eigenbasis of cos(theta), which is called the angular grid here.

The kicks have Simpson's weights. Since [z, [H0, z]] is a constant, that is of fourth order, with two equal drifts.

A radial grid also has states of huge energy E, which follow the field without delay. With their true phases they would
fall into false resonance with the step. Take a state whose phase advances by x = E h in a drift of length h, relative
to the initial state:

- The kicks shift energies as if 1/E were h (5 cos x + 4) / (9 sin x).
- At the grid's times they leave the state an amplitude as if 1/E were h (cos x + 2) / (3 sin x).

Both tend to h/x for small x. So the phase angle is capped where the first is zero, and the amplitude is corrected when
a state is returned. A core state gets the capped angle and no amplitude, and thus takes no part.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.monitor import tick
from hgdist.propagate.interface import Propagator
from hgdist.propagate.maps import Map
from hgdist.propagate.substeps import BasisChange, DipoleKick, Substep, SubstepSplitting

# At this phase angle 5 cos x + 4 is zero.
MAX_DRIFT_ANGLE = math.acos(-0.8)
# No amplitude is scaled by less than this, because the correction must have an inverse.
MIN_AMPLITUDE = 1e-4
# Only this many partial waves are corrected. Higher ones stay too far from the nucleus to reach huge energies.
CORRECTED_WAVES = 5


class Waves(NamedTuple):
    """A `Waves` holds an atom's H0, as the eigenstates of each partial wave, and its dipole and absorber."""

    radii: Real  # (radii,)
    cosine: Real  # (waves, waves): cos(theta) between the partial waves
    energies: Real  # (waves, radii), counted from that of the initial state; infinite for a core state
    vectors: Real  # (waves, radii, radii), with a state in each column
    absorption: Real  # (radii,)


def _real_product(matrix: Real, states: Complex, radii: int) -> Complex:
    """Return the real `matrix` applied along the axis of the partial waves, with the shape (rows, waves, radii)."""
    return (matrix @ states.view(float).reshape(-1, len(matrix), 2 * radii)).view(complex)


def _functions_of_energy(waves: Waves, values: Complex) -> Complex:
    """Return the radial matrix with the eigenvalues `values[l]` for each of the first `len(values)` partial waves."""
    matrices = np.empty((len(values), *waves.vectors.shape[1:]), complex)
    for matrix, vectors, eigenvalues in zip(matrices, waves.vectors, values):
        tick()
        matrix.real = (vectors * eigenvalues.real) @ vectors.T
        matrix.imag = (vectors * eigenvalues.imag) @ vectors.T
    return matrices


def _basis_change(waves: Waves, rotation: Real, factors: Real) -> Map:
    """Return the map from the angular grid to partial waves that also scales each eigenstate by its factor."""
    corrections = _functions_of_energy(waves, factors[:CORRECTED_WAVES])
    radii = len(waves.radii)

    def correct(rows: Complex) -> Complex:
        for wave, matrix in enumerate(corrections):
            rows[:, wave] = rows[:, wave] @ matrix
        return rows

    def apply(states: Complex) -> Complex:
        return correct(_real_product(rotation, states, radii)).reshape(states.shape)

    def transposed(states: Complex) -> Complex:
        corrected = correct(states.reshape(-1, len(rotation), radii).copy())
        return _real_product(rotation.T, corrected, radii).reshape(states.shape)

    return Map(apply, transposed)


def partial_wave_splitting(waves: Waves, step: float) -> Propagator:
    """Return the propagator for an atom. It takes and returns partial waves, and works on the angular grid inside."""
    count, radii = waves.energies.shape
    true_angles = waves.energies * step / 2
    capped_angles = np.clip(true_angles, -MAX_DRIFT_ANGLE, MAX_DRIFT_ANGLE)
    drifts = _functions_of_energy(waves, np.exp(-1j * capped_angles))
    cosines, to_waves = np.linalg.eigh(waves.cosine)
    to_angles = np.ascontiguousarray(to_waves.T)

    def drift(state: Complex, out: Complex | None = None) -> Complex:
        before = to_waves.dot(state.view(float).reshape(count, -1)).view(complex)
        after = np.matmul(drifts, before.reshape(count, radii, 1)).view(float).reshape(count, -1)
        out = np.empty_like(state) if out is None else out
        to_angles.dot(after, out.view(float).reshape(count, -1))
        return out

    dipole = np.outer(cosines, waves.radii).ravel()
    loss = np.tile(waves.absorption, count)

    def kick(time: float) -> DipoleKick:
        return DipoleKick(time, dipole, np.exp(-time * loss) + 0j)

    edge = kick(step / 6)
    middle = kick(2 * step / 3)
    half_step = Map(drift, transposed=drift)
    substeps = [Substep(0, edge, half_step), Substep(1, middle, half_step), Substep(2, edge, None)]
    inner = SubstepSplitting("partial waves", substeps, np.array([0, 0.5, 1]), (count * radii,))

    # Each factor is the true amplitude h/x over the amplitude that the splitting leaves at the capped angle.
    factors = 3 * np.sinc(capped_angles / np.pi) / (np.cos(capped_angles) + 2)
    factors = factors * MAX_DRIFT_ANGLE / np.maximum(np.abs(true_angles), MAX_DRIFT_ANGLE)
    factors = np.maximum(factors, MIN_AMPLITUDE)
    # The rotation is orthogonal and the corrections are symmetric, so this map's transpose inverts `outward`.
    reciprocal = _basis_change(waves, to_waves, 1 / factors)
    inward = Map(reciprocal.transposed, reciprocal.apply)
    outward = _basis_change(waves, to_waves, factors)
    return BasisChange(inner, inward, outward)
