"""The errors of the time step and of a model's size, and the choice of both for a stated accuracy."""

import math

import numpy as np
import scipy.fft

from hgdist import limits
from hgdist.errors import InputError
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem

# The step is chosen with room to spare, or the next few iterations would ask for another.
MARGIN = 0.6
MODEL_ACCURACY = 0.01
# Beyond the cut-off an atom's target may be mere noise, which no model settles. So its refinements have an end.
MAX_ENLARGEMENTS = 2
MAX_STEP_REFINEMENT = 3


def step_error(problem: Problem, pulse: Pulse) -> tuple[float, float]:
    """The change in J when the step is halved: as it is, and as a share of the summed size of the terms."""

    def halved() -> float:
        space = problem.halved.space
        finer = space.refine(pulse)
        return problem.score(problem.halved, finer._replace(amplitudes=space.allowed(finer.amplitudes))).J

    terms = problem.terms_of(pulse)
    error = abs(problem.remembered("halved", pulse, halved) - sum(terms.values()))
    size = sum(map(abs, terms.values()))
    return error, error / size if size else 0.0


def _enlarged(problem: Problem, pulse: Pulse) -> Problem | None:
    def enlarge() -> Problem | None:
        larger = problem.system.enlarged()
        return None if larger is None else problem.with_system(larger)

    return None if problem.system.model is None else problem.remembered("enlarged", pulse, enlarge)


def model_error(problem: Problem, pulse: Pulse) -> float:
    """The change in the terms in the next larger model, as a share of their size. NaN if the system has none."""
    if (larger := _enlarged(problem, pulse)) is None:
        return math.nan
    now, then = (
        [value for name, value in each.terms_of(pulse).items() if name != "energy"] for each in (problem, larger)
    )
    return float(np.abs(np.subtract(now, then)).sum() / (np.abs(then).sum() or 1))


def fitted_problem(problem: Problem, pulse: Pulse) -> Problem:
    """With a larger system, if this field plainly needs one. That takes no sweep."""
    system = problem.fitted_system(pulse)
    return problem if system is problem.system else problem.with_system(system)


def _with_accurate_step(problem: Problem, pulse: Pulse, accuracy: float) -> tuple[Problem, Pulse]:
    wanted, system = accuracy, problem.system
    shortest = system.longest_step * (accuracy / system.accuracy) ** 0.25 / MAX_STEP_REFINEMENT if system.model else 0
    while problem.grid.step > shortest and not (error := step_error(problem, pulse)[1]) <= wanted:
        if problem.grid.steps >= limits.STEPS:
            raise InputError(f"time.accuracy: {accuracy:g} is not reached within {limits.STEPS:,} steps. Loosen it.")
        wanted = MARGIN * accuracy
        growth = min(max((error / wanted) ** 0.25, 1.15), 2.0) if math.isfinite(error) else 2.0
        steps = scipy.fft.next_fast_len(math.ceil(growth * problem.grid.steps), real=True)
        problem = problem.with_steps(min(steps, limits.STEPS))
        pulse = problem.space.refine(pulse)
    return problem, pulse


def accurate_problem(
    problem: Problem, pulse: Pulse, accuracy: float | None, slack: float = 1.0
) -> tuple[Problem, Pulse]:
    """The problem as it is, if that is accurate for this field within a factor `slack`; or else the next that is.

    With no `accuracy`, the step stays.
    """
    if not pulse.amplitudes.any():
        return problem, pulse  # All that there is to measure is rounding.
    problem = fitted_problem(problem, pulse)
    if accuracy is not None:
        problem, pulse = _with_accurate_step(problem, pulse, slack * accuracy)
    while problem.system.model and problem.system.model.enlargements < MAX_ENLARGEMENTS:
        if not model_error(problem, pulse) > math.sqrt(slack) * MODEL_ACCURACY:
            break
        problem = _enlarged(problem, pulse) or problem
    return problem, pulse
