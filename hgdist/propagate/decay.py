"""The parts of Lindblad's equation, and their exact solutions without a field.

For decay that is slow beside the step: tabulated half steps without it, and decay with Simpson's weights between.

Every part runs forward in time. The error is of fourth order in the step, but for a term in the square of rate times
step.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.linalg.blas import zgemv

from hgdist.arrays import Complex, Real
from hgdist.lru_cache import LruCache
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.maps import Map, by_matrix
from hgdist.propagate.substeps import interpolation
from hgdist.propagate.tabulated import TabulatedSplitting, Terms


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


# Complex numbers in the matrices that are made at once.
PIECE = 16_000


class _Tape(NamedTuple):
    terms: Terms
    turned: Complex  # U rho, for each half step


class SlowDecay(Propagator):
    """`closed` makes half steps in the basis that the columns of `basis` span. `direct` does what it cannot."""

    form = "slow decay"

    def __init__(
        self, lindblad: Lindblad, step: float, closed: TabulatedSplitting, basis: Complex, direct: Propagator
    ) -> None:
        self._closed, self._basis, self._direct, self._size = closed, basis, direct, lindblad.size
        self.nodes = np.concatenate([closed.nodes[:-1], 1 + closed.nodes]) / 2
        self._to_direct, self._tables = interpolation(self.nodes, direct.nodes), LruCache[Complex](32)
        self._edge, self._edges, self._middle = (
            lindblad.evolution(step * share, turning=False) for share in (1 / 6, 1 / 3, 2 / 3)
        )
        self._piece = 2 * max(4, PIECE // (2 * self._size**2))
        self.span, self.tape_rows = max(64, 131_072 // self._size**2), 4

    def _table(self, terms: Terms) -> Complex:
        """In the eigenbasis, with a row for each matrix."""
        matrices, basis = terms.lookup.table.matrices, self._basis
        return self._tables.get(
            terms.lookup.ranges.tobytes(), lambda: (basis @ matrices @ basis.conj().T).reshape(len(matrices), -1)
        )

    def _half_steps(self, terms: Terms, part: slice) -> tuple[Complex, Complex]:
        matrices = (
            (terms.monomials[:, part].T @ self._table(terms).view(float))
            .view(complex)
            .reshape(-1, self._size, self._size)
        )
        return matrices, matrices.conj()

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        terms = self._closed.looked_up(np.stack([fields[:, :4], fields[:, 3:]], axis=1).reshape(-1, 4))
        if terms is None:
            return self._direct.advance(fields @ self._to_direct.T, state, keep)
        square, count = (self._size, self._size), 2 * len(fields)
        turned, ends = (
            np.empty((count if keep else self._piece, *square), complex),
            np.empty((len(fields), *square), complex),
        )
        now, between = self._edge.apply(state), np.empty(len(state), complex)
        rho, halfway, middle, edges = (
            now.reshape(square),
            between.reshape(square),
            self._middle.apply,
            self._edges.apply,
        )
        for first in range(0, count, self._piece):
            part = slice(first, first + self._piece)
            (matrices, conjugates), rows = self._half_steps(terms, part), turned[part] if keep else turned
            adjoints, lasts = conjugates.transpose(0, 2, 1), ends[first // 2 :]
            pairs = (each[half::2] for each in (matrices, adjoints, rows) for half in (0, 1))
            for early, late, early_adjoint, late_adjoint, one, other, end, flat in zip(
                *pairs, lasts, lasts.reshape(len(lasts), -1)
            ):
                early.dot(rho, one).dot(early_adjoint, halfway)
                middle(between, now)
                late.dot(rho, other).dot(late_adjoint, end)
                edges(flat, now)
        states = np.empty((len(fields) + 1, len(state)), complex)
        states[0] = state
        self._edge.apply(ends.reshape(len(fields), -1), states[1:])
        return Block(states, _Tape(terms, turned))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        if not isinstance(block.tape, _Tape):
            found = self._direct.backward(block, sources, costate)
            return found._replace(gradient=found.gradient @ self._to_direct)
        (terms, turned), square = block.tape, (self._size, self._size)
        added, by_monomials = self._edge.transposed(sources.conj()), np.empty(terms.monomials.shape)
        now, carry = costate.conj(), self._edge.transposed
        back, conjugate_table = now.reshape(square), self._table(terms).conj().view(float)
        for first in reversed(range(0, len(turned), self._piece)):
            part = slice(first, first + self._piece)
            matrices, conjugates = self._half_steps(terms, part)
            met = np.empty(matrices.shape, complex)  # the conjugate costate just after each half step
            flat, transposes = met.reshape(len(met), -1), matrices.transpose(0, 2, 1)
            for k in range(len(met) - 1, 0, -2):
                np.add(carry(now, flat[k]), added[(first + k) // 2], flat[k])
                transposes[k].dot(met[k]).dot(conjugates[k], back)
                self._middle.transposed(now, flat[k - 1])
                transposes[k - 1].dot(met[k - 1]).dot(conjugates[k - 1], back)
                carry = self._edges.transposed
            # U acts on both sides of rho, which gives two equal terms.
            by_monomials[:, part] = (
                2 * conjugate_table @ (met @ turned[part].conj()).reshape(len(met), -1).view(float).T
            )
        halves, gradient = self._closed.by_fields(terms, by_monomials), np.zeros((len(sources), len(self.nodes)))
        gradient[:, :4] = halves[::2]
        gradient[:, 3:] += halves[1::2]
        return BackwardBlock(self._edge.transposed(now).conj(), gradient, None)
