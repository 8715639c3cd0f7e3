"""This module measures the errors of the time step and of the resolution, and refines both to a stated accuracy.

A problem is immutable, so each function returns the problem itself if it is good enough, and else a new one.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from hgdist import limits
from hgdist.errors import InputError
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem

# A new step aims at this fraction of the allowed error, or the next few iterations would ask for another.
MARGIN = 0.6
# A resolution is enlarged if the next larger one changes the terms by more than this fraction of their size.
MODEL_ACCURACY = 0.01


class StepError(NamedTuple):
    """A `StepError` is the change in J when the step is halved."""

    absolute: float
    relative: float  # as a fraction of the summed size of the terms


def step_error(problem: Problem, pulse: Pulse) -> StepError:
    """Return the change in J of this pulse when the step is halved."""

    def with_half_the_step() -> float:
        space = problem.halved.space
        finer = space.refine(pulse)
        finer = finer._replace(amplitudes=space.allowed(finer.amplitudes))
        return Evaluation(problem.evaluator_for(problem.halved), finer).J

    terms = problem.terms_of(pulse)
    error = abs(problem.remembered("halved", pulse, with_half_the_step) - sum(terms.values()))
    size = sum(map(abs, terms.values()))
    return StepError(error, error / size if size else 0.0)


def _enlarged(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem at the next larger resolution. It is remembered, and with it the sweeps that it has made."""
    return problem.remembered("enlarged", pulse, lambda: problem.with_resolution(problem.system.resolution.enlarged()))


def model_error(problem: Problem, pulse: Pulse) -> float:
    """Return the change in the terms at the next larger resolution, as a fraction of their size; NaN without one."""
    larger = _enlarged(problem, pulse)
    if larger is problem:
        return math.nan

    def terms_but_energy(version: Problem) -> list[float]:
        return [value for name, value in version.terms_of(pulse).items() if name != "energy"]

    present, better = terms_but_energy(problem), terms_but_energy(larger)
    return float(np.abs(np.subtract(present, better)).sum() / (np.abs(better).sum() or 1))


def fitted_problem(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem at a larger resolution, if this field plainly needs one. That takes no sweep."""
    return problem.with_resolution(problem.system.resolution.fitted(lambda: problem.drive(pulse)))


def _with_accurate_step(problem: Problem, pulse: Pulse, accuracy: float) -> tuple[Problem, Pulse]:
    shortest = problem.system.resolution.shortest_step(accuracy)
    allowed = accuracy
    while problem.grid.step > shortest:
        error = step_error(problem, pulse).relative
        if error <= allowed:
            break
        if problem.grid.steps >= limits.STEPS:
            raise InputError(f"time.accuracy: {accuracy:g} is not reached within {limits.STEPS:,} steps. Loosen it.")
        allowed = MARGIN * accuracy
        # The propagators are of fourth order.
        growth = min(max((error / allowed) ** 0.25, 1.15), 2.0) if math.isfinite(error) else 2.0
        steps = scipy.fft.next_fast_len(math.ceil(growth * problem.grid.steps), real=True)
        problem = problem.with_steps(min(steps, limits.STEPS))
        pulse = problem.space.refine(pulse)
    return problem, pulse


def accurate_problem(
    problem: Problem, pulse: Pulse, accuracy: float | None, slack: float = 1.0
) -> tuple[Problem, Pulse]:
    """Return the first refinement of the problem that is accurate for this pulse, and the pulse on its grid.

    `accuracy` bounds the relative error of the step, and with None the step stays. `slack` loosens both checks.
    """
    if not pulse.amplitudes.any():
        return problem, pulse  # All that there is to measure is rounding.
    problem = fitted_problem(problem, pulse)
    if accuracy is not None:
        problem, pulse = _with_accurate_step(problem, pulse, slack * accuracy)
    while problem.system.resolution.may_grow and model_error(problem, pulse) > math.sqrt(slack) * MODEL_ACCURACY:
        problem = _enlarged(problem, pulse)
    return problem, pulse
