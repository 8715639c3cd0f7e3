"""This module keeps a detector's noise out of a spectrum, and above all out of its wings.

The field goes as the root of the intensity, so noise of 0.1% would give wings of 3%, and to cut them off at the noise
would lengthen the pulse by 4%. Each pixel is therefore averaged over as many neighbours as its noise allows, by the
intersection of confidence intervals (Goldenshluger and Nemirovski, Math. Methods Statist. 6, 1997). Where the light is
then still lost in the noise, its logarithm is continued as a parabola.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.reading.spectra.background import MEDIAN_TO_SIGMA, Background, fitted_level

# These are in standard deviations of the noise.
AGREEMENT = 4.0  # A wider average is taken while it lies this close to every narrower one.
CORE = 6.0  # A band of light must rise to this in three pixels side by side.
EDGE = 3.0  # It ends where it falls below this.
# A wing is extrapolated from this many times that level, where an error in the background hardly bends it.
ANCHOR = 4.0
# For fitting the background, that anchor is at least this fraction of the peak.
MIN_ANCHOR = 2e-3


class Denoised(NamedTuple):
    """`Denoised` holds a spectrum's intensity, without its background and its noise."""

    light: Real
    is_measured: np.ndarray  # where it stands above the noise
    level: Real  # of the background
    noise: float  # of one pixel
    widest: Real  # the light with exponential wings, which are about the widest that the noise could hide


def _scatter(values: Real) -> float:
    """Return the standard deviation of noise about zero. The median alone would miss that of coarse counts."""
    sizes = np.abs(values)
    return max(MEDIAN_TO_SIGMA * float(np.median(sizes)), float(np.quantile(sizes, 0.9)) / 1.645)


def _parabolic_weights(half: int) -> Real:
    """Return the weights of the parabola that is fitted to `half` pixels on each side (Savitzky and Golay)."""
    weights = 3 * half**2 + 3 * half - 1 - 5.0 * np.arange(-half, half + 1) ** 2
    return weights / weights.sum()


def _averaged(light: Real, is_dark: np.ndarray, noise: float) -> tuple[Real, Real]:
    """Return the light with each pixel averaged as widely as it allows, and the error that is left in each."""
    widest = min((light > np.quantile(light, 0.995) / 2).sum() / 2.5, len(light) / 8)
    best, errors = light, np.full(len(light), noise)
    lower, upper = light - AGREEMENT * noise, light + AGREEMENT * noise
    agrees = np.ones(len(light), bool)
    half = 2
    while half <= widest:
        weights = _parabolic_weights(half)
        smooth = np.convolve(np.pad(light, half, mode="reflect"), weights, mode="valid")
        # The noise of neighbours may be correlated, which the dark pixels show.
        error = max(noise * float(np.linalg.norm(weights)), _scatter(smooth[is_dark]))
        agrees &= (lower <= smooth) & (smooth <= upper)
        best, errors = np.where(agrees, smooth, best), np.where(agrees, error, errors)
        lower, upper = np.maximum(lower, smooth - AGREEMENT * error), np.minimum(upper, smooth + AGREEMENT * error)
        half = math.ceil(1.5 * half)
    return best, errors


def _tail(band: Real, anchor: float, count: int, is_curved: bool) -> Real:
    """Return the wing with which a band ends, over the band's own pixels and `count` more. It is zero above `anchor`.

    The logarithm goes on with the slope that it has at that level, and if `is_curved`, with its curvature too.
    """
    anchor = min(anchor, band.max() / 6)
    ratio = min((band.max() / anchor) ** 0.36, 5)
    # These are the distances from the band's end at which the light is `anchor` times the ratio to the powers 0, 1, 2.
    rising = np.log(np.maximum.accumulate(np.append(band, band[-1] / 1.3)[::-1]) / anchor)
    places = np.interp(math.log(ratio) * np.arange(3), rising, np.arange(len(rising)))
    near, far = math.log(ratio) / np.maximum(np.diff(places), 0.1)
    curvature = is_curved * max(near - far, 0) / ((places[2] - places[0]) / 2 + 0.1)
    slope = near + curvature * (places[1] - places[0]) / 2
    distances = places[0] + np.arange(-len(band), count)
    outwards = np.maximum(distances, 0)
    return (distances >= 0) * anchor * np.exp(-np.minimum(slope * outwards + curvature * outwards**2 / 2, 200))


