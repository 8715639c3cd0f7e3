"""This module builds the splitting for an atom, whose state is expanded in partial waves.

The equation is i dpsi/dt = (H0 - z e(t) - i W(r)) psi in atomic units, with z = r cos(theta) and the absorber W. A
state has the shape (waves, radii), flattened, and those of a batch are laid end to end. The drifts are exact for each
partial wave. The kicks are diagonal in r and in the eigenbasis of cos(theta), which is called the angular grid here.

The kicks have Simpson's weights. Since [z, [H0, z]] is a constant, that is of fourth order, with two equal drifts.

A radial grid also has states of huge energy E, which follow the field without delay. With their true phases they would
fall into false resonance with the step. Take a state whose phase advances by x = E h in a drift of length h, relative
to the initial state:

- The kicks shift energies as if 1/E were h (5 cos x + 4) / (9 sin x).
- At the grid's times they leave the state an amplitude as if 1/E were h (cos x + 2) / (3 sin x).

Both tend to h/x for small x. So the phase angle is capped where the first is zero, and the amplitude is corrected when
a state is returned. A core state gets the capped angle and no amplitude, and thus takes no part.

An electron that is faster than the grid resolves would be reflected, come back to the nucleus, and emit false light. So
a second absorber takes the fastest states away from the nucleus. It is sqrt(damping) outside(r) sqrt(damping), and
acts before and after each drift.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hgdist.arrays import DOUBLE, SINGLE, Complex, Real, as_reals, in_each_precision, rounded
from hgdist.monitor import tick
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.maps import Map
from hgdist.propagate.substeps import BasisChange, DipoleKick, Substep, SubstepSplitting

# At this phase angle 5 cos x + 4 is zero.
MAX_DRIFT_ANGLE = math.acos(-0.8)
# No amplitude is scaled by less than this, because the correction must have an inverse.
MIN_AMPLITUDE = 1e-4
# Only this many partial waves are corrected. Higher ones stay too far from the nucleus to reach huge energies.
CORRECTED_WAVES = 5
# From so many states on, one matrix product for each partial wave beats a matrix-vector product for each state.
MIN_STATES_IN_A_PRODUCT = 6
# The kicks of about so many steps and states are made at once, so that reading their series costs little.
KICKS_AT_ONCE = 24
# The terms of J are scored state by state, so a block has at least so many steps.
MIN_SPAN = 16
# Early in a pulse only the first partial waves are propagated, and at least so many. A wave counts as empty while its
# population is lost in the rounding.
FIRST_WAVES = 6
EMPTY = {DOUBLE: 1e-24, SINGLE: 1e-10}


class Waves(NamedTuple):
    """A `Waves` holds an atom's H0, as the eigenstates of each partial wave, and its dipole and absorber."""

    radii: Real  # (radii,)
    cosine: Real  # (waves, waves): cos(theta) between the partial waves
    energies: Real  # (waves, radii), counted from that of the initial state; infinite for a core state
    vectors: Real  # (waves, radii, radii), with a state in each column
    absorption: Real  # (radii,)
    damping: Real  # (waves, radii): the rate at which each eigenstate is absorbed, where it lies `outside`
    outside: Real  # (radii,): rises from 0 near the nucleus to 1


def _across_waves(matrix: Real, states: Complex, radii: int, out: Complex | None = None) -> Complex:
    """Return the real `matrix` applied along the axis of the partial waves, with the shape (rows, waves, radii)."""
    into = None if out is None else as_reals(out).reshape(-1, len(matrix), 2 * radii)
    return np.matmul(matrix, as_reals(states).reshape(-1, matrix.shape[1], 2 * radii), into).view(states.dtype)


def _functions_of_energy(waves: Waves, values: Complex) -> Complex:
    """Return the radial matrix with the eigenvalues `values[l]` for each of the first `len(values)` partial waves."""
    matrices = np.empty((len(values), *waves.vectors.shape[1:]), complex)
    for matrix, vectors, eigenvalues in zip(matrices, waves.vectors, values):
        tick()
        matrix.real = (vectors * eigenvalues.real) @ vectors.T
        matrix.imag = (vectors * eigenvalues.imag) @ vectors.T
    return matrices


def _damped(waves: Waves, time: float) -> Waves:
    """Return the waves with their eigenstates as the absorber of fast electrons leaves them after this time."""
    if not waves.damping.any():
        return waves
    vectors = waves.vectors.copy()
    for states, rates in zip(vectors, waves.damping):
        tick()
        is_fast = rates > 0
        fast = states[:, is_fast] * np.sqrt(-np.expm1(-time * rates[is_fast]))
        states[:, is_fast] -= fast @ (fast.T * waves.outside @ fast)
    return waves._replace(vectors=vectors)


def _basis_change(waves: Waves, rotation: Real, factors: Real) -> Map:
    """Return the map from the angular grid to partial waves that also scales each eigenstate by its factor.

    It keeps the precision of the states that it is given.
    """
    corrections = in_each_precision(_functions_of_energy(waves, factors[:CORRECTED_WAVES]))
    to_waves = in_each_precision(rotation)
    to_angles = in_each_precision(rotation.T)
    radii = len(waves.radii)

    def correct(rows: Complex) -> Complex:
        for wave, matrix in enumerate(corrections[rows.dtype]):
            rows[:, wave] = rows[:, wave] @ matrix
        return rows

    def apply(states: Complex) -> Complex:
        return correct(_across_waves(to_waves[states.dtype], states, radii)).reshape(states.shape)

    def transposed(states: Complex) -> Complex:
        corrected = correct(states.reshape(-1, len(rotation), radii).copy())
        return _across_waves(to_angles[states.dtype], corrected, radii).reshape(states.shape)

    return Map(apply, transposed, is_real=True)


