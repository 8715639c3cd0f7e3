"""This module has the field that is a sum of laser pulses, and the space of its controls."""

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect
from hgdist.physics.arguments import takes_units
from hgdist.physics.fields.control import Control, or_control
from hgdist.physics.fields.interface import Drift, FieldForm, Pulse
from hgdist.physics.fields.pulses.data_sheet import COMMON_WAIST, DataSheet
from hgdist.physics.fields.pulses.envelopes import ENVELOPES
from hgdist.physics.fields.pulses.laser_pulse import NUMERIC_KEYS, LaserPulse, Value
from hgdist.physics.fields.pulses.signal import Synthesiser
from hgdist.physics.fields.waveform import Waveform, WaveformSpace
from hgdist.physics.optics import FEMTOSECOND
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import python_values as given_in

# A pulse holds frequencies up to its carrier's plus this many times 1/fwhm, where a Gaussian's amplitude is 1e-3.
BANDWIDTH = 6.2
# A dispersed pulse may reach at most this many durations from the middle.
MAX_REACH = 8
# A `time.duration` earns a warning if it is below this fraction of the one that hgdist would choose.
MIN_DURATION_FRACTION = 0.7
# The harmonics come from this central fraction of a pulse's length. It must lie within the middle third of the
# duration, where the default window is flat to 0.4%.
BRIGHT_FRACTION = 0.25


@takes_units(
    "field",
    controls=given_in.in_entries(or_control(given_in.as_written(None))),
    waist=or_control(given_in.BEAM_RADIUS),
    max_amplitude=given_in.FIELD,
)
@dataclass(frozen=True, kw_only=True)
class Pulses(FieldForm):
    """`Pulses` is a field that is the sum of a few laser pulses. A bare number is in atomic units.

    Args:
        pulses: a `LaserPulse` for each name. A `Control` among its values is named as in "pump.cep".
        waist: that of the pulses that have none of their own.
        controls: a `Control` for each name that the pulses' functions take.
        max_amplitude: holds |e(t)| at or below this at every t.
    """

    pulses: Mapping[str, LaserPulse]
    waist: Value | None = None
    controls: Mapping[str, Control] | None = None
    max_amplitude: float | None = None

    _drift = Drift()

    @cached_property
    def _sheet(self) -> DataSheet:
        expect(self.controls, Mapping | None, "controls", "a dictionary with a Control for each name")
        return DataSheet(self.pulses, self.waist, self.controls or {})

    def space(self, grid: TimeGrid) -> "PulsesSpace":
        return PulsesSpace(self._sheet, self._drift, grid, self.max_amplitude)

    def natural_duration(self) -> float:
        """Return the time that the pulses take, with a further optical cycle for the last electrons to return.

        Delayed pulses need more, to stay where the target's default window is flat.
        """
        sheet = self._sheet
        cycle = 2 * math.pi / min(pulse.frequency for pulse in sheet.settings(sheet.start).values())
        return max(2 * sheet.reach() + cycle, 6 * sheet.reach(BRIGHT_FRACTION))

    def min_steps(self, duration: float) -> int:
        pulses = self._sheet.settings(self._sheet.start).values()
        highest = max(pulse.frequency + BANDWIDTH / pulse.fwhm for pulse in pulses)
        return math.ceil(2 * highest * duration / math.pi)

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return self

    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        found = self.space(grid).starts.inherit(pulse).controls or {}
        # The bounds that were filled in are kept, since they would move with the start.
        moved = {name: replace(control, start=found[name]) for name, control in self._sheet.controls.items()}
        return replace(self.with_own_controls(moved), controls={name: moved[name] for name in self.controls or {}})

    def with_own_controls(self, controls: Mapping[str, Control]) -> Self:
        def changed(name: str, own: LaserPulse) -> LaserPulse:
            changes: dict[str, Any] = {key: each for key in NUMERIC_KEYS if (each := controls.get(f"{name}.{key}"))}
            return replace(own, **changes)

        pulses = {name: changed(name, own) for name, own in self.pulses.items()}
        return replace(self, pulses=pulses, waist=controls.get(COMMON_WAIST, self.waist))

    @property
    def pulse_names(self) -> list[str]:
        return list(self._sheet.pulses)

    @property
    def has_locked_harmonic(self) -> bool:
        return any(pulse.harmonic_of is not None for pulse in self.pulses.values())

    def drifted(self, drift: Drift) -> Self:
        other = copy(self)
        vars(other)["_drift"] = drift
        return other