def wings(light: Real, is_lit: np.ndarray, anchor: float, *, is_curved: bool = True) -> Real:
    """Return the wings of all the bands of light, as they are extrapolated from the level `anchor`."""
    from scipy.ndimage import find_objects, label

    found = np.zeros(len(light))
    for (band,) in find_objects(label(is_lit)[0]):
        after = _tail(light[band], anchor, len(light) - band.stop, is_curved)
        before = _tail(light[band][::-1], anchor, band.start, is_curved)[::-1]
        found[band.start :] = np.maximum(found[band.start :], after)
        found[: band.stop] = np.maximum(found[: band.stop], before)
    return found


class _Smoothed(NamedTuple):
    light: Real
    is_measured: np.ndarray
    edge: float  # the level below which light is lost in the noise


def _smoothed(light: Real, is_dark: np.ndarray, noise: float) -> _Smoothed:
    from scipy.ndimage import binary_opening, binary_propagation, grey_closing

    # A dead pixel at the foot of a steep flank shows only now, as a dip to zero between two that see light.
    closed = grey_closing(light, 3)
    light = np.where((closed > CORE * noise) & (light < 0.1 * closed), closed, light)
    smooth, errors = _averaged(np.where(light < -CORE * noise, 0, light), is_dark, noise)
    edge = EDGE * errors.min()
    is_above = smooth > edge
    return _Smoothed(
        smooth, binary_propagation(binary_opening(smooth > CORE * errors, np.ones(3)), mask=is_above), edge
    )


def denoised(values: Real, background: Background) -> Denoised:
    """Return the light in a detector's readings, given a first fit of their background."""
    level, is_dark = background
    floor = 1e-12 * np.abs(values).max()
    noise = _scatter((values - level)[is_dark]) if is_dark.any() else 0.0
    if not noise > 1e3 * floor:
        light = np.maximum(values - level, 0) * (values - level > 1e3 * floor)
        return Denoised(light, light > 0, level, 0.0, light)
    hidden = 0 * values
    for _ in range(4):
        # The first fit has taken the wings' faint light for background, so they are taken off before the next.
        smooth, is_measured, edge = _smoothed(values - level, is_dark & (hidden < noise), noise)
        faint = wings(smooth, is_measured, max(ANCHOR * edge, MIN_ANCHOR * smooth.max()))
        refitted = fitted_level(values - faint, is_dark, noise)
        scatter = max(_scatter((values - faint - refitted)[is_dark]), floor)
        if scatter > 1.05 * noise or not (is_dark & (faint < scatter)).any():
            break
        level, noise, hidden = refitted, scatter, faint
    smooth, is_measured, edge = _smoothed(values - level, is_dark & (hidden < noise), noise)
    widest = smooth
    if values.min() >= 0 and level.min() > 0 and level.max() < 2 * noise:
        # Noise that has been cut off at zero makes a level of its own, which does not lie under the light.
        widest = smooth + level
        smooth = smooth + level * -np.expm1(-np.maximum(smooth, 0) / level)
    light = np.where(is_measured, smooth, wings(smooth, is_measured, ANCHOR * edge))
    # The anchor may lie on the steep side of a fringe, so the wing is also continued from nearer to the band's end.
    straight = [wings(widest, is_measured, anchor * edge, is_curved=False) for anchor in (ANCHOR, ANCHOR / 2)]
    widest = np.maximum.reduce([widest * is_measured, *straight])
    return Denoised(light, is_measured, level, noise, widest)
