"""Derivatives of functions that users give, by finite differences of fourth order."""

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
