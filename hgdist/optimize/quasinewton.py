"""L-BFGS and dense BFGS. The unknowns are scaled so that the identity is a fair first model of the curvature."""

import numpy as np
from scipy.linalg import solve_triangular

from hgdist import limits
from hgdist.arrays import Real
from hgdist.optimize.bound import Metric, ascent, longest_step
from hgdist.optimize.interface import Memory, Method, Point, Search, Step
from hgdist.optimize.linesearch import capped, first_weight, line_search
from hgdist.physics.problem import Problem

PAIRS = 60
# Checkpoints store the history of L-BFGS under these names, which therefore never change.
_STEPS = "steps"
_GRADIENT_DIFFERENCES = "falls"


def _move(search: Search, point: Point, metric: Metric | None) -> tuple[Point, Real] | None:
    """The next point, and the fall of the gradient on the way."""
    space = search.problem.space
    weight = first_weight(space, point)
    direction, bounded, member_weights = ascent(space, point, point.gradient, metric or (lambda rows: weight * rows))
    if not direction.any():
        return None
    length = capped(1.0, space.extent(point.unknowns), direction)
    found = line_search(search, point, direction, length, 0.9, longest_step(space, point.unknowns, direction, bounded))
    if found is None:
        return None
    new = found.point
    return new, member_weights @ (point.member_objectives - new.member_objectives)[:, 1:] if len(
        member_weights
    ) else point.gradient - new.gradient


def _secant(old: Point, new: Point, gradient_difference: Real) -> tuple[Real, Real] | None:
    """The step and the fall of the gradient, if they show the curvature of a maximum."""
    step = new.unknowns - old.unknowns
    return (
        (step, gradient_difference)
        if step @ gradient_difference > 1e-10 * np.linalg.norm(step) * np.linalg.norm(gradient_difference)
        else None
    )


def _limited_metric(steps: Real, gradient_differences: Real) -> Metric:
    """The compact form of Byrd, Nocedal and Schnabel: a few matrix products in place of two Python loops."""
    products = steps @ gradient_differences.T
    scale = products[-1, -1] / (gradient_differences[-1] @ gradient_differences[-1])

    def metric(rows: Real) -> Real:
        first = solve_triangular(products, steps @ rows.T, check_finite=False).T
        rest = scale * (rows - first @ gradient_differences)
        second = (first * np.diag(products)).T - gradient_differences @ rest.T
        return rest + solve_triangular(products, second, trans="T", check_finite=False).T @ steps

    return metric


def _lbfgs_step(search: Search, point: Point, memory: Memory) -> Step | None:
    moved = _move(search, point, _limited_metric(memory[_STEPS], memory[_GRADIENT_DIFFERENCES]) if memory else None)
    if moved is None:
        return _lbfgs_step(search, point, {}) if memory else None
    if pair := _secant(point, *moved):
        memory = {
            name: np.vstack([memory[name][1 - PAIRS :], row]) if memory else row[None]
            for name, row in zip((_STEPS, _GRADIENT_DIFFERENCES), pair)
        }
    return Step(moved[0], memory)


def _bfgs_step(search: Search, point: Point, memory: Memory) -> Step | None:
    inverse = memory["inverse"] if memory else np.eye(len(point.unknowns))
    moved = _move(search, point, (lambda rows: rows @ inverse) if memory else None)
    if moved is None:
        return _bfgs_step(search, point, {}) if memory else None
    if pair := _secant(point, *moved):
        step, gradient_difference = pair
        if not (memory or search.problem.space.has_cost):
            inverse = inverse * (step @ gradient_difference / (gradient_difference @ gradient_difference))
        pushed, curvature = inverse @ gradient_difference, step @ gradient_difference
        half = np.outer(step / curvature, (1 + gradient_difference @ pushed / curvature) / 2 * step - pushed)
        memory = {"inverse": inverse + half + half.T}
    return Step(moved[0], memory)


def _too_large(problem: Problem) -> str | None:
    unknowns = problem.space.size
    if unknowns <= limits.DENSE_BFGS_UNKNOWNS:
        return None
    return f"it holds a square matrix of the {unknowns:,} unknowns, and the limit is {limits.DENSE_BFGS_UNKNOWNS:,}"


# One short quasi-Newton step is no sign of a maximum: the next may be long again.
LBFGS = Method(_lbfgs_step, small_steps_needed=3, uses=("trials",))
BFGS = Method(_bfgs_step, _too_large, small_steps_needed=3, uses=("trials",))
