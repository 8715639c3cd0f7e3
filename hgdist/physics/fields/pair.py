"""This module joins two fields of any forms, along x and y. Waveforms share the controls that have one name."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, relabelled
from hgdist.physics.fields.bounded import BoundedConstraints, BoundedSpace
from hgdist.physics.fields.control import Control
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.interface import (
    ALONG_Y,
    FIELD_KEYS,
    Binding,
    Drift,
    FieldForm,
    FieldSpace,
    Pulse,
    Starts,
    component,
)
from hgdist.physics.fields.peaks import check_limit
from hgdist.physics.fields.pulses.form import Pulses
from hgdist.physics.fields.waveform import Waveform, WaveformSpace
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True)
class FieldPair(FieldForm):
    """A `FieldPair` is the form of two fields together. The lower `max_amplitude` limits the length of the vector."""

    x: Any
    y: Any

    def space(self, grid: TimeGrid) -> "PairSpace":
        limits = [form.max_amplitude for form in (self.x, self.y) if form.max_amplitude is not None]
        for limit in limits:
            check_limit(limit)
        along_x = replace(self.x, max_amplitude=None).space(grid)
        with relabelled(*FIELD_KEYS):
            along_y = replace(self.y, max_amplitude=None).space(grid)
            along_y.starts.check_guess()
        return PairSpace(along_x, along_y, min(limits, default=None))

    def min_steps(self, duration: float) -> int:
        return max(self.x.min_steps(duration), self.y.min_steps(duration))

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return replace(self, x=self.x.on_grid(old, new), y=self.y.on_grid(old, new))

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        pulse = self.space(grid).starts.inherit(pulse)
        x = self.x.starting_from(component(pulse, 0), grid)
        y = self.y.starting_from(component(pulse, 1), grid)
        return replace(self, x=x, y=y)

    def with_own_controls(self, controls: Mapping[str, Control]) -> Self:
        along_y = {name.removeprefix(ALONG_Y): each for name, each in controls.items() if name.startswith(ALONG_Y)}
        return replace(self, x=self.x.with_own_controls(controls), y=self.y.with_own_controls(along_y))

    def natural_duration(self) -> float | None:
        durations = [self.x.natural_duration(), self.y.natural_duration()]
        return None if None in durations else max(durations)

    @property
    def pulse_names(self) -> list[str]:
        return list(dict.fromkeys([*self.x.pulse_names, *self.y.pulse_names]))

    @property
    def has_locked_harmonic(self) -> bool:
        return self.x.has_locked_harmonic or self.y.has_locked_harmonic

    def drifted(self, drift: Drift) -> Self:
        return replace(self, x=self.x.drifted(drift), y=self.y.drifted(drift))


def _unknown_keys(part: FieldSpace, prefix: str) -> list[Hashable]:
    """Return a key for each of a part's unknowns, which is text for a control. Equal keys make one unknown."""
    if isinstance(part, WaveformSpace):
        # A laser pulse's own controls, such as "pump.cep", are not shared.
        return [prefix + name if "." in name else name for name in part.names]
    if isinstance(part, ControlledSpace):
        return [prefix + name for name in part.names]
    return [(prefix, index) for index in range(part.size)]


