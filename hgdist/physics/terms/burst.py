"""The burst target asks for an isolated attosecond pulse: light behind a filter, at a chosen time and at no other."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks, optics
from hgdist.physics.checks import Profile
from hgdist.physics.filters import sample_filter
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.terms.power import PowerTarget
from hgdist.physics.timegrid import TimeGrid, resampled


@dataclass(frozen=True, kw_only=True)
class BurstTarget(PowerTarget):
    """A `BurstTarget` is the integral of weight(t) |B(t)|^2 dt, where |B| is the envelope of the filtered response.

    B is the integral of filter(w) F(w) exp(-iwt) dw / pi, and F that of window(t) <O>(t) exp(iwt) dt. All arguments are
    in atomic units. A function may also be its values at the problem's `frequencies` or `times`.

    Args:
        filter: the fraction of the amplitude that passes, a function of w.
        weight: a function of t: positive when the burst should come, and negative when none should.
        observable: O, by default the dipole. For levels a matrix; on a grid a function, or "acceleration".
        window: a function of t.
        polarisation: "x", "y", "both", or one helicity: "anticlockwise" or "clockwise".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
    """

    weight: Profile

    def _weights(self, grid: TimeGrid) -> Real:
        return sample_filter(self.filter, "target.filter", grid)

    def _time_weight(self, grid: TimeGrid) -> Real:
        weight = checks.sample(self.weight, "target.weight", t=grid.times)
        if not weight.max() > 0:
            raise InputError("target.weight: is positive at no time. Make it so when the burst should come.")
        return weight

    def scorer(self, grid: TimeGrid) -> Scorer:
        passed = self._weights(grid)
        weight = self._time_weight(grid)
        window = self.window_on(grid)

        def score(response: Real) -> Score:
            burst = grid.from_fourier(passed * self.light(grid, window, response))

            def gradient() -> Real:
                cotangent = passed * grid.fourier(weight * burst) / math.pi
                return self.light_gradient(grid, window, cotangent, len(response))

            return Score(float(np.sum(grid.dt * weight * np.abs(burst) ** 2)), gradient)

        return score

    def _wanted(self, grid: TimeGrid) -> tuple[Self, float]:
        weight = self._time_weight(grid)
        return replace(self, weight=np.maximum(weight, 0)), float(weight.max())

    def intensity(self, grid: TimeGrid, response: Real) -> Real:
        """Return |B(t)|^2, summed over the polarisations that count."""
        light = self.light(grid, self.window_on(grid), response)
        return optics.power(grid.from_fourier(self._weights(grid) * light))

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        intensity = self.intensity(grid, response)
        return super().metrics(grid, response, value, end_slope) | {
            "burst_duration": optics.width(grid.times, intensity, main_peak=True),
            "satellite": optics.satellite(intensity),
        }

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(super().on_grid(old, new), old, new, in_time=["weight"])
