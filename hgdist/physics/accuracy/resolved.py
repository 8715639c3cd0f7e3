"""This module finds the frequencies at which a computed spectrum is an artefact of the time step or of the model.

The emitted power is compared with that of finer calculations, in bins of half the laser's frequency. Spectra have the
shape (M + 1,), and frequencies are in atomic units.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.timegrid import TimeGrid

# A bin is unresolved if a finer calculation changes its power by more than this factor.
MAX_FACTOR = 2.0
# A bin holds at least so many of the grid's frequencies.
MIN_BIN = 4
# Unresolved ranges with at most so many bins between them are joined.
MAX_GAP = 3


def lowest_shown(power: Real, in_band: np.ndarray) -> float:
    """Return the power at which a figure ends: 4 decades below the band's peak, and 6 to 24 below the highest."""
    return max(min(power[in_band].max() * 1e-4, power.max() * 1e-6), power.max() * 1e-24)


class Unresolved(NamedTuple):
    """`Unresolved` holds the frequencies that cannot be trusted."""

    ranges: list[list[float]]  # the first and the last frequency of each; empty if no artefact would show in a figure
    resolved_up_to: float  # the frequency of the first artefact that would show, or else the grid's highest


def unresolved(
    grid: TimeGrid, power: Real, pairs: Sequence[tuple[Real, Real]], band: Real | None, carrier: float
) -> Unresolved:
    """Find the artefacts in the emitted `power`, from `pairs` of a coarser and a finer calculation of it."""
    highest = float(grid.frequencies[-1])
    if not power.max() > 0:
        return Unresolved([], highest)
    width = max(MIN_BIN, round(carrier / 2 / grid.spacing) if math.isfinite(carrier) else 0)
    starts = np.arange(0, len(power), width)

    def binned(values: Real) -> Real:
        """Sum over each bin and half of its neighbours, so that a line may shift a little."""
        return np.convolve(np.add.reduceat(values, starts), [0.5, 1, 0.5])[1:-1]

    is_false = np.zeros(len(starts), bool)
    for pair in pairs:
        coarser, finer = map(binned, pair)
        is_false |= (coarser > MAX_FACTOR * finer) | (finer > MAX_FACTOR * coarser)
    in_band = power == power.max() if band is None else band >= 0.1 * band.max()
    would_show = np.maximum.reduceat(np.max([power, *(finer for _, finer in pairs)], axis=0), starts) > lowest_shown(
        power, in_band
    )
    if not (is_false & would_show).any():
        return Unresolved([], highest)
    false_bins = np.flatnonzero(is_false)
    groups = np.split(false_bins, np.flatnonzero(np.diff(false_bins) > MAX_GAP + 1) + 1)
    edges = np.append(grid.frequencies[starts], highest)
    ranges = [[float(edges[group[0]]), float(edges[group[-1] + 1])] for group in groups]
    return Unresolved(ranges, float(edges[(is_false & would_show).argmax()]))


def is_resolved(frequencies: Real, ranges: Sequence[Sequence[float]]) -> np.ndarray:
    """Return for each frequency whether it lies outside all the unresolved `ranges`."""
    outside = np.ones(len(frequencies), bool)
    for first, last in ranges:
        outside &= (frequencies < first) | (frequencies > last)
    return outside
