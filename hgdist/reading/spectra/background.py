"""This module finds what a detector shows where there is no light: its bad pixels, its background and its noise.

Every array has one entry for each pixel, in the order of the axis.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real

MIN_PIXELS = 32
BINS = 32
# A pixel is bad if it lies so many standard deviations of the noise, or local curvatures, from its neighbours.
OUTLIER_SIGMAS = 6.0
# The pixels of a sensor differ by about this fraction of their dark level.
PATTERN = 3e-3
# Light that changes by less than this fraction of the peak may be taken for background at first.
FAINTEST = 1e-4
# A background departs from a straight line by at most this fraction of its level.
MAX_SAG = 0.1
# A step between two pixels counts from this fraction of the peak on.
MIN_STEP = 0.01
# The standard deviation of normal noise is this multiple of the median of its absolute value.
MEDIAN_TO_SIGMA = 1.4826


class Background(NamedTuple):
    """A `Background` is the fit to the pixels that see no light."""

    level: Real
    is_dark: np.ndarray  # false everywhere if the light fills the whole axis


def rounding_step(values: Real) -> float:
    """Return the least difference between two values, which for whole counts is 1."""
    return float(np.diff(np.unique(values)).min(initial=np.ptp(values)))


def _blind_count(values: Real) -> int:
    """Return how many pixels at the start all have one value, which lies below the flat level that follows them."""
    count = int(np.argmax(values != values[0]))
    following = values[count : count + 8]
    if len(values) - count < MIN_PIXELS:
        return 0
    step = np.median(following) - values[0]
    is_flat = np.median(np.abs(following - np.median(following))) < 0.1 * step
    return count if is_flat and step > 4 * rounding_step(values) else 0


def _curvatures(values: Real) -> Real:
    """Return the usual size of the second difference near each pixel, which a few bad pixels do not raise."""
    from scipy.ndimage import percentile_filter

    curvatures = np.pad(np.abs(np.diff(values, 2)), 1, mode="edge")
    least = max(np.quantile(curvatures, 0.4), rounding_step(values) / 2)
    return np.maximum(1.3 * percentile_filter(curvatures, 40, 17, mode="mirror"), least)


def _outliers(values: Real) -> np.ndarray:
    from scipy.ndimage import median_filter

    smooth = median_filter(values, 7, mode="mirror")
    allowed = OUTLIER_SIGMAS * _curvatures(values)
    # Where the axis cuts off a slope, the mirrored median lags behind it.
    allowed[:3] += 4 * abs(smooth[5] - smooth[4])
    allowed[-3:] += 4 * abs(smooth[-6] - smooth[-5])
    return np.abs(values - smooth) > np.maximum(allowed, 1e-5 * np.ptp(smooth))


def _filled(values: Real, is_bad: np.ndarray) -> Real:
    """Return the values with the bad pixels on a spline, which is held between their nearest good neighbours."""
    from scipy.interpolate import CubicSpline

    pixels = np.arange(len(values))
    good = pixels[~is_bad]
    spline = CubicSpline(good, values[good])(np.clip(pixels, good[0], good[-1]))
    after = np.clip(np.searchsorted(good, pixels), 1, len(good) - 1)
    neighbours = values[good[after - 1]], values[good[after]]
    return np.where(is_bad, np.clip(spline, np.minimum(*neighbours), np.maximum(*neighbours)), values)


def mended(values: Real) -> tuple[Real, int]:
    """Return the values with dead and hot pixels filled in from their neighbours, and the number of those.

    Up to three may lie side by side, and any number may be blind at an end.
    """
    pixels = np.arange(len(values))
    is_blind = (pixels < _blind_count(values)) | (pixels >= len(values) - _blind_count(values[::-1]))
    if (~is_blind).sum() < MIN_PIXELS:
        is_blind[:] = False
    is_bad = is_blind.copy()
    is_bad[~is_blind] = _outliers(values[~is_blind])
    if (~is_bad).sum() < MIN_PIXELS / 2 or not is_bad.any():
        return values, 0
    # On a flank, a bad pixel shifts the median of its good neighbours too.
    is_bad &= is_blind | (np.abs(_filled(values, is_bad) - values) > OUTLIER_SIGMAS / 2 * _curvatures(values))
    return _filled(values, is_bad), int(is_bad.sum())


def sharpest_step(values: Real) -> int | None:
    """Return the pixel at which the values jump in a way that light does not, or None if they do so nowhere."""
    kinks = np.pad(np.diff(values, 2), (1, 2))
    # A step is a kink that is undone at the very next pixel.
    steps = np.minimum(np.abs(kinks[:-1]), np.abs(kinks[1:])) * (np.sign(kinks[:-1]) != np.sign(kinks[1:]))
    steps *= steps > np.maximum(3 * OUTLIER_SIGMAS * _curvatures(values), MIN_STEP * np.ptp(values))
    return int(steps.argmax()) if steps.any() else None


def dead_notch(values: Real) -> int | None:
    """Return a pixel that reads exactly zero close between two that see light, or None if there is none."""
    from scipy.ndimage import grey_closing

    depths = (values == 0) * (grey_closing(values, 5) - max(np.median(values), 0))
    return int(depths.argmax()) if depths.max() > 5 * MIN_STEP * np.ptp(values) else None


def _bins_on_background(places: Real, levels: Real, noise: float) -> np.ndarray:
    """Return which bins lie on the gently bent parabola that most of them touch, and that hardly any falls below."""
    triples = np.array(list(combinations(range(len(places)), 3)))
    coefficients = np.linalg.solve(places[triples, None] ** np.arange(3), levels[triples, None])[..., 0]
    # The first and the last of each three also give a straight line.
    slopes = np.diff(levels[triples[:, ::2]]) / np.diff(places[triples[:, ::2]])
    lines = levels[triples[:, :1]] + slopes * (places - places[triples[:, :1]])
    parabolas = coefficients @ places ** np.arange(3)[:, None]
    is_gentle = np.abs(coefficients[:, 2]) <= 4 * MAX_SAG * np.abs(parabolas).min(axis=1)
    curves = np.vstack([lines[triples[:, 1] == triples[:, 0] + 1], parabolas[is_gentle]])
    pattern = PATTERN * np.abs(curves).min(axis=1, keepdims=True) + FAINTEST * np.ptp(levels)
    found = []
    for tolerance in (noise + share * pattern for share in (0, 0.01, 0.1, 1)):
        is_on = np.abs(levels - curves) <= tolerance
        scores = is_on.sum(axis=1) - 4 * (levels - curves < -2 * tolerance).sum(axis=1)
        found.append(is_on[scores.argmax()])
    # The least tolerance is taken that finds most of the dark bins, since more would let in the light's wings.
    return next(each for each in found if each.sum() >= min(max(0.6 * found[-1].sum(), 5), found[-1].sum()))


def fitted_level(values: Real, is_dark: np.ndarray, noise: float) -> Real:
    """Return the polynomial of the lowest degree, up to 2, that fits the dark pixels as well as a higher one does."""
    places = np.linspace(-1, 1, len(values))
    best, least = 0 * values, math.inf
    for degree in range(3):
        curve = np.polynomial.Polynomial.fit(places[is_dark], values[is_dark], degree)(places)
        squares = float(np.sum((values - curve)[is_dark] ** 2))
        sag = abs(curve[[0, -1]].mean() - curve[len(curve) // 2])
        is_gentle = degree < 2 or sag <= MAX_SAG * np.abs(curve).min()
        # Beyond the dark pixels a curve is a guess, so there it must fit far better to be taken.
        is_better = squares < (least - 16 * noise**2) * (1 if np.ptp(places[is_dark]) > 1.2 else 0.3)
        if is_gentle and is_better:
            best, least = curve, squares
    return best


def background(values: Real) -> Background:
    """Return the background, which may be tilted, curved, or brighter than the light. It is 0 if none shows."""
    from scipy.ndimage import binary_dilation, binary_opening, uniform_filter1d

    bins = np.array_split(np.arange(len(values)), min(BINS, len(values) // 4))
    size = len(bins[0])
    scatters = [np.std(values[each] - np.polynomial.Polynomial.fit(each, values[each], 1)(each)) for each in bins]
    noise = 1.2 * float(np.quantile(scatters, 0.25)) * math.sqrt(size / (size - 2)) + 1e-15 * np.ptp(values)
    centres = np.array([each.mean() for each in bins]) / len(values)
    medians = np.array([np.median(values[each]) for each in bins])
    # Where the noise of neighbours is correlated, the bins differ by more than the scatter within them says.
    between_bins = min(3.5 * float(np.quantile(np.abs(np.diff(medians, 2)), 0.25)), 5 * noise)
    is_on = _bins_on_background(centres, medians, max(noise * max(0.5, 4 / math.sqrt(size)), between_bins))
    noise = max(noise, between_bins / 3)
    nothing = Background(0 * values, np.zeros(len(values), bool))
    if not binary_opening(is_on, np.ones(3)).any():
        return nothing
    is_dark = np.repeat(is_on, list(map(len, bins)))
    level = fitted_level(values, is_dark, noise)
    for _ in range(6):
        rest = values - level
        smooth = uniform_filter1d(rest, size, mode="reflect")
        # The pixels below the fit show its scatter, since no light can lie among them.
        below = -smooth[is_dark & (smooth < 0)]
        scatter = max(MEDIAN_TO_SIGMA * np.median(below) if len(below) else 0, noise / math.sqrt(size))
        is_lit = binary_dilation(smooth > 3.5 * scatter, iterations=size // 2)
        candidates = ~is_lit & (rest > -OUTLIER_SIGMAS * max(noise, scatter))
        if candidates.sum() < max(size, 6):
            break
        is_dark = candidates
        level = fitted_level(values, is_dark, noise)
    # A line along the flank of the light is no background.
    is_steep = np.ptp(level) > 0.5 * (values - level).max() and np.ptp(np.flatnonzero(is_dark)) < 0.6 * len(values)
    return nothing if is_steep else Background(level, is_dark)
