"""The escape from zero field, which is a local maximum of J wherever the target is of high order in the field.

Write J = J0 + G - C, with J0 the value without a field, C the field's cost, and G what the field gains. A harmonic has
G ~ C^n, so every weak field has J < J0 and dies away: Schaefer's problem of small effects. The escape maximises

    L = c asinh(G / G1) - C

instead, where G1 is the size of the first G. For a growing G that is c log G - C, which has no maximum at zero field
and ignores the scale of G. Its maximum has the cost C = n c. So c climbs a ladder of costs, from a weak field to one
whose Rabi frequency is the field's own frequency, until some pulse has J > J0. From there J itself leads uphill.
L has local maxima too, so after the last rung some random fields are tried on the lowest ones.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.interface import Memory, Point, Search, Step
from hgdist.optimize.quasinewton import LBFGS
from hgdist.physics.fields.interface import FieldSpace
from hgdist.physics.problem import Problem

# Each rung of the ladder costs this many times the one below it, and has at most so many iterations.
RUNG_RATIO = 8.0
RUNG_ITERATIONS = 30
# A rung is also spent once an iteration raises L by less than this fraction of c.
MIN_PROGRESS = 3e-3
# Until then the escape goes on, unless J - J0 is this many times the cost. L is the easier of the two to climb.
MARGIN = 3.0
# After the ladder, a random field is tried on each of these rungs.
RETRIES = (1, 2, 1, 2, 1, 2)


class Escape(NamedTuple):
    """An escape on one rung of the ladder: the constants of L, and the iterations that are left."""

    J0: float
    c: float
    G1: float
    iterations_left: int = RUNG_ITERATIONS

    def has_succeeded(self, space: FieldSpace, point: Point) -> bool:
        """Return whether J itself can take over at this point."""
        return (MARGIN * cost_of(space, point.unknowns) if self.iterations_left else 0) < point.J - self.J0


def cost_of(space: FieldSpace, unknowns: Real) -> float:
    """Return C, the cost of the field that these unknowns make."""
    return -space.energy(space.amplitudes(unknowns))


def cost_gradient(space: FieldSpace, unknowns: Real) -> Real:
    """Return dC by the unknowns."""
    return -space.pull_back(unknowns, space.energy_gradient(space.amplitudes(unknowns)))


def with_cost(space: FieldSpace, unknowns: Real, cost: float) -> Real:
    """Return the unknowns of the same field at the strength that has this cost."""
    pulse = space.pulse(unknowns)
    factor = math.sqrt(cost / cost_of(space, unknowns))
    return space.unknowns(pulse._replace(amplitudes=factor * pulse.amplitudes))


def next_rung(problem: Problem, begun: int, unknowns: Real) -> tuple[Real, float] | None:
    """Return the field and the cost with which the rung after so many begins, or None if all have been tried."""
    powers = (problem.weak_pulse.amplitudes**2).sum(axis=0)
    half_cycles = max(powers @ np.arange(len(powers)) / powers.sum(), 4)
    ladder = range(2, math.ceil(2 * math.log(2 * half_cycles, RUNG_RATIO)) + 1)
    rungs = [*ladder, *RETRIES]
    if begun >= len(rungs):
        return None
    if begun >= len(ladder):
        space = problem.space
        unknowns = space.unknowns(space.starts.random(problem.system, np.random.default_rng(begun), None))
    return unknowns, problem.weak_cost * RUNG_RATIO ** rungs[begun]


def begin_rung(search: Search, unknowns: Real, cost: float, J0: float) -> tuple[Point, Escape]:
    """Return the point of this field at a rung's cost, and the escape that begins there."""
    space = search.problem.space
    (point,) = search.points([with_cost(space, unknowns, cost)])
    own_cost = cost_of(space, point.unknowns)  # A limit on the amplitude may have lowered it.
    if not np.isfinite(point.J):
        return point, Escape(J0, cost / 2, own_cost, iterations_left=0)
    return point, Escape(J0, cost / 2, max(abs(point.J - J0 + own_cost), 1e-12 * own_cost))


def climb(search: Search, escape: Escape, point: Point, memory: Memory) -> tuple[Step | None, Escape]:
    """Make one iteration of L-BFGS on L. The step's point has J itself."""
    space = search.problem.space
    J0, c, G1, iterations_left = escape
    by_unknowns: dict[bytes, Point] = {}

    def with_L(point: Point) -> Point:
        by_unknowns[point.unknowns.tobytes()] = point
        if not np.isfinite(point.J):
            return point
        cost = cost_of(space, point.unknowns)
        dC = cost_gradient(space, point.unknowns)

        def L_and_gradient(J: float, gradient: Real) -> Real:
            gain = J - J0 + cost
            return np.append(c * math.asinh(gain / G1) - cost, c / math.hypot(gain, G1) * (gradient + dC) - dC)

        own = L_and_gradient(point.J, point.gradient)
        members = np.array([L_and_gradient(row[0], row[1:]) for row in point.member_objectives])
        return Point(point.unknowns, own[0], own[1:], own[1:], members)

    old = with_L(point)
    on_L = replace(search, transform=with_L)
    step = LBFGS.step(on_L, old, memory) if iterations_left else None
    search.evaluations = on_L.evaluations
    search.propagations = on_L.propagations
    if step is None:
        return None, escape._replace(iterations_left=0)
    left = iterations_left - 1 if MIN_PROGRESS * c <= step.point.J - old.J else 0
    return Step(by_unknowns[step.point.unknowns.tobytes()], step.memory), escape._replace(iterations_left=left)
