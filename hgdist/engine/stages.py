"""A run goes through its stages in small moves, and can be saved between any two of them."""

import json
import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.campaign.build import Builder, accuracy_of, stored_pulse
from hgdist.campaign.identity import iteration_limit
from hgdist.campaign.schema import Stage
from hgdist.engine.idle_workers import IdleWorkerPool
from hgdist.monitor import activity, scope
from hgdist.optimize import loop
from hgdist.optimize.driver import Driver, Refinement
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.diagnostics import assessment
from hgdist.physics.accuracy.measures import measure, observe
from hgdist.physics.accuracy.refinement import within_model
from hgdist.physics.accuracy.robustness import fragility
from hgdist.physics.description.outline import Outline
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.fields.resampling import handed_on
from hgdist.physics.problem import Problem
from hgdist.physics.timegrid import TimeGrid
from hgdist.store.folder import field_rows
from hgdist.store.metrics import NUMBERS

HISTORIES = ("history", "history_propagations", "history_stage")
_COUNTS = ("iterations", "evaluations", "seconds")

_log = logging.getLogger(__name__)


def _parents_pulse(start: dict[str, Any], duration: float) -> Pulse:
    """Return the pulse of a run's parent, on the parent's own grid."""
    pulse = stored_pulse(start["field"], duration)
    grid = TimeGrid(duration, start["steps"])
    missing = grid.steps + 1 - len(pulse.frequencies)
    return Pulse(grid.frequencies, np.pad(pulse.amplitudes, ((0, 0), (0, missing))), pulse.controls)


def starting_pulse(problem: Problem, start: dict[str, Any]) -> Pulse:
    """Return the pulse that a run starts from. A random one depends on its seed and its index alone."""
    if not start:
        return problem.first_pulse
    starts = problem.space.starts
    parent = (
        starts.inherit(handed_on(_parents_pulse(start, problem.duration), problem.grid)) if "parent" in start else None
    )
    if parent and "polish" in start:
        return parent
    random = np.random.default_rng([start["seed"], start["index"]])
    if parent:
        return starts.perturbed(problem.system, random, parent)
    pulse = starts.random(problem.system, random, start.get("strength"))
    return pulse if "strength" in start else within_model(problem, pulse)


