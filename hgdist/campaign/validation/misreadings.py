"""This module finds the numbers and the data files that have no unit, where one was probably meant.

They would be taken in atomic units or in radians, so the campaign is refused with the spelling of each meaning.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hgdist.campaign.document import Document, assigned, key_path, stage_documents
from hgdist.campaign.ensemble import nominal_value, spreads_by_key
from hgdist.campaign.kinds import DECAY_KEYS
from hgdist.campaign.readers.data_sheet import QUANTITIES, Quantity, control_table, entries, written_unit
from hgdist.campaign.scan import Scan
from hgdist.campaign.schema import formulas_in, names_used
from hgdist.errors import InputError, shown
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.given_values import MAX_BAND_EDGE, suits_laser
from hgdist.reading import units
from hgdist.reading.dimensions import MAX_PHASE, about_bare_phase
from hgdist.reading.formulas import Scope
from hgdist.reading.python_values import about_bare_number
from hgdist.reading.quantities import PLAIN, Quantities
from hgdist.reading.syntax import Apply, Chain, Name, Node, Number, children, powers_of_units, units_in, unparse
from hgdist.reading.tables.magnitudes import is_plausible
from hgdist.reading.tables.source import TableFile
from hgdist.reading.units import ENERGY, LENGTH, TIME, find_unit, size_of

# The standard deviation of a phase was probably meant in degrees if it exceeds half a turn.
MAX_PHASE_SIGMA = math.pi
# No atom is bound by less than this in eV, or by more in hartree.
MAX_BINDING = 3
# No laser has a field of more atomic units than this.
MAX_FIELD = 100
# Of a longer axis of the scan, about so many values are looked at.
CHECKED_VALUES = 100
# These keys hold a time or an energy, by their likely unit. A slip in the step or an absorber cannot pass the checks.
_KEYS = {
    "fs": ("system.dephasing_time", "system.decay.lifetime", "system.decay.dephasing_time"),
    "eV": (
        *("target.band", "target.fundamental"),
        *(f"{table}.shaper.{end}" for table in FIELD_KEYS for end in ("from", "to")),
    ),
    "K": ("system.temperature", "gas.temperature"),
}
# `hgdist export --what time` writes these first and last headings, in atomic units.
_EXPORTED_IN_TIME = (["t", "response"], ["t", "response_y"])


def _nodes(tree: Node) -> Iterator[Node]:
    yield tree
    for part in () if isinstance(tree, Number | Name) else children(tree):
        yield from _nodes(part)


def _laboratory_numbers(document: Document, *tables: str) -> list[Number]:
    """Return the numbers in laboratory units that these tables hold, themselves or through a parameter."""
    parts = [document.get(table, {}) for table in tables]
    parameters = document.get("parameters", {})
    used: set[str] = set()
    while names := set(names_used(parts)) & parameters.keys() - used:
        parts += [parameters[name] for name in names]
        used |= names
    numbers = (node for tree in formulas_in(parts) for node in _nodes(tree) if isinstance(node, Number) and node.unit)
    return [number for number in numbers if (unit := find_unit(number.unit)) and unit.kind and unit.size != 1]


def has_laboratory_units(document: Document) -> bool:
    """Return whether the duration, a field, a gas or a control is written in laboratory units."""
    return bool(_laboratory_numbers(document, "time", *FIELD_KEYS, "gas", "controls"))


def _frequencies(numbers: list[Number]) -> list[float]:
    """Return those of the numbers that are a frequency, an energy or a wavelength, as angular frequencies."""
    converted = (units.convert(number.value.real, number.unit, spatial=False) for number in numbers if number.value)
    return [value.real for value, kind in converted if kind == ENERGY]


def _has_time_or_energy(numbers: list[Number]) -> bool:
    return any(units.convert(1, each.unit, spatial=False).kind in (TIME, ENERGY) for each in numbers)


def _values_at(node: Any, path: list[str]) -> Iterator[Any]:
    """Yield each value under a dotted key, through any lists on the way."""
    if isinstance(node, list):
        for each in node:
            yield from _values_at(each, path)
    elif not path:
        yield node
    elif isinstance(node, dict) and path[0] in node:
        yield from _values_at(node[path[0]], path[1:])


def _bare_value(given: Any, resolver: Quantities) -> float:
    """Return the value of a number or a formula that has no unit, and else zero."""
    with suppress(InputError, TypeError):  # It may be a file, or have an error that validation reports.
        value, dimension = resolver.resolve(given)
        if dimension == PLAIN and isinstance(value, float) and not any(map(units_in, formulas_in(given))):
            return value
    return 0.0


def _about_number(given: Any, unit: str, resolver: Quantities, max_phase: float = MAX_PHASE) -> str:
    """Return the refusal of one value, or nothing if it has its unit or needs none."""
    value = _bare_value(given, resolver)
    if unit != "rad":
        return about_bare_number(value, unit) if value and unit else ""
    if isinstance(given, int | float) and abs(value) > max_phase:
        return about_bare_phase(given)
    return ""


def _numbers_of_spread(given: Any) -> Iterator[tuple[str, Any]]:
    """Yield each value of an ensemble's spread, with its key."""
    spread = given if isinstance(given, dict) else {"values": given}
    yield from ((key, spread[key]) for key in ("from", "to", "centre", "sigma") if key in spread)
    listed = spread.get("values", [])
    yield from (("values", each) for each in (listed if isinstance(listed, list) else [listed]))