class PairSpace(BoundedSpace):
    """A `PairSpace` has the unknowns of both its `parts`, with each shared control once."""

    channels = 2

    def __init__(self, x: FieldSpace, y: FieldSpace, max_amplitude: float | None) -> None:
        self._parts = (x, y)
        self.grid = x.grid
        self.free = np.union1d(x.free, y.free)
        self.max_frequency = max(x.max_frequency, y.max_frequency)
        self.has_controls = x.has_controls or y.has_controls
        self.reaches_nyquist = x.reaches_nyquist or y.reaches_nyquist
        varied = [part for part in self.parts if part.size]
        self.has_cost = bool(varied) and all(part.has_cost for part in varied)
        keys = _unknown_keys(x, ""), _unknown_keys(y, ALONG_Y)
        places = {key: place for place, key in enumerate(dict.fromkeys([*keys[0], *keys[1]]))}
        self.size = len(places)
        self.places = {key: place for key, place in places.items() if isinstance(key, str)}
        self._indices = [np.array([places[key] for key in own], int) for own in keys]
        self._share_controls()
        self.constraints = PairConstraints(self, max_amplitude)
        self.starts = PairStarts(self)

    @property
    def parts(self) -> tuple[FieldSpace, FieldSpace]:
        return self._parts

    def _share_controls(self) -> None:
        """Set the start and the bounds of every unknown, and give a shared control one scale in both parts."""
        pairs = zip(self.parts, self._indices)
        controlled = [(part, indices) for part, indices in pairs if isinstance(part, ControlledSpace)]
        ranges = np.tile([[0.0], [-np.inf], [np.inf]], self.size)
        self.scale = np.full(self.size, np.inf)
        for part, indices in controlled:
            ranges[:, indices] = part.ranges
            self.scale[indices] = np.minimum(self.scale[indices], part.scale)
        for part, indices in controlled:
            if not np.array_equal(ranges[:, indices], part.ranges):
                raise InputError("controls: one that both fields have must have the same start and bounds in each.")
            part.set_scale(self.scale[indices])
        self.scale[np.isinf(self.scale)] = 1.0
        self.start, self.lower, self.upper = ranges / self.scale

    def split(self, unknowns: Real) -> list[tuple[FieldSpace, Real]]:
        """Return each part with its own unknowns."""
        return [(part, unknowns[..., indices]) for part, indices in zip(self.parts, self._indices)]

    def joined(self, of_parts: Sequence[Real]) -> Real:
        """Return the unknowns from those of each part. A shared control has the value that x gives it."""
        out = np.empty((*of_parts[0].shape[:-1], self.size))
        for channel in (1, 0):
            out[..., self._indices[channel]] = of_parts[channel]
        return out

    def _with_rows(self, amplitudes: Real) -> list[tuple[FieldSpace, Real]]:
        """Return each part with its own amplitudes, of shape (..., 1, M + 1)."""
        return list(zip(self.parts, np.split(amplitudes, 2, axis=-2)))

    def _with_components(self, pulse: Pulse) -> list[tuple[FieldSpace, Pulse]]:
        return [(part, component(pulse, channel)) for channel, part in enumerate(self.parts)]

    def amplitudes(self, unknowns: Real) -> Real:
        return np.concatenate([part.amplitudes(own) for part, own in self.split(unknowns)])

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        out = np.zeros((*gradient.shape[:-2], self.size))
        for indices, (part, own_gradient) in zip(self._indices, self._with_rows(gradient)):
            out[..., indices] += part.pull_back(unknowns[indices], own_gradient)
        return out

    def unknowns(self, pulse: Pulse) -> Real:
        return self.joined([part.unknowns(own) for part, own in self._with_components(pulse)])

    def refine(self, pulse: Pulse) -> Pulse:
        rows = [part.refine(own).amplitudes for part, own in self._with_components(pulse)]
        return Pulse(self.grid.frequencies, np.concatenate(rows), pulse.controls)

    def allowed(self, amplitudes: Real) -> Real:
        return np.concatenate([part.allowed(own) for part, own in self._with_rows(amplitudes)])

    def band(self) -> Real | None:
        bands = [band / band.max() for part in self.parts if (band := part.band()) is not None]
        return np.max(bands, axis=0) if bands else None

    def energy(self, amplitudes: Real) -> float:
        return sum(part.energy(own) for part, own in self._with_rows(amplitudes))

    def energy_gradient(self, amplitudes: Real) -> Real:
        return np.concatenate([part.energy_gradient(own) for part, own in self._with_rows(amplitudes)])

    def own_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        rows, excesses = super().own_limits(unknowns, origin)
        for part, indices in zip(self.parts, self._indices):
            if isinstance(part, BoundedSpace):
                own_rows, own_excesses = part.own_limits(unknowns[indices], origin[indices])
                widened = np.zeros((len(own_rows), self.size))
                widened[:, indices] = own_rows
                rows = np.concatenate([rows, widened])
                excesses = np.concatenate([excesses, own_excesses])
        return rows, excesses

    def own_binding(self, unknowns: Real) -> list[str]:
        bounded = [(part, own) for part, own in self.split(unknowns) if isinstance(part, BoundedSpace)]
        return sorted({name for part, own in bounded for name in part.own_binding(own)})

    def user_controls(self) -> list[str]:
        waveforms = [pair for pair in zip(self.parts, ("", ALONG_Y)) if isinstance(pair[0], WaveformSpace)]
        return list(dict.fromkeys(str(key) for pair in waveforms for key in _unknown_keys(*pair)))

    def extent(self, unknowns: Real) -> float:
        return math.hypot(*(part.extent(own) for part, own in self.split(unknowns)))

    def relative_change(self, old: Real, new: Real) -> float:
        if not self.has_cost:
            return float(np.abs(new - old).max())
        size = float(np.linalg.norm(self.amplitudes(new)))
        return float(np.linalg.norm(self.amplitudes(new) - self.amplitudes(old))) / size if size else np.inf

    def stiffness(self) -> Real:
        return self.joined([part.stiffness() for part in self.parts])

    @property
    def named_controls(self) -> dict[str, Control]:
        return {
            str(key): control
            for part, prefix in zip(self.parts, ("", ALONG_Y))
            for key, control in zip(_unknown_keys(part, prefix), part.named_controls.values())
        }

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        if not all(part.has_controls for part in self.parts):
            raise InputError("controls: one of the two fields is free. Give the amplitudes of both.")
        return super().with_controls(controls)

    def shares_unknowns(self, other: FieldSpace) -> bool:
        if not isinstance(other, PairSpace):
            return False
        return all(own.shares_unknowns(theirs) for own, theirs in zip(self.parts, other.parts))

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """Return the worse of the two parts' values of each metric."""
        x, y = (part.metrics(own) for part, own in self._with_components(pulse))
        return {name: float(np.fmax(x.get(name, np.nan), y.get(name, np.nan))) for name in x | y}

    def fundamental(self, pulse: Pulse) -> float:
        if not all(part.data_sheets(own) for part, own in self._with_components(pulse)):
            return super().fundamental(pulse)
        return min(part.fundamental(own) for part, own in self._with_components(pulse))

    def data_sheets(self, pulse: Pulse) -> dict[str, dict[str, Any]]:
        x, y = (part.data_sheets(own) for part, own in self._with_components(pulse))
        return x | {ALONG_Y + name: sheet for name, sheet in y.items()}

    def advice(self, system: System) -> Iterator[str]:
        for key, part in zip(FIELD_KEYS, self.parts):
            yield from (key + warning.removeprefix("field") for warning in part.advice(system))

    def description(self) -> str:
        x, y = self.parts
        return f"along x, {x.description()}; along y, {y.description()}"


