"""This module reads lists of energies or amplitudes, and matrices, in atomic units.

A list has the shape (levels,), and a matrix (levels, levels). A file may give a matrix in full, or list its entries as
rows of (row, column, value) or (row, column, real part, imaginary part).
"""

import math

import numpy as np

from hgdist import limits
from hgdist.errors import InputError
from hgdist.reading.tables.headings import unit_in_heading, words_in
from hgdist.reading.tables.source import TableFile, in_atomic_units

_INDEX_NAMES = {"i", "j", "k", "m", "n", "row", "col", "column", "from", "to", "bra", "ket", "level", "state", "v"}


def _converted(file: TableFile, values: np.ndarray, column: int | None, kind: str | None, what: str) -> np.ndarray:
    """Return the values in atomic units, given the column whose heading may name their unit."""
    if "x_unit" in file.options:
        file.warnings.append("x_unit has no effect, since this table has no x.")
    if kind == "plain number" and "unit" not in file.options:
        file.taken.append(f"{len(values)} amplitudes")
        return values
    return in_atomic_units(values, file.choose_unit(column, "unit", kind, what))


def _headed_column(file: TableFile, columns: range, kind: str | None) -> int | None:
    """Return the column whose heading gives the unit of them all, or None if no heading has one."""
    if "unit" in file.options:
        return None
    try:
        unit_by_column = {column: unit for column in columns if (unit := unit_in_heading(file.header[column], kind))}
    except InputError as error:
        raise InputError(f"{error} Name the unit, as in {file.remedy(unit='au')}.") from None
    if len({unit.size for unit in unit_by_column.values()}) > 1:
        raise InputError("its columns are headed with different units. Give all its numbers in one.")
    return next(iter(unit_by_column), None)


def read_list(file: TableFile, kind: str | None) -> np.ndarray:
    """Return the numbers in a file's single row or in one of its columns, in atomic units."""
    if len(file.values) == 1 and "column" not in file.options:
        return _converted(file, file.values[0], _headed_column(file, range(len(file.header)), kind), kind, "the list")
    columns = file.data_columns()
    is_index = not file.header[0] or set(words_in(file.header[0].lower())[:1]) <= _INDEX_NAMES
    if len(columns) == 2 and is_index and file.counts_rows(columns[0]) and (file.header[0] or len(file.values) > 2):
        columns = columns[1:]
    column = file.choose_column(columns)
    file.used |= {column, *(k for k in range(column) if file.counts_rows(k))}
    return _converted(file, file.values[:, column], column, kind, "the list")


def _lists_entries(file: TableFile) -> bool:
    """Return whether the table lists a matrix's entries with their indices, and is not the matrix itself."""
    values = file.values
    if values.shape[1] not in (3, 4):
        return False
    indices = values[:, :2]
    if not (np.array_equal(indices, np.abs(indices).round()) and indices.real.max() <= limits.LEVELS):
        return False
    has_index_headings = {name.lower() for name in file.header[:2]} <= _INDEX_NAMES and len(file.header[2]) > 1
    if "first" in file.options or has_index_headings:
        return True
    # A square table is a matrix, even with a mistake in it, unless it is far from Hermitian and has fractions.
    is_square = len(values) == values.shape[1]
    return not is_square or (np.sum(~np.isclose(values, values.conj().T)) > 2 and bool((values[:, 2:].real % 1).any()))


def _first_index(file: TableFile, indices: np.ndarray, levels: int | None) -> int:
    """Return the index, 0 or 1, from which a list of entries counts the levels."""
    if (first := file.options.get("first")) is not None:
        if first not in (0, 1) or indices.min() < first:
            raise InputError(
                f"first is {first}, and the lowest index is {indices.min()}. Levels count from 0 or from 1."
            )
        return first
    if indices.min() == 0 or levels is None or indices.max() >= levels:
        return int(indices.min() > 0)
    raise InputError(
        f"lists entries whose indices may count the {levels} levels from 0 or from 1. Say which: "
        f"{file.remedy(first=1)}, or first = 0."
    )


def _from_entries(file: TableFile, levels: int | None, hermitian: bool) -> np.ndarray:
    """Return the matrix whose entries the table lists. If `hermitian`, unlisted mirror entries are filled in."""
    indices = file.values[:, :2].real.astype(int)
    first = _first_index(file, indices, levels)
    entries = file.values[:, 2] + (1j * file.values[:, 3] if file.values.shape[1] == 4 else 0)
    if file.header[3:] and file.header[3] and not file.header[3].lower().lstrip("( ").startswith(("im", "i")):
        raise InputError(
            f"its {file.describe_column(3)} is no imaginary part. List the row, the column, and the value."
        )
    if len(np.unique(indices, axis=0)) < len(indices):
        raise InputError("lists an entry twice. Give each pair of a row and a column once.")
    rows, columns = (indices - first).T
    size = max(indices.max() - first + 1, levels or 0)
    matrix = np.zeros((size, size), entries.dtype)
    # The mirror entries go in first, so that listed entries overwrite them. They are zero unless `hermitian`.
    matrix[columns, rows] = entries.conj() * hermitian
    matrix[rows, columns] = entries
    file.taken.append(f"a list of entries, with levels counted from {first}")
    return matrix if matrix.imag.any() else matrix.real.copy()


def read_matrix(file: TableFile, kind: str | None, levels: int | None, hermitian: bool = True) -> np.ndarray:
    """Return a file's matrix in atomic units. `levels` is the size of the system's other matrices, if known."""
    if "column" in file.options:
        raise InputError("column picks one of several curves, and a matrix takes all the columns. Remove it.")
    values = file.values
    rows, count = values.shape
    columns = range(count)
    if rows == count + 1 and np.array_equal(values[0], np.arange(count)) and file.maybe_numbered:
        # The first row only numbers the columns.
        values = values[1:]
    elif rows == count - 1 and file.counts_rows(0) and np.allclose(values[:, 1:], values[:, 1:].conj().T):
        # The first column only numbers the rows.
        values = values[:, 1:]
        columns = columns[1:]
    elif 1 in values.shape and values.size == (levels or math.isqrt(values.size)) ** 2 and not values.imag.any():
        # Fortran prints a whole array as one run of numbers.
        values = values.reshape(math.isqrt(values.size), -1)
    elif _lists_entries(file):
        values = _from_entries(file, levels, hermitian)
        columns = columns[2:]
    return _converted(file, values, _headed_column(file, columns, kind), kind, "the matrix")
