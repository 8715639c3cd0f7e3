"""What a worker does for one run: resume it, save checkpoints, and write its record."""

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
    id: str
    input: dict[str, Any]
    parameters: dict[str, Any]
    folder: str
    launch: str
    checkpoint_seconds: float
    shorter: list[str]  # stored runs of the same lineage with fewer iterations, longest first
    has_checkpoint: bool  # as far as the manager knows


class Bundle(NamedTuple):
    """One task: a run, or several short ones."""

    assignments: list[Assignment]
    send: Callable[[Any], None]  # takes the news of a run to the manager
    update_seconds: float


class RunReport(NamedTuple):
    """The little that goes back to the manager."""

    row: Row | None  # None if the run was stopped
    notes: tuple[str, ...] = ()
    fault: str = ""  # of the surroundings, which outlasted every retry
    seconds: float = 0.0


class _Halted(Exception):
    pass


def write_record(assignment: Assignment, computed: dict[str, Any]) -> RunReport:
    folder, result = Folder(assignment.folder), computed["result"]
    identity = {"id": assignment.id, "input": assignment.input, "parameters": assignment.parameters}
    dimensions = {name: dimension for name, (dimension, _) in SERIES.items()}
    write_archive(folder.record(assignment.id), {"versions": VERSIONS} | computed | identity, dimensions)
    # A failed run keeps its checkpoint, for when it is tried again with more memory.
    if result["status"] != "failed":
        with suppress(OSError):
            folder.checkpoint(assignment.id).unlink()
    return RunReport(Row.of(result, folder.record_fingerprint(assignment.id)))


def write_failure(assignment: Assignment, reason: str) -> RunReport:
    return write_record(assignment, {"result": {"status": "failed", "message": reason}})


def _saved_state(assignment: Assignment, notes: list[str]) -> dict[str, Any] | None:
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
    for identifier in assignment.shorter:
        with suppress(DamagedError):
            record = Folder(assignment.folder).read(identifier)
            if record["result"]["status"] != "failed":
                return record
    return None


def _with_parent(assignment: Assignment) -> Assignment:
    folder, start = Folder(assignment.folder), assignment.input["start"]
    if "parent" not in start:
        return assignment
    try:
        parent = folder.read(start["parent"])
    except DamagedError as error:
        raise StorageError(f"{error}. It was moved to {folder.set_aside(folder.record(start['parent']))}.") from None
    memory = {"memory": parent["memory"]} if "polish" in start else {}
    return assignment._replace(input=assignment.input | {"start": start | {"field": field_of(parent), **memory}})


def _compute(assignment: Assignment, bundle: Bundle, deadline: float, notes: list[str]) -> RunReport:
    folder, context = Folder(assignment.folder), worker_context(assignment.launch)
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
    run = StagedRun(
        assignment.input, context.builder, partial(IdleWorkerPool, assignment.launch), before_evaluation, saved
    )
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
    """Leave a mark that outlives the worker. None if `STRIKES` attempts from this checkpoint have left theirs.

    The workers count, since Dask tries a task again by itself, and blames those that only waited for a dead worker.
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
    marker = _mark_attempt(assignment)
    if marker is None:
        reason = f"it killed its worker {MAX_WORKER_KILLS} times in a row; too little memory is the usual cause"
        return write_failure(assignment, reason)
    try:
        assignment = _with_parent(assignment)
        with one_thread():
            return _compute(assignment, bundle, deadline, notes)
    except ImportError as error:  # a module that loads on first use, from a file system that failed just then
        importlib.invalidate_caches()
        raise OSError(str(error)) from None
    except (OSError, LaterFormatError):
        raise
    except Exception as error:  # whatever else went wrong belongs to this run alone
        known = isinstance(error, InputError | FloatingPointError)
        return write_failure(assignment, str(error) if known else f"{type(error).__name__}: {error}")
    finally:
        with suppress(OSError):
            marker.unlink()


def _execute_one(assignment: Assignment, bundle: Bundle, deadline: float) -> RunReport:
    notes: list[str] = []
    started, report = time.monotonic(), RunReport(None)
    if not worker_context(assignment.launch).halted:
        try:
            attempt = partial(_attempt, assignment, bundle, deadline, notes)
            report = with_retries(attempt, f"The run {assignment.id}", f"computed on {socket.gethostname()}")
        except (StorageError, LaterFormatError) as error:
            report = RunReport(None, fault=str(error))
    return report._replace(notes=tuple(notes), seconds=time.monotonic() - started)


def execute(bundle: Bundle) -> list[RunReport]:
    """The reports end with the first run that did not finish."""
    deadline = time.monotonic() + MAX_BUNDLE_SECONDS if len(bundle.assignments) > 1 else math.inf
    reports = []
    for assignment in bundle.assignments:
        reports.append(_execute_one(assignment, bundle, deadline))
        if reports[-1].row is None:
            break
    return reports
