"""The boundary term is -kappa/2 (d<O>/dt at T)^2. A slope at the final time would ring through the whole spectrum."""

import math
from dataclasses import dataclass

from hgdist.errors import InputError, expect_numbers
from hgdist.physics.operators import Operator
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.physics.systems.state_terms import Contribution, Outcome, Term
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """`Boundary` brings the argument `boundary` to `Penalties`."""

    boundary: float = 0.0

    def check(self, system: QuantumSystem) -> None:
        expect_numbers(boundary=self.boundary)
        if not 0 <= self.boundary < math.inf:
            raise InputError(f"penalties.boundary: is {self.boundary:g}. It must be zero or positive.")

    def term(self, system: QuantumSystem, grid: TimeGrid, observable: Operator) -> Term | None:
        def score(outcome: Outcome) -> Contribution:
            slope = system.rate_of_change(observable, outcome.final, outcome.end_field)
            assert slope.dJ_dfinal is not None and slope.dJ_dend_field is not None
            factor = -self.boundary * slope.value
            return Contribution(factor * slope.value / 2, None, factor * slope.dJ_dfinal, factor * slope.dJ_dend_field)

        return Term("boundary", score) if self.boundary else None
