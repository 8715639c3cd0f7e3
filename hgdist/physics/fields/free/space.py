"""This module has what the fields share whose amplitudes are themselves the unknowns, at a quadratic cost.

The unknowns u are linear in the amplitudes, and are scaled so that the energy term is -|u|^2 / 2. A free field has one
channel, and `row` stands for its amplitudes alone, of shape (M + 1,). All quantities are in atomic units.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.checks import Profile
from hgdist.physics.fields.interface import Binding, Constraints, FieldSpace, Pulse, Starts
from hgdist.physics.fields.peaks import Peaks, check_limit, field_rows, limit_breaches
from hgdist.physics.fields.resampling import resample
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# The limit on the amplitude is imposed at so many of the highest peaks at once, once they exceed it by this fraction.
MAX_PEAKS = 200
PEAK_SLACK = 1e-7
# A pulse from elsewhere keeps its wings if they lengthen its unknowns by no more than this factor.
MAX_WINGS = 30
# This value of `zero_ends` asks for a field that stays in its band with zeros around it.
SMOOTH = "smooth"

ZeroEnds: TypeAlias = bool | str


def rms(row: Real, grid: TimeGrid) -> float:
    """Return the root mean square of the field in time."""
    return math.sqrt(float(grid.dw @ row**2) / grid.duration)


class FreeSpace(FieldSpace):
    """A `FreeSpace` is the linear map from the unknowns to the amplitudes.

    Attributes:
        scale: for each unknown, the amplitude or the field that u = 1 stands for.
        softness: for each unknown, the filter f or the inverse 1 / alpha of the penalty.
    """

    scale: Real
    softness: Real
    constraints: "FreeConstraints"
    starts: "FreeStarts"

    def __init__(self, grid: TimeGrid, guess: Profile | None, zero_ends: ZeroEnds, max_amplitude: float | None) -> None:
        self.grid = grid
        self.constraints = FreeConstraints(self, zero_ends, max_amplitude)
        self.starts = FreeStarts(self, guess)

    @abstractmethod
    def row(self, unknowns: Real) -> Real:
        """Return the amplitudes of these unknowns."""

    @abstractmethod
    def scaled(self, row: Real) -> Real:
        """Return the unknowns of these amplitudes."""

    @abstractmethod
    def scaled_gradient(self, gradient: Real) -> Real:
        """Return dJ by the unknowns from dJ by the amplitudes, along the last axis."""

    @abstractmethod
    def sample_guess(self, guess: Profile) -> Real:
        """Return the amplitudes that a user's guess stands for."""

    @abstractmethod
    def spectral_shape(self, system: System) -> Real:
        """Return a curve of height 1 over the grid's frequencies, which shows where a start should lie."""

    def noise(self, system: System, random: np.random.Generator) -> Real:
        """Return random amplitudes, of any strength, where a start should lie."""
        return self.spectral_shape(system) * random.normal(size=self.grid.steps + 1)

    def affordable(self, unknowns: Real) -> Real:
        """Return the unknowns of a pulse from elsewhere, without parts that would cost out of all proportion."""
        return unknowns

    def end_conditions(self) -> Real:
        """Return orthonormal rows, of shape (conditions, size), to which `zero_ends` keeps the unknowns orthogonal."""
        at_ends = self.constraints.rows(np.array([0, self.grid.duration]))
        _, singular_values, rows = np.linalg.svd(at_ends, full_matrices=False)
        return rows[singular_values > 1e-12 * singular_values[0]]

    def amplitudes(self, unknowns: Real) -> Real:
        return self.row(unknowns)[None]

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        return self.scaled_gradient(gradient[..., 0, :])

    def unknowns(self, pulse: Pulse) -> Real:
        return self.scaled(pulse.amplitudes[0])

    def refine(self, pulse: Pulse) -> Pulse:
        return Pulse(self.grid.frequencies, self.grid.resized(pulse.amplitudes))

    def energy(self, amplitudes: Real) -> float:
        unknowns = self.scaled(amplitudes[0])
        return -0.5 * float(unknowns @ unknowns)

    def extent(self, unknowns: Real) -> float:
        return float(np.linalg.norm(unknowns))

    def relative_change(self, old: Real, new: Real) -> float:
        """Return the thesis's measure, which is on the amplitudes with a filter, and on e(t) without one."""
        size = self.extent(self.scale * new)
        return self.extent(self.scale * (new - old)) / size if size else np.inf

    def stiffness(self) -> Real:
        return self.softness.max() / self.softness

    def advice(self, system: System) -> Iterator[str]:
        guess = self.starts.given_guess
        if guess is None or self.constraints.max_amplitude is None:
            return
        wanted = self.extent(self.starts.projected_guess())
        granted = self.extent(self.unknowns(self.starts.guess(system)))
        if granted < 0.999 * wanted:
            yield f"field.guess: exceeds field.max_amplitude, and is scaled by {granted / wanted:.3g} to fit."


