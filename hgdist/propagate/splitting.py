"""Fourth-order splitting: exact kicks by the field between exact drifts under H0.

A step is kick 0, drift 0, kick 1, ..., drift 5, kick 6, and time advances in the drifts. The schemes are
from S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142 (2002) 313. Kick 6 of one step and kick 0 of the
next are the same diagonal phase, called the edge phase here, and are applied together.

The backward sweep carries the complex conjugate of the costate. It then meets the same phases as the
forward sweep, and the transposed drifts.

The diagonal phases of the field's kicks, in bulk.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import through_momentum

STAGES = 6


class Scheme(NamedTuple):
    kicks: Real
    drifts: Real


def _symmetric(kicks: tuple[float, ...], drifts: tuple[float, ...]) -> Scheme:
    middle = 0.5 - sum(drifts)
    return Scheme(
        np.array([*kicks, 1 - 2 * sum(kicks), *kicks[::-1]]), np.array([*drifts, middle, middle, *drifts[::-1]])
    )


# For any two operators.
GENERAL = _symmetric(
    (0.0792036964311957, 0.353172906049774, -0.0420650803577195), (0.209515106613362, -0.143851773179818)
)
# Of Runge-Kutta-Nystrom type: for kicks by a potential between drifts under the kinetic energy.
NYSTROM = _symmetric(
    (0.0829844064174052, 0.396309801498368, -0.0390563049223486), (0.245298957184271, 0.604872665711080)
)


class Splitting:
    """The pieces of a step, shared by the two ways to sweep over many steps."""

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self.dynamics = dynamics
        self.dense = dynamics.matrix is not None
        scheme = GENERAL if self.dense else NYSTROM
        self.nodes = np.concatenate([[0.0], np.cumsum(scheme.drifts)[:-1], [1.0]])
        self.kick_times = step * scheme.kicks
        half = [self._drift(step * fraction) for fraction in scheme.drifts[: STAGES // 2]]
        self.drifts = half + half[::-1]
        # With FFTs the drift is the kinetic energy alone, and the potential joins the kicks.
        self.static: Complex | None = None
        if dynamics.potential is not None:
            loss = 0.0 if dynamics.absorption is None else dynamics.absorption
            self.static = np.exp(np.outer(self.kick_times, -1j * dynamics.potential - loss))

    def _drift(self, time: float) -> Complex:
        dynamics = self.dynamics
        if dynamics.matrix is None:
            assert dynamics.kinetic is not None
            return np.exp(-1j * time * dynamics.kinetic)
        if dynamics.absorption is not None:
            return scipy.linalg.expm(-time * (1j * dynamics.matrix + np.diag(dynamics.absorption)))
        energies, vectors = np.linalg.eigh(dynamics.matrix)
        return (vectors * np.exp(-1j * time * energies)) @ vectors.conj().T

    def drift(self, stage: int, states: Complex) -> Complex:
        """The drift of `stage` applied to a state, or to each row."""
        factor = self.drifts[stage]
        return states @ factor.T if self.dense else through_momentum(states, factor)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        phases = np.exp(1j * np.outer(fields * self.kick_times, self.dynamics.dipole))
        if self.static is not None:
            phases *= self.static
        if adjoint:
            phases, state = phases[::-1], state.conj()
        for stage in range(STAGES):
            state = state * phases[stage]
            state = state @ self.drifts[stage] if adjoint and self.dense else self.drift(stage, state)
        state = state * phases[STAGES]
        return state.conj() if adjoint else state


# Beyond this angle the powers of a polynomial would cancel each other to less than twelve digits.
MAX_ANGLE = 8.0
# With fewer kicks at once, reading the polynomial's coefficients takes longer than the tangents would.
MIN_KICKS = 4


def unit_phases(half_angles: Real, out: Complex) -> Complex:
    """exp(2i * half_angles), which are overwritten. One tangent is cheaper than a cosine and a sine."""
    tangent = np.tan(half_angles, out=half_angles)
    scale = tangent * tangent
    scale += 1.0
    np.divide(2.0, scale, out=scale)
    np.subtract(scale, 1.0, out=out.real)
    np.multiply(scale, tangent, out=out.imag)
    return out


def terms_needed(angle: float, tolerance: float) -> int:
    """Of the Chebyshev series of exp(i angle x), for angles up to a few tens."""
    return next(n for n in range(2, 150) if (angle / 2) ** n / math.factorial(n) < tolerance)


@cache
def to_powers(count: int) -> Real:
    """The matrix that turns Chebyshev coefficients into those of the powers."""
    return np.transpose([np.pad(chebyshev.cheb2poly(row), (0, count - 1 - n)) for n, row in enumerate(np.eye(count))])


def _powers(values: Real, count: int) -> Real:
    """A row for each value. numpy's own makes them row by row, which is slow for many."""
    if len(values) < 64:
        return np.vander(values, count, increasing=True)
    powers = np.ones((count, len(values)))
    for lower, higher in pairwise(powers):
        np.multiply(lower, values, higher)
    return powers.T


