"""`maximize` optimises one problem in this process."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hgdist.arrays import Real
from hgdist.errors import expect, expect_numbers
from hgdist.optimize import loop
from hgdist.optimize.driver import Driver, Refinement
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.diagnostics import warnings_of
from hgdist.physics.accuracy.measures import measure
from hgdist.physics.fields.interface import squeezed
from hgdist.physics.problem import Problem
from hgdist.threads import one_thread


@dataclass(frozen=True, eq=False)
class Optimum:
    """An `Optimum` is the best field that `maximize` found, in atomic units.

    Attributes:
        J: the functional. `terms` holds its five terms, and `J_error` its change with half the time step.
        status: "converged", "max_iterations", "stationary", "stalled" or "simulated". `message` may say more.
        iterations: how many were made. `evaluations` counts the fields that were tried.
        history: J of the start and after each iteration, shape (iterations + 1,).
        amplitudes: a_j at the problem's `frequencies`.
        field: e(t) at the problem's `times`. `response` is the expectation of the observable there.
        controls: the value of each, by name; empty for a free field.
        problem: the one that was solved, in which an atom may have been enlarged.
        warnings: what is doubtful in the result, as for a campaign's run, each with what to change.
    """

    J: float
    terms: dict[str, float]
    J_error: float | None
    status: str
    message: str
    iterations: int
    evaluations: int
    history: Real
    amplitudes: Real
    field: Real
    response: Real
    controls: dict[str, float]
    problem: Problem
    warnings: list[str]


@one_thread()
def maximize(
    problem: Problem,
    *,
    guess: ArrayLike | Mapping[str, float] | None = None,
    method: str = Settings.method,
    tolerance: float = Settings.tolerance,
    max_iterations: int = Settings.max_iterations,
    initial_step: float = Settings.initial_step,
    trials: int = Settings.trials,
) -> Optimum:
    """Maximise J of one problem, in this process.

    Args:
        problem: what to solve.
        guess: the amplitudes to start from, at the problem's `frequencies`, or the controls by name. By default the
            problem's own guess.
        method: the name of one of the methods in docs/method.md.
        tolerance: the relative change of the field in an iteration, below which the method has converged.
        max_iterations: 0 only evaluates the start.
        initial_step: the first K of relaxation, and the first step length of the steepest ascents.
        trials: the step lengths that a line search tries at once.
    """
    expect(problem, Problem, "problem", "a Problem, such as campaign.problem()")
    expect_numbers(tolerance=tolerance, max_iterations=max_iterations, initial_step=initial_step)
    expect(trials, int | np.integer, "trials", "a whole number")
    settings = Settings(
        method=str(method).lower(),
        tolerance=tolerance,
        max_iterations=max_iterations,
        initial_step=initial_step,
        trials=trials,
    )
    settings.check(problem)
    pulse = problem.pulse_of(controls=guess) if isinstance(guess, Mapping) else problem.pulse_of(guess)
    search_for = partial(Search, initial_step=initial_step, trials=trials)
    search = search_for(problem)
    driver = Driver(search_for, search, loop.begin(search, pulse), settings, Refinement(checks_midway=False))
    while driver.advance() or driver.refine():
        pass
    problem = driver.problem
    pulse = driver.best_pulse()
    state = driver.state
    found = measure(problem, pulse, is_optimised=max_iterations > 0 and problem.space.size > 0)
    return Optimum(
        J=found.J,
        terms=found.terms,
        J_error=found.metrics["J_error"],
        status=state.status or "max_iterations",
        message=state.message,
        iterations=state.iterations,
        evaluations=state.evaluations,
        history=np.array(state.history),
        amplitudes=squeezed(pulse.amplitudes),
        field=problem.grid.to_signal(squeezed(pulse.amplitudes)),
        response=squeezed(found.response),
        controls=pulse.controls or {},
        problem=problem,
        warnings=warnings_of(found.terms | found.metrics),
    )
