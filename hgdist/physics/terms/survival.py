"""The survival term penalises what the absorber has taken. It is a function of the final squared norm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.physics import checks
from hgdist.physics.differences import value_and_slope
from hgdist.physics.operators import Operator
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.physics.systems.state_terms import Contribution, Outcome, Term
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class Survival:
    """`Survival` brings the argument `survival` to `Penalties`."""

    survival: Callable[[Real], Any] | None = None

    def check(self, system: QuantumSystem) -> None:
        if self.survival is not None:
            checks.sample(self.survival, "penalties.survival", s=np.linspace(0.01, 1, 100))

    def term(self, system: QuantumSystem, grid: TimeGrid, observable: Operator) -> Term | None:
        if (function := self.survival) is None:
            return None

        whole = system.lifted(lambda states: states)

        def score(outcome: Outcome) -> Contribution:
            image = whole(outcome.final)
            norm = float(system.expectation(outcome.final, image))
            value, slope = value_and_slope(function, min(norm, 1.0), -2e-5 * max(norm, 1e-300))
            return Contribution(value, dJ_dfinal=slope * image)

        return Term("survival", score)
