"""This module reads the quantities that come from Python: text such as "800 nm", and Pint's quantities.

Pint is never imported here. Its quantities are turned into text, which then goes the way of a campaign file's values.
"""

import math
import numbers
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

from hgdist.errors import InputError, MisreadError, shown
from hgdist.reading import quantities, units
from hgdist.reading.dimensions import MAX_PHASE, about_bare_phase
from hgdist.reading.formulas import Scope, tree_of
from hgdist.reading.quantities import PLAIN, Dimension, Quantities, name_of
from hgdist.reading.syntax import units_in

# A `Converter` returns an argument with all its quantities in atomic units. It leaves anything else as it is.
Converter: TypeAlias = Callable[[Any], Any]

# These are units by Pint's names and by ours. Any other unit is converted to the first one here that fits it.
_PINT_UNITS = {
    "dimensionless": "",
    "radian": "rad",
    "degree": "deg",
    "percent": "%",
    **{name: name for name in ("fs", "ps", "ns", "s", "nm", "um", "mm", "cm", "pm", "angstrom", "bohr")},
    "attosecond": "as",
    **{name: name for name in ("eV", "meV", "hartree", "mJ", "uJ", "nJ", "J", "K", "amu", "kg", "debye")},
    **{name: name for name in ("THz", "GHz", "PHz", "rad/fs", "rad/ps", "kJ/mol", "kcal/mol", "V/m", "V/cm", "MV/cm")},
    **{f"{name}/cm**2": f"{name}/cm^2" for name in ("W", "GW", "TW", "PW", "J", "mJ")},
    **{name: name for name in ("mbar", "bar", "Pa", "kPa", "atm", "mrad")},
    "1/cm": "cm^-1",
    "fs**2": "fs2",
    "fs**3": "fs3",
}


class WithUnit(float):
    """A number in atomic units that cannot be a slip: it was given with a unit, or hgdist has computed it."""


class InLabUnit(WithUnit):
    """A number in atomic units that was given in a laboratory's unit."""


def is_pint(value: Any) -> bool:
    """Return whether the value is one of Pint's quantities."""
    return hasattr(type(value), "m_as")


@lru_cache(maxsize=4)
def _known_units(quantity_class: Any) -> dict[str, Any]:
    """Return Pint's unit for each key of `_PINT_UNITS`. Each of its registries has a class of its own."""
    return {name: quantity_class(1, name).units for name in _PINT_UNITS}


def _pint_unit(quantity: Any) -> str:
    """Return the key of `_PINT_UNITS` in which a quantity is to be written."""
    quantity_class: Any = type(quantity)
    known = _known_units(quantity_class)
    fitting = [name for name, unit in known.items() if unit.dimensionality == quantity.dimensionality]
    spelled = format(quantity.units, "D")
    if same := [name for name in fitting if known[name] == quantity.units]:
        return same[0]
    if "THz" in fitting:
        # To Pint, a hertz is a radian per second. Only the unit's own name tells whether 2 pi is meant.
        if "hertz" not in spelled and "radian" not in spelled:
            raise InputError(f"{spelled} may or may not be meant with a factor 2 pi. Give Hz or rad/s.")
        return "THz" if "hertz" in spelled else "rad/fs"
    if not fitting:
        raise InputError(f"the unit {spelled} is of a kind that no value has here.")
    return "mJ" if "mJ" in fitting and "joule" in spelled else fitting[0]


def pint_as_text(quantity: Any) -> Any:
    """Return a Pint quantity as text, or as nested lists of text if it is an array."""
    name = _pint_unit(quantity)

    def written(number: Any) -> Any:
        number = number.tolist() if hasattr(number, "tolist") else number
        if isinstance(number, list):
            return [written(each) for each in number]
        if not _PINT_UNITS[name]:
            return number
        if isinstance(number, complex):
            return f"{number!r}*(1 {_PINT_UNITS[name]})"
        return f"{number!r} {_PINT_UNITS[name]}"

    return written(quantity.m_as(name))


def _converter(read: Callable[[str], Any]) -> Converter:
    """Return a converter that applies `read` to each quantity in a value, a list or a matrix."""

    def convert(given: Any) -> Any:
        if is_pint(given):
            given = pint_as_text(given)
        if type(given) in (list, tuple):
            return type(given)(map(convert, given))
        if not isinstance(given, str):
            return given
        value = read(given)
        if not (isinstance(value, float) and units_in(tree := tree_of(given))):
            return value
        return InLabUnit(value) if any(units.size_of(name) != 1 for name in units_in(tree)) else WithUnit(value)

    return convert


