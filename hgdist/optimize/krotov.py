"""This module has Krotov's method, which updates the field during both sweeps, and two variants for a filtered field.

At each grid time t_i in turn, the field e_i is moved towards the solution of the Euler-Lagrange equation

    (B e)_i = -dt_i Im <chi_i|mu|psi_i>,

where psi is the state, chi the costate, mu the dipole, and -e . B e the energy term. All are in atomic units. A field
has the shape (M + 1,), and the states and costates have the shape (M + 1, system.size).

A sweep keeps the exact step propagators of the old field, and adds the change at each grid time as one kick. The fixed
point is then that of the true dynamics, whatever the step. Each new field is evaluated afresh, so that its J is the
same as any other method would report.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.monitor import tick
from hgdist.optimize.interface import Memory, Method, Point, Search, Step
from hgdist.physics.fields.free.filtered import FilteredSpace
from hgdist.physics.fields.free.penalised import PenalisedSpace
from hgdist.physics.fields.free.space import FreeSpace
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.member import Member
from hgdist.physics.problem import Problem
from hgdist.physics.systems.quantum import DiagonalDipoleSystem
from hgdist.physics.timegrid import TimeGrid

# Degani's penalty on unwanted frequencies is finite. Larger values make the sweep unstable.
STOP_BAND_PENALTY = 100.0


class _Penalty(Protocol):
    """A `_Penalty` is the energy term as a quadratic form -e . B e in the field e at the grid times."""

    def row(self, index: int, field: Real) -> tuple[float, float]:
        """Return (B e)[index] and B[index, index]."""


class _LocalPenalty(NamedTuple):
    """A `_LocalPenalty` is a penalty alpha(t), for which B is diagonal."""

    diagonal: Real

    def row(self, index: int, field: Real) -> tuple[float, float]:
        return self.diagonal[index] * field[index], self.diagonal[index]


class _SpectralPenalty:
    """A `_SpectralPenalty` is a penalty alpha(w), for which B[i, j] depends on t_i - t_j and on t_i + t_j."""

    def __init__(self, penalty: Real, grid: TimeGrid) -> None:
        half = grid.to_signal(penalty) / np.sqrt(2 * np.pi)
        self._kernel = np.concatenate([half[:0:-1], half, half[-2::-1]])  # The lags run from -T to 2T.
        self._dt = grid.dt
        self._steps = grid.steps

    def row(self, index: int, field: Real) -> tuple[float, float]:
        steps = self._steps
        at_differences = self._kernel[steps - index : 2 * steps + 1 - index]
        at_sums = self._kernel[steps + index : 2 * steps + 1 + index]
        row = (at_differences + at_sums) * self._dt * self._dt[index]
        return float(row @ field), float(row[index])


def _states_and_sources(member: Member, amplitudes: Real) -> tuple[Complex, Complex, Complex]:
    """Return the state at every grid time, the costate at T, and the costate's source at every grid time."""
    system = member.quantum_system
    accumulator = system.accumulator(member.grid, member.request)
    states = np.empty((member.grid.steps + 1, system.size), complex)
    sweep = member.sweep(amplitudes)
    for points, stretch in sweep.forward():
        states[points] = stretch
        accumulator.add(points, stretch)
    accumulator.close(sweep.final, amplitudes[None])
    cotangent = member.scorer(accumulator.series).gradient() if member.scorer else accumulator.series
    final_costate = accumulator.final_costate()
    sources = accumulator.sources(accumulator.weights(cotangent))(slice(0, len(states)), states)
    return states, final_costate, sources


class _Sweeps:
    """A `_Sweeps` runs the updating sweeps around one old field. Its `field` is the new e(t) so far."""

    def __init__(self, search: Search, amplitudes: Real, penalty: _Penalty) -> None:
        search.before_evaluation()
        member = search.problem.member
        assert isinstance(member.system, DiagonalDipoleSystem)
        self._search = search
        self._penalty = penalty
        self._dt = member.grid.dt
        self._step = member.propagation.propagator.step
        self._dipole = member.system.dynamics.dipole
        self._initial = member.system.initial
        self._fields = member.propagation.sampler.sample(amplitudes)
        self._old = member.grid.to_signal(amplitudes)
        self._states, self._final_costate, self._sources = _states_and_sources(member, amplitudes)
        self._costates = np.empty_like(self._states)
        self.field = self._old.copy()
        search.propagations += 1

    def _update(self, index: int, costate: Complex, state: Complex) -> None:
        """Move the field at one time to where the Euler-Lagrange equation holds halfway through the kick."""
        if index % 256 == 0:
            tick()
        dipole = self._dipole
        dt = self._dt[index]
        products = costate.conj() * state * dipole
        penalty_gradient, stiffness = self._penalty.row(index, self.field)
        kick_curvature = max(dt * dt * float(products.real @ dipole), 0.0) / 2
        self.field[index] += (-dt * products.imag.sum() - penalty_gradient) / (stiffness + kick_curvature)

    def _kick(self, index: int) -> Complex:
        """Return exp(i dt (e_new - e_old) mu) at one time, as a diagonal in the basis of the dipole."""
        return np.exp(1j * self._dt[index] * (self.field[index] - self._old[index]) * self._dipole)

    def backward(self) -> None:
        """Propagate the costate from T to 0, and update the field against the states of the old field."""
        self._search.propagations += 1
        states = self._states
        sources = self._sources
        costate = self._final_costate
        for index in reversed(range(len(states))):
            self._update(index, costate + sources[index] / 2, states[index])
            costate = costate * self._kick(index).conj() + sources[index]
            self._costates[index] = costate - sources[index] / 2
            if index:
                costate = self._step(self._fields[index - 1], costate, adjoint=True)

    def forward(self) -> None:
        """Propagate the state from 0 to T, and update the field against the costates that `backward` has stored."""
        self._search.propagations += 1
        state = self._initial
        for index, costate in enumerate(self._costates):
            self._update(index, costate, state)
            if index < len(self._fields):
                state = self._step(self._fields[index], state * self._kick(index))


