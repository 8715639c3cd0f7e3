"""The burst target asks for an isolated attosecond pulse: light behind a filter, at one time and at no other."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks, optics
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.filters import check_below_nyquist, checked_band, sample_filter, steps_for
from hgdist.physics.terms.detector import as_detector
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.terms.power import PowerTarget
from hgdist.physics.timegrid import TimeGrid, resampled
from hgdist.reading import python_values as given_in

# Each edge of a `band` rises over this fraction of the band's width. A sharp edge would make satellites of its own.
EDGE_FRACTION = 0.5
# A flat spectrum of the width W makes a burst whose FWHM is at least this number over W.
FOURIER_LIMIT = 5.57
# With this power, a satellite with a tenth of the burst's energy costs half of the value.
ISOLATION_POWER = 4

# A `_Reward` takes |B|^2 at the grid's times. It returns the value, and its derivative by |B|^2 dt at each time.
_Reward = Callable[[Real], tuple[float, Real]]


def _isolation_reward(grid: TimeGrid, spread: float) -> _Reward:
    """Return the reward E C^4 for one short burst at any time, where E is the integral of the intensity I.

    C is the integral of I(t) I(t') exp(-(t - t')^2 / (2 spread^2)) dt dt' over E^2. It is near 1 for one burst that is
    no longer than `spread`, and N times smaller for a train of N.
    """
    count = scipy.fft.next_fast_len(2 * grid.steps + 1, real=True)
    lags = np.minimum(np.arange(count), count - np.arange(count)) * grid.step
    kernel = scipy.fft.rfft(np.exp(-0.5 * (lags / spread) ** 2))

    def reward(intensity: Real) -> tuple[float, Real]:
        energy = float(grid.dt @ intensity)
        if not energy > 0:
            return energy, np.zeros_like(intensity)
        shares = grid.dt * intensity / energy
        nearby = scipy.fft.irfft(kernel * scipy.fft.rfft(shares, count), count)[: len(shares)]
        concentration = float(shares @ nearby)
        factor = concentration**ISOLATION_POWER
        return energy * factor, factor * (1 + 2 * ISOLATION_POWER * (nearby / concentration - 1))

    return reward


@takes_units("target", band=given_in.FREQUENCY, detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class BurstTarget(PowerTarget):
    """A `BurstTarget` rewards one burst in |B(t)|^2, where |B| is the envelope of the filtered response.

    With a `weight`, it is the integral of weight(t) |B(t)|^2 dt. Without one, it is the integral of |B|^2 times a
    factor that is near 1 for one short burst, wherever that falls, and small for a long one or a train.

    B is the integral of filter(w) F(w) exp(-iwt) dw / pi, and F the transform of the windowed <O>(t). A bare number
    is in atomic units. A function may also be its values at the problem's `frequencies` or `times`.

    Args:
        filter: the fraction of the amplitude that passes, a function of w. Give this or `band`.
        band: the two edges, such as ("65 eV", "85 eV"), at which a smooth filter passes half of the amplitude.
        weight: a function of t: positive when the burst should come, and negative when none should.
        observable: O. For levels a matrix; on a grid a function, "dipole" or "acceleration". The default is the dipole,
            or for the high orders of one electron without a `weight` the acceleration.
        window: a function of t, which multiplies <O>(t) - <O>(0); by default "smooth".
        polarisation: "x", "y", "both", or one helicity: "anticlockwise" or "clockwise".
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    filter: Profile | None = None  # type: ignore[assignment]
    band: tuple[float, float] | None = None
    weight: Profile | None = None

    def _edges(self) -> tuple[float, float, float]:
        """Return the band's two edges, and the width over which each rises."""
        low, high = checked_band(self.band)
        return low, high, min(EDGE_FRACTION * (high - low), low)

    def min_steps(self, duration: float) -> int:
        if self.band is None:
            return steps_for(self.filter, duration)
        _, high, rise = self._edges()
        return math.ceil((2 * high + rise) * duration / math.pi)

    def _weights(self, grid: TimeGrid) -> Real:
        self._exactly_one("burst", "filter", "band")
        if self.filter is not None:
            return sample_filter(self.filter, "target.filter", grid)
        low, high, rise = self._edges()
        check_below_nyquist(high + rise / 2, "target.band", grid)
        depth = np.minimum(grid.frequencies - low, high - grid.frequencies)
        return sample_filter(np.sin(math.pi / 2 * np.clip(depth / rise + 0.5, 0, 1)) ** 2, "target.band", grid)

    def _time_weight(self, grid: TimeGrid) -> Real:
        weight = checks.sample(1.0 if self.weight is None else self.weight, "target.weight", t=grid.times)
        if not weight.max() > 0:
            raise InputError("target.weight: is positive at no time. Make it so when the burst should come.")
        return weight

    def _reward(self, grid: TimeGrid, passed: Real) -> _Reward:
        if self.weight is None:
            width = grid.dw @ passed / passed.max()
            return _isolation_reward(grid, FOURIER_LIMIT / width)
        weight = self._time_weight(grid)
        return lambda intensity: (float(np.sum(grid.dt * weight * intensity)), weight)

    def scorer(self, grid: TimeGrid) -> Scorer:
        passed = self._weights(grid)
        reward = self._reward(grid, passed)
        gate = self.gate(grid)

        def score(response: Real) -> Score:
            burst = grid.from_fourier(passed * grid.fourier(gate.apply(response)))
            value, weight = reward(optics.power(burst))

            def gradient() -> Real:
                cotangent = passed * grid.fourier(weight * burst) / math.pi
                return self.light_gradient(grid, gate, cotangent, len(response))

            return Score(value, gradient)

        return score

    def _wanted(self, grid: TimeGrid) -> tuple[Self, float]:
        if self.weight is None:
            return self, 1.0
        weight = self._time_weight(grid)
        return replace(self, weight=np.maximum(weight, 0)), float(weight.max())

    def leakage(self, grid: TimeGrid, response: Real, emitted: Callable[[Real], float]) -> float:
        if self.weight is None:
            return super().leakage(grid, response, lambda each: float(grid.dt @ self.intensity(grid, each)))
        return super().leakage(grid, response, emitted)

    def intensity(self, grid: TimeGrid, response: Real) -> Real:
        """Return |B(t)|^2, summed over the polarisations that count."""
        light = grid.fourier(self.gate(grid).apply(response))
        return optics.power(grid.from_fourier(self._weights(grid) * light))

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        intensity = self.intensity(grid, response)
        return super().metrics(grid, response, value, end_slope) | {
            "burst_duration": optics.width(grid.times, intensity, main_peak=True),
            "satellite": optics.satellite(intensity),
        }

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(super().on_grid(old, new), old, new, in_time=["weight"])
