"""Bounds on the unknowns, and limits on the field that are not linear in them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.fields.interface import FieldSpace
from hgdist.physics.fields.peaks import Peaks, field_rows, limit_breaches

MAX_PEAKS = 20
NEWTON_STEPS = 40
HALVINGS = 30
# Newton's method aims this far inside a limit, so that it arrives.
INSIDE = 1e-7


class ConstrainedSpace(FieldSpace):
    """Each limit is a function of the unknowns, its *excess*, which must not be positive."""

    lower: Real
    upper: Real
    start: Real  # the first unknowns, which may break a limit
    limit: float | None  # on |e(t)|

    def other_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """For the form's own limits that `unknowns` break: their gradients and excesses at `origin`."""
        return np.empty((0, self.size)), np.empty(0)

    @cached_property
    def _peaks(self) -> Peaks:
        return Peaks(self.grid, round(self.fastest / self.grid.spacing))

    def _linearised(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        rows, excesses = self.other_limits(unknowns, origin)
        if self.limit is not None:
            times, directions = self._peaks.above(self.amplitudes(unknowns), self.limit, MAX_PEAKS)
            if len(times):
                by_amplitudes = np.einsum("p...,pj->p...j", directions / self.limit, field_rows(self.grid, times))
                heights = by_amplitudes.reshape(len(times), -1) @ self.amplitudes(origin).ravel()
                rows = np.concatenate([rows, self.pull_back(origin, by_amplitudes)])
                excesses = np.concatenate([excesses, heights - 1])
        return self.project(np.nan_to_num(rows)), excesses

    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        rows, excesses = self._linearised(unknowns, origin)
        bounds, beyond = rows @ origin - excesses, np.flatnonzero((unknowns > self.upper) | (unknowns < self.lower))
        signs = np.where(unknowns > self.upper, 1.0, -1.0)[beyond]
        rows = np.concatenate([rows, signs[:, None] * (beyond[:, None] == np.arange(self.size))])
        bounds = np.concatenate([bounds, np.where(signs > 0, self.upper[beyond], -self.lower[beyond])])
        broken = rows @ unknowns > bounds + 1e-9
        return rows[broken], bounds[broken]

    def _boxed(self, unknowns: Real) -> Real:
        return np.clip(self.project(unknowns), self.lower, self.upper)

    def _restored(self, unknowns: Real) -> Real | None:
        """Nearby unknowns within all limits, by Newton's method; None if it finds none."""
        for _ in range(NEWTON_STEPS):
            rows, excesses = self._linearised(unknowns, unknowns)
            if not len(rows):
                return unknowns
            if not self.size or not np.isfinite(excesses).all():
                return None
            for _ in range(2):  # The second time without the unknowns that their bounds hold back.
                step = -np.linalg.lstsq(rows, excesses + INSIDE, rcond=1e-3)[0]
                rows = rows * ~(((unknowns <= self.lower) & (step < 0)) | ((unknowns >= self.upper) & (step > 0)))
            length, longest = float(np.linalg.norm(step)), 0.3 * self.extent(unknowns)
            unknowns = self._boxed(unknowns + step * min(1.0, longest / (length or longest)))
        return None

    @cached_property
    def first(self) -> Real:
        """The start, moved inside the limits."""
        random = np.random.default_rng(0)
        # Newton's method is lost on a summit, as a flat phase is for the peak.
        for reach in (0, *np.geomspace(0.1, 3, 12)):
            if (found := self._restored(self._boxed(self.start + reach * random.normal(size=self.size)))) is not None:
                return self._nearest_inside(found, self._boxed(self.start)) if reach else found
        peak = self._peaks.highest(self.amplitudes(self.start))
        remedy = "No setting nearby stays below it. Change the start" if self.size else "Weaken the pulse"
        raise InputError(
            f"field.max_amplitude: is {self.limit:.6g}, and the pulse reaches {peak:.6g}. {remedy}, or raise the limit."
        )

    def _nearest_inside(self, inside: Real, outside: Real) -> Real:
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if len(self._linearised(middle, middle)[0]) else (middle, outside)
        return inside

    def make_feasible(self, unknowns: Real) -> Real:
        found = self._restored(self._boxed(unknowns))
        return self._nearest_inside(self.first, self._boxed(unknowns)) if found is None else found

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        return limit_breaches(self.grid.to_signal(amplitudes), self.limit)
