"""This module iterates any method. It keeps the counts, the history and the best field, and decides when to stop."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import SINGLE, Real
from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Point, Search, evaluate_point
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.problem import Problem

# A method that is not monotonic is given up after this many iterations without a new best field.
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


class _Verdict(NamedTuple):
    """A `_Verdict` says why an optimisation has ended. An empty status means that it goes on."""

    status: str = ""
    message: str = ""


@dataclass
class State:
    """A `State` holds all that an optimisation needs to continue, as arrays and numbers.

    Attributes:
        point: the latest iterate. `best` and `best_J` are the unknowns and the J of the best one so far.
        start_norm: the extent of the first unknowns.
        history: J of the start and after each iteration. `history_propagations` counts the sweeps up to each entry.
        evaluations: how many fields have been tried. `seconds` is the wall time spent.
        memory: what the method carries from one iteration to the next.
        small_steps: how many iterations in a row have made a change below the tolerance.
        since_best: how many iterations have passed since the best field was found.
        status: why the optimisation ended, which `message` may explain. It stays empty at the iteration limit.
    """

    point: Point
    best: Real
    best_J: float
    start_norm: float
    history: list[float]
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
    """Return whether the gradient is mere rounding error. At zero field, a weak field's gradient sets the scale."""
    problem = search.problem
    space = problem.space
    if not space.has_cost:
        return _norm(point.gradient) <= 1e-13 * abs(point.J)
    if extent := space.extent(point.unknowns):
        return _norm(point.gradient) <= 1e-13 * extent
    weak = space.unknowns(space.starts.default_guess(problem.system))
    return _norm(point.gradient) <= 1e-7 * _norm(evaluate_point(problem, weak).gradient)


def begin(search: Search, pulse: Pulse) -> State:
    """Evaluate the starting pulse, and return the state before the first iteration.

    That state has already ended if the field has no unknowns, or J has no gradient there.
    """
    started = time.perf_counter()
    space = search.problem.space
    search.evaluations = 0
    search.propagations = 0
    if space.size:
        (point,) = search.points([space.unknowns(pulse)])
    else:
        search.propagations = 1
        nothing = np.empty(0)
        point = Point(nothing, observe(search.problem, pulse).J, nothing, nothing)
    if not np.isfinite(point.J):
        raise FloatingPointError("J of the starting field is not finite. Weaken the guess, or lower time.step.")
    state = State(
        point=point,
        best=point.unknowns,
        best_J=point.J,
        start_norm=space.extent(point.unknowns),
        history=[point.J],
        history_propagations=[search.propagations],
        evaluations=1,
        seconds=0.0,
    )
    if not space.size:
        state.status = "simulated"
    elif is_stationary(search, point):
        state.status = "stationary"
        state.message = "the starting field has no gradient: give a non-zero guess"
    state.seconds = time.perf_counter() - started
    return state


def rebase(search: Search, state: State, pulse: Pulse) -> State:
    """Return the state that continues an optimisation from `pulse`, on the refined problem of `search`.

    The history and the counts carry over. The method's memory does not.
    """
    fresh = begin(search, pulse)
    return replace(
        fresh,
        history=[*state.history[:-1], fresh.point.J],
        history_propagations=[*state.history_propagations[:-1], state.history_propagations[-1] + search.propagations],
        evaluations=state.evaluations + fresh.evaluations,
        seconds=state.seconds + fresh.seconds,
    )


def _verdict_without_step(space: FieldSpace, point: Point, settings: Settings) -> _Verdict:
    """Decide whether a method that has found no step has converged or stalled, by the size of a gradient step."""
    scale = 1.0 if space.has_cost else (abs(point.J) or 1.0)
    step = ascent(space, point, point.gradient, lambda rows: rows / scale).direction
    change = space.relative_change(point.unknowns + step, point.unknowns)
    # Where J is sharply curved, its rounding hides the last of the gradient from a line search.
    negligible = 1e-8 * abs(point.J) if space.has_cost else 1e-3
    if change <= settings.tolerance or step @ step <= negligible:
        return _Verdict("converged")
    return _Verdict("stalled", f"no step raises J, though the gradient asks for a relative change of {change:.1g}")


def _negligible_gain(problem: Problem, tolerance: float) -> float:
    """Return the fraction of J that is not worth another iteration. A tighter tolerance than the default is obeyed."""
    if tolerance < Settings.tolerance:
        return 0.1 * tolerance
    # What ends in single precision goes on in double, so it need not go as far.
    return max(0.1 * tolerance, problem.system.resolution.negligible_gain * (5 if problem.precision == SINGLE else 1))


def _is_small_step(problem: Problem, old: Point, new: Point, tolerance: float) -> bool:
    """Return whether the field has hardly changed or, for a field without a cost, whether J has hardly risen."""
    space = problem.space
    if space.relative_change(old.unknowns, new.unknowns) < tolerance:
        return True
    return not space.has_cost and _negligible_gain(problem, tolerance) * abs(new.J) > new.J - old.J


def iterate(search: Search, settings: Settings, state: State) -> None:
    """Make one iteration, and update `state` in place. If an evaluation is interrupted, `state` is unchanged."""
    started = time.perf_counter()
    space = search.problem.space
    method = METHODS[settings.method]
    search.evaluations = state.evaluations
    search.propagations = state.history_propagations[-1]
    with np.errstate(all="ignore"):
        step = method.step(search, state.point, state.memory)
    state.evaluations = search.evaluations
    if step is None:
        verdict = _verdict_without_step(space, state.point, settings)
    elif not np.isfinite(step.point.J):
        verdict = _Verdict("stalled", "the method diverged; this is its best field")
    else:
        if _is_small_step(search.problem, state.point, step.point, settings.tolerance):
            state.small_steps += 1
        else:
            state.small_steps = 0
        # The arrays take the C order that a checkpoint restores, since the rounding of products depends on it.
        state.memory = {name: np.asarray(kept, order="C") for name, kept in step.memory.items()}
        state.point = step.point
        state.history.append(step.point.J)
        state.history_propagations.append(search.propagations)
        state.since_best += 1
        if state.best_J < step.point.J:
            state.best = step.point.unknowns
            state.best_J = step.point.J
            state.since_best = 0
        verdict = _verdict_after_step(space, state, method.small_steps_needed, settings.tolerance)
    state.status, state.message = verdict
    state.seconds += time.perf_counter() - started


def _verdict_after_step(space: FieldSpace, state: State, small_steps_needed: int, tolerance: float) -> _Verdict:
    """Apply the stopping rules to the state after a step."""
    is_below_best = state.best_J - state.point.J > max(tolerance, 1e-9) * abs(state.best_J)
    has_settled = state.small_steps >= small_steps_needed
    if has_settled or space.extent(state.point.unknowns) < 1e-8 * state.start_norm:
        if is_below_best:
            return _Verdict("stalled", "the method settled below its best field, which is the one kept")
        if not has_settled:
            return _Verdict(
                "converged", "the field died away: its cost outweighs the target. Try a stronger start or filter"
            )
        return _Verdict("converged")
    if state.since_best >= MAX_IDLE_ITERATIONS:
        return _Verdict(
            "stalled",
            f"the method does not converge: no better field in {MAX_IDLE_ITERATIONS} iterations; this is its best",
        )
    return _Verdict()


def is_running(state: State, settings: Settings) -> bool:
    """Return whether the optimisation has neither ended nor reached its iteration limit."""
    return not state.status and state.iterations < settings.max_iterations
