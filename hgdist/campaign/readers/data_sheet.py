"""This module reads the keys that compute with quantities as they are written: a laser's data sheet, and bands.

Lengths are in bohr, a pulse's energy in hartree, and an intensity in hartree for each bohr^2 and unit of time.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from hgdist.campaign.readers import values
from hgdist.campaign.readers.values import Context, Reader
from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.physics.fields.interface import ALONG_Y, FIELD_KEYS
from hgdist.physics.fields.pulses.data_sheet import COMMON_WAIST
from hgdist.physics.fields.pulses.envelopes import ENVELOPES
from hgdist.physics.fields.pulses.laser_pulse import DIMENSIONS, LaserPulse
from hgdist.physics.gas import arguments as gas
from hgdist.physics.terms.detector import AXIS, BEAM
from hgdist.reading import quantities
from hgdist.reading.formulas import Scope, tree_of
from hgdist.reading.quantities import PLAIN, Dimension, Quantities, Value, name_of
from hgdist.reading.syntax import literal, normalise

CONTROL_KEYS = ("start", "min", "max")


class Quantity(NamedTuple):
    """A `Quantity` says what one number of a data sheet is."""

    dimension: Dimension
    unit: str  # the usual one
    needs_unit: bool = False  # Nobody gives it in atomic units, so a bare number is a mistake.


# These keys are not given in the usual unit of their dimension.
_OWN_UNITS = {"wavelength": "nm", "cep": "rad"}
_NEED_A_UNIT = ("wavelength", "energy", "intensity", "waist")
QUANTITIES = {
    key: Quantity(dimension, _OWN_UNITS.get(key) or quantities.usual_unit(dimension), key in _NEED_A_UNIT)
    for key, dimension in DIMENSIONS.items()
}
GAS_QUANTITIES = {
    key: Quantity(dimension, "mbar" if key == "pressure" else "mm", needs_unit=True)
    for key, dimension in gas.DIMENSIONS.items()
}
_DEFAULTS = {key: getattr(LaserPulse, key) for key in ("envelope", "cep", "gdd", "tod", "delay")}


def _real(found: Value, given: Any) -> Any:
    if isinstance(found.value, complex):
        raise InputError(f"{shown(given)} is complex, and must be real.")
    return found.value


def control_table(given: Any) -> dict[str, Any]:
    """Return a control as its table, of which a plain value is the start."""
    return given if isinstance(given, dict) else {"start": given}


def shared_control(scope: Scope, given: Any) -> tuple[dict[str, float], Dimension | None]:
    """Read an entry of [controls] that a data sheet uses, and return it with its dimension."""
    dimensions = set()

    def number(context: Any, each: Any) -> float:
        found = Quantities(scope).resolve(each)
        if found.value or found.dimension != PLAIN:  # A plain zero goes with any unit.
            dimensions.add(found.dimension)
        return _real(found, each)

    read = values.inline_table(dict.fromkeys(CONTROL_KEYS, number), "start")(None, control_table(given))  # type: ignore[arg-type]
    if len(known := sorted(dimensions - {None})) > 1:  # type: ignore[type-var]
        first, second = (name_of(each) for each in known[:2])  # type: ignore[arg-type]
        raise InputError(f"mixes {first} with {second}. Give start, min and max in units of one kind.")
    return read, known[0] if known else next(iter(dimensions), PLAIN)


def _control_dimensions(context: Context) -> dict[str, Dimension | None]:
    """Return the dimension of each control. One that cannot be read has none, and is reported under its own name."""
    dimensions: dict[str, Dimension | None] = {}
    for name in context.controls:
        try:
            dimensions[name] = shared_control(context.scope, context.written_controls[name])[1]
        except InputError:
            dimensions[name] = None
    return dimensions


def fixed(key: str, *, of_controls: bool = False) -> Reader:
    """Return a reader of one of the `QUANTITIES`. With `of_controls` it may be a formula of them, which stays text."""
    wanted = (QUANTITIES | GAS_QUANTITIES)[key]

    def read(context: Context, given: Any) -> Any:
        if isinstance(given, dict):
            raise InputError("can be a control only for [field.pulses]. Give one value.")
        resolver = Quantities(context.scope, _control_dimensions(context) if of_controls else {})
        found = resolver.resolve(given)
        if resolver.has_hertz and found.dimension == wanted.dimension != PLAIN:
            raise InputError(
                f"{shown(given)} computes with a frequency in hertz, which may or may not be meant to include 2 pi. "
                f"Give the value itself, in {wanted.unit}."
            )
        if found.dimension == PLAIN and wanted.needs_unit and found.value != 0:
            number = f"{given:g}" if isinstance(given, int | float) else "1"
            raise InputError(f'{shown(given)} has no unit. Add one, as in "{number} {wanted.unit}".')
        if found.dimension not in (wanted.dimension, PLAIN, None):
            raise InputError(
                f"{shown(given)} is {name_of(found.dimension)}, and {name_of(wanted.dimension)} is needed here"
                + (f", such as one in {wanted.unit}." if wanted.unit else ".")
            )
        return _real(found, given)

    return read


def adjustable(key: str, *, of_controls: bool = True) -> Reader:
    """Return what `fixed` does, for a value that may also be a control of its own."""
    as_control = values.inline_table(dict.fromkeys(CONTROL_KEYS, fixed(key)), "start")
    as_formula = fixed(key, of_controls=of_controls)
    return lambda context, given: (as_control if isinstance(given, dict) else as_formula)(context, given)


def _envelope(context: Context, given: Any) -> str:
    spelling = normalise(given).lower().replace("^", "").replace("**", "") if isinstance(given, str) else given
    return values.chosen({"gauss": "gaussian", "sin2": "cos2"}.get(str(spelling), spelling), ENVELOPES)


_PULSE = values.inline_table(
    {key: adjustable(key) for key in QUANTITIES}
    | {"envelope": _envelope, "harmonic_of": lambda context, given: normalise(values.text(context, given))},
    "fwhm",
)


def pulses(context: Context, given: Any) -> dict[str, dict[str, Any]]:
    """Read the tables [field.pulses.NAME]. An error begins with a dot, as the rest of its key."""
    if not (isinstance(given, dict) and all(isinstance(each, dict) for each in given.values())):
        raise InputError("give each pulse a name, under a heading such as [field.pulses.pump], with its keys below it.")
    errors = ErrorCollector()
    out = {}
    for name, table in sorted(given.items()):
        try:
            if "fwhm" not in table and len(table) == 1 and (others := [each for each in given if each != name]):
                raise InputError(f"is no pulse of this field, or lacks its other keys. {suggest(name, others)}")
            out[name] = _DEFAULTS | _PULSE(context, table)
        except InputError as error:
            for message in error.problems:
                errors.add(f".{name}{'.' if message.partition(':')[0] in table else ': '}{message}")
    errors.raise_any()
    return out


def frequency(context: Context, given: Any) -> float:
    """Read a photon's energy, a frequency or a wavelength, and return the angular frequency."""
    return quantities.frequency(context.scope, given)


