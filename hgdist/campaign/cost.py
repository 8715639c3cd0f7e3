"""This module estimates the time and disk space that a campaign will take."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hgdist.campaign.advice import QUICK_SWEEP
from hgdist.campaign.build import accuracy_of
from hgdist.campaign.plan import Plan
from hgdist.optimize.interface import evaluate_point
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.refinement import accurate_problem
from hgdist.physics.problem import Problem
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.propagate.choice import REFERENCE, SPLITTING
from hgdist.propagate.sweep import keep_freed_memory
from hgdist.threads import one_thread


class Estimate(NamedTuple):
    """An `Estimate` is the cost of one run on one core."""

    steps: int  # of the last stage
    evaluation_seconds: float  # of the last stage, with the gradient
    run_seconds: float  # if every stage goes to its iteration limit
    run_bytes: int


def _evaluation_seconds(problem: Problem) -> float:
    """Return the time of one emitter's J and gradient.

    A quantum system is timed on its first steps, with a uniform state, so that no eigenstate is needed.
    """
    keep_freed_memory()
    if not isinstance(problem.system, QuantumSystem):
        started = time.perf_counter()
        evaluate_point(replace(problem, ensemble=None), problem.space.unknowns(problem.first_pulse))
        return time.perf_counter() - started
    propagator = problem.member.propagation.propagator
    if problem.propagator == REFERENCE and not propagator.gives_coupling:  # This form has no backward sweep to time.
        propagator = replace(problem, propagator=SPLITTING).member.propagation.propagator
    steps = min(problem.grid.steps, propagator.span)
    shape = steps, len(propagator.nodes)
    fields = np.zeros(shape if problem.space.channels == 1 else (*shape, problem.space.channels))
    state = np.full(problem.system.state_size, problem.system.state_size**-0.5, complex)
    timings = []
    for _ in range(2):
        started = time.perf_counter()
        block = propagator.advance(fields, state, keep=True)
        propagator.backward(block, block.states[1:], state)
        timings.append(time.perf_counter() - started)
    # The terms of J and the transforms add about a third.
    return 1.3 * min(timings) * problem.grid.steps / steps


def estimate(plan: Plan) -> Estimate:
    """Return the estimate for the first scan point."""
    seconds = 0.0
    with one_thread():
        for stage in plan.stages(0):
            problem = plan.builder.problem(stage)
            accuracy = accuracy_of(stage, problem.system)
            settings = Settings(**stage["optimizer"])
            follows_field = problem.system.resolution.follows_field
            is_quick = problem.grid.steps * problem.system.state_size <= QUICK_SWEEP / 10
            if accuracy is not None and is_quick and not follows_field:
                problem = accurate_problem(problem, problem.first_pulse, accuracy)[0]
            # Each emitter after the first of its batch costs about half as much as one alone.
            evaluator = problem.evaluator
            evaluation_seconds = _evaluation_seconds(problem) * (len(evaluator.emitters) + len(evaluator.batches)) / 2
            # A fixed pulse has no unknowns, and is only evaluated.
            evaluations = 3 + 1.2 * settings.max_iterations * settings.trials if problem.space.size else 1.5
            seconds += evaluation_seconds * evaluations
            if follows_field:
                seconds += 2 * evaluation_seconds  # This is the check in a larger model.
    # The record and the summary each hold four series and three histories, at 8 bytes a number.
    size = 8 * (8 * problem.grid.steps + 6 * settings.max_iterations) + 8000
    return Estimate(problem.grid.steps, evaluation_seconds, seconds, size)