def _spread_quantity(document: Document, key: str, given: Any, resolver: Quantities) -> Quantity | None:
    """Return what a key of [ensemble] spreads. Outside a data sheet, the units that it is written in tell that."""
    path = key_path(key)
    if key == "phase":
        return QUANTITIES["cep"]
    if key == "intensity":
        return None
    if path[1:2] == ("pulses",) and path[-1] in QUANTITIES:
        return QUANTITIES[path[-1]]
    written = [each for _, each in _numbers_of_spread(given)]
    with suppress(InputError):
        written.append(nominal_value(document, path))
    for each in written:
        with suppress(InputError):  # A value may also be a word, a matrix or a file.
            unit = written_unit(each)
            dimension = resolver.resolve(each).dimension
            if unit and size_of(unit) != 1 and dimension not in (PLAIN, None):
                return Quantity(dimension, unit)
    return None


def _in_data_sheets(document: Document, resolver: Quantities) -> Iterator[tuple[str, str]]:
    """Yield the place of each number of a pulse or an ensemble, with its refusal or with nothing."""
    for place, _, wanted, given in entries(document):
        for each in () if wanted.needs_unit else control_table(given).values():
            yield place, _about_number(each, wanted.unit, resolver)
    for key, given in spreads_by_key(document.get("ensemble", {})).items():
        wanted_here = _spread_quantity(document, key, given, resolver)
        for name, each in _numbers_of_spread(given) if wanted_here and not wanted_here.needs_unit else ():
            assert wanted_here
            if wanted_here.dimension != PLAIN and any("%" in units_in(tree) for tree in formulas_in(each)):
                yield (
                    f"ensemble.{key}",
                    f"{shown(each)} is no fraction of the value here. Give it in {wanted_here.unit}.",
                )
            max_phase = MAX_PHASE_SIGMA if name == "sigma" else MAX_PHASE
            yield f"ensemble.{key}", _about_number(each, wanted_here.unit, resolver, max_phase)


def _in_levels(document: Document, resolver: Quantities) -> Iterator[tuple[str, str]]:
    """Yield the refusals of the system's bare energies, unless it is wholly in atomic units and suits the laser."""
    system = document.get("system", {})
    is_atomic = not _laboratory_numbers(document, "system")
    laser = max(_frequencies(_laboratory_numbers(document, *FIELD_KEYS, "controls")), default=None)
    for key in ("energies", "hamiltonian"):
        if isinstance(rows := system.get(key), list):
            diagonal = [row[k] if isinstance(row, list) and k < len(row) else row for k, row in enumerate(rows)]
            if not (is_atomic and suits_laser(np.array([_bare_value(each, resolver) for each in diagonal]), laser)):
                yield from ((f"system.{key}", _about_number(each, "eV", resolver)) for each in _values_at(rows, []))
    for key in ("dipole", "dipole_y"):
        if isinstance(rows := system.get(key), list) and _laboratory_numbers(document | {"system": rows}, "system"):
            yield from ((f"system.{key}", _about_number(each, "D", resolver)) for each in _values_at(rows, []))
    if not is_atomic:
        for each in _values_at(system, ["decay", "rate"]):
            if rate := _bare_value(each, resolver):
                yield "system.decay", f'the rate {rate:g} has no unit. Write "{rate:g}/(1 fs)", or "{rate:g} au".'
        for each in _values_at(document, ["penalties", "threshold"]):
            yield "penalties.threshold", _about_number(each, "eV", resolver)


