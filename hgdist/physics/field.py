"""The driving field: its penalty, its free amplitudes, and the variables that optimisers work in."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.filters import sample_filter
from hgdist.physics.timegrid import NORM, TimeGrid

FREE_ABOVE = 1e-14


@dataclass(frozen=True, kw_only=True)
class Field:
    """The field's penalty, first guess and constraints.

    Give `filter`, f(w), for the penalty -integral of a(w)^2 / f(w) dw, with `guess` a function of w. Or give
    `penalty`, alpha(t), for -integral of alpha(t) e(t)^2 dt, with `guess` a function of t. `zero_ends` holds
    e(0) = e(T) = 0, and `max_amplitude` holds |e(t)| at or below it at every t.
    """

    filter: Profile | None = None
    penalty: Profile | None = None
    guess: Profile | None = None
    zero_ends: bool = False
    max_amplitude: float | None = None


class FieldSpace(ABC):
    """The fields that a problem allows.

    Amplitudes are arrays over all the grid's frequencies. The *scaled* variables u are linear in them, and
    make the energy term -|u|^2 / 2, so that its curvature is the identity.
    """

    free: np.ndarray  # the indices of the amplitudes that may differ from zero
    scale: Real  # one for each scaled variable: the amplitude, or the field, that u = 1 stands for
    softness: Real  # one for each scaled variable: f, or 1 / alpha
    fastest: float  # the highest frequency that a field can hold to any extent

    def __init__(self, field: Field, grid: TimeGrid) -> None:
        self.grid, self.zero_ends, self.limit = grid, field.zero_ends, field.max_amplitude
        if self.limit is not None and not 0 < self.limit < math.inf:
            raise InputError(f"field.max_amplitude: is {self.limit:g}. It must be a positive number.")

    @abstractmethod
    def amplitudes(self, scaled: Real) -> Real: ...

    @abstractmethod
    def scaled(self, amplitudes: Real) -> Real: ...

    @abstractmethod
    def scaled_gradient(self, gradient: Real) -> Real:
        """From derivatives by the amplitudes to derivatives by the scaled variables, along the last axis."""

    @abstractmethod
    def energy_gradient(self, amplitudes: Real) -> Real: ...

    @abstractmethod
    def sample_guess(self, guess: Profile) -> Real:
        """The amplitudes that a guess stands for."""

    def energy(self, amplitudes: Real) -> float:
        scaled = self.scaled(amplitudes)
        return -0.5 * float(scaled @ scaled)

    def rows(self, times: Real) -> Real:
        """e(times) = rows @ u."""
        grid = self.grid
        return self.scaled_gradient(NORM * grid.dw * np.cos(np.outer(times, grid.frequencies)))

    @cached_property
    def _end_basis(self) -> Real:
        _, sizes, rows = np.linalg.svd(self.rows(np.array([0, self.grid.duration])), full_matrices=False)
        return rows[sizes > 1e-12 * sizes[0]]

    def project(self, scaled: Real) -> Real:
        """With `zero_ends`, the nearest scaled variables whose field vanishes at both ends."""
        return scaled - (scaled @ self._end_basis.T) @ self._end_basis if self.zero_ends else scaled

    @cached_property
    def _fine_steps(self) -> int:
        """Steps of a grid on which the fastest free frequency turns by 0.02 rad or less (0.1 at worst)."""
        wanted = min(math.ceil(math.pi * self.free[-1] / 0.02), 32 * self.grid.steps)
        return scipy.fft.next_fast_len(max(wanted, self.grid.steps), real=True)

    def envelope(self, amplitudes: Real) -> tuple[Real, Real]:
        """Fine times, and the field there, enlarged so that no value between them can exceed its largest."""
        fine = TimeGrid(self.grid.duration, self._fine_steps)
        return fine.times, fine.to_signal(fine.resized(amplitudes)) / self.peak_margin

    @property
    def peak_margin(self) -> float:
        """The least share of its peak that a band-limited field has at the nearest of the fine times."""
        return math.cos(math.pi * self.free[-1] / self._fine_steps / 2)

    def admit(self, scaled: Real) -> Real:
        """The scaled variables made to satisfy the constraints: projected, then shrunk if need be."""
        before, scaled = np.linalg.norm(scaled), self.project(scaled)
        if np.linalg.norm(scaled) < 1e-12 * before:
            return np.zeros_like(scaled)  # Only rounding is left.
        if self.limit is None:
            return scaled
        peak = np.abs(self.envelope(self.amplitudes(scaled))[1]).max()
        return scaled * (self.limit / peak) if peak > self.limit else scaled


class FilteredSpace(FieldSpace):
    """A penalty in frequency. The scaled variables are the free a_j / sqrt(f_j / (2 dw_j))."""

    def __init__(self, field: Field, grid: TimeGrid) -> None:
        super().__init__(field, grid)
        assert field.filter is not None
        self.filter = sample_filter(field.filter, "field.filter", grid)
        self.free = np.flatnonzero(self.filter > FREE_ABOVE * self.filter.max())
        self.softness = self.filter[self.free]
        self.fastest = grid.frequencies[self.filter > 1e-6 * self.filter.max()][-1]
        self.scale = np.sqrt(self.softness / (2 * grid.dw[self.free]))
        if self.zero_ends and len(self.free) < 3:
            raise InputError(
                f"field.zero_ends: the filter leaves {len(self.free)} free amplitudes, and the two conditions "
                "need at least 3. Widen field.filter, or raise time.duration."
            )

    def _spread(self, values: Real) -> Real:
        out = np.zeros(self.grid.steps + 1)
        out[self.free] = values
        return out

    def amplitudes(self, scaled: Real) -> Real:
        return self._spread(scaled * self.scale)

    def scaled(self, amplitudes: Real) -> Real:
        return amplitudes[self.free] / self.scale

    def scaled_gradient(self, gradient: Real) -> Real:
        return gradient[..., self.free] * self.scale

    def energy_gradient(self, amplitudes: Real) -> Real:
        return self._spread(-self.scaled(amplitudes) / self.scale)

    def sample_guess(self, guess: Profile) -> Real:
        # A function is asked only where it matters: it may well overflow far outside the band.
        where = self.free if callable(guess) else slice(None)
        values = np.zeros(self.grid.steps + 1)
        values[where] = checks.sample(guess, "field.guess", w=self.grid.frequencies[where])
        return self._spread(values[self.free])


class PenalisedSpace(FieldSpace):
    """A penalty in time. Every amplitude is free, and the scaled variables are e(t_i) sqrt(2 alpha_i dt_i)."""

    def __init__(self, field: Field, grid: TimeGrid) -> None:
        super().__init__(field, grid)
        assert field.penalty is not None
        self.penalty = checks.sample(field.penalty, "field.penalty", t=grid.times)
        if self.penalty.min() <= 0:
            raise InputError(
                f"field.penalty: is {self.penalty.min():.4g} at t = {grid.times[self.penalty.argmin()]:.6g}. "
                "It must be positive at every time, or the best field is infinite."
            )
        self.free, self.fastest = np.arange(grid.steps + 1), grid.frequencies[-1]
        self.softness = 1 / self.penalty
        self.scale = np.sqrt(self.softness / (2 * grid.dt))

    def amplitudes(self, scaled: Real) -> Real:
        return self.grid.to_spectrum(scaled * self.scale)

    def scaled(self, amplitudes: Real) -> Real:
        return self.grid.to_signal(amplitudes) / self.scale

    def scaled_gradient(self, gradient: Real) -> Real:
        return self.grid.to_signal(gradient / self.grid.dw) * self.grid.dt * self.scale

    def energy_gradient(self, amplitudes: Real) -> Real:
        return -2 * self.grid.dw * self.grid.to_spectrum(self.penalty * self.grid.to_signal(amplitudes))

    def sample_guess(self, guess: Profile) -> Real:
        return self.grid.to_spectrum(checks.sample(guess, "field.guess", t=self.grid.times))


def field_space(field: Field, grid: TimeGrid) -> FieldSpace:
    if (field.filter is None) == (field.penalty is None):
        raise InputError("field: give exactly one of filter (a formula in w) and penalty (a formula in t).")
    return PenalisedSpace(field, grid) if field.filter is None else FilteredSpace(field, grid)
