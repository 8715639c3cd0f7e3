"""A line search for the strong Wolfe conditions that tries `search.trials` step lengths in each round."""

from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.optimize.interface import Point, Search
from hgdist.physics.fields.interface import FieldSpace

ROUNDS = 20
ROUNDS_AFTER_A_GAIN = 6
SUFFICIENT_GAIN = 1e-4
FIRST_TRIAL = 0.3


class Sample(NamedTuple):
    length: float
    point: Point
    slope: float


def capped(length: float, extent: float, direction: Real) -> float:
    """`length`, cut so that the first trial moves the unknowns by a modest share of their `extent`."""
    return min(length, FIRST_TRIAL * extent / float(np.linalg.norm(direction))) if extent else length


def first_weight(space: FieldSpace, point: Point) -> float:
    """The first step over the gradient. Without a cost, the unknowns' own scales must give it."""
    if space.has_cost:
        return 1.0
    return FIRST_TRIAL * space.extent(point.unknowns) / (float(np.linalg.norm(point.gradient)) or 1.0)


def _around(length: float, count: int) -> list[float]:
    """length, then a half, twice, a quarter, four times it, and so on; in finer steps if there are many."""
    ratio = 2.0 ** min(1.0, 8 / count)
    return [length * ratio ** ((k + 1) // 2 * (-1 if k % 2 else 1)) for k in range(count)]


def _between(best: Sample, other: Sample, count: int) -> list[float]:
    """Lengths around the maximum of the cubic through two samples."""
    width, fraction = other.length - best.length, 0.1
    if np.isfinite(other.point.J):
        rise, start, end = other.point.J - best.point.J, best.slope * width, other.slope * width
        square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
        root = np.sqrt(max(square * square - 3 * cube * start, 0.0)) - square
        fraction = min(max(start / root, 0.1), 0.9) if root > 0 else 0.5
    odds = _around(fraction / (1 - fraction), count)
    return [best.length + width * ratio / (1 + ratio) for ratio in odds]


def line_search(
    search: Search, start: Point, direction: Real, length: float, flatness: float, longest: float = np.inf
) -> Sample | None:
    """The best sample, once its slope is within `flatness` of the first; None if nothing gains."""
    origin = Sample(0.0, start, float(start.gradient @ direction))
    if not origin.slope > 0:
        return None
    samples, best, gains = [origin], origin, 0
    # Below this share of J a gain is rounding; without a cost, it is not worth a further sweep either.
    worthless = 1e-15 if search.problem.space.has_cost else 1e-7
    lengths = _around(length, search.trials)
    for _ in range(ROUNDS):
        lengths = sorted({min(length, longest) for length in lengths})
        for length, point in zip(lengths, search.points([start.unknowns + t * direction for t in lengths])):
            samples.append(Sample(length, point, float(point.gradient @ direction)))
            if max(best.point.J, start.J + SUFFICIENT_GAIN * length * origin.slope) < point.J:
                best = samples[-1]
        if best is not origin:
            gains += 1
            at_end = best.length >= longest and best.slope > 0
            # The least of several has kinks, where its slope never flattens.
            if (
                (best.slope if len(start.member_objectives) else abs(best.slope)) <= flatness * origin.slope
                or at_end
                or gains == ROUNDS_AFTER_A_GAIN
            ):
                break
        uphill = [sample for sample in samples if (sample.length - best.length) * best.slope > 0]
        if not uphill:
            lengths = [best.length * 3 * 2 ** (k / 2) for k in range(search.trials)]
            continue
        neighbour = min(uphill, key=lambda sample: abs(sample.length - best.length))
        if abs(neighbour.length - best.length) * abs(best.slope) < worthless * abs(best.point.J):
            break
        lengths = _between(best, neighbour, search.trials)
    return None if best is origin else best
