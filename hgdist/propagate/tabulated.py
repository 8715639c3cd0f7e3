"""This module looks up whole steps of the splitting, for small systems in a field that changes little in a step.

It solves i dpsi/dt = (H0 - mu e(t)) psi in atomic units. Over such a step the field is a parabola, so the step's matrix
U is a smooth function of three numbers. They are the field's Legendre moments: its mean, slope and curvature. Divided
by their ranges they are the variables x0, x1 and x2, each within [-1, 1], and U is tabulated as a polynomial in them:

    psi[i + 1] = U[i] psi[i],    U[i] = sum over k of matrices[k] * monomials[k, i].

`matrices` has the shape (terms, size, size), and `monomials` has the shape (terms, steps). One real matrix product
makes the U of many steps. A step then costs one product with a state, where the splitting takes six and their phases.

In order, the module makes a `Table`, applies a row of step matrices to a state (`StepProducts`), and joins the two in
`TabulatedSplitting`. A field that is too strong for a table goes to a `DirectFallback`.
"""

import math
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg.blas import get_blas_funcs

from hgdist.arrays import DOUBLE, PRECISIONS, SINGLE, Complex, Real, as_reals, rounded
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.splitting import SUBSTEPS, Splitting, terms_needed, to_powers

# Terms below this are dropped. Over thousands of steps they stay below the splitting's own error, or the rounding.
NEGLIGIBLE = {DOUBLE: 1e-10, SINGLE: 1e-8}
# A table is fitted to at most this many sampled matrices.
MAX_POINTS = 3000
# The matrices are made once, so they can afford to divide the step.
PARTS = 2
# Up to this many states, `Banded` is faster than `Looped`.
MAX_BANDED_STATES = 13
# The matrices that are made at once hold this many complex numbers: enough for an efficient product, yet in a cache.
PIECE_ELEMENTS = 160_000
# A table covers at least these phase angles, or it could not give the gradient at zero field.
MIN_AREAS = np.array([2.0**-7, 2.0**-13, 2.0**-17])


class _Run(NamedTuple):
    """A `_Run` says that the monomials from `start` to `stop` are those from `earlier` on, times one variable."""

    start: int
    stop: int
    earlier: int
    variable: int


class Table(NamedTuple):
    """A `Table` holds the polynomial U = sum over k of matrices[k] * x0^p0 * x1^p1 * x2^p2, with p = powers[:, k]."""

    matrices: Complex  # (terms, size, size)
    powers: Real  # (3, terms)
    recipe: list[_Run]  # builds each monomial with one multiplication

    def monomials(self, variables: Real) -> Real:
        """Return the monomials, of shape (terms, steps), for `variables` of shape (3, steps)."""
        out = np.empty((len(self.matrices), variables.shape[1]))
        out[0] = 1
        for start, stop, earlier, variable in self.recipe:
            np.multiply(out[earlier : earlier + stop - start], variables[variable], out[start:stop])
        return out


def _step_matrices(part: Splitting, moments: Real) -> Complex:
    """Return a step's matrix for each row of the field's `moments`. `part` is the splitting of a part of the step."""
    size = part.dynamics.size
    columns = np.tile(np.eye(size, dtype=complex), (len(moments), 1, 1))
    for index in range(PARTS):
        fields = moments @ legendre.legvander(2 * (index + part.nodes) / PARTS - 1, 2).T
        for substep, areas in enumerate((fields * part.kick_times).T):
            columns *= np.exp(1j * areas[:, None, None] * part.dynamics.dipole)
            if substep < SUBSTEPS:
                columns = part.drift(substep, columns.reshape(-1, size)).reshape(columns.shape)
    return columns.transpose(0, 2, 1)


def _along(axis: int, matrix: Real, tensor: Complex) -> Complex:
    """Return `tensor` with `matrix` applied along one axis."""
    return np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)


