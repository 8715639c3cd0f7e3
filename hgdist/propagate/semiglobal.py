"""The semi-global propagator of H. Tal-Ezer, R. Kosloff and I. Schaefer, J. Sci. Comput. 53 (2012) 211.

In each step H is frozen at the midpoint. What remains of it, with any source, is interpolated by a
polynomial at Chebyshev points, and that equation is solved exactly; this repeats until the step's end
settles. It shares no approximation with splitting, which makes it the judge of splitting's results.

The one operator function of the semi-global method: t^m phi_m(-i H t) applied to a vector.

phi_m(z) = sum over k of z^k / (m + k)!. Both routines give one row for each of the `times`.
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

POINTS = 9
TOLERANCE = 1e-12
MAX_ITERATIONS = 40
# A step is divided until step times the width of H's spectrum is below this, or rounding would grow.
MAX_PHASE = 6.0
MAX_PARTS = 4096

NODES = (1 + chebyshev.chebpts2(POINTS)) / 2
# The solution is also taken one step further on, as the next step's first guess.
_TIMES = tuple(np.concatenate([NODES, 1 + NODES]))
_TAYLOR = np.vander(_TIMES, POINTS, increasing=True) / factorial(np.arange(POINTS))
_TO_DERIVATIVES = np.linalg.inv(_TAYLOR[:POINTS])
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, POINTS - 1))
_QUADRATURE = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(POINTS)]) @ _TO_CHEBYSHEV


@lru_cache(maxsize=64)
def _to_parts(parts: int) -> Real:
    """(parts, POINTS, POINTS): from values at a step's nodes to values at the nodes of each part of it."""
    places = (np.arange(parts)[:, None] + NODES) / parts
    return chebyshev.chebvander(2 * places - 1, POINTS - 1) @ _TO_CHEBYSHEV


class _Guess(NamedTuple):
    parts: int
    states: Complex


