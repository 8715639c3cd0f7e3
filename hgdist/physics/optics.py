"""This module describes a pulse and its harmonics in an experimenter's terms, such as duration and contrast.

A signal has the shape (M + 1,), or (polarisations, M + 1). A `band` is a target's filter at the grid's frequencies.
Quantities are in atomic units, except for the peak intensity in W/cm^2. A metric that is undefined is NaN.
"""

import math

import numpy as np
import scipy.fft
from scipy import constants

from hgdist.arrays import Complex, Real
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import constants as codata

# Light whose peak field is one atomic unit has this intensity in W/cm^2.
INTENSITY = constants.c * codata.VACUUM_PERMITTIVITY * codata.ATOMIC_FIELD**2 / 2e4

# These are in atomic units.
SPEED_OF_LIGHT = 1 / codata.FINE_STRUCTURE
FEMTOSECOND = 1e-15 / codata.ATOMIC_TIME

# Two peaks of a spectrum are separate colours if their frequencies have at least this ratio.
MIN_COLOUR_RATIO = 1.3
# A colour counts from this fraction of the strongest one's peak power.
MIN_COLOUR_POWER = 1e-5


def power(amplitudes: Complex) -> Real:
    """Return |amplitudes|^2, summed over the polarisations."""
    return (np.abs(np.atleast_2d(amplitudes)) ** 2).sum(axis=0)


def envelope(grid: TimeGrid, signal: Real) -> Real:
    """Return the modulus of the analytic signal at each time, with the polarisations added in quadrature."""
    return np.sqrt(power(grid.from_fourier(grid.fourier(signal))))


def fine_spectrum(grid: TimeGrid, signal: Real) -> tuple[Real, Complex]:
    """Return frequencies at least four times as dense as the grid's, and the signal's Fourier transform at them.

    The transform is sum_i dt_i signal_i exp(i w (t_i - T/2)), so its phase counts from the middle of the pulse.
    """
    count = scipy.fft.next_fast_len(8 * grid.steps, real=True)
    frequencies = 2 * math.pi * scipy.fft.rfftfreq(count, grid.step)
    spectrum = scipy.fft.rfft(signal * grid.dt, count).conj()
    return frequencies, spectrum * np.exp(-0.5j * frequencies * grid.duration)


def colour_edges(powers: Real) -> list[int]:
    """Return the indices of the grid's frequencies that lie between the separate colours of a power spectrum."""
    from scipy.ndimage import grey_closing  # It is slow to import.

    strongest = int(powers.argmax())
    # The gaps between a pulse's side lobes, or between the fringes of two pulses, are filled first.
    line_width = width(np.arange(len(powers), dtype=float), powers, main_peak=True)
    outline = grey_closing(powers, 2 * math.ceil(max(0.6 * line_width, 0.1 * strongest)) + 1, mode="nearest")
    is_peak = (np.diff(outline, prepend=np.inf) > 0) & (np.diff(outline, append=np.inf) <= 0)
    peaks = np.flatnonzero(is_peak & (outline >= MIN_COLOUR_POWER * powers.max()))
    edges = []
    colour = peaks[0] if len(peaks) else strongest
    for peak in peaks[1:]:
        has_gap = outline[colour:peak].min() < min(outline[colour], outline[peak]) / 2
        if has_gap and peak >= MIN_COLOUR_RATIO * colour:
            gap = colour + np.flatnonzero(outline[colour:peak] == outline[colour:peak].min())
            edges.append(int(gap[powers[gap].argmin()]))
            colour = peak
        elif outline[peak] > outline[colour]:
            colour = peak
    return edges


def cycle_averaged(grid: TimeGrid, field: Real) -> Real:
    """Return the squared envelope without the beats between colours, which last less than a few optical cycles."""
    spectrum = grid.fourier(field)
    if not np.any(spectrum):
        return np.zeros(grid.steps + 1)
    colours = np.searchsorted(colour_edges(power(spectrum)), np.arange(grid.steps + 1))
    return np.sum([power(grid.from_fourier(spectrum * (colours == each))) for each in range(colours[-1] + 1)], axis=0)


def smooth_window(grid: TimeGrid, fraction: float = 0.2) -> Real:
    """Return a window that rises as sin^2 over the first `fraction` of the duration, and falls over the last."""
    to_nearest_end = np.minimum(grid.times, grid.times[::-1])
    ramp = np.minimum(to_nearest_end / (fraction * grid.duration), 1)
    return np.sin(np.pi / 2 * ramp) ** 2


def emitted(grid: TimeGrid, response: Real) -> Real:
    """Return the response without its mean, and without the sharp ends that would bury weak harmonics."""
    window = smooth_window(grid)
    mean = response @ window / window.sum()
    return window * (response - mean[..., None])


def highest_frequency(grid: TimeGrid, field: Real, fraction: float) -> float:
    """Return the frequency above which the field, without its sharp ends, has this fraction of its energy."""
    powers = power(grid.fourier(smooth_window(grid, 0.1) * field))
    is_significant = np.cumsum(powers[::-1])[::-1] > fraction * powers.sum()
    return float(grid.frequencies[is_significant].max(initial=0))


