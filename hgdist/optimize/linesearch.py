"""This module has a line search for the strong Wolfe conditions, which tries `search.trials` lengths in each round.

Along the direction d from the unknowns x, let f(t) = J(x + t d). The search looks for a length t with

    f(t) > f(0) + SUFFICIENT_GAIN t f'(0)  and  |f'(t)| <= flatness f'(0).

It extrapolates until it has bracketed a maximum, and then interpolates with a cubic.
"""

from typing import NamedTuple

import numpy as np

from hgdist.arrays import SINGLE, Real
from hgdist.optimize.interface import Point, Search
from hgdist.physics.fields.interface import FieldSpace

MAX_ROUNDS = 20
MAX_ROUNDS_AFTER_A_GAIN = 6
SUFFICIENT_GAIN = 1e-4
FIRST_TRIAL_FRACTION = 0.3


class Sample(NamedTuple):
    """A `Sample` is one trial of a line search: the length t, the point there, and the derivative f'(t)."""

    length: float
    point: Point
    derivative: float


def capped(length: float, extent: float, direction: Real) -> float:
    """Return `length`, cut so that the first trial moves the unknowns by a modest fraction of their `extent`."""
    if not extent:
        return length
    return min(length, FIRST_TRIAL_FRACTION * extent / float(np.linalg.norm(direction)))


def first_weight(space: FieldSpace, point: Point) -> float:
    """Return the factor that turns the gradient into a first step. Without a cost, the unknowns' extent sets it."""
    if space.has_cost:
        return 1.0
    return FIRST_TRIAL_FRACTION * space.extent(point.unknowns) / (float(np.linalg.norm(point.gradient)) or 1.0)


def _around(length: float, count: int) -> list[float]:
    """Return `count` lengths: `length` times 1, 1/2, 2, 1/4, 4 and so on. More than eight are spaced more finely."""
    ratio = 2.0 ** min(1.0, 8 / count)
    exponents = [-((k + 1) // 2) if k % 2 else k // 2 for k in range(count)]
    return [length * ratio**exponent for exponent in exponents]


def _between(best: Sample, other: Sample, count: int) -> list[float]:
    """Return `count` lengths between two samples, around the maximum of the cubic through them."""
    width = other.length - best.length
    fraction = 0.1
    if np.isfinite(other.point.J):
        # With u from 0 at `best` to 1 at `other`, J rises by start u + quadratic u^2 + cubic u^3.
        rise = other.point.J - best.point.J
        start = best.derivative * width
        end = other.derivative * width
        quadratic = 3 * rise - 2 * start - end
        cubic = start + end - 2 * rise
        denominator = np.sqrt(max(quadratic * quadratic - 3 * cubic * start, 0.0)) - quadratic
        fraction = min(max(start / denominator, 0.1), 0.9) if denominator > 0 else 0.5
    # Scaling the odds u / (1 - u), and not u itself, keeps every trial between the two samples.
    odds = _around(fraction / (1 - fraction), count)
    return [best.length + width * ratio / (1 + ratio) for ratio in odds]


def line_search(
    search: Search, start: Point, direction: Real, length: float, flatness: float, longest: float = np.inf
) -> Sample | None:
    """Return the best sample along `direction`, or None if no trial raises J enough.

    The trials begin around `length` and never exceed `longest`. The search ends once the derivative has fallen to
    `flatness` times its first value, or once further rounds are not worth their sweeps.
    """
    origin = Sample(0.0, start, float(start.gradient @ direction))
    if not origin.derivative > 0:
        return None
    samples = [origin]
    best = origin
    rounds_with_gain = 0
    # Below this fraction of J a gain is rounding error or, for a field without a cost, not worth another sweep.
    negligible_gain = 1e-15 if search.problem.space.has_cost else 1e-7
    if search.problem.precision == SINGLE:
        negligible_gain = 1e-6 if search.problem.space.has_cost else 3e-4
    lengths = _around(length, search.trials)
    for _ in range(MAX_ROUNDS):
        lengths = sorted({min(length, longest) for length in lengths})
        points = search.points([start.unknowns + length * direction for length in lengths])
        for length, point in zip(lengths, points):
            samples.append(Sample(length, point, float(point.gradient @ direction)))
            sufficient = start.J + SUFFICIENT_GAIN * length * origin.derivative
            if max(best.point.J, sufficient) < point.J:
                best = samples[-1]
        if best is not origin:
            rounds_with_gain += 1
            # The smallest J of several members has kinks, where the derivative changes sign without becoming small.
            steepness = best.derivative if len(start.member_objectives) else abs(best.derivative)
            is_flat = steepness <= flatness * origin.derivative
            is_at_limit = best.length >= longest and best.derivative > 0
            if is_flat or is_at_limit or rounds_with_gain == MAX_ROUNDS_AFTER_A_GAIN:
                break
        uphill = [sample for sample in samples if (sample.length - best.length) * best.derivative > 0]
        if not uphill:
            # No maximum is bracketed yet, so the next trials go farther.
            lengths = [best.length * 3 * 2 ** (k / 2) for k in range(search.trials)]
            continue
        neighbour = min(uphill, key=lambda sample: abs(sample.length - best.length))
        possible_gain = abs(neighbour.length - best.length) * abs(best.derivative)
        if possible_gain < negligible_gain * abs(best.point.J):
            break
        lengths = _between(best, neighbour, search.trials)
    return None if best is origin else best
