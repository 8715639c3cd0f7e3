"""The targets that weigh the response's spectrum share their observable, their polarisation and their window."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.detector import BEAM, Detector, check_detector
from hgdist.physics.terms.interface import Scorer, Target
from hgdist.physics.timegrid import TimeGrid, resampled

# Each choice is a matrix on the response along x and y. The senses are those of a plot with x across and y up.
POLARISATIONS = {
    "x": np.array([[1.0, 0.0]]),
    "y": np.array([[0.0, 1.0]]),
    "both": np.eye(2),
    "anticlockwise": np.array([[1, -1j]]) / math.sqrt(2),
    "clockwise": np.array([[1, 1j]]) / math.sqrt(2),
}

SMOOTH = "smooth"


def smooth_window(grid: TimeGrid) -> Real:
    """Return 1 - cos(pi t / T)^8, which is flat in the middle, and spreads a line by only four times 2 pi / T."""
    return 1 - np.cos(math.pi * grid.times / grid.duration) ** 8


class Gate(NamedTuple):
    """The linear map from a response r(t) to the signal that a target transforms: window(t) P (r(t) - r(0)).

    P selects the polarisation. A static dipole emits nothing, so r(0) is taken off. A constant window is the functional
    of Schaefer's thesis, which takes the response as it is.
    """

    window: Real  # of shape (M + 1,)
    polarisation: str

    @property
    def is_flat(self) -> bool:
        """Whether the window is constant."""
        return bool(self.window.min() == self.window.max())

    def windowed(self, response: Complex) -> Complex:
        """Return window(t) (r(t) - r(0)) for each row."""
        return self.window * (response if self.is_flat else response - response[..., :1])

    def apply(self, response: Real) -> Complex:
        """Return the signal, with a row for each polarisation or direction that counts."""
        return self.windowed(POLARISATIONS[self.polarisation] @ response if len(response) == 2 else response)

    def pull_back(self, dJ_dsignal: Complex, rows: int) -> Real:
        """Return dJ/d(response), of shape (rows, M + 1)."""
        gradient = self.window * dJ_dsignal
        if not self.is_flat:
            gradient[..., 0] -= gradient.sum(axis=-1)
        return (POLARISATIONS[self.polarisation].conj().T @ gradient if rows == 2 else gradient).real


@dataclass(frozen=True, kw_only=True)
class EmissionTarget(Target):
    """An `EmissionTarget` is a function of the response alone, which has the shape (polarisations, M + 1).

    The response of a gas has a row for each of some directions, and never two. Their powers add up.
    """

    observable: Any = None
    polarisation: str = "x"
    observable_y: Any = None
    detector: Detector = BEAM
    window: Profile | str | None = SMOOTH
    is_projected: ClassVar[bool] = True
    smooth_window: ClassVar[Callable[[TimeGrid], Real]] = smooth_window

    @abstractmethod
    def scorer(self, grid: TimeGrid) -> Scorer:
        """Return the target term as a function of the response. Making it checks the arguments."""

    @property
    def polarisations(self) -> int:
        return 1 if self.polarisation == "x" else 2

    def _partner_along_y(self) -> Any:
        return super()._partner_along_y() if self.observable_y is None else self.observable_y

    def gate(self, grid: TimeGrid) -> Gate:
        """Return the window at the grid's times, with the polarisation."""
        if self.window is None or (isinstance(self.window, str) and self.window == SMOOTH):
            return Gate(type(self).smooth_window(grid), self.polarisation)
        window = checks.sample(self.window, "target.window", t=grid.times)
        if not window.any():
            raise InputError("target.window: is zero at every time. Move it inside time.duration.")
        return Gate(window, self.polarisation)

    def leakage(self, grid: TimeGrid, response: Real, emitted: Callable[[Real], float]) -> float:
        """Return the fraction of what is `emitted` that comes from cutting the response off at its ends.

        That is what a straight line with the response's values at both ends would give.
        """
        times = grid.times / grid.duration
        whole = emitted(response)
        return emitted(response[..., :1] * (1 - times) + response[..., -1:] * times) / whole if whole > 0 else math.nan

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(self, old, new, in_time=["window"])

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