def band(context: Context, given: Any) -> list[float]:
    """Read the two edges of a band, in either order."""
    if not (isinstance(given, list) and len(given) == 2):
        raise InputError(f'is {shown(given)}. Give its two edges, as in ["30 eV", "40 eV"].')
    return sorted(frequency(context, edge) for edge in given)


def detector(context: Context, given: Any) -> str | float:
    """Read the name of a detector, or the half-angle of its aperture."""
    if isinstance(given, str) and (name := given.strip().lower()) in (BEAM, AXIS):
        return name
    with suppress(InputError):
        found = Quantities(context.scope).resolve(given)
        if found.dimension == PLAIN:
            return _real(found, given)
    raise InputError(f'is {shown(given)}. Give "beam", "axis", or a half-angle such as "2 mrad".')


class Entry(NamedTuple):
    """An `Entry` is one number of a data sheet, as the campaign file gives it."""

    place: str  # its dotted key
    control: str  # its name, should it be a control
    quantity: Quantity
    given: Any


def entries(document: Mapping[str, Any]) -> Iterator[Entry]:
    """Yield every number on the data sheets of a stage's pulses, and the waist and the numbers of its gas."""
    for key, given in document.get("gas", {}).items():
        if key in GAS_QUANTITIES:
            yield Entry(f"gas.{key}", f"gas.{key}", GAS_QUANTITIES[key], given)
    for table, prefix in zip(FIELD_KEYS, ("", ALONG_Y)):
        field = document.get(table, {})
        has_pulses = isinstance(field.get("pulses"), dict)
        if "waist" in field and (has_pulses or "gas" in document):
            yield Entry(f"{table}.waist", prefix + COMMON_WAIST, QUANTITIES["waist"], field["waist"])
        for name, pulse in field["pulses"].items() if has_pulses else ():
            for key, given in pulse.items() if isinstance(pulse, dict) else ():
                if key in QUANTITIES:
                    yield Entry(f"{table}.pulses.{name}.{key}", f"{prefix}{name}.{key}", QUANTITIES[key], given)


def written_unit(given: Any) -> str:
    """Return the first unit that a control's start or bounds are plainly written in, or "" if there is none."""
    numbers = (literal(tree_of(each)) for each in control_table(given).values())
    return next((number.unit for number in numbers if number and number.unit), "")
