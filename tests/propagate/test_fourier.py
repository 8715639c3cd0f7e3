import numpy as np

from hgdist.propagate import maps


def test_the_bare_transform_is_found_and_used():
    """It is no public part of scipy. Without it, grids are right and half as fast: find its new name."""
    assert maps.bare_transform() is not None
    state, factor, out = np.arange(6) + 1j, np.exp(1j * np.arange(6)), np.empty(6, complex)
    multiply = maps.in_place(factor)
    multiply(state, out)
    assert multiply.__name__ == "quick"
    np.testing.assert_allclose(out, np.fft.ifft(factor * np.fft.fft(state)), atol=1e-14)