def _places_along(node: Node, variable: Name) -> tuple[Node, ...]:
    """Return the edges of a band() in the variable, the centre of a gauss(), or the duration in pi*t/duration."""
    if isinstance(node, Apply) and node.function in ("band", "gauss") and node.arguments[0] == variable:
        return node.arguments[1 : 3 if node.function == "band" else 2]
    if isinstance(node, Chain) and node.operators[-1] == "/" and node.operands[-2] == variable == Name("t"):
        is_plain = all(
            each == Name("pi") or (isinstance(each, Number) and not each.unit) for each in node.operands[:-2]
        )
        return node.operands[-1:] if is_plain else ()
    return ()


def _in_formulas(document: Document, resolver: Quantities, variable: str, unit: str) -> Iterator[tuple[str, str]]:
    """Yield the refusals of the bare frequencies or times in the formulas of the fields and the target."""
    for table in (*FIELD_KEYS, "target"):
        for key, given in document.get(table, {}).items():
            for node in (node for tree in formulas_in(given) for node in _nodes(tree)):
                for each in _places_along(node, Name(variable)):
                    if not units_in(each):
                        yield f"{table}.{key}", _about_number(unparse(each), unit, resolver)


def _findings(document: Document) -> Iterator[tuple[str, str]]:
    """Yield the place of each number that is looked at in one stage, with its refusal or with nothing."""
    starts = {name: control_table(given).get("start") for name, given in document.get("controls", {}).items()}
    resolver = Quantities(Scope({**document.get("parameters", {}), **starts}))
    yield from _in_data_sheets(document, resolver)
    # Of the lengths in a field's table, the waist alone is no wavelength.
    document = document | {table: document[table] | {"waist": 0} for table in FIELD_KEYS if table in document}
    for edge in _values_at(document, ["target", "band"]):
        if _bare_value(edge, resolver) > MAX_BAND_EDGE:
            yield "target.band", _about_number(edge, "eV", resolver)
    for table in FIELD_KEYS:
        for tree in formulas_in([document.get(table, {}).get(key) for key in ("spectrum", "phase")]):
            for value, unit in powers_of_units(tree):
                time = f"{value:g} {unit}"
                spellings = f'Write "{time}2" or "{time}3" for a chirp, or "{time}*{time}" for the square.'
                yield table, f"a power of {time} would raise the number too. {spellings}"
    parameters = {"parameters": document.get("parameters", {})}
    of_light = _laboratory_numbers(document, "time", *FIELD_KEYS, "target", "controls")
    if _frequencies(of_light):
        yield from _in_formulas(document, resolver, "w", "eV")
    if _laboratory_numbers({"time": {"duration": document.get("time", {}).get("duration")}} | parameters, "time"):
        yield from _in_formulas(document, resolver, "t", "fs")
    for table, key in product(FIELD_KEYS, ("max_amplitude", "peak")) if of_light else ():
        if (value := _bare_value(document.get(table, {}).get(key, 0), resolver)) > MAX_FIELD:
            yield (
                f"{table}.{key}",
                f'{value:g} has no unit. Write "{value:g} W/cm^2", "{value:g} V/m" or "{value:g} au".',
            )
    # In the system, nm and um are lengths. The unit of a lifetime or a temperature says nothing of the model's own.
    system = document.get("system", {})
    closed = parameters | {"system": {key: each for key, each in system.items() if key not in DECAY_KEYS}}
    of_system = [each for each in _laboratory_numbers(closed, "system") if each.unit not in ("nm", "um")]
    if _has_time_or_energy(_laboratory_numbers(document, "system")):
        for key in _KEYS["fs"]:
            yield from ((key, _about_number(each, "fs", resolver)) for each in _values_at(document, key.split(".")))
    if _has_time_or_energy(of_light + of_system):
        for unit, keys in _KEYS.items():
            for key in keys:
                yield from ((key, _about_number(each, unit, resolver)) for each in _values_at(document, key.split(".")))
        yield from _in_levels(document, resolver)
        for each in _values_at(document, ["system", "ionisation_energy"]):
            if _bare_value(each, resolver) > MAX_BINDING:
                yield "system.ionisation_energy", _about_number(each, "eV", resolver)
        # A waveform that is written in atomic units shares its unit of time with the duration.
        is_waveform = not document.get("field", {}).keys().isdisjoint(("waveform", "vector_potential"))
        if not is_waveform or _has_time_or_energy(_laboratory_numbers(document, *FIELD_KEYS, "controls")):
            for each in _values_at(document, ["time", "duration"]):
                yield "time.duration", _about_number(each, "fs", resolver)


