"""These tests compare the kicks' phases with `np.exp`, on both sides of each switch between methods."""

import numpy as np
import pytest

from hgdist.propagate.splitting import Kicks


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("angle", [0, 1e-9, 0.03, 0.5, 1.99, 2, 7.99, 8, 300])
def test_phases_are_exact_to_rounding(angle, count):
    random = np.random.default_rng(0)
    dipole = np.linspace(-240, 100, 50)
    factor = np.exp(random.normal(size=50) * (0.1 + 1j))
    areas = np.linspace(-1, 0.9, count) * angle / 240
    for kind, constant in enumerate((1, factor)):
        # The rows are strided, as they are in a propagator's workspace.
        out = np.empty((count, 2, 50), complex)[:, 1]
        Kicks(dipole, [None, factor]).fill(kind, areas, out)
        np.testing.assert_allclose(out, constant * np.exp(1j * np.outer(areas, dipole)), atol=1e-12, rtol=0)