def _order_monomials(kept: np.ndarray) -> tuple[list[tuple[int, int, int]], list[_Run]]:
    """Return the powers (p0, p1, p2) at which `kept` is true, and the recipe that builds their monomials in order."""
    powers: list[tuple[int, int, int]] = []
    starts: dict[tuple[int, int], int] = {}
    # The powers of x0 alone come first, and each is the one before it times x0.
    recipe = [_Run(n, n + 1, earlier=n - 1, variable=0) for n in range(1, kept[:, 0, 0].sum())]
    for p1, p2 in np.argwhere(kept[0]).tolist():
        start = len(powers)
        starts[p1, p2] = start
        powers += [(p0, p1, p2) for p0 in range(kept[:, p1, p2].sum())]
        if p2 > 0:
            recipe.append(_Run(start, len(powers), earlier=starts[p1, p2 - 1], variable=2))
        elif p1 > 0:
            recipe.append(_Run(start, len(powers), earlier=starts[p1 - 1, 0], variable=1))
    return powers, recipe


def tabulate(part: Splitting, ranges: Real, areas: Real, negligible: float) -> Table | None:
    """Return the table for moments within `ranges`, or None if it would take too many terms.

    `areas` holds the largest phase angle that each of the three moments can cause in a step.
    """
    counts = [terms_needed(area, negligible / 10) for area in areas]
    if math.prod(counts) > MAX_POINTS:
        return None
    points = [chebyshev.chebpts1(count) for count in counts]
    moments = np.stack(np.meshgrid(*points, indexing="ij"), axis=-1).reshape(-1, 3) * ranges
    size = part.dynamics.size
    terms = _step_matrices(part, moments).reshape(*counts, size, size)
    for axis, line in enumerate(points):
        terms = _along(axis, np.linalg.inv(chebyshev.chebvander(line, len(line) - 1)), terms)
    # Cutting a Chebyshev series is nearly the best that can be done. What is kept includes all lower powers.
    kept = np.abs(terms).max(axis=(3, 4)) > negligible
    for axis in range(3):
        kept = np.flip(np.logical_or.accumulate(np.flip(kept, axis), axis), axis)
    terms = terms * kept[..., None, None]
    for axis, count in enumerate(counts):
        terms = _along(axis, to_powers(count), terms)
    powers, recipe = _order_monomials(kept)
    exponents = np.transpose(powers)
    return Table(terms[tuple(exponents)], exponents.astype(float), recipe)


class StepProducts(Protocol):
    """A `StepProducts` applies a row of step matrices to a state, or their transposes to a conjugate costate.

    The argument `steps` has a row for each step, in the class's own layout, and one spare row that may be overwritten.
    """

    def layout(self, matrices: Complex) -> Complex:
        """Return a row for each matrix. The layout is linear, so a sum of rows stands for the sum of the matrices."""

    def forward(self, steps: Complex, states: Complex) -> None:
        """Fill in `states[1:]`, which are zero, from `states[0]`."""

    def backward(self, steps: Complex, rows: Complex) -> None:
        """Add to each of `rows` the transposed step applied to the next row, working back from the end."""


class Banded:
    """A `Banded` solves psi[i+1] - U[i] psi[i] = 0 as one triangular band, which BLAS does in a compiled loop."""

    def __init__(self, dtype: type) -> None:
        self._tbsv = get_blas_funcs("tbsv", dtype=dtype)

    def layout(self, matrices: Complex) -> Complex:
        size = matrices.shape[1]
        band = np.zeros((len(matrices), size, 2 * size), complex)
        for column in range(size):
            band[:, column, size - column : 2 * size - column] = -matrices[:, :, column]
        return band.reshape(len(matrices), -1)

    def _solve(self, steps: Complex, rows: Complex, transposed: int) -> None:
        width = 2 * rows.shape[1]
        steps[-1] = 0
        band = steps.reshape(-1, width).T
        self._tbsv(width - 1, band, rows.reshape(-1), lower=1, trans=transposed, diag=1, overwrite_x=1)

    def forward(self, steps: Complex, states: Complex) -> None:
        self._solve(steps, states, 0)

    def backward(self, steps: Complex, rows: Complex) -> None:
        self._solve(steps, rows, 1)


