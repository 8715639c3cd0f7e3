"""This module finds the lowest eigenstates of a real symmetric operator that is too large to hold as a matrix."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from hgdist.arrays import Real
from hgdist.monitor import tick


def lowest(apply: Callable[[Real], Real], size: int, count: int, ceiling: float) -> tuple[Real, Real]:
    """Return the lowest `count` energies in ascending order, and their eigenvectors, of shape (count, size).

    `apply` acts on one vector, and `ceiling` is an upper bound on the width of the spectrum. Lanczos iteration can miss
    members of a degenerate set. So the states found are shifted up by `ceiling` (Hotelling's deflation), and the search
    repeats until it finds nothing lower.
    """
    random = np.random.default_rng(0)
    energies = np.empty(0)
    vectors = np.empty((0, size))

    def deflated(vector: Real) -> Real:
        tick()
        return apply(vector) + ceiling * ((vectors @ vector) @ vectors)

    operator = LinearOperator((size, size), matvec=deflated, dtype=float)
    for attempt in range(count + 1):
        wanted = 1 if attempt else count
        found, columns = eigsh(
            operator, wanted, which="SA", v0=random.normal(size=size), ncv=min(size, 2 * wanted + 40), tol=1e-13
        )
        if attempt and found[0] >= energies[-1] - 1e-12 * ceiling:
            break
        energies = np.concatenate([energies, found])
        vectors = np.concatenate([vectors, columns.T])
        keep = np.argsort(energies, kind="stable")[:count]
        energies, vectors = energies[keep], vectors[keep]
        if count == 1:
            break
    return energies, vectors
