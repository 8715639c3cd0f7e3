"""This module has the relaxation method of Schaefer's thesis, and the naive iteration.

Both mix the old field with the Euler-Lagrange field, which the old field's state and costate give:

    e_new = K e_EL + (1 - K) e_old.

Relaxation halves K until J rises, and begins the next iteration with that K. The naive iteration keeps K = 1.
"""

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Method, Point, Search, Step
from hgdist.physics.problem import Problem

MAX_HALVINGS = 50


def _mixed(search: Search, point: Point, weight: float) -> Real:
    """Return the unknowns of the mixed field for K = `weight`, or the nearest ones within the limits."""
    space = search.problem.space
    return point.unknowns + ascent(space, point, point.sampled_gradient, lambda rows: weight * rows).direction


def _relaxation_step(search: Search, point: Point, memory: Memory) -> Step | None:
    """Halve K until J rises. Several trials try the next halvings at once, and take the first that rises."""
    weight = float(memory.get("K", search.initial_step))
    for halvings in range(0, MAX_HALVINGS, search.trials):
        weights = [weight / 2 ** (halvings + k) for k in range(search.trials)]
        fields = [_mixed(search, point, each) for each in weights]
        if np.linalg.norm(fields[0] - point.unknowns) <= 1e-10 * np.linalg.norm(point.unknowns):
            break
        found = search.points(fields) if search.trials > 1 else [search.point_if_above(fields[0], point.J)]
        for each, new in zip(weights, found):
            if new and new.J > point.J:
                return Step(new, {"K": np.array(each)})
    return None


def _naive_step(search: Search, point: Point, memory: Memory) -> Step:
    """Move to the Euler-Lagrange field, whether or not J rises."""
    return Step(search.points([_mixed(search, point, 1.0)])[0], memory)


def needs_a_cost(problem: Problem) -> str | None:
    """Return the refusal of a method that needs the Euler-Lagrange field, or None if the problem has one."""
    if problem.space.has_cost:
        return None
    return "it moves towards the Euler-Lagrange field, which only a field with a cost has"


RELAXATION = Method(_relaxation_step, needs_a_cost, uses=("initial_step", "trials"))
NAIVE = Method(_naive_step, needs_a_cost)
