"""The penalties on the state: forbidden levels, the slope at the final time, and ionisation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, Problems
from hgdist.physics import checks, operators
from hgdist.physics.checks import Profile
from hgdist.physics.operators import Operator
from hgdist.physics.system import System
from hgdist.physics.terms import Contribution, Outcome, Term, constant
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class Penalties:
    """Optional terms of J.

    Levels above `max_level` do not count towards a spectrum target, and their population costs
    `forbidden`, a function of the level n, for each unit of time. `boundary` is kappa in
    -kappa/2 (d<O>/dt at T)^2. `survival` is a function of the final squared norm s, and is added to J.
    """

    max_level: int | None = None
    forbidden: Profile | None = None
    boundary: float = 0.0
    survival: Callable[[Real], Any] | None = None

    def check(self, system: System) -> None:
        problems = Problems()
        with problems.gather():
            if self.max_level is not None:
                system.check_level(self.max_level, "penalties.max_level")
                self._costs(system)
            elif self.forbidden is not None:
                problems.add("penalties.forbidden: needs penalties.max_level, the highest level that is allowed.")
        if not 0 <= self.boundary < math.inf:
            problems.add(f"penalties.boundary: is {self.boundary:g}. It must be zero or positive.")
        if self.survival is not None:
            with problems.gather():
                checks.sample(self.survival, "penalties.survival", s=np.linspace(0.01, 1, 100))
        problems.raise_any()

    def _costs(self, system: System) -> Real:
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

    def allowed_part(self, operator: Operator, system: System) -> Operator:
        """The operator projected on the allowed levels."""
        if self.max_level is None:
            return operator
        vectors = system.eigenstates(self.max_level + 1).vectors
        return operators.within(vectors, operators.matrix_elements(operator, vectors))

    def _forbidden_term(self, system: System, grid: TimeGrid) -> Term:
        assert self.max_level is not None
        costs = self._costs(system)
        if system.levels == system.size:
            cost = operators.within(system.eigenstates(system.size).vectors[self.max_level + 1 :], np.diag(costs))
        else:
            allowed = self.allowed_part(lambda states: states, system)

            def cost(states: Complex) -> Complex:
                return costs[0] * (states - allowed(states))

        return Term(
            "forbidden", lambda outcome: Contribution(-float(grid.dt @ outcome.series), -grid.dt), constant(cost)
        )

    def terms(self, system: System, grid: TimeGrid, observable: Operator) -> list[Term]:
        terms = []
        if self.forbidden is not None:
            terms.append(self._forbidden_term(system, grid))
        if self.boundary:
            terms.append(_boundary_term(self.boundary, system, observable))
        if self.survival is not None:
            terms.append(_survival_term(self.survival))
        return terms


def end_slope(system: System, observable: Operator, state: Complex, field: float) -> Contribution:
    """d<O>/dt = <i[H, O]>, with its derivatives. The field enters where O and the dipole do not commute."""

    def commutator(other: Operator) -> Complex:
        return 1j * (other(observable(state)) - observable(other(state)))

    with_dipole = commutator(operators.diagonal(system.dynamics.dipole))
    image = commutator(system.dynamics.hamiltonian) - field * with_dipole
    by_field = -float(operators.overlap(state, with_dipole))
    return Contribution(float(operators.overlap(state, image)), by_final=image, by_end_field=by_field)


def _boundary_term(kappa: float, system: System, observable: Operator) -> Term:
    def score(outcome: Outcome) -> Contribution:
        slope = end_slope(system, observable, outcome.final, outcome.end_field)
        assert slope.by_final is not None
        factor = -kappa * slope.value
        return Contribution(factor * slope.value / 2, None, factor * slope.by_final, factor * slope.by_end_field)

    return Term("boundary", score)


def _survival_term(function: Callable[[Real], Any]) -> Term:
    # The derivative is a one-sided difference of fourth order, since a formula may end at s = 1.
    nudges, stencil = 1 - 2e-5 * np.arange(5), np.array([25, -48, 36, -16, 3]) / (12 * 2e-5)

    def score(outcome: Outcome) -> Contribution:
        norm = float(operators.overlap(outcome.final, outcome.final))
        values = np.real(function(min(norm, 1.0) * nudges)) + np.zeros(len(nudges))
        return Contribution(float(values[0]), by_final=(stencil @ values) / max(norm, 1e-300) * outcome.final)

    return Term("survival", score)
