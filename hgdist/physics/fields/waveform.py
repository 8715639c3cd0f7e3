"""This module has the pulse that is a function of time and of a few controls, as from a waveform synthesiser."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect, expect_numbers
from hgdist.physics import checks, optics
from hgdist.physics.arguments import takes_units
from hgdist.physics.differences import central_difference
from hgdist.physics.fields.control import Control, checked_ranges, or_control
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.interface import FieldForm, Pulse, check_waist
from hgdist.physics.filters import steps_for_signal
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import python_values as given_in

# A pulse's net area, and its field at the ends, deserve a warning above this fraction of their peaks.
NOTICEABLE = 0.02


@takes_units(
    "field",
    controls=given_in.in_entries(or_control(given_in.ANY)),
    fluence=given_in.FLUENCE,
    max_amplitude=given_in.FIELD,
    waist=or_control(given_in.BEAM_RADIUS),
)
@dataclass(frozen=True, kw_only=True)
class Waveform(FieldForm):
    """A `Waveform` is a pulse with a few controls or none, in atomic units. Give one of the first two arguments.

    Args:
        waveform: e(t, **controls), for an array t.
        vector_potential: A(t, **controls), for e = -dA/dt.
        controls: a `Control` for each name.
        jacobian: takes the same arguments, and returns that function's derivative by each control, in a dictionary or
            as rows. Without it, the derivatives are taken by differences.
        fluence: the field is scaled to this integral of e^2.
        max_amplitude: holds |e(t)| at or below this at every t.
        waist: the radius at which the intensity has fallen to 1/e^2, for the energy. With a gas it may be a `Control`.
    """

    waveform: Callable[..., Any] | None = None
    vector_potential: Callable[..., Any] | None = None
    controls: Mapping[str, Control] | None = None
    jacobian: Callable[..., Any] | None = None
    fluence: float | None = None
    max_amplitude: float | None = None
    waist: float | Control | None = None

    def space(self, grid: TimeGrid) -> "WaveformSpace":
        return WaveformSpace(self, grid)

    def min_steps(self, duration: float) -> int:
        def amplitudes(grid: TimeGrid) -> Real:
            space = replace(self, max_amplitude=None).space(grid)
            return space.amplitudes(space.start)[0]

        return steps_for_signal(amplitudes, duration)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return self

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        found = self.space(grid).starts.inherit(pulse).controls or {}
        controls = {name: replace(control, start=found[name]) for name, control in (self.controls or {}).items()}
        return replace(self, controls=controls)


def _check_arguments(form: Waveform) -> None:
    """Raise an `InputError` if an argument is bad. The controls themselves are left to `checked_ranges`."""
    if (form.waveform is None) == (form.vector_potential is None):
        raise InputError("field: give exactly one of waveform and vector_potential.")
    expect(form.waveform or form.vector_potential, Callable, "field.waveform", "a function of t and the controls")
    expect(form.controls, Mapping | None, "controls", "a dictionary with a Control for each name")
    check_waist(form.waist)
    if form.fluence is not None:
        expect_numbers(fluence=form.fluence)
        if not 0 < form.fluence < math.inf:
            raise InputError(f"field.fluence: is {form.fluence:g}. It must be a positive number.")


class WaveformSpace(ControlledSpace):
    """A `WaveformSpace` samples the user's function, and scales the result to the fluence if one is given."""

    def __init__(self, form: Waveform, grid: TimeGrid) -> None:
        _check_arguments(form)
        super().__init__(grid, checked_ranges(form.controls or {}), form.max_amplitude)
        self._form = form
        self._check_start()
        self._choose_scale()

    def _check_start(self) -> None:
        key = "field.waveform" if self._form.waveform else "field.vector_potential"
        controls = dict(zip(self.names, self.ranges.start))
        try:
            first = checks.sample(lambda t: self._function(t, **controls), key, t=self.grid.times)
        except TypeError as error:
            raise InputError(f"{key}: cannot be called with t and the controls {self.names}: {error}.") from None
        if self._form.fluence is not None and not first.any():
            raise InputError(f"{key}: is zero at the start, and cannot be scaled to field.fluence. Change the start.")

    def _choose_scale(self) -> None:
        """Scale each control by the change in it that would, to first order, change the field by its own size."""
        start, lower, upper = self.ranges
        width = upper - lower
        is_bounded = np.isfinite(width) & (width > 0)
        # This rough scale sets the step of the finite differences.
        self.scale = np.where(is_bounded, width, np.where(start != 0, np.abs(start), 1.0))
        with np.errstate(all="ignore"):
            from_jacobian = np.linalg.norm(self._raw(start)) / np.linalg.norm(self._raw_jacobian(start), axis=1)
        # At a start where a control does nearly nothing, as the phase of a colour that is off, its size must serve.
        largest = 1e3 * np.maximum(self.scale, np.where(is_bounded, 0, 1))
        is_usable = (from_jacobian > 0) & (from_jacobian < largest)
        scale = np.where(is_usable, from_jacobian, self.scale)
        self.set_scale(np.where(is_bounded, np.minimum(scale, width / 2), scale))

    def fundamental(self, pulse: Pulse) -> float:
        """Return the carrier of the function that the user wrote. In a few cycles, that of -dA/dt lies above A's."""
        if self._form.waveform and not getattr(self._form.waveform, "is_potential", False):
            return super().fundamental(pulse)
        field = self.grid.to_signal(pulse.amplitudes)
        integral = np.cumsum(self.grid.dt * field, axis=-1)
        has_net_area = np.abs(integral[..., -1]).max() > NOTICEABLE * np.abs(integral).max()
        return optics.carrier(self.grid, field if has_net_area else integral)

    @property
    def _function(self) -> Callable[..., Any]:
        function = self._form.waveform or self._form.vector_potential
        assert function is not None
        return function

    def _field_of(self, function: Callable[[Real], Any]) -> Real:
        """Return e(t_i) from a waveform or a vector potential. It is NaN where the function is complex."""
        times = self.grid.times
        with np.errstate(all="ignore"):
            if self._form.waveform:
                found = function(times) + 0 * times
            else:
                found = -central_difference(lambda shift: function(times + shift) + 0 * times, 0.01 * self.grid.step)
        return np.where(np.abs(found.imag) > 1e-12 * np.abs(found).max(initial=0), np.nan, found.real)

    def _raw(self, values: Real) -> Real:
        """Return e(t_i) before it is scaled to the fluence."""
        return self._field_of(lambda t: self._function(t, **dict(zip(self.names, values))))

    def _raw_jacobian(self, values: Real) -> Real:
        """Return the derivative of `_raw` by each control, of shape (controls, M + 1)."""
        jacobian = self._form.jacobian
        if not self.size:
            return np.empty((0, self.grid.steps + 1))
        if jacobian is None:
            return np.array([self._by_differences(values, k) for k in range(self.size)])

        def rows(t: Real) -> Real:
            found = jacobian(t, **dict(zip(self.names, values)))
            try:
                listed = [found[name] for name in self.names] if isinstance(found, Mapping) else list(found)
                return np.array([row + 0 * t for row, _ in zip(listed, self.names, strict=True)])
            except (KeyError, TypeError, ValueError):
                raise InputError(
                    f"field.jacobian: must return a derivative of the shape of t for each of {self.names}."
                ) from None

        return self._field_of(rows)

    def _by_differences(self, values: Real, index: int) -> Real:
        """Return one row of the Jacobian. The difference is one-sided at a bound, where the function may end."""
        nudge = 1e-4 * self.scale[index]

        def moved(shift: float) -> Real:
            return self._raw(values + shift * (np.arange(self.size) == index))

        has_room_below = self.ranges.lower[index] <= values[index] - 2 * nudge
        has_room_above = values[index] + 2 * nudge <= self.ranges.upper[index]
        if has_room_below and has_room_above:
            return central_difference(moved, nudge)
        if not has_room_above:
            nudge = -nudge
        return (4 * moved(nudge) - 3 * moved(0) - moved(2 * nudge)) / (2 * nudge)

    def samples(self, values: Real) -> Real:
        raw = self._raw(values)
        fluence = self._form.fluence
        with np.errstate(all="ignore"):
            return raw if fluence is None else raw * np.sqrt(fluence / (self.grid.dt @ raw**2))

    def pull_back_samples(self, values: Real, dJ_dsamples: Real) -> Real:
        if self._form.fluence is not None:
            raw = self._raw(values)
            raw_fluence = self.grid.dt @ raw**2
            dJ_dsamples = dJ_dsamples - (dJ_dsamples @ raw / raw_fluence)[..., None] * (self.grid.dt * raw)
            dJ_dsamples = dJ_dsamples * np.sqrt(self._form.fluence / raw_fluence)
        return dJ_dsamples @ self._raw_jacobian(values).T

    def draw(self, random: np.random.Generator) -> Real:
        """Return unknowns that are uniform between the bounds. A phase's whole circle stands for a missing one."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.start - 4.5)
        return random.uniform(lower, np.where(np.isfinite(self.upper), self.upper, self.start + 4.5))

    def user_controls(self) -> list[str]:
        return self.names

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        return optics.end_metrics(self.grid, self.grid.to_signal(pulse.amplitudes[0]))

    def advice(self, system: System) -> Iterator[str]:
        yield from super().advice(system)
        found = self.metrics(self.starts.guess(system))
        if found["net_area"] > NOTICEABLE:
            yield (
                f"field: the pulse's area is not zero: its vector potential ends at {found['net_area']:.0%} of its "
                "peak. No laser makes such a pulse. Write it as a vector_potential that begins and ends at zero."
            )
        if found["abruptness"] > NOTICEABLE:
            yield (
                f"field: the pulse starts or ends abruptly, at {found['abruptness']:.0%} of its peak, which drives "
                "every frequency. Give it an envelope that falls to zero, or raise time.duration."
            )
