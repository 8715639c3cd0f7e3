"""An operator as a sum of Hermitian components, where component n couples levels that are n apart."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect
from hgdist.physics import checks
from hgdist.physics.operators import matrix_elements, overlap
from hgdist.physics.problem import Problem
from hgdist.physics.systems.quantum import DiagonalDipoleSystem
from hgdist.physics.terms.spectrum import SpectrumTarget


def level_count(problem: Problem, levels: int | None) -> int:
    """By default all the levels, or on a grid too large for that, the lowest 20."""
    expect(problem, Problem, "problem", "a Problem, such as run.problem")
    system = problem.member.quantum_system
    if levels is None:
        return system.size if system.levels == system.size else min(20, system.levels)
    system.check_count(levels, "levels")
    system.check_level(levels - 1, "levels")
    return levels


def hermitian_components(matrix: ArrayLike) -> Complex:
    """The components of an operator, of shape (N, N, N): the first axis is n. They sum to the operator.

    Args:
        matrix: Hermitian, of shape (N, N), in the eigenbasis.
    """
    values = checks.hermitian(matrix, "matrix")
    index = np.arange(len(values))
    return values * (np.abs(index[:, None] - index) == index[:, None, None])


def _check_order(order: int, count: int) -> None:
    if not 0 <= order < count:
        raise InputError(f"order: is {order}. With {count} levels it must be from 0 to {count - 1}.")


def couplings(problem: Problem, order: int, *, levels: int | None = None) -> Complex:
    """<n + order|O|n> against n, of shape (levels - order,), in atomic units.

    Args:
        problem: gives the system and the observable.
        order: how many levels apart.
        levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
    """
    count = level_count(problem, levels)
    vectors = problem.member.quantum_system.eigenstates(count).vectors
    _check_order(order, len(vectors))
    return np.real_if_close(np.diag(matrix_elements(problem.member.observable, vectors), -order))


def bohr_frequencies(problem: Problem, order: int, *, levels: int | None = None) -> Real:
    """E[n + order] - E[n] against n, of shape (levels - order,), in hartree.

    Args:
        problem: gives the system.
        order: how many levels apart.
        levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
    """
    count = level_count(problem, levels)
    energies = problem.member.quantum_system.eigenstates(count).energies
    _check_order(order, len(energies))
    return energies[order:] - energies[: len(energies) - order]


def component_responses(matrix: Complex, amplitudes: Complex) -> Real:
    """The expectation of each component of `matrix`, shape (n, times), from amplitudes (times, levels)."""
    count, conjugate = len(matrix), amplitudes.conj()
    return np.array(
        [
            (2 if n else 1) * ((conjugate[:, n:] * amplitudes[:, : count - n]) @ np.diag(matrix, -n)).real
            for n in range(count)
        ]
    )


def has_components(problem: Problem) -> bool:
    """Return whether the target term can be split into Hermitian components, which needs few levels and no decay."""
    return isinstance(problem.target, SpectrumTarget) and isinstance(problem.system, DiagonalDipoleSystem)


def target_of(problem: Problem, spectra: Real) -> Real:
    """The target term that each row of `spectra` would give."""
    if not isinstance(problem.target, SpectrumTarget):
        raise InputError('This analysis needs a target of the kind "spectrum".')
    return 0.5 * spectra**2 @ (problem.grid.dw * problem.target.band(problem.grid))


def free_superposition_target(problem: Problem, levels: Sequence[int]) -> float:
    """The target term of an equal superposition that evolves with no field: a yardstick.

    Args:
        problem: with a `SpectrumTarget`.
        levels: the indices of the eigenstates in the superposition.
    """
    expect(problem, Problem, "problem", "a Problem, such as run.problem")
    picked = sorted(set(levels))
    if not picked:
        raise InputError("levels: is empty. Name the levels of the superposition.")
    for level in picked:
        problem.member.quantum_system.check_level(level, "levels")
    energies, vectors = problem.member.quantum_system.eigenstates(picked[-1] + 1)
    amplitudes = np.exp(-1j * np.outer(problem.times, energies[picked])) / np.sqrt(len(picked))
    response = overlap(amplitudes, amplitudes @ matrix_elements(problem.member.observed, vectors[picked]).T)
    return float(target_of(problem, problem.grid.to_spectrum(response)))
