"""This module loads a table, chooses its columns and units by the user's options, and records what was chosen."""

import json
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import InputError, located, shown, suggest
from hgdist.reading import units
from hgdist.reading.files import decode_text, read_bytes
from hgdist.reading.tables.binary import binary_table
from hgdist.reading.tables.blocks import find_table
from hgdist.reading.tables.headings import has_role, unit_in_heading, words_in
from hgdist.reading.tables.instruments import recognised, with_decimal_points
from hgdist.reading.tables.magnitudes import USUAL_UNITS, is_plausible, plausible_units
from hgdist.reading.tables.prose import unit_in_text
from hgdist.reading.tables.spellings import ATOMIC, TableUnit, in_radians, parse_unit
from hgdist.reading.tables.text import Table
from hgdist.text import listed

ROLES_OF_KINDS = {units.ENERGY: ("energy",), units.DIPOLE: ("dipole",), units.LENGTH: ("x",), units.TIME: ("t",)}
# Atomic units are doubted, even in a campaign that is written in them, if they miss the usual sizes by this factor.
ABSURD = 1e4
# Two or three rows of so many numbers, of which the first is ordered, are an axis and its values.
MIN_SERIES = 16


def _inline_table(options: Mapping[str, Any], **added: Any) -> str:
    entries = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in {**options, **added}.items()]
    return "{ " + ", ".join(entries) + " }"


def read_table(path: Path, options: Mapping[str, Any] | None = None, *, allows_gaps: bool = False) -> Table:
    """Return the table in a file, whose format follows from its content.

    `options` are the keys of `{ file = ... }`. With `allows_gaps`, a value that is missing or not finite becomes NaN.
    """
    options = options or {}
    name = options.get("name")
    content = read_bytes(path, limits.TABLE_BYTES)
    with located(f"{path}: "):
        if (table := binary_table(content, path.suffix.lower(), name, allows_gaps)) is not None:
            return table
        if name is not None:
            raise InputError("is text, and name picks an array of a .npz or .mat file. Pick a column with column.")
    text = with_decimal_points(decode_text(content, path, allows_padding=True)[0])
    with located(f"{path}: "):
        table = find_table(text, options.get("block"), partial(_inline_table, options), allows_gaps=allows_gaps)
        return recognised(text, table)


def _is_evenly_spaced(values: Real) -> bool:
    with np.errstate(all="ignore"):
        gaps = np.diff(values)
        return len(gaps) > 4 and bool(np.ptp(gaps) < 1e-3 * abs(gaps[0]))


def _rises_and_falls(values: Real) -> bool:
    return bool((values[1:] > values[:-1]).any() and (values[1:] < values[:-1]).any())


def is_monotonic(values: np.ndarray) -> bool:
    """Return whether the values only rise or only fall, as an axis does."""
    with np.errstate(all="ignore"):
        gaps = np.diff(values.real[np.isfinite(values)])
    return len(gaps) > 2 and bool((gaps > 0).all() or (gaps < 0).all())


class Assumption(NamedTuple):
    """An `Assumption` records a column that was taken to be in atomic units, because nothing named its unit."""

    what: str  # the column's name in messages
    option: str  # the key that would name its unit
    kind: str
    values: np.ndarray
    likely: list[str]  # the units in which the values would have a usual size, with the likeliest first

    @property
    def is_absurd(self) -> bool:
        """Whether the values can hardly be in atomic units."""
        return "au" not in self.likely and not is_plausible(self.values, self.kind, "au", ABSURD)


