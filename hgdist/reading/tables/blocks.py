"""This module finds a table among the settings and marks that an instrument writes before and after it.

The table is the longest block of rows of numbers. A block that only seems to end, at a mistyped row, is refused.
"""

import re
from collections import Counter
from collections.abc import Callable
from itertools import groupby, pairwise
from typing import NamedTuple

from hgdist.errors import InputError, shown
from hgdist.reading.tables.text import (
    NUMERIC_LINE,
    Table,
    content_lines,
    find_delimiter,
    looks_like_data,
    parse_number,
    parse_table,
    plain_text,
    split_cells,
)
from hgdist.text import listed

# In a shorter table every row counts, so a line beside it is passed over only if it is plainly no row.
MIN_LONG_BLOCK = 8
# Fewer rows than this are taken for settings, and not for a second table.
MIN_SECOND_BLOCK = 4

_ANY_NUMBER = re.compile(r"(?i)\d|\b(?:nan|inf|infinity|n/a|null|none)\b")

_Line = tuple[int, str]  # its number, and its text


class _Block(NamedTuple):
    """A `_Block` is a run of rows of numbers, with the lines on each side of it."""

    lines: list[_Line]
    rows: list[list[str]]
    delimiter: str | None
    before: _Line | None
    after: _Line | None

    @property
    def width(self) -> int:
        """The number of cells in most rows."""
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    @property
    def span(self) -> range:
        """The numbers of its lines."""
        return range(self.lines[0][0], self.lines[-1][0] + 1)

    @property
    def place(self) -> str:
        """Its lines, as a message names them."""
        return f"lines {self.span[0]} to {self.span[-1]}"


def _is_numeric(line: _Line) -> bool:
    return bool(NUMERIC_LINE.fullmatch(line[1]) and _ANY_NUMBER.search(line[1]))


def _gives_size(row: list[str], later: list[list[str]]) -> bool:
    """Return whether a row only holds the number of the `later` rows, and perhaps that of their columns."""
    size = [str(len(later)), str(len(later[0]))] if later else []
    is_unlike_a_row = bool(later) and (len(row) != len(later[0]) or len(later) >= MIN_LONG_BLOCK)
    return is_unlike_a_row and len(later[0]) > 1 and row in (size, size[:1]) and later[0][0] != str(len(later) + 1)


def _trimmed(block: _Block) -> _Block:
    """Return a block without a count of its rows, and a long one without rows of another width at its ends."""
    if _gives_size(block.rows[0], block.rows[1:]):
        return block._replace(lines=block.lines[1:], rows=block.rows[1:], before=None)
    width = block.width
    # A row that ends in empty cells has the full number of delimiters.
    fitting = [
        k
        for k, ((_, line), row) in enumerate(zip(block.lines, block.rows))
        if len(row) == width or (len(row) > 1 and line.count(block.delimiter or "\t") >= max(width, len(row)) - 1)
    ]
    if len(fitting) < MIN_LONG_BLOCK:
        return block
    kept = slice(fitting[0], fitting[-1] + 1)
    padded = [block.before, *block.lines, block.after]
    return _Block(block.lines[kept], block.rows[kept], block.delimiter, padded[kept.start], padded[kept.stop + 1])


def _blocks(text: str) -> list[_Block]:
    """Return every run of lines that hold only numbers. Comments and empty lines do not end a run."""
    groups = [(is_numeric, list(lines)) for is_numeric, lines in groupby(content_lines(plain_text(text)), _is_numeric)]
    blocks = []
    for index, (is_numeric, lines) in enumerate(groups):
        if is_numeric:
            delimiter = find_delimiter([line for _, line in lines])
            rows = [split_cells(line, delimiter) for _, line in lines]
            before = groups[index - 1][1][-1] if index else None
            after = groups[index + 1][1][0] if index + 1 < len(groups) else None
            blocks.append(_trimmed(_Block(lines, rows, delimiter, before, after)))
    return blocks


def _continues(first: _Block, second: _Block) -> bool:
    """Return whether the second block's first column goes on from that of the first block."""
    cells = [row[0] if row else "" for row in (*first.rows[-2:], *second.rows[:2])]
    numbers = [number.real for cell in cells if (number := parse_number(cell)) is not None]
    return len(numbers) > 2 and numbers in (sorted(set(numbers)), sorted(set(numbers), reverse=True))


