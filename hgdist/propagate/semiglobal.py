"""This module holds the semi-global propagator, which is the reference solver for a wave function in one field.

The method is from H. Tal-Ezer, R. Kosloff and I. Schaefer, J. Sci. Comput. 53 (2012) 211. It shares no approximation
with the splitting, so it can check the splitting's results. It solves, in atomic units,

    dpsi/dt = -i H(t) psi + s(t),    H(t) = H0 - mu e(t),

where the source s is optional. In each step H is frozen at the midpoint. What remains of it, with the source, is
interpolated by a polynomial at m = `POINTS` Chebyshev points. That equation has the exact solution

    psi(t) = sum over j < m of v[j] t^j / j!  +  t^m phi_m(-i H t) v[m],    phi_m(z) = sum over k of z^k / (m + k)!,

where v[j] is the j-th derivative of psi at the step's start. The remainder depends on psi, so this repeats until the
state at the step's end settles. `by_chebyshev` and `by_arnoldi` compute the last term.

A long step is taken in equal parts, and t is then in units of a part. The field in a step has the shape (POINTS,), and
the states inside it have the shape (parts, POINTS, size).
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator, coupling

Apply = Callable[[Complex], Complex]

POINTS = 9
# The iteration ends when the state at the end of a part changes by less than this fraction.
TOLERANCE = 1e-12
MAX_ITERATIONS = 40
# A step is divided until step times the width of H's spectrum is below this, or rounding would grow.
MAX_PHASE = 6.0
MAX_PARTS = 4096
# The Taylor series of phi_m has this many terms.
SERIES_TERMS = 64
# A polynomial in H has as many terms as this accuracy needs, up to the largest dimension.
ACCURACY = 1e-16
MAX_KRYLOV_DIMENSION = 32

NODES = (1 + chebyshev.chebpts2(POINTS)) / 2
# The solution is also taken one step further on, as the next step's first guess.
_TIMES = tuple(np.concatenate([NODES, 1 + NODES]))
# This holds t^j / j!, with a row for each time.
_TAYLOR = np.vander(_TIMES, POINTS, increasing=True) / factorial(np.arange(POINTS))
# These take values at the nodes to derivatives at t = 0, to Chebyshev coefficients, and to the integral over [0, 1].
_TO_DERIVATIVES = np.linalg.inv(_TAYLOR[:POINTS])
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, POINTS - 1))
_QUADRATURE = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(POINTS)]) @ _TO_CHEBYSHEV


@lru_cache(maxsize=64)
def _to_parts(parts: int) -> Real:
    """Return the matrices, of shape (parts, POINTS, POINTS), that interpolate from a step's nodes to each part's."""
    places = (np.arange(parts)[:, None] + NODES) / parts
    return chebyshev.chebvander(2 * places - 1, POINTS - 1) @ _TO_CHEBYSHEV


class _Guess(NamedTuple):
    """A `_Guess` holds states that were extrapolated into the next step, to start its iteration from."""

    parts: int  # valid only if the next step has as many
    states: Complex  # (POINTS, size)


class SemiGlobal(Propagator):
    """A `SemiGlobal` propagates one wave function by the semi-global method. A step that fails gives NaN."""

    form = "semi-global"
    gives_coupling = True
    nodes = NODES
    batched_replay = True
    tape_rows = 2 * POINTS

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self.dynamics = dynamics
        self._step = step
        self.span = max(4, 65_536 // (POINTS * dynamics.size))
        if dynamics.matrix is not None:
            low, high = np.linalg.eigvalsh(dynamics.matrix)[[0, -1]]
        else:
            assert dynamics.potential is not None and dynamics.kinetic is not None
            low = dynamics.potential.min()
            high = dynamics.potential.max() + dynamics.kinetic.max()
        # Energies count from the bottom of the spectrum, where the state then varies slowest.
        self._min_energy = float(low)
        self._width = float(high - low)
        self._loss = 0.0 if dynamics.absorption is None else dynamics.absorption
        self._dipole_range = np.array([dynamics.dipole.min(), dynamics.dipole.max()])

    def _solve(self, fields: Real, guess: Complex, length: float, sources: Complex | None, transposed: bool) -> Complex:
        """Return the state at each of `_TIMES` for one part of this `length`, which starts from `guess[0]`."""
        dynamics = self.dynamics
        middle = fields[POINTS // 2]
        diagonal = -self._min_energy - middle * dynamics.dipole - 1j * self._loss
        # On a grid with FFTs, H0 is its own transpose.
        matrix = dynamics.matrix if transposed else None

        def hamiltonian(state: Complex) -> Complex:
            free = dynamics.hamiltonian(state) if matrix is None else state @ matrix
            return length * (free + diagonal * state)

        # The bounds of the spectrum are whole numbers, so that few sets of coefficients serve all steps.
        shifts = -middle * self._dipole_range
        low = math.floor(length * shifts.min())
        high = max(math.ceil(length * (self._width + shifts.max())), low + 1)
        apply_phi = by_chebyshev if dynamics.absorption is None else by_arnoldi
        remainder = 1j * length * np.outer(fields - middle, dynamics.dipole)
        rotation = np.exp(-1j * self._min_energy * length * np.array(_TIMES))[:, None]
        forcing = 0.0 if sources is None else length * sources / rotation[:POINTS]
        states = guess / rotation[:POINTS]
        vectors = np.empty((POINTS + 1, dynamics.size), complex)
        vectors[0] = guess[0]
        for _ in range(MAX_ITERATIONS):
            derivatives = _TO_DERIVATIVES @ (remainder * states + forcing)
            for j in range(POINTS):
                vectors[j + 1] = derivatives[j] - 1j * hamiltonian(vectors[j])
            solution = _TAYLOR @ vectors[:-1] + apply_phi(hamiltonian, vectors[-1], POINTS, _TIMES, low, high)
            change = np.linalg.norm(solution[POINTS - 1] - states[-1])
            states = solution[:POINTS]
            if change <= TOLERANCE * np.linalg.norm(states[-1]):
                return solution * rotation
        return np.full_like(solution, np.nan)

    def _take_step(
        self,
        fields: Real,
        state: Complex,
        guess: _Guess | None,
        sources: Complex | None = None,
        transposed: bool = False,
    ) -> tuple[Complex, _Guess | None]:
        """Return the states inside one step, of shape (parts, POINTS, size), and the guess for the next step."""
        max_interaction = np.abs(fields).max() * np.abs(self._dipole_range).max()
        spectral_width = self._width + np.max(self._loss) + max_interaction
        if not (self._step * spectral_width < MAX_PHASE * MAX_PARTS and np.isfinite(state).all()):
            return np.full((1, POINTS, len(state)), np.nan, complex), None
        parts = max(1, math.ceil(self._step * spectral_width / MAX_PHASE))
        states = guess.states if guess and guess.parts == parts else np.tile(state, (POINTS, 1))
        inside = []
        for interpolate in _to_parts(parts):
            states[0] = state
            forcing = None if sources is None else interpolate @ sources
            solution = self._solve(interpolate @ fields, states, self._step / parts, forcing, transposed)
            inside.append(solution[:POINTS])
            state = solution[POINTS - 1]
            states = solution[POINTS:]
        return np.array(inside), _Guess(parts, states)

    def advance(self, fields: Real, state: Complex, keep: bool, sources: Complex | None = None) -> Block:
        """Propagate `state` through the steps. `sources`, of shape (steps, nodes, size), is the equation's s(t)."""
        states = [state]
        tape = []
        guess = None
        for i, step_fields in enumerate(fields):
            step_sources = None if sources is None else sources[i]
            inside, guess = self._take_step(step_fields, states[-1], guess, step_sources)
            states.append(inside[-1, -1].copy())
            if keep:
                tape.append((step_fields, inside))
        return Block(np.array(states), tape)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        """Carry `costate` back through a block. Its conjugate runs forward in reversed time, under the transposed H."""
        dipole = self.dynamics.dipole
        gradient = np.empty((len(sources), POINTS))
        end_couplings = np.empty(len(sources))
        for i in reversed(range(len(sources))):
            fields, states = block.tape[i]
            conjugates, _ = self._take_step(fields[::-1], (costate + sources[i]).conj(), None, transposed=True)
            couplings = coupling(conjugates[::-1, ::-1].conj(), dipole, states)
            parts = len(couplings)
            weighted = -2 * self._step / parts * _QUADRATURE * couplings
            gradient[i] = np.einsum("pk,pkn->n", weighted, _to_parts(parts))
            costate = conjugates[-1, -1].conj()
            end_couplings[i] = couplings[-1, -1]
        return BackwardBlock(costate, gradient, end_couplings)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        if adjoint:
            conjugates, _ = self._take_step(fields[::-1], state.conj(), None, transposed=True)
            return conjugates[-1, -1].conj()
        states, _ = self._take_step(fields, state, None)
        return states[-1, -1]