class SemiGlobal(Propagator):
    form = "semi-global"
    gives_coupling = True
    nodes = NODES
    batched_replay = True
    tape_rows = 2 * POINTS

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        self.dynamics, self._step = dynamics, step
        self.span = max(4, 65_536 // (POINTS * dynamics.size))
        if dynamics.matrix is not None:
            low, high = np.linalg.eigvalsh(dynamics.matrix)[[0, -1]]
        else:
            assert dynamics.potential is not None and dynamics.kinetic is not None
            low, high = dynamics.potential.min(), dynamics.potential.max() + dynamics.kinetic.max()
        # Energies count from the bottom of the spectrum, where the state then varies slowest.
        self._floor, self._width = float(low), float(high - low)
        self._loss = 0.0 if dynamics.absorption is None else dynamics.absorption
        self._dipole_range = np.array([dynamics.dipole.min(), dynamics.dipole.max()])

    def _solve(self, fields: Real, guess: Complex, length: float, sources: Complex | None, transposed: bool) -> Complex:
        """The state at `_TIMES` of one part, which starts from `guess[0]`."""
        dynamics, middle = self.dynamics, fields[POINTS // 2]
        diagonal = -self._floor - middle * dynamics.dipole - 1j * self._loss
        matrix = dynamics.matrix if transposed else None

        def hamiltonian(state: Complex) -> Complex:
            free = dynamics.hamiltonian(state) if matrix is None else state @ matrix
            return length * (free + diagonal * state)

        shifts = -middle * self._dipole_range
        low = math.floor(length * shifts.min())
        high = max(math.ceil(length * (self._width + shifts.max())), low + 1)
        function = by_chebyshev if dynamics.absorption is None else by_arnoldi
        remainder = 1j * length * np.outer(fields - middle, dynamics.dipole)
        rotation = np.exp(-1j * self._floor * length * np.array(_TIMES))[:, None]
        forcing = 0.0 if sources is None else length * sources / rotation[:POINTS]
        states = guess / rotation[:POINTS]
        vectors = np.empty((POINTS + 1, dynamics.size), complex)
        vectors[0] = guess[0]
        for _ in range(MAX_ITERATIONS):
            derivatives = _TO_DERIVATIVES @ (remainder * states + forcing)
            for j in range(POINTS):
                vectors[j + 1] = derivatives[j] - 1j * hamiltonian(vectors[j])
            solution = _TAYLOR @ vectors[:-1] + function(hamiltonian, vectors[-1], POINTS, _TIMES, low, high)
            change = np.linalg.norm(solution[POINTS - 1] - states[-1])
            states = solution[:POINTS]
            if change <= TOLERANCE * np.linalg.norm(states[-1]):
                return solution * rotation
        return np.full_like(solution, np.nan)

    def _cross(
        self,
        fields: Real,
        state: Complex,
        guess: _Guess | None,
        sources: Complex | None = None,
        transposed: bool = False,
    ) -> tuple[Complex, _Guess | None]:
        """One step: the states at the nodes of its parts, (parts, POINTS, size), and the next guess."""
        reach = self._width + np.max(self._loss) + np.abs(fields).max() * np.abs(self._dipole_range).max()
        if not (self._step * reach < MAX_PHASE * MAX_PARTS and np.isfinite(state).all()):
            return np.full((1, POINTS, len(state)), np.nan, complex), None
        parts = max(1, math.ceil(self._step * reach / MAX_PHASE))
        states = guess.states if guess and guess.parts == parts else np.tile(state, (POINTS, 1))
        inside = []
        for interpolate in _to_parts(parts):
            states[0] = state
            forcing = None if sources is None else interpolate @ sources
            solution = self._solve(interpolate @ fields, states, self._step / parts, forcing, transposed)
            inside.append(solution[:POINTS])
            state, states = solution[POINTS - 1], solution[POINTS:]
        return np.array(inside), _Guess(parts, states)

    def advance(self, fields: Real, state: Complex, keep: bool, sources: Complex | None = None) -> Block:
        """`sources`, of shape (steps, nodes, size), is s(t) in dpsi/dt = -i H psi + s."""
        states, tape, guess = [state], [], None
        for i, step_fields in enumerate(fields):
            inside, guess = self._cross(step_fields, states[-1], guess, None if sources is None else sources[i])
            states.append(inside[-1, -1].copy())
            if keep:
                tape.append((step_fields, inside))
        return Block(np.array(states), tape)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        """The conjugate costate runs forward in reversed time, under the transposed H."""
        dipole = self.dynamics.dipole
        gradient, ends = np.empty((len(sources), POINTS)), np.empty(len(sources))
        for i in reversed(range(len(sources))):
            fields, states = block.tape[i]
            conjugates, _ = self._cross(fields[::-1], (costate + sources[i]).conj(), None, transposed=True)
            couplings = coupling(conjugates[::-1, ::-1].conj(), dipole, states)
            parts = len(couplings)
            weighted = -2 * self._step / parts * _QUADRATURE * couplings
            gradient[i] = np.einsum("pk,pkn->n", weighted, _to_parts(parts))
            costate, ends[i] = conjugates[-1, -1].conj(), couplings[-1, -1]
        return BackwardBlock(costate, gradient, ends)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        if adjoint:
            return self._cross(fields[::-1], state.conj(), None, transposed=True)[0][-1, -1].conj()
        return self._cross(fields, state, None)[0][-1, -1]


Apply = Callable[[Complex], Complex]

SERIES_TERMS = 64
MAX_KRYLOV_DIMENSION = 32
ACCURACY = 1e-16


@lru_cache(maxsize=8)
def _series(order: int, times: tuple[float, ...]) -> Real:
    powers = order + np.arange(SERIES_TERMS)
    return np.array(times)[:, None] ** powers / factorial(powers)


@lru_cache(maxsize=256)
def _chebyshev_coefficients(order: int, times: tuple[float, ...], low: int, high: int) -> Complex:
    points = chebyshev.chebpts1(MAX_KRYLOV_DIMENSION)
    energies = (high + low) / 2 + (high - low) / 2 * points
    values = np.vander(-1j * energies, SERIES_TERMS, increasing=True) @ _series(order, times).T
    return chebyshev.chebfit(points, values, MAX_KRYLOV_DIMENSION - 1).T


def _terms_needed(order: int, width: float, norm: float) -> int:
    """The degree that a polynomial needs on a spectrum of this width, for a vector of this norm and t <= 1."""
    error = norm / factorial(order)
    for terms in range(1, MAX_KRYLOV_DIMENSION):
        error *= width / 4 / (order + terms)
        if error < ACCURACY:
            return terms + 1
    return MAX_KRYLOV_DIMENSION


def by_chebyshev(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """For a Hermitian H with its spectrum between `low` and `high`."""
    terms = _terms_needed(order, high - low, float(np.linalg.norm(vector)))
    centre, radius = (high + low) / 2, (high - low) / 2
    basis = np.empty((terms, len(vector)), complex)
    basis[0] = vector
    for k in range(1, terms):
        scaled = (hamiltonian(basis[k - 1]) - centre * basis[k - 1]) / radius
        basis[k] = scaled if k == 1 else 2 * scaled - basis[k - 2]
    return _chebyshev_coefficients(order, times, low, high)[:, :terms] @ basis


def by_arnoldi(
    hamiltonian: Apply, vector: Complex, order: int, times: tuple[float, ...], low: int, high: int
) -> Complex:
    """For any H whose spectrum is about as wide as `low` to `high`."""
    norm = float(np.linalg.norm(vector))
    if norm == 0:
        return np.zeros((len(times), len(vector)), complex)
    terms = min(_terms_needed(order, high - low, norm), len(vector))
    basis = np.zeros((terms, len(vector)), complex)
    small = np.zeros((terms, terms), complex)
    basis[0] = vector / norm
    for k in range(terms):
        image = hamiltonian(basis[k])
        small[: k + 1, k] = (basis[: k + 1] @ image.conj()).conj()
        image -= small[: k + 1, k] @ basis[: k + 1]
        rest = np.linalg.norm(image)
        if k + 1 == terms or rest < 1e-13:
            break
        small[k + 1, k], basis[k + 1] = rest, image / rest
    powers, square = norm * np.eye(terms, 1, dtype=complex), -1j * small
    while powers.shape[1] < SERIES_TERMS:
        powers, square = np.hstack([powers, square @ powers]), square @ square
    return (_series(order, times) @ powers.T) @ basis
