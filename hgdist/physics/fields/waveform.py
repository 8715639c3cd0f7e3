"""A pulse that is a function of time and of a few controls, as from a synthesiser of several colours."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers
from hgdist.physics import checks
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.interface import FieldForm, Pulse
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# A pulse's area and its ends count from this share on.
NOTICEABLE = 0.02


@dataclass(frozen=True, kw_only=True)
class Control:
    """One unknown of a waveform, in atomic units.

    Args:
        start: its first value.
        min: its least value.
        max: its largest value.
    """

    start: float
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Waveform(FieldForm):
    """A pulse with a few controls, or with none. All in atomic units. Give one of the first two arguments.

    Args:
        waveform: e(t, **controls), for an array t.
        vector_potential: A(t, **controls), for e = -dA/dt.
        controls: a `Control` for each name.
        jacobian: takes the same arguments, and returns that function's derivative by each control, in a dictionary or
            as rows. Without it, the derivatives are taken by differences.
        fluence: the field is scaled to this integral of e^2.
        max_amplitude: holds |e(t)| at or below this at every t.
    """

    waveform: Callable[..., Any] | None = None
    vector_potential: Callable[..., Any] | None = None
    controls: Mapping[str, Control] | None = None
    jacobian: Callable[..., Any] | None = None
    fluence: float | None = None
    max_amplitude: float | None = None

    def space(self, grid: TimeGrid) -> "WaveformSpace":
        return WaveformSpace(self, grid)

    def min_steps(self, duration: float) -> int:
        # Odd counts, so that no round number of cycles falls between the samples.
        for steps in (2187, 19_683, 177_147, limits.STEPS // 2):
            space = replace(self, max_amplitude=None).space(TimeGrid(duration, steps))
            sizes = np.abs(space.amplitudes(space.start))
            if (top := int(np.flatnonzero(sizes >= 1e-3 * sizes.max())[-1])) < steps / 4 or not sizes.any():
                break
        return 2 * top if sizes.any() else 0

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return self

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        found = self.space(grid).inherit(pulse).controls or {}
        return replace(
            self, controls={name: replace(each, start=found[name]) for name, each in (self.controls or {}).items()}
        )


def _checked(form: Waveform) -> dict[str, tuple[float, float, float]]:
    if (form.waveform is None) == (form.vector_potential is None):
        raise InputError("field: give exactly one of waveform and vector_potential.")
    expect(form.waveform or form.vector_potential, Callable, "field.waveform", "a function of t and the controls")
    expect(form.controls, Mapping | None, "controls", "a dictionary with a Control for each name")
    problems = ErrorCollector()
    for name, control in (form.controls or {}).items():
        expect(control, Control, f"controls.{name}", "a Control(start=, min=, max=)")
        expect_numbers(**vars(control))
        if control.min > control.max:
            problems.add(f"controls.{name}: min is {control.min:g} and max is {control.max:g}. Make max the larger.")
        elif not (control.min <= control.start <= control.max and math.isfinite(control.start)):
            problems.add(
                f"controls.{name}: start is {control.start:g}, outside its bounds {control.min:g} to {control.max:g}. "
                "Move it inside, or widen them."
            )
    if form.fluence is not None:
        expect_numbers(fluence=form.fluence)
        if not 0 < form.fluence < math.inf:
            problems.add(f"field.fluence: is {form.fluence:g}. It must be a positive number.")
    problems.raise_any()
    return {name: (each.start, each.min, each.max) for name, each in (form.controls or {}).items()}


def _slope(function: Callable[[float], Real], nudge: float) -> Real:
    """At 0, by central differences of fourth order."""
    return (8 * (function(nudge) - function(-nudge)) + function(-2 * nudge) - function(2 * nudge)) / (12 * nudge)


class WaveformSpace(ControlledSpace):
    def __init__(self, form: Waveform, grid: TimeGrid) -> None:
        super().__init__(grid, _checked(form), form.max_amplitude)
        self._form, self._key = form, "field.waveform" if form.waveform else "field.vector_potential"
        start, lower, upper = self.ranges
        try:
            first = checks.sample(lambda t: self._function(t, **dict(zip(self.names, start))), self._key, t=grid.times)
        except TypeError as error:
            raise InputError(f"{self._key}: cannot be called with t and the controls {self.names}: {error}.") from None
        if form.fluence is not None and not first.any():
            raise InputError(
                f"{self._key}: is zero at the start, and cannot be scaled to field.fluence. Change the start."
            )
        width = upper - lower
        is_bounded = np.isfinite(width) & (width > 0)
        self.scale = np.where(is_bounded, width, np.where(start != 0, np.abs(start), 1.0))
        with np.errstate(all="ignore"):
            telling = np.linalg.norm(self._raw(start)) / np.linalg.norm(self._raw_jacobian(start), axis=1)
        # At a start where a control does nearly nothing, as the phase of a colour that is off, its size must serve.
        is_telling = (telling > 0) & (telling < 1e3 * np.maximum(self.scale, np.where(is_bounded, 0, 1)))
        scale = np.where(is_telling, telling, self.scale)
        self.set_scale(np.where(is_bounded, np.minimum(scale, width / 2), scale))

    @property
    def _function(self) -> Callable[..., Any]:
        function = self._form.waveform or self._form.vector_potential
        assert function is not None
        return function

    def _field_of(self, function: Callable[[Real], Any]) -> Real:
        """On the grid, from a waveform or a vector potential. What is complex is no field."""
        times = self.grid.times
        with np.errstate(all="ignore"):
            if self._form.waveform:
                found = function(times) + 0 * times
            else:
                found = -_slope(lambda by: function(times + by) + 0 * times, 0.01 * self.grid.step)
        return np.where(np.abs(found.imag) > 1e-12 * np.abs(found).max(initial=0), np.nan, found.real)

    def _raw(self, values: Real) -> Real:
        return self._field_of(lambda t: self._function(t, **dict(zip(self.names, values))))

    def _raw_jacobian(self, values: Real) -> Real:
        """Shape (controls, times)."""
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
        """One-sided at a bound, beyond which the function may not exist."""
        nudge = 1e-4 * self.scale[index]

        def moved(by: float) -> Real:
            return self._raw(values + by * (np.arange(self.size) == index))

        if self.ranges[1, index] <= values[index] - 2 * nudge and values[index] + 2 * nudge <= self.ranges[2, index]:
            return _slope(moved, nudge)
        nudge *= 1 if values[index] + 2 * nudge <= self.ranges[2, index] else -1
        return (4 * moved(nudge) - 3 * moved(0) - moved(2 * nudge)) / (2 * nudge)

    def samples(self, values: Real) -> Real:
        raw, fluence = self._raw(values), self._form.fluence
        with np.errstate(all="ignore"):
            return raw if fluence is None else raw * np.sqrt(fluence / (self.grid.dt @ raw**2))

    def by_values(self, values: Real, by_samples: Real) -> Real:
        if self._form.fluence is not None:
            raw = self._raw(values)
            own = self.grid.dt @ raw**2
            by_samples = by_samples - (by_samples @ raw / own)[..., None] * (self.grid.dt * raw)
            by_samples = by_samples * np.sqrt(self._form.fluence / own)
        return by_samples @ self._raw_jacobian(values).T

    def draw(self, random: np.random.Generator) -> Real:
        """Uniform between the bounds. Where one is missing, a phase's whole circle stands for it."""
        lower = np.where(np.isfinite(self.lower), self.lower, self.start - 4.5)
        return random.uniform(lower, np.where(np.isfinite(self.upper), self.upper, self.start + 4.5))

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        field = self.grid.to_signal(pulse.amplitudes)
        potential = np.cumsum(self.grid.dt * field)
        return {
            "net_area": float(abs(potential[-1]) / (np.abs(potential).max() or 1)),
            "abruptness": float(np.abs(field[[0, -1]]).max() / (np.abs(field).max() or 1)),
        }

    def advice(self, system: System) -> Iterator[str]:
        yield from super().advice(system)
        found = self.metrics(self.guess(system))
        if found["net_area"] > NOTICEABLE:
            yield (
                f"field: the pulse's area is not zero: its vector potential ends at {found['net_area']:.0%} of its "
                "peak. No laser "
                "makes such a pulse. Write it as a vector_potential that begins and ends at zero."
            )
        if found["abruptness"] > NOTICEABLE:
            yield (
                f"field: the pulse starts or ends abruptly, at {found['abruptness']:.0%} of its peak, which drives "
                "every "
                "frequency. Give it an envelope that falls to zero, or raise time.duration."
            )
