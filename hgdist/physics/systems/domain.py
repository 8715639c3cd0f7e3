"""This module chooses a grid's domain from its number of points alone, by the rule of Schaefer's thesis.

At both ends, the potential above the bottom of the well equals the largest kinetic energy on the grid. In atomic units,

    V(left) - V_min = V(right) - V_min = (pi points / (right - left))^2 / (2 mass).

In a well of finite depth, that rule caps the kinetic energy, and so more points would never make the grid finer. From
`OPEN_HEIGHT` of the depth on, the width therefore grows only as the cube root of the points.
"""

import math
from collections.abc import Callable

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError

_PROBE_DISTANCES = np.geomspace(1e-4, 1e6, 4001)
OPEN_HEIGHT = 0.95


def chosen_domain(
    potential: Callable[[Real], Real],
    points: int,
    mass: float,
    key: str,
    span: tuple[float, float] | None,
    open_height: float = OPEN_HEIGHT,
) -> tuple[float, float]:
    """Return the two ends of the domain. For a tabulated potential they lie within its `span`.

    If the potential has no well that is deep enough, an `InputError` names `key`.
    """
    from scipy.optimize import brentq, minimize_scalar  # This import is slow, and seldom needed.

    def values(x: Real) -> Real:
        """Return V(x), with a high wall wherever it is not finite and real."""
        with np.errstate(all="ignore"):
            found = np.asarray(potential(x)) + 0 * x
        return np.where(np.isfinite(found) & (np.abs(found.imag) == 0), found.real, 1e300)

    def value_at(x: float) -> float:
        return float(values(np.array([x]))[0])

    no_well = InputError(
        f"{key}: only the number of points is given, and the {'table' if span else 'potential'} has no well "
        "to choose the domain from. Give min and max as well."
    )
    probes = (
        np.linspace(*span, len(_PROBE_DISTANCES))
        if span
        else np.concatenate([-_PROBE_DISTANCES[::-1], [0.0], _PROBE_DISTANCES])
    )
    heights = values(probes)
    lowest = int(heights.argmin())
    if not (heights[0] > heights[lowest] < heights[-1]):
        raise no_well
    bottom = minimize_scalar(value_at, bounds=probes[[lowest - 1, lowest + 1]], options={"xatol": 1e-12})
    floor = min(bottom.fun, heights[lowest])

    def ends(height: float) -> tuple[float, float]:
        """Return the outermost x at which V is `height` above its minimum, or infinities beyond the probes."""
        inside = np.flatnonzero(heights <= floor + height)
        if not len(inside):
            return bottom.x, bottom.x
        if inside[0] == 0 or inside[-1] == len(probes) - 1:
            return -math.inf, math.inf

        def crossing_after(index: int) -> float:
            return brentq(lambda x: value_at(x) - floor - height, probes[index], probes[index + 1], xtol=1e-14)

        return crossing_after(inside[0] - 1), crossing_after(inside[-1])

    def max_kinetic_energy(log_width: float) -> float:
        return (math.pi * points / math.exp(log_width)) ** 2 / (2 * mass)

    def excess(log_width: float) -> float:
        """Return the fraction by which the well is wider than a grid, at that grid's largest kinetic energy."""
        left, right = ends(max_kinetic_energy(log_width))
        return min((right - left) / math.exp(log_width), 1e6) - 1

    left, right = ends(height := open_height * (min(heights[0], heights[-1]) - floor))
    balanced_points = (right - left) * math.sqrt(2 * mass * height) / math.pi
    if 0 < balanced_points < points:
        width = (right - left) * (points / balanced_points) ** (1 / 3)
        # A wall ends the domain where it equals the largest kinetic energy, and the open sides share the rest.
        inside = probes[heights <= floor + max_kinetic_energy(math.log(width))]
        left = max(inside[0], min((left + right - width) / 2, inside[-1] - width))
        return float(left), float(min(left + width, inside[-1]))
    log_narrowest, log_widest = math.log(1e-6), math.log(1e6)
    if not excess(log_narrowest) > 0 > excess(log_widest):
        raise no_well
    log_width = brentq(excess, log_narrowest, log_widest, xtol=1e-14)
    if abs(excess(log_width)) > 1e-6:
        raise no_well
    return ends(max_kinetic_energy(log_width))
