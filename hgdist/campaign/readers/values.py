"""This module reads the basic kinds of value in a campaign file.

A reader is called as `reader(context, given)`, where `given` is the value as the user wrote it. It returns the value in
one plain, canonical form, in atomic units, or raises an `InputError`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from hgdist.errors import ErrorCollector, InputError, shown, suggest
from hgdist.reading import units
from hgdist.reading.formulas import Scope
from hgdist.reading.tables.source import TableFile


class Context(NamedTuple):
    """A `Context` holds what a reader needs to know about the rest of the campaign."""

    scope: Scope
    folder: Path
    coordinates: str  # "x" or "xy" on a grid, and "" for a level system
    duration: float | None = None
    controls: tuple[str, ...] = ()
    written_controls: Mapping[str, Any] = {}  # the table [controls] as the file has it
    levels: Callable[[], int | None] = lambda: None  # the size of a level system
    note: Callable[[Path, TableFile], None] = lambda path, file: None  # called with each file that has been read
    warn: Callable[[str], None] = lambda warning: None


Reader: TypeAlias = Callable[[Context, Any], Any]


def real(kind: str | None = "plain number", *, spatial: bool = False) -> Reader:
    """Return a reader of a real number, whose unit must be of this `kind` (None allows any).

    With `spatial`, nm and um are lengths. Otherwise they are wavelengths, and give angular frequencies.
    """

    def read(context: Context, given: Any) -> float:
        value = context.scope.resolve(given, kind=kind, spatial=spatial)
        if isinstance(value, complex):
            raise InputError(f"{shown(given)} is complex, and must be real.")
        return value

    return read


def integer(context: Context, given: Any) -> int:
    """Read a whole number that fits in 64 bits. It may be written as a formula."""
    if isinstance(given, int) and not isinstance(given, bool) and abs(given) < 2**63:
        return given
    value = real()(context, given)
    if abs(value - round(value)) > 1e-9 * abs(value) or abs(value) >= 2**63:
        raise InputError(f"is {value:g}, and must be a whole number of ordinary size.")
    return round(value)


def flag(context: Context, given: Any) -> bool:
    """Read true or false, with or without quotes."""
    if str(given).lower() not in ("true", "false"):
        raise InputError(f"is {shown(given)}, and must be true or false.")
    return str(given).lower() == "true"


def text(context: Context, given: Any) -> str:
    """Read a string."""
    if not isinstance(given, str):
        raise InputError(f"is {shown(given)}, and must be text in quotes.")
    return given


def _spelling_key(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def chosen(given: Any, options: Iterable[str]) -> str:
    """Return the option that `given` names, whatever its letter case and punctuation."""
    by_spelling = {_spelling_key(option): option for option in options}
    if not isinstance(given, str):
        raise InputError(f"is {shown(given)}, and must be text in quotes.")
    if _spelling_key(given) not in by_spelling:
        raise InputError(f"{shown(given)} is unknown. {suggest(given, by_spelling.values())}")
    return by_spelling[_spelling_key(given)]


def choice(options: Collection[str]) -> Reader:
    """Return a reader of one of the `options`."""
    return lambda context, given: chosen(given, options)


def formula(variable: Sequence[str], kind: str | None = None, *, spatial: bool = False) -> Reader:
    """Return a reader of a formula in `variable`, which gives resolved text, or a real number for a constant."""

    def read(context: Context, given: Any) -> Any:
        value = context.scope.resolve(given, variable, kind, spatial=spatial)
        if isinstance(value, complex):
            raise InputError(f"{shown(given)} is complex, and must be real.")
        return value

    return read


def several(reader: Reader) -> Reader:
    """Return a reader of a list whose entries are each read by `reader`."""

    def read(context: Context, given: Any) -> list[Any]:
        if not isinstance(given, list):
            raise InputError(f"is {shown(given)}, and must be a list in square brackets.")
        return [reader(context, entry) for entry in given]

    return read


def inline_table(readers: dict[str, Reader], *required: str) -> Reader:
    """Return a reader of `{ key = value, ... }`, which reports the errors of all its keys together."""

    def read(context: Context, given: Any) -> dict[str, Any]:
        if not isinstance(given, dict):
            form = ", ".join(f"{key} = ..." for key in readers)
            raise InputError(f"is {shown(given)}, and must be written {{ {form} }}.")
        problems = ErrorCollector()
        table = {}
        for key, value in given.items():
            if key not in readers:
                problems.add(f"{shown(key)} is not one of its keys. {suggest(key, readers)}")
                continue
            with problems.gather(f"{key}: "):
                table[key] = readers[key](context, value)
        problems.add(*(f"{key} is missing. Add it." for key in required if key not in given))
        problems.raise_any()
        return table

    return read


def time_step(context: Context, given: Any) -> float | None:
    """Read a time step, and return None for "auto"."""
    return None if str(given).strip().lower() == "auto" else real(units.TIME)(context, given)