class StagedRun:
    """A `StagedRun` has one `Driver` for each stage in turn.

    `before_evaluation`, or the thread's monitor, may raise to interrupt a move. The run is then as it was before that
    move. `saved` is what `to_plain` gave, and `stage_ends` what the attribute of that name held at the time.

    Attributes:
        stage_ends: the saved run at the end of each earlier stage that reached its iteration limit, by the stage's
            index as text. A run with a higher limit for that stage goes on from there.
    """

    def __init__(
        self,
        run_input: dict[str, Any],
        builder: Builder,
        pool_for: Callable[[Stage, Problem], IdleWorkerPool],
        before_evaluation: Callable[[], None],
        saved: dict[str, Any] | None = None,
        stage_ends: dict[str, Any] | None = None,
    ) -> None:
        self._stages: list[Stage] = run_input["stages"]
        self._start = run_input["start"]
        self._builder = builder
        self._pool_for = pool_for
        self._before_evaluation = before_evaluation
        self._is_scout = "scout" in self._stages[0]["time"]
        self._index = 0
        self._driver: Driver | None = None
        self.stage_ends = dict(stage_ends or {})
        # These are the totals of the stages that have ended.
        self._past: dict[str, Any] = {name: np.zeros(0, int) for name in HISTORIES}
        self._past |= {"iterations": 0, "evaluations": 0, "seconds": 0.0}
        self._began = time.perf_counter()
        if saved:
            self._index = saved["stage"]
            stage = self._stages[self._index]
            with scope(self._index):
                search = self._search_for(stage, builder.problem(stage, saved))
            self._driver = self._driver_for(stage, search, loop.State.from_plain(saved["state"]))
            self._driver.checked = saved["checked"]
            self._past = saved["past"]
            self._began -= saved["seconds"]

    @property
    def state(self) -> loop.State | None:
        """The optimiser's state in the present stage, or None before the first has begun."""
        return self._driver.state if self._driver else None

    def to_plain(self) -> dict[str, Any]:
        """Return the run as a checkpoint stores it."""
        assert self._driver
        return {
            "stage": self._index,
            **self._driver.problem.numerics,
            "checked": self._driver.checked,
            "past": self._past,
            "seconds": time.perf_counter() - self._began,
            "state": self._driver.state.to_plain(),
        }

    def best_so_far(self) -> dict[str, Any]:
        """Return the present stage's best pulse as plain data, from which a summary of unfinished runs is made."""
        assert self._driver
        pulse = self._driver.best_pulse()
        return {"amplitudes": field_rows(pulse.amplitudes, self._stages[self._index]), "controls": pulse.controls}

    def iterations(self) -> tuple[int, int]:
        """Return the iterations made so far, and the most that there can be in the end."""
        assert self._driver
        ahead = sum(iteration_limit([stage]) for stage in self._stages[self._index :])
        return self._past["iterations"] + self._driver.state.iterations, self._past["iterations"] + ahead

    def _search_for(self, stage: Stage, problem: Problem) -> Search:
        settings = Settings(**stage["optimizer"])
        pool = self._pool_for(stage, problem)
        return Search(
            problem, settings.initial_step, settings.trials, pool.trials, self._before_evaluation, pool.batches
        )

    def _refinement(self, stage: Stage, problem: Problem) -> Refinement:
        return Refinement(accuracy_of(stage, problem.system), is_enabled=not self._is_scout)

    def _driver_for(self, stage: Stage, search: Search, state: loop.State) -> Driver:
        settings = Settings(**stage["optimizer"])
        return Driver(
            partial(self._search_for, stage), search, state, settings, self._refinement(stage, search.problem)
        )

    def _inherited(self, problem: Problem) -> Pulse | None:
        """Return the pulse that the next stage takes over from the stage before it or from a parent run, if any."""
        if self._driver:
            return self._driver.best_pulse()
        return _parents_pulse(self._start, problem.duration) if "parent" in self._start else None

    def _enter(self, index: int) -> None:
        """Begin a stage, from the run's start or from the best pulse of the stage before."""
        stage = self._stages[index]
        problem = self._builder.problem(stage)
        Settings(**stage["optimizer"]).check(problem)
        refinement = self._refinement(stage, problem)
        past = self._totals() if self._driver else self._past
        inherited = self._inherited(problem)
        if inherited:
            problem = refinement.holding(problem, inherited)

        def start_on(problem: Problem) -> Pulse:
            if self._driver and inherited:
                return problem.space.starts.inherit(handed_on(inherited, problem.grid))
            return starting_pulse(problem, self._start)

        problem, pulse = refinement.for_start(problem, start_on, is_optimised=self._driver is not None)
        search = self._search_for(stage, problem)
        with activity("evaluating the start"):
            state = loop.begin(search, pulse)
        _log.info("stage %d begins with J = %.7g, on %s", index, state.point.J, problem.numerics)
        # What the scout has learnt of J's curvature holds here too, if the unknowns are the same.
        memory = self._start.get("memory", {})
        if all(kept.shape[-1:] in ((), (problem.space.size,)) for kept in memory.values()):
            state.memory = dict(memory)
        if self._driver and self._driver.state.iterations >= iteration_limit([self._stages[self._index]]):
            self.stage_ends[str(self._index)] = self.to_plain()
        self._driver = self._driver_for(stage, search, state)
        self._index = index
        self._past = past

    def advance(self) -> bool:
        """Make one move, and return False once the run has ended."""
        if self._driver is None:
            index = len(self._stages) - 1 if "polish" in self._start else 0
        else:
            with scope(self._index):
                if self._driver.advance():
                    return True
            index = self._index + 1
        if index == len(self._stages):
            return False
        with scope(index):
            self._enter(index)
        return True

    def _totals(self) -> dict[str, Any]:
        """Return the histories and the counts of all the stages so far."""
        assert self._driver
        state = self._driver.state
        past = self._past
        present = {"history": state.history, "history_propagations": state.history_propagations}
        totals = histories(past, present, self._index)
        return totals | {name: past[name] + getattr(state, name) for name in _COUNTS}

    def _comparisons(self, problem: Problem, pulse: Pulse, is_optimised: bool) -> dict[str, Any]:
        """Return the metrics that compare the pulse with a drifting laser, and with the guess."""
        metrics = {"fragility": fragility(problem, pulse) if is_optimised and not problem.is_dead(pulse) else None}
        if self._start and "polish" not in self._start:
            return metrics
        with activity("comparing with the guess"):
            found = observe(problem, self._builder.guess_on(self._stages[0], problem))
        return metrics | {"guess_target": found.terms["target"], "guess_emission": found.metrics.get("emission")}

    def _outline(self, problem: Problem, pulse: Pulse, has_moved: bool) -> dict[str, Any]:
        """Return what stands in a record for a problem that only a user's function could make again."""
        if self._is_scout or "python" not in self._stages[0]:
            return {}
        parts = {"outline": Outline.of(problem, pulse).to_plain()}
        if has_moved:
            with activity("comparing with the guess"):
                guess = self._builder.guess_on(self._stages[0], problem)
                response = observe(problem, guess).response
            parts["guess"] = {"field": problem.grid.to_signal(guess.amplitudes), "response": response}
        return parts

    def outcome(self) -> dict[str, Any]:
        """Check and measure the best pulse, and return the parts of the record that the run has computed."""
        with scope(self._index):
            return self._outcome()

    def _outcome(self) -> dict[str, Any]:
        assert self._driver
        state = self._driver.state
        problem, pulse = self._driver.refinement.accurate(self._driver.problem, self._driver.best_pulse())
        grid = problem.grid
        totals = self._totals()
        if self._is_scout:
            found = observe(problem, pulse)
            metrics = {}
        else:
            may_iterate = problem.space.size > 0 and iteration_limit(self._stages) > 0
            found = measure(problem, pulse, is_optimised=may_iterate)
            is_optimised = totals["iterations"] > 0 or "polish" in self._start
            metrics = found.metrics | self._comparisons(problem, pulse, is_optimised)
        result = {
            **dict.fromkeys(NUMBERS),
            "status": state.status or "max_iterations",
            "message": state.message,
            "method": " > ".join(Settings(**stage["optimizer"]).method for stage in self._stages),
            "J": found.J,
            **found.terms,
            **{name: totals.pop(name) for name in _COUNTS},
            "seconds": time.perf_counter() - self._began,
            "propagations": int(totals["history_propagations"][-1]),
            **metrics,
            **({"controls": json.dumps(pulse.controls)} if pulse.controls else {}),
            "duration": grid.duration,
            "steps": grid.steps,
            "polarisations": len(found.stored_response),
            "history_length": len(totals["history"]),
        }
        return {
            "result": result | assessment(result),
            "numerics": problem.numerics,
            **({"memory": state.memory} if self._is_scout else {"unresolved": found.unresolved}),
            **self._outline(problem, pulse, has_moved=len(totals["history"]) > 1 or bool(self._start)),
            **totals,
            **stored_series(grid, pulse.amplitudes, found.stored_response),
            **found.of_gas,
            "continuation": None if state.status else self.to_plain(),
            "stage_ends": self.stage_ends,
        }


def histories(past: dict[str, Any], present: dict[str, Any], index: int) -> dict[str, Any]:
    """Return the histories of the stages that have ended, followed by those of the present one, which has `index`."""
    spent = past["history_propagations"][-1] if len(past["history"]) else 0
    added = (present["history"], spent + np.array(present["history_propagations"]), [index] * len(present["history"]))
    return {name: np.concatenate([past[name], values]) for name, values in zip(HISTORIES, added)}


def stored_series(grid: TimeGrid, amplitudes: Real, response: Real) -> dict[str, Real]:
    """Return the field, the response and their spectra under the names that a record has for them."""
    series = {
        "field": grid.to_signal(amplitudes),
        "field_spectrum": amplitudes,
        "response": response,
        "response_spectrum": grid.to_spectrum(response),
    }
    return {name + axis: row for name, rows in series.items() for axis, row in zip(("", "_y"), rows)}
