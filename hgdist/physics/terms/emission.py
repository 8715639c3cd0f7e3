"""The targets that weigh the response's spectrum share their observable and their polarisation."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.detector import BEAM, Detector, check_detector
from hgdist.physics.terms.interface import Scorer, Target
from hgdist.physics.timegrid import TimeGrid

# Each choice is a matrix on the response along x and y. The senses are those of a plot with x across and y up.
POLARISATIONS = {
    "x": np.array([[1.0, 0.0]]),
    "y": np.array([[0.0, 1.0]]),
    "both": np.eye(2),
    "anticlockwise": np.array([[1, -1j]]) / math.sqrt(2),
    "clockwise": np.array([[1, 1j]]) / math.sqrt(2),
}


@dataclass(frozen=True, kw_only=True)
class EmissionTarget(Target):
    """An `EmissionTarget` is a function of the response alone, which has the shape (polarisations, M + 1).

    The response of a gas has a row for each of some directions, and never two. Their powers add up.
    """

    observable: Any = None
    polarisation: str = "x"
    observable_y: Any = None
    detector: Detector = BEAM
    is_projected: ClassVar[bool] = True

    @abstractmethod
    def scorer(self, grid: TimeGrid) -> Scorer:
        """Return the target term as a function of the response. Making it checks the arguments."""

    @property
    def polarisations(self) -> int:
        return 1 if self.polarisation == "x" else 2

    def _partner_along_y(self) -> Any:
        return super()._partner_along_y() if self.observable_y is None else self.observable_y

    def selected(self, response: Real) -> Complex:
        """Return the rows that count, which the polarisation makes of the response."""
        return POLARISATIONS[self.polarisation] @ response if len(response) == 2 else response

    def selection_gradient(self, dJ_dselected: Complex, rows: int) -> Real:
        """Return dJ/d(response) for a response of so many `rows`. This is the pull-back of `selected`."""
        return (POLARISATIONS[self.polarisation].conj().T @ dJ_dselected if rows == 2 else dJ_dselected).real

    def check(self, system: System, grid: TimeGrid) -> None:
        if self.polarisation not in POLARISATIONS:
            raise InputError(
                f"target.polarisation: {shown(self.polarisation)} is unknown. "
                f"{suggest(str(self.polarisation), POLARISATIONS)}"
            )
        check_detector(self.detector)
        errors = ErrorCollector()
        along_x, along_y = self.observables()
        if self._partner_along_y() is None and self.polarisations > 1:
            errors.add("target.observable_y: is missing. Give the observable's part along y.")
        elif self.observable_y is not None:
            with errors.gather():
                system.check_observable(along_y)
        elif self.polarisations > 1:
            with errors.gather():
                system.check_observable(along_y._replace(key="target.polarisation"))
        with errors.gather():
            self.scorer(grid)
        with errors.gather():
            system.check_observable(along_x)
        errors.raise_any()
