"""This module turns the controls into the values on each pulse's data sheet, and those into the settings of its field.

Every value is carried as a row of 1 + (number of controls) entries: the value, and its derivative by each control.
All quantities are in atomic units, where the peak field E0 has the intensity c E0^2 / (8 pi).
"""

import math
from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import ErrorCollector, InputError
from hgdist.physics.differences import central_difference
from hgdist.physics.fields.control import Control, FilledBound, checked_ranges, with_bounds, within_factor, within_span
from hgdist.physics.fields.interface import Drift
from hgdist.physics.fields.pulses.envelopes import ENVELOPES
from hgdist.physics.fields.pulses.laser_pulse import NUMERIC_KEYS, LaserPulse, Value, check_value, checked_pulses
from hgdist.physics.fields.pulses.signal import Settings, reach
from hgdist.physics.optics import FEMTOSECOND, SPEED_OF_LIGHT

# The control of the waist that all pulses share has this name.
COMMON_WAIST = "field.waist"
# A missing bound lies at this factor from the control's start.
DEFAULT_FACTORS = {"wavelength": 1.25, "order": 1.25, "fwhm": 1.5, "waist": 2.0}
# A missing `max` of an energy or an intensity is this many times its start.
DEFAULT_STRENGTH = 4.0
# A missing bound lies this fraction of a power of the FWHM from the start. That gdd stretches a Gaussian by sqrt(2).
DEFAULT_SPANS = {"delay": (0.5, 1), "gdd": (1 / (4 * math.log(2)), 2), "tod": (0.1, 3)}
MAX_CORNERS = 256
MAX_INTENSITY = 1e6
# The field goes as the root of the intensity, which has no slope at zero. So for the slope, a pulse counts as having at
# least this fraction of the strongest one's field.
MIN_FIELD_FRACTION = 1e-4


