"""This module iterates any method. It keeps the counts, the history and the best field, and decides when to stop."""

import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import SINGLE, Real
from hgdist.optimize import escape
from hgdist.optimize.bound import ascent
from hgdist.optimize.interface import Memory, Point, Search, Step
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.problem import Problem

# A method that is not monotonic is given up after this many iterations without a new best field.
MAX_IDLE_ITERATIONS = 50

# No field at all is stood for by one with this fraction of the default guess's cost, so that its shape stays defined.
FAINT_COST = 1e-16
# A field with this fraction of the default guess's cost is very weak.
VERY_WEAK = 0.01
NO_PULSE_PAYS = "no pulse was found that pays for its cost"


class _Verdict(NamedTuple):
    """A `_Verdict` says why an optimisation has ended. An empty status means that it goes on."""

    status: str = ""
    message: str = ""


@dataclass
class State:
    """A `State` holds all that an optimisation needs to continue, as arrays and numbers.

    Attributes:
        point: the latest iterate. `best` and `best_J` are the unknowns and the J of the best one so far.
        start: the first unknowns.
        history: J of the start and after each iteration. `history_propagations` counts the sweeps up to each entry.
        evaluations: how many fields have been tried. `seconds` is the wall time spent.
        memory: what the method carries from one iteration to the next.
        small_steps: how many iterations in a row have made a change below the tolerance.
        since_best: how many iterations have passed since the best field was found.
        escaping: the progress of an escape from zero field, while there is one. `rungs` counts those that were begun.
        status: why the optimisation ended, which `message` may explain. It stays empty at the iteration limit.
    """

    point: Point
    best: Real
    best_J: float
    start: Real
    history: list[float]
    history_propagations: list[int]
    evaluations: int
    seconds: float
    memory: Memory = field(default_factory=dict)
    small_steps: int = 0
    since_best: int = 0
    escaping: escape.Escape | None = None
    rungs: int = 0
    status: str = ""
    message: str = ""

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def to_plain(self) -> dict[str, Any]:
        """Return the state as a checkpoint stores it."""
        lists = {name: np.array(getattr(self, name)) for name in ("history", "history_propagations")}
        return (
            vars(self) | lists | {"point": self.point._asdict(), "escaping": self.escaping and self.escaping._asdict()}
        )

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "State":
        """Rebuild the state from a checkpoint."""
        made = {name: plain[name].tolist() for name in ("history", "history_propagations")}
        made |= {"point": Point(**plain["point"]), "escaping": plain["escaping"] and escape.Escape(**plain["escaping"])}
        return cls(**plain | made)


def begin(search: Search, pulse: Pulse) -> State:
    """Evaluate the starting pulse, and return the state before the first iteration.

    That state has already ended if the field has no unknowns, or J has no gradient by its controls.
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
        start=point.unknowns,
        history=[point.J],
        history_propagations=[search.propagations],
        evaluations=1,
        seconds=0.0,
    )
    if not space.size:
        state.status = "simulated"
    elif not space.has_cost and np.linalg.norm(point.gradient) <= 1e-13 * abs(point.J):
        state.status = "stationary"
        state.message = "the starting pulse has no gradient: start its controls elsewhere"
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
        rungs=state.rungs,
    )


def _owes_its_gain_to_penalties(search: Search, unknowns: Real, no_field: Evaluation) -> bool:
    """Return whether a very weak field does nothing for the target. A penalty's slope at zero field can hold it up."""
    cost = escape.cost_of(search.problem.space, unknowns)
    if cost > VERY_WEAK * search.problem.weak_cost:
        return False
    return search.forward(unknowns)[1].terms["target"] - no_field.terms["target"] < 0.1 * cost


