"""The parts of Lindblad's equation, and their exact solutions without a field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.blas import zgemv

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Map
from hgdist.propagate.staged.maps import by_matrix


@dataclass(frozen=True, eq=False)
class Lindblad:
    energies: Real
    dipoles: Sequence[Complex]
    rates: Real  # the rate from each level (a column) to each (a row). On the diagonal it dephases
    jumps: Sequence[Complex]  # any further operators

    @property
    def size(self) -> int:
        return len(self.energies)

    @cached_property
    def _damping(self) -> Real:
        """Of each element by the flows, before what flows in."""
        return np.add.outer(*[self.rates.sum(axis=0)] * 2) / 2

    @cached_property
    def fastest(self) -> float:
        """A bound on the rate of any decay."""
        return float(
            self.rates.sum(axis=0).max()
            + 2 * np.linalg.norm(sum((jump.conj().T @ jump for jump in self.jumps), 0 * self.rates), 2)
        )

    @cached_property
    def dissipator(self) -> scipy.sparse.csr_array:
        """As a matrix on flattened states."""
        size, unit, kron = self.size, scipy.sparse.eye_array(self.size), scipy.sparse.kron
        rows, columns = np.nonzero(self.rates)
        total = scipy.sparse.coo_array(
            (self.rates[rows, columns], ((size + 1) * rows, (size + 1) * columns)), (size**2, size**2)
        )
        total = total - scipy.sparse.diags_array(self._damping.ravel())
        for jump in self.jumps:
            loss = jump.conj().T @ jump / 2
            total = total + kron(jump, jump.conj()) - kron(loss, unit) - kron(unit, loss.T)
        return scipy.sparse.csr_array(total, dtype=complex)

    @property
    def bohr(self) -> Real:
        return np.subtract.outer(self.energies, self.energies).ravel()

    def generator(self) -> Complex:
        """The whole equation without a field, as a dense matrix."""
        return self.dissipator.toarray() - 1j * np.diag(self.bohr)

    def slope(self, fields: Real, state: Complex) -> Complex:
        coupling, rho = np.tensordot(np.atleast_1d(fields), self.dipoles, 1), state.reshape(self.size, -1)
        return self.dissipator @ state - 1j * (self.bohr * state - (coupling @ rho - rho @ coupling).ravel())

    def evolution(self, time: float, *, turning: bool = True) -> Map:
        """Without a field; unless `turning`, by the dissipator alone."""
        if self.jumps:
            matrix = scipy.linalg.expm(time * (self.generator() if turning else self.dissipator.toarray()))
            kept = np.abs(matrix) > 1e-15
            return (
                _by_sparse(scipy.sparse.csr_array(matrix * kept))
                if kept.sum() < matrix.size / 8 - 2000
                else by_matrix(matrix)
            )
        factors = np.exp(-time * (self._damping.ravel() + 1j * turning * self.bohr))
        transfers = scipy.linalg.expm(time * (self.rates - np.diag(self.rates.sum(axis=0)))).astype(complex, order="F")

        def applied(transposed: int) -> Callable[..., Complex]:
            stride = self.size + 1

            def apply(state: Complex, out: Complex | None = None) -> Complex:
                out = np.multiply(state, factors, out)
                if state.ndim > 1:
                    out[:, ::stride] = state[:, ::stride] @ (transfers if transposed else transfers.T)
                    return out
                return zgemv(1, transfers, state, 0, out, 0, stride, 0, stride, transposed, True)  # on the diagonal

            return apply

        return Map(applied(0), applied(1))


def _by_sparse(matrix: scipy.sparse.csr_array) -> Map:
    def applied(matrix: scipy.sparse.csr_array) -> Callable[..., Complex]:
        def apply(state: Complex, out: Complex | None = None) -> Complex:
            out = np.empty(state.shape, complex) if out is None else out
            out[...] = (matrix @ state.T).T
            return out

        return apply

    return Map(applied(matrix), applied(matrix.T.tocsr()))
