"""A pulse and its harmonics as an experimenter describes them. A signal may have a row for each polarisation."""

import math

import numpy as np
import scipy.fft
from scipy import constants

from hgdist.arrays import Complex, Real
from hgdist.physics.timegrid import TimeGrid

# The intensity in W/cm^2 of light whose peak field is one atomic unit.
INTENSITY = constants.c * constants.epsilon_0 * constants.value("atomic unit of electric field") ** 2 / 2e4


def power(amplitudes: Complex) -> Real:
    """Summed over the polarisations."""
    return (np.abs(np.atleast_2d(amplitudes)) ** 2).sum(axis=0)


def envelope(grid: TimeGrid, signal: Real) -> Real:
    return np.sqrt(power(grid.from_fourier(grid.fourier(signal))))


def fine_spectrum(grid: TimeGrid, signal: Real) -> tuple[Real, Complex]:
    """At four times as many frequencies as the grid has, and with the phase counted from T/2."""
    count = scipy.fft.next_fast_len(8 * grid.steps, real=True)
    frequencies = 2 * math.pi * scipy.fft.rfftfreq(count, grid.step)
    return frequencies, scipy.fft.rfft(signal * grid.dt, count).conj() * np.exp(-0.5j * frequencies * grid.duration)


def smooth_window(grid: TimeGrid, share: float = 0.2) -> Real:
    """Rises as sin^2 over the first `share` of the duration, and falls over the last."""
    return np.sin(np.pi / 2 * np.minimum(np.minimum(grid.times, grid.times[::-1]) / (share * grid.duration), 1)) ** 2


def emitted(grid: TimeGrid, response: Real) -> Real:
    """The response without its mean, and without the sharp ends that would bury weak harmonics."""
    window = smooth_window(grid)
    return window * (response - (response @ window / window.sum())[..., None])


def width(times: Real, intensity: Real, *, main_peak: bool = False) -> float:
    """The full width at half the maximum: between the outermost crossings, or those of the `main_peak`."""
    half, top = intensity.max() / 2, int(intensity.argmax())
    if not half > 0:
        return math.nan
    padded, places = np.pad(intensity, 1), np.pad(times, 1, mode="edge")
    before = np.flatnonzero((padded[:-1] > half) != (padded[1:] > half))
    crossings = places[before] + np.diff(places)[before] * (half - padded[before]) / np.diff(padded)[before]
    rise = int(np.searchsorted(before, top, "right")) - 1
    return float(crossings[rise + 1] - crossings[rise] if main_peak else crossings[-1] - crossings[0])


def satellite(intensity: Real) -> float:
    """The highest peak that a dip below half its height parts from the main one, over the main one."""
    top, found = int(intensity.argmax()), 0.0
    for side in (intensity[top:], intensity[top::-1]):
        found = max(found, side[np.minimum.accumulate(side) < side / 2].max(initial=0))
    return float(found / (intensity[top] or math.nan))


def carrier(grid: TimeGrid, field: Real) -> float:
    """The mean frequency of the field's lowest strong colour."""
    frequencies, spectrum = fine_spectrum(grid, field)
    powers = power(spectrum)
    if not powers.max() > 0:
        return math.nan
    centre = frequencies[np.flatnonzero((powers >= 0.1 * powers.max()) & (np.diff(powers, append=0) <= 0))[0]]
    for _ in range(4):
        near = frequencies <= 1.45 * centre
        centre = frequencies[near] @ powers[near] / powers[near].sum()
    return float(centre) or math.nan


def contrast(grid: TimeGrid, response: Real, band: Real, fundamental: float) -> float:
    """The power within half an order of the band's centre, over the most that one of two orders on each side has."""
    centre, powers = grid.frequencies @ band / band.sum(), power(grid.fourier(emitted(grid, response)))

    def around(shift: int) -> float:
        return float(powers[np.abs(grid.frequencies - centre - shift * fundamental) <= fundamental / 2].sum())

    others = [around(shift) for shift in (-2, -1, 1, 2) if centre + shift * fundamental > 1.5 * fundamental]
    return around(0) / (max(others, default=0) or math.nan)


def ellipticity(grid: TimeGrid, response: Real, band: Real) -> float:
    """The minor axis over the major, positive for anticlockwise, from the powers of the two helicities in a band."""
    x, y = grid.fourier(emitted(grid, response))
    left, right = (math.sqrt(band @ np.abs(x + sign * 1j * y) ** 2) for sign in (-1, 1))
    return (left - right) / (left + right or math.nan)


def pulse_metrics(grid: TimeGrid, field: Real, response: Real, band: Real | None) -> dict[str, float]:
    intensity, fundamental = envelope(grid, field) ** 2, carrier(grid, field)
    return {
        "peak_intensity": INTENSITY * float(intensity.max()),
        "pulse_duration": width(grid.times, intensity),
        "carrier": fundamental,
        "ellipticity": math.nan if band is None or len(response) < 2 else ellipticity(grid, response, band),
        "contrast": math.nan if band is None else contrast(grid, response, band, fundamental),
    }
