"""Splitting with whole steps looked up, for small systems in a field that changes little within a step.

Over such a step the field is a parabola, so the step's matrix is a smooth function of three numbers. That
function is tabulated as a polynomial. One real matrix product then makes the matrices of many steps, and
a step costs one product with a state, where the splitting itself takes six and their phases.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator, Stepper
from hgdist.propagate.splitting import Splitting
from hgdist.propagate.step_products import Banded, Looped, StepProducts
from hgdist.propagate.table import PARTS, Table, tabulate

BANDED_UP_TO = 13
# Complex numbers in the matrices that are made at once: enough for an efficient product, and still in a cache.
PIECE = 160_000
# A table covers at least these phases, or it could not give the gradient at zero field.
MIN_AREAS = np.array([2.0**-7, 2.0**-13, 2.0**-17])


class _Lookup(NamedTuple):
    table: Table
    ranges: Real
    forward: Real  # the table's matrices in the layout of the step products, as real numbers
    conjugate: Real  # their conjugates, as rows of real numbers


class Terms(NamedTuple):
    """What each of a table's matrices counts in each step."""

    lookup: _Lookup
    variables: Real
    monomials: Real


class _Tape(NamedTuple):
    terms: Terms
    pieces: list[Complex]


def _outer(left: Complex, right: Complex) -> Real:
    """The outer product of each pair of rows, as a column of real numbers."""
    steps, size = left.shape
    if size > 4:
        return (left[:, :, None] * right[:, None, :]).reshape(steps, -1).view(float).T
    # Along so short an axis, numpy would spend its time on starting loops.
    products = left.T.copy()[:, None] * right.T.copy()
    return products.view(float).reshape(-1, steps, 2).transpose(0, 2, 1).reshape(-1, steps)


class TabulatedSplitting:
    """A block whose field is too strong for a table is left to `direct`."""

    span = 4096
    batched_replay = True
    # Lobatto's four points: so smooth a field needs no more, and sampling it is much of a small system's cost.
    nodes = (1 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1])) / 2

    def __init__(self, dynamics: Dynamics, step: float, direct: Propagator) -> None:
        self._direct, self._dipole, self._part = direct, dynamics.dipole, Splitting(dynamics, step / PARTS)
        self._products: StepProducts = Banded() if dynamics.size <= BANDED_UP_TO else Looped()
        self._area = step * (float(np.abs(dynamics.dipole).max()) or 1.0)
        self._lookup = lru_cache(maxsize=32)(self._make_lookup)
        to_cubic = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, 3))
        self._to_moments, self._to_direct = to_cubic[:3], legendre.legvander(2 * direct.nodes - 1, 3) @ to_cubic
        width = self._products.layout(np.zeros((1, dynamics.size, dynamics.size), complex)).size
        self._piece = PIECE // width
        self.tape_rows = max(direct.tape_rows, (width + 32) // dynamics.size + 1)

    def _make_lookup(self, exponents: tuple[int, ...]) -> _Lookup | None:
        areas = 2.0 ** np.array(exponents)
        table = tabulate(self._part, areas / self._area, areas)
        if table is None:
            return None
        conjugate = np.ascontiguousarray(table.matrices.conj()).reshape(len(table.matrices), -1).view(float)
        return _Lookup(
            table,
            areas / self._area,
            np.ascontiguousarray(self._products.layout(table.matrices)).view(float),
            conjugate,
        )

    def looked_up(self, fields: Real) -> Terms | None:
        """None if the field is too strong for a table."""
        variables = self._to_moments @ fields.T
        # Ranges are powers of two, so that few tables serve a whole optimisation.
        areas = np.maximum(np.abs(variables).max(axis=1) * self._area, 0.99 * MIN_AREAS)
        lookup = self._lookup(tuple(np.frexp(areas)[1].tolist())) if areas.max() < 8 else None
        if lookup is None:
            return None
        variables /= lookup.ranges[:, None]
        # The gradient divides by the variables, and powers that underflow would be slow.
        variables[np.abs(variables) < 1e-15] = 1e-15
        return Terms(lookup, variables, lookup.table.monomials(variables))

    def by_fields(self, terms: Terms, by_monomials: Real) -> Real:
        """From half of dJ by each monomial at each step, which is overwritten, to dJ by the fields."""
        by_monomials *= terms.monomials
        by_moments = terms.lookup.table.powers @ by_monomials / terms.variables
        return ((self._to_moments.T * (2 / terms.lookup.ranges)) @ by_moments).T

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        if (terms := self.looked_up(fields)) is None:
            return self._direct.advance(fields @ self._to_direct.T, state, keep)
        lookup, monomials, pieces = terms.lookup, terms.monomials, []
        states = np.zeros((len(fields) + 1, len(state)), complex)
        states[0] = state
        for first in range(0, len(fields), self._piece):
            rows = states[first : first + self._piece + 1]
            steps = np.empty((len(rows), lookup.forward.shape[1]))
            np.matmul(monomials[:, first : first + self._piece].T, lookup.forward, steps[:-1])
            self._products.forward(steps.view(complex), rows)
            if keep:
                pieces.append(steps.view(complex))
        return Block(states, _Tape(terms, pieces))

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        return self.advance(fields, anchors[0], keep=True)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        assert isinstance(self._direct, Stepper)
        return self._direct.step(self._to_direct @ fields, state, adjoint)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        if not isinstance(block.tape, _Tape):
            found = self._direct.backward(block, sources, costate)
            return found._replace(gradient=found.gradient @ self._to_direct)
        (terms, pieces), states = block.tape, block.states
        conjugates = np.zeros_like(states)
        np.conjugate(sources, conjugates[1:])
        conjugates[-1] += costate.conj()
        # Re <costate|matrix|psi> for each of the table's matrices, at each step.
        by_monomials = np.empty(terms.monomials.shape)
        for index in reversed(range(len(pieces))):
            steps = slice(index * self._piece, (index + 1) * self._piece)
            rows = conjugates[steps.start : steps.stop + 1]
            self._products.backward(pieces[index], rows)
            np.matmul(terms.lookup.conjugate, _outer(rows[1:], states[:-1][steps]), by_monomials[:, steps])
        return BackwardBlock(
            conjugates[0].conj(), self.by_fields(terms, by_monomials), (conjugates[1:] * states[1:]).imag @ self._dipole
        )
