"""This module formats text for display, so that no terminal or spreadsheet takes a user's text for a command."""

import re
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return `text` with a replacement character for each one that could control a terminal."""
    return _CONTROL.sub("\ufffd", text)


def spreadsheet_safe(text: str) -> str:
    """Return `text` made printable, with a leading quote if a spreadsheet would take it for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t") else text


def brief(value: object) -> str:
    """Return a scanned value or a metric as text that is short enough for a table or a label."""
    if value is None or value != value:
        return "-"
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(printable(str(value)).split())
    return text if len(text) <= 40 else text[:37] + "..."


def listed(words: Iterable[str], last: str) -> str:
    """Join `words` as in "a, b and c", where `last` is "and"."""
    *others, final = list(words) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final
