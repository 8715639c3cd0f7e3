"""This module chooses a propagator. It checks the propagator's name, and holds every threshold of the choice.

A user names one of `PROPAGATORS`. Each function here turns that name into the fastest form for one kind of dynamics.
All quantities are in atomic units, and `max_frequency` is the highest frequency that the field holds to any extent.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hgdist.arrays import DOUBLE, PRECISIONS, Complex, Real
from hgdist.errors import InputError, shown, suggest
from hgdist.propagate.batched import batched
from hgdist.propagate.chunked import ChunkedSplitting
from hgdist.propagate.decay import Lindblad, SlowDecay
from hgdist.propagate.interface import Dynamics, Propagator
from hgdist.propagate.maps import Map, compose, conjugation
from hgdist.propagate.partial_waves import PartialWaveSplitting, Waves
from hgdist.propagate.reference import exponential_runge_kutta, runge_kutta
from hgdist.propagate.semiglobal import SemiGlobal
from hgdist.propagate.sequential import SequentialSplitting
from hgdist.propagate.substeps import BasisChange, subdivided
from hgdist.propagate.tabulated import TabulatedSplitting
from hgdist.propagate.two_fields import chained, commuting, noncommuting

SPLITTING = "splitting"
FORWARD = "forward"
REFERENCE = "semi-global"
PROPAGATORS = (SPLITTING, FORWARD, REFERENCE)

# Up to this many grid points, one product with a dense matrix beats a pair of FFTs, since the matrices fit the cache.
MAX_DENSE_POINTS = 100
# Advancing whole matrices costs N^3 for a substep, and a Python loop costs two calls. They break even near this N.
MAX_CHUNKED_STATES = 14
# Making a step's matrix from a table costs N^2 for each of some thirty terms, which pays up to this N.
MAX_TABULATED_STATES = 40
# While the field's phase advances by no more than this in a step, a parabola errs less than the splitting does.
MAX_TABULATED_PHASE = 0.35
# From this many points on, a substep's calls cost little beside its FFTs, and the shorter tape counts. From 32 to 192
# points, the sequential form takes 5 to 30% less time than that of a large grid.
MIN_LARGE_GRID_POINTS = 256

# This many states are propagated as one batch. On a grid with more points, the FFTs leave no overhead to share.
DENSE_BATCH = 16
FFT_BATCH = 8
MAX_BATCHED_POINTS = 2048
# Fewer states than this gain nothing on the forms that are tuned for one.
MIN_BATCHED_STATES = 4

# So many states of one atom are propagated as one batch. More would gain little, and leave less for other workers.
ATOM_BATCH = 8

# Up to this many levels, a density matrix is small enough to be treated as a wave function.
MAX_FLATTENED_LEVELS = 5
# Some drifts run backward in time, and would turn fast decay into fast growth. So a step is divided until the fastest
# rate times a part is below this.
MAX_DECAY_IN_A_PART = 0.5
MAX_DECAY_PARTS = 1024
# Decay counts as slow while the fastest rate times the step is below the first of these. General jump operators do
# not commute with H0, so the phase between any two levels must also advance by less than the second in a step.
MAX_SLOW_DECAY = 0.02
MAX_SLOW_JUMP_PHASE = 1.5


def check_propagator(name: object) -> None:
    """Raise an `InputError` unless `name` is one of `PROPAGATORS`. The functions below rely on this check."""
    if not (isinstance(name, str) and name in PROPAGATORS):
        raise InputError(f"time.propagator: {shown(name)} is unknown. {suggest(str(name), PROPAGATORS)}")


def check_precision(name: object) -> None:
    """Raise an `InputError` unless `name` is one of `PRECISIONS`."""
    if not (isinstance(name, str) and name in PRECISIONS):
        raise InputError(f'time.precision: is {shown(name)}. Give "single" or "double".')


def _is_forward(name: str, systems: Sequence[Dynamics]) -> bool:
    """Return whether the force-gradient splitting is asked for, and applies to all the systems."""
    return name == FORWARD and all(system.forces is not None for system in systems)


def for_wave_function(
    name: str, dynamics: Dynamics, step: float, max_frequency: float = math.inf, precision: str = DOUBLE
) -> Propagator:
    """Return the propagator for one wave function, of levels or on a grid, in one field.

    The forms whose time goes into FFTs or Python's calls would gain little from single precision, and stay in double.
    """
    if name == REFERENCE:
        return SemiGlobal(dynamics, step)
    if dynamics.matrix is None:
        is_forward = _is_forward(name, [dynamics])
        if is_forward or dynamics.size >= MIN_LARGE_GRID_POINTS:
            return batched([dynamics], step, is_forward)
        return SequentialSplitting(dynamics, step)
    direct: Propagator
    if dynamics.size <= MAX_CHUNKED_STATES:
        direct = ChunkedSplitting(dynamics, step)
    else:
        direct = SequentialSplitting(dynamics, step)
    if dynamics.size <= MAX_TABULATED_STATES and max_frequency * step <= MAX_TABULATED_PHASE:
        return TabulatedSplitting(dynamics, step, direct, precision)
    return direct


def batch_size(name: str, systems: Sequence[Dynamics]) -> int:
    """Return how many of these systems, each in a field of its own, are best propagated at once."""
    first = systems[0]
    if name == REFERENCE or len(systems) < MIN_BATCHED_STATES or any(each.size != first.size for each in systems):
        return 1
    if first.matrix is None:
        is_small_1d_grid = len(first.shape) == 1 and first.size <= MAX_BATCHED_POINTS
        return FFT_BATCH if is_small_1d_grid else 1
    # A batch of one system shares its matrices, and so overtakes the tables at a smaller size.
    is_one_system = all(each is first for each in systems)
    faster_alone_up_to = MAX_CHUNKED_STATES if is_one_system else MAX_TABULATED_STATES
    return DENSE_BATCH if first.size > faster_alone_up_to else 1


def for_batch(name: str, systems: Sequence[Dynamics], step: float, precision: str = DOUBLE) -> Propagator:
    """Return the propagator for several wave functions that are laid end to end, each in a field of its own."""
    return batched(systems, step, _is_forward(name, systems), DOUBLE if systems[0].matrix is None else precision)


def for_two_fields(name: str, dynamics: Dynamics, dipole_y: Real | Complex, step: float) -> Propagator:
    """Return the propagator for one wave function in two fields.

    `dipole_y` is the second dipole in the basis of `dynamics`: its diagonal if it commutes with the first, and else
    its matrix.
    """
    is_diagonal = dipole_y.ndim == 1
    if name != REFERENCE:
        return commuting(dynamics, dipole_y, step) if is_diagonal else noncommuting(dynamics, dipole_y, step)
    absorption = 0 if dynamics.absorption is None else dynamics.absorption

    def time_derivative(fields: Real, state: Complex) -> Complex:
        along_y = dipole_y * state if is_diagonal else dipole_y @ state
        driven = fields[0] * dynamics.dipole * state + fields[1] * along_y
        return -1j * (dynamics.hamiltonian(state) - driven) - absorption * state

    return runge_kutta(time_derivative, step)


def for_atom(name: str, waves: Waves, step: float, longest_step: float, precision: str) -> Callable[[int], Propagator]:
    """Return a function that gives an atom's propagator for a batch of so many states.

    A step beyond `longest_step` is taken in parts, except with "forward", which the coarse-model search (`scout`) uses.
    """
    if name == REFERENCE:
        return lambda count: exponential_runge_kutta(waves, step)
    parts = 1 if name == FORWARD else math.ceil(step / longest_step)
    splitting = PartialWaveSplitting(waves, step / parts, precision)
    return lambda count: subdivided(splitting.propagator(count), parts)


def longest_step_with_decay(lindblad: Lindblad) -> float:
    """Return the longest step that can still be divided into parts that are short enough for the decay."""
    return MAX_DECAY_IN_A_PART * MAX_DECAY_PARTS / (lindblad.fastest or 1e-300)


def for_density_matrix(name: str, lindblad: Lindblad, step: float, max_frequency: float) -> Propagator:
    """Return the propagator for a density matrix, in one field or in two."""
    if name == REFERENCE:
        return runge_kutta(lindblad.time_derivative, step)
    parts = max(1, math.ceil(lindblad.fastest * step / MAX_DECAY_IN_A_PART))
    direct = subdivided(_split_decay(lindblad, step / parts, max_frequency), parts)
    jumps_rotate = lindblad.jumps and np.ptp(lindblad.energies) * step > MAX_SLOW_JUMP_PHASE
    is_slow = lindblad.fastest * step <= MAX_SLOW_DECAY and not jumps_rotate
    if is_slow and len(lindblad.dipoles) == 1 and lindblad.size > MAX_FLATTENED_LEVELS:
        values, basis = np.linalg.eigh(lindblad.dipoles[0])
        hamiltonian = (basis.conj().T * lindblad.energies @ basis).astype(complex)
        closed = for_wave_function(SPLITTING, Dynamics(values, matrix=hamiltonian), step / 2, max_frequency)
        if isinstance(closed, TabulatedSplitting):
            return SlowDecay(lindblad, step, closed, basis, direct)
    return direct


def _split_decay(lindblad: Lindblad, step: float, max_frequency: float) -> Propagator:
    """Return a splitting for a density matrix. In a dipole's basis its kicks are diagonal, as a wave function's are."""
    values, bases = zip(*map(np.linalg.eigh, lindblad.dipoles))
    # The commutator with a diagonal dipole multiplies rho[i, j] by mu[i] - mu[j].
    kicks = [np.subtract.outer(each, each).ravel() for each in values]
    first_basis, last_basis = bases[0], bases[-1]
    if len(bases) == 1 and lindblad.size <= MAX_FLATTENED_LEVELS:
        basis_change = np.kron(first_basis, first_basis.conj())
        matrix = 1j * basis_change.conj().T @ lindblad.generator() @ basis_change
        # An absorption of zero tells the splitting not to assume that the matrix is Hermitian.
        flattened = Dynamics(kicks[0], matrix=matrix, absorption=0 * kicks[0])
        inner = for_wave_function(SPLITTING, flattened, step, max_frequency)
    else:
        to_eigenbasis = conjugation(last_basis)
        from_eigenbasis = conjugation(last_basis.conj().T)

        def drift(time: float) -> Map:
            return compose(compose(to_eigenbasis, lindblad.evolution(time)), from_eigenbasis)

        basis_changes = None
        if len(bases) > 1:
            first_to_last = last_basis.conj().T @ first_basis
            basis_changes = (conjugation(first_to_last), conjugation(first_to_last.conj().T))
        inner = chained("decay", kicks, drift, step, basis_changes)
    return BasisChange(inner, conjugation(first_basis.conj().T), conjugation(first_basis))
