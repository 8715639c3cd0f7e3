"""A laser's field differs from the one that was asked for. Each variation is a map of the amplitudes."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Real
from hgdist.physics.timegrid import NORM, TimeGrid


def _sine_series(weighted: Real) -> Real:
    """Return the sum over j of weighted[j] sin(pi i j / M), along the last axis."""
    out = np.zeros_like(weighted)
    out[..., 1:-1] = scipy.fft.dst(weighted[..., 1:-1], 1) / 2
    return out


class LaserVariation(NamedTuple):
    """A `LaserVariation` is one way in which the laser may drift. The default changes nothing."""

    intensity: float = 1.0  # a factor on e^2
    phase: float = 0.0  # cos(wt) becomes cos(wt + phase)
    # These have no pull-back, and serve only to test a finished pulse.
    detuning: float = 0.0  # of every frequency, as a fraction
    noise: tuple[float, int] = (0.0, 0)  # its rms over the field's, and its seed
    jitter: tuple[str, float] = ("", 0.0)  # a laser pulse's name and its delay, which the field's form applies
    pressure: float = 1.0  # a factor on that of a gas
    focus: float = 0.0  # how far the focus moves along the beam, in Rayleigh lengths

    def apply(self, grid: TimeGrid, amplitudes: Real) -> Real:
        """Return the amplitudes of the varied field."""
        noise_level, seed = self.noise
        if noise_level:
            noise = np.random.default_rng(seed).normal(size=amplitudes.shape) * amplitudes
            scale = noise_level * np.linalg.norm(amplitudes) / (np.linalg.norm(noise) or 1)
            amplitudes = amplitudes + noise * scale
        if self.detuning:
            amplitudes = _time_scaled(grid, amplitudes, 1 + self.detuning)
        if self.phase:
            quadrature = grid.to_spectrum(NORM * _sine_series(grid.dw * amplitudes))
            amplitudes = math.cos(self.phase) * amplitudes - math.sin(self.phase) * quadrature
        return math.sqrt(self.intensity) * amplitudes

    def pull_back(self, grid: TimeGrid, gradient: Real) -> Real:
        """Return dJ by the amplitudes that were asked for, from dJ by the varied ones."""
        if self.phase:
            quadrature = NORM * grid.dw * _sine_series(grid.signal_gradient(gradient))
            gradient = math.cos(self.phase) * gradient - math.sin(self.phase) * quadrature
        return math.sqrt(self.intensity) * gradient


def _time_scaled(grid: TimeGrid, amplitudes: Real, factor: float) -> Real:
    """Return the field with time running faster by `factor` about T/2. The series is even about both ends."""
    from scipy.interpolate import CubicSpline  # It is slow to import.

    fine = TimeGrid(grid.duration, 4 * grid.steps)
    middle = grid.duration / 2
    times = grid.duration - np.abs(grid.duration - np.abs(middle + factor * (grid.times - middle)))
    return grid.to_spectrum(CubicSpline(fine.times, fine.to_signal(fine.resized(amplitudes)), axis=-1)(times))
