"""Derivatives of functions that users give, by finite differences of fourth order."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hgdist.arrays import Real


def central_difference(function: Callable[[Any], Real], nudge: float | Real) -> Real:
    """Return the derivative at zero of a function of the displacement, from its values at 1 and 2 nudges each way."""
    near = function(nudge) - function(-nudge)
    return (8 * near + function(-2 * nudge) - function(2 * nudge)) / (12 * nudge)


def value_and_slope(function: Callable[[Real], Any], at: float, nudge: float) -> tuple[float, float]:
    """Return a function's value and its one-sided derivative, since a formula of a population may end at 0 or 1."""
    values = np.real(function(at + nudge * np.arange(5))) + np.zeros(5)
    return float(values[0]), float(np.array([-25, 48, -36, 16, -3]) @ values) / (12 * nudge)


def slope_error(function: Callable[[Real], float], point: Real, gradient: Real) -> tuple[float, float]:
    """Compare a gradient with central differences of its function.

    Return the largest error over three directions, as a fraction of the slopes, and the ratio of the claimed slope to
    the true one there. Both are NaN if the function is flat or not finite at the point.
    """
    random = np.random.default_rng(0)
    size = float(np.linalg.norm(point)) or 1.0
    worst = (math.nan, math.nan)
    scale = float(np.linalg.norm(gradient)) / math.sqrt(point.size)  # This is the usual slope in a random direction.
    for direction in (gradient, *random.normal(size=(2, *point.shape))):
        if not direction.any():
            continue
        direction = direction / np.linalg.norm(direction)
        claimed = float(np.vdot(gradient, direction))
        found = []
        # Rounding spoils a short step and curvature a long one, so the step that agrees best counts.
        for step in size * np.array([1e-5, 1e-7, 1e-3]):
            true = (function(point + step * direction) - function(point - step * direction)) / (2 * step)
            if math.isfinite(true) and (true or scale):
                error = (
                    abs(claimed - true) / max(abs(true), abs(claimed), scale) if math.isfinite(claimed) else math.inf
                )
                found.append((error, claimed / true if true else math.inf))
                if error < 1e-6:
                    break
        if found and not min(found)[0] <= worst[0]:
            worst = min(found)
    return worst