class PairConstraints(BoundedConstraints):
    """`PairConstraints` hold the constraints of both parts, and the limit on the length of the field's vector."""

    _space: PairSpace

    def project(self, directions: Real) -> Real:
        return self._space.joined([part.constraints.project(own) for part, own in self._space.split(directions)])

    def binding(self, unknowns: Real) -> Binding:
        bounds, limits = super().binding(unknowns)
        either = "the max_amplitude of field or field_y"
        return Binding(bounds, [either if each == "field.max_amplitude" else each for each in limits])

    def make_feasible(self, unknowns: Real) -> Real:
        if self._space.has_controls or self.max_amplitude is None:
            return super().make_feasible(unknowns)
        # Two free fields are linear in the unknowns, so it is enough to shrink them.
        unknowns = self.project(unknowns)
        peak = self._peaks.highest(self._space.amplitudes(unknowns))
        return unknowns * (self.max_amplitude / peak) if peak > self.max_amplitude else unknowns


class PairStarts(Starts):
    """`PairStarts` join a start of each part, and make the pair satisfy its constraints."""

    def __init__(self, space: PairSpace) -> None:
        self._space = space

    def _joined(self, make: Callable[[Starts, int], Pulse]) -> Pulse:
        """Return the pulse whose components `make` gives, from each part's starts and its channel."""
        space = self._space
        of_parts = [part.unknowns(make(part.starts, channel)) for channel, part in enumerate(space.parts)]
        return space.pulse(space.constraints.make_feasible(space.joined(of_parts)))

    def check_guess(self) -> None:
        self._space.parts[0].starts.check_guess()
        constraints = self._space.constraints
        constraints.make_feasible(constraints.feasible_start)

    def guess(self, system: System) -> Pulse:
        return self._joined(lambda starts, channel: starts.guess(system))

    def default_guess(self, system: System) -> Pulse:
        return self._joined(lambda starts, channel: starts.default_guess(system))

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        return self._joined(lambda starts, channel: starts.random(system, random, strengths))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        return self._joined(lambda starts, channel: starts.perturbed(system, random, component(parent, channel)))

    def inherit(self, pulse: Pulse) -> Pulse:
        """Return the nearest pair. A pulse of one field lies along x."""
        if len(pulse.amplitudes) == 1:
            pulse = pulse._replace(amplitudes=np.outer([1, 0], pulse.amplitudes))
        return self._joined(lambda starts, channel: starts.inherit(component(pulse, channel)))


def joined_forms(forms: Sequence[FieldForm]) -> FieldForm:
    """Return the one form that makes the fields of all the channels."""
    return forms[0] if len(forms) == 1 else FieldPair(*forms)


def with_shared_starts(forms: Sequence[FieldForm], leading: int) -> list[FieldForm]:
    """Return the forms with each control that two waveforms share starting where it does in the `leading` one."""
    leader = forms[leading]
    shared = (leader.controls or {}) if isinstance(leader, Waveform | Pulses) else {}

    def following(form: FieldForm) -> FieldForm:
        if not (isinstance(form, Waveform | Pulses) and form.controls):
            return form
        return replace(form, controls={name: shared.get(name, own) for name, own in form.controls.items()})

    return [following(form) for form in forms]


def split_form(form: FieldForm) -> tuple[FieldForm, ...]:
    """Return the form of each channel. This is the inverse of `joined_forms`."""
    return (form.x, form.y) if isinstance(form, FieldPair) else (form,)
