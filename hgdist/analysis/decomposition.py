"""This module splits an operator into Hermitian components, where component n couples levels that are n apart.

In the eigenbasis of the field-free Hamiltonian, component n keeps the elements O[j, k] with |j - k| = n. Its
expectation oscillates near the Bohr frequencies E[k + n] - E[k], so the split shows which transitions emit in the
target's band. All quantities are in atomic units, and M is the number of time steps.
"""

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
    """Return the number of levels to analyse: `levels` once checked, or by default all, or 20 on a large grid."""
    expect(problem, Problem, "problem", "a Problem, such as run.problem")
    system = problem.member.quantum_system
    if levels is None:
        return system.size if system.levels == system.size else min(20, system.levels)
    system.check_count(levels, "levels")
    system.check_level(levels - 1, "levels")
    return levels


def hermitian_components(matrix: ArrayLike) -> Complex:
    """Return the Hermitian components of an operator, of shape (N, N, N). They sum to the operator.

    Element [n, j, k] is matrix[j, k] if |j - k| = n, and zero otherwise.

    Args:
        matrix: the Hermitian operator in the eigenbasis, of shape (N, N).
    """
    values = checks.hermitian(matrix, "matrix")
    index = np.arange(len(values))
    return values * (np.abs(index[:, None] - index) == index[:, None, None])


def _check_order(order: int, count: int) -> None:
    if not 0 <= order < count:
        raise InputError(f"order: is {order}. With {count} levels it must be from 0 to {count - 1}.")


def couplings(problem: Problem, order: int, *, levels: int | None = None) -> Complex:
    """Return the observable's elements <n + order|O|n> for each level n, of shape (levels - order,), in a.u.

    Args:
        problem: the problem whose system and observable are analysed.
        order: the difference between the indices of the two levels.
        levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
    """
    count = level_count(problem, levels)
    vectors = problem.member.quantum_system.eigenstates(count).vectors
    _check_order(order, len(vectors))
    return np.real_if_close(np.diag(matrix_elements(problem.member.observable, vectors), -order))


def bohr_frequencies(problem: Problem, order: int, *, levels: int | None = None) -> Real:
    """Return the energy difference E[n + order] - E[n] for each level n, of shape (levels - order,), in hartree.

    Args:
        problem: the problem whose system is analysed.
        order: the difference between the indices of the two levels.
        levels: how many of the lowest eigenstates to use; by default all, or 20 on a large grid.
    """
    count = level_count(problem, levels)
    energies = problem.member.quantum_system.eigenstates(count).energies
    _check_order(order, len(energies))
    return energies[order:] - energies[: len(energies) - order]


def component_responses(matrix: Complex, amplitudes: Complex) -> Real:
    """Return the expectation of each Hermitian component of `matrix`, of shape (levels, times).

    The amplitudes c_k(t) = <k|psi(t)> have the shape (times, levels). Component n > 0 has the expectation 2 Re sum_k
    conj(c_{k+n}) O[k + n, k] c_k. Component 0 is the diagonal, and lacks the factor 2.
    """
    count = len(matrix)
    conjugate = amplitudes.conj()
    responses = []
    for n in range(count):
        coherences = conjugate[:, n:] * amplitudes[:, : count - n]
        multiplicity = 2 if n else 1  # The diagonal above the main one adds the complex conjugate.
        responses.append(multiplicity * (coherences @ np.diag(matrix, -n)).real)
    return np.array(responses)


def has_components(problem: Problem) -> bool:
    """Return whether the target term can be split into Hermitian components, which needs few levels and no decay."""
    return isinstance(problem.target, SpectrumTarget) and isinstance(problem.system, DiagonalDipoleSystem)


def target_of(problem: Problem, responses: Real) -> Real:
    """Return the target term 1/2 sum_j dw_j filter(w_j) C_j^2 of each response along the last axis of `responses`."""
    if not isinstance(problem.target, SpectrumTarget):
        raise InputError('This analysis needs a target of the kind "spectrum".')
    spectra = problem.grid.to_spectrum(problem.target.gate(problem.grid).windowed(responses))
    return 0.5 * spectra**2 @ (problem.grid.dw * problem.target.band_on(problem.grid))


def free_superposition_target(problem: Problem, levels: Sequence[int]) -> float:
    """Return the target term, in atomic units, of an equal superposition that evolves with no field.

    The state is psi(t) = sum_n exp(-i E_n t) |n> / sqrt(K), over the K given levels. Its target term is a reference
    with which to compare that of an optimised pulse.

    Args:
        problem: a problem with a `SpectrumTarget`.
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
    observable = matrix_elements(problem.member.observed, vectors[picked])
    response = overlap(amplitudes, amplitudes @ observable.T)
    return float(target_of(problem, response))
