"""An estimate of what a campaign will cost."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hgdist.campaign.advice import QUICK_SWEEP
from hgdist.campaign.build import accuracy_of, members_in
from hgdist.campaign.plan import Plan
from hgdist.optimize.methods import Settings
from hgdist.physics.problem import Problem
from hgdist.physics.stepsize import accurate_problem
from hgdist.propagate.sweep import keep_freed_memory
from hgdist.threads import one_thread


class Estimate(NamedTuple):
    steps: int  # of the last stage
    evaluation_seconds: float  # of the last stage, with the gradient
    run_seconds: float  # if every stage goes to its iteration limit
    run_bytes: int


def _evaluation_seconds(problem: Problem) -> float:
    """Timed on the first steps, with a uniform state, so that no eigenstate is needed."""
    keep_freed_memory()
    problem = problem if problem.system.is_plain and not problem.field_y else replace(problem, propagator="splitting")
    size, propagator = problem.system.state_size, problem.member.propagator
    steps = min(problem.grid.steps, propagator.span)
    fields, state = (
        np.zeros((steps, len(propagator.nodes), *[2] * bool(problem.field_y))),
        np.full(size, size**-0.5, complex),
    )
    timings = []
    for _ in range(2):
        started = time.perf_counter()
        block = propagator.advance(fields, state, keep=True)
        propagator.backward(block, block.states[1:], state)
        timings.append(time.perf_counter() - started)
    # The terms of J and the transforms add about a third.
    return 1.3 * min(timings) * problem.grid.steps / steps


def estimate(plan: Plan) -> Estimate:
    """For the first scan point."""
    seconds = 0.0
    with one_thread():
        for stage in plan.stages(0):
            problem = plan.builder.problem(stage)
            accuracy = accuracy_of(stage, problem.system)
            settings = Settings(**stage["optimizer"])
            if (
                accuracy is not None
                and not problem.system.model
                and problem.grid.steps * problem.system.state_size <= QUICK_SWEEP / 10
            ):
                problem = accurate_problem(problem, problem.first_pulse, accuracy)[0]
            # A member costs about half as much beside others.
            each = _evaluation_seconds(problem) * (
                (members_in(stage) + len(problem.team.batches)) / 2 if problem.ensemble else 1
            )
            seconds += each * (3 + 1.2 * settings.max_iterations * settings.trials if problem.space.size else 1.5)
            seconds += 2 * each * bool(problem.system.model)  # the check in a larger model
    # Four series in the record and in the summary, and the histories.
    size = 8 * (8 * problem.grid.steps + 6 * settings.max_iterations) + 8000
    return Estimate(problem.grid.steps, each, seconds, size)
