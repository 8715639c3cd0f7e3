"""This module formats text for display, so that no terminal or spreadsheet takes a user's text for a command."""

import math
import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) +([^\W\d][\w/^]*)")


def printable(text: str) -> str:
    """Return `text` with a replacement character for each one that could control a terminal."""
    return _CONTROL.sub("\ufffd", text)


def spreadsheet_safe(text: str) -> str:
    """Return `text` made printable, with a leading quote if a spreadsheet would take it for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text


def significant(value: float, digits: int = 3) -> str:
    """Return a number with so many digits. From 100,000 on and below 0.001 it has an exponent, as in 1.5e14."""
    if not math.isfinite(value) or not value:
        return f"{value + 0.0:g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -3 <= int(exponent) < 5:
        return f"{float(f'{mantissa}e{exponent}'):.15g}"
    return f"{float(mantissa):.15g}e{int(exponent)}"


def number_and_unit(text: str) -> tuple[float, str] | None:
    """Split text such as "1.5e14 W/cm^2", or return None if it is anything else."""
    found = _NUMBER_AND_UNIT.fullmatch(text.strip())
    return (float(found[1]), found[2]) if found else None


def brief(value: object) -> str:
    """Return a scanned value or a metric as text that is short enough for a table or a label."""
    if value is None or value != value:
        return "-"
    if isinstance(value, str) and (quantity := number_and_unit(value)):
        value = f"{significant(quantity[0], 6)} {quantity[1]}"
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(printable(str(value)).split())
    return text if len(text) <= 40 else text[:37] + "..."


def listed(words: Iterable[str], last: str) -> str:
    """Join `words` as in "a, b and c", where `last` is "and"."""
    *others, final = list(words) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final
