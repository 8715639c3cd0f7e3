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

# The default window rises over this fraction of the duration, and falls over the same.
RAMP = 0.2


def _ramped_window(grid: TimeGrid) -> Real:
    """Return the window that is 1 in the middle, with the ramps u - sin(2 pi u) / (2 pi) for u from 0 to 1.

    The thesis's optima emit right up to T, so this keeps more of their light than the window of the other targets.
    """
    u = np.minimum(np.minimum(grid.times, grid.times[::-1]) / (RAMP * grid.duration), 1)
    return u - np.sin(2 * math.pi * u) / (2 * math.pi)


@takes_units("target", detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class SpectrumTarget(EmissionTarget):
    """A `SpectrumTarget` is 1/2 integral of filter(w) C(w)^2 dw, for the cosine transform C of the windowed <O>(t).

    Args:
        filter: zero or positive. A function of the frequency in atomic units, or its values at the problem's
            `frequencies`.
        observable: O, by default the dipole. For levels a matrix; on a grid a function, or "acceleration".
        window: a function of t, or its values at the problem's `times`. It multiplies <O>(t) - <O>(0), and is by
            default "smooth". The constant 1 gives the functional of Schaefer's thesis, which takes <O>(t) as it is.
        polarisation: "x", "y", or "both".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    filter: Profile
    smooth_window = _ramped_window

    def min_steps(self, duration: float) -> int:
        return steps_for(self.filter, duration)

    def scorer(self, grid: TimeGrid) -> Scorer:
        weights = self.band_on(grid)
        if self.polarisation.endswith("clockwise"):
            raise InputError('target.polarisation: a cosine transform has no helicity. Use kind = "power".')
        gate = self.gate(grid)

        def score(response: Real) -> Score:
            spectrum = grid.to_spectrum(gate.apply(response))
            filtered = weights * spectrum
            value = 0.5 * float(np.vdot(grid.dw * filtered, spectrum))
            return Score(value, lambda: gate.pull_back(grid.dt * grid.to_signal(filtered), len(response)))

        return score

    def band_on(self, grid: TimeGrid) -> Real:
        return sample_filter(self.filter, "target.filter", grid)

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        weights = self.band_on(grid)
        tail = slice(10, None)
        # The kink at T makes this much by itself: its spectrum is sqrt(2/pi) slope / w^2.
        ringing = (
            (self.gate(grid).window[-1] * end_slope) ** 2
            / math.pi
            * float((grid.dw * weights)[tail] @ grid.frequencies[tail] ** -4)
        )
        return {
            "emission": value / height(self.filter, weights, grid),
            "ringing": ringing / value if value > 0 else math.nan,
        }

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(super().on_grid(old, new), old, new, in_frequency=["filter"])