class PartialWaveSplitting:
    """A `PartialWaveSplitting` holds the matrices of an atom's step, which batches of any size share."""

    def __init__(self, waves: Waves, step: float, precision: str) -> None:
        self._precision = precision
        self._shape = waves.energies.shape
        true_angles = waves.energies * step / 2
        capped_angles = np.clip(true_angles, -MAX_DRIFT_ANGLE, MAX_DRIFT_ANGLE)
        self._drifts = rounded(_functions_of_energy(_damped(waves, step / 4), np.exp(-1j * capped_angles)), precision)
        cosines, to_waves = np.linalg.eigh(waves.cosine)
        self._to_waves = rounded(to_waves, precision)
        self._to_angles = rounded(to_waves.T, precision)

        dipole = np.outer(cosines, waves.radii).ravel()
        loss = np.tile(waves.absorption, len(cosines))
        self._edge, self._middle = (
            DipoleKick(time, dipole, np.exp(-time * loss) + 0j, precision=precision, has_large_angles=True)
            for time in (step / 6, 2 * step / 3)
        )

        # Each factor is the true amplitude h/x over the amplitude that the splitting leaves at the capped angle.
        factors = 3 * np.sinc(capped_angles / np.pi) / (np.cos(capped_angles) + 2)
        factors = factors * MAX_DRIFT_ANGLE / np.maximum(np.abs(true_angles), MAX_DRIFT_ANGLE)
        factors = np.maximum(factors, MIN_AMPLITUDE)
        self._outward = _basis_change(waves, to_waves, factors)
        # The rotation is orthogonal and the corrections are symmetric, so this map's transpose inverts `outward`.
        reciprocal = _basis_change(waves, to_waves, 1 / factors)
        self._inward = Map(reciprocal.transposed, reciprocal.apply, is_real=True)

    def _drift(self, active: int, states: Complex, out: Complex | None = None) -> Complex:
        """Return half a step under H0 of states on the angular grid, which have the shape (states, waves, radii).

        All but the first `active` partial waves are dropped.
        """
        radii = self._shape[1]
        before = _across_waves(self._to_waves[:active], states, radii)
        after = np.empty_like(before)
        given, result = before.transpose(1, 0, 2), after.transpose(1, 0, 2)
        if len(states) >= MIN_STATES_IN_A_PRODUCT:
            np.matmul(given, self._drifts[:active], result)
        else:
            # With the waves as the outer loop, each matrix is read from memory once for all the states.
            np.matmul(self._drifts[:active, None], given[..., None], result[..., None])
        return _across_waves(self._to_angles[:, :active], after, radii, out)

    def _with_waves(self, count: int, active: int) -> Propagator:
        drift = partial(self._drift, active)
        half_step = Map(drift, transposed=drift)
        kicks = (self._edge, half_step), (self._middle, half_step), (self._edge, None)
        inner = SubstepSplitting(
            "partial waves",
            [Substep(node, *each) for node, each in enumerate(kicks)],
            nodes=np.array([0, 0.5, 1]),
            shape=(count, *self._shape),
            span=MIN_SPAN,
            precision=self._precision,
            min_piece_steps=math.ceil(KICKS_AT_ONCE / count),
        )
        return BasisChange(inner, self._inward, self._outward)

    def propagator(self, count: int) -> Propagator:
        """Return the propagator for so many states. It takes and returns partial waves, and uses the angular grid."""
        return _OccupiedWaves(cache(partial(self._with_waves, count)), self._shape, EMPTY[self._precision])


class _OccupiedWaves(Propagator):
    """An `_OccupiedWaves` takes each block with fewer partial waves, as long as the last two of those stay `empty`."""

    def __init__(self, with_waves: Callable[[int], Propagator], shape: tuple[int, ...], empty: float) -> None:
        self._with_waves = with_waves
        self._shape = shape
        self._empty = empty
        whole = with_waves(shape[0])
        self.form, self.nodes, self.dtype = whole.form, whole.nodes, whole.dtype
        self.span, self.tape_rows = whole.span, whole.tape_rows

    def _suffice(self, active: int, states: Complex) -> bool:
        last = as_reals(states).reshape(-1, self._shape[0], 2 * self._shape[1])[:, active - 2 :]
        return bool(np.vecdot(last, last).max() <= self._empty)

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        total = self._shape[0]
        needed = FIRST_WAVES
        while needed < total and not self._suffice(needed, state):
            needed += needed // 3
        # The block gets half as many waves again as its first state needs. If those are too few, it is taken again.
        active = min(needed + needed // 2, total)
        block = self._with_waves(active).advance(fields, state, keep)
        if active < total and not self._suffice(active, block.states):
            active = total
            block = self._with_waves(active).advance(fields, state, keep)
        return block._replace(tape=(active, block))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        active, inner = block.tape
        return self._with_waves(active).backward(inner, sources, costate)
