"""This module finds search directions that respect the field's limits, such as `max_amplitude`.

From the unknowns x, the direction d solves the quadratic programme

    maximise g . d - d . H^-1 d / 2,  subject to  rows @ (x + d) <= bounds,

where g is the gradient of J and H is the method's inverse Hessian of -J. A limit that is not linear is linearised. The
limits that d breaks are added in rounds, until it breaks none. A method can therefore slide along a limit, where merely
shortening its steps would leave it stuck. Vectors have the shape (unknowns,), and `rows` has a row for each limit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.interface import Point
from hgdist.physics.fields.interface import FieldSpace

# An `InverseHessian` applies a method's H to a vector, or to each row of a matrix.
InverseHessian: TypeAlias = Callable[[Real], Real]

MAX_ROUNDS = 12


class Ascent(NamedTuple):
    """An `Ascent` is a solution of the quadratic programme.

    Attributes:
        direction: the step d in the unknowns.
        bounded: whether any of the field's limits entered the programme.
        member_weights: the Lagrange multiplier of each member. It is empty unless `combine = "worst"`.
    """

    direction: Real
    bounded: bool
    member_weights: Real


def _multipliers(gram: Real, excess: Real, ridge: Real) -> Real:
    """Return the Lagrange multipliers m >= 0 that minimise m . gram m / 2 - excess . m, which is the dual programme.

    A small multiple of `ridge` on the diagonal keeps `gram` positive definite when limits are linearly dependent.
    """
    from scipy.optimize import nnls  # This import is slow, and seldom needed.

    factor = np.linalg.cholesky(gram + 1e-11 * ridge * np.eye(len(gram)))
    return nnls(factor.T, np.linalg.solve(factor, excess), maxiter=30 * len(gram))[0]


def _member_multipliers(gram: Real, excess: Real) -> Real:
    """Return the multipliers where the rows of members, which scale with J, stand beside those of limits.

    Each row is first scaled by a power of two, so that neither the pivots nor the rounding depend on the scale of J.
    """
    scales = np.ldexp(1.0, -np.frexp(np.sqrt(np.diag(gram)))[1])
    scaled = scales[:, None] * gram * scales
    # The members' multipliers sum to 1, so this factor gives the right-hand side the size of the matrix.
    return scales * _multipliers(scaled, scales * excess * scales[0], np.diag(scaled)) / scales[0]


def ascent(space: FieldSpace, point: Point, gradient: Real, inverse_hessian: InverseHessian) -> Ascent:
    """Return the step to the maximum of the quadratic model among the allowed fields.

    With `combine = "worst"`, J is the smallest J of the members, and `gradient` is not used. Each member then adds a
    constraint: the step gains no more than that member's linearised J allows. The members' multipliers must sum to 1,
    which a stiff quadratic penalty enforces.
    """
    unknowns = point.unknowns
    members = len(point.member_objectives)
    if members:
        unconstrained = 0 * gradient
        rows = -point.member_objectives[:, 1:]
        stiffness = 1e3 * float(np.sum(rows * inverse_hessian(rows))) / members
        bounds = rows @ unknowns + point.member_objectives[:, 0] - point.J - stiffness
        member_weights = np.full(members, 1 / members)
    else:
        unconstrained = inverse_hessian(gradient)
        rows = np.empty((0, len(unknowns)))
        stiffness = 0.0
        bounds = np.empty(0)
        member_weights = np.empty(0)
    direction = unconstrained
    for round_index in range(MAX_ROUNDS):
        broken_rows, broken_bounds = space.constraints.broken_limits(unknowns + direction, unknowns)
        has_unsolved_members = members > 0 and round_index == 0
        if not (len(broken_rows) or has_unsolved_members):
            break
        rows = np.concatenate([rows, broken_rows])
        bounds = np.concatenate([bounds, broken_bounds])
        scaled_rows = inverse_hessian(rows)
        gram = rows @ scaled_rows.T
        gram[:members, :members] += stiffness
        excess = rows @ (unknowns + unconstrained) - bounds
        try:
            multipliers = _member_multipliers(gram, excess) if members else _multipliers(gram, excess, np.trace(gram))
        except (np.linalg.LinAlgError, RuntimeError):
            break  # The direction so far will do: every trial field is made feasible in any case.
        direction = unconstrained - multipliers @ scaled_rows
        member_weights = multipliers[:members]
    return Ascent(direction, bounded=len(rows) > members, member_weights=member_weights)


def longest_step(space: FieldSpace, unknowns: Real, direction: Real, bounded: bool) -> float:
    """Return the largest multiple of `direction` that a line search may try.

    A bounded direction normally ends on a limit. If the field has no cost to set the scale, the direction may be far
    too short, so nine times its length is allowed where that breaks no limit.
    """
    if not bounded:
        return np.inf
    if space.has_cost:
        return 1.0
    broken_rows, _ = space.constraints.broken_limits(unknowns + 9 * direction, unknowns)
    return 1.0 if len(broken_rows) else 9.0
