"""This module shows progress: as a live display on a terminal or in a notebook, and as periodic lines in a log."""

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
from hgdist.notebook import NOTEBOOK_SECONDS, LiveOutput, in_notebook
from hgdist.store.columns import Row
from hgdist.text import printable

MAX_FAILURES_SHOWN = 10
# Most runs converge long before so many iterations, so at first such a limit says nothing of the time left.
FAR_LIMIT = 1000
MAX_RUNS_ON_TERMINAL = 8
MAX_RUNS_IN_LOG = 3


def _format_duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def _describe_update(update: ProgressUpdate, scouting: bool) -> str:
    """Return the line for one running run: what it is doing, its iteration, its J and the recent change in J."""
    parts = []
    if update.activity:
        # The fraction counts only the sweeps, and a gas still sums its light after them.
        is_sweeping = update.fraction is not None and update.fraction < 0.995
        parts.append(f"{update.activity}, {update.fraction:.0%}" if is_sweeping else update.activity)
    if not math.isnan(update.J):
        parts.append(_describe_iteration(update, scouting))
    return f"{update.id[:8]}  {'; '.join(parts) or 'setting up'}"


def _describe_iteration(update: ProgressUpdate, scouting: bool) -> str:
    text = f"iteration {update.iteration}/{update.limit}"
    if not scouting:
        text += f", J = {update.J:.6g}"
    if not update.iteration:
        return text
    before = update.J - update.rise
    # A percentage says little where J has changed its sign, or multiplied.
    modest = abs(update.rise) < abs(before)
    rise = f"{100 * update.rise / abs(before):+.2g}%" if modest else f"{update.rise:+.2g}"
    return f"{text} ({rise} over the last {min(TREND_OVER, update.iteration)})"


