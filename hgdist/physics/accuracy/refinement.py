"""This module refines the time step and the resolution until they are accurate for a pulse.

A problem is immutable, so each function returns the problem itself if it is good enough, and else a new one.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import scipy.fft

from hgdist import limits
from hgdist.arrays import DOUBLE, Real
from hgdist.errors import InputError
from hgdist.monitor import activity
from hgdist.physics.accuracy.comparisons import is_sized_simulation, model_change, smaller_models, step_error
from hgdist.physics.accuracy.diagnostics import DIAGNOSTICS
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.evaluation import EnsembleEvaluator, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem
from hgdist.physics.systems.resolution import Resolution

# A new step aims at this fraction of the allowed error, or the next few iterations would ask for another.
MARGIN = 0.6
# A grid holds a pulse if no more than this fraction of its energy lies above the grid's frequencies.
MAX_LOST_ENERGY = 1e-12
# A finer step has not helped if the error is still this fraction of the least so far. After so many, refining ends.
STALLED = 0.8
MAX_STALLS = 6
# Beyond this many times the limit on ionisation, J is so far cut that a line search would take long to come back.
FAR_BEYOND_LIMIT = 1.03
NEWTON_STEPS = 12
_SIGNS_OF_STRAIN = ("forbidden_population", "edge_x", "edge_p", "top_level")

_log = logging.getLogger(__name__)


def steps_to_hold(problem: Problem, pulse: Pulse) -> int:
    """Return the problem's number of steps, or more if its grid would cut frequencies off a pulse from elsewhere."""
    grid = problem.grid
    energy_above = np.cumsum((pulse.amplitudes**2).sum(axis=0)[::-1])[::-1]
    if not (problem.space.reaches_nyquist and 0 < energy_above[0] < math.inf):
        return grid.steps
    highest = pulse.frequencies[energy_above > MAX_LOST_ENERGY * energy_above[0]][-1]
    own_steps = round(min(pulse.frequencies[-1] / grid.spacing, limits.STEPS))
    if highest > pulse.frequencies[-1] / 2:
        return max(grid.steps, own_steps)  # On the grid that it was made on, the pulse has the very same J.
    steps = math.ceil(min(highest / grid.spacing + 1, own_steps))
    return grid.steps if steps <= grid.steps else min(scipy.fft.next_fast_len(steps, real=True), limits.STEPS)


