"""The one loop behind every method: counting, history, the best field so far, and the stopping rules."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Point, Search, evaluate_point
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.measures import observe

# A method that is not monotonic is given up after so many iterations without a new best field.
MAX_IDLE_ITERATIONS = 50

# Checkpoints of earlier releases must stay readable, so the stored names below never change.
# Each table maps the name of an attribute to its name in a checkpoint.
_STORED_POINT = {
    "unknowns": "field",
    "J": "J",
    "gradient": "gradient",
    "sampled_gradient": "sampled_gradient",
    "member_objectives": "rivals",
}
_STORED_STATE = {
    "best": "best",
    "best_J": "best_J",
    "start_norm": "start_norm",
    "evaluations": "evaluations",
    "seconds": "seconds",
    "memory": "memory",
    "small_steps": "calm",
    "since_best": "since_best",
    "status": "status",
    "message": "message",
}
_STORED_LISTS = {"history": "history", "history_propagations": "history_propagations"}


@dataclass
class State:
    """All that an optimisation needs to go on, as arrays and numbers. `status` is empty until it ends."""

    point: Point
    best: Real
    best_J: float
    start_norm: float  # the extent of the first unknowns
    history: list[float]  # J of the start, and after each iteration
    history_propagations: list[int]
    evaluations: int
    seconds: float
    memory: Memory = field(default_factory=dict)
    small_steps: int = 0
    since_best: int = 0
    status: str = ""
    message: str = ""

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def to_plain(self) -> dict[str, Any]:
        """Return the state as a checkpoint stores it."""
        plain = {stored: getattr(self, name) for name, stored in _STORED_STATE.items()}
        plain |= {stored: np.array(getattr(self, name)) for name, stored in _STORED_LISTS.items()}
        plain["point"] = {stored: getattr(self.point, name) for name, stored in _STORED_POINT.items()}
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "State":
        """Rebuild the state from a checkpoint of this release or of an earlier one."""
        attributes = {name: plain[stored] for name, stored in _STORED_STATE.items()}
        attributes |= {name: plain[stored].tolist() for name, stored in _STORED_LISTS.items()}
        point = {name: plain["point"][stored] for name, stored in _STORED_POINT.items() if stored in plain["point"]}
        return cls(point=Point(**point), **attributes)


def _norm(vector: Real) -> float:
    return float(np.linalg.norm(vector))


def is_stationary(search: Search, point: Point) -> bool:
    """Whether the gradient is only rounding. At zero field, the gradient at a weak field sets the scale."""
    problem, space = search.problem, search.problem.space
    if not space.has_cost:
        return _norm(point.gradient) <= 1e-13 * abs(point.J)
    if extent := space.extent(point.unknowns):
        return _norm(point.gradient) <= 1e-13 * extent
    weak = space.unknowns(space.starts.default_guess(problem.system))
    return _norm(point.gradient) <= 1e-7 * _norm(evaluate_point(problem, weak).gradient)


def begin(search: Search, pulse: Pulse) -> State:
    started, space = time.perf_counter(), search.problem.space
    search.evaluations = search.propagations = 0
    if space.size:
        (point,) = search.points([space.unknowns(pulse)])
    else:
        nothing, search.propagations = np.empty(0), 1
        point = Point(nothing, observe(search.problem, pulse).J, nothing, nothing)
    if not np.isfinite(point.J):
        raise FloatingPointError("J of the starting field is not finite. Weaken the guess, or lower time.step.")
    state = State(
        point, point.unknowns, point.J, space.extent(point.unknowns), [point.J], [search.propagations], 1, 0.0
    )
    if not space.size:
        state.status = "simulated"
    elif is_stationary(search, point):
        state.status, state.message = ("stationary", "the starting field has no gradient: give a non-zero guess")
    state.seconds = time.perf_counter() - started
    return state


def rebase(search: Search, state: State, pulse: Pulse) -> State:
    """The same optimisation going on from `pulse`, on the finer grid of `search`."""
    fresh = begin(search, pulse)
    return replace(
        fresh,
        history=[*state.history[:-1], fresh.point.J],
        history_propagations=[*state.history_propagations[:-1], state.history_propagations[-1] + search.propagations],
        evaluations=state.evaluations + fresh.evaluations,
        seconds=state.seconds + fresh.seconds,
    )


def _verdict_without_step(space: FieldSpace, point: Point, settings: Settings) -> tuple[str, str]:
    size = 1.0 if space.has_cost else abs(point.J) or 1.0
    wish = ascent(space, point, point.gradient, lambda rows: rows / size)[0]
    left = space.relative_change(point.unknowns + wish, point.unknowns)
    # Where J is sharply curved, its rounding hides the last of the gradient from a line search.
    if left <= settings.tolerance or wish @ wish <= (1e-8 * abs(point.J) if space.has_cost else 1e-3):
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
        small = space.relative_change(state.point.unknowns, step.point.unknowns) < settings.tolerance
        small |= not space.has_cost and 0.1 * settings.tolerance * abs(step.point.J) > step.point.J - state.point.J
        state.small_steps = state.small_steps + 1 if small else 0
        # In the memory order that a checkpoint restores, on which the rounding of products depends.
        state.memory = {name: np.asarray(kept, order="C") for name, kept in step.memory.items()}
        state.point = step.point
        state.history.append(step.point.J)
        state.history_propagations.append(search.propagations)
        state.since_best += 1
        if state.best_J < step.point.J:
            state.best, state.best_J, state.since_best = step.point.unknowns, step.point.J, 0
        state.status, state.message = _verdict(space, state, method.small_steps_needed, settings.tolerance)
    state.seconds += time.perf_counter() - started


def _verdict(space: FieldSpace, state: State, small_steps_needed: int, tolerance: float) -> tuple[str, str]:
    below_best = state.best_J - state.point.J > max(tolerance, 1e-9) * abs(state.best_J)
    if state.small_steps >= small_steps_needed or space.extent(state.point.unknowns) < 1e-8 * state.start_norm:
        if below_best:
            return "stalled", "the method settled below its best field, which is the one kept"
        if state.small_steps < small_steps_needed:
            return ("converged", "the field died away: its cost outweighs the target. Try a stronger start or filter")
        return "converged", ""
    if state.since_best >= MAX_IDLE_ITERATIONS:
        return (
            "stalled",
            f"the method does not converge: no better field in {MAX_IDLE_ITERATIONS} iterations; this is its best",
        )
    return "", ""


def is_running(state: State, settings: Settings) -> bool:
    return not state.status and state.iterations < settings.max_iterations
