"""This module shows objects and progress in a Jupyter notebook. Every user's text is escaped."""

import html
import sys
import time
from collections.abc import Iterable, Mapping
from typing import Any

from hgdist.monitor import Monitor
from hgdist.text import printable

# A computation shows what it is doing once it has taken so many seconds.
QUIET_SECONDS = 2.0
NOTEBOOK_SECONDS = 0.5
LOG_SECONDS = 10.0


def in_notebook() -> bool:
    """Return whether this process is a Jupyter kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _escaped(value: object) -> str:
    return html.escape(printable(str(value)))


def html_summary(title: str, rows: Mapping[str, object], warnings: Iterable[str] = ()) -> str:
    """Return a table of labelled values under a title, followed by a list of warnings."""
    left = ' style="text-align: left"'
    cells = "".join(f"<tr><th{left}>{_escaped(name)}</th><td{left}>{_escaped(rows[name])}</td></tr>" for name in rows)
    items = "".join(f"<li>{_escaped(warning)}</li>" for warning in warnings)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_escaped(title)}</b></p>'
        f"<table>{cells}</table><ul>{items}</ul></div>"
    )


class LiveOutput:
    """A `LiveOutput` is one output of a notebook's cell, which each call of `show` replaces."""

    def __init__(self) -> None:
        self._handle: Any = None

    @property
    def is_shown(self) -> bool:
        """Whether `show` has been called."""
        return self._handle is not None

    def show(self, text: str, fraction: float | None = None) -> None:
        """Show the text, below a progress bar if a `fraction` is given."""
        from IPython.display import display

        bar = "" if fraction is None else f'<progress value="{fraction:.3f}" style="width: 30em"></progress>'
        data = {"text/plain": printable(text), "text/html": f"{bar}<pre>{_escaped(text)}</pre>"}
        if self._handle is None:
            self._handle = display(data, raw=True, display_id=True)
        else:
            self._handle.update(data, raw=True)


class Status:
    """A `Status` says what a long computation in this process is doing: in a notebook, or on standard error.

    Attributes:
        title: begins each line.
        monitor: must watch the computation.
    """

    def __init__(self, title: str) -> None:
        self.title = title
        self.monitor = Monitor(self._attend)
        self._live = LiveOutput() if in_notebook() else None
        self._due = time.monotonic() + QUIET_SECONDS

    def _attend(self) -> None:
        if time.monotonic() < self._due:
            return
        monitor = self.monitor
        fraction = "" if monitor.fraction is None else f", {monitor.fraction:.0%}"
        text = f"{self.title}: {monitor.activity}{fraction}" if monitor.activity else self.title
        if self._live:
            self._live.show(text)
        else:
            print(printable(text), file=sys.stderr, flush=True)
        self._due = time.monotonic() + (NOTEBOOK_SECONDS if self._live else LOG_SECONDS)

    def end(self, text: str) -> None:
        """Replace what a notebook shows by a last line."""
        if self._live and self._live.is_shown:
            self._live.show(text)
