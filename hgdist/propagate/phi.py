"""The one operator function of the semi-global method: t^m phi_m(-i H t) applied to a vector.

phi_m(z) = sum over k of z^k / (m + k)!. Both routines give one row for each of the `times`.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial

from hgdist.arrays import Complex, Real

Apply = Callable[[Complex], Complex]

SERIES_TERMS = 64
MAX_KRYLOV_DIMENSION = 32
ACCURACY = 1e-16


@lru_cache(maxsize=8)
def _series(order: int, times: tuple[float, ...]) -> Real:
    powers = order + np.arange(SERIES_TERMS)
    return np.array(times)[:, None] ** powers / factorial(powers)


@lru_cache(maxsize=256)
def _chebyshev_coefficients(order: int, times: tuple[float, ...], low: int, high: int) -> Complex:
    points = chebyshev.chebpts1(MAX_KRYLOV_DIMENSION)
    energies = (high + low) / 2 + (high - low) / 2 * points
    values = np.vander(-1j * energies, SERIES_TERMS, increasing=True) @ _series(order, times).T
    return chebyshev.chebfit(points, values, MAX_KRYLOV_DIMENSION - 1).T


def _terms_needed(order: int, width: float, norm: float) -> int:
    """The degree that a polynomial needs on a spectrum of this width, for a vector of this norm and t <= 1."""
    error = norm / factorial(order)
    for terms in range(1, MAX_KRYLOV_DIMENSION):
        error *= width / 4 / (order + terms)
        if error < ACCURACY:
            return terms + 1
    return MAX_KRYLOV_DIMENSION


def by_chebyshev(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """For a Hermitian H with its spectrum between `low` and `high`."""
    terms = _terms_needed(order, high - low, float(np.linalg.norm(vector)))
    centre, radius = (high + low) / 2, (high - low) / 2
    basis = np.empty((terms, len(vector)), complex)
    basis[0] = vector
    for k in range(1, terms):
        scaled = (hamiltonian(basis[k - 1]) - centre * basis[k - 1]) / radius
        basis[k] = scaled if k == 1 else 2 * scaled - basis[k - 2]
    return _chebyshev_coefficients(order, times, low, high)[:, :terms] @ basis


def by_arnoldi(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """For any H whose spectrum is about as wide as `low` to `high`."""
    norm = float(np.linalg.norm(vector))
    if norm == 0:
        return np.zeros((len(times), len(vector)), complex)
    terms = min(_terms_needed(order, high - low, norm), len(vector))
    basis = np.zeros((terms, len(vector)), complex)
    small = np.zeros((terms, terms), complex)
    basis[0] = vector / norm
    for k in range(terms):
        image = hamiltonian(basis[k])
        small[: k + 1, k] = (basis[: k + 1] @ image.conj()).conj()
        image -= small[: k + 1, k] @ basis[: k + 1]
        rest = np.linalg.norm(image)
        if k + 1 == terms or rest < 1e-13:
            break
        small[k + 1, k], basis[k + 1] = rest, image / rest
    powers, square = norm * np.eye(terms, 1, dtype=complex), -1j * small
    while powers.shape[1] < SERIES_TERMS:
        powers, square = np.hstack([powers, square @ powers]), square @ square
    return (_series(order, times) @ powers.T) @ basis
