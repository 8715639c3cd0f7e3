"""This module adds the controls of a gas, and the waist of the beam, to the unknowns of a field of any form.

The field's own unknowns come first. A pulse's `controls` then hold those of the gas too, under names such as
"gas.pressure", and the space turns them into the `Cell` that the system is given with the field.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import ErrorCollector, InputError
from hgdist.physics.differences import central_difference
from hgdist.physics.fields.bounded import ON_BOUND, BoundedSpace
from hgdist.physics.fields.control import Control, checked_ranges, within_factor, within_span
from hgdist.physics.fields.interface import Binding, Constraints, Drift, FieldForm, FieldSpace, Pulse, Starts
from hgdist.physics.fields.pulses.data_sheet import COMMON_WAIST
from hgdist.physics.fields.pulses.form import PulsesSpace
from hgdist.physics.fields.pulses.laser_pulse import Value
from hgdist.physics.gas.arguments import DIMENSIONS, Cell, Gas
from hgdist.physics.optics import MIN_COLOUR_RATIO
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import display
from hgdist.reading.python_values import WithUnit
from hgdist.reading.units import size_of

# A missing bound lies at this factor from the control's start. That of the position lies so many lengths from it.
DEFAULT_FACTORS = {"gas.pressure": 4.0, "gas.length": 3.0, COMMON_WAIST: 2.0}
DEFAULT_SHIFT = 5.0
# A pulse that makes harmonics has about this mean of e^2.
USUAL_MEAN_SQUARE = 1e-4
# Each value must lie within these limits, in the unit beside them. One that does not has most likely lost its unit.
RANGES = {
    "gas.pressure": (1e-9, 1e5, "mbar"),
    "gas.length": (1e-5, 1e4, "mm"),
    "gas.position": (-1e5, 1e5, "mm"),
    COMMON_WAIST: (1.0, 1e5, "um"),
}

# A `_Slopes` holds the derivative of one value by each control that it depends on.
_Slopes = dict[str, float]


@dataclass(frozen=True)
class InGas(FieldForm):
    """An `InGas` is the form of a field together with the gas that it is focused into."""

    field: Any
    gas: Gas

    def space(self, grid: TimeGrid) -> "GasSpace":
        return GasSpace(self.field, self.gas, grid)

    def min_steps(self, duration: float) -> int:
        return self.field.min_steps(duration)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return replace(self, field=self.field.on_grid(old, new))

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        space = self.space(grid)
        found = space.starts.inherit(pulse).controls or {}
        # The bounds that were filled in are kept, since they would move with the start.
        moved = {name: replace(control, start=found[name]) for name, control in space.controls.items()}
        gas = self.gas
        if shared := gas.controls:
            gas = replace(gas, controls={name: replace(control, start=found[name]) for name, control in shared.items()})
        return InGas(self.field.starting_from(pulse, grid), gas).with_own_controls(moved)  # type: ignore[return-value]

    def with_own_controls(self, controls: Mapping[str, Control]) -> Self:
        field = self.field.with_own_controls(controls)
        if COMMON_WAIST in controls:
            field = replace(field, waist=controls[COMMON_WAIST])
        own: dict[str, Any] = {key: controls[f"gas.{key}"] for key in DIMENSIONS if f"gas.{key}" in controls}
        return replace(self, field=field, gas=replace(self.gas, **own))

    def natural_duration(self) -> float | None:
        return self.field.natural_duration()

    @property
    def pulse_names(self) -> list[str]:
        return self.field.pulse_names

    @property
    def has_locked_harmonic(self) -> bool:
        return self.field.has_locked_harmonic

    def drifted(self, drift: Drift) -> Self:
        return replace(self, field=self.field.drifted(drift))


def _noticeable_change(field: FieldSpace) -> float:
    """Return the change in a field's unknowns that makes a noticeably different pulse.

    The unknowns of a free field are measured by their cost, so for those it is their length in a usual strong pulse.
    """
    if not field.has_cost:
        return 1.0
    (amplitudes,) = field.amplitudes(np.ones(field.size))
    return math.sqrt(USUAL_MEAN_SQUARE * field.grid.duration * field.size / (field.grid.dw @ amplitudes**2))


class GasSpace(FieldSpace):
    """A `GasSpace` has the unknowns of the `field`, and then the `controls` that only the gas and the focus have.

    Each of those is divided by its `scale`, so that a change by `unit` makes noticeably different light.
    """

    has_cell = True

    def __init__(self, form: Any, gas: Gas, grid: TimeGrid) -> None:
        self.field: FieldSpace = form.space(grid)
        self._gas = gas
        self._values: dict[str, Value] = {f"gas.{key}": getattr(gas, key) for key in DIMENSIONS}
        if not isinstance(self.field, PulsesSpace):
            if form.waist is None:
                raise InputError('field.waist: is missing, and a gas needs it. Add it, as in waist = "50 um".')
            self._values[COMMON_WAIST] = form.waist
        # A laser of a given energy is stronger in a tighter focus.
        self._keeps_energy = isinstance(self._values.get(COMMON_WAIST), Control) and bool(getattr(form, "energy", 0))
        if self._keeps_energy and form.max_amplitude is not None:
            raise InputError("field.max_amplitude: does not go with a laser's energy and a waist that is a control.")
        self._field_places = self.field.places if isinstance(self.field, BoundedSpace) else {}
        shared = {name: each for name, each in (gas.controls or {}).items() if name not in self._field_places}
        own = {name: value for name, value in self._values.items() if isinstance(value, Control)}
        self.controls = shared | own
        checked_ranges(self.controls)
        self._check_values()
        self.controls |= {name: self._with_bounds(name, control) for name, control in own.items()}
        ranges = np.array([(each.start, each.min, each.max) for each in self.controls.values()], float).reshape(-1, 3)
        self.unit = _noticeable_change(self.field)
        self.scale = 2.0 ** np.round(np.log2([self._scale_of(*each) / self.unit for each in self.controls.items()]))
        self.start, self.lower, self.upper = ranges.T / self.scale
        self.grid = grid
        self.size = self.field.size + len(self.controls)
        self.free = self.field.free
        self.has_cost = self.field.has_cost
        self.has_controls = True
        self.reaches_nyquist = self.field.reaches_nyquist
        self.constraints = _GasConstraints(self)
        self.starts = _GasStarts(self)
        self._colours = self._checked_colours()

    @property
    def max_frequency(self) -> float:  # type: ignore[override]
        return self.field.max_frequency

    @property
    def parts(self) -> Sequence[FieldSpace]:
        return [self.field]

    # These members give the values of the gas and the focus.

    @property
    def _first_controls(self) -> dict[str, float]:
        return {name: each.start for name, each in {**(self._gas.controls or {}), **self.controls}.items()}

    def _value(self, name: str, controls: Mapping[str, float]) -> float:
        given = self._values[name]
        if isinstance(given, Control):
            return controls[name]
        if not callable(given):
            return float(given)
        value = complex(given(**{each: controls[each] for each in self._gas.controls or {}}))
        return math.nan if value.imag else value.real

    def _slopes(self, name: str, controls: Mapping[str, float]) -> _Slopes:
        given = self._values[name]
        if not callable(given):
            return {name: 1.0} if isinstance(given, Control) else {}
        shared = self._gas.controls or {}
        if hasattr(given, "gradient"):
            found = given.gradient(**{each: controls[each] for each in shared})
            return {each: float(np.real(found[each])) for each in shared}

        def slope(each: str) -> float:
            def moved(by: Any) -> Any:
                return self._value(name, {**controls, each: controls[each] + by})

            return float(central_difference(moved, 1e-4 * self._scale_of(each, shared[each])))

        return {each: slope(each) for each in shared}

    def _check_values(self) -> None:
        """Raise an `InputError` if a value is implausible at the start, or at a corner of the controls' bounds."""
        errors = ErrorCollector()
        controls = {**(self._gas.controls or {}), **self.controls}
        choices = [{each.start, *filter(math.isfinite, (each.min, each.max))} for each in controls.values()]
        corners = [dict(zip(controls, corner)) for corner, _ in zip(product(*map(sorted, choices)), range(1000))]
        for name in self._values:
            least, most, unit = RANGES[name]
            try:
                values = [self._value(name, corner) / size_of(unit) for corner in corners]
            except TypeError as error:
                raise InputError(f"{name}: cannot be called with the controls {list(controls)}: {error}.") from None
            if bad := [value for value in values if not least <= value <= most]:
                where = " within the controls' bounds" if len(set(values)) > 1 else ""
                errors.add(
                    f"{name}: is {bad[0]:.3g} {unit}{where}, and must lie from {least:g} to {most:g} {unit}. Check "
                    "its unit."
                )
        errors.raise_any()

    def _with_bounds(self, name: str, control: Control) -> Control:
        if name in DEFAULT_FACTORS:
            return within_factor(control, DEFAULT_FACTORS[name])
        shift = DEFAULT_SHIFT * self._value("gas.length", self._first_controls)
        return within_span(control, control.start - shift, control.start + shift)

    def _scale_of(self, name: str, control: Control) -> float:
        """Return the change in a control that changes the light about as much as a field's unit of change does."""
        width = control.max - control.min
        half_width = width / 2 if 0 < width < math.inf else abs(control.start) or 1.0
        if name in DEFAULT_FACTORS:
            return min(half_width, 2 * control.start if name != COMMON_WAIST else control.start)
        return half_width

    def _checked_colours(self) -> dict[str, float]:
        """Return the frequency of each laser pulse that stands for a waist, by its name and from the lowest."""
        if not isinstance(self.field, PulsesSpace):
            return {}
        start = self.field.pulse(self.field.start)
        waists = self.field.waists(start)
        frequencies = self.field.frequencies(start)
        if missing := [name for name in frequencies if name not in waists]:
            raise InputError(
                f'field.waist: is missing for the pulse {missing[0]}, and a gas needs it. Add one, such as "50 um".'
            )
        names = sorted(frequencies, key=frequencies.__getitem__)
        least, most, unit = RANGES[COMMON_WAIST]
        if not all(least <= value / size_of(unit) <= most for value, _ in waists.values()):
            raise InputError(f"field.waist: must lie from {least:g} to {most:g} {unit} in a gas. Check its unit.")
        if all(waists[name] == waists[names[0]] for name in names):
            return {names[0]: frequencies[names[0]]}
        colours = {names[0]: frequencies[names[0]]}
        for name in names[1:]:
            before = next(reversed(colours))
            if frequencies[name] >= MIN_COLOUR_RATIO * frequencies[before]:
                colours[name] = frequencies[name]
            elif waists[name] != waists[before]:
                raise InputError(
                    f"field.pulses.{name}.waist: differs from that of {before}, which has nearly the same colour. In a "
                    "gas, give them one waist."
                )
        return colours

    def _controls_of(self, pulse: Pulse) -> dict[str, float]:
        """Return the pulse's controls. Those that it lacks have their start."""
        return self._first_controls | (pulse.controls or {})

    def _waists(self, pulse: Pulse) -> list[tuple[float, _Slopes]]:
        if isinstance(self.field, PulsesSpace):
            waists = self.field.waists(pulse)
            return [waists[name] for name in self._colours]
        controls = self._controls_of(pulse)
        return [(self._value(COMMON_WAIST, controls), self._slopes(COMMON_WAIST, controls))]

    def cell(self, pulse: Pulse) -> Cell:
        pressure, length, position = (self._value(f"gas.{key}", self._controls_of(pulse)) for key in DIMENSIONS)
        waists = np.array([value for value, _ in self._waists(pulse)])
        colours = np.array(list(self._colours.values()) or [1.0])
        return Cell(pressure / self._gas.temperature, length, position, waists, colours)

    @property
    def cell_controls(self) -> list[str]:
        """The names of the controls that the gas or the focus depends on."""
        start = Pulse(self.grid.frequencies, np.empty(0))
        return list(self.cell_gradient(start, self.cell(start)))

    def cell_gradient(self, pulse: Pulse, gradient: Cell) -> dict[str, float]:
        controls = self._controls_of(pulse)
        by_value = gradient.density / self._gas.temperature, gradient.length, gradient.position, *gradient.waists
        slopes = [self._slopes(f"gas.{key}", controls) for key in DIMENSIONS] + [
            each for _, each in self._waists(pulse)
        ]
        out: dict[str, float] = {}
        for derivative, by_control in zip(by_value, slopes):
            for name, slope in by_control.items():
                out[name] = out.get(name, 0.0) + float(derivative * slope)
        return out

    # These members are the map and its derivative.

    def split(self, unknowns: Real) -> tuple[Real, Real]:
        """Return the field's unknowns and the others."""
        return unknowns[..., : self.field.size], unknowns[..., self.field.size :]

    def _focusing(self, controls: Mapping[str, float]) -> float:
        """Return the factor on the field, which was made for the first waist."""
        return self.controls[COMMON_WAIST].start / controls[COMMON_WAIST] if self._keeps_energy else 1.0

    def _joined(self, pulse: Pulse, controls: Mapping[str, float]) -> Pulse:
        """Return a pulse of the field alone with the values that the other controls have in `controls`."""
        own = {name: WithUnit(controls.get(name, control.start)) for name, control in self.controls.items()}
        return Pulse(pulse.frequencies, self._focusing(own) * pulse.amplitudes, (pulse.controls or {}) | own)

    def of_field(self, pulse: Pulse) -> Pulse:
        """Return the pulse as the field alone would have it."""
        has_none = pulse.controls is None or not self.field.has_controls
        controls = {name: value for name, value in (pulse.controls or {}).items() if name not in self.controls}
        amplitudes = pulse.amplitudes / self._focusing(self._controls_of(pulse))
        return Pulse(pulse.frequencies, amplitudes, None if has_none else controls)

    def pulse(self, unknowns: Real) -> Pulse:
        of_field, own = self.split(unknowns)
        return self._joined(self.field.pulse(of_field), dict(zip(self.controls, own * self.scale)))

    def amplitudes(self, unknowns: Real) -> Real:
        return self.pulse(unknowns).amplitudes

    def own_unknowns(self, pulse: Pulse) -> Real:
        """Return the unknowns that follow the field's."""
        controls = self._controls_of(pulse)
        return np.array([controls[name] for name in self.controls]) / self.scale

    def unknowns(self, pulse: Pulse) -> Real:
        return np.concatenate([self.field.unknowns(self.of_field(pulse)), self.own_unknowns(pulse)])

    def refine(self, pulse: Pulse) -> Pulse:
        refined = self.field.refine(self.of_field(pulse))
        return refined if pulse.controls is None else self._joined(refined, pulse.controls)

    def allowed(self, amplitudes: Real) -> Real:
        return self.field.allowed(amplitudes)

    def _by_focusing(self, pulse: Pulse, gradient: Real) -> dict[str, Real]:
        if not self._keeps_energy:
            return {}
        return {
            COMMON_WAIST: -(gradient * pulse.amplitudes).sum(axis=(-2, -1)) / self._controls_of(pulse)[COMMON_WAIST]
        }

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        """Return what J owes to the amplitudes. What it owes to the cell comes from `cell_gradient`."""
        pulse = self.pulse(unknowns)
        of_field = self.field.pull_back(self.split(unknowns)[0], gradient * self._focusing(self._controls_of(pulse)))
        own = np.zeros((*of_field.shape[:-1], len(self.controls)))
        for name, derivative in self._by_focusing(pulse, gradient).items():
            own[..., list(self.controls).index(name)] = derivative
        return np.concatenate([of_field, own * self.scale], axis=-1)

    def control_gradient(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        if pulse.controls is None:
            return dict.fromkeys(self.controls, 0.0)
        of_field = self.field.control_gradient(self.of_field(pulse), gradient * self._focusing(pulse.controls))
        by_focusing = {name: float(each) for name, each in self._by_focusing(pulse, gradient).items()}
        return of_field | dict.fromkeys(self.controls, 0.0) | by_focusing

    def pull_back_controls(self, control_gradient: Mapping[str, float], unknowns: Real, gradient: Real) -> Real:
        of_field = self.field.pull_back_controls(control_gradient, self.split(unknowns)[0], gradient)
        return np.concatenate([of_field, self.scale * [control_gradient[name] for name in self.controls]])

    @property
    def named_controls(self) -> dict[str, Control]:
        return self.field.named_controls | self.controls

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        of_field = {name: value for name, value in controls.items() if name not in self.controls}
        return self._joined(self.field.with_controls(of_field), controls)

    def shares_unknowns(self, other: FieldSpace) -> bool:
        if not isinstance(other, GasSpace) or list(other.controls) != list(self.controls):
            return False
        if self.field.has_controls:
            return self.field.shares_unknowns(other.field)
        trial = np.ones(self.field.size)
        is_alike = other.field.size == self.field.size
        return is_alike and np.array_equal(self.field.amplitudes(trial), other.field.amplitudes(trial))

    # These members are the field's own.

    def energy(self, amplitudes: Real) -> float:
        return self.field.energy(amplitudes)

    def energy_gradient(self, amplitudes: Real) -> Real:
        return self.field.energy_gradient(amplitudes)

    def band(self) -> Real | None:
        return self.field.band()

    def extent(self, unknowns: Real) -> float:
        return math.hypot(self.field.extent(self.split(unknowns)[0]), self.unit * math.sqrt(len(self.controls)))

    def relative_change(self, old: Real, new: Real) -> float:
        (old_field, old_own), (new_field, new_own) = self.split(old), self.split(new)
        of_field = self.field.relative_change(old_field, new_field) if self.field.size else 0.0
        return float((np.abs(new_own - old_own) / self.unit).max(initial=of_field))

    def stiffness(self) -> Real:
        return np.concatenate([self.field.stiffness(), np.ones(len(self.controls))])

    def advice(self, system: System) -> Iterator[str]:
        return self.field.advice(system)

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        return self.field.metrics(self.of_field(pulse))

    def fundamental(self, pulse: Pulse) -> float:
        return self.field.fundamental(self.of_field(pulse))

    def data_sheets(self, pulse: Pulse) -> dict[str, dict[str, Any]]:
        return self.field.data_sheets(self.of_field(pulse))

    def description(self) -> str:
        if not self.controls:
            return self.field.description()
        of_field = self.field.description() if self.field.size else "the pulse is fixed"
        bounds = (
            f"{name} from {display.as_written(each.min, RANGES[name][2])} to "
            f"{display.as_written(each.max, RANGES[name][2])}"
            if name in RANGES
            else name
            for name, each in self.controls.items()
        )
        return f"{of_field}; also {', '.join(bounds)}"


class _GasConstraints(Constraints):
    """`_GasConstraints` hold the field's constraints, and the bounds of the other controls."""

    def __init__(self, space: GasSpace) -> None:
        self._space = space
        self._field = space.field.constraints
        self.max_amplitude = self._field.max_amplitude

    def project(self, directions: Real) -> Real:
        of_field, own = self._space.split(directions)
        return np.concatenate([self._field.project(of_field), own], axis=-1)

    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        space = self._space
        of_field, own = space.split(unknowns)
        rows, bounds = self._field.broken_limits(of_field, space.split(origin)[0])
        units = np.eye(len(own), space.size, space.field.size)
        is_above, is_below = own > space.upper + 1e-9, own < space.lower - 1e-9
        return (
            np.concatenate([np.pad(rows, ((0, 0), (0, len(own)))), units[is_above], -units[is_below]]),
            np.concatenate([bounds, space.upper[is_above], -space.lower[is_below]]),
        )

    def make_feasible(self, unknowns: Real) -> Real:
        of_field, own = self._space.split(unknowns)
        return np.concatenate([self._field.make_feasible(of_field), np.clip(own, self._space.lower, self._space.upper)])

    def binding(self, unknowns: Real) -> Binding:
        space = self._space
        of_field, own = space.split(unknowns)
        bounds, limits = self._field.binding(of_field)
        for name, value, lower, upper in zip(space.controls, own, space.lower, space.upper):
            if lower < upper and min(value - lower, upper - value) <= ON_BOUND * space.unit:
                bounds.append(f"{name} at its {'min' if value - lower < upper - value else 'max'}")
        return Binding(bounds, limits)

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        yield from self._field.breaches(amplitudes)
        if names := self._space.cell_controls:
            yield f"a field has no {' or '.join(names)}, so its start is taken. --set changes that."


class _GasStarts(Starts):
    """`_GasStarts` join a start of the field with values of the other controls."""

    def __init__(self, space: GasSpace) -> None:
        self._space = space
        self._field = space.field.starts

    def _joined(self, pulse: Pulse, own: Real) -> Pulse:
        space = self._space
        return space.pulse(np.concatenate([space.field.unknowns(pulse), np.clip(own, space.lower, space.upper)]))

    def _draw(self, random: np.random.Generator) -> Real:
        """Return random values between the bounds. Positive ones are uniform in their logarithm."""
        space = self._space
        lower = np.where(np.isfinite(space.lower), space.lower, space.start - space.unit)
        upper = np.where(np.isfinite(space.upper), space.upper, space.start + space.unit)
        fractions = random.uniform(size=len(lower))
        ratios = upper / np.where(lower > 0, lower, np.nan)
        return np.where(lower > 0, lower * ratios**fractions, lower + fractions * (upper - lower))

    def check_guess(self) -> None:
        self._field.check_guess()

    def guess(self, system: System) -> Pulse:
        return self._joined(self._field.guess(system), self._space.start)

    def default_guess(self, system: System) -> Pulse:
        return self._joined(self._field.default_guess(system), self._space.start)

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        return self._joined(self._field.random(system, random, strengths), self._draw(random))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        of_field = self._field.perturbed(system, random, self._space.of_field(parent))
        own = self._space.own_unknowns(parent)
        return self._joined(of_field, own + 10 ** -random.uniform() * (self._draw(random) - own))

    def inherit(self, pulse: Pulse) -> Pulse:
        return self._joined(self._field.inherit(self._space.of_field(pulse)), self._space.own_unknowns(pulse))
