"""Multiplying by a function of the momentum, through a pair of FFTs.

The linear maps between kicks.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Complex


class Map(NamedTuple):
    """A linear map and its transpose. Each takes a state, and perhaps an array to put the result in."""

    apply: Callable[..., Complex]
    transposed: Callable[..., Complex]

    def adjoint(self, states: Complex) -> Complex:
        return self.transposed(states.conj()).conj()


def through_momentum(states: Complex, factor: Complex) -> Complex:
    """For a state, or for each row. `factor` has the grid's shape."""
    if factor.ndim == 1:
        waves = scipy.fft.fft(states)
        waves *= factor
        return scipy.fft.ifft(waves, overwrite_x=True)
    waves = scipy.fft.fft2(states.reshape(*states.shape[:-1], *factor.shape))
    waves *= factor
    return scipy.fft.ifft2(waves, overwrite_x=True).reshape(states.shape)


@cache
def bare_transform() -> Any:
    """The routine under scipy.fft, if it is there and behaves as expected.

    For a few hundred points, scipy's argument handling takes longer than the transform itself. The routine
    is no public interface, so everything works without it, at about half the speed.
    """
    for home in ("_duccfft.pyduccfft", "_pocketfft.pypocketfft"):  # from scipy 1.18 on, and before
        with suppress(ImportError, AttributeError, TypeError):
            c2c = import_module(f"scipy.fft.{home}").c2c
            trial, out = np.arange(4) + 1j, np.empty(4, complex)
            c2c(trial, None, False, 0, out, 1)
            if np.allclose(out, 4 * np.fft.ifft(trial)):
                return c2c
    return None


def in_place(factor: Complex) -> Callable[[Complex, Complex], None]:
    """`through_momentum` for one state, as a function of the state and the array that gets the result."""
    transform, scaled = bare_transform(), factor / factor.size

    def general(state: Complex, out: Complex) -> None:
        out[...] = through_momentum(state, factor)

    def quick(state: Complex, out: Complex) -> None:
        transform(state, None, True, 0, out, 1)
        out *= scaled
        transform(out, None, False, 0, out, 1)

    return quick if transform and factor.ndim == 1 else general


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