def _evaluated(search: Search, point: Point, amplitudes: Real) -> Point:
    """Return the point of these amplitudes. These methods need no gradient, so the old one is carried along."""
    problem = search.problem
    pulse = Pulse(problem.frequencies, amplitudes[None])
    unknowns, evaluation = search.forward(problem.space.unknowns(pulse))
    return point._replace(unknowns=unknowns, J=evaluation.J if np.isfinite(evaluation.J) else -np.inf)


def _krotov_step(search: Search, point: Point, memory: Memory) -> Step:
    """Make one iteration of Krotov's method, for a field with a penalty in time."""
    space = search.problem.space
    grid = search.problem.grid
    assert isinstance(space, PenalisedSpace)
    sweeps = _Sweeps(search, space.row(point.unknowns), _LocalPenalty(grid.dt / space.softness))
    sweeps.backward()
    sweeps.forward()
    return Step(_evaluated(search, point, grid.to_spectrum(sweeps.field)), memory)


def _filtered_step(search: Search, point: Point, memory: Memory) -> Step:
    """Make one iteration after Werschnik and Gross: sweep backward without the filter, then apply it to the result."""
    space = search.problem.space
    grid = search.problem.grid
    assert isinstance(space, FilteredSpace)
    peak = space.filter.max()
    sweeps = _Sweeps(search, space.row(point.unknowns), _LocalPenalty(grid.dt / peak))
    sweeps.backward()
    return Step(_evaluated(search, point, space.filter / peak * grid.to_spectrum(sweeps.field)), memory)


def _degani_step(search: Search, point: Point, memory: Memory) -> Step:
    """Make one iteration after Degani et al., in which the filter is a penalty that couples all times.

    The iterate leaks out of the band. It is kept in the memory, and its filtered part is reported.
    """
    space = search.problem.space
    grid = search.problem.grid
    assert isinstance(space, FilteredSpace)
    softness = np.maximum(space.filter, space.filter.max() / STOP_BAND_PENALTY)
    previous = memory.get("iterate", space.row(point.unknowns))
    sweeps = _Sweeps(search, previous, _SpectralPenalty(1 / softness, grid))
    sweeps.backward()
    sweeps.forward()
    iterate = grid.to_spectrum(sweeps.field)
    return Step(_evaluated(search, point, space.filter / softness * iterate), {"iterate": iterate})


def _refusal(problem: Problem, filtered: bool) -> str | None:
    """Return why a Krotov method does not apply, or None. `filtered` selects the two variants for a filter."""
    space = problem.space
    system = problem.system
    if problem.ensemble:
        return "it is made for one system, and this is an ensemble"
    if not isinstance(system, DiagonalDipoleSystem):
        return "it is made for one wave function, of levels or of a grid"
    if space.channels > 1:
        return "it is made for one field, and this problem has field_y as well"
    if not isinstance(space, FreeSpace):
        return "it updates the field at one time after another, and here a few controls make the whole pulse"
    if isinstance(space, PenalisedSpace) == filtered:
        if filtered:
            return "it restricts the spectrum, and this field has a penalty in time, with no filter"
        return "it updates the field at one time after another, and a filter ties all times together"
    # The variants for a filter project their field on the band, and so on its conditions at the ends.
    if (space.constraints.zero_ends and not filtered) or space.constraints.max_amplitude is not None:
        return "it cannot hold field.zero_ends or field.max_amplitude"
    if problem.penalties.max_ionisation is not None:
        return "it cannot hold penalties.max_ionisation"
    is_dipole = isinstance(observable := problem.target.observable, str | None) and observable in (None, "dipole")
    if problem.penalties.boundary and not (is_dipole or system.observables_commute):
        return "the boundary term of an observable other than the dipole depends on the final field itself"
    if 64 * (problem.grid.steps + 1) * system.size > limits.RUN_BYTES:
        return "it keeps the state at every time, which is beyond the memory limit here"
    return None


KROTOV = Method(_krotov_step, lambda problem: _refusal(problem, filtered=False))
KROTOV_FILTERED = Method(_filtered_step, lambda problem: _refusal(problem, filtered=True))
KROTOV_DEGANI = Method(_degani_step, lambda problem: _refusal(problem, filtered=True))
