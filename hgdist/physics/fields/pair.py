"""Two fields of any forms, along x and y. Waveforms share the controls that have one name."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, relabelled, shown, suggest
from hgdist.physics.fields.controlled import ControlledSpace
from hgdist.physics.fields.fenced import ConstrainedSpace
from hgdist.physics.fields.interface import ALONG_Y, FieldForm, FieldSpace, Pulse, component
from hgdist.physics.fields.peaks import check_limit
from hgdist.physics.fields.waveform import WaveformSpace
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True)
class FieldPair(FieldForm):
    x: Any
    y: Any

    def space(self, grid: TimeGrid) -> "PairSpace":
        limits = [form.max_amplitude for form in (self.x, self.y) if form.max_amplitude is not None]
        for limit in limits:
            check_limit(limit)
        along_x = replace(self.x, max_amplitude=None).space(grid)
        with relabelled("field", "field_y"):
            along_y = replace(self.y, max_amplitude=None).space(grid)
            along_y.check_guess()
        return PairSpace(along_x, along_y, min(limits, default=None))

    def min_steps(self, duration: float) -> int:
        return max(self.x.min_steps(duration), self.y.min_steps(duration))

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return replace(self, x=self.x.on_grid(old, new), y=self.y.on_grid(old, new))

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        pulse = self.space(grid).inherit(pulse)
        return replace(
            self, x=self.x.starting_from(component(pulse, 0), grid), y=self.y.starting_from(component(pulse, 1), grid)
        )


class PairSpace(ConstrainedSpace):
    """Its unknowns are those of both parts, with a shared control once. `limit` bounds the length of the vector."""

    channels = 2

    def __init__(self, x: FieldSpace, y: FieldSpace, limit: float | None) -> None:
        self.parts, self.grid, self.limit = (x, y), x.grid, limit
        self.free, self.fastest = np.union1d(x.free, y.free), max(x.fastest, y.fastest)
        self.has_controls = x.has_controls or y.has_controls
        self.has_cost = any(part.size for part in self.parts) and all(part.has_cost for part in self.parts if part.size)
        own_names = [
            [("" if isinstance(part, WaveformSpace) else prefix) + name for name in part.names]
            if isinstance(part, ControlledSpace)
            else [(prefix, k) for k in range(part.size)]
            for prefix, part in zip(("", ALONG_Y), self.parts)
        ]
        places = {
            name: place for place, name in enumerate(dict.fromkeys(name for names in own_names for name in names))
        }
        self.size, self._places = len(places), [np.array([places[name] for name in names], int) for names in own_names]
        self._controls = {name: place for name, place in places.items() if isinstance(name, str)}
        self._share_controls()

    def _share_controls(self) -> None:
        controlled = [
            (part, places) for part, places in zip(self.parts, self._places) if isinstance(part, ControlledSpace)
        ]
        ranges, self.scale = np.outer([0, 1, 1], np.ones(self.size)), np.full(self.size, np.inf)
        ranges[1:] *= [[-np.inf], [np.inf]]
        for part, places in controlled:
            ranges[:, places], self.scale[places] = part.ranges, np.minimum(self.scale[places], part.scale)
        for part, places in controlled:
            if not np.array_equal(ranges[:, places], part.ranges):
                raise InputError("controls: one that both fields have must have the same start and bounds in each.")
            part.set_scale(self.scale[places])
        self.scale[np.isinf(self.scale)] = 1.0
        self.start, self.lower, self.upper = ranges / self.scale

    def _split(self, unknowns: Real) -> list[tuple[FieldSpace, Real]]:
        return [(part, unknowns[..., places]) for part, places in zip(self.parts, self._places)]

    def _joined(self, parts: Sequence[Real]) -> Real:
        """A shared control has the value that x gives it."""
        out = np.empty((*parts[0].shape[:-1], self.size))
        for own, places in reversed(list(zip(parts, self._places))):
            out[..., places] = own
        return out

    def _pulse_from(self, make: Callable[[FieldSpace, int], Pulse]) -> Pulse:
        return self.pulse(
            self.make_feasible(self._joined([part.unknowns(make(part, row)) for row, part in enumerate(self.parts)]))
        )

    def amplitudes(self, unknowns: Real) -> Real:
        return np.array([part.amplitudes(own) for part, own in self._split(unknowns)])

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        out = np.zeros((*gradient.shape[:-2], self.size))
        for row, (part, own) in enumerate(self._split(unknowns)):
            out[..., self._places[row]] += part.pull_back(own, gradient[..., row, :])
        return out

    def pulse(self, unknowns: Real) -> Pulse:
        controls = {name: float(unknowns[place] * self.scale[place]) for name, place in self._controls.items()}
        return Pulse(self.grid.frequencies, self.amplitudes(unknowns), controls if self.has_controls else None)

    def unknowns(self, pulse: Pulse) -> Real:
        return self._joined([part.unknowns(component(pulse, row)) for row, part in enumerate(self.parts)])

    def allowed(self, amplitudes: Real) -> Real:
        return np.array([part.allowed(row) for part, row in zip(self.parts, amplitudes)])

    def band(self) -> Real | None:
        bands = [band / band.max() for part in self.parts if (band := part.band()) is not None]
        return np.max(bands, axis=0) if bands else None

    def energy(self, amplitudes: Real) -> float:
        return sum(part.energy(row) for part, row in zip(self.parts, amplitudes))

    def energy_gradient(self, amplitudes: Real) -> Real:
        return np.array([part.energy_gradient(row) for part, row in zip(self.parts, amplitudes)])

    def project(self, directions: Real) -> Real:
        return self._joined([part.project(own) for part, own in self._split(directions)])

    def other_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        rows, excesses = super().other_limits(unknowns, origin)
        for part, places in zip(self.parts, self._places):
            if isinstance(part, ConstrainedSpace):
                own, excess = part.other_limits(unknowns[places], origin[places])
                rows, excesses = (
                    np.concatenate([rows, np.zeros((len(own), self.size))]),
                    np.concatenate([excesses, excess]),
                )
                rows[len(rows) - len(own) :, places] = own
        return rows, excesses

    def make_feasible(self, unknowns: Real) -> Real:
        if self.has_controls or self.limit is None:
            return super().make_feasible(unknowns)
        unknowns = self.project(unknowns)
        return unknowns * min(1.0, self.limit / (self._peaks.highest(self.amplitudes(unknowns)) or self.limit))

    def extent(self, unknowns: Real) -> float:
        return math.hypot(*(part.extent(own) for part, own in self._split(unknowns)))

    def relative_change(self, old: Real, new: Real) -> float:
        if not self.has_cost:
            return float(np.abs(new - old).max())
        size = float(np.linalg.norm(self.amplitudes(new)))
        return float(np.linalg.norm(self.amplitudes(new) - self.amplitudes(old))) / size if size else np.inf

    def stiffness(self) -> Real:
        return self._joined([part.stiffness() for part in self.parts])

    def guess(self, system: System) -> Pulse:
        return self._pulse_from(lambda part, row: part.guess(system))

    def default_guess(self, system: System) -> Pulse:
        return self._pulse_from(lambda part, row: part.default_guess(system))

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        return self._pulse_from(lambda part, row: part.random(system, random, strengths))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        return self._pulse_from(lambda part, row: part.perturbed(system, random, component(parent, row)))

    def inherit(self, pulse: Pulse) -> Pulse:
        """A pulse of one field lies along x."""
        if pulse.amplitudes.ndim == 1:
            pulse = pulse._replace(amplitudes=np.outer([1, 0], pulse.amplitudes))
        return self._pulse_from(lambda part, row: part.inherit(component(pulse, row)))

    def refine(self, pulse: Pulse) -> Pulse:
        rows = [part.refine(component(pulse, row)).amplitudes for row, part in enumerate(self.parts)]
        return Pulse(self.grid.frequencies, np.array(rows), pulse.controls)

    def check_guess(self) -> None:
        self.parts[0].check_guess()
        self.make_feasible(self.first)

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        if not all(part.has_controls for part in self.parts):
            raise InputError("controls: one of the two fields is free. Give the amplitudes of both.")
        for name in controls.keys() - self._controls.keys():
            raise InputError(f"controls: {shown(name)} is unknown. {suggest(str(name), self._controls)}")
        first = self.pulse(self.first)
        return self.refine(first._replace(controls={**(first.controls or {}), **controls}))

    def by_controls(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        slopes = self.pull_back(self.unknowns(pulse), gradient) / self.scale if pulse.controls else None
        return {} if slopes is None else {name: float(slopes[place]) for name, place in self._controls.items()}

    def shares_unknowns(self, other: FieldSpace) -> bool:
        return isinstance(other, PairSpace) and all(
            one.shares_unknowns(two) for one, two in zip(self.parts, other.parts)
        )

    def pull_back_controls(self, by_controls: Mapping[str, float]) -> Real:
        return np.array([by_controls[name] for name in self._controls]) * self.scale

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """The worse of the two."""
        x, y = (part.metrics(component(pulse, row)) for row, part in enumerate(self.parts))
        return {name: float(np.fmax(x.get(name, np.nan), y.get(name, np.nan))) for name in x | y}

    def advice(self, system: System) -> Iterator[str]:
        yield from self.parts[0].advice(system)
        yield from ("field_y" + warning.removeprefix("field") for warning in self.parts[1].advice(system))

    def description(self) -> str:
        return f"along x, {self.parts[0].description()}; along y, {self.parts[1].description()}"


def joined_forms(forms: Sequence[FieldForm]) -> FieldForm:
    """Return the one form that makes the fields of all the channels."""
    return forms[0] if len(forms) == 1 else FieldPair(*forms)


def split_form(form: FieldForm) -> tuple[FieldForm, ...]:
    """Return the form of each channel. This is the inverse of `joined_forms`."""
    return (form.x, form.y) if isinstance(form, FieldPair) else (form,)
