"""Progress on standard error: a live display on a terminal, and plain periodic lines in a log."""

import datetime
import math
import sys
import threading
import time
from collections.abc import Sequence
from statistics import fmean
from typing import Any, Self

from hgdist.engine.progress_updates import TREND_OVER, ProgressUpdate
from hgdist.engine.task import RunReport
from hgdist.store.columns import Row
from hgdist.text import printable

MAX_FAILURES_SHOWN = 10
# Most runs converge long before so many iterations, so at first such a limit says nothing of the time left.
FAR_LIMIT = 1000
MAX_RUNS_ON_TERMINAL, MAX_RUNS_IN_LOG = 8, 3


def _format_duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def _describe_update(update: ProgressUpdate, scouting: bool) -> str:
    text, before = f"{update.id[:8]}  iteration {update.iteration}/{update.limit}", update.J - update.rise
    text += "" if scouting else f", J = {update.J:.6g}"
    if not update.iteration:
        return text
    # A share says little where J has changed its sign, or multiplied.
    modest = abs(update.rise) < abs(before)
    rise = f"{100 * update.rise / abs(before):+.2g}%" if modest else f"{update.rise:+.2g}"
    return f"{text} ({rise} over the last {min(TREND_OVER, update.iteration)})"


class Progress:
    """Its cost grows with the runs that are under way, and not with the campaign. Any thread may call `on_update`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet, self._started, self._ended = quiet, time.monotonic(), threading.Event()
        self._total = self._done = self._failed = self._computed = 0
        self._best: float | None = None
        self._computed_seconds, self._work_started = 0.0, self._started
        self._running: dict[str, ProgressUpdate | None] = {}
        self._live: Any = None
        self._scouting = self._is_shown = False

    def note(self, message: str) -> None:
        if self._live:
            self._live.console.print(printable(message), markup=False, highlight=False, emoji=False)
        else:
            print(printable(message), file=sys.stderr, flush=True)

    def _count(self, row: Row) -> None:
        self._done += 1
        if (J := row.J) is None:
            self._failed += 1
        elif self._best is None or self._best < J:
            self._best = J

    def begin(self, total: int, stored: list[Row], *, scouting: bool = False) -> None:
        """A round of runs, of which some are stored already. A scout's J is not the problem's, and is never shown."""
        first = not self._total or scouting != self._scouting
        self._best, self._scouting = None if first else self._best, scouting
        self._total, self._done, self._failed, self._computed, self._computed_seconds = total, 0, 0, 0, 0.0
        for row in stored:
            self._count(row)
        if first and not self._quiet:
            self.note(f"{total - len(stored)} of {total} {self._noun} to do.")
            if not self._is_shown:
                self._is_shown = True
                self._start_display()

    @property
    def _noun(self) -> str:
        return "scouts" if self._scouting else "runs"

    def handed_out(self, identifier: str) -> None:
        self._running[identifier] = None

    def on_update(self, message: Sequence[Any]) -> None:
        update = ProgressUpdate(*message)
        if update.id in self._running:
            self._running[update.id] = update

    def returned(self, identifier: str, report: RunReport) -> None:
        self._running.pop(identifier, None)
        if report.row is None:
            return
        if not self._computed:
            self._work_started = time.monotonic() - report.seconds
        self._count(report.row)
        self._computed, self._computed_seconds = self._computed + 1, self._computed_seconds + report.seconds
        if report.row.J is None and self._failed <= MAX_FAILURES_SHOWN:
            self.note(f"The run {identifier} failed: {report.row.message}")

    def _time_left(self, running: list[ProgressUpdate]) -> str:
        unfinished, timed = self._total - self._done, [update for update in running if update.seconds_left < math.inf]
        if not unfinished or not (timed or self._computed):
            return ""
        if not self._computed and all(update.limit >= FAR_LIMIT > 20 * update.iteration for update in timed):
            return ""
        if self._computed > 2 * len(timed) and unfinished > 2 * len(timed):
            return (
                f"about {_format_duration((time.monotonic() - self._work_started) / self._computed * unfinished)} left"
            )
        # A run is expected to take as long as the finished ones, and once past that, as long again.
        usual = (
            self._computed_seconds / self._computed
            if self._computed
            else fmean(n.seconds + n.seconds_left for n in timed)
        )
        left = [
            min(n.seconds_left, usual - n.seconds if n.seconds < usual else n.seconds)
            if self._computed
            else n.seconds_left
            for n in timed
        ]
        seconds = max(*left, (sum(left) + (unfinished - len(timed)) * usual) / len(running))
        return f"{'about' if self._computed else 'up to'} {_format_duration(seconds)} left"

    def _lines(self, max_runs: int) -> list[str]:
        """The campaign's line, and one for each of the `most` running runs with the highest J."""
        running = sorted(filter(None, list(self._running.values())), key=lambda update: -update.J)
        parts = [
            f"{self._done}/{self._total} {self._noun}",
            f"{self._failed} failed" if self._failed else "",
            f"best J {self._best:.6g}" if self._best is not None and not self._scouting else "",
            f"{len(running)} under way" if len(running) > max_runs else "",
            self._time_left(running),
        ]
        head = f"[{_format_duration(time.monotonic() - self._started)}] {', '.join(filter(None, parts))}"
        return [head, *(f"  {_describe_update(update, self._scouting)}" for update in running[:max_runs])]

    def _log_periodically(self) -> None:
        """Every ten seconds at first, and in a long job every five minutes."""
        while not self._ended.wait(min(max(10, (time.monotonic() - self._started) / 10), 300)):
            self.note("\n".join(self._lines(MAX_RUNS_IN_LOG)))

    def _start_display(self) -> None:
        if not sys.stderr.isatty():
            threading.Thread(target=self._log_periodically, daemon=True).start()
            return
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        def render() -> Group:
            begun = sum(update.iteration / max(update.limit, 1) for update in list(self._running.values()) if update)
            bar = ProgressBar(self._total, self._done + begun, width=60)
            return Group(bar, Text("\n" + "\n".join(self._lines(MAX_RUNS_ON_TERMINAL))))

        self._live = Live(console=Console(stderr=True), get_renderable=render, refresh_per_second=2)
        self._live.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._running.clear()
        if self._live:
            self._live.stop()
            self._live = None
        elif self._total and not self._quiet:
            self.note(self._lines(0)[0])
