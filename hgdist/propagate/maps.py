"""This module makes the fixed linear maps that act between the kicks of a splitting.

There are three kinds:

    a matrix:                    psi -> M psi
    a function of the momentum:  psi -> ifft(factor * fft(psi))
    a conjugation:               rho -> U rho U^dagger

The maps are dimensionless. Unless a function says otherwise, a state is flat, with the shape (size,), and several
states are the rows of an array. A density matrix of N levels is flattened row by row to the size N^2.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Complex, Real


class Map(NamedTuple):
    """A `Map` holds a linear map and its transpose. Each takes a state, and optionally an array for the result."""

    apply: Callable[..., Complex]
    transposed: Callable[..., Complex]
    is_real: bool = False

    def adjoint(self, states: Complex) -> Complex:
        """Return the conjugate transpose applied to `states`."""
        return self.transposed(states) if self.is_real else self.transposed(states.conj()).conj()


def through_momentum(states: Complex, factor: Complex) -> Complex:
    """Return a state, or each row, multiplied by `factor` in momentum space. `factor` has the grid's shape."""
    if factor.ndim == 1:
        spectrum = scipy.fft.fft(states)
        spectrum *= factor
        return scipy.fft.ifft(spectrum, overwrite_x=True)
    spectrum = scipy.fft.fft2(states.reshape(*states.shape[:-1], *factor.shape))
    spectrum *= factor
    return scipy.fft.ifft2(spectrum, overwrite_x=True).reshape(states.shape)


def _compiled_modules() -> Iterator[Any]:
    """Yield the compiled module under `scipy.fft`, which has one name from scipy 1.18 on, and another before."""
    for name in ("_duccfft.pyduccfft", "_pocketfft.pypocketfft"):
        with suppress(ImportError):
            yield import_module(f"scipy.fft.{name}")


@cache
def cosine_transform() -> Callable[[Real], Real]:
    """Return the discrete cosine transform of type 1 along the last axis, if possible without scipy's overhead."""
    trial = np.arange(6.0).reshape(2, 3)
    for module in _compiled_modules():
        with suppress(AttributeError, TypeError, ValueError):
            if np.allclose(module.dct(trial, 1, (-1,)), scipy.fft.dct(trial, 1)):
                return lambda values: module.dct(np.asarray(values, float), 1, (-1,))
    return lambda values: scipy.fft.dct(values, 1)


@cache
def bare_transform() -> Any:
    """Return the compiled routine under `scipy.fft`, or None if it is missing or behaves unexpectedly.

    For a few hundred points, scipy's argument handling takes longer than the transform itself. The routine
    is no public interface, so everything works without it, at about half the speed.

    Its arguments are (array, axes, is_forward, normalisation, out, threads). A normalisation of 0 means none.
    """
    for module in _compiled_modules():
        with suppress(AttributeError, TypeError):
            trial = np.arange(4) + 1j
            out = np.empty(4, complex)
            module.c2c(trial, None, False, 0, out, 1)
            if np.allclose(out, 4 * np.fft.ifft(trial)):
                return module.c2c
    return None


def in_place(factor: Complex) -> Callable[[Complex, Complex], None]:
    """Return a function of (state, out) that writes `through_momentum(state, factor)` into `out`."""
    transform = bare_transform()
    scaled = factor / factor.size

    def general(state: Complex, out: Complex) -> None:
        out[...] = through_momentum(state, factor)

    def quick(state: Complex, out: Complex) -> None:
        transform(state, None, True, 0, out, 1)
        out *= scaled
        transform(out, None, False, 0, out, 1)

    return quick if transform and factor.ndim == 1 else general


def by_matrices(matrices: Complex) -> Map:
    """Return the map that multiplies rows of states by `matrices`, which holds one matrix for all or one for each."""

    def product(matrices: Complex) -> Callable[..., Complex]:
        if len(matrices) == 1:
            right = np.ascontiguousarray(matrices[0].T)
            return lambda states, out=None: states.dot(right, out)

        def apply_each(states: Complex, out: Complex | None = None) -> Complex:
            out_columns = None if out is None else out[..., None]
            return np.matmul(matrices, states[..., None], out_columns)[..., 0]

        return apply_each

    return Map(product(matrices), product(np.ascontiguousarray(matrices.transpose(0, 2, 1))))


def through_momenta(factors: Complex) -> Map:
    """Return the map that multiplies each state by its own factor in momentum space.

    The states are not flat: they and `factors` have the shape (states, *grid). The factors must be even in the
    momentum, which makes the map its own transpose.
    """
    axes = tuple(range(1, factors.ndim))
    transform = bare_transform()
    scaled = factors / factors[0].size

    def quick(states: Complex, out: Complex | None = None) -> Complex:
        spectrum = transform(states, axes, True, 0, out, 1)
        spectrum *= scaled
        return transform(spectrum, axes, False, 0, spectrum, 1)

    def general(states: Complex, out: Complex | None = None) -> Complex:
        result = scipy.fft.ifftn(scipy.fft.fftn(states, axes=axes) * factors, axes=axes)
        return np.positive(result, out)  # copies into `out`, if there is one

    apply = quick if transform else general
    return Map(apply, transposed=apply)


def by_matrix(matrix: Complex) -> Map:
    """Return the map that multiplies a state, or each row, by `matrix`."""
    return by_matrices(np.asarray(matrix, complex)[None])


def conjugation(unitary: Complex) -> Map:
    """Return the map rho -> U rho U^dagger, for a flattened density matrix or for each row."""
    size = len(unitary)
    if size <= 8:
        # For so few levels, one product with the large matrix is quicker than two with the small one.
        return by_matrix(np.kron(unitary, unitary.conj()))

    def sandwich(left: Complex, right: Complex) -> Callable[..., Complex]:
        def apply(state: Complex, out: Complex | None = None) -> Complex:
            out = np.empty(state.shape, complex) if out is None else out
            times_right = (state.reshape(-1, size) @ right).reshape(-1, size, size)
            np.matmul(left, times_right, out.reshape(-1, size, size))
            return out

        return apply

    unitary = unitary.astype(complex)
    return Map(sandwich(unitary, unitary.conj().T), sandwich(unitary.T, unitary.conj()))


def compose(first: Map, second: Map) -> Map:
    """Return the map that applies `first` and then `second`."""
    return Map(
        lambda state, out=None: second.apply(first.apply(state), out),
        lambda state, out=None: first.transposed(second.transposed(state), out),
    )