class Progress:
    """A `Progress` counts a launch's runs and displays their state.

    Its cost grows with the runs that are under way, and not with the campaign. Any thread may call `on_update`.
    """

    def __init__(self, quiet: bool = False, *, shows_traceback: bool = False) -> None:
        """With `shows_traceback`, that of the first failed run is printed, since it leads into the user's own code."""
        self._quiet = quiet
        self._shows_traceback = shows_traceback
        self._started = time.monotonic()
        self._ended = threading.Event()
        self._total = self._done = self._failed = self._computed = 0
        self._best: tuple[bool, float] | None = None
        self._computed_seconds = 0.0  # summed over the runs that this round has computed
        self._work_started = self._started
        self._running: dict[str, ProgressUpdate | None] = {}
        self._live: Any = None
        self._notebook = LiveOutput()
        self._refresher: threading.Thread | None = None
        self._scouting = self._is_shown = False

    def note(self, message: str) -> None:
        """Print a message, even if the launch is quiet."""
        if self._live:
            self._live.console.print(printable(message), markup=False, highlight=False, emoji=False)
        else:
            print(printable(message), file=sys.stderr, flush=True)

    def _count(self, row: Row) -> None:
        self._done += 1
        if row.J is None:
            self._failed += 1
        elif self._best is None or self._best < row.merit:
            self._best = row.merit

    def begin(self, total: int, stored: list[Row], *, scouting: bool = False) -> None:
        """Start counting a round of `total` runs, of which those in `stored` are already finished.

        A scout's J belongs to the coarse model and not to the real problem, so it is never shown.
        """
        first = not self._total or scouting != self._scouting
        if first:
            self._best = None
        self._scouting = scouting
        self._total = total
        self._done = self._failed = self._computed = 0
        self._computed_seconds = 0.0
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
        """Record that a run has been sent to a worker."""
        self._running[identifier] = None

    def on_update(self, message: Sequence[Any]) -> None:
        """Take in a `ProgressUpdate` that a worker has sent as a plain tuple."""
        update = ProgressUpdate(*message)
        if update.id in self._running:
            self._running[update.id] = update

    def returned(self, identifier: str, report: RunReport) -> None:
        """Record that a run has come back, whether it is finished or not."""
        self._running.pop(identifier, None)
        if report.row is None:
            return
        if not self._computed:
            self._work_started = time.monotonic() - report.seconds
        self._count(report.row)
        self._computed_seconds += report.seconds
        self._computed += 1
        if report.row.J is None and self._failed <= MAX_FAILURES_SHOWN:
            self.note(f"The run {identifier} failed: {report.row.message}")
            if self._failed == 1 and self._shows_traceback:
                self.note(report.traceback)

    def _time_left(self, running: list[ProgressUpdate]) -> str:
        """Return an estimate of the time left as text, which is empty while there is no basis for one."""
        unfinished = self._total - self._done
        timed = [update for update in running if update.seconds_left < math.inf]
        if not unfinished or not (timed or self._computed):
            return ""
        if not self._computed and all(update.limit >= FAR_LIMIT > 20 * update.iteration for update in timed):
            return ""
        if self._computed > 2 * len(timed) and unfinished > 2 * len(timed):
            # With many runs behind and ahead, the throughput so far is the best guide.
            seconds = (time.monotonic() - self._work_started) / self._computed * unfinished
            return f"about {_format_duration(seconds)} left"
        if self._computed:
            # A run is expected to take as long as the finished ones, and once past that, as long again.
            usual = self._computed_seconds / self._computed
            left = []
            for update in timed:
                expected = usual - update.seconds if update.seconds < usual else update.seconds
                left.append(min(update.seconds_left, expected))
        else:
            usual = fmean(update.seconds + update.seconds_left for update in timed)
            left = [update.seconds_left for update in timed]
        seconds = max(*left, (sum(left) + (unfinished - len(timed)) * usual) / len(running))
        return f"{'about' if self._computed else 'up to'} {_format_duration(seconds)} left"

    def _lines(self, max_runs: int) -> list[str]:
        """Return the campaign's line, and a line for each of the `max_runs` running runs with the highest J."""
        running = list(filter(None, list(self._running.values())))
        running.sort(key=lambda update: math.inf if math.isnan(update.J) else -update.J)
        parts = [
            f"{self._done}/{self._total} {self._noun}",
            f"{self._failed} failed" if self._failed else "",
            f"best J {self._best[1]:.6g}" if self._best is not None and not self._scouting else "",
            f"{len(running)} under way" if len(running) > max_runs else "",
            self._time_left(running),
        ]
        head = f"[{_format_duration(time.monotonic() - self._started)}] {', '.join(filter(None, parts))}"
        return [head, *(f"  {_describe_update(update, self._scouting)}" for update in running[:max_runs])]

    def _log_periodically(self) -> None:
        """Print the progress every ten seconds at first, slowing to every five minutes in a long job."""
        while not self._ended.wait(min(max(10, (time.monotonic() - self._started) / 10), 300)):
            self.note("\n".join(self._lines(MAX_RUNS_IN_LOG)))

    def _begun(self) -> float:
        """Return the number of finished runs, plus the fractions of those that are under way."""
        running = filter(None, list(self._running.values()))
        return self._done + sum(update.iteration / max(update.limit, 1) for update in running)

    def _show_in_notebook(self) -> None:
        self._notebook.show("\n".join(self._lines(MAX_RUNS_ON_TERMINAL)), self._begun() / max(self._total, 1))

    def _refresh_notebook(self) -> None:
        while not self._ended.wait(NOTEBOOK_SECONDS):
            self._show_in_notebook()

    def _start_display(self) -> None:
        if in_notebook():
            self._show_in_notebook()
            self._refresher = threading.Thread(target=self._refresh_notebook, daemon=True)
            self._refresher.start()
            return
        if not sys.stderr.isatty():
            threading.Thread(target=self._log_periodically, daemon=True).start()
            return
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.text import Text

        def render() -> Group:
            bar = ProgressBar(self._total, self._begun(), width=60)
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
        elif self._refresher:
            self._refresher.join()
            self._show_in_notebook()
        elif self._total and not self._quiet:
            self.note(self._lines(0)[0])
