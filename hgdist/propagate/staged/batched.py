"""The splitting of several states at once, each in its own field. That spares calls, and speeds up products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics
from hgdist.propagate.splitting import STAGES, Splitting
from hgdist.propagate.staged.maps import by_matrices, through_momenta
from hgdist.propagate.staged.stages import DipoleKick, Kick, Substep, SubstepSplitting

# The terms of J are scored member by member, so a block must be long.
SPAN = 256


def worth_together(dynamics: Dynamics, all_alike: bool) -> int:
    """How many states of this size are best taken at once."""
    if dynamics.matrix is not None:
        return 16 if dynamics.size > (14 if all_alike else 40) else 1
    return 8 if dynamics.kinetic is not None and dynamics.kinetic.ndim == 1 and dynamics.size <= 2048 else 1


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


def _sixfold(dynamics: Dynamics, step: float) -> HalfStep:
    part, half = Splitting(dynamics, step), STAGES // 2
    factors = [None] * (half + 1) if part.static is None else part.static[: half + 1]
    return HalfStep(
        part.nodes,
        [DipoleKick(time, dynamics.dipole, factor) for time, factor in zip(part.kick_times, factors)],
        part.drifts[:half],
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
    return HalfStep(nodes, kicks, [np.exp(-1j * step * gap * dynamics.kinetic) for gap in np.diff(nodes)[:2]])


def batched(systems: Sequence[Dynamics], step: float, name: str = "splitting") -> SubstepSplitting:
    """Their states are laid end to end, and `fields` has a channel for each."""
    distinct = systems[:1] if all(each is systems[0] for each in systems) else systems
    is_forward = name == "forward" and all(each.forces is not None for each in distinct)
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
    return SubstepSplitting(stages, nodes, (len(systems), *systems[0].shape), SPAN if len(systems) > 1 else 1)


class LargeGrid:
    """One state, with what the thesis's methods need besides. It has half the tape of `SequentialSplitting`."""

    batched_replay = False

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self._staged, splitting = batched([dynamics], step), Splitting(dynamics, step)
        self._edge = splitting.kick_times[-1]
        self.nodes, self.span, self.tape_rows = self._staged.nodes, self._staged.span, self._staged.tape_rows
        self.advance, self.replay, self.step = self._staged.advance, self._staged.replay, splitting.step

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        found = self._staged.backward(block, sources, costate)
        # The last kick's slope is the coupling at the step's end.
        return found._replace(coupling=found.gradient[:, -1] / (-2 * self._edge))
