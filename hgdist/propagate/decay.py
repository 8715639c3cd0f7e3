"""This module holds the Lindblad equation of a density matrix, and a fast propagator for slow decay.

In atomic units, and in the eigenbasis of H0, the equation is

    drho/dt = -i [H0 - mu e(t), rho] + D(rho),
    D(rho) = sum over L of L rho L^dagger - (L^dagger L rho + rho L^dagger L) / 2.

The jump operators L of the dissipator D are sqrt(rates[i, j]) |i><j|, and any further `jumps`. With two fields,
mu e(t) is a sum over both. A density matrix of N levels is flattened row by row, to the shape (N^2,).

`Lindblad` holds the parts of the equation, and solves it exactly without a field. `SlowDecay` serves decay that is slow
compared with the step h. It applies tabulated half steps U without decay, and decay with Simpson's weights around them:

    exp(h D / 6),  rho -> U1 rho U1^dagger,  exp(2 h D / 3),  rho -> U2 rho U2^dagger,  exp(h D / 6).

Every part runs forward in time. The error is of fourth order in h, except for a term in the square of rate times h.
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
from hgdist.propagate.tabulated import DirectFallback, TabulatedSplitting, Terms

# The half-step matrices that are made at once hold about this many complex numbers.
PIECE_ELEMENTS = 16_000


@dataclass(frozen=True, eq=False)
class Lindblad:
    """A `Lindblad` holds the parts of the Lindblad equation, in the eigenbasis of H0."""

    energies: Real  # (N,)
    dipoles: Sequence[Complex]  # (N, N) for each field
    rates: Real  # (N, N): from each level (a column) to each (a row); the diagonal dephases
    jumps: Sequence[Complex]  # (N, N) for each further jump operator

    @property
    def size(self) -> int:
        """The number of levels, N."""
        return len(self.energies)

    @cached_property
    def _damping(self) -> Real:
        """The rate at which `rates` damps each element of rho, not counting the population that it gains."""
        loss_rates = self.rates.sum(axis=0)
        return np.add.outer(loss_rates, loss_rates) / 2

    @cached_property
    def fastest(self) -> float:
        """The upper bound on the rate of any decay."""
        jump_loss = sum((jump.conj().T @ jump for jump in self.jumps), 0 * self.rates)
        return float(self.rates.sum(axis=0).max() + 2 * np.linalg.norm(jump_loss, 2))

    @cached_property
    def dissipator(self) -> scipy.sparse.csr_array:
        """The dissipator D, as a sparse matrix that acts on flattened density matrices."""
        size = self.size
        identity = scipy.sparse.eye_array(size)
        kron = scipy.sparse.kron
        rows, columns = np.nonzero(self.rates)
        # The population of level n is element (size + 1) * n of a flattened density matrix.
        populations = ((size + 1) * rows, (size + 1) * columns)
        total = scipy.sparse.coo_array((self.rates[rows, columns], populations), (size**2, size**2))
        total = total - scipy.sparse.diags_array(self._damping.ravel())
        for jump in self.jumps:
            loss = jump.conj().T @ jump / 2
            total = (
                total + kron(scipy.sparse.coo_array(jump), jump.conj()) - kron(loss, identity) - kron(identity, loss.T)
            )
        return scipy.sparse.csr_array(total, dtype=complex)

    @property
    def bohr_frequencies(self) -> Real:
        """The frequency E[i] - E[j] of each element of a flattened density matrix."""
        return np.subtract.outer(self.energies, self.energies).ravel()

    def generator(self) -> Complex:
        """Return the dense matrix G for which drho/dt = G rho without a field."""
        return self.dissipator.toarray() - 1j * np.diag(self.bohr_frequencies)

    def time_derivative(self, fields: Real, state: Complex) -> Complex:
        """Return drho/dt for a flattened density matrix. `fields` holds the value of each field."""
        interaction = np.tensordot(np.atleast_1d(fields), self.dipoles, 1)
        rho = state.reshape(self.size, -1)
        commutator = (interaction @ rho - rho @ interaction).ravel()
        return self.dissipator @ state - 1j * (self.bohr_frequencies * state - commutator)

    def evolution(self, time: float, *, with_hamiltonian: bool = True) -> Map:
        """Return the exact evolution over `time` without a field, under H0 and D or under D alone."""
        if self.jumps:
            generator = self.generator() if with_hamiltonian else self.dissipator.toarray()
            matrix = scipy.linalg.expm(time * generator)
            kept = np.abs(matrix) > 1e-15
            # A sparse product costs more for each element and for each call, so it needs a large, mostly empty matrix.
            if kept.sum() < matrix.size / 8 - 2000:
                return _by_sparse(scipy.sparse.csr_array(matrix * kept))
            return by_matrix(matrix)

        # With rates alone, each coherence is just multiplied by a factor, and the populations obey rate equations.
        frequencies = self.bohr_frequencies if with_hamiltonian else 0.0
        factors = np.exp(-time * (self._damping.ravel() + 1j * frequencies))
        rate_matrix = self.rates - np.diag(self.rates.sum(axis=0))
        transfers = scipy.linalg.expm(time * rate_matrix).astype(complex, order="F")

        def applied(transposed: int) -> Callable[..., Complex]:
            stride = self.size + 1

            def apply(state: Complex, out: Complex | None = None) -> Complex:
                out = np.multiply(state, factors, out)
                if state.ndim > 1:
                    out[:, ::stride] = state[:, ::stride] @ (transfers if transposed else transfers.T)
                    return out
                # This is the same product on the populations, in place and in one call.
                return zgemv(1, transfers, state, 0, out, 0, stride, 0, stride, transposed, True)

            return apply

        return Map(applied(transposed=0), applied(transposed=1))


def _by_sparse(matrix: scipy.sparse.csr_array) -> Map:
    """Return the map that multiplies a state, or each row, by a sparse matrix."""

    def applied(matrix: scipy.sparse.csr_array) -> Callable[..., Complex]:
        def apply(state: Complex, out: Complex | None = None) -> Complex:
            out = np.empty(state.shape, complex) if out is None else out
            out[...] = (matrix @ state.T).T
            return out

        return apply

    return Map(applied(matrix), applied(matrix.T.tocsr()))


class _Tape(NamedTuple):
    """A `_Tape` holds what `SlowDecay.backward` needs of a block."""

    terms: Terms
    u_rho: Complex  # (2 * steps, N, N): U rho for each half step


class SlowDecay(Propagator):
    """A `SlowDecay` propagates a density matrix whose decay is slow compared with the step.

    `closed` tabulates the half steps without decay, in the basis that the columns of `basis` form. A block whose field
    is too strong for a table is left to `direct`.
    """

    form = "slow decay"
    tape_rows = 4

    def __init__(
        self, lindblad: Lindblad, step: float, closed: TabulatedSplitting, basis: Complex, direct: Propagator
    ) -> None:
        self._closed = closed
        self._basis = basis
        self._size = lindblad.size
        # Each half step has four nodes, and the two share node 3.
        self.nodes = np.concatenate([closed.nodes[:-1], 1 + closed.nodes]) / 2
        self.span = max(64, 131_072 // self._size**2)
        self._fallback = DirectFallback(direct, interpolation(self.nodes, direct.nodes))
        self._tables = LruCache[Complex](32)
        # Inside a block, the decay at one step's end and that at the next step's start are applied together.
        self._edge_decay = lindblad.evolution(step * (1 / 6), with_hamiltonian=False)
        self._joined_decay = lindblad.evolution(step * (1 / 3), with_hamiltonian=False)
        self._middle_decay = lindblad.evolution(step * (2 / 3), with_hamiltonian=False)
        self._piece_half_steps = 2 * max(4, PIECE_ELEMENTS // (2 * self._size**2))

    def _table(self, terms: Terms) -> Complex:
        """Return the table's matrices in the eigenbasis of H0, with the shape (terms, N^2)."""

        def in_eigenbasis() -> Complex:
            matrices = terms.lookup.table.matrices
            return (self._basis @ matrices @ self._basis.conj().T).reshape(len(matrices), -1)

        return self._tables.get(terms.lookup.ranges.tobytes(), in_eigenbasis)

    def _half_steps(self, terms: Terms, piece: slice) -> tuple[Complex, Complex]:
        """Return the matrices U of the half steps in `piece`, and their complex conjugates."""
        rows = terms.monomials[:, piece].T @ self._table(terms).view(float)
        matrices = rows.view(complex).reshape(-1, self._size, self._size)
        return matrices, matrices.conj()

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        half_step_fields = np.stack([fields[:, :4], fields[:, 3:]], axis=1).reshape(-1, 4)
        terms = self._closed.look_up(half_step_fields)
        if terms is None:
            return self._fallback.advance(fields, state, keep)
        square = (self._size, self._size)
        half_steps = 2 * len(fields)
        u_rho = np.empty((half_steps if keep else self._piece_half_steps, *square), complex)
        ends = np.empty((len(fields), *square), complex)  # before the decay at each step's end
        # The decay takes flat arrays and the products take square ones, so each buffer has both views.
        flat_rho = self._edge_decay.apply(state)
        rho = flat_rho.reshape(square)
        flat_halfway = np.empty(len(state), complex)
        halfway = flat_halfway.reshape(square)
        middle_decay = self._middle_decay.apply
        joined_decay = self._joined_decay.apply
        for first in range(0, half_steps, self._piece_half_steps):
            piece = slice(first, first + self._piece_half_steps)
            matrices, conjugates = self._half_steps(terms, piece)
            adjoints = conjugates.transpose(0, 2, 1)
            taped = u_rho[piece] if keep else u_rho
            piece_ends = ends[first // 2 :]
            flat_ends = piece_ends.reshape(len(piece_ends), -1)
            first_halves = zip(matrices[0::2], adjoints[0::2], taped[0::2])
            second_halves = zip(matrices[1::2], adjoints[1::2], taped[1::2])
            steps = zip(first_halves, second_halves, piece_ends, flat_ends)
            for (u1, u1_adjoint, u1_rho), (u2, u2_adjoint, u2_rho), end, flat_end in steps:
                u1.dot(rho, u1_rho).dot(u1_adjoint, halfway)
                middle_decay(flat_halfway, flat_rho)
                u2.dot(rho, u2_rho).dot(u2_adjoint, end)
                joined_decay(flat_end, flat_rho)
        states = np.empty((len(fields) + 1, len(state)), complex)
        states[0] = state
        self._edge_decay.apply(ends.reshape(len(fields), -1), states[1:])
        return Block(states, _Tape(terms, u_rho))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        if not isinstance(block.tape, _Tape):
            return self._fallback.backward(block, sources, costate)
        terms, u_rho = block.tape
        added = self._edge_decay.transposed(sources.conj())
        dJ_dmonomials = np.empty(terms.monomials.shape)
        flat_now = costate.conj()
        now = flat_now.reshape(self._size, self._size)
        conjugate_table = self._table(terms).conj().view(float)
        # The block's last step ends with the edge's decay alone, and every earlier step with the joined one.
        end_decay = self._edge_decay.transposed
        for first in reversed(range(0, len(u_rho), self._piece_half_steps)):
            piece = slice(first, first + self._piece_half_steps)
            matrices, conjugates = self._half_steps(terms, piece)
            transposes = matrices.transpose(0, 2, 1)
            after = np.empty(matrices.shape, complex)  # the conjugate costate just after each half step
            flat_after = after.reshape(len(after), -1)
            for k in range(len(after) - 1, 0, -2):
                np.add(end_decay(flat_now, flat_after[k]), added[(first + k) // 2], flat_after[k])
                transposes[k].dot(after[k]).dot(conjugates[k], now)
                self._middle_decay.transposed(flat_now, flat_after[k - 1])
                transposes[k - 1].dot(after[k - 1]).dot(conjugates[k - 1], now)
                end_decay = self._joined_decay.transposed
            products = (after @ u_rho[piece].conj()).reshape(len(after), -1)
            # U acts on both sides of rho, which gives two equal terms.
            dJ_dmonomials[:, piece] = 2 * conjugate_table @ products.view(float).T
        half_step_gradient = self._closed.field_gradient(terms, dJ_dmonomials)
        gradient = np.zeros((len(sources), len(self.nodes)))
        gradient[:, :4] = half_step_gradient[::2]
        gradient[:, 3:] += half_step_gradient[1::2]
        return BackwardBlock(self._edge_decay.transposed(flat_now).conj(), gradient, None)
