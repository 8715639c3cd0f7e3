"""This module parses tables as people, programs and spreadsheets write them. It refuses what is ambiguous."""

import cmath
import csv
import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.errors import InputError, shown
from hgdist.reading.tables.headings import MAX_HEADING_WORDS, candidate_headings, headings_one_per_line
from hgdist.reading.tables.printed import plain_rows
from hgdist.reading.tables.spellings import TableUnit, parse_unit, resembles_unit

MAX_PREAMBLE = 10_000

_COMMENT = re.compile(r"#|!|//|^\s*%")
# These look like comments, in any language, and so does a number that was too wide for its column.
_SPREADSHEET_ERROR = re.compile(r"""#(?:N/?[ADV]|[¡¿]?[A-Z]{3,9}(?:/0)?[!?]|##++)(?=["\s]*+(?:[,;]|[-+.]?\d|$))""")
NUMERIC_LINE = re.compile(r"""(?:[-+.,;|\s"'()0-9eEdDijIJ]|(?i:nan|inf(?:inity)?))*+""")
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\u00a0\u202f\u2009", " ") | {"\u200b": ""})
_TYPOGRAPHY |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}  # the full-width forms of ASCII
NUMBER_START = re.compile(r"[-+(]?[.,]?\d")
_RULE = re.compile(r"[-=_*+|: \t]{3,}|```\w*\s*")
_NO_VALUE = re.compile(r"(?i)n/?a|n\.a\.|null|none|[-?]")
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_END_MARKER = re.compile(r"(?i)\s*(?:[&*$/>]+\s*)?(?:end\b[^\d]*|eof)?\s*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


Rows: TypeAlias = list[tuple[int, list[str]]]  # each line's number, with its cells


class Table(NamedTuple):
    """A `Table` holds a file's numbers, with the shape (rows, columns), and the text that describes them."""

    values: np.ndarray
    header: list[str]  # one name for each column, or empty
    preamble: str = ""  # all the text above the numbers
    column_numbers: tuple[int, ...] = ()  # the file's own number for each column, from 1, if some were passed over
    maybe_numbered: bool = False  # the first row is 0, 1, ..., which is also how pandas names columns
    instrument: str = ""  # whose layout the file has, if that is known
    units: Mapping[int, TableUnit] = {}  # by column, as that layout gives them
    redundant: tuple[int, ...] = ()  # the columns that add nothing to the others, by that layout
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_delimiter(lines: list[str]) -> str | None:
    """Return the character that separates the cells, or None for white space."""
    numeric = [line.strip() for line in lines if NUMERIC_LINE.fullmatch(line) and re.search(r"\d", line)]
    text = "\n".join(numeric or lines)
    for mark in ";|":
        if mark in text:
            return mark
    if "," not in text:
        # Splitting at white space would lose an empty cell, or break up a complex number such as "1 + 2i".
        needs_tabs = re.search(r"\t *\t|\d [-+] \d", text)
        return "\t" if needs_tabs and _tabs_are_delimiters(numeric) else None
    if '",' in text or ',"' in text:
        return ","
    # If white space separates the numbers, and every comma stands between digits, the commas are decimal marks.
    spaced = re.search(r"[\d)ij][ \t]+[-+(]?\d", text) and not re.search(r"(?<!\d),|,(?!\d)", text)
    return None if spaced else ","


def _tabs_are_delimiters(lines: list[str]) -> bool:
    """Return whether each tab separates two cells, and the tabs do not just line the cells up."""
    return len({line.count("\t") for line in lines}) == 1 and not all("\t\t" in line for line in lines)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line into cells, without their quotes and without any empty cells at the end."""
    if delimiter is None:
        cells = line.split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("\"'").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def parse_number(cell: str) -> complex | None:
    """Return a cell's number, or None. Decimal commas, Fortran's exponent D and an imaginary i are understood."""
    # Brackets around a real number mean a negative one in a spreadsheet, and (1,2) is complex in Fortran.
    if "_" in cell or (cell.startswith("(") and not re.search("[ijIJ]", cell)):
        return None
    try:
        return float(cell)
    except ValueError:
        text = re.sub(r"\s*([-+])\s*", r"\1", " ".join(cell.split())).replace(",", ".").lower()
        try:
            return complex(re.sub(r"i(\)?)$", r"j\1", text.replace("d", "e")))
        except ValueError:
            return None


def _check_decimal_marks(rows: Rows, delimiter: str | None) -> None:
    """Raise an `InputError` if a comma or a point in the numbers may be grouping thousands."""
    with_comma = [(line, cell) for line, cells in rows for cell in cells if "," in cell]
    with_point = [(line, cell) for line, cells in rows for cell in cells if "." in cell]
    may_group = delimiter != ";" or any(re.search(r"[.,]\d{3}\b", cell) for _, cell in with_comma + with_point)
    if with_comma and with_point and may_group:
        comma_line, comma = with_comma[0]
        point_line, point = with_point[0]
        raise InputError(
            f"line {comma_line} has {shown(comma)} and line {point_line} has {shown(point)}, so one mark may be "
            "grouping thousands. Use one decimal mark throughout, and no grouping."
        )
    if with_comma and delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in with_comma):
        line, cell = with_comma[0]
        raise InputError(f"line {line}: the comma in {shown(cell)} may be decimal or group thousands. Use a point.")


def content_lines(text: str) -> list[tuple[int, str]]:
    """Return each line that holds more than a comment or a rule, with its line number."""
    lines = []
    for number, whole in enumerate(text.split("\n"), 1):
        line = _COMMENT.split(whole, maxsplit=1)[0]
        error = _SPREADSHEET_ERROR.match(whole, len(line))
        if error and (
            re.fullmatch("#(?:N/A|DIV/0!|VALUE!|REF!|NUM!)", whole.strip())
            or re.search(r'[,;\t]"?$', line)
            or re.match(r'"?[,;\t]"?[-+.]?\d', whole[error.end() :])
        ):
            raise InputError(f"line {number}: {shown(error[0])} is a spreadsheet's error value. Correct the cell.")
        if line.strip(' \t,;|"') and not line.lower().startswith("sep=") and not _RULE.fullmatch(line):
            lines.append((number, line))
    while lines and _END_MARKER.fullmatch(lines[-1][1]):
        lines.pop()
    return lines


def _counts_up(cells: list[str]) -> bool:
    """Return whether the cells count up by one from 0 or from 1."""
    return any(list(map(parse_number, cells)) == [first + k for k in range(len(cells))] for first in (0, 1))


def _is_numbering(rows: Rows) -> bool:
    """Return whether the first row and the first column only number the others, as pandas and R write them."""
    (_, top), *rest = rows
    top = top[1:] if top[:1] == [""] else top
    return (
        len(rest) > 1
        and _counts_up(top)
        and all(len(cells) == len(top) + 1 for _, cells in rest)
        and _counts_up([cells[0] for _, cells in rest])
    )


def _header(above: list[str], delimiter: str | None, widths: range, positions: list[int]) -> list[str]:
    """Return the headings from the last line above the numbers, or from the last two if one holds the units.

    `widths` are the numbers of columns, without and with any empty ones at the end. `positions` are the indices of
    the columns that hold numbers.
    """

    def headings(line: str) -> list[str]:
        # A sentence with a comma in it is a title, and no row of headings.
        ways = [way for way in candidate_headings(line) if all(len(cell.split()) <= MAX_HEADING_WORDS for cell in way)]
        if delimiter:
            ways = [
                split_cells(line, delimiter),
                *(way for way in ways if not any(cell[:1] == delimiter for cell in way)),
            ]
            if len(ways[0]) in widths:
                return [ways[0][position] for position in positions]
        for cells in ways:
            if len(cells) == widths[0]:
                return [cells[position] for position in positions]
        return next((cells for cells in ways if len(cells) == len(positions)), [])

    lines = [line.lstrip("#!%/ ").rstrip(" ") for line in above if re.search(r"[^\W_]", line)]
    if len(lines) >= len(positions) > 1 and (listed := headings_one_per_line(lines[-len(positions) :])):
        return listed
    found = [headings(line) for line in lines[-2:]]
    if len(found) == 2 and all(found) and all(not cell or parse_unit(cell.strip("[]")) for cell in found[1]):
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(*found)]
    return found[-1] if found else []


def plain_text(text: str) -> str:
    """Return a text without the colours of a terminal, and with typographic marks in their ASCII form."""
    return _COLOURS.sub("", text).translate(_TYPOGRAPHY)


def _with_empty_ends(rows: Rows, lines: Mapping[int, str], delimiter: str) -> Rows:
    """Return the rows with the empty cells that some have at their ends, where other rows have numbers."""
    width = max(len(cells) for _, cells in rows)
    return [
        (number, cells + [""] * (width - len(cells)) if lines[number].count(delimiter) >= width - 1 else cells)
        for number, cells in rows
    ]


def parse_table(text: str, *, within: range | None = None, allows_gaps: bool = False) -> Table:
    """Return the table in a text, or raise an `InputError` that says what is wrong with it.

    Args:
        text: the whole file.
        within: the numbers of the lines that hold the rows. By default they reach to the end of the text.
        allows_gaps: whether a cell may be empty or not finite. It is then NaN.
    """
    text, factor = (plain_text(text), 1.0) if within else plain_rows(plain_text(text))
    lines = [(number, line) for number, line in content_lines(text) if within is None or number in within]
    delimiter = find_delimiter([line for _, line in lines])
    all_cells = [(number, split_cells(line, delimiter)) for number, line in lines]
    remarks = {} if any(_is_data(cells) for _, cells in all_cells) else _text_columns(all_cells)
    split = [(number, [cell for k, cell in enumerate(cells) if k not in remarks]) for number, cells in all_cells]
    first = next((i for i, (_, cells) in enumerate(split) if _is_data(cells)), None)
    if first is None:
        raise InputError("holds no row of numbers. Separate the columns by commas, semicolons, tabs or spaces.")

    # A title may precede the numbers, but a mistyped first row must not pass for one.
    while first and looks_like_data(split[first - 1][1], len(split[first][1])):
        first -= 1
    if first > 1 and len(split[first][1]) == 1 and split[first - 1][1] and _looks_like_an_entry(lines[first - 1][1]):
        first -= 1
    rows = split[first:]
    numbered = _is_numbering(rows)
    if numbered:
        rows = rows[1:]
        indent = 1
    else:
        indent = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    if allows_gaps:
        rows = _with_empty_ends(rows, dict(lines), delimiter or "\t")
    rows = [(number, cells[indent:]) for number, cells in rows]
    with np.errstate(all="ignore"):
        values = factor * np.array([_parse_row(number, cells, rows[0], allows_gaps) for number, cells in rows])
    if np.isinf(values).any() or not math.isfinite(factor):
        raise InputError("its common factor makes a number infinite. Correct it.")
    _check_decimal_marks(rows, delimiter)

    width = values.shape[1] + indent + len(remarks)
    positions = [position for position in range(width) if position not in remarks][indent : indent + values.shape[1]]
    first_number, first_line = lines[first]
    above = text.split("\n", first_number)[: first_number - 1]
    trailing_empty = first_line[len(first_line.rstrip(f"{delimiter} ")) :].count(delimiter) if delimiter else 0
    widths = range(width, width + trailing_empty + 1)
    header = [] if numbered else _header(above[-10:], delimiter, widths, positions)
    if any(cell == "=" or cell.endswith(":") for cell in header[:-1]) and parse_number(header[-1]) is not None:
        header = []  # That line is a setting, such as "shots = 100".
    if any(remarks.values()):
        # A column that repeats one unit gives the unit of the numbers to its left.
        names = header or [""] * len(positions)
        header = [f"{name} ({unit})" if (unit := remarks.get(k + 1)) else name for k, name in zip(positions, names)]
    _, first_cells = rows[0]
    return Table(
        values=values if np.nan_to_num(values.imag).any() else values.real.copy(),
        header=header,
        preamble="\n".join(above)[-MAX_PREAMBLE:],
        column_numbers=tuple(position + 1 for position in positions),
        maybe_numbered=not header and len(rows) > 1 and first_cells == list(map(str, range(len(first_cells)))),
    )


def _text_columns(split: Rows) -> dict[int, str]:
    """Return the columns that hold no numbers, each with the unit that it repeats, or with "" for remarks."""
    counts = [sum(_is_data([cell]) for cell in cells) for _, cells in split]
    min_numbers = 2 if sum(count >= 2 for count in counts) > len(counts) / 3 else 1
    rows = [row for row, count in zip(split, counts) if count >= min_numbers]
    numeric = {column for _, cells in rows for column, cell in enumerate(cells) if _is_data([cell])}
    found = {}
    for column in set(range(max((len(cells) for _, cells in rows), default=0))) - numeric:
        texts = {cells[column] if column < len(cells) else "": number for number, cells in reversed(rows)}
        found[column] = next(iter(texts)) if len(texts) == 1 and column - 1 in numeric and parse_unit(*texts) else ""
        for cell, number in texts.items():
            is_state = column == 0 and re.fullmatch(r"\d{1,2}[spdfSPDF]\S*|[A-Za-z]\d?|second", cell)
            if found[column] or is_state:
                continue
            if parse_unit(cell) or resembles_unit(cell) or NUMBER_START.match(cell):
                raise InputError(
                    f"line {number}, column {column + 1}: {shown(cell)} is neither a number nor a remark. Give bare "
                    "numbers, and units in the header."
                )
    return found


def _is_data(cells: list[str]) -> bool:
    """Return whether the cells hold numbers and nothing else. A bare i or j is a heading, and not a number."""
    if not any(cells):
        return False
    return all(parse_number(cell) is not None and cell.lower() not in ("i", "j") for cell in cells if cell)


def looks_like_data(cells: list[str], columns: int) -> bool:
    """Return whether a row has the table's width, and half or more of it looks like numbers or missing values."""
    numeric = sum(bool(NUMBER_START.match(cell) or _NO_VALUE.fullmatch(cell)) for cell in cells)
    return len(cells) == columns and 2 * numeric >= columns


def _looks_like_an_entry(line: str) -> bool:
    """Return whether a line looks like a mistyped entry of a single column, as "about 0" does."""
    return len(line.split()) == 2 and _is_data(line.split()[1:])


def _parse_row(line: int, cells: list[str], first: tuple[int, list[str]], allows_gaps: bool) -> list[complex]:
    """Return a row's numbers, which must be as many as in the `first` row."""
    values: list[complex] = []
    for column, cell in enumerate(cells, 1):
        value = parse_number(cell)
        is_finite = value is not None and cmath.isfinite(value)
        if allows_gaps and not is_finite and (value is not None or not cell or _NO_VALUE.fullmatch(cell)):
            value = math.nan
        elif value is None or not is_finite:
            found = f"{shown(cell)} is not a finite number" if cell else "the cell is empty"
            raise InputError(f"line {line}, column {column}: {found}. Correct it, or start the line with #.")
        values.append(value)
    first_line, first_cells = first
    if len(cells) != len(first_cells):
        raise InputError(
            f"line {line} has {len(cells)} numbers, and line {first_line} has {len(first_cells)}. Give every row the "
            "same number (with decimal commas, separate the columns by semicolons)."
        )
    return values
