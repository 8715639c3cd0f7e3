"""The final target is the population of a state, or an expectation, at the final time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.physics import operators
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.quantum import LevelUse, QuantumSystem, require_quantum
from hgdist.physics.systems.state_terms import Contribution, Outcome, Term
from hgdist.physics.terms.interface import Target
from hgdist.physics.timegrid import TimeGrid

_KEY = 'target.kind = "final"'


@dataclass(frozen=True, kw_only=True)
class FinalTarget(Target):
    """A `FinalTarget` is a value at the final time. Give one of the two arguments.

    Args:
        state: whose population counts; written like the system's `initial`.
        observable: whose expectation counts, in atomic units; written like the system's dipole.
    """

    state: Any = None
    observable: Any = None

    def check(self, system: System, grid: TimeGrid) -> None:
        system = require_quantum(system, _KEY)
        self._exactly_one("final", "state", "observable")
        if self.state is not None:
            system.coefficients(self.state, "target.state")
        system.observable(self.observable, "target.observable")

    def level_uses(self, system: QuantumSystem) -> dict[str, LevelUse]:
        return system.state_use(self.state, "target.state")

    def terms(self, system: System, grid: TimeGrid) -> list[Term]:
        system = require_quantum(system, _KEY)
        if self.state is None:
            operator = system.observable(self.observable, "target.observable")
        else:
            operator = operators.within(system.state(self.state, "target.state")[None], np.eye(1))
        operator = system.lifted(operator)

        def score(outcome: Outcome) -> Contribution:
            image = operator(outcome.final)
            return Contribution(float(system.expectation(outcome.final, image)), dJ_dfinal=image)

        return [Term("target", score)]