@lru_cache(maxsize=8)
def _series(order: int, times: tuple[float, ...]) -> Real:
    """Return the coefficient of z^k in t^m phi_m(z t) for m = `order`, with the shape (times, SERIES_TERMS)."""
    powers = order + np.arange(SERIES_TERMS)
    return np.array(times)[:, None] ** powers / factorial(powers)


@lru_cache(maxsize=256)
def _chebyshev_coefficients(order: int, times: tuple[float, ...], low: int, high: int) -> Complex:
    """Return the Chebyshev coefficients of t^m phi_m(-i E t) for E from `low` to `high`, with a row for each time."""
    points = chebyshev.chebpts1(MAX_KRYLOV_DIMENSION)
    energies = (high + low) / 2 + (high - low) / 2 * points
    values = np.vander(-1j * energies, SERIES_TERMS, increasing=True) @ _series(order, times).T
    return chebyshev.chebfit(points, values, MAX_KRYLOV_DIMENSION - 1).T


def _terms_needed(order: int, width: float, norm: float) -> int:
    """Return how many terms a polynomial needs on a spectrum of this width, for a vector of this norm and t <= 1."""
    error = norm / factorial(order)
    for terms in range(1, MAX_KRYLOV_DIMENSION):
        error *= width / 4 / (order + terms)
        if error < ACCURACY:
            return terms + 1
    return MAX_KRYLOV_DIMENSION


