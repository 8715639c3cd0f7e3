"""Search directions that respect the field's limits, such as `max_amplitude`.

The limits are linear in the unknowns, or are made so. The direction maximises the method's quadratic model under those
that it would break, which are added until it breaks none. A method can therefore slide along a limit, where merely
shortening its steps would leave it stuck.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.interface import Point
from hgdist.physics.fields.interface import FieldSpace

# The inverse of a method's model of the curvature, applied to a vector or to each row.
Metric: TypeAlias = Callable[[Real], Real]

ROUNDS = 12


class Ascent(NamedTuple):
    direction: Real
    bounded: bool  # whether a limit shaped it
    member_weights: Real  # of each rival in it


def _multipliers(gram: Real, excess: Real, ridge: Real) -> Real:
    from scipy.optimize import nnls  # slow to import, and seldom needed

    factor = np.linalg.cholesky(gram + 1e-11 * ridge * np.eye(len(gram)))
    return nnls(factor.T, np.linalg.solve(factor, excess), maxiter=30 * len(gram))[0]


def ascent(space: FieldSpace, point: Point, gradient: Real, metric: Metric) -> Ascent:
    """The step to the model's maximum among the allowed fields.

    Where J is the least of several rivals, each is a limit on the rise, and their multipliers must sum to 1.
    """
    unknowns, count = point.unknowns, len(point.member_objectives)
    free = direction = 0 * gradient if count else metric(gradient)
    rows, bounds, member_weights, stiff = np.empty((0, len(unknowns))), np.empty(0), np.empty(0), 0.0
    if count:
        rows = -point.member_objectives[:, 1:]
        stiff = 1e3 * float(np.sum(rows * metric(rows))) / count
        bounds, member_weights = (
            rows @ unknowns + point.member_objectives[:, 0] - point.J - stiff,
            np.full(count, 1 / count),
        )
    for turn in range(ROUNDS):
        broken, broken_bounds = space.constraints.broken_limits(unknowns + direction, unknowns)
        if not (len(broken) or (count and not turn)):
            break
        rows, bounds = np.concatenate([rows, broken]), np.concatenate([bounds, broken_bounds])
        pushed = metric(rows)
        gram = rows @ pushed.T
        gram[:count, :count] += stiff
        try:
            multipliers = _multipliers(
                gram, rows @ (unknowns + free) - bounds, np.diag(gram) if count else np.trace(gram)
            )
        except (np.linalg.LinAlgError, RuntimeError):
            break  # The direction so far will do: every trial field is made to fit in any case.
        direction, member_weights = free - multipliers @ pushed, multipliers[:count]
    return Ascent(direction, len(rows) > count, member_weights)


def longest_step(space: FieldSpace, unknowns: Real, direction: Real, bounded: bool) -> float:
    """How far a line search may go. With no cost to scale it, a step along a limit may be far too short."""
    if not bounded:
        return np.inf
    return 1.0 if space.has_cost or len(space.constraints.broken_limits(unknowns + 9 * direction, unknowns)[0]) else 9.0
