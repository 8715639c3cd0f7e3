"""The power target is what a spectrometer sees: the power in a band, whatever its phase."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.filters import height, sample_filter, steps_for
from hgdist.physics.terms.detector import as_detector
from hgdist.physics.terms.emission import EmissionTarget, Gate
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.timegrid import TimeGrid, resampled


@takes_units("target", detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class PowerTarget(EmissionTarget):
    """A `PowerTarget` is the integral of filter(w) |F(w)|^2 dw, for the Fourier transform F of the windowed <O>(t).

    A bare number is in atomic units. A function may also be its values at the problem's `frequencies` or `times`.

    Args:
        filter: a function of w. It is negative where emission is to be suppressed.
        observable: O, by default the dipole. For levels a matrix; on a grid a function, or "acceleration".
        window: a function of t, which multiplies <O>(t) - <O>(0); by default "smooth".
        polarisation: "x", "y", "both", or one helicity: "anticlockwise" or "clockwise".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    filter: Profile

    def min_steps(self, duration: float) -> int:
        return steps_for(self.filter, duration)

    def _weights(self, grid: TimeGrid) -> Real:
        return sample_filter(self.filter, "target.filter", grid, signed=True)

    def light_gradient(self, grid: TimeGrid, gate: Gate, cotangent: Complex, rows: int) -> Real:
        """Return the derivative of the integral of 2 Re(conj(cotangent) F) dw by a response of so many `rows`."""
        return gate.pull_back(2 * math.pi * grid.dt * grid.from_fourier(cotangent), rows)

    def scorer(self, grid: TimeGrid) -> Scorer:
        weights = self._weights(grid)
        gate = self.gate(grid)

        def score(response: Real) -> Score:
            light = grid.fourier(gate.apply(response))
            value = float(np.sum(grid.dw * weights * np.abs(light) ** 2))
            return Score(value, lambda: self.light_gradient(grid, gate, weights * light, len(response)))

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
        return resampled(super().on_grid(old, new), old, new, in_frequency=["filter"])
