"""Feeding runs to the workers through a bounded window, and dealing with what comes back."""

import math
import signal
import time
from collections import Counter, deque
from collections.abc import Callable

from hgdist.campaign.plan import Run
from hgdist.cluster.executor import Executor, Lost, Unfit, WorkerDied
from hgdist.engine import task
from hgdist.engine.progress import Progress
from hgdist.engine.stopping import Stopper
from hgdist.engine.task import Assignment, Bundle, RunReport
from hgdist.engine.worker_context import halt
from hgdist.errors import InputError

# After a stop, how long the running work may take to save itself. Past that, its last checkpoint stands.
GRACE_SECONDS = 30.0
# Runs shorter than this are queued behind one another on the workers, to hide the round trip.
SHORT_SECONDS = 1.0
# Still shorter ones go in bundles of about this length: a task costs the manager several milliseconds.
TARGET_BUNDLE_SECONDS = 0.5
MAX_BUNDLE_SIZE = 100
# What a cluster that may grow is shown, beyond twice its present size.
BACKLOG = 64
# The workers' news is spaced so that the manager gets at most about this many in a second.
MAX_UPDATES_PER_SECOND = 20
# So many workers lost under one run, without its being at fault, are a fault of the cluster.
MAX_DEATHS = 30


class Dispatcher:
    def __init__(
        self,
        executor: Executor,
        stopper: Stopper,
        progress: Progress,
        assignment_for: Callable[[Run], Assignment],
        on_report: Callable[[Run, RunReport], None],
    ) -> None:
        self._executor, self._stopper, self._progress = executor, stopper, progress
        self._assignment_for, self._on_report = assignment_for, on_report
        self._send = executor.channel(progress.on_update)
        self._waiting: deque[Run] = deque()
        self._in_flight: dict[str, list[Run]] = {}
        self._unbundled: set[str] = set()  # the runs that must not share a bundle
        self._deaths: Counter[str] = Counter()
        self._unfit_reason = ""
        self._recent_seconds: deque[float] = deque(maxlen=16)  # of a run, in each of the last bundles

    def _next_bundle(self, size: int) -> list[Run]:
        runs = [self._waiting.popleft()]
        while len(runs) < size and self._waiting and self._unbundled.isdisjoint((runs[0].id, self._waiting[0].id)):
            runs.append(self._waiting.popleft())
        return runs

    def _fill_window(self) -> None:
        """On a cluster of fixed size a long run is never queued, where it could wait while another worker is idle."""
        slots = max(self._executor.slots(), 1)
        mean_seconds = (
            sum(self._recent_seconds) / len(self._recent_seconds) if len(self._recent_seconds) >= 4 else math.inf
        )
        window = (
            2 * slots + BACKLOG if self._executor.may_grow else 2 * slots if mean_seconds < SHORT_SECONDS else slots
        )
        while self._waiting and len(self._in_flight) < window:
            size = min(TARGET_BUNDLE_SECONDS / mean_seconds, MAX_BUNDLE_SIZE, len(self._waiting) / (2 * slots))
            runs = self._next_bundle(int(size))
            self._in_flight[runs[0].id] = runs
            for run in runs:
                self._progress.handed_out(run.id)
            bundle = Bundle(
                [self._assignment_for(run) for run in runs], self._send, max(1.0, slots / MAX_UPDATES_PER_SECOND)
            )
            self._executor.submit(runs[0].id, task.execute, bundle)

    def _requeue(self, runs: list[Run]) -> None:
        for run in reversed(runs):
            self._progress.returned(run.id, RunReport(None))
            self._waiting.appendleft(run)

    def _after_death(self, runs: list[Run]) -> None:
        self._progress.note(f"A worker died. The run {runs[0].id} resumes on another.")
        self._unbundled.update(run.id for run in runs)
        self._deaths[runs[0].id] += 1
        if self._deaths[runs[0].id] >= MAX_DEATHS:
            self._stopper.request(f"the workers keep dying ({MAX_DEATHS} under one run)")
        self._requeue(runs)

    def _after_reports(self, runs: list[Run], reports: list[RunReport]) -> None:
        self._recent_seconds.append(max(sum(report.seconds for report in reports) / len(reports), 1e-6))
        for run, report in zip(runs, reports):
            self._progress.returned(run.id, report)
            self._on_report(run, report)
        if len(runs) > 1 and reports[-1].row is None:
            self._unbundled.add(runs[len(reports) - 1].id)
            self._requeue(runs[len(reports) - 1 :])

    def _collect(self) -> None:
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
        """Returns when all have been reported, or the launch has stopped."""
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
        deadline, last_halt_sent = time.monotonic() + GRACE_SECONDS, 0.0
        try:
            while self._in_flight and time.monotonic() < deadline and self._stopper.signals.count(signal.SIGINT) < 2:
                self._stopper.request("of an error")
                if time.monotonic() - last_halt_sent > 1:
                    # Again and again, for a worker that has only just started.
                    if not self._executor.run_on_all_workers(halt, self._stopper.launch):
                        return
                    last_halt_sent = time.monotonic()
                self._collect()
        finally:
            self._executor.cancel()
            self._in_flight.clear()
