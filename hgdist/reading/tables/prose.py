"""This module finds units in the text above a table, such as "R in A, E in Hartree" or "dipoles (Debye)"."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hgdist.errors import InputError, shown
from hgdist.reading.syntax import normalise
from hgdist.reading.tables.headings import ROLES, UnknownUnit, is_label, mentions_role, words_in
from hgdist.reading.tables.spellings import TableUnit, parse_unit, resembles_unit
from hgdist.reading.units import LENGTH

_TOKEN = re.compile(r"(?:\^[({]-?\d[)}]|[^\s()\[\]_/:=\"'#])+")
_INTRODUCES = re.compile(r"(?i)(?:\bin|\bunits?(?:\s+(?:of|are|is))?\s*[:=]?|[(\[/_:=])\s*$")
_AFTER_A_NUMBER = re.compile(r"(?<![^\W\d])\d\.?\s*[(\[]?$")
# These are units only where one is announced.
_AMBIGUOUS_SPELLINGS = (
    "as pm db ha ea aa ao wn us cm ang deb hart atomic second seconds sec rel norm count counts pi cycles waves"
)
_GENERIC = {
    "all",
    "unit",
    "units",
    "in",
    "value",
    "values",
    "data",
    "are",
    "is",
    "given",
    "the",
    "of",
    "matrix",
    "entries",
}
_MAX_UNIT_TOKENS = 4


class Mention(NamedTuple):
    """A `Mention` holds a unit that a clause names, and the words that lead up to it."""

    unit: TableUnit
    subject: str  # the words before it, back to the last mention
    announced: bool  # as in "in eV" or "(eV)"


def _mentions(clause: str, kind: str | None) -> Iterator[Mention]:
    """Yield the units that a clause names, taking the longest spelling at each word."""
    tokens = list(_TOKEN.finditer(clause))
    start = 0
    for index, token in enumerate(tokens):
        before = clause[start : token.start()]
        if token.start() < start:
            continue
        for last in reversed(tokens[index : index + _MAX_UNIT_TOKENS]):
            text = clause[token.start() : last.end()]
            if (unit := parse_unit(text, kind)) and not re.search(r"[(\[].*[^-\d)]|\)\s", text):
                announced = bool(_INTRODUCES.search(before))
                is_short = len(text) == 1 or bool(re.fullmatch(r"\w \w{1,2}", text))
                is_ambiguous = is_short or text.lower() in _AMBIGUOUS_SPELLINGS.split()
                is_unit = text == "Å" or not is_ambiguous or (announced and text not in ("a", "d", "h", "k", "j"))
                if is_unit and not _AFTER_A_NUMBER.search(before):
                    yield Mention(unit, before, announced)
                if is_unit:
                    start = last.end()
                break


def _refuse_unknown(clause: str) -> None:
    """Raise `UnknownUnit` if a clause that names no known unit has a word where a unit would stand."""
    for match in re.finditer(r"(?:\bin\s+|\bunits?\s*(?:[:=]|of)\s*|[(\[])([^\W\d_][^\s()\[\]]*)\s*([)\]]|$)?", clause):
        word = match[1].rstrip(".")
        if resembles_unit(word) or (match[2] is not None and not all(map(is_label, words_in(word)))):
            raise UnknownUnit(word, clause)


def unit_in_text(text: str, kind: str | None, roles: tuple[str, ...], heading: str) -> TableUnit | None:
    """Return the unit that the text gives a column, or None.

    Raise an `InputError` if the text mentions a unit that would fit, but is not plainly this column's.
    """
    heading_words = [word.lower() for word in words_in(heading)[:1]]

    def is_about_column(subject: str) -> bool:
        return mentions_role(subject, *roles) or any(word.lower() in heading_words for word in words_in(subject))

    named: list[TableUnit] = []  # stated for this column
    general: list[TableUnit] = []  # stated for the whole table
    stray: list[TableUnit] = []  # mentioned with some other subject
    for clause in re.split(r"[,;\n]|\band\b|(?<=\w\w)\.\s", normalise(text)):
        mentions = list(_mentions(clause[:300], kind))
        if not mentions and (is_about_column(clause) or re.search(r"(?i)\bunits?\b", clause)):
            _refuse_unknown(clause[:300].strip())
        for unit, subject, announced in mentions:
            if unit.kind not in (None, kind) and (kind is not None or unit.kind == LENGTH):
                continue
            if announced and is_about_column(subject):
                named.append(unit)
            elif {word.lower() for word in words_in(subject)} <= _GENERIC and (unit.kind is None or kind):
                general.append(unit)
            elif unit.kind is not None or not mentions_role(subject, *ROLES):
                stray.append(unit)
    # "Atomic units" in general gives way to a unit that is named for this very column.
    candidates = named + [unit for unit in general + stray if unit.kind is not None or not named]
    disagree = len({unit.size for unit in candidates}) > 1
    only_stray = bool(candidates) and not (named or general)
    if disagree or (only_stray and candidates[0].size != 1):
        other = next(unit for unit in reversed(candidates) if unit.size != 1)
        raise InputError(
            f"the text above the numbers mentions {shown(other.name)}, and it is unclear for which column."
        )
    return candidates[0] if candidates else None
