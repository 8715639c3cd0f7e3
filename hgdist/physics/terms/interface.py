"""A target is what the field should achieve.

A target of emission sees only the response, through its `scorer`, and so works with every system. A target that needs
the quantum state gives `terms` instead.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.systems.interface import Observable, System
from hgdist.physics.systems.quantum import LevelUse, QuantumSystem
from hgdist.physics.systems.state_terms import Term
from hgdist.physics.timegrid import TimeGrid

_PARTNERS_ALONG_Y = {"dipole": "dipole_y", "acceleration": "acceleration_y"}


class Score(NamedTuple):
    """A `Score` is the target term of one response."""

    value: float
    gradient: Callable[[], Real]  # returns the derivative by each sample of the response, in the response's shape


Scorer: TypeAlias = Callable[[Real], Score]


class Target(OwnsArguments, ABC):
    """A kind of `Target` is a frozen dataclass of the user's arguments.

    Attributes:
        observable: what the run's response is the expectation of. None stands for the dipole.
        is_projected: whether the response counts only the levels up to `penalties.max_level`.
    """

    observable: Any
    is_projected: ClassVar[bool] = False

    @abstractmethod
    def check(self, system: System, grid: TimeGrid) -> None:
        """Raise an `InputError` with all that is wrong with the arguments."""

    def scorer(self, grid: TimeGrid) -> Scorer | None:
        """Return the target term as a function of the response, if it is one. Making it checks the arguments."""
        return None

    def terms(self, system: System, grid: TimeGrid) -> list[Term]:
        """Return the target term in the form that reads the quantum state, if there is no `scorer`."""
        return []

    @property
    def polarisations(self) -> int:
        """The number of rows of the response that the `scorer` reads."""
        return 0

    def _partner_along_y(self) -> Any:
        """Return the part along y that goes with `observable`, if it has one."""
        if isinstance(self.observable, str | None):
            return _PARTNERS_ALONG_Y.get(self.observable or "dipole")
        return None

    def observables(self) -> tuple[Observable, Observable]:
        """Return the observables along x and along y."""
        partner = self._partner_along_y()
        return (
            Observable("dipole" if self.observable is None else self.observable, "target.observable"),
            Observable("dipole_y" if partner is None else partner, "target.observable_y"),
        )

    def band_on(self, grid: TimeGrid) -> Real | None:
        """Return how much each of the grid's frequencies counts, for a target of emission."""
        return None

    def suppressed_on(self, grid: TimeGrid) -> Real:
        """Return how much each of the grid's frequencies counts against the target."""
        return np.zeros(grid.steps + 1)

    def timing_metrics(self, grid: TimeGrid, field: Real, response: Real) -> dict[str, float]:
        """Return the metrics that compare the response with the field in time."""
        return {}

    def min_steps(self, duration: float) -> int:
        """Return the fewest time steps that sample the target's highest frequency four times per period."""
        return 0

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        """Return the metrics to store, from the response, the target term and the response's slope at T."""
        return {}

    def level_uses(self, system: QuantumSystem) -> dict[str, LevelUse]:
        """Return how each of the target's keys rests on the eigenstates."""
        return {}

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        """Return the target with the arguments that were given as samples on `old` moved to `new`."""
        return self

    def _exactly_one(self, kind: str, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(
                f'target: the kind "{kind}" takes exactly one of {", ".join(keys)}, '
                f"and has {' and '.join(given) or 'none'}."
            )
