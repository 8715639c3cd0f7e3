"""This module is what a worker executes for a run: it resumes the run, saves checkpoints and writes the record."""

import importlib
import math
import platform
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from hgdist.engine.idle_workers import IdleWorkerPool
from hgdist.engine.progress_updates import Reporter
from hgdist.engine.stages import StagedRun
from hgdist.engine.worker_context import worker_context
from hgdist.errors import InputError, StorageError
from hgdist.retry import with_retries
from hgdist.store.archive import DamagedError, LaterFormatError, read_archive, write_archive
from hgdist.store.columns import Row
from hgdist.store.folder import Folder, field_of, fingerprint
from hgdist.store.series import SERIES
from hgdist.threads import one_thread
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


class Assignment(NamedTuple):
    """An `Assignment` holds all that a worker needs to compute one run."""

    id: str
    input: dict[str, Any]
    parameters: dict[str, Any]
    folder: str
    launch: str
    checkpoint_seconds: float
    shorter: list[str]  # stored runs of the same lineage with fewer iterations, longest first
    has_checkpoint: bool  # as far as the manager knows


class Bundle(NamedTuple):
    """A `Bundle` is one task for a worker: a single run, or several short ones."""

    assignments: list[Assignment]
    send: Callable[[Any], None]  # takes a progress update to the manager
    update_seconds: float


class RunReport(NamedTuple):
    """A `RunReport` is the little that goes back to the manager. The worker writes the record itself."""

    row: Row | None  # None if the run was stopped
    notes: tuple[str, ...] = ()
    fault: str = ""  # a storage fault that outlasted every retry
    seconds: float = 0.0


class _Halted(Exception):
    """A `_Halted` interrupts a run between evaluations, so that it saves itself and returns."""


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


def write_failure(assignment: Assignment, reason: str) -> RunReport:
    """Write the record of a run that failed for `reason`, and return its report."""
    return write_record(assignment, {"result": {"status": "failed", "message": reason}})


def _saved_state(assignment: Assignment, notes: list[str]) -> dict[str, Any] | None:
    """Return the state in the run's checkpoint, or None. A damaged checkpoint is set aside, with a note."""
    folder = Folder(assignment.folder)
    path = folder.checkpoint(assignment.id)
    try:
        saved = read_archive(path, optional=not assignment.has_checkpoint)
        if saved.get("id") != assignment.id or "course" not in saved:
            raise DamagedError(f"{path} is damaged (it is not this run's checkpoint)")
    except FileNotFoundError:
        return None
    except DamagedError as error:
        notes.append(f"{error}. It was moved to {folder.set_aside(path)}, and the run starts again.")
        return None
    return saved["course"]


def _shorter_record(assignment: Assignment) -> dict[str, Any] | None:
    """Return the longest usable record of the same run with a lower iteration limit, or None."""
    for identifier in assignment.shorter:
        with suppress(DamagedError):
            record = Folder(assignment.folder).read(identifier)
            if record["result"]["status"] != "failed":
                return record
    return None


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
    start = start | {"field": field_of(parent)} | memory
    return assignment._replace(input=assignment.input | {"start": start})


def _compute(assignment: Assignment, bundle: Bundle, deadline: float, notes: list[str]) -> RunReport:
    """Advance the run from its latest saved state, until it ends, is halted, or passes `deadline`."""
    folder = Folder(assignment.folder)
    context = worker_context(assignment.launch)
    reporter = Reporter(assignment.id, bundle.send, bundle.update_seconds)

    def before_evaluation() -> None:
        if context.halted or time.monotonic() > deadline:
            raise _Halted
        reporter.report(run)

    def save() -> None:
        if run.state is not None:
            write_archive(folder.checkpoint(assignment.id), {"id": assignment.id, "course": run.to_plain()})

    saved = _saved_state(assignment, notes)
    if saved is None and (shorter := _shorter_record(assignment)):
        saved = shorter["continuation"]
        if saved is None:
            return write_record(assignment, shorter)
    make_pool = partial(IdleWorkerPool, assignment.launch)
    run = StagedRun(assignment.input, context.builder, make_pool, before_evaluation, saved)
    last_save = time.monotonic()
    try:
        while run.advance():
            if time.monotonic() - last_save >= assignment.checkpoint_seconds:
                save()
                last_save = time.monotonic()
    except _Halted:
        save()
        return RunReport(None)
    return write_record(assignment, run.outcome())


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
        with one_thread():
            return _compute(assignment, bundle, deadline, notes)
    except ImportError as error:  # A module that loads on first use may meet a transient file-system error.
        importlib.invalidate_caches()
        raise OSError(str(error)) from None
    except (OSError, LaterFormatError):
        raise
    except Exception as error:  # Whatever else went wrong belongs to this run alone.
        known = isinstance(error, InputError | FloatingPointError)
        return write_failure(assignment, str(error) if known else f"{type(error).__name__}: {error}")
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
