"""The thesis's target is the emission in a band, measured by the cosine transform of the response."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.filters import height, sample_filter, steps_for
from hgdist.physics.terms.detector import as_detector
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.timegrid import TimeGrid, resampled


@takes_units("target", detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class SpectrumTarget(EmissionTarget):
    """A `SpectrumTarget` is 1/2 integral of filter(w) C[<O>](w)^2 dw, where C is the cosine transform.

    Args:
        filter: zero or positive. A function of the frequency in atomic units, or its values at the problem's
            `frequencies`.
        observable: O, by default the dipole. For levels a matrix; on a grid a function, or "acceleration".
        polarisation: "x", "y", or "both".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    filter: Profile

    def min_steps(self, duration: float) -> int:
        return steps_for(self.filter, duration)

    def scorer(self, grid: TimeGrid) -> Scorer:
        weights = self.band_on(grid)
        if self.polarisation.endswith("clockwise"):
            raise InputError('target.polarisation: a cosine transform has no helicity. Use kind = "power".')

        def score(response: Real) -> Score:
            spectrum = grid.to_spectrum(self.selected(response))
            filtered = weights * spectrum
            value = 0.5 * float(np.vdot(grid.dw * filtered, spectrum))
            return Score(value, lambda: self.selection_gradient(grid.dt * grid.to_signal(filtered), len(response)))

        return score

    def band_on(self, grid: TimeGrid) -> Real:
        return sample_filter(self.filter, "target.filter", grid)

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        weights = self.band_on(grid)
        tail = slice(10, None)
        # The kink at T makes this much by itself: its spectrum is sqrt(2/pi) slope / w^2.
        ringing = end_slope**2 / math.pi * float((grid.dw * weights)[tail] @ grid.frequencies[tail] ** -4)
        return {
            "emission": value / height(self.filter, weights, grid),
            "ringing": ringing / value if value > 0 else math.nan,
        }

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(self, old, new, in_frequency=["filter"])
