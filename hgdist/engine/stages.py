"""One run through its stages, as a series of small moves between states that can be saved."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from hgdist.campaign.build import Builder, accuracy_of, stored_pulse
from hgdist.campaign.identity import iteration_limit
from hgdist.campaign.schema import Stage
from hgdist.engine.idle_workers import IdleWorkerPool
from hgdist.optimize import loop
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.measures import measure, observe
from hgdist.physics.problem import Problem
from hgdist.physics.robustness import fragility
from hgdist.physics.stepsize import accurate_problem, fitted_problem
from hgdist.store.metrics import NUMBERS

# Where hgdist chooses the step, it checks it this often, and meanwhile allows this many times the error.
CHECK_EVERY = 50
CHECK_SLACK = 30.0

_HISTORIES = ("history", "history_propagations", "history_stage")


def starting_pulse(problem: Problem, start: dict[str, Any]) -> Pulse:
    """A random start depends on its seed and its index alone."""
    if not start:
        return problem.first_pulse
    if "polish" in start:
        return problem.space.inherit(stored_pulse(start["field"], problem.duration))
    space, random = problem.space, np.random.default_rng([start["seed"], start["index"]])
    if "parent" in start:
        return space.perturbed(problem.system, random, space.inherit(stored_pulse(start["field"], problem.duration)))
    return space.random(problem.system, random, start.get("strength"))


class StagedRun:
    """`before_evaluation` may raise to interrupt a move. The run is then as it was before that move."""

    def __init__(
        self,
        run_input: dict[str, Any],
        builder: Builder,
        pool_for: Callable[[Stage, Problem], IdleWorkerPool],
        before_evaluation: Callable[[], None],
        saved: dict[str, Any] | None = None,
    ) -> None:
        self._stages: list[Stage] = run_input["stages"]
        self._start, self._builder = run_input["start"], builder
        self._pool_for, self._before_evaluation = pool_for, before_evaluation
        self._is_scout = "scout" in self._stages[0]["time"]
        self.state: loop.State | None = None
        self._index, self._checked = 0, 0
        # The totals of the stages that have ended.
        self._past: dict[str, Any] = {name: np.zeros(0, int) for name in _HISTORIES}
        self._past |= {"iterations": 0, "evaluations": 0, "seconds": 0.0}
        if saved:
            problem = builder.problem(self._stages[saved["stage"]], saved)
            self._adopt(
                saved["stage"], self._search_for(saved["stage"], problem), loop.State.from_plain(saved["state"])
            )
            self._past, self._checked = saved["past"], saved["checked"]

    def to_plain(self) -> dict[str, Any]:
        assert self.state is not None
        return {
            "stage": self._index,
            **self._search.problem.numerics,
            "checked": self._checked,
            "past": self._past,
            "state": self.state.to_plain(),
        }

    def iterations(self) -> tuple[int, int]:
        """Those made so far, and the most that there can be in the end."""
        assert self.state is not None
        ahead = sum(iteration_limit([stage]) for stage in self._stages[self._index :])
        return self._past["iterations"] + self.state.iterations, self._past["iterations"] + ahead

    def _search_for(self, index: int, problem: Problem) -> Search:
        stage = self._stages[index]
        settings = Settings(**stage["optimizer"])
        helpers = self._pool_for(stage, problem)
        return Search(
            problem, settings.initial_step, settings.trials, helpers.trials, self._before_evaluation, helpers.members
        )

    def _adopt(self, index: int, search: Search, state: loop.State) -> None:
        self._search = search
        self._settings = Settings(**self._stages[index]["optimizer"])
        self._index, self.state, self._checked = index, state, state.iterations

    def _accurate(self, index: int, problem: Problem, pulse: Pulse, slack: float = 1.0) -> tuple[Problem, Pulse]:
        if self._is_scout:
            return problem, pulse
        return accurate_problem(problem, pulse, accuracy_of(self._stages[index], problem.system), slack)

    def _best(self) -> tuple[Problem, Pulse]:
        assert self.state is not None
        return self._search.problem, self._search.problem.space.pulse(self.state.best)

    def _enter(self, index: int) -> None:
        problem = self._builder.problem(self._stages[index])
        Settings(**self._stages[index]["optimizer"]).check(problem)
        if self.state is None:
            past, pulse = self._past, starting_pulse(problem, self._start)
        else:
            past, pulse = self._totals(), problem.space.inherit(self._best()[1])
        if not problem.space.size:
            observe(problem, pulse)  # Its one sweep then serves the check of the step too.
        if problem.system.model and problem.space.size and not self._is_scout:
            problem = fitted_problem(problem, pulse)  # A start may emit mere noise, which is no test of a model.
        else:
            problem, pulse = self._accurate(index, problem, pulse)
        search = self._search_for(index, problem)
        self._adopt(index, search, loop.begin(search, pulse))
        self._past, memory = past, self._start.get("memory", {})
        # What the scout has learnt of J's curvature holds here too, if the unknowns are the same.
        if self.state and all(kept.shape[-1:] in ((), (problem.space.size,)) for kept in memory.values()):
            self.state.memory = dict(memory)

    def _refined(self, slack: float) -> bool:
        """Go on with a finer step or a larger model, if the best field needs one."""
        assert self.state is not None
        problem, pulse = self._best()
        finer, pulse = self._accurate(self._index, problem, pulse, slack)
        if finer is not problem:
            search = self._search_for(self._index, finer)
            self._adopt(self._index, search, loop.rebase(search, self.state, pulse))
        self._checked = self.state.iterations
        return finer is not problem

    def _is_outgrown(self) -> bool:
        system = self._search.problem.system
        return (
            system.model is not None
            and not self._is_scout
            and self._search.problem.fitted_system(self._best()[1]) is not system
        )

    def advance(self) -> bool:
        """Make one move; False when the run has ended."""
        if self.state is None:
            self._enter(len(self._stages) - 1 if "polish" in self._start else 0)
        elif loop.is_running(self.state, self._settings):
            is_due = self.state.iterations >= self._checked + CHECK_EVERY or self._is_outgrown()
            if not (is_due and self._refined(CHECK_SLACK)):
                loop.iterate(self._search, self._settings, self.state)
        elif not (self.state.status and self._refined(1.0)):
            if self._index + 1 == len(self._stages):
                return False
            self._enter(self._index + 1)
        return True

    def _totals(self) -> dict[str, Any]:
        assert self.state is not None
        state, past = self.state, self._past
        spent = past["history_propagations"][-1] if len(past["history"]) else 0
        now = (state.history, spent + np.array(state.history_propagations), [self._index] * len(state.history))
        totals = {name: np.concatenate([past[name], values]) for name, values in zip(_HISTORIES, now)}
        return totals | {name: past[name] + getattr(state, name) for name in ("iterations", "evaluations", "seconds")}

    def _comparisons(self, problem: Problem, pulse: Pulse, is_optimised: bool) -> dict[str, Any]:
        metrics = {"fragility": fragility(problem, pulse) if is_optimised else None}
        if self._start and "polish" not in self._start:
            return metrics
        found = observe(problem, problem.space.inherit(self._builder.problem(self._stages[0]).first_pulse))
        return metrics | {"guess_target": found.terms["target"], "guess_emission": found.metrics.get("emission")}

    def outcome(self) -> dict[str, Any]:
        """The parts of the record that the run has computed."""
        assert self.state is not None
        problem, pulse = self._accurate(self._index, *self._best())
        amplitudes, grid, totals = pulse.amplitudes, problem.grid, self._totals()
        found = (observe if self._is_scout else measure)(problem, pulse)
        is_optimised = totals["iterations"] > 0 or "polish" in self._start
        result = {
            **dict.fromkeys(NUMBERS),
            "status": self.state.status or "max_iterations",
            "message": self.state.message,
            "method": " > ".join(Settings(**stage["optimizer"]).method for stage in self._stages),
            "J": found.J,
            **found.terms,
            **{name: totals.pop(name) for name in ("iterations", "evaluations", "seconds")},
            "propagations": int(totals["history_propagations"][-1]),
            **({} if self._is_scout else found.metrics | self._comparisons(problem, pulse, is_optimised)),
            **({"controls": json.dumps(pulse.controls)} if pulse.controls else {}),
            "duration": grid.duration,
            "steps": grid.steps,
            "polarisations": len(np.atleast_2d(found.response)),
            "history_length": len(totals["history"]),
        }
        series = {"field": grid.to_signal(amplitudes), "field_spectrum": amplitudes}
        series |= {"response": found.response, "response_spectrum": grid.to_spectrum(found.response)}
        return {
            "result": result,
            "numerics": problem.numerics,
            **({"memory": self.state.memory} if self._is_scout else {}),
            **totals,
            **{name + axis: row for name, rows in series.items() for axis, row in zip(("", "_y"), np.atleast_2d(rows))},
            "continuation": None if self.state.status else self.to_plain(),
        }
