"""This module builds the splitting for two fields, and for any dipoles that are diagonal in different bases.

The equation is i dpsi/dt = (H0 - mu_x e_x(t) - mu_y e_y(t)) psi, in atomic units. `fields` has the shape
(steps, nodes, 2), with x first. A state has the shape (size,), in the basis where mu_x is diagonal.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import Map, by_matrix, through_momenta
from hgdist.propagate.splitting import GENERAL, Splitting
from hgdist.propagate.substeps import DipoleKick, Substep, SubstepSplitting

# These unit vectors pick one channel of the field.
_X, _Y = np.eye(2)


class _TwoFieldKick:
    """A `_TwoFieldKick` applies the kicks of both fields at once, for dipoles that are diagonal in the same basis."""

    def __init__(self, time: float, dipoles: Sequence[Real], factor: Complex | None) -> None:
        self._x = DipoleKick(time, dipoles[0], factor, channel=_X)
        self._y = DipoleKick(time, dipoles[1], channel=_Y)

    def fill(self, fields: Real, out: Complex) -> None:
        self._x.fill(fields, out)
        y_phases = np.empty_like(out)
        self._y.fill(fields, y_phases)
        out *= y_phases

    def gradient(self, products: Complex) -> Real:
        return self._x.gradient(products) + self._y.gradient(products)


def commuting(dynamics: Dynamics, dipole_y: Real, step: float) -> SubstepSplitting:
    """Return the splitting for a grid in two fields, where both dipoles are diagonal."""
    splitting = Splitting(dynamics, step)
    dipoles = (dynamics.dipole, dipole_y)
    factors = [None] * len(splitting.nodes) if splitting.static is None else splitting.static
    kicks = [_TwoFieldKick(time, dipoles, factor) for time, factor in zip(splitting.kick_times, factors)]
    drifts = [by_matrix(each) if splitting.dense else through_momenta(each[None]) for each in splitting.drifts]
    substeps = [Substep(node, kick, drift) for node, (kick, drift) in enumerate(zip(kicks, [*drifts, None]))]
    return SubstepSplitting("two fields", substeps, splitting.nodes, (1, *dynamics.shape))


def chained(
    form: str,
    dipoles: Sequence[Real],
    drift: Callable[[float], Map],
    step: float,
    basis_changes: tuple[Map, Map] | None = None,
) -> SubstepSplitting:
    """Return the splitting for one dipole, or for two that are diagonal in different bases.

    `dipoles` holds the diagonals. For two, `basis_changes` holds the map from the first's basis to the second's, and
    the map back. States are in the first basis, and `drift(time)` acts in the last.

    The scheme is a product of first-order steps and their adjoints, so it stays of fourth order with a third operator:
    each kick by x is wrapped in two kicks by y.
    """
    nodes = np.concatenate([[0.0], np.cumsum(GENERAL.drifts)[:-1], [1.0]])
    drifts = {weight: drift(step * weight) for weight in set(GENERAL.drifts)}
    substeps = []
    # The two kicks by y around a kick by x add up to its weight, and the two around a drift add up to the drift's.
    y_before = 0.0
    for node, weight in enumerate(GENERAL.kicks):
        is_last = node == len(GENERAL.drifts)
        next_drift = None if is_last else drifts[GENERAL.drifts[node]]
        if basis_changes is None:
            substeps.append(Substep(node, DipoleKick(step * weight, dipoles[0]), next_drift))
            continue
        to_y, to_x = basis_changes
        if node > 0:
            substeps.append(Substep(node, DipoleKick(step * y_before, dipoles[1], channel=_Y), to_x))
        substeps.append(Substep(node, DipoleKick(step * weight, dipoles[0], channel=_X), None if is_last else to_y))
        if not is_last:
            y_after = weight - y_before
            substeps.append(Substep(node, DipoleKick(step * y_after, dipoles[1], channel=_Y), next_drift))
            y_before = GENERAL.drifts[node] - y_after
    return SubstepSplitting(form, substeps, nodes, dipoles[0].shape)


def noncommuting(dynamics: Dynamics, dipole_y: Complex, step: float) -> SubstepSplitting:
    """Return the splitting for levels in two fields. `dipole_y` is a matrix in the basis of `dynamics`."""
    assert dynamics.matrix is not None
    values_y, basis_y = np.linalg.eigh(dipole_y)
    to_y = basis_y.conj().T
    energies, vectors = np.linalg.eigh(to_y @ dynamics.matrix @ basis_y)

    def drift(time: float) -> Map:
        return by_matrix(vectors * np.exp(-1j * time * energies) @ vectors.conj().T)

    return chained("two fields", [dynamics.dipole, values_y], drift, step, (by_matrix(to_y), by_matrix(basis_y)))
