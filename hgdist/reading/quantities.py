"""This module computes with quantities as they are written, for the keys that come from a laser's data sheet.

Here a wavelength is a length and an intensity is an intensity, so "lam/2" is the second harmonic and "0.5*I0" is half
the intensity. `formulas.py` instead turns each into a frequency or a field first. Every value carries its dimension
through the formula. Results are in atomic units: bohr, hartree, and hartree per bohr^2 and unit of time.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from hgdist.errors import InputError, located, shown, suggest
from hgdist.reading import units
from hgdist.reading.formulas import CONSTANTS, Scope, function_name, tree_of
from hgdist.reading.syntax import Apply, Chain, Name, Node, Number, literal, unparse


class Dimension(NamedTuple):
    """A `Dimension` holds the power of each basic quantity. A photon's energy counts as a frequency."""

    time: float = 0
    length: float = 0
    energy: float = 0
    other: float = 0  # of a mass, a dipole or a field, which only a ratio can use here

    def times(self, factor: "Dimension", power: float = 1) -> "Dimension":
        """Return the dimension of a product with a power of `factor`."""
        return Dimension(*(own + power * theirs for own, theirs in zip(self, factor)))


PLAIN = Dimension()
TIME = Dimension(time=1)
FREQUENCY = Dimension(time=-1)
LENGTH = Dimension(length=1)
PULSE_ENERGY = Dimension(energy=1)
FLUENCE = Dimension(length=-2, energy=1)
INTENSITY = Dimension(time=-1, length=-2, energy=1)
PRESSURE = Dimension(length=-3, energy=1)
GDD = Dimension(time=2)
TOD = Dimension(time=3)

# Each dimension has its name in messages, and the unit in which a laboratory usually gives it.
_USUAL = {
    PLAIN: ("a plain number", ""),
    TIME: ("a time", "fs"),
    FREQUENCY: ("a frequency or a photon's energy", "eV"),
    LENGTH: ("a length", "um"),
    PULSE_ENERGY: ("a pulse's energy", "mJ"),
    FLUENCE: ("a fluence", "J/cm^2"),
    INTENSITY: ("an intensity", "W/cm^2"),
    PRESSURE: ("a pressure", "mbar"),
    GDD: ("a group-delay dispersion", "fs2"),
    TOD: ("a third-order dispersion", "fs3"),
}
_OF_KINDS = {
    "": PLAIN,
    units.TIME: TIME,
    units.ENERGY: FREQUENCY,
    units.LENGTH: LENGTH,
    units.PULSE_ENERGY: PULSE_ENERGY,
    units.PRESSURE: PRESSURE,
}


def name_of(dimension: Dimension) -> str:
    """Return a dimension in words, with its article."""
    return _USUAL.get(dimension, ("a quantity of another kind", ""))[0]


def usual_unit(dimension: Dimension | None) -> str:
    """Return the unit in which a laboratory usually gives this dimension, or "" for atomic units."""
    return _USUAL[dimension][1] if dimension in _USUAL else ""


class Value(NamedTuple):
    """A `Value` is a number, or the text of a formula in the controls. Its dimension is None if it is given in `au`."""

    value: Any
    dimension: Dimension | None


def unit_value(name: str) -> Value:
    """Return the size and the dimension of a unit, which may be a power such as "fs^2"."""
    if not name:
        return Value(1.0, PLAIN)
    base, _, power = name.partition("^")
    if power in ("2", "3") and "/" not in base:
        size, dimension = unit_value(base)
        return Value(size ** int(power), dimension and PLAIN.times(dimension, int(power)))
    unit = units.find_unit(name)
    if unit is None:
        return Value(1.0, None)
    # The peak field E has the intensity c E^2 / (8 pi). The fluence is c / (4 pi) times the integral of e^2.
    if unit.power != 1:
        return Value(unit.size**2 * units.speed_of_light() / (8 * math.pi), INTENSITY)
    if unit.kind == units.FLUENCE:
        return Value(unit.size * units.speed_of_light() / (4 * math.pi), FLUENCE)
    if name.lower() in ("fs2", "fs3"):
        return Value(unit.size, Dimension(time=int(name[-1])))
    return Value(unit.size, _OF_KINDS.get(unit.kind, Dimension(other=1)))


class _Converted(NamedTuple):
    """A `_Converted` is a tree without units or parameters, with its dimension."""

    node: Node
    dimension: Dimension | None


