"""This module resolves the table [ensemble] into plain data.

A *spread* is the values of one key across the members, with their weights. It also has values between those, for the
held-out members. A stage holds the spreads, and for each member the tables in which it differs from the *nominal*
stage, which is the stage without its ensemble.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.campaign.automatic import with_duration, with_system, with_target
from hgdist.campaign.document import Document, assigned, key_path
from hgdist.campaign.identity import digest
from hgdist.campaign.readers import values
from hgdist.campaign.readers.data_sheet import entries
from hgdist.campaign.readers.values import Context
from hgdist.campaign.schema import Resolver, Stage, names_used
from hgdist.errors import ErrorCollector, InputError, located, shown, suggest
from hgdist.physics.ensembles.ensemble import COMBINATIONS
from hgdist.physics.ensembles.spreads import FOCI, Spread, spread_of
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.reading import quantities, units
from hgdist.reading.formulas import Scope, tree_of
from hgdist.reading.quantities import Quantities, unit_value
from hgdist.reading.syntax import Number, literal

_KEYS_THAT_NEED_A_UNIT = ("wavelength", "energy", "intensity", "waist", "pressure", "length", "position")
_SPREAD_KEYS = {"from", "to", "count", "sigma", "centre", "values", "weights", "focus"}
_MEMBER_TABLES = ("system", *FIELD_KEYS, "gas", "target", "penalties")


class _Axis(NamedTuple):
    """An `_Axis` is one parameter or dotted key that varies across the members."""

    path: tuple[str, ...]
    spread: Spread
    written: Callable[[float], Any]  # a value of the spread, as the file would give it


class _Member(NamedTuple):
    """A `_Member` is the stage of one member, with the document that it was read from."""

    stage: Stage
    document: Document
    place: str  # its values, to go before a message


def _entries(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each key with its value, and rejoin the dotted keys that TOML has split for lack of quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not _SPREAD_KEYS & value.keys():
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def spreads_by_key(table: dict[str, Any]) -> dict[str, Any]:
    """Return the table's entries by dotted key, merging those that are written both with and without quotes.

    That happens when an override sets one key of a spread whose name is in quotes in the file.
    """
    out: dict[str, Any] = {}
    for key, value in _entries(table):
        if isinstance(out.get(key), dict) and isinstance(value, dict):
            out[key] = out[key] | value
        else:
            out[key] = value
    return out


def _read_spread(given: Any, context: Context, number: values.Reader) -> Any:
    """Read a spread as it is written, a list or an inline table, using `number` for each of its values."""
    if not isinstance(given, dict):
        return values.several(number)(context, given)
    readers = dict.fromkeys(("from", "to", "sigma", "centre"), number) | {
        "count": values.integer,
        "focus": values.choice(FOCI),
        "values": values.several(number),
        "weights": values.several(values.real()),
    }
    return values.inline_table(readers)(context, given)


def nominal_value(document: Document, path: tuple[str, ...]) -> Any:
    """Return the value that the document has at `path`, outside its ensemble."""
    node: Any = document
    for part in path:
        if isinstance(node, list):
            node = {str(index): each for index, each in enumerate(node)}
        if path[1:2] == ("pulses",) and part in ("cep", "gdd", "tod", "delay") and isinstance(node, dict):
            node = {part: 0} | node
        if path == ("gas", "position") and part == "position" and isinstance(node, dict):
            node = {part: 0} | node
        if not (isinstance(node, dict) and part in node):
            raise InputError("a normal spread lies about the value outside the ensemble, and there is none. Give one.")
        node = node[part]
    return node


def _unit_of_sigma(given: dict[str, Any], scope: Scope) -> str:
    """Return the unit in which to spread a wavelength or an intensity, or "" if atomic units will do.

    Those two are not converted linearly, so their sigma means something only beside a centre of the same kind.
    """
    try:
        sigma, centre = (Quantities(scope).resolve(given[key]) for key in ("sigma", "centre"))
    except InputError:
        return ""
    is_wavelength = sigma.dimension == quantities.LENGTH and scope.kind_of(given["sigma"]) == units.ENERGY
    if not (is_wavelength or sigma.dimension == quantities.INTENSITY):
        return ""
    # A small multiple of the laser's own wavelength, as in "0.01*carrier", is that fraction of its frequency.
    is_fraction = abs(scope.value_of(given["sigma"])) < 0.2 * (abs(scope.value_of(given["centre"])) or math.inf)
    if (
        is_wavelength
        and is_fraction
        and not math.isclose(units.frequency_of(sigma.value or 1), scope.value_of(given["sigma"]))
    ):
        return ""
    if centre.dimension != sigma.dimension:
        raise InputError("a sigma that is a wavelength or an intensity needs the nominal value in the same unit.")
    if is_wavelength and not math.isclose(units.frequency_of(centre.value), scope.value_of(given["centre"])):
        raise InputError("a sigma that is a wavelength needs a nominal value that is a plain wavelength.")
    return "nm" if is_wavelength else "W/cm^2"


def _needs_a_unit(path: tuple[str, ...]) -> bool:
    """Return whether this key refuses a number in atomic units."""
    return path[0] in ("gas", *FIELD_KEYS) and path[-1] in _KEYS_THAT_NEED_A_UNIT


def _is_of_gas_or_beam(unit_name: str) -> bool:
    """Return whether this unit is one that only the keys which need a unit are given in."""
    unit = units.find_unit(unit_name)
    return unit is not None and (unit.kind in (units.PRESSURE, units.PULSE_ENERGY) or unit_name in ("mm", "cm"))


def _shared_unit(path: tuple[str, ...], unit_names: list[str]) -> str:
    """Return the unit in which to space values that have these units, or "" for atomic units."""
    if not (unit_names and all(unit_names)):
        return ""
    first = unit_names[0]
    if len(set(unit_names)) == 1:
        return first
    if not all(units.rescaled(1.0, name, first) for name in unit_names):
        return ""
    return first if _needs_a_unit(path) or any(map(_is_of_gas_or_beam, unit_names)) else ""


def _number_in(unit: str, written: Any) -> float:
    """Return a number that was written with a unit like `unit`, or as a plain zero, in that unit."""
    number = literal(tree_of(written)) or Number(0.0)
    return units.rescaled(number.value.real, number.unit or unit, unit) or 0.0


def _numeric_axis(path: tuple[str, ...], given: Any, document: Document, context: Context) -> _Axis:
    """Return the axis of a spread of numbers. Values that share a unit are spaced in that unit."""
    written = given
    if isinstance(given, dict):
        if "sigma" in given and "centre" not in given:
            given = {"centre": nominal_value(document, path)} | given
        written = given.get("values", [given[key] for key in ("from", "to", "sigma", "centre") if key in given])
    literals = [literal(tree_of(each)) for each in values.several(lambda _, each: each)(context, written)]
    # A plain zero goes with any unit.
    unit_names = [each.unit if each else "" for each in literals if each != Number(0.0)]
    if unit := _shared_unit(path, unit_names):
        numbers = _read_spread(given, context, lambda _, each: _number_in(unit, each))
        return _Axis(path, spread_of(numbers, None), lambda value: f"{value!r} {unit}")
    if isinstance(given, dict) and "sigma" in given and (unit := _unit_of_sigma(given, context.scope)):
        size = unit_value(unit).value
        numbers = _read_spread(given, context, lambda _, each: Quantities(context.scope).resolve(each).value / size)
        return _Axis(path, spread_of(numbers, None), lambda value: f"{value!r} {unit}")
    spread = spread_of(_read_spread(given, context, values.real(None)), None)
    if _needs_a_unit(path) and any(spread.members.values):
        raise InputError(
            f"has the values {shown(written)}. Give each as a plain number with a unit of the same kind. A sigma is no "
            "fraction of the value, and so cannot be in percent."
        )
    return _Axis(path, spread, lambda value: value)


def _discrete_axis(path: tuple[str, ...], given: Any) -> _Axis:
    """Return the axis of values that have nothing between them, such as formulas, files or levels.

    Its spread holds the indices of the values, and its held-out members are the members themselves.
    """
    if isinstance(given, dict):
        choices = given["values"]
        weights = given.get("weights")
    else:
        choices = given
        weights = None
    members = spread_of({"values": list(range(len(choices))), "weights": weights}, None).members
    return _Axis(path, Spread(members, members), lambda index: choices[int(index)])


def _axis(key: str, given: Any, document: Document, context: Context) -> _Axis:
    """Return the axis for one key of [ensemble], after checking that members may differ in that key."""
    path = key_path(key)
    known = document.get("parameters", {})
    if path[0] == "parameters" and path[1] not in known:
        hint = (
            "A control is the same for all members."
            if path[1] in document.get("controls", {})
            else suggest(path[1], [*known, "intensity", "phase", "combine"])
        )
        raise InputError(f"is no parameter. {hint}")
    if path[0] not in ("parameters", *_MEMBER_TABLES):
        raise InputError(f"members may differ in a parameter, or in a key of {', '.join(_MEMBER_TABLES)}.")
    if any(entry.place == ".".join(path) and isinstance(entry.given, dict) for entry in entries(document)):
        raise InputError(
            'is a control, which is the same for all members. To spread it, write it as a sum such as "mean + jitter", '
            "with mean under [controls] and jitter under [parameters], and spread jitter."
        )
    is_listed = isinstance(given.get("values") if isinstance(given, dict) else given, list)
    try:
        axis = _numeric_axis(path, given, document, context)
    except InputError:
        if not is_listed:
            raise
        return _discrete_axis(path, given)
    is_integer = path[-1] in ("initial", "state", "m", "points", "max_level", "l_max", "pixels", "levels", "electrons")
    return _discrete_axis(path, given) if is_listed and is_integer else axis


def _member(resolver: Resolver, document: Document, axes: dict[str, _Axis], point: tuple[float, ...]) -> _Member:
    """Return the member that has the values `point` on the axes."""
    errors = ErrorCollector()
    written = {key: axis.written(value) for (key, axis), value in zip(axes.items(), point)}
    place = f"at {shown(written, 200)}: "
    with located(place):
        for key, axis in axes.items():
            document = assigned(document, axis.path, written[key])
        stage = resolver.stage(document, errors)
        errors.raise_any()
        return _Member(with_duration(with_system(stage)), document, place)


def _own_tables(member: _Member, nominal: Stage) -> Stage:
    """Return the tables in which one member differs from `nominal`."""
    stage = member.stage
    if "duration" not in member.document.get("time", {}):
        stage = stage | {"time": stage["time"] | {"duration": nominal["time"]["duration"]}}
    if digest(stage["time"]) != digest(nominal["time"]):
        raise InputError("its members differ in [time], which they must share. Use another parameter there.")
    if "target" in stage and "observable" in nominal["target"]:
        stage = stage | {"target": {"observable": nominal["target"]["observable"]} | stage["target"]}
    with located(member.place):
        stage = with_target(stage) if "target" in stage else stage | {"target": nominal["target"]}

    def without_guess(tables: Stage, table: str) -> dict[str, Any]:
        return {key: value for key, value in tables.get(table, {}).items() if key != "guess"}

    return {
        table: without_guess(stage, table)
        for table in _MEMBER_TABLES
        if digest(without_guess(stage, table)) != digest(without_guess(nominal, table))
    }


def _with_ensemble(resolver: Resolver, document: Document, nominal: Stage) -> Stage:
    """Return the whole stage, with the table [ensemble] as a stage holds it."""
    errors = ErrorCollector()
    context = Context(Scope(document.get("parameters", {})), resolver.folder, "")
    out: dict[str, Any] = {"combine": "mean"}
    axes: dict[str, _Axis] = {}
    for key, given in sorted(spreads_by_key(document["ensemble"]).items()):
        with errors.gather(f"ensemble.{key}: "):
            if key.lower() == "combine":
                out["combine"] = values.chosen(given, COMBINATIONS)
            elif key.lower() in ("intensity", "phase") and (key.islower() or key not in document.get("parameters", {})):
                out[key.lower()] = _read_spread(given, context, values.real())
            else:
                axes[key] = _axis(key, given, document, context)
    errors.raise_any()
    if not (axes or out.keys() - {"combine"}):
        raise InputError("ensemble: has no members. Give intensity, phase, a parameter or a dotted key.")
    if not axes:
        return with_target(nominal) | {"ensemble": out}
    count = math.prod(len(axis.spread.members.values) for axis in axes.values())
    if count > limits.MEMBERS:
        raise InputError(f"ensemble: has at least {count:,} members, and the limit is {limits.MEMBERS:,}.")
    members = product(*(axis.spread.members.values for axis in axes.values()))
    held_out = product(*(axis.spread.between.values for axis in axes.values()))
    points = dict.fromkeys([*members, *held_out])
    with located("ensemble: "):
        by_point = {point: _member(resolver, document, axes, point) for point in points}
    if "duration" not in document.get("time", {}):
        longest = max(stage["time"]["duration"] for stage in (nominal, *(each.stage for each in by_point.values())))
        nominal = nominal | {"time": nominal["time"] | {"duration": longest}}
    nominal = with_target(nominal)
    with located("ensemble: "):
        tables = [[list(point), _own_tables(member, nominal)] for point, member in by_point.items()]
    used = set(names_used([document.get(table, {}) for table in ("parameters", *_MEMBER_TABLES)]))
    for key, axis in axes.items():
        if axis.path[0] == "parameters" and axis.path[1] not in used:
            raise InputError(f"ensemble.{key}: no formula uses this parameter, so its members would be the same.")
    spreads = {key: [list(each) for each in axis.spread] for key, axis in axes.items()}
    return nominal | {"ensemble": out | {"parameters": spreads, "tables": tables}}


def whole_stage(resolver: Resolver, document: Document, errors: ErrorCollector) -> Stage:
    """Resolve a stage. Its ensemble is read, and what it leaves out is filled in, only if its tables have no errors."""
    stage = resolver.stage(document, errors)
    if not errors.found:
        with errors.gather():
            stage = with_duration(with_system(stage))
            return _with_ensemble(resolver, document, stage) if "ensemble" in document else with_target(stage)
    return stage
