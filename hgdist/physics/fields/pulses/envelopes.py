"""This module has the envelopes f(u) of a pulse's vector potential, where u is the time in units of the FWHM.

The FWHM is that of the intensity, so f(0) = 1 and f(1/2)^2 = 1/2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real

# A pulse has ended where its envelope has fallen to this fraction of its peak, and its intensity to the square of that.
END_FRACTION = 1e-3

_GAUSSIAN_RATE = 2 * math.log(2)
_SECH_RATE = 2 * math.acosh(math.sqrt(2))
_COSINE_RATE = 2 * math.acos(2**-0.25)


class Envelope(NamedTuple):
    """An `Envelope` is one shape of pulse."""

    derivatives: Callable[[Real], tuple[Real, Real, Real]]  # returns f, df/du and d^2f/du^2
    area: float  # the integral of f^2 du
    slope_area: float  # the integral of (df/du)^2 du
    reach: float  # the u at which the pulse has ended


def _gaussian(u: Real) -> tuple[Real, Real, Real]:
    rate = _GAUSSIAN_RATE
    f = np.exp(-rate * u**2)
    return f, -2 * rate * u * f, 2 * rate * (2 * rate * u**2 - 1) * f


def _sech(u: Real) -> tuple[Real, Real, Real]:
    rate = _SECH_RATE
    f = 1 / np.cosh(np.clip(rate * u, -300, 300))
    return f, -rate * np.tanh(rate * u) * f, rate**2 * f * (1 - 2 * f**2)


def _cosine_squared(u: Real) -> tuple[Real, Real, Real]:
    rate = _COSINE_RATE
    angle = rate * u
    is_on = np.abs(angle) < math.pi / 2
    return is_on * np.cos(angle) ** 2, is_on * -rate * np.sin(2 * angle), is_on * -2 * rate**2 * np.cos(2 * angle)


ENVELOPES = {
    "gaussian": Envelope(
        _gaussian,
        area=math.sqrt(math.pi / (2 * _GAUSSIAN_RATE)),
        slope_area=math.sqrt(math.pi * _GAUSSIAN_RATE / 2),
        reach=math.sqrt(-math.log(END_FRACTION) / _GAUSSIAN_RATE),
    ),
    "sech2": Envelope(
        _sech, area=2 / _SECH_RATE, slope_area=2 * _SECH_RATE / 3, reach=math.acosh(1 / END_FRACTION) / _SECH_RATE
    ),
    "cos2": Envelope(
        _cosine_squared,
        area=3 * math.pi / (8 * _COSINE_RATE),
        slope_area=math.pi * _COSINE_RATE / 2,
        reach=math.pi / (2 * _COSINE_RATE),
    ),
}
