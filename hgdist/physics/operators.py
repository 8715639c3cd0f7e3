"""Hermitian operators, as functions that act on a state or on each row of an array of states."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hgdist.arrays import Complex, Real

Operator: TypeAlias = Callable[[Complex], Complex]


def diagonal(values: Real) -> Operator:
    factors = values.astype(complex)
    return lambda states: states * factors


def dense(matrix: Complex) -> Operator:
    transposed = np.ascontiguousarray(matrix.T, dtype=complex)
    return lambda states: states @ transposed


def within(vectors: Complex, matrix: Complex) -> Operator:
    """The sum of |m> matrix[m, n] <n| over the orthonormal rows of `vectors`."""
    bras, kets = np.ascontiguousarray(vectors.conj().T, dtype=complex), (matrix.T @ vectors).astype(complex)
    if 2 * len(vectors) >= vectors.shape[1]:
        return dense((bras @ kets).T)
    return lambda states: (states @ bras) @ kets


def matrix_elements(operator: Operator, vectors: Complex) -> Complex:
    """<m|operator|n> for the rows of `vectors`."""
    return vectors.conj() @ operator(vectors.astype(complex)).T


def overlap(left: Complex, right: Complex) -> Real:
    """Re <left|right> for each row."""
    return np.einsum("...i,...i->...", *(np.ascontiguousarray(each).view(float) for each in (left, right)))
