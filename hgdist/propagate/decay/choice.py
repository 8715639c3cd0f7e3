"""The fastest splitting for a density matrix. In a dipole's basis its kicks are diagonal, as a wave function's are."""

import math

import numpy as np

from hgdist.arrays import Complex
from hgdist.propagate.choice import make_propagator
from hgdist.propagate.decay.lindblad import Lindblad
from hgdist.propagate.decay.slow import SlowDecay
from hgdist.propagate.interface import Dynamics, Propagator
from hgdist.propagate.staged.maps import compose, conjugation
from hgdist.propagate.staged.stages import BasisChange
from hgdist.propagate.staged.subdivided import subdivided
from hgdist.propagate.staged.two_fields import chained
from hgdist.propagate.tabulated import TabulatedSplitting

# Up to so many levels, the density matrix is small enough to be treated as a wave function.
FLAT_UP_TO = 5
# Of the fastest rate times the step. Some drifts run backward, and would make fast decay into fast growth.
DECAY_IN_A_STEP = 0.5
SLOW_BELOW = 0.02
MAX_PARTS = 1024


def _direct(lindblad: Lindblad, step: float, fastest: float) -> Propagator:
    values, bases = zip(*map(np.linalg.eigh, lindblad.dipoles))
    kicks, basis = [np.subtract.outer(each, each).ravel() for each in values], bases[0]
    if len(bases) == 1 and lindblad.size <= FLAT_UP_TO:
        basis_change = np.kron(basis, basis.conj())
        # With an absorption, though of zero, the matrix need not be Hermitian.
        inner = make_propagator(
            "splitting",
            Dynamics(
                kicks[0],
                matrix=1j * basis_change.conj().T @ lindblad.generator() @ basis_change,
                absorption=0 * kicks[0],
            ),
            step,
            fastest,
        )
    else:
        there, back, basis_change = conjugation(bases[-1]), conjugation(bases[-1].conj().T), bases[-1].conj().T @ basis
        basis_changes = (conjugation(basis_change), conjugation(basis_change.conj().T)) if len(bases) > 1 else None
        inner = chained(
            kicks, lambda time: compose(compose(there, lindblad.evolution(time)), back), step, basis_changes
        )
    return BasisChange(inner, conjugation(basis.conj().T), conjugation(basis))


def decaying(lindblad: Lindblad, step: float, fastest: float) -> Propagator:
    """`fastest` is the highest frequency that the field holds to any extent."""
    parts = max(1, math.ceil(lindblad.fastest * step / DECAY_IN_A_STEP))
    direct = subdivided(_direct(lindblad, step / parts, fastest), parts)
    # Flows commute with H0. Other jumps must also turn little within a step.
    is_slow = lindblad.fastest * step <= SLOW_BELOW and not (lindblad.jumps and np.ptp(lindblad.energies) * step > 1.5)
    if is_slow and len(lindblad.dipoles) == 1 and lindblad.size > FLAT_UP_TO:
        values, basis = np.linalg.eigh(lindblad.dipoles[0])
        hamiltonian: Complex = (basis.conj().T * lindblad.energies @ basis).astype(complex)
        closed = make_propagator("splitting", Dynamics(values, matrix=hamiltonian), step / 2, fastest)
        if isinstance(closed, TabulatedSplitting):
            return SlowDecay(lindblad, step, closed, basis, direct)
    return direct