class FreeConstraints(Constraints):
    """`FreeConstraints` hold `zero_ends` and |e(t)| <= `max_amplitude`. Both are linear in the unknowns."""

    def __init__(self, space: FreeSpace, zero_ends: ZeroEnds, max_amplitude: float | None) -> None:
        check_limit(max_amplitude)
        self._space = space
        self.zero_ends = zero_ends
        self.max_amplitude = max_amplitude

    def rows(self, times: Real) -> Real:
        """Return the matrix for which e(times) = rows @ unknowns."""
        return self._space.scaled_gradient(field_rows(self._space.grid, times))

    @cached_property
    def end_basis(self) -> Real:
        """The space's `end_conditions`."""
        return self._space.end_conditions()

    @cached_property
    def _peaks(self) -> Peaks:
        return Peaks(self._space.grid, self._space.free[-1])

    def project(self, directions: Real) -> Real:
        """Return, with `zero_ends`, the nearest unknowns that meet its conditions."""
        if not self.zero_ends:
            return directions
        return directions - (directions @ self.end_basis.T) @ self.end_basis

    def make_feasible(self, unknowns: Real) -> Real:
        """Return the unknowns projected, and then shrunk if their field is too strong."""
        projected = self.project(unknowns)
        if np.linalg.norm(projected) < 1e-12 * np.linalg.norm(unknowns):
            return np.zeros_like(projected)  # Only rounding is left.
        if self.max_amplitude is None:
            return projected
        peak = self._peaks.highest(self._space.amplitudes(projected))
        return projected * (self.max_amplitude / peak) if peak > self.max_amplitude else projected

    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """Return a row for each of the field's highest peaks, which gives the field there with a positive sign."""
        if self.max_amplitude is None:
            return np.empty((0, self._space.size)), np.empty(0)
        level = self.max_amplitude * (1 + PEAK_SLACK)
        times, signs = self._peaks.above(self._space.amplitudes(unknowns), level, MAX_PEAKS)
        rows = self.project(self.rows(times)) * signs
        return rows, np.full(len(rows), self.max_amplitude)

    def binding(self, unknowns: Real) -> Binding:
        if self.max_amplitude is None:
            return Binding([], [])
        return Binding([], self._peaks.binding(self._space.amplitudes(unknowns), self.max_amplitude))

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        signal = np.abs(self._space.grid.to_signal(amplitudes))
        at_ends = signal[:, [0, -1]].max()
        if self.zero_ends and at_ends > 1e-6 * signal.max():
            yield f"the field breaks field.zero_ends, with {at_ends:.3g} at an end."
        elif self.zero_ends == SMOOTH:
            unknowns = self._space.scaled(amplitudes[0])
            if np.linalg.norm(self.end_basis @ unknowns) > 1e-4 * np.linalg.norm(unknowns):
                yield "the field breaks field.zero_ends: it turns on or off too fast to stay in its band."
        yield from limit_breaches(signal, self.max_amplitude)


