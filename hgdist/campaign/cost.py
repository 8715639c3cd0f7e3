"""This module estimates the time and the disk space that a campaign is likely to take.

The time of one evaluation is measured on this machine, as processor time. The numbers of iterations and of checks are
the usual ones, which were fitted to the bundled campaigns. docs/performance.md compares the estimates with their times.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from hgdist.campaign.build import accuracy_of
from hgdist.campaign.identity import digest
from hgdist.campaign.plan import Plan
from hgdist.campaign.schema import Stage
from hgdist.campaign.starts import Starts
from hgdist.errors import InputError
from hgdist.monitor import Interrupted, Monitor, monitored
from hgdist.optimize import loop
from hgdist.optimize.interface import Search, evaluate_point
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.refinement import accurate_start
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.fields.free.space import FreeSpace
from hgdist.physics.gas.system import GasSystem
from hgdist.physics.problem import Problem
from hgdist.physics.systems.quantum import MAX_QUICK_SIZE, QuantumSystem
from hgdist.propagate.choice import REFERENCE, SPLITTING
from hgdist.propagate.sweep import FORWARD_FRACTION, keep_freed_memory
from hgdist.threads import one_thread

# An estimate chooses the step only if the time steps times the state's size are at most this.
QUICK_SWEEP = 100_000
# Each timing is cut short after this long.
TIMING_SECONDS = 0.3
# A launch takes about this long to import its libraries and write its summary, and each run to write its record.
LAUNCH_SECONDS = 1.2
RECORD_SECONDS = 0.01
# A scout's evaluation costs about this fraction of the real one for each size that it can cut, the step included.
SCOUT_FRACTION = 0.55
# Choosing a scout's model takes about so many forward sweeps of the real one.
SCOUTING_SWEEPS = 20
# A polished run takes about this fraction of the iterations of a run from a start.
POLISH_FRACTION = 0.4


class Estimate(NamedTuple):
    """An `Estimate` is the likely cost of a campaign on one core."""

    steps: int  # of the last stage, at the first scan point
    evaluation_seconds: float  # of J with its gradient there
    iterations: int  # that a run is taken to make in that stage
    seconds: float  # of the whole campaign
    run_bytes: int


class _StageCost(NamedTuple):
    """A `_StageCost` holds the likely times of one stage's parts, in seconds."""

    problem: Problem
    evaluation: float  # with its gradient
    iteration: float
    iterations: int  # the likely number

    @property
    def sweep(self) -> float:
        """The time of J alone."""
        return FORWARD_FRACTION * self.evaluation


def _seconds_from_first_steps(problem: Problem, system: QuantumSystem) -> float:
    """Return the time of J and its gradient, from the first steps of a uniform state, which needs no eigenstate."""
    propagator = problem.member.propagation.propagator
    if problem.propagator == REFERENCE and not propagator.gives_coupling:  # This form has no backward sweep to time.
        propagator = replace(problem, propagator=SPLITTING).member.propagation.propagator
    steps = min(problem.grid.steps, propagator.span)
    shape = steps, len(propagator.nodes)
    fields = np.zeros(shape if problem.space.channels == 1 else (*shape, problem.space.channels))
    state = np.full(system.state_size, system.state_size**-0.5, complex)
    timings = []
    for _ in range(2):
        started = time.thread_time()
        block = propagator.advance(fields, state, keep=True)
        propagator.backward(block, block.states[1:], state)
        timings.append(time.thread_time() - started)
    # Each emitter after the first of its batch costs about half as much as one alone.
    emitters = (len(problem.evaluator.emitters) + len(problem.evaluator.batches)) / 2
    # The terms of J and the transforms add about a third.
    return 1.3 * emitters * min(timings) * problem.grid.steps / steps