def by_chebyshev(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """Return t^m phi_m(-i H t) `vector` for m = `order`, with a row for each of `times`, by a Chebyshev series.

    H must be Hermitian, with its spectrum between `low` and `high`.
    """
    terms = _terms_needed(order, high - low, float(np.linalg.norm(vector)))
    centre = (high + low) / 2
    radius = (high - low) / 2
    basis = np.empty((terms, len(vector)), complex)
    basis[0] = vector
    for k in range(1, terms):
        scaled = (hamiltonian(basis[k - 1]) - centre * basis[k - 1]) / radius
        basis[k] = scaled if k == 1 else 2 * scaled - basis[k - 2]
    return _chebyshev_coefficients(order, times, low, high)[:, :terms] @ basis


def by_arnoldi(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """Return t^m phi_m(-i H t) `vector` for m = `order`, with a row for each of `times`, by Arnoldi's method.

    H need not be Hermitian. Its spectrum must be about as wide as `low` to `high`.
    """
    norm = float(np.linalg.norm(vector))
    if norm == 0:
        return np.zeros((len(times), len(vector)), complex)
    terms = min(_terms_needed(order, high - low, norm), len(vector))
    basis = np.zeros((terms, len(vector)), complex)
    hessenberg = np.zeros((terms, terms), complex)
    basis[0] = vector / norm
    for k in range(terms):
        image = hamiltonian(basis[k])
        hessenberg[: k + 1, k] = (basis[: k + 1] @ image.conj()).conj()
        image -= hessenberg[: k + 1, k] @ basis[: k + 1]
        residual = np.linalg.norm(image)
        if k + 1 == terms or residual < 1e-13:
            break
        hessenberg[k + 1, k] = residual
        basis[k + 1] = image / residual
    # Column k is (-i H)^k `vector` in the Krylov basis. Each pass doubles the number of columns.
    powers = norm * np.eye(terms, 1, dtype=complex)
    square = -1j * hessenberg
    while powers.shape[1] < SERIES_TERMS:
        powers = np.hstack([powers, square @ powers])
        square = square @ square
    return (_series(order, times) @ powers.T) @ basis
