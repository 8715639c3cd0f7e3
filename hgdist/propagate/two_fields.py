"""Splitting for two fields, and for any dipoles that are diagonal in different bases."""

from collections.abc import Callable, Sequence

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import Map, by_matrix, through_momenta
from hgdist.propagate.splitting import GENERAL, Splitting
from hgdist.propagate.substeps import DipoleKick, Substep, SubstepSplitting

_X, _Y = np.eye(2)


class _BothKick:
    def __init__(self, time: float, dipoles: Sequence[Real], factor: Complex | None) -> None:
        self._x, self._y = DipoleKick(time, dipoles[0], factor, _X), DipoleKick(time, dipoles[1], None, _Y)

    def fill(self, fields: Real, out: Complex) -> None:
        self._x.fill(fields, out)
        self._y.fill(fields, other := np.empty_like(out))
        out *= other

    def gradient(self, products: Complex) -> Real:
        return self._x.gradient(products) + self._y.gradient(products)


def commuting(dynamics: Dynamics, dipole_y: Real, step: float) -> SubstepSplitting:
    """On a grid, where both dipoles are diagonal."""
    part = Splitting(dynamics, step)
    factors = [None] * len(part.nodes) if part.static is None else part.static
    kicks = [_BothKick(time, (dynamics.dipole, dipole_y), factor) for time, factor in zip(part.kick_times, factors)]
    drifts = [by_matrix(each) if part.dense else through_momenta(each[None]) for each in part.drifts]
    return SubstepSplitting(
        "two fields",
        [Substep(node, *pair) for node, pair in enumerate(zip(kicks, [*drifts, None]))],
        part.nodes,
        (1, *dynamics.shape),
    )


def chained(
    form: str,
    dipoles: Sequence[Real],
    drift: Callable[[float], Map],
    step: float,
    basis_changes: tuple[Map, Map] | None = None,
) -> SubstepSplitting:
    """For one dipole, or for two with the `basis_changes` from the basis of the first to that of the second, and back.

    States are in the first basis, and `drift(time)` acts in the last. The scheme is a product of first-order steps and
    their adjoints, so it stays of fourth order with a third part: each kick by x is wrapped in two by y.
    """
    nodes = np.concatenate([[0.0], np.cumsum(GENERAL.drifts)[:-1], [1.0]])
    made = {time: drift(step * time) for time in set(GENERAL.drifts)}
    stages, before = [], 0.0
    for node, time in enumerate(GENERAL.kicks):
        following = made[GENERAL.drifts[node]] if node < len(GENERAL.drifts) else None
        if basis_changes is None:
            stages.append(Substep(node, DipoleKick(step * time, dipoles[0]), following))
            continue
        if node:
            stages.append(Substep(node, DipoleKick(step * before, dipoles[1], None, _Y), basis_changes[1]))
        stages.append(Substep(node, DipoleKick(step * time, dipoles[0], None, _X), following and basis_changes[0]))
        if following:
            stages.append(Substep(node, DipoleKick(step * (time - before), dipoles[1], None, _Y), following))
            before = GENERAL.drifts[node] - (time - before)
    return SubstepSplitting(form, stages, nodes, dipoles[0].shape)


def noncommuting(dynamics: Dynamics, dipole_y: Complex, step: float) -> SubstepSplitting:
    """Return the splitting for levels in two fields. `dipole_y` is a matrix in the basis of `dynamics`."""
    assert dynamics.matrix is not None
    values_y, basis_y = np.linalg.eigh(dipole_y)
    to_y = basis_y.conj().T
    energies, vectors = np.linalg.eigh(to_y @ dynamics.matrix @ basis_y)

    def drift(time: float) -> Map:
        return by_matrix(vectors * np.exp(-1j * time * energies) @ vectors.conj().T)

    return chained("two fields", [dynamics.dipole, values_y], drift, step, (by_matrix(to_y), by_matrix(basis_y)))
