"""This module computes the field of one laser pulse in time, and its exact derivative by each of the pulse's values.

With s = t - T/2 - delay, the vector potential at the Fourier limit is A = -(E0/w) f(s/fwhm) sin(w s + phase). So

    e = -dA/dt = E0 Re[h(s) exp(-i (w s + phase))],  with the complex envelope h = f + (i/w) df/ds.

Dispersion multiplies the part exp(-i W s) of h by exp(i (gdd W^2/2 + tod W^3/6)), so a positive gdd sends red first.
All quantities are in atomic units.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Complex, Real
from hgdist.physics.fields.pulses.envelopes import END_FRACTION, ENVELOPES, Envelope
from hgdist.physics.timegrid import TimeGrid

# The envelope of a stretched pulse is sampled so many times in each FWHM of its Fourier limit, to find where it ends.
SAMPLES_PER_FWHM = 8
MAX_SAMPLES = 2**20
# This even power sets how sharply the frequencies are dropped that dispersion sends far off the grid.
STEEPNESS = 16


class Settings(NamedTuple):
    """`Settings` holds the values that make one pulse's field."""

    frequency: float
    fwhm: float
    amplitude: float  # E0
    phase: float
    gdd: float
    tod: float
    delay: float


def _dispersion(offsets: Real, gdd: float, tod: float) -> Complex:
    return np.exp(1j * (gdd * offsets**2 / 2 + tod * offsets**3 / 6))


def _filtered(rows: Complex, factors: Complex) -> Complex:
    """Multiply the part exp(-i W s) of each row by its factor, where W runs over the frequencies of `fftfreq`."""
    return scipy.fft.fft(scipy.fft.ifft(rows) * factors)


@lru_cache(maxsize=256)
def reach(envelope: str, fwhm: float, gdd: float, tod: float) -> float:
    """Return how far from its middle a pulse ends, on the side where that is farther."""
    shape = ENVELOPES[envelope]
    if not (gdd or tod):
        return shape.reach * fwhm
    # No envelope has light worth the name beyond this frequency, in units of 1/fwhm.
    widest = math.pi * SAMPLES_PER_FWHM
    gdd, tod = gdd / fwhm**2, tod / fwhm**3
    half_length = 2 * shape.reach + abs(gdd) * widest + abs(tod) * widest**2 / 2
    count = math.ceil(2 * half_length * SAMPLES_PER_FWHM)
    if count > MAX_SAMPLES:
        return half_length * fwhm
    count = scipy.fft.next_fast_len(count)
    u = (np.arange(count) - count // 2) / SAMPLES_PER_FWHM
    offsets = 2 * math.pi * scipy.fft.fftfreq(count, 1 / SAMPLES_PER_FWHM)
    sizes = np.abs(_filtered(shape.derivatives(u)[0], _dispersion(offsets, gdd, tod)))
    last = np.abs(u[sizes >= END_FRACTION * sizes.max()]).max() + 1 / SAMPLES_PER_FWHM
    return max(float(last), shape.reach) * fwhm


class Synthesiser:
    """A `Synthesiser` samples pulses of one envelope at the times of a grid."""

    def __init__(self, grid: TimeGrid, envelope: Envelope, reach: float | None) -> None:
        """`reach` is how far from T/2 the dispersed pulses may reach. None leaves out dispersion."""
        self._envelope = envelope
        self._is_dispersed = reach is not None
        # A frequency that is delayed by this much has long left the grid, and is dropped before the FFT wraps it round.
        self._longest_delay = 1.5 * (grid.duration + (reach or 0))
        before = math.ceil((self._longest_delay - grid.duration / 2) / grid.step) if self._is_dispersed else 0
        count = grid.steps + 1 + 2 * before
        if self._is_dispersed:
            count = scipy.fft.next_fast_len(count)
        self._times = (np.arange(count) - before) * grid.step - grid.duration / 2
        self._on_grid = slice(before, before + grid.steps + 1)
        self._offsets = 2 * math.pi * scipy.fft.fftfreq(count, grid.step)

    def _relative_delays(self, pulse: Settings) -> Real:
        """Return the group delay of each frequency, over the longest that is kept."""
        delays = pulse.gdd * self._offsets + pulse.tod * self._offsets**2 / 2
        return np.clip(delays / self._longest_delay, -2, 2)

    def _dispersed(self, rows: Complex, pulse: Settings, factors: Complex | float = 1.0) -> Complex:
        """Return envelopes at the grid's times, behind the pulse's dispersion and any further `factors`."""
        if self._is_dispersed:
            kept = np.exp(-(self._relative_delays(pulse) ** STEEPNESS))
            rows = _filtered(rows, factors * kept * _dispersion(self._offsets, pulse.gdd, pulse.tod))
        return rows[..., self._on_grid]

    def _carrier(self, pulse: Settings) -> Complex:
        return np.exp(-1j * (pulse.frequency * (self._times[self._on_grid] - pulse.delay) + pulse.phase))

    def field(self, pulse: Settings) -> Real:
        """Return e(t_i), of shape (M + 1,)."""
        f, slope, _ = self._envelope.derivatives((self._times - pulse.delay) / pulse.fwhm)
        envelope = self._dispersed(f + 1j * slope / (pulse.frequency * pulse.fwhm), pulse)
        return pulse.amplitude * (envelope * self._carrier(pulse)).real

    def jacobian(self, pulse: Settings) -> Real:
        """Return the derivative of e(t_i) by each of the settings, in their order, of shape (7, M + 1)."""
        w, fwhm, amplitude = pulse.frequency, pulse.fwhm, pulse.amplitude
        u = (self._times - pulse.delay) / fwhm
        f, slope, curvature = self._envelope.derivatives(u)
        slope_part = 1j * slope / (w * fwhm)
        undispersed = f + slope_part
        dh_du = slope + 1j * curvature / (w * fwhm)
        rows = np.array([undispersed, -slope_part / w, -(u * dh_du + slope_part) / fwhm, dh_du / fwhm])
        h, dh_dw, dh_dfwhm, dh_ds = self._dispersed(rows, pulse)
        dh_dgdd = dh_dtod = 0 * h
        if self._is_dispersed:
            offsets = self._offsets
            dropping = STEEPNESS * self._relative_delays(pulse) ** (STEEPNESS - 1) / self._longest_delay
            exponents = np.array(
                [1j * offsets**2 / 2 - dropping * offsets, (1j * offsets / 6 - dropping / 2) * offsets**2]
            )
            dh_dgdd, dh_dtod = self._dispersed(undispersed, pulse, exponents)
        s = self._times[self._on_grid] - pulse.delay
        envelopes = [
            amplitude * (dh_dw - 1j * s * h),
            amplitude * dh_dfwhm,
            h,
            amplitude * -1j * h,
            amplitude * dh_dgdd,
            amplitude * dh_dtod,
            amplitude * (1j * w * h - dh_ds),
        ]
        return (np.array(envelopes) * self._carrier(pulse)).real
