"""The one loop behind every method: counting, history, the best field so far, and the stopping rules."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Point, Search, evaluate_point
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.field import FieldSpace
from hgdist.physics.guesses import default_guess

# A method that is not monotonic is given up after so many iterations without a new best field.
PATIENCE = 50
_LISTS = ("history", "history_propagations")


@dataclass
class State:
    """All that an optimisation needs to go on, as arrays and numbers. `status` is empty until it ends."""

    point: Point
    best: Real
    best_J: float
    start_norm: float
    history: list[float]  # J of the start, and after each iteration
    history_propagations: list[int]
    evaluations: int
    seconds: float
    memory: Memory = field(default_factory=dict)
    calm: int = 0
    since_best: int = 0
    status: str = ""
    message: str = ""

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"point": self.point._asdict()} | {key: np.array(getattr(self, key)) for key in _LISTS}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "State":
        restored: dict[str, Any] = {key: plain[key].tolist() for key in _LISTS} | {"point": Point(**plain["point"])}
        return cls(**plain | restored)


def _norm(vector: Real) -> float:
    return float(np.linalg.norm(vector))


def _relative_change(space: FieldSpace, old: Real, new: Real) -> float:
    """The thesis's measure: on the amplitudes with a filter, and on the field in time without one."""
    size = _norm(space.scale * new)
    return _norm(space.scale * (new - old)) / size if size else np.inf


def is_stationary(search: Search, point: Point) -> bool:
    """Whether the gradient is only rounding. At zero field, the gradient at a weak field sets the scale."""
    if point.field.any():
        return _norm(point.gradient) <= 1e-13 * _norm(point.field)
    problem = search.problem
    weak = problem.space.admit(problem.space.scaled(default_guess(problem.system, problem.space)))
    return _norm(point.gradient) <= 1e-7 * _norm(evaluate_point(problem, weak).gradient)


def begin(search: Search, amplitudes: Real) -> State:
    started, space = time.perf_counter(), search.problem.space
    search.evaluations = search.propagations = 0
    (point,) = search.points([space.scaled(amplitudes)])
    if not np.isfinite(point.J):
        raise FloatingPointError("J of the starting field is not finite. Weaken the guess, or lower time.step.")
    state = State(point, point.field, point.J, _norm(point.field), [point.J], [search.propagations], 1, 0.0)
    if is_stationary(search, point):
        state.status, state.message = ("stationary", "the starting field has no gradient: give a non-zero guess")
    state.seconds = time.perf_counter() - started
    return state


def rebase(search: Search, state: State, amplitudes: Real) -> State:
    """The same optimisation going on from `amplitudes`, on the finer grid of `search`."""
    fresh = begin(search, amplitudes)
    return replace(
        fresh,
        history=[*state.history[:-1], fresh.point.J],
        history_propagations=[*state.history_propagations[:-1], state.history_propagations[-1] + search.propagations],
        evaluations=state.evaluations + fresh.evaluations,
        seconds=state.seconds + fresh.seconds,
    )


def _verdict_without_step(space: FieldSpace, point: Point, settings: Settings) -> tuple[str, str]:
    wish = ascent(space, point.field, point.gradient, lambda rows: rows)[0]
    left = _relative_change(space, point.field + wish, point.field)
    # Where J is sharply curved, its rounding hides the last of the gradient from a line search.
    if left <= settings.tolerance or wish @ wish <= 1e-8 * abs(point.J):
        return "converged", ""
    return "stalled", f"no step raises J, though the gradient asks for a relative change of {left:.1g}"


def iterate(search: Search, settings: Settings, state: State) -> None:
    """One iteration. If it is interrupted, `state` is as it was."""
    started, space, method = time.perf_counter(), search.problem.space, METHODS[settings.method]
    search.evaluations, search.propagations = state.evaluations, state.history_propagations[-1]
    with np.errstate(all="ignore"):
        step = method.step(search, state.point, state.memory)
    state.evaluations = search.evaluations
    if step is None:
        state.status, state.message = _verdict_without_step(space, state.point, settings)
    elif not np.isfinite(step.point.J):
        state.status, state.message = "stalled", "the method diverged; this is its best field"
    else:
        small = _relative_change(space, state.point.field, step.point.field) < settings.tolerance
        state.calm = state.calm + 1 if small else 0
        # In the memory order that a checkpoint restores, on which the rounding of products depends.
        state.point, state.memory = (
            step.point,
            {name: np.asarray(kept, order="C") for name, kept in step.memory.items()},
        )
        state.history.append(step.point.J)
        state.history_propagations.append(search.propagations)
        state.since_best += 1
        if state.best_J < step.point.J:
            state.best, state.best_J, state.since_best = step.point.field, step.point.J, 0
        state.status, state.message = _verdict(state, method.calm_needed, settings.tolerance)
    state.seconds += time.perf_counter() - started


def _verdict(state: State, calm_needed: int, tolerance: float) -> tuple[str, str]:
    below_best = state.best_J - state.point.J > max(tolerance, 1e-9) * abs(state.best_J)
    if state.calm >= calm_needed or _norm(state.point.field) < 1e-8 * state.start_norm:
        if below_best:
            return "stalled", "the method settled below its best field, which is the one kept"
        if state.calm < calm_needed:
            return ("converged", "the field died away: its cost outweighs the target. Try a stronger start or filter")
        return "converged", ""
    if state.since_best >= PATIENCE:
        return ("stalled", f"the method does not converge: no better field in {PATIENCE} iterations; this is its best")
    return "", ""


def is_running(state: State, settings: Settings) -> bool:
    return not state.status and state.iterations < settings.max_iterations
