"""Optimising one problem in this process."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hgdist.arrays import Real
from hgdist.errors import expect, expect_numbers
from hgdist.optimize import loop
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.measures import measure
from hgdist.physics.problem import Problem
from hgdist.threads import one_thread


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best field that `maximize` found. `field` and `response` are sampled at the problem's `times`."""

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


@one_thread()
def maximize(
    problem: Problem,
    *,
    guess: ArrayLike | None = None,
    method: str = Settings.method,
    tolerance: float = Settings.tolerance,
    max_iterations: int = Settings.max_iterations,
    initial_step: float = Settings.initial_step,
    trials: int = Settings.trials,
) -> Optimum:
    """Maximise J from the amplitudes `guess`; by default from the problem's own guess.

    The other arguments are the keys of [optimizer] in a campaign file.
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
    search = Search(problem, initial_step, trials)
    state = loop.begin(search, problem.checked(guess))
    while loop.is_running(state, settings):
        loop.iterate(search, settings, state)
    amplitudes = problem.space.amplitudes(state.best)
    found = measure(problem, amplitudes)
    return Optimum(
        J=found.J,
        terms=found.terms,
        J_error=found.figures["J_error"],
        status=state.status or "max_iterations",
        message=state.message,
        iterations=state.iterations,
        evaluations=state.evaluations,
        history=np.array(state.history),
        amplitudes=amplitudes,
        field=problem.grid.to_signal(amplitudes),
        response=found.response,
    )
