"""This module holds the fourth-order split-operator step, and computes the phases of its kicks in bulk.

The equation i dpsi/dt = (H0 - mu e(t)) psi, in atomic units, is split into two parts that are solved exactly:

    kick k:   psi -> exp(i a[k] h e(t[k]) mu) psi
    drift k:  psi -> exp(-i b[k] h H0) psi

Here h is the step, a and b are the weights of a `Scheme`, and time advances in the drifts. With FFTs a drift is under
the kinetic energy alone, and the potential and the absorber join the kicks. The product a[k] h e(t[k]) is a kick's
area. The dipole mu is diagonal, so a kick is a row of shape (size,), and many kicks have the shape (kicks, size).

A substep is a kick and the drift after it. A step is kick 0, drift 0, kick 1, ..., drift 5, kick 6. Kick 6 of one step
and kick 0 of the next are the same diagonal phase, called the edge phase here, and are applied together. The schemes
are from S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142 (2002) 313.

The backward sweep carries the complex conjugate of the costate. It then meets the same phases as the forward sweep,
and the transposed drifts.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.polynomial import chebyshev

from hgdist.arrays import DOUBLE, SINGLE, Complex, Real, as_reals, rounded
from hgdist.propagate.interface import Dynamics
from hgdist.propagate.maps import through_momentum

SUBSTEPS = 6
# Beyond this angle the powers of a polynomial would cancel each other to less than twelve digits.
MAX_ANGLE = 8.0
# With fewer kicks at once, reading the polynomial's coefficients takes longer than the tangents would.
MIN_KICKS = 4


class Scheme(NamedTuple):
    """A `Scheme` holds the lengths of a step's kicks and drifts, as fractions of the step."""

    kicks: Real  # (SUBSTEPS + 1,)
    drifts: Real  # (SUBSTEPS,)


def _symmetric(kicks: tuple[float, ...], drifts: tuple[float, ...]) -> Scheme:
    """Return the symmetric scheme that begins with these weights. The middle ones bring each sum to 1."""
    middle_kick = 1 - 2 * sum(kicks)
    middle_drift = 0.5 - sum(drifts)
    return Scheme(
        kicks=np.array([*kicks, middle_kick, *kicks[::-1]]),
        drifts=np.array([*drifts, middle_drift, middle_drift, *drifts[::-1]]),
    )


# This scheme suits any two operators.
GENERAL = _symmetric(
    (0.0792036964311957, 0.353172906049774, -0.0420650803577195), (0.209515106613362, -0.143851773179818)
)
# This Runge-Kutta-Nystrom scheme suits kicks by a potential between drifts under the kinetic energy.
NYSTROM = _symmetric(
    (0.0829844064174052, 0.396309801498368, -0.0390563049223486), (0.245298957184271, 0.604872665711080)
)


