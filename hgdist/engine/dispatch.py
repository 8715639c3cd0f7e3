"""This module feeds runs to the workers, a bounded number at a time, and handles what comes back."""

import math
import signal
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from hgdist.campaign.plan import Run
from hgdist.cluster.executor import Executor, Lost, Unfit, WorkerDied
from hgdist.engine import task
from hgdist.engine.progress import Progress
from hgdist.engine.stopping import Stopper
from hgdist.engine.task import Assignment, Bundle, RunReport
from hgdist.engine.worker_context import halt
from hgdist.engine.worker_log import LOG, log_from_worker, log_request
from hgdist.errors import InputError

# After a stop, the running work may take this long to save itself. Past that, its last checkpoint stands.
GRACE_SECONDS = 30.0
# Runs shorter than this are queued behind one another on the workers, to hide the round trip.
SHORT_SECONDS = 1.0
# Still shorter ones go in bundles of about this length: a task costs the manager several milliseconds.
TARGET_BUNDLE_SECONDS = 0.5
MAX_BUNDLE_SIZE = 100
# A cluster that may grow is given this many tasks beyond twice its present size, so that it sees the demand.
BACKLOG = 64
# The workers' progress updates are spaced so that the manager gets at most about this many in a second.
MAX_UPDATES_PER_SECOND = 20
# So many workers lost under one run, without its being at fault, are a fault of the cluster.
MAX_DEATHS = 30


class Dispatcher:
    """A `Dispatcher` sends runs to an executor in bundles, and sends them again if their worker dies.

    `assignment_for` gives what a worker needs for a run, and `on_report` is called with each run's report.
    """

    def __init__(
        self,
        executor: Executor,
        stopper: Stopper,
        progress: Progress,
        assignment_for: Callable[[Run], Assignment],
        on_report: Callable[[Run, RunReport], None],
    ) -> None:
        self._executor = executor
        self._stopper = stopper
        self._progress = progress
        self._assignment_for = assignment_for
        self._on_report = on_report
        self._send = executor.channel(self._on_message)
        self._waiting: deque[Run] = deque()
        self._in_flight: dict[str, list[Run]] = {}
        self._unbundled: set[str] = set()  # the runs that must not share a bundle
        self._deaths: Counter[str] = Counter()
        self._unfit_reason = ""
        self._recent_seconds: deque[float] = deque(maxlen=16)  # of a run, in each of the last bundles

    def _on_message(self, message: Sequence[Any]) -> None:
        """Pass on what a running task has sent: a line of its log, or its progress."""
        if message[0] == LOG:
            log_from_worker(message)
        else:
            self._progress.on_update(message)

    def _next_bundle(self, size: int) -> list[Run]:
        """Take up to `size` runs from the queue. A run that must not share a bundle is taken alone."""
        runs = [self._waiting.popleft()]
        while len(runs) < size and self._waiting and self._unbundled.isdisjoint((runs[0].id, self._waiting[0].id)):
            runs.append(self._waiting.popleft())
        return runs

    def _mean_run_seconds(self) -> float:
        """Return the mean duration of recent runs, or infinity until four bundles have been timed."""
        if len(self._recent_seconds) < 4:
            return math.inf
        return sum(self._recent_seconds) / len(self._recent_seconds)

    def _window_size(self, slots: int, mean_seconds: float) -> int:
        """Return how many bundles may be in flight at once.

        On a cluster of fixed size a long run is never queued, because it could wait while another worker is idle.
        """
        if self._executor.may_grow:
            return 2 * slots + BACKLOG
        return 2 * slots if mean_seconds < SHORT_SECONDS else slots

    def _fill_window(self) -> None:
        """Submit bundles until the window is full or no run is waiting."""
        slots = max(self._executor.slots(), 1)
        mean_seconds = self._mean_run_seconds()
        window = self._window_size(slots, mean_seconds)
        update_seconds = max(1.0, slots / MAX_UPDATES_PER_SECOND)
        while self._waiting and len(self._in_flight) < window:
            size = min(TARGET_BUNDLE_SECONDS / mean_seconds, MAX_BUNDLE_SIZE, len(self._waiting) / (2 * slots))
            runs = self._next_bundle(int(size))
            self._in_flight[runs[0].id] = runs
            for run in runs:
                self._progress.handed_out(run.id)
            bundle = Bundle([self._assignment_for(run) for run in runs], self._send, update_seconds, log_request())
            self._executor.submit(runs[0].id, task.execute, bundle)

    def _requeue(self, runs: list[Run]) -> None:
        """Put runs back at the front of the queue, in their order."""
        for run in reversed(runs):
            self._progress.returned(run.id, RunReport(None))
            self._waiting.appendleft(run)

    def _after_death(self, runs: list[Run]) -> None:
        """Requeue the runs of a dead worker, each to run alone, since any of them may have killed it."""
        self._progress.note(f"A worker died. The run {runs[0].id} resumes on another.")
        self._unbundled.update(run.id for run in runs)
        self._deaths[runs[0].id] += 1
        if self._deaths[runs[0].id] >= MAX_DEATHS:
            self._stopper.request(f"the workers keep dying ({MAX_DEATHS} under one run)")
        self._requeue(runs)

    def _after_reports(self, runs: list[Run], reports: list[RunReport]) -> None:
        """Pass on a bundle's reports. If a bundle of several runs was cut short, requeue its unfinished runs."""
        self._recent_seconds.append(max(sum(report.seconds for report in reports) / len(reports), 1e-6))
        for run, report in zip(runs, reports):
            self._progress.returned(run.id, report)
            self._on_report(run, report)
        if len(runs) > 1 and reports[-1].row is None:
            self._unbundled.add(runs[len(reports) - 1].id)
            self._requeue(runs[len(reports) - 1 :])

    def _collect(self) -> None:
        """Wait briefly for tasks to end, and handle their answers."""
        for key, answer in self._executor.collect(0.2):
            runs = self._in_flight.pop(key)
            if isinstance(answer, Lost):
                self._stopper.request(f"the cluster was lost ({answer.reason})")
            elif isinstance(answer, WorkerDied):
                self._after_death(runs)
            elif isinstance(answer, Unfit):
                self._unfit_reason = self._unfit_reason or answer.reason
                self._stopper.request("a worker cannot run hgdist")
            else:
                self._after_reports(runs, answer)

    def run(self, runs: list[Run]) -> None:
        """Compute `runs`, and return when all have been reported or the launch has stopped."""
        self._waiting = deque(runs)
        try:
            while (self._waiting or self._in_flight) and not self._stopper.requested:
                self._fill_window()
                self._collect()
        finally:
            self._wind_down()
        if self._unfit_reason:
            raise InputError(self._unfit_reason)

    def _wind_down(self) -> None:
        """Ask the runs in flight to save themselves, and wait until `GRACE_SECONDS` pass or a second Ctrl-C comes."""
        deadline = time.monotonic() + GRACE_SECONDS
        last_halt_sent = 0.0
        try:
            while self._in_flight and time.monotonic() < deadline and self._stopper.signals.count(signal.SIGINT) < 2:
                self._stopper.request("of an error")
                if time.monotonic() - last_halt_sent > 1:
                    # The request is repeated, because a worker that has only just started has missed it.
                    if not self._executor.run_on_all_workers(halt, self._stopper.launch):
                        return
                    last_halt_sent = time.monotonic()
                self._collect()
        finally:
            self._executor.cancel()
            self._in_flight.clear()
