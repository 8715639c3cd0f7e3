"""The penalty and the limit on ionisation are functions of p, the final population that is not bound.

The limit multiplies J by a factor that is 1 up to `max_ionisation`, and falls steeply beyond. So it does not depend on
the scale of J. With x = ln(ln(1 - p) / ln(1 - max_ionisation)), which is the relative excess if that is small, the
factor is exp(-STIFFNESS x^2). An optimum at which J grows as the n-th power of p then has x = n / (2 STIFFNESS).
"""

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
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.quantum import QuantumSystem
from hgdist.physics.systems.state_terms import Contribution, Outcome, Term
from hgdist.physics.terms.interface import Target
from hgdist.physics.timegrid import TimeGrid

STIFFNESS = 500.0
MIN_LIMIT = 1e-6
# The limit is met to this fraction. Beyond it the factor's logarithm goes on as a straight line, so that a start far
# over the limit keeps a gradient.
LIMIT_TOLERANCE = 0.02


def limit_logarithm(population: float, limit: float) -> tuple[float, float]:
    """Return the logarithm of the limit's factor on J, and its derivative by the ionised population."""
    if not population > limit:
        return 0.0, 0.0
    population = min(population, 1 - 1e-12)
    depletion = -math.log1p(-population)
    excess = math.log(depletion / -math.log1p(-limit))
    curved = min(excess, LIMIT_TOLERANCE)
    return -STIFFNESS * curved * (2 * excess - curved), -2 * STIFFNESS * curved / (depletion * (1 - population))


@dataclass(frozen=True, kw_only=True)
class Ionisation:
    """`Ionisation` brings the arguments `ionisation`, `max_ionisation` and `threshold` to `Penalties`."""

    ionisation: Callable[[Real], Any] | None = None
    threshold: float | None = None
    max_ionisation: float | None = None

    @property
    def measures_ionisation(self) -> bool:
        """Whether p is needed, for a penalty or for a limit."""
        return self.ionisation is not None or self.max_ionisation is not None

    def check(self, system: System) -> None:
        expect_numbers(threshold=0 if self.threshold is None else self.threshold)
        if self.max_ionisation is not None:
            expect_numbers(max_ionisation=self.max_ionisation)
            if not MIN_LIMIT <= self.max_ionisation < 1:
                raise InputError(
                    f"penalties.max_ionisation: is {self.max_ionisation:g}. It is a fraction from {MIN_LIMIT:g} up to "
                    "1: write 0.05 for 5%."
                )
        if self.ionisation is not None:
            checks.sample(self.ionisation, "penalties.ionisation", p=np.linspace(0.01, 0.99, 99))
        elif self.max_ionisation is None:
            if self.threshold:
                raise InputError(
                    "penalties.threshold: has no effect without penalties.ionisation. Add that, or remove it."
                )
            return
        if not isinstance(system, QuantumSystem):
            return
        threshold = self.threshold_of(system)
        found = f"penalties.threshold: is {threshold:.9g}{' by default' if self.threshold is None else ''}"
        remedy = "Give the energy at which the particle is free."
        if not (lowest := system.eigenstates(1).energies[0]) < threshold:
            raise InputError(f"{found}, and the lowest level is at {lowest:.9g}, so nothing is bound. {remedy}")
        highest = system.eigenstates(system.size).energies[-1] if system.levels == system.size else math.inf
        if not threshold < highest:
            raise InputError(f"{found}, and every level of the model lies below it, so nothing is free. {remedy}")

    def threshold_of(self, system: QuantumSystem) -> float:
        """Return the energy from which a state is free, which is by default the potential's value far away."""
        return system.continuum if self.threshold is None else self.threshold

    def bound(self, system: QuantumSystem) -> Operator:
        """Return the projector on the eigenstates below the threshold."""
        threshold = self.threshold_of(system)
        count = min(8, system.levels)
        while (found := system.eigenstates(count)).energies[-1] < threshold and count < system.size:
            if count == system.levels:
                raise InputError(
                    f"penalties.threshold: more than {count} levels lie below it, which is the limit. Lower it."
                )
            count = min(2 * count, system.levels)
        vectors = found.vectors[found.energies < threshold]
        return operators.within(vectors, np.eye(len(vectors)))

    def population_term(self, system: System, name: str, function: Callable[[Real], Any] | None) -> Term:
        """Return the term that adds `function` of p to the term `name`. Without a function it only measures p."""
        # An atom without quantum states has only the amplitude of its ground state.
        bound: Operator = np.copy
        expectation = operators.overlap
        if isinstance(system, QuantumSystem):
            bound = system.lifted(self.bound(system))
            expectation = system.expectation  # type: ignore[assignment]

        def score(outcome: Outcome) -> Contribution:
            image = bound(outcome.final)
            free = float(np.clip(1 - expectation(outcome.final, image), 0, 1))
            if function is None:
                return Contribution(0.0, metrics={"ionisation": free})
            value, slope = value_and_slope(function, free, 1e-4 * max(free, 1e-6) if free < 0.5 else -5e-5)
            return Contribution(value, dJ_dfinal=-slope * image, metrics={"ionisation": free})

        return Term(name, score)

    def term(self, system: QuantumSystem, grid: TimeGrid, observable: Operator) -> Term | None:
        return self.ionisation_term(system)

    def ionisation_term(self, system: System) -> Term | None:
        """Return the term that measures p and adds its penalty, if either is asked for."""
        return self.population_term(system, "survival", self.ionisation) if self.measures_ionisation else None


@dataclass(frozen=True)
class IonisedPopulation(Target):
    """An `IonisedPopulation` is the target whose value is p. Its gradient is what the limit needs."""

    penalty: Ionisation
    observable: Any = None

    def check(self, system: System, grid: TimeGrid) -> None:
        """There is nothing to check beyond the penalty's own arguments."""

    def terms(self, system: System, grid: TimeGrid) -> list[Term]:
        return [self.penalty.population_term(system, "target", lambda population: population)]
