"""This module has the time grid, its frequencies, and the cosine transform between them.

In atomic units, a field is e(t) = sqrt(2/pi) sum_j dw_j a_j cos(w_j t), with the amplitudes a_j. Every transform acts
along the last axis, which has M + 1 entries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy.fft

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.propagate.maps import cosine_transform

NORM = math.sqrt(2 / math.pi)

MIN_STEPS = 32
Part = TypeVar("Part")


def _trapezoid(steps: int, spacing: float) -> Real:
    weights = np.full(steps + 1, spacing)
    weights[[0, -1]] /= 2
    return weights


@dataclass(frozen=True)
class TimeGrid:
    """A `TimeGrid` has t_i = i T / M and w_j = j pi / T, for i, j = 0..M, with the trapezoid weights `dt` and `dw`."""

    duration: float
    steps: int

    @classmethod
    def with_step(cls, duration: float, step: float) -> "TimeGrid":
        """Return the grid whose step is nearest to `step`."""
        for key, value in (("duration", duration), ("step", step)):
            if not 0 < value < math.inf:
                raise InputError(f"time.{key}: is {value:g}. It must be a positive number.")
        steps = duration / step
        if steps > limits.STEPS + 0.5:
            raise InputError(
                f"time.step: {step:g} makes {steps:.3g} steps of the duration {duration:g}, and the limit is "
                f"{limits.STEPS:,}. Raise the step, or shorten time.duration. If you gave no duration, the pulse is "
                "that long: check the units of its width and its chirp, or its measured spectrum for noise."
            )
        if round(steps) < 2:
            raise InputError(f"time.step: {step:g} is too long for the duration {duration:g}. Lower the step.")
        return cls(duration, round(steps))

    @property
    def step(self) -> float:
        return self.duration / self.steps

    @property
    def spacing(self) -> float:
        """The distance between neighbouring frequencies."""
        return math.pi / self.duration

    @cached_property
    def times(self) -> Real:
        return np.arange(self.steps + 1) * self.duration / self.steps

    @cached_property
    def frequencies(self) -> Real:
        return np.arange(self.steps + 1) * math.pi / self.duration

    @cached_property
    def dt(self) -> Real:
        return _trapezoid(self.steps, self.step)

    @cached_property
    def dw(self) -> Real:
        return _trapezoid(self.steps, self.spacing)

    @cached_property
    def end_row(self) -> Real:
        """The row for which e(T) = end_row @ amplitudes."""
        row = NORM * self.dw
        row[1::2] *= -1
        return row

    def to_spectrum(self, signal: Real) -> Real:
        """Return sqrt(2/pi) times the integral of signal(t) cos(wt) dt."""
        return NORM * self.step / 2 * cosine_transform()(signal)

    def to_signal(self, spectrum: Real) -> Real:
        """Return the signal of a spectrum. This is the inverse of `to_spectrum`."""
        return NORM * self.spacing / 2 * cosine_transform()(spectrum)

    def resized(self, spectrum: Real) -> Real:
        """Return the same cosine series from a grid of equal duration, cut or filled up to this one's length."""
        given, wanted = spectrum.shape[-1], self.steps + 1
        shared = min(given, wanted)
        out = np.zeros((*spectrum.shape[:-1], wanted))
        out[..., :shared] = spectrum[..., :shared]
        # The last frequency of a grid has half the weight of the others.
        if given != wanted:
            out[..., shared - 1] *= 0.5 if given < wanted else 2.0
        return out

    def signal_gradient(self, dJ_dspectrum: Real) -> Real:
        """Return the derivative by the samples in time. This is the pull-back of `to_spectrum`."""
        return self.to_signal(dJ_dspectrum / self.dw) * self.dt

    def spectrum_gradient(self, dJ_dsignal: Real) -> Real:
        """Return the derivative by the amplitudes. This is the pull-back of `to_signal`."""
        return self.to_spectrum(dJ_dsignal / self.dt) * self.dw

    def fourier(self, signal: Real) -> Complex:
        """Return the integral of signal(t) exp(iwt) dt. The signal may be complex."""
        return scipy.fft.ifft(signal * self.dt, 2 * self.steps, norm="forward")[..., : self.steps + 1]

    def from_fourier(self, spectrum: Complex) -> Complex:
        """Return the integral of spectrum(w) exp(-iwt) dw / pi: the analytic signal, whose modulus is the envelope."""
        return scipy.fft.fft(spectrum * self.dw / math.pi, 2 * self.steps)[..., : self.steps + 1]


def resampled(
    part: Part, old: TimeGrid, new: TimeGrid, *, in_time: Sequence[str] = (), in_frequency: Sequence[str] = ()
) -> Part:
    """Return a dataclass with the named attributes interpolated onto `new`, where they hold samples on `old`."""
    changes = {}
    for keys, source, onto in ((in_time, old.times, new.times), (in_frequency, old.frequencies, new.frequencies)):
        for key in keys:
            given = getattr(part, key)
            if not callable(given) and np.ndim(given) == 1:
                changes[key] = np.interp(onto, source, np.asarray(given), right=0.0)
    return replace(part, **changes)  # type: ignore[type-var]


class NodeSampler:
    """A `NodeSampler` evaluates a cosine series exactly at the same fractions of every step, and pulls gradients back.

    `nodes` run from 0 to 1 and are symmetric about 1/2. The series is even in time, so one FFT over the
    doubled interval gives a node and its mirror image.
    """

    def __init__(self, grid: TimeGrid, nodes: Real) -> None:
        self._grid = grid
        self._count = len(nodes)
        half = nodes[: (len(nodes) + 1) // 2]
        self._shifts = np.exp(1j * np.outer(half * grid.step, grid.frequencies))

    def sample(self, amplitudes: Real) -> Real:
        """Return the field in the shape (steps, nodes), or (steps, nodes, rows) for several rows of amplitudes."""
        rows = [self._sample_row(row) for row in amplitudes.reshape(-1, amplitudes.shape[-1])]
        return rows[0] if len(rows) == 1 else np.stack(rows, axis=-1)

    def _sample_row(self, amplitudes: Real) -> Real:
        steps = self._grid.steps
        half = len(self._shifts)
        scaled = amplitudes * (NORM * self._grid.spacing / 2)
        doubled = np.fft.irfft(self._shifts * scaled, 2 * steps, norm="forward")
        out = np.empty((self._count, steps))
        out[::-1][:half] = doubled[:, : steps - 1 : -1]
        out[:half] = doubled[:, :steps]
        return out.T

    def transpose(self, values: Real) -> Real:
        """Return the derivative by the amplitudes, from that by the samples."""
        if values.ndim > 2:
            return np.array([self.transpose(each) for each in np.moveaxis(values, -1, 0)])
        steps = self._grid.steps
        mirrored = self._count // 2
        doubled = np.zeros((len(self._shifts), 2 * steps))
        doubled[:, :steps] = values.T[: len(self._shifts)]
        doubled[:mirrored, : steps - 1 : -1] = values.T[::-1][:mirrored]
        return NORM * self._grid.dw * (np.fft.rfft(doubled).conj() * self._shifts).real.sum(axis=0)


def coarsest_grid(duration: float, *wanted: int, longest_step: float = math.inf) -> TimeGrid:
    """Return a grid with at least each of the `wanted` numbers of steps, and a length that is quick to transform."""
    TimeGrid.with_step(duration, min(duration / 2, longest_step))
    steps = max(MIN_STEPS, math.ceil(duration / longest_step), *wanted)
    return TimeGrid(duration, scipy.fft.next_fast_len(steps, real=True))