class DataSheet:
    """A `DataSheet` holds a set of pulses with their controls. Making it checks them.

    Attributes:
        pulses: by name, with each pump before its harmonics.
        controls: the shared ones and the pulses' own, which are named as in "pump.cep". Missing bounds are filled in.
        periodic: the names of the controls that are a phase with no bounds.
        start: the first value of each control.
    """

    def __init__(self, pulses: Mapping[str, LaserPulse], waist: Value | None, shared: Mapping[str, Control]) -> None:
        check_value(waist, "field.waist")
        self.pulses = checked_pulses(pulses, waist is not None)
        self._shared = list(shared)
        self._values: dict[str, Value] = {} if waist is None else {COMMON_WAIST: waist}
        for (name, pulse), key in product(self.pulses.items(), NUMERIC_KEYS):
            if (value := getattr(pulse, key)) is not None:
                self._values[f"{name}.{key}"] = value
        own = {name: value for name, value in self._values.items() if isinstance(value, Control)}
        self.controls = {**shared, **own}
        self.start = np.array([start for start, _, _ in checked_ranges(self.controls).values()], float)
        self._check(self.start, "")
        for corner in self._corners():
            self._check(corner, " within the controls' bounds")
        self.controls |= {name: self._with_bounds(name, control) for name, control in own.items()}
        orders = [self._values.get(f"{name}.order", 1) for name in self.pulses]
        is_commensurate = all(isinstance(order, int | float) and order % 1 == 0 for order in orders)
        self.periodic = [
            name
            for name, control in own.items()
            if name.endswith(".cep") and is_commensurate and math.isinf(control.min) and math.isinf(control.max)
        ]

    # These members give the values.

    def _row(self, name: str, controls: Real, with_slopes: bool) -> Real:
        """Return one value of the data sheet, such as "pump.fwhm", with its derivatives if they are wanted."""
        given = self._values[name]
        row = np.zeros(1 + len(controls))
        if isinstance(given, Control):
            place = list(self.controls).index(name)
            row[[0, 1 + place]] = controls[place], 1
        elif callable(given):
            shared = dict(zip(self._shared, controls))
            value = complex(given(**shared))
            row[0] = math.nan if value.imag else value.real
            if with_slopes:
                row[1 : 1 + len(shared)] = self._slopes(given, shared)
        else:
            row[0] = given
        return row

    def _slopes(self, function: Value, shared: dict[str, float]) -> list[float]:
        """Return a function's derivative by each shared control: its own `gradient`, or else finite differences."""
        assert callable(function)
        if hasattr(function, "gradient"):
            found = function.gradient(**shared)
            return [float(np.real(found[name])) for name in shared]

        def slope(name: str) -> float:
            control = self.controls[name]
            width = control.max - control.min
            nudge = 1e-4 * (width if 0 < width < math.inf else abs(control.start) or 1)
            return float(central_difference(lambda by: function(**shared | {name: shared[name] + by}), nudge))

        return [slope(name) for name in shared]

    def _rows(self, controls: Real, with_slopes: bool = False) -> dict[str, dict[str, Real]]:
        """Return each pulse's values by their keys. A pulse without a waist of its own has the common one."""
        rows = {name: self._row(name, controls, with_slopes) for name in self._values}
        common = {"waist": rows[COMMON_WAIST]} if COMMON_WAIST in rows else {}
        return {
            name: common | {key: rows[f"{name}.{key}"] for key in NUMERIC_KEYS if f"{name}.{key}" in rows}
            for name in self.pulses
        }

    def _squared_field(self, name: str, own: dict[str, Real], frequency: Real) -> Real:
        """Return E0^2. For an energy, c / (4 pi) times the integral of e^2 is the fluence 2 energy / (pi waist^2)."""
        if "intensity" in own:
            return 8 * math.pi / SPEED_OF_LIGHT * own["intensity"]
        envelope = ENVELOPES[self.pulses[name].envelope]
        fwhm = own["fwhm"]
        # Over whole cycles, the integral of e^2 is E0^2 / 2 times this effective duration.
        duration = envelope.area * fwhm + envelope.slope_area * _product((frequency, -2), (fwhm, -1))
        return 16 / SPEED_OF_LIGHT * _product((own["energy"], 1), (own["waist"], -2), (duration, -1))

    @np.errstate(all="ignore")
    def _setting_rows(self, controls: Real, drift: Drift, with_slopes: bool) -> dict[str, Real]:
        """Return for each pulse a row for each of its `Settings`."""
        rows = self._rows(controls, with_slopes)
        constant = np.eye(1 + len(controls))[0]
        frequencies: dict[str, Real] = {}
        phases: dict[str, Real] = {}
        for name, own in rows.items():
            if (pump := self.pulses[name].harmonic_of) is None:
                frequencies[name] = 2 * math.pi * SPEED_OF_LIGHT * _product((own["wavelength"], -1))
                phases[name] = own["cep"] + drift.phase * constant
            else:
                frequencies[name] = _product((own["order"], 1), (frequencies[pump], 1))
                phases[name] = own["cep"] + _product((own["order"], 1), (phases[pump], 1))
        squares = {name: self._squared_field(name, own, frequencies[name]) for name, own in rows.items()}
        strongest = np.sqrt(max(square[0] for square in squares.values())) or 1.0
        out = {}
        for name, own in rows.items():
            amplitude = np.sqrt(np.maximum(squares[name][0], 0))
            slopes = squares[name][1:] / (2 * max(amplitude, MIN_FIELD_FRACTION * strongest))
            phase = phases[name] - drift.common_phase * constant
            delay = own["delay"] + (name == drift.late_pulse) * drift.delay * constant
            settings = frequencies[name], own["fwhm"], [amplitude, *slopes], phase, own["gdd"], own["tod"], delay
            out[name] = np.array(settings)
        return out

    def settings(self, controls: Real, drift: Drift = Drift()) -> dict[str, Settings]:  # noqa: B008 (it is a tuple)
        """Return the settings of each pulse for these values of the controls."""
        rows = self._setting_rows(controls, drift, with_slopes=False)
        return {name: Settings(*each[:, 0].tolist()) for name, each in rows.items()}

    def jacobians(self, controls: Real, drift: Drift) -> dict[str, Real]:
        """Return for each pulse the derivative of each setting by each control, of shape (7, controls)."""
        return {name: rows[:, 1:] for name, rows in self._setting_rows(controls, drift, with_slopes=True).items()}

    def written(self, controls: Real) -> dict[str, dict[str, float]]:
        """Return each pulse's whole data sheet, with the wavelength, whole phase, intensity and energy filled in."""
        sheets = {}
        for (name, own), settings in zip(self._rows(controls).items(), self.settings(controls).values()):
            sheet = {key: float(row[0]) for key, row in own.items()}
            sheet["wavelength"] = 2 * math.pi * SPEED_OF_LIGHT / settings.frequency
            sheet["phase"] = settings.phase
            sheet["intensity"] = SPEED_OF_LIGHT * settings.amplitude**2 / (8 * math.pi)
            if "waist" in sheet and "energy" not in sheet:
                of_one_hartree = {"energy": np.ones(1), "fwhm": own["fwhm"][:1], "waist": own["waist"][:1]}
                squared = self._squared_field(name, of_one_hartree, np.array([settings.frequency]))[0]
                sheet["energy"] = float(settings.amplitude**2 / squared)
            sheets[name] = sheet
        return sheets

    def waists(self, controls: Real) -> dict[str, tuple[float, dict[str, float]]]:
        """Return the waist of each pulse that has one, with its derivative by each control that it depends on."""
        rows = {name: own["waist"] for name, own in self._rows(controls, with_slopes=True).items() if "waist" in own}
        return {
            name: (float(row[0]), {each: float(slope) for each, slope in zip(self.controls, row[1:]) if slope})
            for name, row in rows.items()
        }

    def is_dispersed(self, name: str) -> bool:
        """Return whether a pulse may have dispersion."""
        return any(self._values[f"{name}.{key}"] != 0 for key in ("gdd", "tod"))

    # These members concern the range of the controls.

    def _corners(self) -> Iterator[Real]:
        """Yield the controls at their bounds, in every combination or in many. A missing bound stands at the start."""
        choices = [
            {each.start} if name.endswith(".cep") else {_or_start(each.min, each), _or_start(each.max, each)}
            for name, each in self.controls.items()
        ]
        if math.prod(map(len, choices)) <= MAX_CORNERS:
            yield from map(np.array, product(*map(sorted, choices)))
            return
        random = np.random.default_rng(0)
        for _ in range(MAX_CORNERS):
            yield np.array([random.choice(sorted(each)) for each in choices])

    def _check(self, controls: Real, where: str) -> None:
        """Raise an `InputError` if these controls give a value that no pulse can have."""
        errors = ErrorCollector()
        for name in self._values:
            key = name.rpartition(".")[2]
            place = name if name == COMMON_WAIST else f"field.pulses.{name}"
            try:
                value = self._row(name, controls, with_slopes=False)[0]
            except TypeError as error:
                raise InputError(f"{place}: cannot be called with the controls {self._shared}: {error}.") from None
            if not math.isfinite(value):
                errors.add(f"{place}: is not a finite, real number{where}.")
            elif key in DEFAULT_FACTORS and value <= 0:
                errors.add(f"{place}: is zero or negative{where}. It must be positive.")
            elif key == "intensity" and value > MAX_INTENSITY:
                errors.add(
                    f"{place}: is {value:.3g} atomic units{where}, which is beyond any laser. From Python, divide an "
                    "intensity in W/cm^2 by 6.436e15."
                )
            elif key in ("energy", "intensity") and value < 0:
                errors.add(f"{place}: is negative{where}. It must be zero or positive.")
        errors.raise_any()
        for name, pulse in self.settings(controls).items():
            half_cycle = math.pi / pulse.frequency
            if pulse.fwhm < half_cycle * (1 - 1e-12):
                errors.add(
                    f"field.pulses.{name}.fwhm: is {pulse.fwhm / FEMTOSECOND:.3g} fs{where}, which is less than half "
                    f"an optical cycle ({half_cycle / FEMTOSECOND:.3g} fs). Check its unit, and that of the wavelength."
                )
        errors.raise_any()

    def _with_bounds(self, name: str, control: Control) -> Control:
        """Return one of the pulses' own controls with each missing bound filled in. A phase needs none."""
        pulse, _, key = name.rpartition(".")
        start = control.start
        if key == "cep":
            return control
        if key in DEFAULT_FACTORS:
            return within_factor(control, DEFAULT_FACTORS[key])
        if key in DEFAULT_SPANS:
            fraction, power = DEFAULT_SPANS[key]
            span = fraction * self.settings(self.start)[pulse].fwhm ** power
            # The range of a dispersion includes the unchirped pulse.
            included = start if key == "delay" else 0.0
            return within_span(control, min(start, included) - span, max(start, included) + span)
        if not (start or math.isfinite(control.max)):
            raise InputError(f"field.pulses.{name}: starts at zero, which says nothing of its range. Give it a max.")
        return with_bounds(control, 0.0, FilledBound.at(DEFAULT_STRENGTH * start, DEFAULT_STRENGTH))

    def reach(self, fraction: float = 1.0) -> float:
        """Return how far from T/2 this fraction of each pulse's length reaches, for any allowed controls."""
        return max(
            abs(pulse.delay) + fraction * reach(self.pulses[name].envelope, pulse.fwhm, pulse.gdd, pulse.tod)
            for controls in (self.start, *self._corners())
            for name, pulse in self.settings(controls).items()
        )


def _or_start(bound: float, control: Control) -> float:
    return bound if math.isfinite(bound) else control.start


def _product(*factors: tuple[Real, int]) -> Real:
    """Return the row of a product, from each factor's row and its power."""
    out = np.eye(len(factors[0][0]))[0]
    for row, power in factors:
        value = row[0] ** power
        slopes = power * row[0] ** (power - 1) * row[1:]
        out = np.concatenate([[out[0] * value], out[1:] * value + out[0] * slopes])
    return out