def _common_dimension(parts: list[_Converted]) -> Dimension | None:
    """Return the one dimension of values that are added or compared. A zero goes with any."""
    found = list(dict.fromkeys(part.dimension for part in parts if part.node != Number(0.0)))
    known = [each for each in found if each is not None]
    if len(known) > 1:
        raise InputError(f"{name_of(known[0])} is combined with {name_of(known[1])}. Check the unit of each part.")
    return known[0] if known else next(iter(found), parts[0].dimension)


class Quantities:
    """`Quantities` resolves formulas of the parameters, and of the controls whose dimensions it is given."""

    def __init__(self, scope: Scope, controls: Mapping[str, Dimension | None] | None = None) -> None:
        self._parameters = scope.written
        self._controls = controls or {}
        self._known: dict[str, _Converted] = {}
        self.has_hertz = False  # whether a frequency in hertz has gone into what has been resolved

    def _name(self, name: str) -> _Converted:
        if name in self._controls:
            return _Converted(Name(name), self._controls[name])
        if name in self._parameters:
            if name not in self._known:
                with located(f"parameters.{name}: "):
                    value, dimension = self.resolve(self._parameters[name])
                self._known[name] = _Converted(Number(value), dimension)
            return self._known[name]
        if name in CONSTANTS:
            return _Converted(Number(CONSTANTS[name]), PLAIN)
        known = [*self._parameters, *self._controls]
        hint = suggest(name, known) if known else "Define it under [parameters], or under [controls] to optimise it."
        if len(name) > 1 and units.unit_pattern().fullmatch(name):
            hint = f"A unit follows a number, as in (1 {name})."
        raise InputError(f"the name {shown(name)} is unknown. {hint}")

    def _chain(self, node: Chain) -> _Converted:
        parts = [self._converted(operand) for operand in node.operands]
        converted = Chain(node.operators, tuple(part.node for part in parts))
        if node.operators[0] in "+-":
            return _Converted(converted, _common_dimension(parts))
        dimension = PLAIN
        for operator, part in zip(("*", *node.operators), parts):
            if part.dimension is None:
                return _Converted(converted, None)
            dimension = dimension.times(part.dimension, 1 if operator == "*" else -1)
        return _Converted(converted, dimension)

    def _call(self, node: Apply) -> _Converted:
        function = function_name(node.function, len(node.arguments))
        parts = [self._converted(argument) for argument in node.arguments]
        converted = Apply(function, tuple(part.node for part in parts))
        first = parts[0].dimension
        if function in ("neg", "abs", "real", "min", "max"):
            return _Converted(converted, _common_dimension(parts))
        if function in ("step", "sign", "band", "gauss"):
            _common_dimension(parts)
            return _Converted(converted, PLAIN)
        if function == "sqrt":
            return _Converted(converted, first and PLAIN.times(first, 0.5))
        if (last := parts[-1].dimension) not in (PLAIN, None):
            where = "an exponent" if function == "**" else f"the argument of {function}"
            raise InputError(f"{where} is {name_of(last)}, and must be a plain number.")
        if function != "**" or first == PLAIN:
            return _Converted(converted, PLAIN)
        exponent = self._folded(parts[1].node)
        if not isinstance(exponent, float):
            raise InputError("a quantity with a unit is raised to a power that is not a fixed, real number.")
        return _Converted(converted, first and PLAIN.times(first, exponent))

    def _converted(self, node: Node) -> _Converted:
        if number := literal(node):
            size, dimension = unit_value(number.unit)
            self.has_hertz |= number.unit.lower().endswith("hz")
            return _Converted(Number(number.value * size), dimension)
        if isinstance(node, Name):
            return self._name(node.text)
        assert not isinstance(node, Number)
        return self._chain(node) if isinstance(node, Chain) else self._call(node)

    def _folded(self, node: Node) -> Any:
        return Scope({}).resolve(unparse(node), ("t", *self._controls))

    def resolve(self, given: Any) -> Value:
        """Return a written value in atomic units, with its dimension."""
        tree = tree_of(given)
        if (number := literal(tree)) and not math.isfinite(abs(number.value)):
            raise InputError(f"is {shown(given)}, and must be finite.")
        node, dimension = self._converted(tree)
        return Value(self._folded(node), dimension)


def frequency(scope: Scope, given: Any) -> float:
    """Return the angular frequency of a photon's energy, a frequency or a wavelength."""
    value, dimension = Quantities(scope).resolve(given)
    if dimension not in (FREQUENCY, LENGTH, PLAIN, None):
        raise InputError(f"{shown(given)} is {name_of(dimension)}. Give a photon's energy or a wavelength.")
    if isinstance(value, complex) or not value > 0:
        raise InputError(f"{shown(given)} must be positive.")
    return units.frequency_of(value) if dimension == LENGTH else value
