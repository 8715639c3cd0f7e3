"""The penalty on what the absorber has taken, as a function of the final squared norm."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.physics import checks
from hgdist.physics.operators import Operator
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.interface import Contribution, Outcome, Term
from hgdist.physics.timegrid import TimeGrid


def value_and_slope(function: Callable[[Real], Any], at: float, nudge: float) -> tuple[float, float]:
    """By a one-sided difference of fourth order, since a formula of a population may end at 0 or 1."""
    values = np.real(function(at + nudge * np.arange(5))) + np.zeros(5)
    return float(values[0]), float(np.array([-25, 48, -36, 16, -3]) @ values) / (12 * nudge)


@dataclass(frozen=True, kw_only=True)
class Survival:
    survival: Callable[[Real], Any] | None = None

    def check(self, system: System) -> None:
        if self.survival is not None:
            checks.sample(self.survival, "penalties.survival", s=np.linspace(0.01, 1, 100))

    def term(self, system: System, grid: TimeGrid, observable: Operator) -> Term | None:
        if (function := self.survival) is None:
            return None

        whole = system.lifted(lambda states: states)

        def score(outcome: Outcome) -> Contribution:
            norm = float(system.expectation(outcome.final, image := whole(outcome.final)))
            value, slope = value_and_slope(function, min(norm, 1.0), -2e-5 * max(norm, 1e-300))
            return Contribution(value, dJ_dfinal=slope * image)

        return Term("survival", score)
