"""This module is what a worker executes for a run: it resumes the run, saves checkpoints and writes the record."""

import importlib
import logging
import math
import platform
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from hgdist.engine.idle_workers import IdleWorkerPool
from hgdist.engine.progress_updates import Reporter
from hgdist.engine.reuse.resuming import Relative, Resumption, from_course, resumptions, with_note_on_overshoot
from hgdist.engine.stages import StagedRun
from hgdist.engine.worker_context import worker_context
from hgdist.engine.worker_log import LogRequest, forwarded_log
from hgdist.errors import InputError, StorageError
from hgdist.monitor import Interrupted, Monitor, monitored
from hgdist.retry import with_retries
from hgdist.sharing import sharing
from hgdist.store.archive import DamagedError, LaterFormatError, write_archive
from hgdist.store.columns import Row
from hgdist.store.folder import Folder, field_of, fingerprint
from hgdist.store.series import SERIES
from hgdist.threads import one_thread
from hgdist.user_code.origins import is_from_users_code
from hgdist.user_code.shipping import FunctionError
from hgdist.version import __version__

VERSIONS = {
    "hgdist": __version__,
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


# A run is given up once it has killed so many workers without reaching a new checkpoint.
MAX_WORKER_KILLS = 3
# A run that is still going so long after its bundle began is saved, and handed back with those behind it.
MAX_BUNDLE_SECONDS = 2.0

_log = logging.getLogger(__name__)


class Assignment(NamedTuple):
    """An `Assignment` holds all that a worker needs to compute one run."""

    id: str
    input: dict[str, Any]
    parameters: dict[str, Any]
    folder: str
    launch: str
    checkpoint_seconds: float
    relatives: list[Relative]  # stored runs that differ from this one only in their iteration limits
    has_checkpoint: bool  # as far as the manager knows


class Bundle(NamedTuple):
    """A `Bundle` is one task for a worker: a single run, or several short ones."""

    assignments: list[Assignment]
    send: Callable[[Any], None]  # takes a progress update to the manager
    update_seconds: float
    log: LogRequest | None = None  # what the manager wants of the workers' log


class RunReport(NamedTuple):
    """A `RunReport` is the little that goes back to the manager. The worker writes the record itself."""

    row: Row | None  # None if the run was stopped
    notes: tuple[str, ...] = ()
    fault: str = ""  # a storage fault that outlasted every retry
    seconds: float = 0.0
    traceback: str = ""  # of the error that the run failed with


def write_record(assignment: Assignment, computed: dict[str, Any]) -> RunReport:
    """Write a run's record, remove its checkpoint unless it failed, and return its report."""
    folder = Folder(assignment.folder)
    result = computed["result"]
    identity = {"id": assignment.id, "input": assignment.input, "parameters": assignment.parameters}
    dimensions = {name: dimension for name, (dimension, _) in SERIES.items()}
    write_archive(folder.record(assignment.id), {"versions": VERSIONS} | computed | identity, dimensions)
    # A failed run keeps its checkpoint, for when it is tried again with more memory.
    if result["status"] != "failed":
        with suppress(OSError):
            folder.checkpoint(assignment.id).unlink()
    return RunReport(Row.of(result, folder.record_fingerprint(assignment.id)))


def write_failure(assignment: Assignment, reason: str, where: str = "") -> RunReport:
    """Write the record of a run that failed for `reason`, with the traceback `where`, and return its report."""
    report = write_record(assignment, {"result": {"status": "failed", "message": reason}, "traceback": where})
    return report._replace(traceback=where)


def _own_checkpoint(assignment: Assignment, notes: list[str]) -> dict[str, Any]:
    """Return the run's checkpoint, which is empty if there is none. A damaged one is set aside, with a note."""
    folder = Folder(assignment.folder)
    path = folder.checkpoint(assignment.id)
    try:
        return folder.read_checkpoint(assignment.id, optional=not assignment.has_checkpoint)
    except FileNotFoundError:
        return {}
    except DamagedError as error:
        notes.append(f"{error}. It was moved to {folder.set_aside(path)}, and the run starts again.")
        return {}


def _furthest(assignment: Assignment, checkpoint: dict[str, Any]) -> Resumption:
    """Return the furthest point that the run can go on from. Among equals, a record comes first, and then its own."""
    found = [from_course(checkpoint["course"], checkpoint.get("stage_ends", {}))] if checkpoint.get("course") else []
    found += resumptions(Folder(assignment.folder), assignment.input["stages"], assignment.relatives)
    return max(found, key=lambda each: (each.iterations, each.record is not None), default=Resumption(0, None, {}))


def _with_parent(assignment: Assignment) -> Assignment:
    """Return the assignment with its parent's field added to the start, if the run has a parent."""
    folder = Folder(assignment.folder)
    start = assignment.input["start"]
    if "parent" not in start:
        return assignment
    try:
        parent = folder.read(start["parent"])
    except DamagedError as error:
        aside = folder.set_aside(folder.record(start["parent"]))
        raise StorageError(f"{error}. It was moved to {aside}.") from None
    memory = {"memory": parent["memory"]} if "polish" in start else {}
    start = start | {"field": field_of(parent), "steps": parent["result"]["steps"]} | memory
    return assignment._replace(input=assignment.input | {"start": start})


class _Computation:
    """A `_Computation` advances one run, and attends to its checkpoints, its progress and any request to stop.

    It does that at each tick of its monitor, and so also in the middle of a sweep. A checkpoint then holds the state
    from before the present move, and the slow sweeps that the move has completed.
    """

    def __init__(self, assignment: Assignment, bundle: Bundle, deadline: float, kept: dict[str, Any]) -> None:
        self._assignment = assignment
        self._context = worker_context(assignment.launch)
        self._reporter = Reporter(assignment.id, bundle.send, bundle.update_seconds)
        self._deadline = deadline
        self._monitor = Monitor(self._attend)
        self._monitor.kept = kept
        self._run: StagedRun | None = None
        self._resumed = Resumption(0, None, {})
        self._moves = 0
        self._saved_progress = (0, len(kept))
        self._saved_at = time.monotonic()

    def _save(self) -> None:
        """Write a checkpoint, if anything has been achieved since the last one."""
        progress = (self._moves, len(self._monitor.kept))
        if progress == self._saved_progress:
            return
        assignment = self._assignment
        checkpoint: dict[str, Any] = {"id": assignment.id, "input": assignment.input, "kept": self._monitor.kept}
        if self._run and self._run.state:
            checkpoint |= {"course": self._run.to_plain(), "stage_ends": self._run.stage_ends}
            checkpoint["best"] = self._run.best_so_far()
        else:
            checkpoint |= {"course": self._resumed.course, "stage_ends": self._resumed.stage_ends}
        write_archive(Folder(assignment.folder).checkpoint(assignment.id), checkpoint)
        self._saved_progress = progress
        self._saved_at = time.monotonic()
        _log.debug("a checkpoint was written")

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= self._assignment.checkpoint_seconds:
            self._save()

    def _attend(self) -> None:
        self._context.raise_if_halted()
        self._save_if_due()
        self._reporter.report(self._run, self._monitor)

    def _before_evaluation(self) -> None:
        if time.monotonic() > self._deadline:
            raise Interrupted
        self._attend()

    def _advance_to_end(self) -> dict[str, Any]:
        make_pool = partial(IdleWorkerPool, self._assignment.launch)
        resumed = self._resumed
        self._run = run = StagedRun(
            self._assignment.input,
            self._context.builder,
            make_pool,
            self._before_evaluation,
            resumed.course,
            resumed.stage_ends,
        )
        iterations = resumed.iterations
        while run.advance():
            self._moves += 1
            if (made := run.iterations()[0]) > iterations:
                iterations = made
                self._monitor.kept.clear()  # Those sweeps were for an earlier pulse.
            self._save_if_due()
        return run.outcome()

    def outcome(self, resumed: Resumption) -> dict[str, Any] | None:
        """Return what the run has computed at its end. If it is interrupted, save it and return None."""
        self._resumed = resumed
        try:
            with monitored(self._monitor), sharing(IdleWorkerPool(self._assignment.launch).tasks):
                return self._advance_to_end()
        except Interrupted:
            self._save()
            return None


def _compute(assignment: Assignment, bundle: Bundle, deadline: float, notes: list[str]) -> RunReport:
    """Advance the run from the furthest stored state, until it ends, is halted, or passes `deadline`."""
    checkpoint = _own_checkpoint(assignment, notes)
    resumed = _furthest(assignment, checkpoint)
    if resumed.course or resumed.record:
        _log.info("it goes on from iteration %d", resumed.iterations)
    computed = resumed.record or _Computation(assignment, bundle, deadline, checkpoint.get("kept", {})).outcome(resumed)
    if computed is None:
        return RunReport(None)
    return write_record(assignment, with_note_on_overshoot(computed, assignment.input["stages"]))


def _mark_attempt(assignment: Assignment) -> Path | None:
    """Create a marker file that stays behind if the worker dies, and return its path.

    Return None if `MAX_WORKER_KILLS` attempts from this checkpoint have already left theirs. The workers keep this
    count, because Dask retries a task by itself, and also blames tasks that only waited for a dead worker.
    """
    folder = Folder(assignment.folder)
    checkpoint = fingerprint(folder.checkpoint(assignment.id))
    for attempt in range(MAX_WORKER_KILLS):
        marker = folder.attempt_marker(assignment.id, f"{checkpoint}.{attempt}")
        with suppress(FileExistsError):
            with_retries(partial(marker.touch, exist_ok=False), marker, "written", FileExistsError)
            return marker
    return None


def _attempt(assignment: Assignment, bundle: Bundle, deadline: float, notes: list[str]) -> RunReport:
    """Make one attempt at a run. Errors of the storage are raised, and any other is recorded as the run's failure."""
    marker = _mark_attempt(assignment)
    if marker is None:
        reason = f"it killed its worker {MAX_WORKER_KILLS} times in a row; too little memory is the usual cause"
        return write_failure(assignment, reason)
    try:
        assignment = _with_parent(assignment)
        with one_thread(), forwarded_log(bundle.log, bundle.send, assignment.id):
            return _compute(assignment, bundle, deadline, notes)
    except FunctionError as error:
        return write_failure(assignment, error.message, error.traceback)
    except Exception as error:
        is_users = "python" in assignment.input["stages"][0] and is_from_users_code(error)
        if isinstance(error, ImportError) and not is_users:
            # A module that loads on first use may meet a transient file-system error.
            importlib.invalidate_caches()
            raise OSError(str(error)) from None
        if isinstance(error, OSError | LaterFormatError) and not is_users:
            raise
        # Whatever else went wrong belongs to this run alone.
        known = isinstance(error, InputError | FloatingPointError)
        reason = str(error) if known else f"{type(error).__name__}: {error}"
        return write_failure(assignment, reason, traceback.format_exc())
    finally:
        with suppress(OSError):
            marker.unlink()


def _execute_one(assignment: Assignment, bundle: Bundle, deadline: float) -> RunReport:
    """Compute one run, retrying after file-system errors. A fault that persists goes into the report."""
    notes: list[str] = []
    started = time.monotonic()
    report = RunReport(None)
    if not worker_context(assignment.launch).halted:
        try:
            attempt = partial(_attempt, assignment, bundle, deadline, notes)
            report = with_retries(attempt, f"The run {assignment.id}", f"computed on {socket.gethostname()}")
        except (StorageError, LaterFormatError) as error:
            report = RunReport(None, fault=str(error))
    return report._replace(notes=tuple(notes), seconds=time.monotonic() - started)


def execute(bundle: Bundle) -> list[RunReport]:
    """Compute a bundle's runs in order, and return their reports up to the first run that did not finish."""
    deadline = time.monotonic() + MAX_BUNDLE_SECONDS if len(bundle.assignments) > 1 else math.inf
    reports = []
    for assignment in bundle.assignments:
        reports.append(_execute_one(assignment, bundle, deadline))
        if reports[-1].row is None:
            break
    return reports