class FreeStarts(Starts):
    """`FreeStarts` are the user's guess, or noise in the shape of the band, at strengths that suit the system."""

    def __init__(self, space: FreeSpace, guess: Profile | None) -> None:
        self._space = space
        self._grid = space.grid
        self.given_guess = guess

    def _feasible_pulse(self, row: Real) -> Pulse:
        space = self._space
        return space.pulse(space.constraints.make_feasible(space.scaled(row)))

    def _usual_strengths(self, system: System) -> tuple[float, float]:
        """Return the rms fields whose Rabi frequencies are pi / T and the middle of the band."""
        shape = self._space.spectral_shape(system)
        middle = max(float(shape @ self._grid.frequencies / shape.sum()), self._grid.spacing)
        dipole = system.coupling().dipole
        return self._grid.spacing / dipole, middle / dipole

    def _unit_noise(self, system: System, random: np.random.Generator) -> Real:
        """Return random amplitudes in the band, for a field of rms 1 that vanishes at the ends if it must."""
        space = self._space
        row = space.row(space.constraints.project(space.scaled(space.noise(system, random))))
        return row / rms(row, self._grid)

    def check_guess(self) -> None:
        if self.given_guess is not None:
            self._space.sample_guess(self.given_guess)

    def projected_guess(self) -> Real:
        """Return the unknowns of the user's guess, made to meet the conditions of `zero_ends`.

        A smooth spectrum of one sign is a pulse at t = 0, of which smooth ends leave little. It is moved to T/2.
        """
        space = self._space
        assert self.given_guess is not None
        whole = space.scaled(space.sample_guess(self.given_guess))
        projected = space.constraints.project(whole)
        if space.constraints.zero_ends == SMOOTH and space.extent(projected) < 0.5 * space.extent(whole):
            moved = space.constraints.project(space.scaled(space.row(whole) * self._to_middle))
            projected = max(projected, moved, key=space.extent)
        return projected if space.extent(projected) >= 1e-12 * space.extent(whole) else 0 * whole

    @property
    def _to_middle(self) -> Real:
        """The factor on the amplitudes that delays a pulse at t = 0 by T/2."""
        return np.cos(self._grid.frequencies * self._grid.duration / 2)

    def guess(self, system: System) -> Pulse:
        if self.given_guess is None:
            return self.default_guess(system)
        return self._space.pulse(self._space.constraints.make_feasible(self.projected_guess()))

    def default_guess(self, system: System) -> Pulse:
        """Return the shape of the band, at the weakest of the usual strengths.

        With smooth ends it has half of that, since the pulse is then short, and should still act only perturbatively.
        """
        grid = self._grid
        shape = self._space.spectral_shape(system)
        if self._space.constraints.zero_ends:
            # The band's own shape is a pulse at t = 0, of which the constraint would leave nothing.
            even = shape * self._to_middle
            # Smooth ends may leave a narrow band no pulse but one that is odd about the middle.
            is_lost = not self._feasible_pulse(even).amplitudes.any()
            shape = shape * np.sin(grid.frequencies * grid.duration / 2) if is_lost else even
        weakest, _ = self._usual_strengths(system)
        if self._space.constraints.zero_ends == SMOOTH:
            weakest /= 2
        return self._feasible_pulse(shape * (weakest / (rms(shape, grid) or 1.0)))

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        """Return noise whose rms is log-uniform over `strengths`, since good optima lie at very different ones."""
        low, high = strengths or self._usual_strengths(system)
        strength = low * (high / low) ** random.uniform()
        return self._feasible_pulse(strength * self._unit_noise(system, random))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        """Return `parent` plus noise, whose rms is log-uniform between a tenth of the parent's and all of it."""
        (row,) = parent.amplitudes
        strength = 10 ** -random.uniform() * rms(row, self._grid)
        return self._feasible_pulse(row + strength * self._unit_noise(system, random))

    def inherit(self, pulse: Pulse) -> Pulse:
        space = self._space
        whole = space.scaled(resample(pulse.frequencies, pulse.amplitudes[0], self._grid))
        clipped = space.affordable(whole)
        # Nothing has leaked from a pulse of the same duration, and an optimum may need its costly wings.
        is_uncut = np.allclose(np.diff(pulse.frequencies), self._grid.spacing, rtol=1e-6, atol=0)
        keeps_wings = is_uncut and space.extent(whole) <= MAX_WINGS * space.extent(clipped)
        return space.pulse(whole if keeps_wings else clipped)
