"""This module converts between laboratory units and atomic units.

Most units only scale a value. A wavelength lambda stands for the angular frequency w = 2 pi c / lambda, an intensity I
for the peak field E with I = c epsilon_0 E^2 / 2, and a temperature T for the energy kT.
"""

import math
import re
from functools import cache
from typing import Any, NamedTuple

from hgdist.errors import InputError, suggest
from hgdist.reading import constants as codata

# These are the kinds of unit. With hbar = 1 an angular frequency is an energy, so the two are one kind.
TIME = "time"
ENERGY = "frequency or energy"
LENGTH = "length"
MASS = "mass"
FIELD = "field"
DIPOLE = "dipole"
FLUENCE = "fluence"
PULSE_ENERGY = "pulse energy"
PRESSURE = "pressure"


class Unit(NamedTuple):
    """A `Unit` says how to convert a value to atomic units: as value**power * size."""

    kind: str
    size: float  # of one such unit, in atomic units
    power: float = 1.0  # an intensity stands for the peak field, which goes as its square root
    wavelength: bool = False  # a length that may stand for the frequency of light


class Quantity(NamedTuple):
    """A `Quantity` holds a value in atomic units, and the kind of unit that it was written in, if any."""

    value: complex
    kind: str | None


@cache
def _units() -> dict[str, Unit]:
    """Return the units by each of their spellings. The table is built on first use, as scipy is slow to import."""
    from scipy import constants

    second = 1 / codata.ATOMIC_TIME
    metre = 1 / codata.BOHR_RADIUS
    joule = 1 / codata.HARTREE
    pascal = joule / metre**3
    volt_per_metre = 1 / codata.ATOMIC_FIELD
    peak_field = volt_per_metre * math.sqrt(2e4 / (constants.c * codata.VACUUM_PERMITTIVITY))  # at 1 W/cm^2
    table = {
        "fs": Unit(TIME, 1e-15 * second),
        "as": Unit(TIME, 1e-18 * second),
        "ps": Unit(TIME, 1e-12 * second),
        "ns": Unit(TIME, 1e-9 * second),
        "s": Unit(TIME, second),
        "hartree Ha Eh": Unit(ENERGY, 1.0),
        "mEh mHa": Unit(ENERGY, 1e-3),
        "Ry rydberg": Unit(ENERGY, 0.5),
        "K": Unit(ENERGY, constants.k * joule),
        "MHz": Unit(ENERGY, 1e6 * constants.h * joule),
        "GHz": Unit(ENERGY, 1e9 * constants.h * joule),
        "eV": Unit(ENERGY, constants.e * joule),
        "meV": Unit(ENERGY, 1e-3 * constants.e * joule),
        "cm^-1 cm-1 cm**-1 cm^(-1) 1/cm /cm": Unit(ENERGY, 100 * constants.h * constants.c * joule),
        "THz": Unit(ENERGY, 1e12 * constants.h * joule),
        "PHz": Unit(ENERGY, 1e15 * constants.h * joule),
        "rad/fs": Unit(ENERGY, 1e15 / second),
        "rad/ps": Unit(ENERGY, 1e12 / second),
        "kJ/mol": Unit(ENERGY, 1e3 / constants.N_A * joule),
        "kcal/mol": Unit(ENERGY, 1e3 * constants.calorie / constants.N_A * joule),
        "nm": Unit(LENGTH, 1e-9 * metre, wavelength=True),
        "um μm micron": Unit(LENGTH, 1e-6 * metre, wavelength=True),
        "mm": Unit(LENGTH, 1e-3 * metre),
        "cm": Unit(LENGTH, 1e-2 * metre),
        "angstrom angstroms ångström Å A ang": Unit(LENGTH, 1e-10 * metre),
        "pm": Unit(LENGTH, 1e-12 * metre),
        "bohr a0": Unit(LENGTH, 1.0),
        "amu u Da": Unit(MASS, codata.ATOMIC_MASS / codata.ELECTRON_MASS),
        "me": Unit(MASS, 1.0),
        "kg": Unit(MASS, 1 / codata.ELECTRON_MASS),
        "V/m": Unit(FIELD, volt_per_metre),
        "V/cm": Unit(FIELD, 1e2 * volt_per_metre),
        "kV/cm": Unit(FIELD, 1e5 * volt_per_metre),
        "MV/cm": Unit(FIELD, 1e8 * volt_per_metre),
        "V/nm GV/m": Unit(FIELD, 1e9 * volt_per_metre),
        "V/Å V/A": Unit(FIELD, 1e10 * volt_per_metre),
        "W/cm^2 W/cm2 W/cm**2": Unit(FIELD, peak_field, 0.5),
        "W/m^2 W/m2": Unit(FIELD, peak_field / 100, 0.5),
        "GW/cm^2 GW/cm2": Unit(FIELD, peak_field * 10**4.5, 0.5),
        "TW/cm^2 TW/cm2": Unit(FIELD, peak_field * 1e6, 0.5),
        "PW/cm^2 PW/cm2": Unit(FIELD, peak_field * 10**7.5, 0.5),
        # A fluence is the energy through an area, and stands for the integral of the squared field.
        "J/cm^2 J/cm2": Unit(FLUENCE, peak_field**2 * second / 2),
        "mJ/cm^2 mJ/cm2": Unit(FLUENCE, peak_field**2 * second / 2e3),
        "kJ/cm^2 kJ/cm2": Unit(FLUENCE, peak_field**2 * second * 500),
        "J": Unit(PULSE_ENERGY, joule),
        "mJ": Unit(PULSE_ENERGY, 1e-3 * joule),
        "uJ μJ": Unit(PULSE_ENERGY, 1e-6 * joule),
        "nJ": Unit(PULSE_ENERGY, 1e-9 * joule),
        "Pa": Unit(PRESSURE, pascal),
        "kPa": Unit(PRESSURE, 1e3 * pascal),
        "mbar hPa": Unit(PRESSURE, 1e2 * pascal),
        "bar": Unit(PRESSURE, constants.bar * pascal),
        "Torr": Unit(PRESSURE, constants.torr * pascal),
        "atm": Unit(PRESSURE, constants.atm * pascal),
        # Angles, percentages and chirps count as plain numbers.
        "rad": Unit("", 1.0),
        "mrad": Unit("", 1e-3),
        "urad μrad": Unit("", 1e-6),
        "deg ° degree degrees": Unit("", math.pi / 180),
        "%": Unit("", 0.01),
        "fs2": Unit("", (1e-15 * second) ** 2),
        "fs3": Unit("", (1e-15 * second) ** 3),
        "debye D": Unit(DIPOLE, 1e-21 / constants.c / codata.ATOMIC_DIPOLE),
    }
    by_name = {name: unit for names, unit in table.items() for name in names.split()}
    return by_name | dict.fromkeys(("W cm^-2", "W cm-2", "W*cm^-2", "Wcm^-2"), by_name["W/cm^2"])