class Looped:
    """A `Looped` takes one product for each step. For larger matrices this beats the band, which is half zeros."""

    def __init__(self, dtype: type) -> None:
        self._gemv = get_blas_funcs("gemv", dtype=dtype)

    def layout(self, matrices: Complex) -> Complex:
        return matrices.reshape(len(matrices), -1)

    def forward(self, steps: Complex, states: Complex) -> None:
        state = states[0]
        size = states.shape[1]
        for matrix, out in zip(steps.reshape(-1, size, size), states[1:]):
            state = matrix.dot(state, out)

    def backward(self, steps: Complex, rows: Complex) -> None:
        later = rows[-1]
        size = rows.shape[1]
        transposes = steps.reshape(-1, size, size).transpose(0, 2, 1)
        gemv = self._gemv
        for matrix, row in zip(transposes[-2::-1], rows[-2::-1]):
            later = gemv(1, matrix, later, 1, row, 0, 1, 0, 1, 0, True)  # row += matrix @ later


class _Lookup(NamedTuple):
    """A `_Lookup` holds a table, with its matrices laid out for the forward and the backward pass."""

    table: Table
    ranges: Real  # (3,): the largest moments that the table covers
    forward: Real  # the table's matrices in the layout of the step products, as real numbers
    conjugate: Real  # their conjugates, as rows of real numbers


class Terms(NamedTuple):
    """A `Terms` holds the table for a block, and the weight of each of its matrices in each step."""

    lookup: _Lookup
    variables: Real  # (3, steps)
    monomials: Real  # (terms, steps)


class _Tape(NamedTuple):
    """A `_Tape` holds what `TabulatedSplitting.backward` needs of a block."""

    terms: Terms
    pieces: list[Complex]  # the step matrices, in the layout of the step products


def _outer(left: Complex, right: Complex) -> Real:
    """Return the outer product of each pair of rows, as a column of real numbers."""
    steps, size = left.shape
    if size > 4:
        return as_reals((left[:, :, None] * right[:, None, :]).reshape(steps, -1)).T
    # Along so short an axis, numpy would spend its time on starting loops.
    products = left.T.copy()[:, None] * right.T.copy()
    return as_reals(products).reshape(-1, steps, 2).transpose(0, 2, 1).reshape(-1, steps)


class DirectFallback:
    """A `DirectFallback` hands a field that no table covers to the propagator `direct`, which has other nodes.

    The matrix `to_direct`, of shape (direct's nodes, caller's nodes), interpolates the field. Fields and gradients are
    at the caller's nodes, and the methods are otherwise those of a `Propagator`.
    """

    def __init__(self, direct: Propagator, to_direct: Real) -> None:
        self._direct = direct
        self._to_direct = to_direct

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        return self._direct.advance(fields @ self._to_direct.T, state, keep)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        result = self._direct.backward(block, sources, costate)
        return result._replace(gradient=result.gradient @ self._to_direct)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        return self._direct.step(self._to_direct @ fields, state, adjoint)