def of_kind(kind: str, *, spatial: bool = False) -> Converter:
    """Return a converter for a `kind` of unit. Unless `spatial`, a wavelength stands for its angular frequency."""
    return _converter(lambda text: Scope({}).resolve(text, kind=kind, spatial=spatial))


def as_written(dimension: Dimension | None) -> Converter:
    """Return a converter for which a wavelength stays a length, and an intensity an intensity. None allows any."""

    def read(text: str) -> Any:
        resolver = Quantities(Scope({}))
        value, found = resolver.resolve(text)
        if dimension is not None and found not in (dimension, None):
            raise InputError(f"{shown(text)} is {name_of(found or PLAIN)}, and {name_of(dimension)} is needed here.")
        if resolver.has_hertz and found not in (quantities.FREQUENCY, PLAIN):
            raise InputError(f"{shown(text)} may or may not be meant with a factor 2 pi. Give the value itself.")
        return value

    return _converter(read)


def _without_two_meanings(text: str) -> Any:
    """Read a quantity for a user's own function, where nothing says what it is needed as."""
    for name in units_in(tree_of(text)):
        unit = units.find_unit(name)
        if unit and unit.wavelength:
            raise InputError(f"{shown(text)} could reach your function as a length or as a frequency. Use bohr or eV.")
        if unit and unit.power != 1:
            raise InputError(f"{shown(text)} could reach your function as an intensity or as a field. Use V/m.")
    return Scope({}).resolve(text)


def _rate(text: str) -> Any:
    if any(name.lower().endswith("hz") for name in units_in(tree_of(text))):
        raise InputError(f"{shown(text)} may or may not be meant with a factor 2 pi. Give the lifetime.")
    return Scope({}).resolve(text, kind=units.ENERGY)


def about_bare_number(value: float, unit: str) -> str:
    """Return the refusal of a number without a unit among values in laboratory units. `unit` is the likely one."""
    if unit == "rad":
        return about_bare_phase(value)
    taken = value / quantities.unit_value(unit).value
    return (
        f'{value:g} has no unit, and in atomic units would mean {taken:.3g} {unit}. Write "{value:.12g} {unit}", or '
        f'"{value:.12g} au" if that is meant.'
    )


def refuse_bare_numbers(values: Iterable[tuple[str, Any, str]], *, is_lab: bool = False) -> bool:
    """Raise a `MisreadError` for each bare number but zero or a small phase, if `is_lab` or another has a lab's unit.

    Each entry has a converted argument's key, its value, and its likely unit. Return whether that condition holds.
    """
    found = [(key, each, unit) for key, given, unit in values for each in _numbers_in(given)]
    if is_lab := is_lab or any(isinstance(each, InLabUnit) for _, each, _ in found):
        refusals: dict[str, str] = {}
        for key, each, unit in found:
            if not isinstance(each, WithUnit) and (MAX_PHASE if unit == "rad" else 0) < abs(each) < math.inf:
                refusals.setdefault(key, f"{key}: {about_bare_number(each, unit)}")
        if refusals:
            raise MisreadError(*refusals.values())
    return is_lab


def _numbers_in(given: Any) -> Iterator[float]:
    if type(given) in (list, tuple):
        for each in given:
            yield from _numbers_in(each)
    elif isinstance(given, numbers.Real):
        yield given  # type: ignore[misc]


def in_entries(convert: Converter, keys: Collection[str] | None = None) -> Converter:
    """Return a converter of a dictionary's values under these `keys`, or under all. Any other value is one entry."""

    def convert_all(given: Any) -> Any:
        if not isinstance(given, dict):
            return convert(given)
        return {key: convert(each) if keys is None or key in keys else each for key, each in given.items()}

    return convert_all


TIME = of_kind(units.TIME)
ENERGY = of_kind(units.ENERGY)
LENGTH = of_kind(units.LENGTH, spatial=True)
MASS = of_kind(units.MASS)
FIELD = of_kind(units.FIELD)
DIPOLE = of_kind(units.DIPOLE)
FLUENCE = of_kind(units.FLUENCE)
NUMBER = of_kind("plain number")
FREQUENCY = _converter(lambda text: quantities.frequency(Scope({}), text))
RATE = _converter(_rate)
BEAM_RADIUS = as_written(quantities.LENGTH)
PULSE_ENERGY = as_written(quantities.PULSE_ENERGY)
ANY = _converter(_without_two_meanings)
