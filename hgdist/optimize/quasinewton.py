"""This module has the quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno: dense BFGS, and L-BFGS.

Both keep an estimate H of the inverse Hessian of -J, and search along H g, where g is the gradient of J. After a step
s with the gradient difference y = g_old - g_new, the estimate becomes

    H <- (1 - s y^T / s.y) H (1 - y s^T / s.y) + s s^T / s.y.

Dense BFGS stores H, of shape (unknowns, unknowns). L-BFGS stores the last `MAX_PAIRS` of s and y, as the rows of two
arrays. For a field with a cost, the unknowns are scaled so that the identity is a fair first H.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from hgdist import limits
from hgdist.arrays import Real
from hgdist.optimize.bound import InverseHessian, ascent, longest_step
from hgdist.optimize.interface import Memory, Method, Point, Search, Step
from hgdist.optimize.linesearch import capped, first_weight, line_search
from hgdist.physics.problem import Problem

MAX_PAIRS = 60
_STEPS = "steps"
_GRADIENT_DIFFERENCES = "gradient_differences"


class _Move(NamedTuple):
    """A `_Move` is the point that a line search has reached, with the step s and the gradient difference y to it."""

    point: Point
    step: Real
    gradient_difference: Real


def _move(search: Search, point: Point, inverse_hessian: InverseHessian | None) -> _Move | None:
    """Search along H g, or along the gradient if there is no H yet. Return None if J does not rise."""
    space = search.problem.space
    weight = first_weight(space, point)
    proposal = ascent(space, point, point.gradient, inverse_hessian or (lambda rows: weight * rows))
    direction = proposal.direction
    if not direction.any():
        return None
    length = capped(1.0, space.extent(point.unknowns), direction)
    longest = longest_step(space, point.unknowns, direction, proposal.bounded)
    found = line_search(search, point, direction, length, flatness=0.9, longest=longest)
    if found is None:
        return None
    new = found.point
    if len(proposal.member_weights):
        # For the worst member, H models the Lagrangian, in which each member counts with its multiplier.
        gradient_difference = proposal.member_weights @ (point.member_objectives - new.member_objectives)[:, 1:]
    else:
        gradient_difference = point.gradient - new.gradient
    return _Move(new, new.unknowns - point.unknowns, gradient_difference)


def _has_positive_curvature(move: _Move) -> bool:
    """Return whether s.y is safely positive, as the update needs to keep H positive definite."""
    threshold = 1e-10 * np.linalg.norm(move.step) * np.linalg.norm(move.gradient_difference)
    return bool(move.step @ move.gradient_difference > threshold)


def _limited_inverse_hessian(steps: Real, gradient_differences: Real) -> InverseHessian:
    """Return the H of L-BFGS, in the compact form of Byrd, Nocedal and Schnabel.

    That form takes a few matrix products in place of the two-loop recursion. Both arguments have the shape
    (pairs, unknowns), with the newest pair last.
    """
    products = steps @ gradient_differences.T
    scale = products[-1, -1] / (gradient_differences[-1] @ gradient_differences[-1])

    def apply(rows: Real) -> Real:
        first = solve_triangular(products, steps @ rows.T, check_finite=False).T
        rest = scale * (rows - first @ gradient_differences)
        second = (first * np.diag(products)).T - gradient_differences @ rest.T
        return rest + solve_triangular(products, second, trans="T", check_finite=False).T @ steps

    return apply


def _lbfgs_step(search: Search, point: Point, memory: Memory) -> Step | None:
    """Make one iteration of L-BFGS. If it finds no step, it forgets its pairs and tries along the gradient."""
    inverse_hessian = _limited_inverse_hessian(memory[_STEPS], memory[_GRADIENT_DIFFERENCES]) if memory else None
    move = _move(search, point, inverse_hessian)
    if move is None:
        return _lbfgs_step(search, point, {}) if memory else None
    if not _has_positive_curvature(move):
        return Step(move.point, memory)
    newest = {_STEPS: move.step[None], _GRADIENT_DIFFERENCES: move.gradient_difference[None]}
    if not memory:
        return Step(move.point, newest)
    return Step(move.point, {name: np.vstack([memory[name][1 - MAX_PAIRS :], row]) for name, row in newest.items()})


def _bfgs_step(search: Search, point: Point, memory: Memory) -> Step | None:
    """Make one iteration of dense BFGS. If it finds no step, it forgets H and tries along the gradient."""
    inverse = memory["inverse"] if memory else np.eye(len(point.unknowns))
    move = _move(search, point, (lambda rows: rows @ inverse) if memory else None)
    if move is None:
        return _bfgs_step(search, point, {}) if memory else None
    if not _has_positive_curvature(move):
        return Step(move.point, memory)
    step = move.step
    difference = move.gradient_difference
    curvature = step @ difference
    if not (memory or search.problem.space.has_cost):
        # Without a cost the identity has the wrong scale, so the first step sets it.
        inverse = inverse * (curvature / (difference @ difference))
    predicted_step = inverse @ difference
    half_update = np.outer(step / curvature, (1 + difference @ predicted_step / curvature) / 2 * step - predicted_step)
    return Step(move.point, {"inverse": inverse + half_update + half_update.T})


def _too_large(problem: Problem) -> str | None:
    """Return the refusal of dense BFGS if its matrix would be too large, or else None."""
    unknowns = problem.space.size
    if unknowns <= limits.DENSE_BFGS_UNKNOWNS:
        return None
    return f"it holds a square matrix of the {unknowns:,} unknowns, and the limit is {limits.DENSE_BFGS_UNKNOWNS:,}"


# One short quasi-Newton step is no sign of a maximum: the next may be long again.
LBFGS = Method(_lbfgs_step, small_steps_needed=3, uses=("trials",))
BFGS = Method(_bfgs_step, _too_large, small_steps_needed=3, uses=("trials",))
