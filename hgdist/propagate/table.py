"""The matrix of one whole step, as a polynomial in the field's mean, slope and curvature over that step."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from hgdist.arrays import Complex, Real
from hgdist.propagate.kicks import terms_needed, to_powers
from hgdist.propagate.splitting import STAGES, Splitting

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
