"""This module propagates a batch of wave functions at once, each in a field of its own.

Member m obeys i dpsi_m/dt = (H0_m - mu_m e_m(t)) psi_m, in atomic units. The states are laid end to end in one array of
shape (members * size,), and `fields` has the shape (steps, nodes, members). A batch saves Python calls, and makes the
matrix products more efficient. A batch of one serves a large grid, and the force-gradient splitting ("forward").
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hgdist.arrays import DOUBLE, Complex, Real, rounded
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import Map, by_matrices, through_momenta
from hgdist.propagate.splitting import SUBSTEPS, Splitting
from hgdist.propagate.substeps import DipoleKick, Kick, Substep, SubstepSplitting

# The terms of J are scored member by member, so a block must have at least about this many steps.
SPAN = 256


class _PerMemberKick:
    """A `_PerMemberKick` gives each member of a batch its own kick, for members that differ in their system."""

    def __init__(self, kicks: Sequence[Kick]) -> None:
        self._kicks = kicks

    def fill(self, fields: Real, out: Complex) -> None:
        member_outs = np.split(out, len(self._kicks), axis=1)
        for kick, field, member_out in zip(self._kicks, fields.T, member_outs):
            kick.fill(field, member_out)

    def gradient(self, products: Complex) -> Real:
        member_products = np.split(products, len(self._kicks), axis=1)
        return np.hstack([kick.gradient(each) for kick, each in zip(self._kicks, member_products)])


class HalfStep(NamedTuple):
    """A `HalfStep` holds the first half of a symmetric step for one system, including the middle kick or drift."""

    nodes: Real  # of the whole step
    kicks: list[Kick]
    drifts: list[Complex]  # matrices, or factors in momentum space
    edge_time: float  # of the first kick, which is also the last


def _blanes_moan(dynamics: Dynamics, step: float, precision: str) -> HalfStep:
    """Return half of the usual step of six substeps, which `splitting` describes."""
    splitting = Splitting(dynamics, step)
    half = SUBSTEPS // 2
    factors = [None] * (half + 1) if splitting.static is None else splitting.static[: half + 1]
    return HalfStep(
        nodes=splitting.nodes,
        kicks=[
            DipoleKick(time, dynamics.dipole, factor, precision=precision)
            for time, factor in zip(splitting.kick_times, factors)
        ],
        drifts=[rounded(each, precision) for each in splitting.drifts[:half]],
        edge_time=splitting.kick_times[-1],
    )


def _force_gradient(dynamics: Dynamics, step: float) -> HalfStep:
    """Return half of the force-gradient step: kicks at Lobatto's four points, and three drifts forward in time.

    The edge kicks subtract a multiple of the squared force from the potential, which makes the step of fourth order.
    The square of the field's own force is left out, since for a linear dipole it is a global phase.
    """
    assert dynamics.forces is not None and dynamics.kinetic is not None and dynamics.absorption is not None
    assert dynamics.potential is not None
    nodes = (1 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1])) / 2
    force_squared, cross_term = dynamics.forces
    edge_time = step / 12
    edge_force_weight = (13 - 5 * 5**0.5) / 48 * step**2
    kicks: list[Kick] = []
    for time, force_weight in (edge_time, edge_force_weight), (5 * step / 12, 0.0):
        potential = dynamics.potential - force_weight * force_squared
        factor = np.exp(-time * (1j * potential + dynamics.absorption))
        kicks.append(DipoleKick(time, dynamics.dipole + 2 * force_weight * cross_term, factor))
    drifts = [np.exp(-1j * step * gap * dynamics.kinetic) for gap in np.diff(nodes)[:2]]
    return HalfStep(nodes, kicks, drifts, edge_time)


def _batch_kick(kicks: Sequence[Kick]) -> Kick:
    """Return the kick of a batch, from one kick for all members or one for each."""
    return kicks[0] if len(kicks) == 1 else _PerMemberKick(kicks)


def _batch_drift(drifts: Sequence[Complex], systems: Sequence[Dynamics]) -> Map:
    """Return the drift of a batch, from one drift for all members or one for each."""
    if systems[0].matrix is None:
        return through_momenta(np.repeat(drifts, len(systems) // len(drifts), axis=0))
    return by_matrices(np.array(drifts))


def batched(systems: Sequence[Dynamics], step: float, is_forward: bool, precision: str = DOUBLE) -> SubstepSplitting:
    """Return the propagator for one state of each system. `is_forward` selects the force-gradient splitting.

    Single precision is for a batch of systems whose H0 is a matrix.
    """
    is_one_system = all(each is systems[0] for each in systems)
    distinct = systems[:1] if is_one_system else systems
    halves = [_force_gradient(each, step) if is_forward else _blanes_moan(each, step, precision) for each in distinct]
    nodes = halves[0].nodes
    kicks = [_batch_kick(each) for each in zip(*(half.kicks for half in halves))]
    drifts = [_batch_drift(each, systems) for each in zip(*(half.drifts for half in halves))]

    # The second half of the step mirrors the first.
    last = len(nodes) - 1
    substeps = []
    for node in range(last + 1):
        kick = kicks[min(node, last - node)]
        drift = drifts[min(node, last - 1 - node)] if node < last else None
        substeps.append(Substep(node, kick, drift))

    shape = (len(systems), *systems[0].shape)
    if len(systems) > 1:
        form = "batched forward" if is_forward else "batched"
        return SubstepSplitting(form, substeps, nodes, shape, SPAN, precision=precision)
    if is_forward:
        return SubstepSplitting("forward", substeps, nodes, shape)
    return SubstepSplitting("large grid", substeps, nodes, shape, last_kick_time=halves[0].edge_time)