class _Stopwatch:
    """A `_Stopwatch` times an evaluation, and interrupts it once its sweeps have run for `TIMING_SECONDS`.

    What comes before the first sweep, such as the laser's way through a gas, reports no progress. It is timed whole.
    """

    def __init__(self) -> None:
        self.monitor = Monitor(self._check)
        self.started = time.thread_time()
        self._first_progress: tuple[float, float] | None = None  # its time, and the fraction that was done by then
        self.likely_seconds = math.nan  # of the whole evaluation, once it has been interrupted

    def _check(self) -> None:
        if not (fraction := self.monitor.fraction):
            return
        if self._first_progress is None:
            self._first_progress = time.thread_time(), fraction
        since, first_fraction = self._first_progress
        sweeping = time.thread_time() - since
        if fraction > first_fraction and sweeping > TIMING_SECONDS:
            self.likely_seconds = since - self.started + sweeping / (fraction - first_fraction)
            raise Interrupted


def _timed(evaluate: Callable[[], object]) -> float:
    """Return the time of an evaluation. A slow one is cut short, and its time is extrapolated."""
    stopwatch = _Stopwatch()
    try:
        with monitored(stopwatch.monitor):
            evaluate()
    except Interrupted:
        return stopwatch.likely_seconds
    return time.thread_time() - stopwatch.started


def _evaluation_seconds(problem: Problem) -> float:
    """Return the time of J and its gradient."""
    system = problem.system
    if isinstance(system, QuantumSystem):
        rough = _seconds_from_first_steps(problem, system)
        if rough > TIMING_SECONDS or system.size > MAX_QUICK_SIZE or problem.propagator == REFERENCE:
            return rough
    # The first evaluation also builds what the later ones use, so each is made twice.
    if not isinstance(system, QuantumSystem):
        # Of a gas or a strong-field atom, only the way forward reports an even progress.
        forward = partial(Evaluation, problem.evaluator, problem.first_pulse, gradient=False)
        return min(_timed(forward), _timed(forward)) / FORWARD_FRACTION
    with_gradient = partial(evaluate_point, problem, problem.space.unknowns(problem.first_pulse))
    _timed(with_gradient)
    return _timed(with_gradient)


def _iteration_seconds(problem: Problem, settings: Settings, evaluation: float) -> float:
    """Return the time of an iteration. Quick ones are timed, since a method's own work may outweigh its sweeps."""
    evaluations = settings.trials * (1.2 if problem.space.has_cost else 1.6)
    if not problem.space.size or evaluation > TIMING_SECONDS / 3:
        return evaluations * evaluation
    search = Search(problem, settings.initial_step, settings.trials)
    timings: list[float] = []
    with suppress(FloatingPointError, InputError):
        state = loop.begin(search, problem.first_pulse)
        deadline = time.thread_time() + TIMING_SECONDS
        while loop.is_running(state, settings) and len(timings) < 8 and time.thread_time() < deadline:
            started = time.thread_time()
            before = state.evaluations
            loop.iterate(search, settings, state)
            # The first iterations try many fields to find the scale of the step, so the time counts for each field.
            timings.append((time.thread_time() - started) / max(state.evaluations - before, 1))
    return evaluations * max(evaluation, min(timings, default=0))


def _likely_iterations(problem: Problem, stage: Stage) -> int:
    """Return how many iterations a stage usually makes."""
    size = problem.space.size
    if not size:
        return 0
    if isinstance(problem.space, FreeSpace) and problem.space.constraints.zero_ends:
        size -= len(problem.space.constraints.end_basis)
    usual = 12 + size // 2
    if isinstance(problem.system, GasSystem) and problem.penalties.max_ionisation:
        usual *= 3  # The optimum of a gas lies on that limit, and the way along it is slow.
    if problem.space.has_cost:
        usual = min(max(4 * size, 50), 250)
        if stage["optimizer"]["max_iterations"] != Settings.max_iterations:
            usual *= 4  # Whoever sets a limit of their own on a free field tends to reach it.
    return min(usual, Settings(**stage["optimizer"]).max_iterations)


