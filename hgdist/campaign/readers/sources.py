"""This module reads the values that may come from a file: arrays, curves, states and pulses."""

import os
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from hgdist.campaign.readers.values import Context, Reader, choice, formula, inline_table, integer, several, text
from hgdist.errors import InputError, located, shown
from hgdist.reading import units
from hgdist.reading.files import locate
from hgdist.reading.formulas import CONSTANTS
from hgdist.reading.syntax import names_in, parse
from hgdist.reading.tables.curves import read_curve
from hgdist.reading.tables.masks import is_mask, read_mask
from hgdist.reading.tables.matrices import read_list, read_matrix
from hgdist.reading.tables.pulses import AXES, FIELD, VECTOR_POTENTIAL, read_pulse
from hgdist.reading.tables.source import TableFile, read_table
from hgdist.store.folder import field_of
from hgdist.store.record_index import stored_run

READY_OBSERVABLES = {
    "dipole": "dipole",
    "dipole_x": "dipole",
    "dipole_y": "dipole_y",
    "acceleration": "acceleration",
    "acceleration_x": "acceleration",
    "acceleration_y": "acceleration_y",
}


def column(context: Context, given: Any) -> int | str:
    """Read a column's heading or its number."""
    return given if isinstance(given, str) else integer(context, given)


FILE_OPTIONS: dict[str, Reader] = {
    **dict.fromkeys(("file", "unit", "x_unit", "name"), text),
    **dict.fromkeys(("column", "x_column"), column),
    "ignore": lambda context, given: several(column)(context, given if isinstance(given, list) else [given]),
    "block": integer,
}


def names_file(given: Any, folder: Path, parameters: Collection[str]) -> bool:
    """Return whether a value is the path of a file. A valid formula is never taken for a path."""
    if not isinstance(given, str):
        return False
    try:
        if not names_in(parse(given)) - {*parameters, *CONSTANTS, *"xytwnsrp"}:
            return False
    except InputError:
        if re.fullmatch(r"[^*^+]*[^\s*^+.]\.(?:[A-Za-z]\w*)|[^*^+()]*[A-Za-z]\.\d+", given.strip()):
            return True
    return os.path.isfile(locate(given.strip(), folder))


def is_file(context: Context, given: Any) -> bool:
    """Return whether a value refers to a file, by a path or by an inline table."""
    return isinstance(given, dict) or names_file(given, context.folder, context.scope.values)


def from_file(
    context: Context, given: Any, read: Callable[[TableFile], Any], allows_gaps: bool = False, **extra_options: Reader
) -> Any:
    """Load the file that `given` names, and return what `read` makes of it.

    `given` is a path, or an inline table with the key `file`. `extra_options` holds the readers of the options that
    only this kind of file has. With `allows_gaps`, a value may be missing.
    """
    written = given if isinstance(given, dict) else {"file": given}
    options = inline_table(FILE_OPTIONS | extra_options, "file")(context, written)
    path = locate(options["file"].strip(), context.folder)
    file = TableFile(read_table(path, options, allows_gaps=allows_gaps), options)
    with located(f"{path}: "):
        content = read(file)
    context.note(path, file)
    return content


def _inline_array(context: Context, given: Any, kind: str | None, dimensions: int) -> np.ndarray:
    """Read a vector or a matrix that is written out in the campaign file."""
    if isinstance(given, np.ndarray) and given.ndim == dimensions:
        return given
    rows = [given] if dimensions == 1 else given
    if not (isinstance(given, list) and given and all(isinstance(row, list) for row in rows)):
        form = "a list of numbers" if dimensions == 1 else "a matrix (a list of rows)"
        raise InputError(f"is {shown(given)}, and must be {form} or the path of a file.")
    if len(set(map(len, rows))) > 1:
        raise InputError(f"its rows have {shown([len(row) for row in rows])} entries. Give each the same number.")
    entries = []
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            with located(f"entry [{j}]: " if dimensions == 1 else f"entry [{i}][{j}]: "):
                entries.append(context.scope.resolve(entry, kind=kind))
    return np.array(entries).reshape(len(rows), -1) if dimensions == 2 else np.array(entries)


def array(kind: str | None, dimensions: int, *, hermitian: bool = True) -> Reader:
    """Return a reader of a vector (`dimensions` = 1) or a matrix (2), written out or in a file."""

    def read(context: Context, given: Any) -> np.ndarray:
        if not is_file(context, given):
            values = _inline_array(context, given, kind, dimensions)
        elif dimensions == 1:
            values = from_file(context, given, lambda file: read_list(file, kind))
        else:
            values = from_file(
                context, given, lambda file: read_matrix(file, kind, context.levels(), hermitian), first=integer
            )
        # Adding zero turns -0.0 into 0.0, so that equal arrays have equal bytes.
        return values + 0.0

    return read


def operator(kind: str | None) -> Reader:
    """Return a reader of an operator: a matrix for a level system, and a formula or a table on a grid."""

    def read(context: Context, given: Any) -> Any:
        if not context.coordinates:
            return array(kind, 2)(context, given)
        if isinstance(given, list | np.ndarray):
            raise InputError(f"is a list. On a grid, give a formula in {' and '.join(context.coordinates)}, or a file.")
        if is_file(context, given):
            return from_file(context, given, lambda file: read_curve(file, kind))
        return formula(context.coordinates, kind, spatial=True)(context, given)

    return read


def observable(context: Context, given: Any) -> Any:
    """Read the name of a built-in observable, or an operator."""
    if isinstance(given, str) and given.strip().lower() in READY_OBSERVABLES:
        return READY_OBSERVABLES[given.strip().lower()]
    return operator(None)(context, given)


def state(context: Context, given: Any) -> Any:
    """Read a state: an eigenstate's index, amplitudes over the eigenstates, a ket, or a formula on the grid."""
    if isinstance(given, list) and given and all(isinstance(row, list) and len(row) == 1 for row in given):
        return array("plain number", 2)(context, given)
    if isinstance(given, list) or is_file(context, given):
        return array("plain number", 1)(context, given)
    value = context.scope.resolve(given, context.coordinates, spatial=True)
    return value if isinstance(value, str) else integer(context, given)


def pulse_file(context: Context, given: Any, *, allows_mask: bool = False) -> dict[str, Any]:
    """Read a pulse from a file, in time or in frequency, or a shaper's mask if that is allowed."""

    def read(file: TableFile) -> dict[str, Any]:
        return read_mask(file) if allows_mask and is_mask(file) else read_pulse(file, context.duration)

    return from_file(context, given, read, axis=choice(AXES), quantity=choice((FIELD, VECTOR_POTENTIAL)))


def guess(variable: str, *, allows_mask: bool = False) -> Reader:
    """Return a reader of an initial field: earlier results, a file, or a formula in `variable`."""

    def read(context: Context, given: Any) -> Any:
        if isinstance(given, dict) and "file" not in given:
            source = inline_table({"results": text, "run": text, "file": text}, "results")(context, given)
            record = stored_run(locate(source["results"], context.folder), source.get("run"))
            if not record["result"]["trusted"]:
                context.warn(
                    f"the run {record['id'][:8]} is not trusted, for its doubts: {record['result']['doubts']}."
                )
            return field_of(record)
        if is_file(context, given):
            return pulse_file(context, given, allows_mask=allows_mask)
        return formula(variable, units.FIELD if variable == "t" else None)(context, given)

    return read
