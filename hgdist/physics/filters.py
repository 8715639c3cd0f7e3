"""This module samples spectral filters, and reports a filter that the frequency grid cannot hold.

A filter is a weight over the angular frequency w, in atomic units. Its samples have the shape (M + 1,).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.timegrid import TimeGrid


def probe(profile: Profile | None, frequencies: Real) -> Real:
    """Return a filter's values at any frequencies, with zero in place of values that are not finite.

    A filter that is not a function is unknown off the grid, and gives zeros.
    """
    if not callable(profile):
        return np.zeros(len(frequencies))
    with np.errstate(all="ignore"):
        values = np.real(profile(frequencies)) + np.zeros(len(frequencies))
    return np.where(np.isfinite(values), values, 0.0)


def steps_for(profile: Profile | None, duration: float) -> int:
    """Return the number of time steps that sample the top of a filter's band four times per period.

    The band ends where the filter falls below 1e-3 of its peak. The result is 0 if no such end is found.
    """
    if not callable(profile):
        return 0
    for count in (2**12, 2**16, limits.STEPS // 2):
        values = np.abs(probe(profile, np.arange(count) * math.pi / duration))
        if values.max() > 0 and values[-1] < 1e-3 * values.max():
            return 2 * int(np.flatnonzero(values > 1e-3 * values.max())[-1])
    return 0


def steps_for_signal(sample: Callable[[TimeGrid], Real], duration: float) -> int:
    """Return the number of time steps that sample a signal's highest frequency four times per period.

    `sample` gives the signal's amplitudes on a grid. They count down to 1e-3 of their peak.
    """
    # The counts are odd, so that no round number of cycles falls between the samples.
    for steps in (2187, 19_683, 177_147, limits.STEPS // 2):
        sizes = np.abs(sample(TimeGrid(duration, steps)))
        if not 0 < sizes.max() < math.inf:
            return 0
        top = int(np.flatnonzero(sizes >= 1e-3 * sizes.max())[-1])
        if top < steps / 4:
            break
    return 2 * top


def height(profile: Profile, values: Real, grid: TimeGrid) -> float:
    """Return a filter's peak value. It may lie between the samples `values`, so the search zooms in on the largest."""
    peak = float(values.max())
    centre = grid.frequencies[values.argmax()]
    half_width = grid.spacing
    for _ in range(4):
        near = np.clip(centre + half_width * np.linspace(-1, 1, 101), 0, grid.frequencies[-1])
        found = probe(profile, near)
        peak = max(peak, float(found.max()))
        centre = near[found.argmax()]
        half_width = half_width / 50
    return peak


def checked_band(band: Any) -> tuple[float, float]:
    """Return the lower and the upper edge of a target's band, which may be given in either order."""
    edges = checks.finite(band, "target.band")
    if edges.shape != (2,) or np.iscomplexobj(edges) or not 0 < edges.min() < edges.max():
        raise InputError('target.band: give two different, positive edges, as in ["30 eV", "40 eV"].')
    return float(edges.min()), float(edges.max())


def check_below_nyquist(top: float, key: str, grid: TimeGrid) -> None:
    """Raise an `InputError` if a band's `top` lies beyond the grid's frequencies."""
    nyquist = grid.frequencies[-1]
    if top > nyquist:
        raise InputError(
            f"{key}: reaches w = {top:.4g}, beyond the highest frequency that the step resolves (the Nyquist "
            f"frequency, pi / step = {nyquist:.4g}). Lower time.step to well below {np.pi / top:.3g}. If the band is "
            "meant in eV or nm, add that unit."
        )


def sample_filter(profile: Profile, key: str, grid: TimeGrid, *, signed: bool = False) -> Real:
    """Return a filter at the grid's frequencies. Only a `signed` filter may be negative.

    It is an error if the band reaches beyond the Nyquist frequency, or if the filter is zero on the whole grid.
    """
    if signed:
        found = checks.sample(profile, key, w=grid.frequencies)
    else:
        found = checks.non_negative(profile, key, w=grid.frequencies)
    values = np.abs(found)
    nyquist = grid.frequencies[-1]
    # If the grid shows nothing of the filter, its band may lie far higher.
    multiples = np.linspace(1, 4, 1025) if values.max() > 0 else np.geomspace(1, 1000, 200_001)
    higher_frequencies = nyquist * multiples[1:]
    beyond = probe(profile, higher_frequencies)
    if signed:
        beyond = np.abs(beyond)
    # A filter that rises without end, such as w**4, has no band to miss.
    has_end = beyond[-1] <= 0.5 * beyond.max()
    if has_end and beyond.max() > 0.5 * values.max():
        check_below_nyquist(higher_frequencies[beyond > 0.5 * beyond.max()][-1], key, grid)
    if values.max() == 0:
        raise InputError(
            f"{key}: is zero on the whole frequency grid (0 to {nyquist:.4g}, spacing {grid.spacing:.3g}). If its "
            "band is narrower than the spacing, widen the band or raise time.duration."
        )
    return found


def overlap(driven: Real, wanted: Real) -> int | None:
    """Return the index at which two filters overlap most, if their product, with each scaled to 1, exceeds 0.01."""
    product = driven / driven.max() * wanted / wanted.max()
    return int(product.argmax()) if product.max() > 0.01 else None