def _stage_cost(plan: Plan, stage: Stage) -> _StageCost:
    problem = plan.builder.problem(stage)
    accuracy = accuracy_of(stage, problem.system)
    refinement = 1.0
    if isinstance(problem.system, GasSystem):
        # Fitting the rate, or refining the step, would take longer than an estimate may.
        problem = problem.with_resolution(problem.system.resolution.with_plain_rate())
    elif accuracy is not None and problem.grid.steps * problem.system.state_size <= QUICK_SWEEP:
        problem, _ = accurate_start(problem, lambda each: each.first_pulse, accuracy)
    elif accuracy is not None:
        # The step is likely to be refined, unless the system has already chosen it for the field.
        refinement = 1.2 if math.isfinite(problem.system.resolution.longest_step) else 3.0
    evaluation = refinement * _evaluation_seconds(problem)
    iteration = _iteration_seconds(problem, Settings(**stage["optimizer"]), evaluation)
    return _StageCost(problem, evaluation, iteration, _likely_iterations(problem, stage))


def _final_sweeps(problem: Problem) -> float:
    """Return the cost of the checks at the end of a run, in forward sweeps of its problem."""
    # These are the measurement itself and the check with half the step.
    sweeps = 1.3 + 2
    resolution = problem.system.resolution
    if resolution.may_grow:
        sweeps += 4  # The check often ends in a larger model, which is then checked in turn.
    elif resolution.sizes:
        sweeps += 2
    if problem.space.size:
        sweeps += 3.3  # These try a drifting laser, and the guess.
    return sweeps


def _iterations_of_all_starts(starts: Starts, likely: int) -> float:
    """Return the iterations that one generation's starts make together in their last stage."""
    if starts.search != "halving":
        return starts.count * likely
    total = made = 0
    running = starts.count
    limit = starts.first_iterations
    while running > 1 and made < likely:
        total += running * (min(limit, likely) - made)
        made = min(limit, likely)
        running = (running + 1) // 2
        limit *= 2
    return total + likely - made


def _point_seconds(starts: Starts, stages: list[_StageCost]) -> float:
    """Return the time of all the runs at one scan point."""
    *earlier, last = stages
    generations = 1 + starts.generations
    searching = starts.count * sum(stage.evaluation + stage.iterations * stage.iteration for stage in earlier)
    if last.problem.space.size:
        searching += generations * starts.count * last.evaluation
    searching += generations * _iterations_of_all_starts(starts, last.iterations) * last.iteration
    checks = last.sweep * _final_sweeps(last.problem)
    runs = generations * starts.count
    if not starts.scout:
        return searching + runs * (checks + RECORD_SECONDS)
    scouting = searching * SCOUT_FRACTION ** (1 + len(last.problem.system.resolution.dimensions))
    scouting += SCOUTING_SWEEPS * last.sweep / len(last.problem.evaluator.emitters) + runs * RECORD_SECONDS
    return scouting + min(starts.polished, runs) * (POLISH_FRACTION * last.iterations * last.iteration + checks)


def estimate(plan: Plan) -> Estimate:
    """Return the estimate from the first, the middle and the last scan point."""
    keep_freed_memory()
    costs: dict[str, _StageCost] = {}
    at_points = []
    with one_thread():
        for point in sorted({0, plan.scan.size // 2, plan.scan.size - 1}):
            for stage in plan.stages(point):
                if digest(stage) not in costs:
                    costs[digest(stage)] = _stage_cost(plan, stage)
            at_points.append([costs[digest(stage)] for stage in plan.stages(point)])
    seconds = LAUNCH_SECONDS + plan.scan.size * fmean(_point_seconds(plan.starts, stages) for stages in at_points)
    last = at_points[0][-1]
    steps = last.problem.grid.steps
    # The record and the summary each hold four series and three histories, at 8 bytes a number.
    size = 8 * (8 * steps + 6 * Settings(**plan.stages(0)[-1]["optimizer"]).max_iterations) + 8000
    return Estimate(steps, last.evaluation, last.iterations, seconds, size)
