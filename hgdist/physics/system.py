"""What every quantum system offers, and the system of a few levels."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, Problems, expect
from hgdist.physics import checks, operators
from hgdist.physics.operators import Operator
from hgdist.propagate.interface import Dynamics


class Eigenstates(NamedTuple):
    energies: Real
    vectors: Complex  # one in each row


class System(ABC):
    """H0, the dipole and the initial state. States are held in a basis where the dipole is diagonal.

    Making a system checks its input and is cheap: nothing is diagonalised until it is needed.
    """

    size: int
    _given_initial: Any

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics: ...

    @property
    def levels(self) -> int:
        """How many eigenstates can be had."""
        return self.size

    @abstractmethod
    def eigenstates(self, count: int) -> Eigenstates:
        """The lowest `count` eigenstates of H0, without any absorber."""

    @abstractmethod
    def _observable(self, given: Any, key: str) -> Operator: ...

    @abstractmethod
    def as_given(self, states: Complex) -> Complex:
        """Rows of states as the user would write them: in the basis of the matrices, or as psi(x)."""

    def _wave_function(self, given: Any, key: str) -> Complex:
        raise InputError(f"{key}: a level system takes a level's index, or a list of amplitudes, not a formula.")

    def observable(self, given: Any, key: str) -> Operator:
        """The operator that the user means by `given`; the dipole by default."""
        if given is None or (isinstance(given, str) and given == "dipole"):
            return operators.diagonal(self.dynamics.dipole)
        return self._observable(given, key)

    def check_level(self, level: int, key: str) -> None:
        expect(level, int | np.integer, key, "a level's index")
        if not 0 <= level < self.levels:
            raise InputError(
                f"{key}: there is no level {level}. Levels count from 0, and the last that this system "
                f"offers is {self.levels - 1}."
            )

    def check_count(self, count: int, key: str) -> None:
        expect(count, int | np.integer, key, "a number of levels")
        if count < 1:
            raise InputError(f"{key}: is {count}. It is a number of levels, and must be at least 1.")

    def coefficients(self, given: Any, key: str) -> Complex:
        """A state as the user gave it, checked and normalised: on the grid for a function, else by level."""
        if callable(given):
            values = self._wave_function(given, key)
        elif isinstance(given, int | np.integer):
            self.check_level(int(given), key)
            values = np.eye(1, int(given) + 1, int(given))[0]
        else:
            values = checks.finite(given, key)
            if values.ndim != 1 or not len(values):
                raise InputError(f"{key}: must be a level's index, or one list of amplitudes over the levels.")
            self.check_level(len(values) - 1, f"{key} (a list of {len(values)} amplitudes)")
        largest = np.abs(values).max()
        if largest == 0:
            raise InputError(f"{key}: is zero everywhere, and cannot be normalised. Give it a non-zero amplitude.")
        return (values / largest / np.linalg.norm(values / largest)).astype(complex)

    def state(self, given: Any, key: str) -> Complex:
        values = self.coefficients(given, key)
        return values if callable(given) else values @ self.eigenstates(len(values)).vectors

    @cached_property
    def initial(self) -> Complex:
        return self.state(self._given_initial, "system.initial")


class LevelSystem(System):
    """A finite system: `hamiltonian` is a Hermitian matrix, or the list of its energies.

    `dipole` and observables are matrices in the same basis. `initial` is the index of an eigenstate,
    counted from the lowest energy, or a list of amplitudes over the eigenstates.
    """

    def __init__(self, hamiltonian: ArrayLike, dipole: ArrayLike, *, initial: int | ArrayLike = 0) -> None:
        problems = Problems()
        given = checks.numbers(hamiltonian, "system.hamiltonian")
        key = "system.energies" if given.ndim == 1 else "system.hamiltonian"
        self.size = len(given) if given.ndim else 0
        if not 2 <= self.size <= limits.LEVELS:
            raise InputError(f"{key}: has {self.size} levels. There must be from 2 to {limits.LEVELS}.")
        with problems.gather():
            if given.ndim == 1:
                given = np.diag(checks.sample(given, key, level=np.arange(self.size)))
            self._hamiltonian = checks.hermitian(given, key)
        with problems.gather():
            self._dipole = checks.hermitian(dipole, "system.dipole", self.size)
        with problems.gather():
            self.coefficients(initial, "system.initial")
        problems.raise_any()
        self._given_initial = initial

    @cached_property
    def _dipole_basis(self) -> tuple[Real, Complex]:
        values, vectors = np.linalg.eigh(self._dipole)
        return values, vectors

    def _rotated(self, matrix: Complex) -> Complex:
        basis = self._dipole_basis[1]
        return (basis.conj().T @ matrix @ basis).astype(complex)

    @cached_property
    def dynamics(self) -> Dynamics:
        return Dynamics(self._dipole_basis[0], matrix=self._rotated(self._hamiltonian))

    @cached_property
    def _spectrum(self) -> Eigenstates:
        diagonal = np.diag(self._hamiltonian).real
        if np.array_equal(self._hamiltonian, np.diag(diagonal)):
            # Degenerate levels keep the user's order, which eigh would not promise.
            order = np.argsort(diagonal, kind="stable")
            energies, vectors = diagonal[order], np.eye(self.size)[order]
        else:
            energies, columns = np.linalg.eigh(self._hamiltonian)
            largest = columns[np.abs(columns).round(9).argmax(axis=0), np.arange(self.size)]
            vectors = (columns / largest * np.abs(largest)).T
        return Eigenstates(energies, vectors @ self._dipole_basis[1].conj())

    def eigenstates(self, count: int) -> Eigenstates:
        self.check_count(count, "count")
        return Eigenstates(self._spectrum.energies[:count], self._spectrum.vectors[:count])

    def as_given(self, states: Complex) -> Complex:
        return states @ self._dipole_basis[1].T

    def _observable(self, given: Any, key: str) -> Operator:
        return operators.dense(self._rotated(checks.hermitian(given, key, self.size)))