class TableFile:
    """A `TableFile` holds a table, the user's options for it, and a record of how it has been read.

    `options` are the keys of `{ file = ... }`. Methods take and return a column as its index in `values`.
    """

    def __init__(self, table: Table, options: Mapping[str, Any]) -> None:
        rows, count = table.values.shape
        if 1 < rows <= 3 and count >= MIN_SERIES and not any(table.header) and is_monotonic(table.values[0]):
            table = Table(table.values.T, [], table.preamble, notes=("its rows as columns",))
        self.options = options
        self.preamble = table.preamble
        self.maybe_numbered = table.maybe_numbered
        self.values = table.values
        count = table.values.shape[1]
        self.header = table.header or [""] * count
        self._column_numbers = table.column_numbers or tuple(range(1, count + 1))
        self._stated_units = table.units
        self._redundant = table.redundant
        layout = [f"the layout of {table.instrument}"] if table.instrument else []
        self.taken: list[str] = [*layout, *table.notes]  # what was read from where, in phrases for the user
        self.outcome = ""  # what a spectrum has turned out to be
        self.cleaning: list[str] = []  # what was taken away from a spectrum
        self.used: set[int] = set()
        self.assumed: list[Assumption] = []
        self.warnings = list(table.warnings)
        self.has_laboratory_units = False

    def remedy(self, **added: Any) -> str:
        """Return the inline table that the user should write: the present options, with these added."""
        return _inline_table(self.options, **added)

    def replace_column(self, column: int, heading: str, values: Real) -> None:
        """Put other numbers in a column's place. The index after the last column adds one."""
        if column == len(self.header):
            self.values = np.column_stack([self.values, values])
            self._column_numbers = (*self._column_numbers, self._column_numbers[-1] + 1)
        else:
            self.values = self.values.copy()
            self.values[:, column] = values
        self.header = [*self.header[:column], heading, *self.header[column + 1 :]]

    def number_of(self, column: int) -> int:
        """Return a column's number in the file, from 1."""
        return self._column_numbers[column]

    def describe_column(self, column: int) -> str:
        """Return a column's name for messages: its number in the file, and its heading if it has one."""
        name = f"column {self._column_numbers[column]}"
        return f"{name} {shown(self.header[column])}" if self.header[column] else name

    def counts_rows(self, column: int) -> bool:
        """Return whether a column only counts the rows, from 0 or from 1."""
        values = self.values[:, column]
        return any(np.array_equal(values, first + np.arange(len(values))) for first in (0, 1))

    def data_columns(self) -> list[int]:
        """Return the columns without those that add nothing, such as an index, and those that the user ignores."""
        first = self.header[0].lower()
        is_index = first in ("index", "idx", "unnamed: 0", "no", "no.", "point") or (not first and any(self.header))
        skips_first = is_index and len(self.header) > 1 and self.counts_rows(0)
        ignored = {*self._redundant, *(self._column_named("ignore", each) for each in self.options.get("ignore", ()))}
        columns = [column for column in range(1 if skips_first else 0, len(self.header)) if column not in ignored]
        return columns or list(range(len(self.header)))

    def unnamed_axis(self) -> int:
        """Return the column of an axis that nothing names: the first, unless that only counts the rows of another."""
        first, *others = self.data_columns()
        if len(others) > 1 and self.counts_rows(first) and is_monotonic(self.values[:, others[0]]):
            return others[0]
        return first

    def value_columns(self, axis: int) -> list[int]:
        """Return the data columns without the axis, and without one before it that only counts the rows."""
        columns = [column for column in self.data_columns() if column != axis]
        return [column for column in columns if column > axis or not self.counts_rows(column)] or columns

    def about_unused(self, used_elsewhere: Collection[int] = ()) -> list[str]:
        """Return a warning that names each column of numbers that has not been read, if there is any."""
        unused = [column for column in self.data_columns() if column not in {*self.used, *used_elsewhere}]
        if not (unused and self.used):
            return []
        names = listed([*map(self.describe_column, unused[:8]), *(["more"] if unused[8:] else [])], "and")
        ignore = [*self.options.get("ignore", ()), *map(self.number_of, unused[:100])]
        return [
            f"{names} {'are' if unused[1:] else 'is'} not used. If that is right, write {self.remedy(ignore=ignore)}."
        ]

    def columns_with_role(self, *roles: str) -> list[int]:
        """Return the data columns whose headings name one of the roles."""
        return [column for column in self.data_columns() if has_role(self.header[column], *roles)]

    def kind_in_heading(self, column: int) -> str | None:
        """Return the kind of the unit in a column's heading, or None if it has no known laboratory unit."""
        try:
            return (unit_in_heading(self.header[column], None) or ATOMIC).kind
        except InputError:
            return None

    def _describe_columns(self) -> str:
        columns = range(len(self.header))[:30]
        return ", ".join(self.describe_column(column).removeprefix("column ") for column in columns)

    def picked_column(self, option: str) -> int | None:
        """Return the column that an option names, or None if the option is not given."""
        return None if (given := self.options.get(option)) is None else self._column_named(option, given)

    def _column_named(self, option: str, given: int | str) -> int:
        """Return the column with this number, this heading, or this part of a heading. The closest match wins."""
        if isinstance(given, int):
            found = [column for column, number in enumerate(self._column_numbers) if number == given]
        else:
            wanted = words_in(given.lower())
            heading_words = [words_in(heading.lower()) for heading in self.header]
            exact = [k for k, heading in enumerate(self.header) if heading == given]
            same_words = [k for k, words in enumerate(heading_words) if words == wanted]
            by_prefix = [k for k, words in enumerate(heading_words) if wanted and words[: len(wanted)] == wanted]
            suffixes = {k: " ".join(heading_words[k][len(wanted) :]) for k in by_prefix}
            without_unit = [k for k in by_prefix if parse_unit(suffixes[k].removeprefix("in "))]
            by_one_word = [k for k, words in enumerate(heading_words) if len(wanted) == 1 and wanted[0] in words]
            found = exact or same_words or without_unit or by_prefix or by_one_word
        if len(found) != 1:
            how_many = "several columns" if found else "no column of numbers"
            raise InputError(f"{option} = {shown(given)} names {how_many}. The columns are {self._describe_columns()}.")
        return found[0]

    def choose_column(self, candidates: list[int], beside: int | None = None, option: str = "column") -> int:
        """Return the column that the user picked, or else the only candidate. `beside` is the axis's column."""
        if (column := self.picked_column(option)) is not None:
            if column == beside:
                raise InputError(
                    f"{option} picks the {self.describe_column(column)}, which is the axis. "
                    f"The columns are {self._describe_columns()}."
                )
            return column
        candidates = [column for column in candidates if column != beside]
        if not candidates:
            raise InputError(
                "has 1 column, and must have two. With decimal commas, separate the columns by semicolons."
            )
        if len(candidates) > 1:
            example = self.remedy(**{option: self.header[candidates[0]] or self._column_numbers[candidates[0]]})
            raise InputError(
                f"has {len(self.header)} columns: {self._describe_columns()}. "
                f"Pick one by its name or number: {example}."
            )
        return candidates[0]

    def given_unit(self, option: str, kind: str | None) -> TableUnit | None:
        """Return the unit that the user's option names, or None if the option is not given."""
        if (name := self.options.get(option)) is None:
            return None
        if (unit := parse_unit(name, kind)) is None:
            raise InputError(f"{option}: {shown(name)} is not a known unit. {suggest(name, [*USUAL_UNITS, 'au'])}")
        return unit

    def stated_unit(self, column: int | None, kind: str | None, roles: tuple[str, ...]) -> TableUnit | None:
        """Return the unit that the file states for `column`, or for the whole table if `column` is None."""
        if column is not None and column in self._stated_units:
            return self._stated_units[column]
        heading = "" if column is None else self.header[column]
        text = self.preamble
        # Whatever the unit in an intensity's heading is, it is no other column's.
        for other in self.columns_with_role("intensity"):
            if other != column and len(self.header[other]) > 4:
                text = text.replace(self.header[other], ",")
        unit = unit_in_heading(heading, kind) or unit_in_text(text, kind, roles, heading)
        return in_radians(unit) if unit and re.search("(?i)angular|circular|kreis", heading) else unit

    def choose_unit(
        self,
        column: int | None,
        option: str,
        kind: str | None,
        what: str,
        *roles: str,
        also: str = "",
        likely: list[str] | None = None,
    ) -> TableUnit:
        """Return and record a column's unit: the user's, or else the file's, or else atomic units.

        The unit must be of this `kind`, or of the kind `also`. `option` is the key by which the user may name it, and
        `what` names the quantity in messages. `likely` has the units to suggest, by default those that suit the values.
        """
        values = self.values if column is None else self.values[:, column]
        likely = likely or plausible_units(values, kind)
        given = self.given_unit(option, kind)
        where = "the table" if column is None else self.describe_column(column)
        try:
            written = self.stated_unit(column, kind, roles or ROLES_OF_KINDS.get(kind or "", ()))
        except InputError as error:
            if given is None:
                remedy = self.remedy(**{option: likely[0]})
                raise InputError(
                    f'{error} Name the unit of {what} ("au" for atomic units), as in {remedy} if it is that. In a '
                    "unit that hgdist does not know, the numbers must be converted first."
                ) from None
            written = None
        unit = given or written or ATOMIC
        if kind and unit.kind not in (None, kind, also):
            raise InputError(
                f"{unit.name} is a unit of {unit.kind}, and {what}, in {where}, is a {kind}. Name its {option}, or "
                "pick another column."
            )
        if given and written and not np.isclose(given.size, [written.size, in_radians(written).size], 1e-9, 0).any():
            self.warnings.append(
                f"the file gives {what} in {written.name}, and {option} overrides that with {given.name}."
            )
        if not (given or written) and kind:
            self.assumed.append(Assumption(what, option, kind, values, likely))
        self.has_laboratory_units |= unit.size != 1
        self.taken.append(f"{what} from {where}, in {unit.name}{'' if given or written else ' (assumed)'}")
        return unit

    def sorted_columns(self, axis: int, *others: int, what: str) -> Real:
        """Return the columns as the rows of an array, sorted by `axis` and without repeated points."""
        self.used |= {axis, *others}
        values = self.values[:, [axis, *others]]
        if values.imag.any():
            raise InputError("holds complex numbers, and must be real.")
        values = values.real
        is_axis_stated = any(self.header) or "x_column" in self.options
        if not is_axis_stated and _is_evenly_spaced(values[:, 1]) and _rises_and_falls(values[:, 0]):
            raise InputError(
                f"its {self.describe_column(others[0])} is evenly spaced, as {what} would be, and its "
                f"{self.describe_column(axis)} rises and falls. Say which holds {what}, as in "
                f"{self.remedy(x_column=self._column_numbers[others[0]])}."
            )
        if self.maybe_numbered and len(values) > 4:
            # As data, such a row would continue the order and the spacing of the rest.
            first, *gaps = np.diff(values[:, 0])
            if (min(gaps) > 0 or max(gaps) < 0) and not 0 < first / gaps[0] < 3 * np.abs(gaps).max() / abs(gaps[0]):
                values = values[1:]
                self.warnings.append("its first row, 0, 1, ..., is taken for the numbers of the columns.")
        values = np.unique(values, axis=0)
        repeated = values[1:, 0][values[1:, 0] == values[:-1, 0]]
        if len(repeated):
            raise InputError(f"{what} = {repeated[0]:g} appears twice, with different values. Keep one.")
        return values.T.copy()


def in_atomic_units(values: np.ndarray, unit: TableUnit) -> np.ndarray:
    """Return the values in atomic units, or raise an `InputError` if one overflows."""
    with np.errstate(all="ignore"):
        converted = values * unit.size
    if not np.isfinite(converted).all():
        raise InputError(f"a number is too large to convert from {unit.name}. Check the unit.")
    return converted
