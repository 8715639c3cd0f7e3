"""How a laser's field differs from the one that was asked for."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Real
from hgdist.physics.timegrid import NORM, TimeGrid


def _sine_series(weighted: Real) -> Real:
    """The sum over j of weighted[j] sin(pi i j / M), along the last axis."""
    out = np.zeros_like(weighted)
    out[..., 1:-1] = scipy.fft.dst(weighted[..., 1:-1], 1) / 2
    return out


class LaserVariation(NamedTuple):
    intensity: float = 1.0  # a factor on e^2
    phase: float = 0.0  # cos(wt) becomes cos(wt + phase)
    # These two have no transpose, and serve only to test a finished pulse.
    detuning: float = 0.0  # of every frequency, as a share
    noise: tuple[float, int] = (0.0, 0)  # its rms over the field's, and its seed

    def apply(self, grid: TimeGrid, amplitudes: Real) -> Real:
        if self.noise[0]:
            noise = np.random.default_rng(self.noise[1]).normal(size=amplitudes.shape) * amplitudes
            amplitudes = amplitudes + noise * (
                self.noise[0] * np.linalg.norm(amplitudes) / (np.linalg.norm(noise) or 1)
            )
        if self.detuning:
            amplitudes = _hastened(grid, amplitudes, 1 + self.detuning)
        if self.phase:
            turned = grid.to_spectrum(NORM * _sine_series(grid.dw * amplitudes))
            amplitudes = math.cos(self.phase) * amplitudes - math.sin(self.phase) * turned
        return math.sqrt(self.intensity) * amplitudes

    def transposed(self, grid: TimeGrid, gradient: Real) -> Real:
        if self.phase:
            turned = NORM * grid.dw * _sine_series(grid.signal_gradient(gradient))
            gradient = math.cos(self.phase) * gradient - math.sin(self.phase) * turned
        return math.sqrt(self.intensity) * gradient


def _hastened(grid: TimeGrid, amplitudes: Real, factor: float) -> Real:
    """With time running faster by `factor` about T/2. The series is even about both ends."""
    from scipy.interpolate import CubicSpline  # slow to import

    fine, middle = TimeGrid(grid.duration, 4 * grid.steps), grid.duration / 2
    times = grid.duration - np.abs(grid.duration - np.abs(middle + factor * (grid.times - middle)))
    return grid.to_spectrum(CubicSpline(fine.times, fine.to_signal(fine.resized(amplitudes)), axis=-1)(times))