class Kicks:
    """factor * exp(i area dipole) for many areas, to rounding.

    As a polynomial in the area this is one real matrix product, several times faster than the tangents.
    `factors` holds the constant factor of each kind of kick, or None for 1.
    """

    def __init__(self, dipole: Real, factors: Sequence[Complex | None]) -> None:
        self._dipole, self._factors = dipole, factors
        self._largest = float(np.abs(dipole).max()) or 1.0
        self._coefficients = lru_cache(maxsize=8 * len(factors))(self._expand)

    def _expand(self, kind: int, exponent: int) -> Real:
        from scipy.special import jv  # slow to import

        angle = 2.0**exponent
        orders = np.arange(terms_needed(angle, 1e-16))[:, None]
        series = np.where(orders, 2, 1) * 1j**orders * jv(orders, angle * self._dipole / self._largest)
        coefficients, factor = to_powers(len(orders)) @ series, self._factors[kind]
        return (coefficients if factor is None else coefficients * factor).view(float)

    def fill(self, kind: int, areas: Real, out: Complex) -> None:
        """`out` gets a row for each area."""
        angle = float(np.abs(areas).max()) * self._largest
        if len(areas) >= MIN_KICKS and angle < MAX_ANGLE:
            # Ranges are powers of four, so that few polynomials serve a whole optimisation.
            exponent = max(math.frexp(angle)[1] | 1, -5) if angle else -5
            coefficients = self._coefficients(kind, exponent)
            scaled = areas * (self._largest / 2.0**exponent)
            np.matmul(_powers(scaled, len(coefficients)), coefficients, out.view(float))
        else:
            unit_phases(areas[:, None] / 2 * self._dipole, out)
            if self._factors[kind] is not None:
                out *= self._factors[kind]


class EvenKicks:
    """As `Kicks`, for a dipole that is x on a long, even grid: its phases are an outer product of two short rows."""

    ROW = 32

    @classmethod
    def applies(cls, dipole: Real) -> bool:
        size = len(dipole)
        return (
            size >= 256
            and size % cls.ROW == 0
            and np.allclose(dipole, np.linspace(dipole[0], dipole[-1], size), 0, 1e-14 * np.ptp(dipole))
        )

    def __init__(self, dipole: Real, factors: Sequence[Complex | None]) -> None:
        self._factors, spacing = factors, (dipole[-1] - dipole[0]) / (len(dipole) - 1)
        self._halves = np.concatenate([spacing * np.arange(self.ROW), dipole[:: self.ROW]]) / 2

    def fill(self, kind: int, areas: Real, out: Complex) -> None:
        rows = unit_phases(areas[:, None] * self._halves, np.empty((len(areas), len(self._halves)), complex))
        np.multiply(rows[:, self.ROW :, None], rows[:, None, : self.ROW], out.reshape(len(areas), -1, self.ROW))
        if self._factors[kind] is not None:
            out *= self._factors[kind]
