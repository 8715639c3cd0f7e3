"""First-order ascent with a line search: along the gradient, or along the relaxation direction."""

from functools import partial

import numpy as np

from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Method, Point, Search, Step
from hgdist.optimize.linesearch import capped, first_weight, line_search
from hgdist.optimize.relaxation import needs_a_cost

# The plain gradient is steepest where the penalty is stiffest, and a smooth filter's tails would allow no
# step at all. So stiffness beyond this many times the least is scaled away.
MAX_STIFFNESS = 100.0


def _step(max_stiffness: float, search: Search, point: Point, memory: Memory) -> Step | None:
    space = search.problem.space
    stiffness = np.minimum(space.stiffness(), max_stiffness)
    if memory:
        weight = float(memory["K"])
    else:
        weight = capped(
            search.initial_step * first_weight(space, point), space.extent(point.unknowns), stiffness * point.gradient
        )
    direction, bounded, _ = ascent(
        space, point, point.gradient, lambda rows: space.constraints.project(weight * stiffness * rows)
    )
    found = line_search(search, point, direction, 1.0, flatness=0.5, longest=1.0 if bounded else np.inf)
    if found is None:
        return None
    growth = 2.0 if bounded and found.length == 1.0 else found.length
    return Step(found.point, {"K": np.array(weight * growth)})


GRADIENT = Method(partial(_step, MAX_STIFFNESS), small_steps_needed=3, uses=("initial_step", "trials"))
RELAXATION_SEARCH = Method(partial(_step, 1.0), needs_a_cost, small_steps_needed=3, uses=("initial_step", "trials"))
