"""A control is one unknown of a pulse or a gas, with its start and its bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from hgdist.errors import ErrorCollector, expect, expect_numbers
from hgdist.reading.python_values import Converter, WithUnit

# A bound that hgdist has filled in is moved out at most so many times.
MAX_WIDENINGS = 3
ENDS = ("min", "max")


class FilledBound(WithUnit):
    """A bound that hgdist has filled in, and moves out if an optimum ends on it.

    Attributes:
        factor: what a widening multiplies it by, before it adds `shift`.
        widenings: how many it has had.
    """

    factor = 1.0
    shift = 0.0
    widenings = 0

    @classmethod
    def at(cls, value: float, factor: float = 1.0, shift: float = 0.0, widenings: int = 0) -> Self:
        """Return the bound with this value."""
        bound = cls(value)
        vars(bound).update(factor=factor, shift=shift, widenings=widenings)
        return bound

    def widened(self, widenings: int) -> Self:
        """Return the bound after this many widenings in all."""
        if widenings <= self.widenings:
            return self
        wider = self.at(self * self.factor + self.shift, self.factor, self.shift, self.widenings + 1)
        return wider.widened(widenings)


@dataclass(frozen=True, kw_only=True)
class Control:
    """A `Control` is one unknown of a pulse. Each value is a number in atomic units, or a quantity.

    Args:
        start: its first value.
        min: its least value.
        max: its largest value.
    """

    start: float
    min: float = -math.inf
    max: float = math.inf


def with_bounds(control: Control, lower: float, upper: float) -> Control:
    """Return the control with these bounds in place of those that it lacks."""
    return replace(
        control,
        min=control.min if math.isfinite(control.min) else lower,
        max=control.max if math.isfinite(control.max) else upper,
    )


def within_factor(control: Control, factor: float) -> Control:
    """Return a positive control with each missing bound at this factor from its start."""
    start = control.start
    return with_bounds(control, FilledBound.at(start / factor, 1 / factor), FilledBound.at(start * factor, factor))


def within_span(control: Control, lower: float, upper: float) -> Control:
    """Return a control of either sign with these bounds for the missing ones. A widening adds their distance."""
    width = upper - lower
    return with_bounds(control, FilledBound.at(lower, shift=-width), FilledBound.at(upper, shift=width))


def filled_bounds(controls: Mapping[str, Control]) -> dict[str, FilledBound]:
    """Return the bounds that hgdist has filled in, by names such as "pump.gdd at its min"."""
    bounds = {f"{name} at its {end}": getattr(control, end) for name, control in controls.items() for end in ENDS}
    return {name: bound for name, bound in bounds.items() if isinstance(bound, FilledBound)}


def widened(controls: Mapping[str, Control], widenings: Mapping[str, int]) -> dict[str, Control]:
    """Return the controls with each of their `filled_bounds` after so many widenings."""
    bounds = {name: bound.widened(widenings.get(name, 0)) for name, bound in filled_bounds(controls).items()}
    return {
        name: replace(control, **{end: bounds[key] for end in ENDS if (key := f"{name} at its {end}") in bounds})
        for name, control in controls.items()
    }


def numbers_of(given: Any) -> Sequence[Any]:
    """Return a control's start and bounds, or any other value alone."""
    return list(vars(given).values()) if isinstance(given, Control) else [given]


def or_control(convert: Converter) -> Converter:
    """Return a converter that also takes a `Control`, whose owner alone knows what kind of quantity it holds."""

    def converted(given: Any) -> Any:
        if not isinstance(given, Control):
            return convert(given)
        return Control(**{name: convert(value) for name, value in vars(given).items()})

    return converted


def checked_ranges(controls: Mapping[str, Control]) -> dict[str, tuple[float, float, float]]:
    """Return the start and the bounds of each control, or raise an `InputError` if some are bad."""
    errors = ErrorCollector()
    for name, control in controls.items():
        expect(control, Control, f"controls.{name}", "a Control(start=, min=, max=)")
        expect_numbers(**vars(control))
        if control.min > control.max:
            errors.add(f"controls.{name}: min is {control.min:g} and max is {control.max:g}. Make max the larger.")
        elif not (control.min <= control.start <= control.max and math.isfinite(control.start)):
            errors.add(
                f"controls.{name}: start is {control.start:g}, outside its bounds {control.min:g} to {control.max:g}. "
                "Move it inside, or widen them."
            )
    errors.raise_any()
    return {name: (each.start, each.min, each.max) for name, each in controls.items()}
