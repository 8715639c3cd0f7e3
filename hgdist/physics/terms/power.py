"""The power target is what a spectrometer sees: the power in a band, whatever its phase."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.filters import height, sample_filter, steps_for
from hgdist.physics.terms.detector import as_detector
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.timegrid import TimeGrid, resampled


def default_window(grid: TimeGrid) -> Real:
    """Return 1 - cos^8(pi t/T), which is above 0.93 in the middle half of the duration."""
    return 1 - np.cos(math.pi * grid.times / grid.duration) ** 8


@dataclass(frozen=True, kw_only=True)
class WindowedTarget(EmissionTarget):
    """A `WindowedTarget` is a function of the light F(w), the integral of window(t) <O>(t) exp(iwt) dt."""

    window: Profile | None = 1.0

    def window_on(self, grid: TimeGrid) -> Real:
        """Return the window at the grid's times."""
        if self.window is None:
            return default_window(grid)
        window = checks.sample(self.window, "target.window", t=grid.times)
        if not window.any():
            raise InputError("target.window: is zero at every time. Move it inside time.duration.")
        return window

    def leakage(self, grid: TimeGrid, response: Real, emitted: Callable[[Real], float]) -> float:
        """Return the fraction of what is `emitted` that comes from cutting the response off at its ends.

        That is what a straight line with the response's values at both ends would give.
        """
        times = grid.times / grid.duration
        whole = emitted(response)
        return emitted(response[..., :1] * (1 - times) + response[..., -1:] * times) / whole if whole > 0 else math.nan


@takes_units("target", detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class PowerTarget(WindowedTarget):
    """A `PowerTarget` is the integral of filter(w) |F(w)|^2 dw, with F the integral of window(t) <O>(t) exp(iwt) dt.

    A bare number is in atomic units. A function may also be its values at the problem's `frequencies` or `times`.

    Args:
        filter: a function of w. It is negative where emission is to be suppressed.
        observable: O, by default the dipole. For levels a matrix; on a grid a function, or "acceleration".
        window: a function of t.
        polarisation: "x", "y", "both", or one helicity: "anticlockwise" or "clockwise".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    filter: Profile

    def min_steps(self, duration: float) -> int:
        return steps_for(self.filter, duration)

    def _weights(self, grid: TimeGrid) -> Real:
        return sample_filter(self.filter, "target.filter", grid, signed=True)

    def light(self, grid: TimeGrid, window: Real, response: Real) -> Complex:
        """Return F at the grid's frequencies, with a row for each polarisation that counts."""
        return grid.fourier(window * self.selected(response))

    def light_gradient(self, grid: TimeGrid, window: Real, cotangent: Complex, rows: int) -> Real:
        """Return the derivative of the integral of 2 Re(conj(cotangent) F) dw by a response of so many `rows`."""
        return 2 * math.pi * grid.dt * window * self.selection_gradient(grid.from_fourier(cotangent), rows)

    def scorer(self, grid: TimeGrid) -> Scorer:
        weights = self._weights(grid)
        window = self.window_on(grid)

        def score(response: Real) -> Score:
            light = self.light(grid, window, response)
            value = float(np.sum(grid.dw * weights * np.abs(light) ** 2))
            return Score(value, lambda: self.light_gradient(grid, window, weights * light, len(response)))

        return score

    def band_on(self, grid: TimeGrid) -> Real:
        weights = self._weights(grid)
        return np.maximum(weights, 0) if weights.max() > 0 else -weights

    def suppressed_on(self, grid: TimeGrid) -> Real:
        return np.maximum(-self._weights(grid), 0)

    def _wanted(self, grid: TimeGrid) -> tuple[Self, float]:
        """Return this target without what it suppresses, and the height of its weights."""
        band = self.band_on(grid)
        return replace(self, filter=band), height(self.filter, band, grid)

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        wanted, top = self._wanted(grid)
        score = wanted.scorer(grid)
        leakage = self.leakage(grid, response, lambda each: score(each).value)
        return {"emission": score(response).value / top, "leakage": leakage}

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(self, old, new, in_time=["window"], in_frequency=["filter"])
