"""This module represents Hermitian operators as functions.

An operator acts on a state of shape (size,), or on each row of an array of states, and keeps the shape.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hgdist.arrays import Complex, Real, as_reals

Operator: TypeAlias = Callable[[Complex], Complex]


def diagonal(values: Real) -> Operator:
    """Return the operator that has these values on its diagonal."""
    factors = values.astype(complex)
    return lambda states: states * factors


def dense(matrix: Complex) -> Operator:
    """Return the operator of a matrix of shape (size, size)."""
    transposed = np.ascontiguousarray(matrix.T, dtype=complex)
    return lambda states: states @ transposed


def within(vectors: Complex, matrix: Complex) -> Operator:
    """Return the operator sum_mn |m> matrix[m, n] <n|, where |m> and |n> are the orthonormal rows of `vectors`."""
    bras = np.ascontiguousarray(vectors.conj().T, dtype=complex)
    kets = (matrix.T @ vectors).astype(complex)
    # One square product is cheaper than two thin ones once the vectors span half the space.
    if 2 * len(vectors) >= vectors.shape[1]:
        return dense((bras @ kets).T)
    return lambda states: (states @ bras) @ kets


def matrix_elements(operator: Operator, vectors: Complex) -> Complex:
    """Return the matrix <m|operator|n>, where |m> and |n> are the rows of `vectors`."""
    return vectors.conj() @ operator(vectors.astype(complex)).T


def overlap(left: Complex, right: Complex) -> Real:
    """Return Re <left|right> for each row, as the dot product of the interleaved real and imaginary parts."""
    dtype = np.result_type(left, right)
    left_parts = as_reals(np.ascontiguousarray(left, dtype))
    right_parts = as_reals(np.ascontiguousarray(right, dtype))
    if dtype == np.complex64:
        return np.vecdot(left_parts, right_parts)  # BLAS keeps many partial sums, which loses fewer digits.
    return np.einsum("...i,...i->...", left_parts, right_parts)