def holding(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem on a time grid that holds a pulse from elsewhere."""
    steps = steps_to_hold(problem, pulse)
    return problem if steps == problem.grid.steps else problem.with_steps(steps)


def check_finite(pulse: Pulse) -> None:
    """Raise an `InputError` if a waveform has no real value for the pulse's controls."""
    if pulse.controls and not np.isfinite(pulse.amplitudes).all():
        values = ", ".join(f"{name} = {value:.4g}" for name, value in pulse.controls.items())
        raise InputError(
            f"field: is complex or not finite for {values}. Narrow the controls' bounds to where it is real."
        )


def fitted_problem(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem at a larger resolution, if this field plainly needs one. That takes no sweep.

    Raises:
        InputError: if that resolution is beyond the limits.
    """
    return problem.with_resolution(problem.system.resolution.fitted(lambda: problem.drive(pulse)))


def fitted_if_possible(problem: Problem, pulse: Pulse) -> Problem:
    """Return what `fitted_problem` does, or the problem itself at the limits. The final check then casts its doubt."""
    with suppress(InputError):
        return fitted_problem(problem, pulse)
    return problem


def calibrated_problem(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem with a gas's rate of ionisation fitted to this pulse, unless it fits already."""
    return problem.with_resolution(problem.system.resolution.calibrated(lambda: problem.drive(pulse)))


def within_ionisation_limit(problem: Problem, pulse: Pulse) -> Pulse:
    """Return a nearby pulse that meets the limit on ionisation, if this one is far beyond it.

    It takes Newton's method on the ionisation alone, for which a gas needs none of its atoms.
    """
    space = problem.space
    limited = [each for each in problem.evaluator.emitters if each.member.penalties.max_ionisation]
    probes = [each._replace(member=each.member.ionisation_probe, weight=1.0) for each in limited]
    evaluators = [EnsembleEvaluator(problem.member, [each], "mean") for each in probes]
    for steps in range(NEWTON_STEPS * bool(limited)):
        evaluations = [Evaluation(each, pulse, gradient=True) for each in evaluators]
        populations = [max(each.terms["target"], 1e-300) for each in evaluations]
        ratios = [found / (each.member.penalties.max_ionisation or 1) for found, each in zip(populations, limited)]
        worst = int(np.argmax(ratios))
        excess = math.log(ratios[worst])
        if abs(excess) < 0.005 or (not steps and ratios[worst] <= FAR_BEYOND_LIMIT):
            break
        unknowns = space.unknowns(pulse)
        # This is the gradient of the excess's absolute value.
        gradient = space.constraints.project(evaluations[worst].by_unknowns(unknowns).exact)
        gradient = gradient / math.copysign(populations[worst], excess)
        # The part that the bounds would hold back is left out.
        nudge = 1e-3 * space.extent(unknowns) / (np.linalg.norm(gradient) or 1)
        direction = space.constraints.make_feasible(unknowns - nudge * gradient) - unknowns
        if not (slope := -gradient @ direction) > 0:
            break
        length = min(abs(excess) / slope, 0.1 * space.extent(unknowns) / float(np.linalg.norm(direction)))
        pulse = space.pulse(space.constraints.make_feasible(unknowns + length * direction))
    return pulse


def within_model(problem: Problem, pulse: Pulse) -> Pulse:
    """Return a free field, halved until it keeps the state off the forbidden levels and the edges of the model."""
    space, resolution = problem.space, problem.system.resolution
    has_edges = resolution.sizes != Resolution().sizes and not resolution.follows_field
    if not (space.has_cost and (has_edges or problem.penalties.max_level is not None)):
        return pulse
    while -space.energy(pulse.amplitudes) > 4 * problem.weak_cost:
        metrics = observe(problem, pulse).metrics
        if all(metrics.get(name, 0) <= DIAGNOSTICS[name].above for name in _SIGNS_OF_STRAIN):
            break
        pulse = pulse._replace(amplitudes=pulse.amplitudes / 2)
    return pulse


def _agrees(power: Real, finer_power: Real) -> bool:
    """Return whether half the step leaves the strong lines of the spectrum as they are."""
    return bool(np.abs(power - finer_power).sum() <= 1e-3 * power.sum())


def _with_accurate_step(problem: Problem, pulse: Pulse, accuracy: float, is_start: bool) -> tuple[Problem, Pulse]:
    shortest = problem.system.resolution.shortest_step(accuracy, lambda: problem.drive(pulse))
    allowed = accuracy
    least_error = math.inf
    best = problem, pulse
    stalls = 0
    while problem.grid.step > shortest:
        _, error, _, spectra = step_error(problem, pulse)
        _log.debug("with %d steps, half the step changes J by %.2g of its terms", problem.grid.steps, error)
        if error <= allowed:
            break
        if error < STALLED * least_error or not math.isfinite(error):
            least_error, best, stalls = error, (problem, pulse), 0
        else:
            stalls += 1
        if stalls >= (2 if _agrees(*spectra) else MAX_STALLS):
            return best  # What is left is rounding, which more steps only add to. `J_error` shows its size.
        allowed = MARGIN * accuracy
        # The propagators are of fourth order.
        growth = min(max((error / allowed) ** 0.25, 1.15), 2.0) if math.isfinite(error) else 2.0
        steps = scipy.fft.next_fast_len(math.ceil(growth * problem.grid.steps), real=True)
        try:
            if problem.grid.steps >= limits.STEPS:
                raise InputError(
                    f"time.accuracy: {accuracy:g} is not reached within {limits.STEPS:,} steps. Loosen it."
                )
            problem = problem.with_steps(min(steps, limits.STEPS))
        except InputError:
            if is_start:
                raise
            break  # The work that has been done is kept, and `J_error` shows what it is worth.
        pulse = problem.space.refine(pulse)
    return problem, pulse


def _enlarged(problem: Problem) -> Problem:
    """Return the problem at the next larger resolution, or itself if there is none within the limits."""
    resolution = problem.system.resolution
    with suppress(InputError):
        if (enlarged := resolution.enlarged()) is not resolution:
            return problem.resized(enlarged, lambda: problem.with_resolution(enlarged))
    return problem


def _is_too_small(problem: Problem, larger: Problem, pulse: Pulse, slack: float = 1.0) -> bool:
    change = model_change(problem, larger, pulse)
    _log.debug("the model %s changes the terms by %.2g", larger.system.resolution.sizes, change)
    return change > slack * problem.system.resolution.model_accuracy


def _with_accurate_model(problem: Problem, pulse: Pulse, slack: float) -> Problem:
    """Return the first model that the next larger one confirms."""
    while problem.system.resolution.may_grow and (enlarged := _enlarged(problem)) is not problem:
        if not _is_too_small(problem, enlarged, pulse, math.sqrt(slack)):
            break
        problem = enlarged
    return problem


def _with_confirming_model(problem: Problem, pulse: Pulse) -> Problem:
    """Return the first model of a simulation that confirms the one before it."""
    models = [*smaller_models(problem, pulse), problem]
    while len(models) == 1 or (models[-2].system.resolution.may_grow and _is_too_small(models[-2], models[-1], pulse)):
        if (enlarged := _enlarged(models[-1])) is models[-1]:
            break
        for smaller in models:
            enlarged.keep_resized(smaller)
        models.append(enlarged)
        with activity("simulating in a larger model"):
            observe(enlarged, pulse)  # This one sweep serves the comparison and the result.
    return models[-1]


def accurate_problem(
    problem: Problem, pulse: Pulse, accuracy: float | None, slack: float = 1.0, *, is_start: bool = True
) -> tuple[Problem, Pulse]:
    """Return the first refinement of the problem that is accurate for this pulse, and the pulse on its grid.

    `accuracy` bounds the relative error of the step, and with None the step stays. `slack` loosens both checks. A start
    that needs more than the limits allow is an `InputError`. An optimised pulse is kept on the finest problem within.
    The checks are made in double precision, and the result has the problem's own.
    """
    check_finite(pulse)
    if not pulse.amplitudes.any() or problem.is_dead(pulse):
        return problem, pulse  # All that there is to measure is rounding.
    problem = fitted_problem(problem, pulse) if is_start else fitted_if_possible(problem, pulse)
    if not is_start:
        problem = calibrated_problem(problem, pulse)
    refined = in_double = problem.in_precision(DOUBLE)
    if accuracy is not None and not smaller_models(refined, pulse):
        refined, pulse = _with_accurate_step(refined, pulse, slack * accuracy, is_start)
    if is_sized_simulation(refined, pulse):
        refined = _with_confirming_model(refined, pulse)
    else:
        refined = _with_accurate_model(refined, pulse, slack)
    return problem if refined is in_double else refined.in_precision(problem.precision), pulse


def accurate_start(
    problem: Problem, start_on: Callable[[Problem], Pulse], accuracy: float | None
) -> tuple[Problem, Pulse]:
    """Do what `accurate_problem` does, for the pulse that `start_on` makes on a problem's grid.

    A coarse grid cuts off the higher frequencies of a field without a band. Such a start is made again on each finer
    grid, until the grid is accurate for it.
    """
    while True:
        refined, pulse = accurate_problem(problem, start_on(problem), accuracy)
        if refined.grid == problem.grid or not refined.space.reaches_nyquist or smaller_models(refined, pulse):
            return refined, pulse
        problem = refined