def width(times: Real, intensity: Real, *, main_peak: bool = False) -> float:
    """Return the full width at half maximum, between the outermost crossings or between those of the `main_peak`."""
    half = intensity.max() / 2
    if not half > 0:
        return math.nan
    # A zero at each end gives a crossing to a pulse that is cut off there.
    padded = np.pad(intensity, 1)
    padded_times = np.pad(times, 1, mode="edge")
    before = np.flatnonzero((padded[:-1] > half) != (padded[1:] > half))
    delays = np.diff(padded_times)[before] * (half - padded[before]) / np.diff(padded)[before]
    crossings = padded_times[before] + delays
    if not main_peak:
        return float(crossings[-1] - crossings[0])
    rise = int(np.searchsorted(before, int(intensity.argmax()), "right")) - 1
    return float(crossings[rise + 1] - crossings[rise])


def pulse_duration(grid: TimeGrid, field: Real) -> float:
    """Return the full width at half maximum of the cycle-averaged intensity.

    It is NaN for a field that is cut off near its peak, or that has a static part, since neither has an envelope.
    """
    in_time, in_frequency = power(field), power(grid.fourier(field))
    has_envelope = in_time[[0, -1]].max() < 0.25 * in_time.max() and in_frequency[0] < 0.25 * in_frequency.max()
    return width(grid.times, cycle_averaged(grid, field)) if has_envelope else math.nan


def satellite(intensity: Real) -> float:
    """Return the height of the strongest satellite pulse, relative to the main peak.

    A peak counts as a satellite if the intensity dips below half its height on the way to the main peak.
    """
    peak = int(intensity.argmax())
    highest = 0.0
    for side in (intensity[peak:], intensity[peak::-1]):
        is_beyond_dip = np.minimum.accumulate(side) < side / 2
        highest = max(highest, side[is_beyond_dip].max(initial=0))
    return float(highest / (intensity[peak] or math.nan))


def carrier(grid: TimeGrid, field: Real) -> float:
    """Return the mean frequency of the field's lowest colour that has at least a tenth of the peak power."""
    frequencies, spectrum = fine_spectrum(grid, field)
    powers = power(spectrum)
    if not powers.max() > 0:
        return math.nan
    is_strong = powers >= 0.1 * powers.max()
    is_falling = np.diff(powers, append=0) <= 0
    centre = frequencies[np.flatnonzero(is_strong & is_falling)[0]]
    # The mean is taken below 1.45 times the estimate, which leaves out a second harmonic.
    for _ in range(4):
        near = frequencies <= 1.45 * centre
        centre = frequencies[near] @ powers[near] / powers[near].sum()
    return float(centre) or math.nan


def contrast(grid: TimeGrid, response: Real, band: Real, fundamental: float) -> float:
    """Return the power of the harmonic at the band's centre, divided by that of its strongest neighbour.

    Each power is summed over one order. The neighbours are the two orders on each side that lie above the order 1.5.
    """
    centre = grid.frequencies @ band / band.sum()
    powers = power(grid.fourier(emitted(grid, response)))

    def order_power(shift: int) -> float:
        return float(powers[np.abs(grid.frequencies - centre - shift * fundamental) <= fundamental / 2].sum())

    neighbours = [order_power(shift) for shift in (-2, -1, 1, 2) if centre + shift * fundamental > 1.5 * fundamental]
    return order_power(0) / (max(neighbours, default=0) or math.nan)


def ellipticity(grid: TimeGrid, response: Real, band: Real) -> float:
    """Return the minor axis over the major axis of the emission in a band. It is positive for anticlockwise.

    It is (L - R) / (L + R), where L^2 and R^2 are the powers of the two helicities. `response` has rows for x and y.
    """
    x, y = grid.fourier(emitted(grid, response))
    left, right = (math.sqrt(band @ np.abs(x + sign * 1j * y) ** 2) for sign in (-1, 1))
    return (left - right) / (left + right or math.nan)


def end_metrics(grid: TimeGrid, field: Real) -> dict[str, float]:
    """Return the final vector potential of e(t), and its larger value at the two ends, each over its own peak."""
    potential = np.cumsum(grid.dt * field)
    return {
        "net_area": float(abs(potential[-1]) / (np.abs(potential).max() or 1)),
        "abruptness": float(np.abs(field[[0, -1]]).max() / (np.abs(field).max() or 1)),
    }


def pulse_metrics(grid: TimeGrid, field: Real, response: Real, band: Real | None) -> dict[str, float]:
    """Return the laboratory metrics of a driving field and of its response, by name."""
    fundamental = carrier(grid, field)
    return {
        "peak_intensity": INTENSITY * float(envelope(grid, field).max() ** 2),
        "pulse_duration": pulse_duration(grid, field),
        "carrier": fundamental,
        "ellipticity": math.nan if band is None or len(response) != 2 else ellipticity(grid, response, band),
        "contrast": math.nan if band is None else contrast(grid, response, band, fundamental),
    }