# Another letter case is understood, except where it would be another unit (MeV, Pm, mV/cm, ...).
_CASE_MATTERS = {
    "meV",
    "mEh",
    "mHa",
    "K",
    "MHz",
    "MV/cm",
    "mJ/cm^2",
    "mJ/cm2",
    "A",
    "D",
    "u",
    "me",
    "pm",
    "mm",
    "s",
    "J",
    "mJ",
    "Pa",
}


@cache
def unit_pattern() -> re.Pattern[str]:
    """Return a pattern that matches any unit's name, preferring the longest."""
    names = sorted(_units(), key=len, reverse=True)
    spellings = {name: re.escape(name) if name in _CASE_MATTERS else f"(?i:{re.escape(name)})" for name in names}
    for name in ("s", "cm"):
        spellings[name] += r"(?!\s*(?:\^|\*\*|-1))"  # In "2e15 s^-1", the power would take the number with it.
    return re.compile(rf"(?:{'|'.join(spellings.values())}|(?i:a\.u\.|au))(?!\w)")


def find_unit(name: str) -> Unit | None:
    """Return the unit of this name, or None for atomic units. Raise an `InputError` if it is unknown."""
    if not unit_pattern().fullmatch(name):
        raise InputError(f'"{name}" is not a known unit. {suggest(name, _units())}')
    return next((unit for known, unit in _units().items() if known.lower() == name.lower()), None)


def speed_of_light() -> float:
    """Return c in atomic units."""
    return 1 / codata.FINE_STRUCTURE


def frequency_of(wavelength: Any) -> Any:
    """Return the angular frequency of a wavelength, or equally the wavelength of a frequency, in atomic units."""
    return 2 * math.pi / codata.FINE_STRUCTURE / wavelength


def convert(value: float, name: str, *, spatial: bool) -> Quantity:
    """Return a value in atomic units. Unless `spatial`, nm and um are wavelengths, and give angular frequencies."""
    unit = find_unit(name)
    if unit is None:
        return Quantity(value, None)
    if unit.wavelength and not spatial:
        if value <= 0:
            raise InputError(f"the wavelength {value:g} {name} must be positive.")
        return Quantity(frequency_of(value * unit.size), ENERGY)
    return Quantity(value**unit.power * unit.size, unit.kind)


def size_of(name: str) -> float:
    """Return the size of the named unit in atomic units."""
    unit = find_unit(name)
    return unit.size if unit else 1.0


def rescaled(value: float, name: str, new_name: str) -> float | None:
    """Return a value in another unit of the same quantity, or None if no mere factor lies between the two units."""
    if name == new_name:
        return value
    if not all(unit_pattern().fullmatch(each) for each in (name, new_name)):
        return None
    old, new = find_unit(name), find_unit(new_name)
    if old is None or new is None or (old.kind, old.power) != (new.kind, new.power):
        return None
    return value * (old.size / new.size) ** (1 / old.power)


def in_unit(value: float, name: str) -> float:
    """Return a value in the named unit, undoing `convert`.

    The units nm and um are wavelengths, and an intensity keeps the field's sign.
    """
    unit = find_unit(name)
    if unit is None:
        return value
    if unit.wavelength:
        return frequency_of(value) / unit.size if value else math.inf
    return math.copysign(abs(value / unit.size) ** (1 / unit.power), value)