def _is_damaged(block: _Block, alike: list[_Block]) -> bool:
    """Return whether the text that ends a block is probably a mistake within the table."""
    place = alike.index(block)
    neighbours = alike[max(place - 1, 0) : place + 2]
    for first, second in pairwise(neighbours):
        is_next = first.after == second.before
        if (is_next and min(len(first.rows), len(second.rows)) < MIN_SECOND_BLOCK) or _continues(first, second):
            return True
    is_short = len(block.rows) < MIN_LONG_BLOCK
    for _, line in filter(None, (block.before, block.after)):
        cells = split_cells(line, block.delimiter)
        begins_with_number = bool(cells and _ANY_NUMBER.search(cells[0]))
        if cells and looks_like_data(cells, block.width) and (is_short or begins_with_number):
            return True
        if is_short and block.width == 1 and _ANY_NUMBER.search(line):
            return True
    if not is_short or block.after is None or block.after[1].lstrip()[:1] in "[<>*=":
        return False
    # Below a few entries, any word may be one more.
    return block.width == 1 or any(map(str.isdigit, block.after[1]))


def _table_of(text: str, block: _Block, others: list[_Block], allows_gaps: bool) -> Table:
    """Return one block's table, with a warning for the other blocks of its width and for a row that is cut short."""
    table = parse_table(text, within=block.span, allows_gaps=allows_gaps)
    if any(parse_number(heading) is not None for heading in table.header):
        table = table._replace(header=[])  # That line was a setting.
    warnings = [f"the rows of numbers in {each.place} are not used." for each in others[:5]]
    for line in filter(None, (block.before, block.after)):
        place = f"line {line[0]}, {shown(line[1].strip())},"
        cells = split_cells(line[1], block.delimiter)
        if _is_numeric(line):
            warnings.append(f"{place} is not as wide as the table, and is not used.")
        elif looks_like_data(cells, block.width) and not re.search('[:="]', line[1]):
            warnings.append(f"{place} is taken for no row of the table. Start it with # if that is right.")
    return table._replace(notes=(f"the rows in {block.place}",), warnings=tuple(warnings))


def find_table(text: str, picked: int | None, remedy: Callable[..., str], *, allows_gaps: bool = False) -> Table:
    """Return the table in a text, whatever precedes or follows it.

    Args:
        text: the whole file.
        picked: the number of the block that the user has chosen, from 1.
        remedy: returns the inline table that the user should write, with the options that it is called with.
        allows_gaps: whether a cell may be empty or not finite.
    """
    refusal = None
    if picked is None:
        try:
            table = parse_table(text, allows_gaps=allows_gaps)
        except InputError as error:
            refusal = error
        else:
            rows, width = table.values.shape
            if rows <= MIN_LONG_BLOCK or table.values[0].tolist() != [rows - 1, width]:
                return table
    blocks = _blocks(text)
    if not blocks:
        raise refusal or InputError("block: the file has no block of rows that hold only numbers. Remove that option.")
    longest = max(blocks, key=lambda block: len(block.rows) * min(block.width, 2))
    width = longest.width
    alike = [block for block in blocks if block.width == width]
    tables = [block for block in blocks if len(block.rows) >= MIN_SECOND_BLOCK or block is longest]
    if picked is not None:
        if not 1 <= picked <= len(tables):
            raise InputError(f"block is {picked}, and the file has {len(tables)}. They count from 1.")
        return _table_of(text, tables[picked - 1], [], allows_gaps)
    if refusal and _is_damaged(longest, alike):
        raise refusal
    equals = {number: block for number, block in enumerate(tables, 1) if len(block.rows) == len(longest.rows)}
    if len(equals) > 1:
        choices = (f"{remedy(block=number)} for {block.place}" for number, block in list(equals.items())[:4])
        raise InputError(f"holds {len(equals)} tables of one length. Pick one: {listed(choices, 'or')}.")
    others = [block for block in tables if block is not longest and block.width > 1]
    return _table_of(text, longest, others, allows_gaps)