def _scanned_documents(document: Document, scan: Scan) -> Iterator[Document]:
    """Yield the first scan point's document, and then that with each other value of one axis at a time."""
    first = scan.document(document, 0)
    yield first
    for axis in scan.axes:
        stride = math.ceil(len(axis.values) / CHECKED_VALUES)
        for value in reversed(axis.values[:0:-stride]):
            yield assigned(first, axis.path, value)


def misread_numbers(document: Document, scan: Scan) -> list[str]:
    """Return a refusal for each key that has a number with no unit, where one was probably meant."""
    by_place: dict[str, str] = {}
    with suppress(InputError):  # Validation reports any other error.
        for each in _scanned_documents(document, scan):
            with suppress(InputError):
                for place, refusal in (found for stage in stage_documents(each) for found in _findings(stage)):
                    if refusal:
                        by_place.setdefault(place, refusal)
    return [f"{place}: {refusal}" for place, refusal in by_place.items()]


def _likely_units(file: TableFile, written: list[str]) -> dict[str, str]:
    """Return the likeliest unit for each option that a file lacks. `written` has the campaign's laboratory units."""
    likely = {}
    for each in file.assumed:
        # The campaign's own unit of this kind is the likeliest, if the numbers have a usual size in it.
        own = [name for name in written if (unit := find_unit(name)) and unit.kind == each.kind and unit.power == 1]
        fitting = [name for name in own if each.what != "the axis" and is_plausible(each.values, each.kind, name)]
        likely[each.option] = (fitting or each.likely)[0]
        # Programs that give lengths in angstrom give their energies in hartree.
        is_curve = "x_unit" in {*likely, *file.options}
        if is_curve and each.option == "unit" and each.kind == ENERGY and "au" in each.likely:
            likely["unit"] = "au"
    return likely


def misread_files(document: Document, files: Mapping[tuple[str, Path], TableFile]) -> Iterator[str]:
    """Yield the refusal of each data file that names no unit, if laboratory units stand beside it or suit it better."""
    written = [name for tree in formulas_in(document) for name in units_in(tree) if size_of(name) != 1] if files else []
    for (key, path), file in files.items():
        is_absurd = any(each.is_absurd for each in file.assumed)
        is_exported = file.header[:2] == ["w", "amplitude"] or file.header[:1] + file.header[-1:] in _EXPORTED_IN_TIME
        if file.assumed and (is_absurd or ((written or file.has_laboratory_units) and not is_exported)):
            what = " and ".join(each.what for each in file.assumed)
            doubt = "its numbers hardly fit atomic units" if is_absurd else "laboratory units stand beside it"
            likely = _likely_units(file, written)
            atomic = dict.fromkeys(likely, "au")
            lengths = " (bohr for a length)" if file.assumed[0].kind == LENGTH else ""
            if likely == atomic:
                likely = {each.option: min(each.likely, key="au".__eq__) for each in file.assumed}
            if likely != atomic:
                yield (
                    f"{key}: {path.name} names no unit for {what}, and {doubt}. Write {file.remedy(**likely)} if those "
                    f"are its units, or {file.remedy(**atomic)} for atomic units{lengths}."
                )