class TabulatedSplitting(Propagator):
    """A `TabulatedSplitting` propagates by tables. It leaves single steps, and too strong fields, to `direct`."""

    form = "tabulated"
    gives_coupling = True
    span = 4096
    batched_replay = True
    # So smooth a field needs only Lobatto's four points, and sampling it is much of a small system's cost.
    nodes = (1 + np.array([-1, -(0.2**0.5), 0.2**0.5, 1])) / 2

    def __init__(self, dynamics: Dynamics, step: float, direct: Propagator, precision: str = DOUBLE) -> None:
        self._precision = precision
        self.dtype = PRECISIONS[precision]
        self._dipole = dynamics.dipole
        self._part = Splitting(dynamics, step / PARTS)
        self._products: StepProducts = (Banded if dynamics.size <= MAX_BANDED_STATES else Looped)(self.dtype)
        self._area_per_field = step * (float(np.abs(dynamics.dipole).max()) or 1.0)
        self._lookup = lru_cache(maxsize=32)(self._make_lookup)
        to_cubic = np.linalg.inv(legendre.legvander(2 * self.nodes - 1, 3))
        self._to_moments = to_cubic[:3]
        self._fallback = DirectFallback(direct, legendre.legvander(2 * direct.nodes - 1, 3) @ to_cubic)
        width = self._products.layout(np.zeros((1, dynamics.size, dynamics.size), complex)).size
        self._piece_steps = PIECE_ELEMENTS // width
        self.tape_rows = max(direct.tape_rows, (width + 32) // dynamics.size + 1)

    def _make_lookup(self, exponents: tuple[int, ...]) -> _Lookup | None:
        """Return the lookup for phase angles up to 2^exponents, or None if its table would be too large."""
        areas = 2.0 ** np.array(exponents)
        ranges = areas / self._area_per_field
        table = tabulate(self._part, ranges, areas, NEGLIGIBLE[self._precision])
        if table is None:
            return None
        forward = as_reals(rounded(self._products.layout(table.matrices), self._precision))
        conjugate = as_reals(rounded(table.matrices.conj(), self._precision).reshape(len(table.matrices), -1))
        return _Lookup(table, ranges, forward, conjugate)

    def look_up(self, fields: Real) -> Terms | None:
        """Return the terms for `fields`, of shape (steps, 4), or None if the field is too strong for a table."""
        variables = self._to_moments @ fields.T
        # Ranges are powers of two, so that few tables serve a whole optimisation.
        areas = np.maximum(np.abs(variables).max(axis=1) * self._area_per_field, 0.99 * MIN_AREAS)
        _, exponents = np.frexp(areas)
        lookup = self._lookup(tuple(exponents.tolist())) if areas.max() < 8 else None
        if lookup is None:
            return None
        variables /= lookup.ranges[:, None]
        # The gradient divides by the variables, and powers that underflow would be slow.
        variables[np.abs(variables) < 1e-15] = 1e-15
        return Terms(lookup, variables, lookup.table.monomials(variables))

    def field_gradient(self, terms: Terms, dJ_dmonomials: Real) -> Real:
        """Return dJ/de, of shape (steps, 4), from half of dJ/d(monomials), which is overwritten."""
        # The derivative of a monomial by x is the monomial times its power of x, over x.
        dJ_dmonomials *= terms.monomials
        dJ_dvariables = terms.lookup.table.powers @ dJ_dmonomials / terms.variables
        return ((self._to_moments.T * (2 / terms.lookup.ranges)) @ dJ_dvariables).T

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        terms = self.look_up(fields)
        if terms is None:
            return self._fallback.advance(fields, state, keep)
        lookup = terms.lookup
        monomials = rounded(terms.monomials, self._precision)
        pieces: list[Complex] = []
        states = np.zeros((len(fields) + 1, len(state)), self.dtype)
        states[0] = state
        for first in range(0, len(fields), self._piece_steps):
            rows = states[first : first + self._piece_steps + 1]
            steps = np.empty((len(rows), lookup.forward.shape[1]), monomials.dtype)
            np.matmul(monomials[:, first : first + self._piece_steps].T, lookup.forward, steps[:-1])
            self._products.forward(steps.view(self.dtype), rows)
            if keep:
                pieces.append(steps.view(self.dtype))
        return Block(states, _Tape(terms, pieces))

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        return self._fallback.step(fields, state, adjoint)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        if not isinstance(block.tape, _Tape):
            return self._fallback.backward(block, sources, costate)
        terms, pieces = block.tape
        states = block.states
        conjugates = np.zeros_like(states)
        np.conjugate(sources, conjugates[1:])
        conjugates[-1] += costate.conj()
        # This gets Re <costate|matrix|psi> for each of the table's matrices, at each step.
        dJ_dmonomials = np.empty(terms.monomials.shape)
        for index in reversed(range(len(pieces))):
            steps = slice(index * self._piece_steps, (index + 1) * self._piece_steps)
            rows = conjugates[steps.start : steps.stop + 1]
            self._products.backward(pieces[index], rows)
            np.matmul(terms.lookup.conjugate, _outer(rows[1:], states[:-1][steps]), dJ_dmonomials[:, steps])
        gradient = self.field_gradient(terms, dJ_dmonomials)
        coupling = (conjugates[1:] * states[1:]).imag @ self._dipole
        return BackwardBlock(conjugates[0].conj(), gradient, coupling)
