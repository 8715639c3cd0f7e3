"""`maximize` optimises one problem in this process."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hgdist.arrays import Real
from hgdist.errors import expect, expect_numbers
from hgdist.monitor import monitored
from hgdist.notebook import Status, html_summary, in_notebook
from hgdist.optimize import loop
from hgdist.optimize.driver import Driver, Refinement
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.diagnostics import assessment, warnings_of
from hgdist.physics.accuracy.measures import Measures, measure
from hgdist.physics.fields.interface import Pulse, squeezed
from hgdist.physics.problem import Problem
from hgdist.physics.terms.response import ResponseTarget, advice_on
from hgdist.text import significant
from hgdist.threads import one_thread


@dataclass(frozen=True, eq=False)
class Optimum:
    """An `Optimum` is the best field that `maximize` found, in atomic units.

    Attributes:
        J: the functional. `terms` holds its five terms, and `J_error` its change with half the time step.
        status: "converged", "max_iterations", "stationary", "stalled", "simulated" or "stopped".
        message: may say more about the status.
        iterations: how many were made. `evaluations` counts the fields that were tried.
        history: J of the start and after each iteration, shape (iterations + 1,).
        amplitudes: a_j at the problem's `frequencies`.
        field: e(t) at the problem's `times`. `response` is the expectation of the observable there.
        controls: the value of each, by name; empty for a free field.
        problem: the one that was solved, in which an atom, its step and a filled-in bound may have changed.
        warnings: what is doubtful in the result, as for a campaign's run, each with what to change.
        trusted: whether it has passed the checks of its step and its model, and lies within that model.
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
    trusted: bool
    _measures: Measures
    _first_pulse: Pulse

    @property
    def approximation(self) -> str | None:
        """The strong-field approximation that gave the result, "sfa" or "qrs", or else None."""
        return self._measures.metrics.get("approximation")

    def __repr__(self) -> str:
        model = f" ({self.approximation})" if self.approximation else ""
        return f"<Optimum: J = {self.J:.7g}{model}, {self.status} after {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        """Return the table that a notebook displays."""
        values = {"J": self.J} | {f"{name} term": value for name, value in self.terms.items() if value} | self.controls
        rows = {name: significant(value, 7) for name, value in values.items()}
        if self.approximation:
            rows["approximation"] = self.approximation
        return html_summary(
            "Optimum, in atomic units", {"status": self.status, "iterations": self.iterations} | rows, self.warnings
        )


@dataclass(frozen=True, eq=False)
class Iteration:
    """An `Iteration` is what the callback of `maximize` is told, in atomic units.

    Attributes:
        iteration: how many have been made.
        J: that of the best field so far, which `amplitudes`, `field` and `controls` describe as in an `Optimum`.
        times: those of `field`.
    """

    iteration: int
    J: float
    amplitudes: Real
    times: Real
    field: Real
    controls: dict[str, float]


def _asks_to_stop(callback: Callable[[Iteration], object], driver: Driver) -> bool:
    pulse = driver.best_pulse()
    grid = driver.problem.grid
    amplitudes = squeezed(pulse.amplitudes).copy()
    state = driver.state
    controls = dict(pulse.controls or {})
    try:
        answer = callback(
            Iteration(
                state.iterations, state.best_J, amplitudes, grid.times.copy(), grid.to_signal(amplitudes), controls
            )
        )
    except StopIteration:
        return True
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _optimise(driver: Driver, callback: Callable[[Iteration], object] | None, status: Status) -> bool:
    """Advance the driver to its end, and return whether the callback has stopped it."""
    reported = 0
    while driver.advance() or driver.refine():
        if driver.state.iterations > reported:
            reported = driver.state.iterations
            status.title = f"iteration {reported}, J = {driver.state.best_J:.6g}"
            if callback and _asks_to_stop(callback, driver):
                driver.refine()
                return True
    return False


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
    callback: Callable[[Iteration], object] | None = None,
) -> Optimum:
    """Maximise J of one problem, in this process.

    Args:
        problem: what to solve.
        guess: the amplitudes to start from, at the problem's `frequencies`, or the controls by name. By default the
            problem's own guess.
        method: "lbfgs", "bfgs", "gradient", "relaxation", "relaxation-search", "naive", "krotov", "krotov-filtered" or
            "krotov-degani".
        tolerance: the relative change of the field in an iteration, below which the method has converged.
        max_iterations: 0 only evaluates the start.
        initial_step: the first K of relaxation, and the first step length of the steepest ascents.
        trials: the step lengths that a line search tries at once.
        callback: is called after each iteration with an object that has `iteration`, `J`, `amplitudes`, `times`,
            `field` and `controls`. To stop, it returns True or raises `StopIteration`.
    """
    expect(problem, Problem, "problem", "a Problem, such as campaign.problem()")
    expect_numbers(tolerance=tolerance, max_iterations=max_iterations, initial_step=initial_step)
    expect(trials, int | np.integer, "trials", "a whole number")
    expect(callback, Callable | None, "callback", "a function")
    if isinstance(problem.target, ResponseTarget):
        problem = replace(problem)  # A problem remembers its last results, and the user may have changed the target.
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
    first_pulse = pulse
    refinement = Refinement(None if problem.has_own_step else problem.system.resolution.accuracy, checks_midway=False)
    status = Status("evaluating the start")
    with monitored(status.monitor) if in_notebook() else nullcontext():
        driver = Driver(search_for, search, loop.begin(search, pulse), settings, refinement)
        is_stopped = _optimise(driver, callback, status)
        problem = driver.problem
        pulse = driver.best_pulse()
        found = measure(problem, pulse, is_optimised=max_iterations > 0 and problem.space.size > 0)
    state = driver.state
    status.end(f"J = {found.J:.6g} after {state.iterations} iterations")
    return Optimum(
        J=found.J,
        terms=found.terms,
        J_error=found.metrics["J_error"],
        status=state.status or ("stopped" if is_stopped else "max_iterations"),
        message=state.message,
        iterations=state.iterations,
        evaluations=state.evaluations,
        history=np.array(state.history),
        amplitudes=squeezed(pulse.amplitudes),
        field=problem.grid.to_signal(squeezed(pulse.amplitudes)),
        response=squeezed(found.stored_response),
        controls=pulse.controls or {},
        problem=problem,
        warnings=[*advice_on(problem.target, problem.grid), *warnings_of(found.terms | found.metrics)],
        trusted=assessment(found.terms | found.metrics)["trusted"],
        _measures=found,
        _first_pulse=problem.space.refine(first_pulse),
    )
