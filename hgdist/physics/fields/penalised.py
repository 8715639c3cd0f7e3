"""The field of ordinary optimal control: free at every time, with a cost for each time."""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.fields.free import FreeSpace
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


class PenalisedSpace(FreeSpace):
    """A penalty in time. Every amplitude is free, and the unknowns are e(t_i) sqrt(2 alpha_i dt_i)."""

    def __init__(
        self, penalty: Profile, grid: TimeGrid, guess: Profile | None, zero_ends: bool, limit: float | None
    ) -> None:
        super().__init__(grid, guess, zero_ends, limit)
        self.penalty = checks.sample(penalty, "field.penalty", t=grid.times)
        if self.penalty.min() <= 0:
            raise InputError(
                f"field.penalty: is {self.penalty.min():.4g} at t = {grid.times[self.penalty.argmin()]:.6g}. "
                "It must be positive at every time, or the best field is infinite."
            )
        self.free, self.fastest = np.arange(grid.steps + 1), grid.frequencies[-1]
        self.softness = 1 / self.penalty
        self.size = len(self.free)
        self.scale = np.sqrt(self.softness / (2 * grid.dt))

    def amplitudes(self, unknowns: Real) -> Real:
        return self.grid.to_spectrum(unknowns * self.scale)

    def scaled(self, amplitudes: Real) -> Real:
        return self.grid.to_signal(amplitudes) / self.scale

    def scaled_gradient(self, gradient: Real) -> Real:
        return self.grid.signal_gradient(gradient) * self.scale

    def energy_gradient(self, amplitudes: Real) -> Real:
        return -2 * self.grid.dw * self.grid.to_spectrum(self.penalty * self.grid.to_signal(amplitudes))

    def sample_guess(self, guess: Profile) -> Real:
        return self.grid.to_spectrum(checks.sample(guess, "field.guess", t=self.grid.times))

    def _shape(self, system: System) -> Real:
        """Up to about twice the first transition."""
        width = 2 * max(system.coupling()[1], 2 * self.grid.spacing)
        return np.exp(-0.5 * (self.grid.frequencies / width) ** 2)

    def _raw_noise(self, system: System, random: np.random.Generator) -> Real:
        signal = self.grid.to_signal(super()._raw_noise(system, random))
        return self.grid.to_spectrum(signal * self.softness / self.softness.max())
