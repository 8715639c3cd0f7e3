"""This module reads the table [scan]. Each of its keys is an axis, and the scan points are the axes' product."""

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from hgdist import limits
from hgdist.campaign.document import Document, assigned, canonical_keys, key_path
from hgdist.campaign.readers import values
from hgdist.campaign.readers.values import Context
from hgdist.campaign.schema import STAGE_TABLES
from hgdist.errors import ErrorCollector, InputError, located, shown, suggest
from hgdist.reading.syntax import Number, literal, parse
from hgdist.reading.units import rescaled

# Up to this many scan points, each is validated before the run. Of more, a sample is.
VALIDATED_POINTS = 2000
_RANGE_KEYS = {"from", "to", "count", "spacing"}


class ScanAxis(NamedTuple):
    """A `ScanAxis` is one scanned parameter or dotted key, with its path in the document and its values."""

    name: str
    path: tuple[str, ...]
    values: list[Any]


def scan_entries(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each key with its value, and rejoin the dotted keys that TOML has split for lack of quotes."""
    for key, value in table.items():
        if isinstance(value, dict) and value and not _RANGE_KEYS & {each.lower() for each in value}:
            yield from scan_entries(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _as_written(end: Any) -> Number:
    """Return the number and the unit of a range's end. The unit is empty for a bare number or a formula."""
    number = literal(parse(end)) if isinstance(end, str) else None
    return number or Number(0)


def _range(given: dict[str, Any], context: Context) -> list[Any]:
    """Return the values of { from, to, count, spacing }. If the ends have units, they are spaced in that of from."""
    given = {key.lower(): value for key, value in given.items()}
    first, last = _as_written(given.get("from")), _as_written(given.get("to"))
    # A plain zero goes with any unit.
    if given.get("from") == 0:
        first = Number(0, last.unit)
    if given.get("to") == 0:
        last = Number(0, first.unit)
    unit = first.unit
    if unit or last.unit:
        end = rescaled(last.value.real, last.unit, unit)
        if end is None:
            raise InputError("from and to have different kinds of unit. Give both in the same unit.")
        given |= {"from": first.value.real, "to": end}
    readers = {"from": values.real(None), "to": values.real(None), "count": values.integer}
    read = values.inline_table(readers | {"spacing": values.choice(("linear", "log"))}, *readers)(context, given)
    if not 1 <= read["count"] <= limits.RUNS:
        raise InputError(f"count is {read['count']:,}. It must be from 1 to {limits.RUNS:,}, the limit on runs.")
    logarithmic = read.get("spacing") == "log"
    if logarithmic and not np.sign(read["from"]) == np.sign(read["to"]) != 0:
        raise InputError("log spacing needs from and to of one sign, and neither zero.")
    space = np.geomspace if logarithmic else np.linspace
    spaced = space(read["from"], read["to"], read["count"])
    # Rounding gives 0.3 for 0.30000000000000004, so that a refined scan finds the runs that it shares.
    rounded = [float(f"{value:.14g}") for value in spaced]
    if not unit:
        return rounded
    return [f"{repr(value).removesuffix('.0')} {unit}" for value in rounded]


def _axis(key: str, given: Any, context: Context) -> ScanAxis:
    """Return the axis for one key of [scan], whose value is a list or a range."""
    path = key_path(key)
    if path[0] not in ("parameters", "stages", *STAGE_TABLES):
        hint = "Raise starts.count for more starts." if path[0] == "starts" else suggest(path[0], STAGE_TABLES)
        raise InputError(f"{shown(path[0])} cannot be scanned. {hint}")
    if isinstance(given, dict):
        given = _range(given, context)
    if not (isinstance(given, list) and given):
        raise InputError(f"is {shown(given)}. Give a list of values, or {{ from = ..., to = ..., count = ... }}.")
    name = path[1] if path[0] == "parameters" else ".".join(path)
    if not all(part.replace("_", "a").isalnum() for part in name.split(".")):
        raise InputError("is not a parameter's name or a dotted key. Use letters, digits and _.")
    return ScanAxis(name, path, canonical_keys(given))


class Scan:
    """A `Scan` numbers its points with the last axis running fastest. With no axes it has one point."""

    def __init__(self, table: dict[str, Any], context: Context) -> None:
        errors = ErrorCollector()
        self.axes: list[ScanAxis] = []
        for key, given in scan_entries(table):
            with errors.gather(f"scan.{key}: "):
                axis = _axis(key, given, context)
                if any(other.path == axis.path for other in self.axes):
                    raise InputError("is scanned twice. Keep one.")
                self.axes.append(axis)
            self.size = math.prod(len(axis.values) for axis in self.axes)
            if self.size > limits.RUNS:
                raise InputError(f"scan: has at least {self.size:,} points, and the limit is {limits.RUNS:,} runs.")
        errors.raise_any()
        self.size = math.prod(len(axis.values) for axis in self.axes)

    def parameters(self, point: int) -> dict[str, Any]:
        """Return each axis's value at a scan point, by the axis's name."""
        picked = []
        for axis in reversed(self.axes):
            point, index = divmod(point, len(axis.values))
            picked.append((axis.name, axis.values[index]))
        return dict(reversed(picked))

    def document(self, base: Document, point: int) -> Document:
        """Return a copy of `base` that has the values of a scan point."""
        for axis, value in zip(self.axes, self.parameters(point).values()):
            with located(f"scan.{axis.name}: "):
                base = assigned(base, axis.path, value)
        return base

    def sample(self, max_points: int = VALIDATED_POINTS) -> list[int]:
        """Return the points to validate, which are all of them if there are at most `max_points`.

        A larger scan gives its corners, and `max_points` pseudo-random points that cover as many values of each axis as
        they can.
        """
        if self.size <= max_points:
            return list(range(self.size))
        lengths = [len(axis.values) for axis in self.axes]
        corners = islice(product(*((0, n - 1) for n in lengths)), max_points // 4)
        random = np.random.default_rng(0)
        evenly_spaced = [np.linspace(0, n - 1, max_points).round().astype(int) for n in lengths]
        walk = zip(*(random.permutation(indices) for indices in evenly_spaced))
        strides = [math.prod(lengths[i + 1 :]) for i in range(len(lengths))]
        return sorted({int(np.dot(indices, strides)) for indices in (*corners, *walk)})
