"""The linear conditions under which a band-limited cosine series turns on and off smoothly.

A field e(t) = sum_j c_j cos(j pi t / T) is zero outside [0, T]. At w = (m + 1/2) pi / T, its Fourier transform E has

    |E(w)|^2 = 2 S_even(w)^2 + 2 S_odd(w)^2,    S(w) = w sum_j c_j / (w^2 - w_j^2),

with each sum over the j of one parity. Far from the band that is spectral leakage from the two ends. The kernel has a
low numerical rank there, so a few conditions remove it: e(0) = e(T) = 0, and the leading right singular vectors of the
kernel. The fields that remain are close to the span of Slepian's prolate spheroidal functions.
"""

import math

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.timegrid import NORM, TimeGrid

# A field may have this fraction of its energy in the stop band, divided by the cube of the band's width in units of
# pi / T. A resonance there rings for the whole duration, and the shortest pulse of a wide band lasts only a moment.
MAX_LEAKAGE = 4e-6
# A band that is too narrow for any such field keeps its smoothest one, if that leaks at most so many times more.
NARROW_SLACK = 100
# The filter passes a frequency where it is above this fraction of its peak.
PASSED = 1e-7
# The stop band keeps this distance from the filter's peak, as a fraction of the frequency, and less from its tails.
GUARD = 0.5
# The leakage is integrated on nodes whose distances from the edge of the stop band grow by this factor.
NODE_RATIO = 1.5


def _stop_bands(filter: Real) -> list[tuple[float, float]]:
    """Return the ends of each stop band, in units of pi / T. The filter must have the peak 1."""
    passed = np.flatnonzero(filter > PASSED)
    guards = GUARD * passed * (1 - np.log(filter[passed]) / math.log(PASSED)) + 1
    lows = np.append(0, np.maximum.accumulate(passed + guards))
    highs = np.append(np.minimum.accumulate((passed - guards)[::-1])[::-1], math.inf)
    # Between two colours there is always one, in the middle third of their gap.
    (before,) = np.nonzero(np.diff(passed) > GUARD * passed[:-1] + 3)
    thirds = np.diff(passed)[before] / 3
    lows[before + 1] = np.minimum(lows[before + 1], passed[before] + thirds)
    highs[before + 1] = np.maximum(highs[before + 1], passed[before + 1] - thirds)
    is_gap = lows < highs
    is_gap[-1] = passed[-1] < len(filter) - 1
    return list(zip(lows[is_gap], highs[is_gap]))


def _quadrature(filter: Real) -> tuple[Real, Real]:
    """Return half-integer nodes in the stop bands with their weights, in units of pi / T."""
    nodes, weights = [], []
    for low, high in _stop_bands(filter):
        reach = min((high - low) / 2, 100 * low) if low else high / 2
        count = math.ceil(math.log1p(reach) / math.log(NODE_RATIO))
        distances = np.geomspace(1, 1 + reach, count + 1) - 1
        for edges in (low + distances, high - distances)[: 1 + math.isfinite(high)]:
            nodes += list(np.floor((edges[1:] + edges[:-1]) / 2) + 0.5)
            weights += list(np.abs(np.diff(edges)))
    return np.array(nodes), np.array(weights)


def smooth_conditions(grid: TimeGrid, filter: Real, free: np.ndarray) -> Real:
    """Return orthonormal rows, of shape (conditions, unknowns), to which a smooth field's unknowns are orthogonal.

    The unknowns are those of a `FilteredSpace`, at the frequencies `free`. The result does not depend on the step.
    """
    filter = filter / filter.max()
    nodes, weights = _quadrature(filter)
    # A cheap field lives in the filter's tails too, so its leakage is measured against the root of the filter.
    to_unknowns = filter[free] ** 0.25
    coefficients = NORM * np.sqrt(grid.dw[free] / 2) * to_unknowns
    # With these factors, a squared singular value is a leaked energy over that of the cheapest field of the same cost.
    factors = nodes * np.sqrt(4 * weights / (math.pi * grid.spacing))
    allowed = max(MAX_LEAKAGE / np.sqrt(filter).sum() ** 3, 1e-16)
    conditions, leakages = [], []
    for parity in (0, 1):
        (own,) = np.nonzero(free % 2 == parity)
        if not len(own):
            continue
        at_ends = coefficients[own] / np.linalg.norm(coefficients[own])
        kernel = factors[:, None] * coefficients[own] / np.subtract.outer(nodes**2, free[own] ** 2.0)
        _, singular_values, rows = np.linalg.svd(kernel - np.outer(kernel @ at_ends, at_ends), full_matrices=False)
        is_leaking = singular_values**2 > allowed
        block = np.zeros((1 + is_leaking.sum(), len(free)))
        block[:, own] = np.linalg.qr((np.vstack([at_ends, rows[is_leaking]]) * to_unknowns[own]).T)[0].T
        conditions += list(block)
        leakages += [math.inf, *singular_values[is_leaking] ** 2]
    if len(conditions) == len(free) and min(leakages) < NARROW_SLACK * allowed:
        del conditions[np.argmin(leakages)]
    return np.array(conditions)
