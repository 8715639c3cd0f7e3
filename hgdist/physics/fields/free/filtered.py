"""This module has the thesis's field, which is free within a band and has a cost for each frequency.

In atomic units, the energy term is the integral of -a(w)^2 / f(w) over w, where f is the filter.
"""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks, optics
from hgdist.physics.checks import Profile
from hgdist.physics.fields.free.smooth_ends import smooth_conditions
from hgdist.physics.fields.free.space import SMOOTH, FreeSpace, ZeroEnds
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.filters import sample_filter
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# An amplitude is an unknown where the filter exceeds this fraction of its peak, and is zero elsewhere.
FREE_ABOVE = 1e-14


class FilteredSpace(FreeSpace):
    """A `FilteredSpace` has the unknowns a_j / sqrt(f_j / (2 dw_j)), for each free amplitude a_j."""

    def __init__(
        self, filter: Profile, grid: TimeGrid, guess: Profile | None, zero_ends: ZeroEnds, max_amplitude: float | None
    ) -> None:
        super().__init__(grid, guess, zero_ends, max_amplitude)
        self.filter = sample_filter(filter, "field.filter", grid)
        self.free = np.flatnonzero(self.filter > FREE_ABOVE * self.filter.max())
        self.softness = self.filter[self.free]
        self.max_frequency = grid.frequencies[self.filter > 1e-6 * self.filter.max()][-1]
        self.reaches_nyquist = bool(self.filter[-1] > 1e-3 * self.filter.max())
        self.size = len(self.free)
        self.scale = np.sqrt(self.softness / (2 * grid.dw[self.free]))
        if zero_ends and self.size <= (conditions := max(len(self.constraints.end_basis), 2)):
            looser = " With zero_ends = true it only begins and ends at zero." if zero_ends == SMOOTH else ""
            raise InputError(
                f"field.zero_ends: the filter leaves {self.size} free amplitudes, and turning the field on and off "
                f"takes {conditions} or more. Widen field.filter, or raise time.duration.{looser}"
            )

    def end_conditions(self) -> Real:
        if self.constraints.zero_ends == SMOOTH:
            return smooth_conditions(self.grid, self.filter, self.free)
        return super().end_conditions()

    def _at_all_frequencies(self, values: Real) -> Real:
        """Return the values of the free amplitudes among zeros for the others."""
        out = np.zeros(self.grid.steps + 1)
        out[self.free] = values
        return out

    def row(self, unknowns: Real) -> Real:
        return self._at_all_frequencies(unknowns * self.scale)

    def scaled(self, row: Real) -> Real:
        return row[self.free] / self.scale

    def scaled_gradient(self, gradient: Real) -> Real:
        return gradient[..., self.free] * self.scale

    def energy_gradient(self, amplitudes: Real) -> Real:
        return self._at_all_frequencies(-self.scaled(amplitudes[0]) / self.scale)[None]

    def sample_guess(self, guess: Profile) -> Real:
        # A function is asked only where it matters: it may well overflow far outside the band.
        where = self.free if callable(guess) else slice(None)
        values = np.zeros(self.grid.steps + 1)
        values[where] = checks.sample(guess, "field.guess", w=self.grid.frequencies[where])
        return self._at_all_frequencies(values[self.free])

    def band(self) -> Real:
        return self.filter

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """Return the field's ends, and its share of energy outside the band, which for a Gaussian ends at two sigma."""
        energies = self.grid.dw * pulse.amplitudes[0] ** 2
        outside = energies[self.filter < np.exp(-2) * self.filter.max()]
        ends = optics.end_metrics(self.grid, self.grid.to_signal(pulse.amplitudes[0]))
        return {"out_of_band": float(outside.sum() / (energies.sum() or np.nan)), **ends}

    def spectral_shape(self, system: System) -> Real:
        return self.row(self.softness / self.scale) / self.softness.max()

    def affordable(self, unknowns: Real) -> Real:
        """Return the unknowns clipped to the largest that lies inside the band.

        Cutting a pulse off leaks into every frequency, and far out in a smooth filter's tails that would cost
        far more than the whole pulse.
        """
        largest = np.abs(unknowns[self.softness >= 1e-3 * self.softness.max()]).max()
        return np.clip(unknowns, -largest, largest)
