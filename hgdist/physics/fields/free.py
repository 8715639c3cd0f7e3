"""What the fields share whose amplitudes are themselves the unknowns, at a quadratic cost."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.checks import Profile
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.fields.peaks import Peaks, check_limit, field_rows, limit_breaches
from hgdist.physics.fields.resampling import resample
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# The limit on the amplitude is imposed at so many of the highest peaks at once, once they exceed it by this share.
MAX_PEAKS = 200
PEAK_SLACK = 1e-7
# A pulse from elsewhere keeps its wings if they lengthen its unknowns by no more than this factor.
MAX_WINGS = 30


def rms(amplitudes: Real, grid: TimeGrid) -> float:
    """The root mean square of the field in time."""
    return math.sqrt(float(grid.dw @ amplitudes**2) / grid.duration)


class FreeSpace(FieldSpace):
    """The unknowns u are linear in the amplitudes, and make the energy term -|u|^2 / 2, of unit curvature."""

    scale: Real  # one for each unknown: the amplitude, or the field, that u = 1 stands for
    softness: Real  # one for each unknown: f, or 1 / alpha

    def __init__(self, grid: TimeGrid, guess: Profile | None, zero_ends: bool, limit: float | None) -> None:
        self.grid, self._guess, self.zero_ends, self.limit = grid, guess, zero_ends, limit
        check_limit(limit)

    @abstractmethod
    def scaled(self, amplitudes: Real) -> Real:
        """The unknowns of these amplitudes."""

    @abstractmethod
    def scaled_gradient(self, gradient: Real) -> Real:
        """The pull-back, which is the same everywhere."""

    @abstractmethod
    def sample_guess(self, guess: Profile) -> Real:
        """The amplitudes that a guess stands for."""

    @abstractmethod
    def _shape(self, system: System) -> Real:
        """Where in frequency a field should lie, with the height 1."""

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        return self.scaled_gradient(gradient)

    def unknowns(self, pulse: Pulse) -> Real:
        return self.scaled(pulse.amplitudes)

    def energy(self, amplitudes: Real) -> float:
        scaled = self.scaled(amplitudes)
        return -0.5 * float(scaled @ scaled)

    def rows(self, times: Real) -> Real:
        """e(times) = rows @ u."""
        return self.scaled_gradient(field_rows(self.grid, times))

    @cached_property
    def _end_basis(self) -> Real:
        _, sizes, rows = np.linalg.svd(self.rows(np.array([0, self.grid.duration])), full_matrices=False)
        return rows[sizes > 1e-12 * sizes[0]]

    def project(self, directions: Real) -> Real:
        """With `zero_ends`, the nearest unknowns whose field vanishes at both ends."""
        if not self.zero_ends:
            return directions
        return directions - (directions @ self._end_basis.T) @ self._end_basis

    @cached_property
    def _peaks(self) -> Peaks:
        return Peaks(self.grid, self.free[-1])

    def make_feasible(self, unknowns: Real) -> Real:
        """The unknowns made to satisfy the constraints: projected, then shrunk if need be."""
        before, scaled = np.linalg.norm(unknowns), self.project(unknowns)
        if np.linalg.norm(scaled) < 1e-12 * before:
            return np.zeros_like(scaled)  # Only rounding is left.
        if self.limit is None:
            return scaled
        peak = self._peaks.highest(self.amplitudes(scaled))
        return scaled * (self.limit / peak) if peak > self.limit else scaled

    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """Each row gives the field at one of its highest peaks, signed to be positive."""
        if self.limit is None:
            return np.empty((0, self.size)), np.empty(0)
        times, signs = self._peaks.above(self.amplitudes(unknowns), self.limit * (1 + PEAK_SLACK), MAX_PEAKS)
        rows = self.project(self.rows(times)) * signs[:, None]
        return rows, np.full(len(rows), self.limit)

    def extent(self, unknowns: Real) -> float:
        return float(np.linalg.norm(unknowns))

    def relative_change(self, old: Real, new: Real) -> float:
        """The thesis's measure: on the amplitudes with a filter, and on the field in time without one."""
        size = self.extent(self.scale * new)
        return self.extent(self.scale * (new - old)) / size if size else np.inf

    def stiffness(self) -> Real:
        return self.softness.max() / self.softness

    def _admitted(self, amplitudes: Real) -> Pulse:
        return self.pulse(self.make_feasible(self.scaled(amplitudes)))

    def _usual_strengths(self, system: System) -> tuple[float, float]:
        """The rms fields whose Rabi frequencies are pi / T, and the middle of the band."""
        shape, grid = self._shape(system), self.grid
        middle = max(float(shape @ grid.frequencies / shape.sum()), grid.spacing)
        spread = system.coupling()[0]
        return grid.spacing / spread, middle / spread

    def default_guess(self, system: System) -> Pulse:
        """The shape of the band, at the weakest of the usual strengths."""
        shape, grid = self._shape(system), self.grid
        if self.zero_ends:
            # The band's own shape is a pulse at t = 0, of which the constraint would leave nothing.
            shape = shape * np.cos(grid.frequencies * grid.duration / 2)
        return self._admitted(shape * (self._usual_strengths(system)[0] / (rms(shape, grid) or 1.0)))

    def check_guess(self) -> None:
        if self._guess is not None:
            self.sample_guess(self._guess)

    def guess(self, system: System) -> Pulse:
        return self.default_guess(system) if self._guess is None else self._admitted(self.sample_guess(self._guess))

    def _raw_noise(self, system: System, random: np.random.Generator) -> Real:
        return self._shape(system) * random.normal(size=self.grid.steps + 1)

    def _noise(self, system: System, random: np.random.Generator) -> Real:
        """Random amplitudes in the band, for a field of rms 1 that vanishes at the ends if it must."""
        amplitudes = self.amplitudes(self.project(self.scaled(self._raw_noise(system, random))))
        return amplitudes / rms(amplitudes, self.grid)

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        """Its rms is log-uniform over `strengths`: good optima lie at very different ones."""
        low, high = strengths or self._usual_strengths(system)
        strength = low * (high / low) ** random.uniform()
        return self._admitted(strength * self._noise(system, random))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        """`parent` plus noise, whose rms is log-uniform between a tenth of the parent's and all of it."""
        strength = 10 ** -random.uniform() * rms(parent.amplitudes, self.grid)
        return self._admitted(parent.amplitudes + strength * self._noise(system, random))

    def _affordable(self, unknowns: Real) -> Real:
        return unknowns

    def inherit(self, pulse: Pulse) -> Pulse:
        whole = self.scaled(resample(pulse.frequencies, pulse.amplitudes, self.grid))
        clipped = self._affordable(whole)
        # Nothing has leaked from a pulse of the same duration, and an optimum may need its costly wings.
        is_uncut = np.allclose(np.diff(pulse.frequencies), self.grid.spacing, rtol=1e-6, atol=0)
        return self.pulse(whole if is_uncut and self.extent(whole) <= MAX_WINGS * self.extent(clipped) else clipped)

    def refine(self, pulse: Pulse) -> Pulse:
        return Pulse(self.grid.frequencies, self.grid.resized(pulse.amplitudes))

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        signal = np.abs(self.grid.to_signal(amplitudes))
        if self.zero_ends and signal[[0, -1]].max() > 1e-6 * signal.max():
            yield f"the field breaks field.zero_ends, with {signal[[0, -1]].max():.3g} at an end."
        yield from limit_breaches(signal, self.limit)

    def advice(self, system: System) -> Iterator[str]:
        if self._guess is not None and self.limit is not None:
            wanted = self.extent(self.project(self.scaled(self.sample_guess(self._guess))))
            if (granted := self.extent(self.unknowns(self.guess(system)))) < 0.999 * wanted:
                yield f"field.guess: exceeds field.max_amplitude, and is scaled by {granted / wanted:.3g} to fit."
