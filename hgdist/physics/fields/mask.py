"""This module interpolates a pulse shaper's mask between its pixels, which are equally spaced in frequency.

Between two pixels, each curve is the cubic that has their values and slopes. The phase takes the slopes of a cubic
spline that is flat at both ends. The transmission is flat at every pixel, so that it never overshoots.
"""

from functools import lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from hgdist.arrays import Real


@lru_cache(maxsize=4)
def _spline_slopes(count: int) -> Real:
    """Return the matrix from the values at `count` pixels to the spline's slopes there, for a spacing of 1."""
    slopes = np.zeros((count, count))
    if count > 2:
        # A continuous curvature asks for s[k-1] + 4 s[k] + s[k+1] = 3 (y[k+1] - y[k-1]).
        bands = np.repeat([[1.0], [4.0], [1.0]], count - 2, axis=1)
        differences = 3 * (np.eye(count - 2, count, 2) - np.eye(count - 2, count))
        slopes[1:-1] = scipy.linalg.solve_banded((1, 1), bands, differences)
    return slopes


class MaskInterpolation:
    """A `MaskInterpolation` maps values at the pixels to some frequencies, and keeps the end values outside them.

    It stores four numbers for each frequency, so that every member of an ensemble can have its own.
    """

    def __init__(self, pixels: Real, frequencies: Real) -> None:
        count = len(pixels)
        places = np.interp(frequencies, pixels, np.arange(count))
        left = np.minimum(places.astype(int), count - 2)
        x = places - left

        def matrix(of_left: Real, of_right: Real) -> scipy.sparse.csr_array:
            rows = np.tile(np.arange(len(x)), 2)
            columns = np.concatenate([left, left + 1])
            return scipy.sparse.csr_array((np.concatenate([of_left, of_right]), (rows, columns)), (len(x), count))

        rise = x**2 * (3 - 2 * x)
        self._of_values = matrix(1 - rise, rise)
        self._of_slopes = matrix(x * (1 - x) ** 2, x**2 * (x - 1))
        self._slopes = _spline_slopes(count)

    def phase(self, at_pixels: Real) -> Real:
        """Return the phase at the frequencies."""
        return self._of_values @ at_pixels + self._of_slopes @ (self._slopes @ at_pixels)

    def transmission(self, at_pixels: Real) -> Real:
        """Return the transmission at the frequencies."""
        return self._of_values @ at_pixels

    def pull_back_phase(self, cotangent: Real) -> Real:
        """Return dJ by the phases at the pixels, from dJ by those at the frequencies, along the last axis."""
        return cotangent @ self._of_values + (cotangent @ self._of_slopes) @ self._slopes

    def pull_back_transmission(self, cotangent: Real) -> Real:
        """Do what `pull_back_phase` does, for the transmission."""
        return cotangent @ self._of_values