class PulsesSpace(WaveformSpace):
    """A `PulsesSpace` is the space of the waveform that the pulses of a data sheet add up to."""

    def __init__(self, sheet: DataSheet, drift: Drift, grid: TimeGrid, max_amplitude: float | None) -> None:
        self._sheet = sheet
        self._drift = drift
        for name, pulse in sheet.settings(sheet.start).items():
            if pulse.frequency * grid.step > math.pi / 2 + 1e-9:
                raise InputError(
                    f"time.step: is {grid.step:.4g}, which samples a cycle of field.pulses.{name} fewer than four "
                    "times. Lower it, or leave it out."
                )
        self._synthesisers = {name: self._synthesiser(name, grid) for name in sheet.pulses}
        summed = Waveform(waveform=self._field, jacobian=self._jacobian, controls=sheet.controls)
        super().__init__(replace(summed, max_amplitude=max_amplitude), grid)

    def _synthesiser(self, name: str, grid: TimeGrid) -> Synthesiser:
        envelope = ENVELOPES[self._sheet.pulses[name].envelope]
        if not self._sheet.is_dispersed(name):
            return Synthesiser(grid, envelope, None)
        reach = self._sheet.reach()
        if reach > MAX_REACH * grid.duration:
            raise InputError(
                f"time.duration: is {grid.duration / FEMTOSECOND:.4g} fs, and the pulses last up to "
                f"{2 * reach / FEMTOSECOND:.4g} fs. Raise it, or leave it out."
            )
        return Synthesiser(grid, envelope, reach)

    def _field(self, times: Real, /, **controls: float) -> Real:
        """Return e at the grid's times, which are the only ones that a `WaveformSpace` asks a waveform for."""
        settings = self._sheet.settings(np.array(list(controls.values())), self._drift)
        return np.sum([self._synthesisers[name].field(pulse) for name, pulse in settings.items()], axis=0)

    def _jacobian(self, times: Real, /, **controls: float) -> Real:
        """Return the derivative of `_field` by each control, of shape (controls, M + 1)."""
        values = np.array(list(controls.values()))
        settings = self._sheet.settings(values, self._drift)
        parts = [
            by_controls.T @ self._synthesisers[name].jacobian(settings[name])
            for name, by_controls in self._sheet.jacobians(values, self._drift).items()
        ]
        return np.sum(parts, axis=0)

    def _values(self, pulse: Pulse) -> Real:
        return self.unknowns(pulse) * self.scale

    def pulse(self, unknowns: Real) -> Pulse:
        """Return the pulse, with each phase that has no bounds brought within half a turn of zero."""
        pulse = super().pulse(unknowns)
        assert pulse.controls is not None
        wrapped = {name: math.remainder(pulse.controls[name], 2 * math.pi) for name in self._sheet.periodic}
        return pulse._replace(controls=pulse.controls | wrapped)

    def draw(self, random: np.random.Generator) -> Real:
        unknowns = super().draw(random)
        for name in self._sheet.periodic:
            place = self.places[name]
            unknowns[place] = random.uniform(-math.pi, math.pi) / self.scale[place]
        return unknowns

    def fundamental(self, pulse: Pulse) -> float:
        if pulse.controls is None:
            return super().fundamental(pulse)
        settings = self._sheet.settings(self._values(pulse))
        pumps = [each for name, each in settings.items() if self._sheet.pulses[name].harmonic_of is None]
        return min(each.frequency for each in [each for each in pumps if each.amplitude] or pumps)

    def waists(self, pulse: Pulse) -> dict[str, tuple[float, dict[str, float]]]:
        """Return what `DataSheet.waists` does. A field that has no controls is taken to have their start."""
        return self._sheet.waists(self._sheet.start if pulse.controls is None else self._values(pulse))

    def frequencies(self, pulse: Pulse) -> dict[str, float]:
        """Return the carrier frequency of each laser pulse."""
        return {name: each.frequency for name, each in self._sheet.settings(self._values(pulse)).items()}

    def data_sheets(self, pulse: Pulse) -> dict[str, dict[str, Any]]:
        sheets = self._sheet.written(self._values(pulse))
        return {
            name: sheets[name] | {"envelope": own.envelope, "harmonic_of": own.harmonic_of}
            for name, own in self._sheet.pulses.items()
        }

    def advice(self, system: System) -> Iterator[str]:
        needed = 2 * self._sheet.reach()
        if self.grid.duration < MIN_DURATION_FRACTION * needed:
            yield (
                f"time.duration: is {self.grid.duration / FEMTOSECOND:.4g} fs, and the pulses last up to "
                f"{needed / FEMTOSECOND:.4g} fs, so their ends are cut off. Raise it, or leave it out."
            )
        else:
            yield from super().advice(system)
