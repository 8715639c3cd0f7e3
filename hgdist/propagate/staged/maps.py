"""The linear maps between kicks."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from hgdist.arrays import Complex
from hgdist.propagate.fourier import bare_transform
from hgdist.propagate.interface import Map


def by_matrices(matrices: Complex) -> Map:
    """For states in rows: one matrix for them all, or one for each."""

    def product(matrices: Complex) -> Callable[..., Complex]:
        if len(matrices) == 1:
            right = np.ascontiguousarray(matrices[0].T)
            return lambda states, out=None: states.dot(right, out)
        return lambda states, out=None: np.matmul(matrices, states[..., None], None if out is None else out[..., None])[
            ..., 0
        ]

    return Map(product(matrices), product(np.ascontiguousarray(matrices.transpose(0, 2, 1))))


def through_momenta(factors: Complex) -> Map:
    """`factors` has the grid's shape for each of the states, and so must they."""
    axes, transform, scaled = tuple(range(1, factors.ndim)), bare_transform(), factors / factors[0].size

    def quick(states: Complex, out: Complex | None = None) -> Complex:
        waves = transform(states, axes, True, 0, out, 1)
        waves *= scaled
        return transform(waves, axes, False, 0, waves, 1)

    def general(states: Complex, out: Complex | None = None) -> Complex:
        return np.positive(scipy.fft.ifftn(scipy.fft.fftn(states, axes=axes) * factors, axes=axes), out)

    return Map(*[quick if transform else general] * 2)


def by_matrix(matrix: Complex) -> Map:
    """For a state, or for each row."""
    return by_matrices(np.asarray(matrix, complex)[None])


def conjugation(unitary: Complex) -> Map:
    """rho to U rho U*, for a flattened density matrix or for each row."""
    size = len(unitary)
    if size <= 8:
        return by_matrix(np.kron(unitary, unitary.conj()))

    def sandwich(left: Complex, right: Complex) -> Callable[..., Complex]:
        def apply(state: Complex, out: Complex | None = None) -> Complex:
            out = np.empty(state.shape, complex) if out is None else out
            np.matmul(left, (state.reshape(-1, size) @ right).reshape(-1, size, size), out.reshape(-1, size, size))
            return out

        return apply

    unitary = unitary.astype(complex)
    return Map(sandwich(unitary, unitary.conj().T), sandwich(unitary.T, unitary.conj()))


def compose(first: Map, second: Map) -> Map:
    return Map(
        lambda state, out=None: second.apply(first.apply(state), out),
        lambda state, out=None: first.transposed(second.transposed(state), out),
    )
