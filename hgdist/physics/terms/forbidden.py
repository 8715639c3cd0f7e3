"""The forbidden term is minus the integral over time of the cost of the population above `max_level`."""

from dataclasses import dataclass

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.physics import checks, operators
from hgdist.physics.checks import OwnsArguments, Profile
from hgdist.physics.operators import Operator
from hgdist.physics.systems.quantum import LevelUse, QuantumSystem
from hgdist.physics.systems.state_terms import Contribution, Term
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class ForbiddenLevels(OwnsArguments):
    """`ForbiddenLevels` brings the arguments `max_level` and `forbidden` to `Penalties`."""

    max_level: int | None = None
    forbidden: Profile | None = None

    def check(self, system: QuantumSystem) -> None:
        if self.max_level is not None:
            system.check_level(self.max_level, "penalties.max_level")
            self._costs(system)
        elif self.forbidden is not None:
            raise InputError("penalties.forbidden: needs penalties.max_level, the highest level that is allowed.")

    def _costs(self, system: QuantumSystem) -> Real:
        """Return the cost of each level above `max_level`."""
        assert self.max_level is not None
        given = 0.0 if self.forbidden is None else self.forbidden
        levels = np.arange(self.max_level + 1, system.size, dtype=float)
        costs = checks.non_negative(given, "penalties.forbidden", n=levels)
        if system.levels < system.size and np.ptp(costs) > 0:
            raise InputError(
                "penalties.forbidden: depends on n, which needs every eigenstate, and this grid is too large "
                "for that. Give one constant for all forbidden levels."
            )
        return costs

    def level_uses(self, system: QuantumSystem) -> dict[str, LevelUse]:
        """Return how each of the two keys rests on the eigenstates."""
        if self.max_level is None:
            return {}
        uses = {"penalties.max_level": LevelUse(np.ones(self.max_level + 1))}
        costs = self._costs(system)
        if len(costs) and np.ptp(costs):
            uses["penalties.forbidden"] = LevelUse(np.pad(costs, (self.max_level + 1, 0), mode="edge"))
        return uses

    def term(self, system: QuantumSystem, grid: TimeGrid, observable: Operator) -> Term | None:
        if self.max_level is None or self.forbidden is None:
            return None
        costs = self._costs(system)
        if system.levels == system.size:
            cost = operators.within(system.eigenstates(system.size).vectors[self.max_level + 1 :], np.diag(costs))
        else:
            allowed = system.projected(lambda states: states, self.max_level)

            def cost(states: Complex) -> Complex:
                return costs[0] * (states - allowed(states))

        return Term(
            "forbidden",
            lambda outcome: Contribution(-float(grid.dt @ outcome.series), -grid.dt),
            system.probe(cost),
        )
