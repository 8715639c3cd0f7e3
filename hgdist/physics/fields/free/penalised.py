"""This module has the field of ordinary optimal control, which is free at every time and has a cost for each time.

In atomic units, the energy term is the integral of -alpha(t) e(t)^2 over t, where alpha is the penalty.
"""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.fields.free.space import FreeSpace
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


class PenalisedSpace(FreeSpace):
    """A `PenalisedSpace` has the unknowns e(t_i) sqrt(2 alpha_i dt_i). Every amplitude is free."""

    reaches_nyquist = True

    def __init__(
        self, penalty: Profile, grid: TimeGrid, guess: Profile | None, zero_ends: bool, max_amplitude: float | None
    ) -> None:
        super().__init__(grid, guess, zero_ends, max_amplitude)
        self.penalty = checks.sample(penalty, "field.penalty", t=grid.times)
        if self.penalty.min() <= 0:
            raise InputError(
                f"field.penalty: is {self.penalty.min():.4g} at t = {grid.times[self.penalty.argmin()]:.6g}. "
                "It must be positive at every time, or the best field is infinite."
            )
        self.free = np.arange(grid.steps + 1)
        self.max_frequency = grid.frequencies[-1]
        self.softness = 1 / self.penalty
        self.size = len(self.free)
        self.scale = np.sqrt(self.softness / (2 * grid.dt))

    def row(self, unknowns: Real) -> Real:
        return self.grid.to_spectrum(unknowns * self.scale)

    def scaled(self, row: Real) -> Real:
        return self.grid.to_signal(row) / self.scale

    def scaled_gradient(self, gradient: Real) -> Real:
        return self.grid.signal_gradient(gradient) * self.scale

    def energy_gradient(self, amplitudes: Real) -> Real:
        return -2 * self.grid.dw * self.grid.to_spectrum(self.penalty * self.grid.to_signal(amplitudes))

    def sample_guess(self, guess: Profile) -> Real:
        return self.grid.to_spectrum(checks.sample(guess, "field.guess", t=self.grid.times))

    def spectral_shape(self, system: System) -> Real:
        """Return a Gaussian about zero that reaches about twice the system's first transition."""
        width = 2 * max(system.coupling().frequency, 2 * self.grid.spacing)
        return np.exp(-0.5 * (self.grid.frequencies / width) ** 2)

    def noise(self, system: System, random: np.random.Generator) -> Real:
        signal = self.grid.to_signal(super().noise(system, random))
        return self.grid.to_spectrum(signal * self.softness / self.softness.max())
