"""These tests check the fast FFT path, which calls the compiled routine under `scipy.fft`."""

import numpy as np

from hgdist.propagate import maps


def test_the_bare_transform_is_found_and_used():
    """The routine is private to scipy. If this fails, grids are still right but half as fast: find its new name."""
    assert maps.bare_transform() is not None
    state = np.arange(6) + 1j
    factor = np.exp(1j * np.arange(6))
    out = np.empty(6, complex)
    multiply = maps.in_place(factor)
    multiply(state, out)
    assert multiply.__name__ == "quick"
    np.testing.assert_allclose(out, np.fft.ifft(factor * np.fft.fft(state)), atol=1e-14)


def test_the_cosine_transform_is_the_sum_that_defines_it():
    rows = np.arange(12).reshape(2, 6) ** 2
    cosines = np.cos(np.pi * np.outer(range(6), range(6)) / 5)
    np.testing.assert_allclose(maps.cosine_transform()(rows), rows * [1, 2, 2, 2, 2, 1] @ cosines, atol=1e-11)
