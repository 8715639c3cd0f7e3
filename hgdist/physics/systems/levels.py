"""A system of a few levels is given by its matrices, in atomic units.

States are held in the dipole's eigenbasis, where a kick by the field is diagonal.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError
from hgdist.physics import checks, operators
from hgdist.physics.arguments import takes_units
from hgdist.physics.operators import Operator
from hgdist.physics.systems.quantum import DiagonalDipoleSystem, Eigenstates, LevelUse, is_wave_function
from hgdist.propagate.interface import Dynamics
from hgdist.reading import python_values as given_in


@takes_units("system", remembers=True, hamiltonian=given_in.ENERGY, dipole=given_in.DIPOLE, dipole_y=given_in.DIPOLE)
class LevelSystem(DiagonalDipoleSystem):
    """A `LevelSystem` has N levels. A bare number is in atomic units.

    Args:
        hamiltonian: H0 as a Hermitian matrix of shape (N, N), or its N energies.
        dipole: a Hermitian matrix of shape (N, N), in the same basis. So are observables.
        initial: an eigenstate's index, counted from the lowest energy, amplitudes over the eigenstates, or a ket
            of shape (N, 1) in the basis of the matrices.
        dipole_y: what a second field couples to. It need not commute with `dipole`.

    Matrices and kets may be QuTiP's, or sparse.
    """

    unambiguous_state = "Write H0 as energies, and the state as amplitudes."

    def __init__(
        self,
        hamiltonian: ArrayLike,
        dipole: ArrayLike,
        *,
        initial: int | ArrayLike = 0,
        dipole_y: ArrayLike | None = None,
    ) -> None:
        errors = ErrorCollector()
        hamiltonian, dipole, initial = checks.own([hamiltonian, dipole, initial])
        given = checks.numbers(hamiltonian, "system.hamiltonian")
        key = "system.energies" if given.ndim == 1 else "system.hamiltonian"
        self.size = len(given) if given.ndim else 0
        if not 2 <= self.size <= limits.LEVELS:
            raise InputError(f"{key}: has {self.size} levels. There must be from 2 to {limits.LEVELS}.")
        with errors.gather():
            if given.ndim == 1:
                given = np.diag(checks.sample(given, key, level=np.arange(self.size)))
            self._hamiltonian = checks.hermitian(given if key == "system.energies" else hamiltonian, key)
        with errors.gather():
            self._dipole = checks.hermitian(dipole, "system.dipole", self.size)
        if dipole_y is not None:
            with errors.gather():
                matrix_y = checks.hermitian(checks.own(dipole_y), "system.dipole_y", self.size)
        if not (errors.found and is_wave_function(initial)):
            with errors.gather():
                self.coefficients(initial, "system.initial")
        errors.raise_any()
        self._given_initial = initial
        self.axes = {"basis": np.arange(self.size)}
        if dipole_y is not None:
            self._second_dipole = self._rotated(matrix_y)
            self.apply_dipole_y = operators.dense(self._second_dipole)

    @cached_property
    def _dipole_basis(self) -> tuple[Real, Complex]:
        values, vectors = np.linalg.eigh(self._dipole)
        return values, vectors

    def _rotated(self, matrix: Complex) -> Complex:
        """Return a matrix of the user's in the dipole's eigenbasis."""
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
            energies = diagonal[order]
            vectors = np.eye(self.size)[order]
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

    def _wave_function(self, given: Any, key: str) -> Complex:
        if callable(given):
            raise InputError(f"{key}: a level system takes a level's index, or a list of amplitudes, not a formula.")
        if len(given) != self.size:
            raise InputError(f"{key}: the ket has {len(given)} entries, and the system has {self.size} levels.")
        return checks.finite(given, key)[:, 0] @ self._dipole_basis[1].conj()

    def state_use(self, given: Any, key: str) -> dict[str, LevelUse]:
        is_listed = np.ndim(given) == 1 and not np.triu(self._hamiltonian, 1).any()
        return {key: use._replace(is_listed=is_listed) for key, use in super().state_use(given, key).items()}

    def _observable(self, given: Any, key: str) -> Operator:
        return operators.dense(self._rotated(checks.hermitian(given, key, self.size)))
