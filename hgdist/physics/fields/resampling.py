"""This module brings a field that is given at any frequencies or times onto a problem's own grid.

All quantities are in atomic units. Amplitudes that are not in a `Pulse` are those of one channel.
"""

import math

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.timegrid import NORM, TimeGrid

MAX_SAMPLES = 2**18


def on_grid(frequencies: Real, amplitudes: Real, grid: TimeGrid) -> Real | None:
    """Return the amplitudes over all of `grid.frequencies`, or None if a frequency is not one of them."""
    places = frequencies / grid.spacing
    index = np.rint(np.minimum(places, grid.steps + 1)).astype(int)
    used = amplitudes != 0
    if (np.abs(places - index)[used] > 0.02).any() or (index[used] > grid.steps).any():
        return None
    out = np.zeros(grid.steps + 1)
    out[index[used]] = amplitudes[used]
    return out


def resample(frequencies: Real, amplitudes: Real, grid: TimeGrid) -> Real:
    """Return the amplitudes of the same e(t) on `grid`. The field is zero after its own duration has ended."""
    inside = frequencies < grid.frequencies[-1] + grid.spacing / 2
    spacing = float(np.diff(frequencies).min()) if len(frequencies) > 1 else grid.spacing
    if abs(spacing / grid.spacing - 1) < 0.02:
        same = on_grid(frequencies[inside], amplitudes[inside], grid)
        if same is not None:
            return same
    weights = NORM * spacing * np.where(frequencies == 0, 0.5, 1.0) * amplitudes
    used = np.flatnonzero(inside & (amplitudes != 0))
    signal = np.zeros(grid.steps + 1)
    for group in np.array_split(used, 1 + len(used) * grid.steps // 2**22):
        signal += np.cos(np.outer(grid.times, frequencies[group])) @ weights[group]
    return grid.to_spectrum(signal * (grid.times <= math.pi / spacing * (1 + 1e-9)))


def handed_on(pulse: Pulse, grid: TimeGrid) -> Pulse:
    """Return a pulse that spans a whole grid on another of the same duration. One of another duration stays as it is.

    This keeps e(t) exactly, where `resample` cannot know that the last amplitude of a grid counts half.
    """
    if not math.isclose(pulse.frequencies[1], grid.spacing, rel_tol=1e-12):
        return pulse
    return Pulse(grid.frequencies, grid.resized(pulse.amplitudes), pulse.controls)


def from_samples(times: Real, field: Real, duration: float) -> tuple[Real, Real]:
    """Return the frequencies and amplitudes of a pulse that is given in time, and is zero outside its `times`."""
    grid = TimeGrid(duration, len(times) - 1)
    if np.abs(times - grid.times).max() > 0.01 * grid.step:
        from scipy.interpolate import make_interp_spline  # It is slow to import, and seldom needed.

        steps = min(max(2 * duration / float(np.median(np.diff(times))), 64), MAX_SAMPLES)
        grid = TimeGrid(duration, round(steps))
        slack = 0.01 * (times[-1] - times[-2])
        inside = (grid.times >= times[0] - slack) & (grid.times <= times[-1] + slack)
        spline = make_interp_spline(times, field, min(3, len(times) - 1))
        field = np.zeros(grid.steps + 1)
        field[inside] = spline(grid.times[inside])
    return grid.frequencies, grid.to_spectrum(field)


def filled_in(frequencies: Real, amplitudes: Real, duration: float, *, smooth: bool) -> tuple[Real, Real]:
    """Return every multiple of pi / duration with its amplitude. Those not given are zero, or on a `smooth` curve."""
    grid = TimeGrid(duration, math.ceil(min(frequencies[-1] * duration / math.pi + 1, limits.STEPS)))
    if smooth:
        from scipy.interpolate import CubicSpline  # It is slow to import, and seldom needed.

        curve = CubicSpline(frequencies, amplitudes, extrapolate=False)
        return grid.frequencies, np.nan_to_num(curve(grid.frequencies))
    inside = frequencies <= grid.frequencies[-1]
    found = on_grid(frequencies[inside], amplitudes[inside], grid)
    assert found is not None
    return grid.frequencies, found


def outlasts(frequencies: Real, amplitudes: Real, duration: float) -> bool:
    """Return whether a cosine series is still strong where the shorter of its own duration and this one ends."""
    spacing = float(np.diff(frequencies).min()) if len(frequencies) > 1 else math.pi / duration
    times = np.linspace(0, math.pi / spacing, 400)
    weighted = np.where(frequencies == 0, amplitudes / 2, amplitudes)
    field = np.abs([np.cos(time * frequencies) @ weighted for time in times])
    return bool(field[times >= 0.9 * min(duration, times[-1])].max() > 0.01 * field.max())
