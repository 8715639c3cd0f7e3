"""This module finds the peaks of a cosine series, between the grid's times too, for `max_amplitude`."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from hgdist.arrays import Real
from hgdist.errors import InputError, expect_numbers
from hgdist.physics.timegrid import NORM, TimeGrid

# A limit binds if the field comes within this fraction of it.
BINDING_WITHIN = 2e-3


def check_limit(limit: float | None) -> None:
    """Raise an `InputError` unless `max_amplitude` is left out or is a positive number."""
    if limit is not None:
        expect_numbers(max_amplitude=limit)
        if not 0 < limit < math.inf:
            raise InputError(f"field.max_amplitude: is {limit:g}. It must be a positive number.")


def field_rows(grid: TimeGrid, times: Real) -> Real:
    """Return the matrix for which e(times) = rows @ amplitudes."""
    return NORM * grid.dw * np.cos(np.outer(times, grid.frequencies))


def strength(signal: Real) -> Real:
    """Return |e(t)| of a field of shape (channels, times)."""
    return np.abs(signal[0]) if len(signal) == 1 else np.hypot(*signal)


def limit_breaches(signal: Real, limit: float | None) -> Iterator[str]:
    """Yield a sentence if the field exceeds the limit at one of the grid's times."""
    if limit is not None and (peak := strength(signal).max()) > limit * (1 + 1e-9):
        yield f"the field breaks field.max_amplitude, with a peak of {peak:.6g}."


class Peaks:
    """`Peaks` samples on a finer grid the fields whose amplitudes end at the index `top`."""

    def __init__(self, grid: TimeGrid, top: int) -> None:
        # On this grid the highest frequency advances by 0.02 rad in a step or less (0.1 at worst).
        wanted = min(math.ceil(math.pi * top / 0.02), 32 * grid.steps)
        self._fine = TimeGrid(grid.duration, scipy.fft.next_fast_len(max(wanted, grid.steps), real=True))
        # This is the least fraction of its peak that such a field has at the nearest of the fine times.
        self.margin = math.cos(math.pi * top / self._fine.steps / 2)

    def _enlarged(self, amplitudes: Real) -> Real:
        return self._fine.to_signal(self._fine.resized(amplitudes)) / self.margin

    def highest(self, amplitudes: Real) -> float:
        """Return a bound that the field exceeds at no time."""
        return strength(self._enlarged(amplitudes)).max()

    def binding(self, amplitudes: Real, limit: float) -> list[str]:
        """Return the key of the limit on the amplitude, if the field touches that limit."""
        return ["field.max_amplitude"] if self.highest(amplitudes) >= (1 - BINDING_WITHIN) * limit else []

    def above(self, amplitudes: Real, level: float, max_count: int) -> tuple[Real, Real]:
        """Return the times of the highest peaks above `level`, and the field's direction at each.

        The directions have the shape (peaks, channels), and are divided by the margin.
        """
        values = self._enlarged(amplitudes)
        height = np.pad(strength(values), 1)
        is_peak = (height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:])
        peaks = np.flatnonzero(is_peak & (height[1:-1] > level))
        peaks = peaks[np.argsort(-height[peaks + 1], kind="stable")[:max_count]]
        return self._fine.times[peaks], (values[..., peaks] / height[peaks + 1]).T / self.margin
