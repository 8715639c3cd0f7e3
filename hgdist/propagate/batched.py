"""The splitting of several states at once, each in its own field. That spares calls, and speeds up products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import by_matrices, through_momenta
from hgdist.propagate.splitting import STAGES, Splitting
from hgdist.propagate.substeps import DipoleKick, Kick, Substep, SubstepSplitting

# The terms of J are scored member by member, so a block must be long.
SPAN = 256


class _EachKick:
    def __init__(self, kicks: Sequence[Kick]) -> None:
        self._kicks = kicks

    def fill(self, fields: Real, out: Complex) -> None:
        for kick, own, part in zip(self._kicks, fields.T, np.split(out, len(self._kicks), axis=1)):
            kick.fill(own, part)

    def gradient(self, products: Complex) -> Real:
        return np.hstack(
            [kick.gradient(part) for kick, part in zip(self._kicks, np.split(products, len(self._kicks), axis=1))]
        )


class HalfStep(NamedTuple):
    """The first half of a symmetric step, for one system."""

    nodes: Real
    kicks: list[Kick]
    drifts: list[Complex]  # matrices, or factors in momentum
    edge_time: float  # of the first kick, which is also the last


def _sixfold(dynamics: Dynamics, step: float) -> HalfStep:
    part, half = Splitting(dynamics, step), STAGES // 2
    factors = [None] * (half + 1) if part.static is None else part.static[: half + 1]
    return HalfStep(
        part.nodes,
        [DipoleKick(time, dynamics.dipole, factor) for time, factor in zip(part.kick_times, factors)],
        part.drifts[:half],
        part.kick_times[-1],
    )


def _forward(dynamics: Dynamics, step: float) -> HalfStep:
    """Kicks at Lobatto's four points, with three drifts forward in time. The squared force makes it of fourth order.

    The square of the field's own force is left out, since for a linear dipole it is a phase common to all.
    """
    assert dynamics.forces is not None and dynamics.kinetic is not None and dynamics.absorption is not None
    assert dynamics.potential is not None
    nodes, (squared, across) = (1 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1])) / 2, dynamics.forces
    kicks: list[Kick] = []
    for time, bend in (step / 12, (13 - 5 * 5**0.5) / 48 * step**2), (5 * step / 12, 0.0):
        factor = np.exp(-time * (1j * (dynamics.potential - bend * squared) + dynamics.absorption))
        kicks.append(DipoleKick(time, dynamics.dipole + 2 * bend * across, factor))
    return HalfStep(
        nodes, kicks, [np.exp(-1j * step * gap * dynamics.kinetic) for gap in np.diff(nodes)[:2]], step / 12
    )


def batched(systems: Sequence[Dynamics], step: float, is_forward: bool) -> SubstepSplitting:
    """Their states are laid end to end, and `fields` has a channel for each."""
    distinct = systems[:1] if all(each is systems[0] for each in systems) else systems
    schemes = [(_forward if is_forward else _sixfold)(each, step) for each in distinct]
    nodes, kicks = (
        schemes[0].nodes,
        [each[0] if len(each) == 1 else _EachKick(each) for each in zip(*(scheme.kicks for scheme in schemes))],
    )
    drifts = [
        through_momenta(np.repeat(each, len(systems) // len(each), axis=0))
        if systems[0].matrix is None
        else by_matrices(np.array(each))
        for each in zip(*(scheme.drifts for scheme in schemes))
    ]
    last = len(nodes) - 1
    stages = [
        Substep(node, kicks[min(node, last - node)], drifts[min(node, last - 1 - node)] if node < last else None)
        for node in range(last + 1)
    ]
    shape = (len(systems), *systems[0].shape)
    if len(systems) > 1:
        return SubstepSplitting("batched forward" if is_forward else "batched", stages, nodes, shape, SPAN)
    if is_forward:
        return SubstepSplitting("forward", stages, nodes, shape)
    return SubstepSplitting("large grid", stages, nodes, shape, last_kick_time=schemes[0].edge_time)
