"""The thesis's field: free within a band, with a cost for each frequency."""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics import checks
from hgdist.physics.checks import Profile
from hgdist.physics.fields.free import FreeSpace
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.filters import sample_filter
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

FREE_ABOVE = 1e-14


class FilteredSpace(FreeSpace):
    """A penalty in frequency. The unknowns are the free a_j / sqrt(f_j / (2 dw_j))."""

    def __init__(
        self, filter: Profile, grid: TimeGrid, guess: Profile | None, zero_ends: bool, limit: float | None
    ) -> None:
        super().__init__(grid, guess, zero_ends, limit)
        self.filter = sample_filter(filter, "field.filter", grid)
        self.free = np.flatnonzero(self.filter > FREE_ABOVE * self.filter.max())
        self.softness = self.filter[self.free]
        self.fastest = grid.frequencies[self.filter > 1e-6 * self.filter.max()][-1]
        self.size = len(self.free)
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

    def amplitudes(self, unknowns: Real) -> Real:
        return self._spread(unknowns * self.scale)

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

    def band(self) -> Real:
        return self.filter

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """A Gaussian filter's band ends two standard deviations from its centre."""
        energies = self.grid.dw * pulse.amplitudes**2
        outside = energies[self.filter < np.exp(-2) * self.filter.max()]
        return {"out_of_band": float(outside.sum() / (energies.sum() or np.nan))}

    def _shape(self, system: System) -> Real:
        return self.amplitudes(self.softness / self.scale) / self.softness.max()

    def _affordable(self, unknowns: Real) -> Real:
        """Clipped to the largest cost inside the band.

        Cutting a pulse off leaks into every frequency, and far out in a smooth filter's tails that would cost
        far more than the whole pulse.
        """
        most = np.abs(unknowns[self.softness >= 1e-3 * self.softness.max()]).max()
        return np.clip(unknowns, -most, most)
