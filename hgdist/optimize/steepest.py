"""This module has two first-order ascents with a line search. Both step along K S g, where g is the gradient of J.

For "gradient", S is the stiffness of each unknown, which undoes the scaling of the unknowns. For "relaxation-search",
S = 1, which gives the direction of relaxation. The factor K is carried from one iteration to the next.
"""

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
    """Make one line search along K S g, with S capped at `max_stiffness`, and rescale K by the length found."""
    space = search.problem.space
    stiffness = np.minimum(space.stiffness(), max_stiffness)
    if memory:
        weight = float(memory["K"])
    else:
        weight = search.initial_step * first_weight(space, point)
        weight = capped(weight, space.extent(point.unknowns), stiffness * point.gradient)
    proposal = ascent(space, point, point.gradient, lambda rows: space.constraints.project(weight * stiffness * rows))
    longest = 1.0 if proposal.bounded else np.inf
    found = line_search(search, point, proposal.direction, 1.0, flatness=0.5, longest=longest)
    if found is None:
        return None
    # A bounded search cannot go beyond the length 1, so K doubles whenever it gets there.
    growth = 2.0 if proposal.bounded and found.length == 1.0 else found.length
    return Step(found.point, {"K": np.array(weight * growth)})


GRADIENT = Method(partial(_step, MAX_STIFFNESS), small_steps_needed=3, uses=("initial_step", "trials"))
RELAXATION_SEARCH = Method(partial(_step, 1.0), needs_a_cost, small_steps_needed=3, uses=("initial_step", "trials"))