def with_escape(search: Search, state: State) -> State:
    """Return the state that goes on from an optimisation that has ended, if its free field is no better than none.

    That state is on the next rung of the escape, or for a dead start at the default guess. After the last rung it has
    ended, with a faint field as its best. The result is `state` itself if there is nothing to change.
    """
    problem = search.problem
    space = problem.space
    if not space.has_cost or state.message == NO_PULSE_PAYS:
        return state
    started = time.perf_counter()
    search.evaluations = state.evaluations
    search.propagations = state.history_propagations[-1]
    has_dead_start = problem.is_dead(space.pulse(state.start))
    shape = space.unknowns(problem.weak_pulse) if has_dead_start else state.start
    if was_escaping := state.escaping:
        J0 = was_escaping.J0
        shape = shape if problem.is_dead(space.pulse(state.point.unknowns)) else state.point.unknowns
    else:
        faint, evaluation = search.forward(escape.with_cost(space, shape, FAINT_COST * problem.weak_cost))
        J0 = evaluation.J
        if state.best_J <= J0 or _owes_its_gain_to_penalties(search, state.best, evaluation):
            state = replace(state, best=faint, best_J=J0)
    pays = state.best_J > J0 and not problem.is_dead(space.pulse(state.best))
    if pays and not was_escaping:
        return state
    state = replace(state, memory={}, small_steps=0, since_best=0, escaping=None, status="", message="")
    if pays:  # The escape has passed a pulse that pays, and gone beyond it.
        (state.point,) = search.points([state.best])
    elif has_dead_start:
        state.start = shape
        (state.point,) = search.points([shape])
    elif rung := escape.next_rung(problem, state.rungs, shape):
        state.point, state.escaping = escape.begin_rung(search, *rung, J0)
        state.rungs += 1
    else:
        state.status, state.message = "converged", NO_PULSE_PAYS
    state.evaluations = search.evaluations
    state.history_propagations = [*state.history_propagations[:-1], search.propagations]
    state.seconds += time.perf_counter() - started
    return state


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


def _take(state: State, step: Step, propagations: int) -> None:
    """Move the state to a step's point."""
    # The arrays take the C order that a checkpoint restores, since the rounding of products depends on it.
    state.memory = {name: np.asarray(kept, order="C") for name, kept in step.memory.items()}
    state.point = step.point
    state.history.append(step.point.J)
    state.history_propagations.append(propagations)
    state.since_best += 1
    if state.best_J < step.point.J:
        state.best = step.point.unknowns
        state.best_J = step.point.J
        state.since_best = 0


def _escape_iteration(search: Search, state: State, escaping: escape.Escape) -> _Verdict:
    """Make an iteration of the escape. A spent rung ends the optimisation, until `with_escape` begins the next."""
    step, state.escaping = escape.climb(search, escaping, state.point, state.memory)
    if step:
        _take(state, step, search.propagations)
    if state.escaping.has_succeeded(search.problem.space, state.point):
        state.escaping = None
        state.memory = {}
        state.since_best = 0
    return _Verdict("converged") if state.escaping and not state.escaping.iterations_left else _Verdict()


def _method_iteration(search: Search, state: State, settings: Settings) -> _Verdict:
    """Make an iteration of the user's method."""
    method = METHODS[settings.method]
    step = method.step(search, state.point, state.memory)
    if step is None:
        return _verdict_without_step(search.problem.space, state.point, settings)
    if not np.isfinite(step.point.J):
        return _Verdict("stalled", "the method diverged; this is its best field")
    is_small = _is_small_step(search.problem, state.point, step.point, settings.tolerance)
    state.small_steps = state.small_steps + 1 if is_small else 0
    _take(state, step, search.propagations)
    return _verdict_after_step(search.problem, state, method.small_steps_needed, settings.tolerance)


def iterate(search: Search, settings: Settings, state: State) -> None:
    """Make one iteration, and update `state` in place. If an evaluation is interrupted, `state` is unchanged."""
    started = time.perf_counter()
    search.evaluations = state.evaluations
    search.propagations = state.history_propagations[-1]
    with np.errstate(all="ignore"):
        if state.escaping:
            state.status, state.message = _escape_iteration(search, state, state.escaping)
        else:
            state.status, state.message = _method_iteration(search, state, settings)
    state.evaluations = search.evaluations
    state.seconds += time.perf_counter() - started


def _is_dying(problem: Problem, state: State) -> bool:
    """Return whether a free field is dead, or has lost most of its strength and feels little but its own cost."""
    space, unknowns = problem.space, state.point.unknowns
    if not space.has_cost:
        return False
    if escape.cost_of(space, unknowns) > VERY_WEAK * max(escape.cost_of(space, state.start), problem.weak_cost):
        return False
    dC = escape.cost_gradient(space, unknowns)
    is_pulled_down = np.linalg.norm(state.point.gradient + dC) < 0.01 * np.linalg.norm(dC)
    return bool(is_pulled_down) or problem.is_dead(space.pulse(unknowns))


def _verdict_after_step(problem: Problem, state: State, small_steps_needed: int, tolerance: float) -> _Verdict:
    """Apply the stopping rules to the state after a step."""
    if state.small_steps >= small_steps_needed or _is_dying(problem, state):
        if state.best_J - state.point.J > max(tolerance, 1e-9) * abs(state.best_J):
            return _Verdict("stalled", "the method settled below its best field, which is the one kept")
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
