"""The driver optimises one problem, and refines its time step and resolution whenever the best field needs that.

`maximize` and every stage of a campaign's run use it.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from hgdist.arrays import DOUBLE
from hgdist.monitor import activity
from hgdist.optimize import loop
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings
from hgdist.physics.accuracy.comparisons import is_sized_simulation
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.accuracy.refinement import (
    accurate_problem,
    accurate_start,
    calibrated_problem,
    check_finite,
    fitted_if_possible,
    fitted_problem,
    holding,
    within_ionisation_limit,
)
from hgdist.physics.accuracy.robustness import quickest
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem

# A running optimisation is checked every `CHECK_EVERY` iterations, and may then have `CHECK_SLACK` times the error.
CHECK_EVERY = 50
CHECK_SLACK = 30.0

_log = logging.getLogger(__name__)


class Refinement(NamedTuple):
    """A `Refinement` says which checks an optimisation gets.

    Attributes:
        accuracy: the relative error that the time step may cause. None keeps the step.
        is_enabled: whether anything is refined. It is false for a scout, whose model is coarse on purpose.
        checks_midway: whether a running optimisation is checked. If not, its resolution is only fitted to the field,
            which takes no sweep.
    """

    accuracy: float | None = None
    is_enabled: bool = True
    checks_midway: bool = True

    def accurate(self, problem: Problem, pulse: Pulse, slack: float = 1.0) -> tuple[Problem, Pulse]:
        """Return the problem that is accurate for an optimised pulse, and the pulse on its grid.

        Without `slack` this is the final check, and the problem is then in double precision.
        """
        if not self.is_enabled:
            return problem, pulse
        if slack == 1:
            problem = problem.in_precision(DOUBLE)
        with activity("checking the step and the model"):
            return accurate_problem(problem, pulse, self.accuracy, slack, is_start=False)

    def holding(self, problem: Problem, pulse: Pulse) -> Problem:
        """Return the problem on a grid that holds a pulse from elsewhere, if the step is hgdist's to choose."""
        return holding(problem, pulse) if self.is_enabled and self.accuracy is not None else problem

    def for_start(
        self, problem: Problem, start_on: Callable[[Problem], Pulse], *, is_optimised: bool = False
    ) -> tuple[Problem, Pulse]:
        """Return the problem on which an optimisation should begin, and the pulse that `start_on` makes for it.

        `is_optimised` says that the pulse is the result of an earlier stage.
        """
        if not self.is_enabled:
            return problem, start_on(problem)
        if not problem.space.size:
            pulse = start_on(problem)
            problem = fitted_problem(problem, pulse).in_precision(DOUBLE)
            with activity("simulating"):
                if is_sized_simulation(problem, pulse):
                    problem.summary_of(pulse)  # The result is going to come from a larger model.
                else:
                    observe(problem, pulse)  # A simulation's one sweep then serves the check of the step too.
        elif problem.system.resolution.follows_field and not is_optimised:
            pulse = start_on(problem)
            check_finite(pulse)
            problem = fitted_problem(problem, pulse)  # A start may emit mere noise, which is no test of a model.
            return quickest(problem, pulse) if problem.system.starts_in_single_precision else problem, pulse
        with activity("choosing the step"):
            return accurate_start(problem, start_on, self.accuracy)


class Driver:
    """A `Driver` advances an optimisation in small moves. If a move is interrupted, the driver is as it was before.

    Attributes:
        state: the optimiser's state.
        checked: the iteration at which the step and the resolution were last checked.
    """

    def __init__(
        self,
        search_for: Callable[[Problem], Search],
        search: Search,
        state: loop.State,
        settings: Settings,
        refinement: Refinement,
    ) -> None:
        """Continue from `state`. `search` serves the present problem, and `search_for` makes one for a refined one."""
        self._search_for = search_for
        self._search = search
        self._settings = settings
        self.refinement = refinement
        self.state = state
        self.checked = state.iterations

    @property
    def problem(self) -> Problem:
        """This is the problem at its present step and resolution."""
        return self._search.problem

    def best_pulse(self) -> Pulse:
        """Return the pulse with the highest J so far."""
        return self.problem.space.pulse(self.state.best)

    def _adopt(self, problem: Problem, pulse: Pulse) -> bool:
        """Go on from `pulse` on `problem`, and return whether that differs from the present one."""
        is_new = problem is not self.problem
        if is_new:
            search = self._search_for(problem)
            self.state = loop.rebase(search, self.state, pulse)
            self._search = search
        self.checked = self.state.iterations
        return is_new

    def refine(self, slack: float = 1.0) -> bool:
        """Check the best field, and return whether it needed a finer step or a larger resolution."""
        return self._adopt(*self.refinement.accurate(self.problem, self.best_pulse(), slack))

    def _refine_midway(self) -> bool:
        """Refine the problem if a check is due or the field has outgrown it, and return whether it has changed."""
        fitted = self.problem
        if self.refinement.is_enabled:
            fitted = fitted_if_possible(self.problem, self.best_pulse())
        is_outgrown = fitted is not self.problem
        if self.refinement.checks_midway:
            is_due = self.state.iterations >= self.checked + CHECK_EVERY
            return (is_due or is_outgrown) and self.refine(CHECK_SLACK)
        return is_outgrown and self._adopt(fitted, self.best_pulse())

    def _fit_to_escape(self) -> bool:
        """Fit the resolution to the field of an escape, which is not the best, and return whether it has changed."""
        unknowns = self.state.point.unknowns
        if not self.refinement.is_enabled:
            return False
        if (fitted := fitted_if_possible(self.problem, self.problem.space.pulse(unknowns))) is self.problem:
            return False
        search = self._search_for(fitted)
        self.state = replace(self.state, point=search.points([unknowns])[0], memory={})
        self._search = search
        return True

    def _go_on(self, problem: Problem, pulse: Pulse) -> bool:
        """Continue what has ended on a slightly changed problem, and return whether that is a new one."""
        memory = self.state.memory
        is_new = self._adopt(problem, pulse)
        self.state.memory = memory  # The unknowns are the same, and so is J's curvature.
        return is_new

    def _reopen(self) -> bool:
        """Check an optimisation that has ended, and return whether that has changed it. Cheap checks come first."""
        ended, self.state = self.state, loop.with_escape(self._search, self.state)
        if self.state is not ended:
            return True
        if not self.refinement.is_enabled:
            return False
        pulse = self.best_pulse()
        if (wider := self.problem.widened_for(pulse)) is not self.problem:
            return self._adopt(wider, wider.space.refine(pulse))
        if self.problem.space.size and (calibrated := calibrated_problem(self.problem, pulse)) is not self.problem:
            return self._go_on(calibrated, within_ionisation_limit(calibrated, pulse))
        if self.problem.precision != DOUBLE:
            return self._go_on(self.problem.in_precision(DOUBLE), pulse)
        return self.refine()

    def advance(self) -> bool:
        """Make one iteration or one refinement, and return False once there is none left to make.

        An optimisation that ends at its iteration limit is not checked here, so that a higher limit can continue it.
        """
        if not loop.is_running(self.state, self._settings):
            return bool(self.state.status) and self._reopen()
        if not (self._fit_to_escape() if self.state.escaping else self._refine_midway()):
            loop.iterate(self._search, self._settings, self.state)
            _log.debug("iteration %d has J = %.10g", self.state.iterations, self.state.point.J)
        return True
