"""What the targets share that weigh the response's spectrum."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.physics.checks import Profile
from hgdist.physics.filters import steps_for
from hgdist.physics.operators import Operator
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.interface import Contribution, Target, Term, constant
from hgdist.physics.timegrid import TimeGrid

# What each choice takes of the response along x and along y. The senses are those of a plot with x across and y up.
POLARISATIONS = {
    "x": np.array([[1.0, 0.0]]),
    "y": np.array([[0.0, 1.0]]),
    "both": np.eye(2),
    "anticlockwise": np.array([[1, -1j]]) / math.sqrt(2),
    "clockwise": np.array([[1, 1j]]) / math.sqrt(2),
}


@dataclass(frozen=True, kw_only=True)
class EmissionTarget(Target):
    filter: Profile
    observable: Any = None
    polarisation: str = "x"
    observable_y: Any = None
    counts_forbidden_levels: ClassVar[bool] = False

    @abstractmethod
    def scorer(self, grid: TimeGrid) -> Callable[[Real], Contribution]:
        """The term as a function of the response. Making it checks the arguments."""

    @property
    def sees_y(self) -> bool:
        return self.polarisation != "x"

    def observable_along_y(self) -> Any:
        return super().observable_along_y() if self.observable_y is None else self.observable_y

    def seen(self, response: Real) -> Complex:
        """The rows that count."""
        return POLARISATIONS[self.polarisation] @ response if response.ndim > 1 else response

    def by_response(self, by_seen: Complex) -> Real:
        return (POLARISATIONS[self.polarisation].conj().T @ by_seen if by_seen.ndim > 1 else by_seen).real

    def check(self, system: System, grid: TimeGrid) -> None:
        problems = ErrorCollector()
        if self.polarisation not in POLARISATIONS:
            raise InputError(
                f"target.polarisation: {shown(self.polarisation)} is unknown. "
                f"{suggest(str(self.polarisation), POLARISATIONS)}"
            )
        if self.sees_y or self.observable_y is not None:
            with problems.gather():
                if (partner := self.observable_along_y()) is None:
                    raise InputError("target.observable_y: is missing. Give the observable's part along y.")
                system.observable(
                    partner, "target.polarisation" if self.observable_y is None else "target.observable_y"
                )
        with problems.gather():
            self.scorer(grid)
        with problems.gather():
            system.observable(self.observable, "target.observable")
        problems.raise_any()

    def term(self, system: System, grid: TimeGrid, observed: Sequence[Operator]) -> Term:
        score = self.scorer(grid)
        return Term(
            "target",
            lambda outcome: score(outcome.series),
            *(constant(system, each) for each in observed[: 1 + self.sees_y]),
        )

    def min_steps(self, duration: float) -> int:
        return steps_for(self.filter, duration)