class Splitting:
    """A `Splitting` holds the parts of a step that do not depend on the field.

    Attributes:
        dense: whether H0 is a matrix. Otherwise the drifts use FFTs.
        nodes: the fraction of the step at which each kick takes the field.
        kick_times: the length of each kick.
        drifts: each drift, as a matrix or as a factor in momentum space.
        static: with FFTs, the factor of the potential and the absorber in each kick, of shape (SUBSTEPS + 1, size).
    """

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self.dynamics = dynamics
        self.dense = dynamics.matrix is not None
        scheme = GENERAL if self.dense else NYSTROM
        self.nodes = np.concatenate([[0.0], np.cumsum(scheme.drifts)[:-1], [1.0]])
        self.kick_times = step * scheme.kicks
        half = [self._drift(step * fraction) for fraction in scheme.drifts[: SUBSTEPS // 2]]
        self.drifts = half + half[::-1]
        # With FFTs the drift is the kinetic energy alone, and the potential joins the kicks.
        self.static: Complex | None = None
        if dynamics.potential is not None:
            loss = 0.0 if dynamics.absorption is None else dynamics.absorption
            self.static = np.exp(np.outer(self.kick_times, -1j * dynamics.potential - loss))

    def _drift(self, time: float) -> Complex:
        """Return the drift over `time`, as a matrix or as a factor in momentum space."""
        dynamics = self.dynamics
        if dynamics.matrix is None:
            assert dynamics.kinetic is not None
            return np.exp(-1j * time * dynamics.kinetic)
        if dynamics.absorption is not None:
            return scipy.linalg.expm(-time * (1j * dynamics.matrix + np.diag(dynamics.absorption)))
        energies, vectors = np.linalg.eigh(dynamics.matrix)
        return (vectors * np.exp(-1j * time * energies)) @ vectors.conj().T

    def drift(self, substep: int, states: Complex) -> Complex:
        """Return the drift of `substep` applied to a state, or to each row."""
        factor = self.drifts[substep]
        return states @ factor.T if self.dense else through_momentum(states, factor)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        """Apply one step, or its adjoint, to a state. This implements `Propagator.step`."""
        phases = np.exp(1j * np.outer(fields * self.kick_times, self.dynamics.dipole))
        if self.static is not None:
            phases *= self.static
        if adjoint:
            phases = phases[::-1]
            state = state.conj()
        for substep in range(SUBSTEPS):
            state = state * phases[substep]
            # The adjoint needs the transposed drift. A drift by FFTs is its own transpose.
            state = state @ self.drifts[substep] if adjoint and self.dense else self.drift(substep, state)
        state = state * phases[SUBSTEPS]
        return state.conj() if adjoint else state


def unit_phases(half_angles: Real, out: Complex) -> Complex:
    """Return exp(2i * half_angles) in `out`, and overwrite `half_angles`.

    The half-angle formulas need one tangent, which is cheaper than a cosine and a sine.
    """
    tangent = np.tan(half_angles, out=half_angles)
    scale = tangent * tangent
    scale += 1.0
    np.divide(2.0, scale, out=scale)
    np.subtract(scale, 1.0, out=out.real)
    np.multiply(scale, tangent, out=out.imag)
    return out


def terms_needed(angle: float, tolerance: float) -> int:
    """Return how many Chebyshev terms give exp(i angle x) to `tolerance`, for angles up to a few tens."""
    return next(n for n in range(2, 150) if (angle / 2) ** n / math.factorial(n) < tolerance)


@cache
def to_powers(count: int) -> Real:
    """Return the matrix that converts `count` Chebyshev coefficients into those of 1, x, x^2, ..."""
    polynomials = [chebyshev.cheb2poly(row) for row in np.eye(count)]
    return np.transpose([np.pad(each, (0, count - 1 - degree)) for degree, each in enumerate(polynomials)])


def _powers(values: Real, count: int) -> Real:
    """Return the Vandermonde matrix, of shape (values, count). `np.vander` is slow for many values."""
    if len(values) < 64:
        return np.vander(values, count, increasing=True)
    powers = np.ones((count, len(values)))
    for lower, higher in pairwise(powers):
        np.multiply(lower, values, higher)
    return powers.T


class Kicks:
    """A `Kicks` computes factor * exp(i area dipole) for many areas, to rounding error.

    As a polynomial in the area this is one real matrix product, several times faster than the tangents.
    `factors` holds the constant factor of each kind of kick, or None for 1.
    """

    def __init__(self, dipole: Real, factors: Sequence[Complex | None]) -> None:
        self._dipole = dipole
        self._factors = factors
        self._max_dipole = float(np.abs(dipole).max()) or 1.0
        self._coefficients = lru_cache(maxsize=8 * len(factors))(self._expand)

    def _expand(self, kind: int, exponent: int) -> Real:
        """Return the coefficients of a kick's polynomial for angles up to 2^exponent, as rows of real numbers."""
        from scipy.special import jv  # slow to import

        angle = 2.0**exponent
        orders = np.arange(terms_needed(angle, 1e-16))[:, None]
        # The Jacobi-Anger expansion gives the Chebyshev coefficients of exp(i a x) as Bessel functions of a.
        series = np.where(orders, 2, 1) * 1j**orders * jv(orders, angle * self._dipole / self._max_dipole)
        coefficients = to_powers(len(orders)) @ series
        factor = self._factors[kind]
        if factor is not None:
            coefficients = coefficients * factor
        return coefficients.view(float)

    def fill(self, kind: int, areas: Real, out: Complex) -> None:
        """Fill `out`, of shape (areas, size), with the kicks whose constant factor is `factors[kind]`."""
        angle = float(np.abs(areas).max()) * self._max_dipole
        if len(areas) >= MIN_KICKS and angle < MAX_ANGLE:
            # Odd exponents space the ranges by factors of four, so that few polynomials serve a whole optimisation.
            exponent = max(math.frexp(angle)[1] | 1, -5) if angle else -5
            coefficients = self._coefficients(kind, exponent)
            scaled = areas * (self._max_dipole / 2.0**exponent)
            np.matmul(_powers(scaled, len(coefficients)), coefficients, out.view(float))
        else:
            unit_phases(areas[:, None] / 2 * self._dipole, out)
            if self._factors[kind] is not None:
                out *= self._factors[kind]


class ChebyshevKicks:
    """A `ChebyshevKicks` does the work of `Kicks` with a Chebyshev series, whose terms do not cancel each other.

    So it serves larger angles, and single precision too. Making the terms takes longer, which a long state repays.
    """

    MAX_ANGLE = 32.0
    TOLERANCES: ClassVar = {DOUBLE: 1e-14, SINGLE: 1e-8}

    def __init__(self, dipole: Real, factors: Sequence[Complex | None], precision: str) -> None:
        self._dipole = dipole
        self._factors = factors
        self._precision = precision
        self._max_dipole = float(np.abs(dipole).max()) or 1.0
        self._coefficients = lru_cache(maxsize=8 * len(factors))(self._expand)

    def _expand(self, kind: int, exponent: int) -> Real:
        """Return the coefficients of a kick's series for angles up to 2^exponent, as rows of real numbers."""
        angle = 2.0**exponent
        count = terms_needed(angle, self.TOLERANCES[self._precision])
        # The cosine transform of the kicks at Chebyshev's points takes far less time than the Bessel functions.
        kicks = np.exp(1j * np.outer(chebyshev.chebpts1(count)[::-1], angle / self._max_dipole * self._dipole))
        series = scipy.fft.dct(kicks, axis=0) / count
        series[0] /= 2
        factor = self._factors[kind]
        return as_reals(rounded(series if factor is None else series * factor, self._precision))

    def fill(self, kind: int, areas: Real, out: Complex) -> None:
        """Fill `out`, of shape (areas, size), with the kicks whose constant factor is `factors[kind]`."""
        angle = float(np.abs(areas).max()) * self._max_dipole
        if not angle < self.MAX_ANGLE:
            factor = self._factors[kind]
            out[:] = np.exp(1j * np.outer(areas, self._dipole)) * (1 if factor is None else factor)
            return
        exponent = max(math.frexp(angle)[1], -3) if angle else -3
        coefficients = self._coefficients(kind, exponent)
        scaled = np.clip(areas * (self._max_dipole / 2.0**exponent), -1, 1)
        terms = np.cos(np.outer(np.arccos(scaled), np.arange(len(coefficients))))
        np.matmul(rounded(terms, self._precision), coefficients, as_reals(out))


class EvenKicks:
    """An `EvenKicks` does the work of `Kicks` for a dipole that is linear on a long, evenly spaced grid.

    The grid is cut into rows of `ROW` points. The phase at a point is that at the start of its row times that of its
    offset in the row, so a kick is the outer product of two short arrays.
    """

    ROW = 32

    @classmethod
    def applies(cls, dipole: Real) -> bool:
        """Return whether the dipole is long, evenly spaced, and made of whole rows."""
        size = len(dipole)
        if size < 256 or size % cls.ROW != 0:
            return False
        evenly_spaced = np.linspace(dipole[0], dipole[-1], size)
        return np.allclose(dipole, evenly_spaced, rtol=0, atol=1e-14 * np.ptp(dipole))

    def __init__(self, dipole: Real, factors: Sequence[Complex | None]) -> None:
        self._factors = factors
        spacing = (dipole[-1] - dipole[0]) / (len(dipole) - 1)
        offsets = spacing * np.arange(self.ROW)
        row_starts = dipole[:: self.ROW]
        self._halves = np.concatenate([offsets, row_starts]) / 2  # halved for `unit_phases`

    def fill(self, kind: int, areas: Real, out: Complex) -> None:
        """Fill `out`, of shape (areas, size), with the kicks whose constant factor is `factors[kind]`."""
        phases = np.empty((len(areas), len(self._halves)), complex)
        unit_phases(areas[:, None] * self._halves, phases)
        offset_phases = phases[:, None, : self.ROW]
        row_phases = phases[:, self.ROW :, None]
        np.multiply(row_phases, offset_phases, out.reshape(len(areas), -1, self.ROW))
        if self._factors[kind] is not None:
            out *= self._factors[kind]
