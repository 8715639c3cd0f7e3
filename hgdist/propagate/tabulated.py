"""The matrix of one whole step, as a polynomial in the field's mean, slope and curvature over that step.

Applying a long row of step matrices to a state, one after another, and their transposes to a costate.

Splitting with whole steps looked up, for small systems in a field that changes little within a step.

Over such a step the field is a parabola, so the step's matrix is a smooth function of three numbers. That
function is tabulated as a polynomial. One real matrix product then makes the matrices of many steps, and
a step costs one product with a state, where the splitting itself takes six and their phases.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg.blas import zgemv, ztbsv

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.splitting import STAGES, Splitting, terms_needed, to_powers

# Terms below this are dropped. Over thousands of steps they stay below the splitting's own error.
NEGLIGIBLE = 1e-10
MAX_POINTS = 3000
# The matrices are made once, so they can afford to divide the step.
PARTS = 2


class Table(NamedTuple):
    """U = sum over k of matrices[k] * x0^p0 * x1^p1 * x2^p2, with p = powers[:, k] and each |x| <= 1."""

    matrices: Complex
    powers: Real
    # Each run of terms is an earlier run times one variable: (start, stop, the earlier start, variable).
    recipe: list[tuple[int, int, int, int]]

    def monomials(self, variables: Real) -> Real:
        """Shape (terms, steps), from `variables` of shape (3, steps)."""
        out = np.empty((len(self.matrices), variables.shape[1]))
        out[0] = 1
        for start, stop, earlier, variable in self.recipe:
            np.multiply(out[earlier : earlier + stop - start], variables[variable], out[start:stop])
        return out


def _step_matrices(part: Splitting, moments: Real) -> Complex:
    """For each row of Legendre coefficients of the field. `part` is the splitting of a part of the step."""
    size = part.dynamics.size
    columns = np.tile(np.eye(size, dtype=complex), (len(moments), 1, 1))
    for index in range(PARTS):
        fields = moments @ legendre.legvander(2 * (index + part.nodes) / PARTS - 1, 2).T
        for stage, areas in enumerate((fields * part.kick_times).T):
            columns *= np.exp(1j * areas[:, None, None] * part.dynamics.dipole)
            if stage < STAGES:
                columns = part.drift(stage, columns.reshape(-1, size)).reshape(columns.shape)
    return columns.transpose(0, 2, 1)


def _along(axis: int, matrix: Real, tensor: Complex) -> Complex:
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


def tabulate(part: Splitting, ranges: Real, areas: Real) -> Table | None:
    """For moments within `ranges`, which turn the phase by up to `areas`. None if that takes too many terms."""
    counts = [terms_needed(area, NEGLIGIBLE / 10) for area in areas]
    if math.prod(counts) > MAX_POINTS:
        return None
    points = [chebyshev.chebpts1(count) for count in counts]
    moments = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, 3) * ranges
    terms = _step_matrices(part, moments).reshape(*counts, *[part.dynamics.size] * 2)
    for axis, line in enumerate(points):
        terms = _along(axis, np.linalg.inv(chebyshev.chebvander(line, len(line) - 1)), terms)
    # Cutting a Chebyshev series is nearly the best that can be done. What is kept includes all lower powers.
    kept = np.abs(terms).max(axis=(3, 4)) > NEGLIGIBLE
    for axis in range(3):
        kept = np.flip(np.logical_or.accumulate(np.flip(kept, axis), axis), axis)
    terms = terms * kept[..., None, None]
    for axis, count in enumerate(counts):
        terms = _along(axis, to_powers(count), terms)
    powers, starts = list[tuple[int, int, int]](), dict[tuple[int, int], int]()
    recipe = [(n, n + 1, n - 1, 0) for n in range(1, kept[:, 0, 0].sum())]
    for slope, bend in np.argwhere(kept[0]).tolist():
        start = starts[slope, bend] = len(powers)
        powers += [(n, slope, bend) for n in range(kept[:, slope, bend].sum())]
        if start:
            recipe.append((start, len(powers), *((starts[slope, bend - 1], 2) if bend else (starts[slope - 1, 0], 1))))
    exponents = np.transpose(powers)
    return Table(terms[tuple(exponents)], exponents.astype(float), recipe)


class StepProducts(Protocol):
    """`steps` has a row for each step, in this class's own layout, and one more that is overwritten."""

    def layout(self, matrices: Complex) -> Complex:
        """Rows in that layout. It is linear, so sums of such rows are such rows."""

    def forward(self, steps: Complex, states: Complex) -> None:
        """Fill in `states[1:]`, which are zero, from `states[0]`."""

    def backward(self, steps: Complex, rows: Complex) -> None:
        """From the end: add to each of `rows` the transposed step applied to the next one."""


class Banded:
    """The equations psi[i+1] - U[i] psi[i] = 0 are a triangular band, which BLAS solves in one compiled loop."""

    def layout(self, matrices: Complex) -> Complex:
        size = matrices.shape[1]
        band = np.zeros((len(matrices), size, 2 * size), complex)
        for column in range(size):
            band[:, column, size - column : 2 * size - column] = -matrices[:, :, column]
        return band.reshape(len(matrices), -1)

    def _solve(self, steps: Complex, rows: Complex, transposed: int) -> None:
        width = 2 * rows.shape[1]
        steps[-1] = 0
        ztbsv(width - 1, steps.reshape(-1, width).T, rows.reshape(-1), lower=1, trans=transposed, diag=1, overwrite_x=1)

    def forward(self, steps: Complex, states: Complex) -> None:
        self._solve(steps, states, 0)

    def backward(self, steps: Complex, rows: Complex) -> None:
        self._solve(steps, rows, 1)


class Looped:
    """One product for each step. For larger matrices this beats the band, which is half zeros."""

    def layout(self, matrices: Complex) -> Complex:
        return matrices.reshape(len(matrices), -1)

    def forward(self, steps: Complex, states: Complex) -> None:
        state, size = states[0], states.shape[1]
        for matrix, out in zip(steps.reshape(-1, size, size), states[1:]):
            state = matrix.dot(state, out)

    def backward(self, steps: Complex, rows: Complex) -> None:
        later, size = rows[-1], rows.shape[1]
        for matrix, row in zip(steps.reshape(-1, size, size)[-2::-1].transpose(0, 2, 1), rows[-2::-1]):
            later = zgemv(1, matrix, later, 1, row, 0, 1, 0, 1, 0, True)  # row += matrix @ later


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


class TabulatedSplitting(Propagator):
    """A block whose field is too strong for a table is left to `direct`."""

    form = "tabulated"
    gives_coupling = True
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

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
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
