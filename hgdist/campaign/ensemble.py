"""The table [ensemble]. A stage holds its spreads, and the tables that each member has of its own."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.campaign.document import Document, assigned, key_path
from hgdist.campaign.identity import digest
from hgdist.campaign.readers import values
from hgdist.campaign.readers.values import Context
from hgdist.campaign.schema import Resolver, Stage, names_used
from hgdist.errors import ErrorCollector, InputError, located, shown, suggest
from hgdist.physics.ensembles.ensemble import COMBINATIONS
from hgdist.physics.ensembles.spreads import FOCI, Spread, spread_of
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.reading import units
from hgdist.reading.formulas import Scope, tree_of
from hgdist.reading.syntax import Apply, Number, units_in

_SPREAD_KEYS = {"from", "to", "count", "sigma", "centre", "values", "weights", "focus"}
_OWN_TABLES = ("system", *FIELD_KEYS, "target", "penalties")


class _Axis(NamedTuple):
    path: tuple[str, ...]
    spread: Spread
    written: Callable[[float], Any]  # a value of the spread, as the file would give it


def _entries(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML has split a dotted key that was not in quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not _SPREAD_KEYS & value.keys():
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _merged(table: dict[str, Any]) -> dict[str, Any]:
    """An override of one key of a spread may stand beside the spread, in the other spelling."""
    out: dict[str, Any] = {}
    for key, value in _entries(table):
        out[key] = out[key] | value if isinstance(out.get(key), dict) and isinstance(value, dict) else value
    return out


def _in_numbers(given: Any, context: Context, number: values.Reader) -> Any:
    if not isinstance(given, dict):
        return values.several(number)(context, given)
    readers = dict.fromkeys(("from", "to", "sigma", "centre"), number) | {
        "count": values.integer,
        "focus": values.choice(FOCI),
    }
    return values.inline_table(readers | {"values": values.several(number), "weights": values.several(values.real())})(
        context, given
    )


def _bare(given: Any) -> Number | None:
    """A number with its unit as written, if that is all there is."""
    tree = tree_of(given)
    if isinstance(tree, Apply) and tree.function == "neg" and isinstance(inner := tree.arguments[0], Number):
        return Number(-inner.value, inner.unit)
    return tree if isinstance(tree, Number) else None


def _nominal(document: Document, path: tuple[str, ...]) -> Any:
    node: Any = document
    for part in path:
        node = dict(zip(map(str, range(len(node))), node)) if isinstance(node, list) else node
        if not (isinstance(node, dict) and part in node):
            raise InputError("a normal spread lies about the value outside the ensemble, and there is none. Give one.")
        node = node[part]
    return node


def _numeric_axis(path: tuple[str, ...], given: Any, document: Document, context: Context) -> _Axis:
    """Values that share a unit are spaced in that unit."""
    if isinstance(given, dict) and "sigma" in given:
        given = {"centre": _nominal(document, path)} | given if "centre" not in given else given
    written = (
        given.get("values", [given[key] for key in ("from", "to", "sigma", "centre") if key in given])
        if isinstance(given, dict)
        else given
    )
    bare = [_bare(each) for each in values.several(lambda _, each: each)(context, written)]
    names = {each.unit if each else None for each in bare if each != Number(0.0)}
    if len(names) == 1 and (unit := names.pop()):
        numbers = _in_numbers(given, context, lambda _, each: getattr(_bare(each), "value", 0).real)
        return _Axis(path, spread_of(numbers, None), lambda value: f"{value!r} {unit}")
    if isinstance(given, dict) and any(
        units.find_unit(name) and units.convert(2, name, spatial=False).value != 2 * units.size_of(name)
        for name in units_in(tree_of(given.get("sigma", 0)))
    ):
        raise InputError("a sigma that is a wavelength or an intensity needs the nominal value in the same unit.")
    return _Axis(path, spread_of(_in_numbers(given, context, values.real(None)), None), lambda value: value)


def _choices(path: tuple[str, ...], given: Any) -> _Axis:
    """Values with nothing between them, such as formulas, files or levels."""
    choices, weights = (given["values"], given.get("weights")) if isinstance(given, dict) else (given, None)
    members = spread_of({"values": list(range(len(choices))), "weights": weights}, None).members
    return _Axis(path, Spread(members, members), lambda index: choices[int(index)])


def _axis(key: str, given: Any, document: Document, context: Context) -> _Axis:
    path, known = key_path(key), document.get("parameters", {})
    if path[0] == "parameters" and path[1] not in known:
        hint = (
            "A control is the same for all members."
            if path[1] in document.get("controls", {})
            else suggest(path[1], [*known, "intensity", "phase", "combine"])
        )
        raise InputError(f"is no parameter. {hint}")
    if path[0] not in ("parameters", *_OWN_TABLES):
        raise InputError(f"members may differ in a parameter, or in a key of {', '.join(_OWN_TABLES)}.")
    is_listed = isinstance(given.get("values") if isinstance(given, dict) else given, list)
    try:
        axis = _numeric_axis(path, given, document, context)
    except InputError:
        if not is_listed:
            raise
        return _choices(path, given)
    counts = path[-1] in ("initial", "state", "m", "points", "max_level", "l_max", "pixels", "levels")
    return _choices(path, given) if is_listed and counts else axis


def _own_tables(
    resolver: Resolver, document: Document, nominal: Stage, axes: dict[str, _Axis], point: tuple[float, ...]
) -> Stage:
    problems, written = ErrorCollector(), {key: axis.written(value) for (key, axis), value in zip(axes.items(), point)}
    with located(f"at {shown(written, 200)}: "):
        for key, axis in axes.items():
            document = assigned(document, axis.path, written[key])
        stage = resolver.stage(document, problems)
        problems.raise_any()
    if digest(stage["time"]) != digest(nominal["time"]):
        raise InputError("its members differ in [time], which they must share. Use another parameter there.")

    def essence(tables: Stage, table: str) -> dict[str, Any]:
        return {key: value for key, value in tables.get(table, {}).items() if key != "guess"}

    return {
        table: essence(stage, table)
        for table in _OWN_TABLES
        if digest(essence(stage, table)) != digest(essence(nominal, table))
    }


def _resolved(resolver: Resolver, document: Document, nominal: Stage) -> dict[str, Any]:
    problems, context = ErrorCollector(), Context(Scope(document.get("parameters", {})), resolver.folder, "")
    out: dict[str, Any] = {}
    axes: dict[str, _Axis] = {}
    for key, given in sorted(_merged(document["ensemble"]).items()):
        with problems.gather(f"ensemble.{key}: "):
            if key.lower() == "combine":
                out |= {} if (chosen := values.chosen(given, COMBINATIONS)) == "mean" else {"combine": chosen}
            elif key.lower() in ("intensity", "phase") and (key.islower() or key not in document.get("parameters", {})):
                out[key.lower()] = _in_numbers(given, context, values.real())
            else:
                axes[key] = _axis(key, given, document, context)
    problems.raise_any()
    if not (axes or out.keys() - {"combine"}):
        raise InputError("ensemble: has no members. Give intensity, phase, a parameter or a dotted key.")
    if not axes:
        return out
    if (count := math.prod(len(axis.spread.members.values) for axis in axes.values())) > limits.MEMBERS:
        raise InputError(f"ensemble: has at least {count:,} members, and the limit is {limits.MEMBERS:,}.")
    points = dict.fromkeys(
        point for unseen in (0, 1) for point in product(*(axis.spread[unseen].values for axis in axes.values()))
    )
    with located("ensemble: "):
        tables = [[list(point), _own_tables(resolver, document, nominal, axes, point)] for point in points]
    used = set(names_used([document.get(table, {}) for table in ("parameters", *_OWN_TABLES)]))
    for key, axis in axes.items():
        if axis.path[0] == "parameters" and axis.path[1] not in used:
            raise InputError(f"ensemble.{key}: no formula uses this parameter, so its members would be the same.")
    return out | {
        "parameters": {key: [list(each) for each in axis.spread] for key, axis in axes.items()},
        "tables": tables,
    }


def whole_stage(resolver: Resolver, document: Document, problems: ErrorCollector) -> Stage:
    """With its ensemble, which can be read only if all else can."""
    stage = resolver.stage(document, problems)
    if "ensemble" in document and not problems.found:
        with problems.gather():
            stage["ensemble"] = _resolved(resolver, document, stage)
    return stage
