"""The penalty on ionisation is a function of the final population that is not bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect_numbers
from hgdist.physics import checks, operators
from hgdist.physics.differences import value_and_slope
from hgdist.physics.operators import Operator
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.physics.systems.state_terms import Contribution, Outcome, Term
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class Ionisation:
    """`Ionisation` brings the arguments `ionisation` and `threshold` to `Penalties`."""

    ionisation: Callable[[Real], Any] | None = None
    threshold: float = 0.0

    def check(self, system: QuantumSystem) -> None:
        expect_numbers(threshold=self.threshold)
        if self.ionisation is None:
            if self.threshold:
                raise InputError(
                    "penalties.threshold: has no effect without penalties.ionisation. Add that, or remove it."
                )
            return
        checks.sample(self.ionisation, "penalties.ionisation", p=np.linspace(0.01, 0.99, 99))
        if not (lowest := system.eigenstates(1).energies[0]) < self.threshold < math.inf:
            raise InputError(
                f"penalties.threshold: is {self.threshold:g}, and the lowest level is at {lowest:.6g}, so nothing is "
                "bound. Give the energy at which the electron is free."
            )

    def bound(self, system: QuantumSystem) -> Operator:
        """Return the projector on the eigenstates below the threshold."""
        count = min(8, system.levels)
        while (found := system.eigenstates(count)).energies[-1] < self.threshold and count < system.size:
            if count == system.levels:
                raise InputError(
                    f"penalties.threshold: more than {count} levels lie below it, which is the limit. Lower it."
                )
            count = min(2 * count, system.levels)
        vectors = found.vectors[found.energies < self.threshold]
        return operators.within(vectors, np.eye(len(vectors)))

    def term(self, system: QuantumSystem, grid: TimeGrid, observable: Operator) -> Term | None:
        if (function := self.ionisation) is None:
            return None
        bound = system.lifted(self.bound(system))

        def score(outcome: Outcome) -> Contribution:
            image = bound(outcome.final)
            free = float(np.clip(1 - system.expectation(outcome.final, image), 0, 1))
            value, slope = value_and_slope(function, free, 1e-4 * max(free, 1e-6) if free < 0.5 else -5e-5)
            return Contribution(value, dJ_dfinal=-slope * image, metrics={"ionisation": free})

        return Term("survival", score)
