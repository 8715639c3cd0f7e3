"""This module has the free field as users give it, with a filter or with a penalty."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hgdist.errors import InputError, shown
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.fields.control import Control, or_control
from hgdist.physics.fields.free.filtered import FilteredSpace
from hgdist.physics.fields.free.penalised import PenalisedSpace
from hgdist.physics.fields.free.space import SMOOTH, FreeSpace, ZeroEnds
from hgdist.physics.fields.interface import FieldForm, Pulse, check_waist
from hgdist.physics.filters import probe, steps_for, steps_for_signal
from hgdist.physics.timegrid import TimeGrid, resampled
from hgdist.reading import python_values as given_in


@takes_units("field", max_amplitude=given_in.FIELD, waist=or_control(given_in.BEAM_RADIUS))
@dataclass(frozen=True, kw_only=True)
class Field(FieldForm):
    """A `Field` has amplitudes that are all to be found, in atomic units. Give one of the first two arguments.

    A function may also be a constant, or its values at the problem's `frequencies` or `times`.

    Args:
        filter: f(w), zero or positive, for the cost -integral of a(w)^2 / f(w) dw.
        penalty: alpha(t), positive, for the cost -integral of alpha(t) e(t)^2 dt.
        guess: a(w) with a filter, and e(t) with a penalty. By default a weak field in the shape of the band.
        zero_ends: "smooth", the default with a filter, turns the field on and off so gently that it stays in its band.
            True only holds e(0) = e(T) = 0. False, the default with a penalty, lets the field jump at its ends.
        max_amplitude: holds |e(t)| at or below this at every t.
        waist: the radius at which the intensity has fallen to 1/e^2, for the energy. With a gas it may be a `Control`.
    """

    filter: Profile | None = None
    penalty: Profile | None = None
    guess: Profile | None = None
    zero_ends: ZeroEnds | None = None
    max_amplitude: float | None = None
    waist: float | Control | None = None

    def space(self, grid: TimeGrid) -> FreeSpace:
        check_waist(self.waist)
        if (self.filter is None) == (self.penalty is None):
            raise InputError("field: give exactly one of filter (a formula in w) and penalty (a formula in t).")
        if self.zero_ends not in (None, True, False, SMOOTH):
            raise InputError(f'field.zero_ends: is {shown(self.zero_ends)}. Give "smooth", true or false.')
        if self.filter is not None:
            zero_ends = SMOOTH if self.zero_ends is None else self.zero_ends
            return FilteredSpace(self.filter, grid, self.guess, zero_ends, self.max_amplitude)
        if self.zero_ends == SMOOTH:
            raise InputError('field.zero_ends: "smooth" needs the band of a filter. With a penalty, give true.')
        assert self.penalty is not None
        return PenalisedSpace(self.penalty, grid, self.guess, bool(self.zero_ends), self.max_amplitude)

    def min_steps(self, duration: float) -> int:
        if self.filter is None:
            return steps_for_signal(lambda grid: grid.to_spectrum(probe(self.guess, grid.times)), duration)
        return steps_for(self.filter, duration)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        if self.filter is not None:
            return resampled(self, old, new, in_frequency=["filter", "guess"])
        form = resampled(self, old, new, in_time=["penalty"])
        if callable(self.guess) or np.ndim(self.guess) != 1:  # type: ignore[arg-type]
            return form
        # The samples stand for a cosine series, and straight lines between them would be another field.
        return replace(form, guess=new.to_signal(new.resized(old.to_spectrum(np.asarray(self.guess)))))

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        (amplitudes,) = self.space(grid).starts.inherit(pulse).amplitudes
        return replace(self, guess=amplitudes if self.penalty is None else grid.to_signal(amplitudes))
