"""What a worker does for one run: resume it, save checkpoints, and write its record."""

import platform
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy

from hgdist.campaign.course import Course
from hgdist.campaign.trials import SharedTrials
from hgdist.errors import InputError, StorageError
from hgdist.store.archive import DamagedError, read_archive, write_archive
from hgdist.store.atomic import storing
from hgdist.store.folder import Folder, field_of
from hgdist.threads import one_thread
from hgdist.version import __version__

VERSIONS = {
    "hgdist": __version__,
    "python": platform.python_version(),
    "numpy": np.__version__,
    "scipy": scipy.__version__,
}


class Order(NamedTuple):
    id: str
    input: dict[str, Any]
    parameters: dict[str, Any]
    folder: str
    launch: str
    checkpoint_seconds: float
    shorter: list[str]  # stored runs of the same lineage with fewer iterations, longest first
    suspect: bool  # a worker died with this run before: leave a mark on starting it


class Report(NamedTuple):
    """The little that goes back to the manager. `status` is empty if the run was stopped."""

    status: str
    J: float | None = None
    message: str = ""
    notes: tuple[str, ...] = ()
    storage_error: str = ""


class _Halted(Exception):
    pass


_halted: set[str] = set()


def halt(launch: str) -> None:
    """Make the runs of a launch in this process save themselves and return."""
    _halted.add(launch)


def write_record(order: Order, computed: dict[str, Any]) -> Report:
    folder = Folder(order.folder)
    own = {"id": order.id, "input": order.input, "parameters": order.parameters}
    write_archive(folder.record(order.id), {"versions": VERSIONS} | computed | own)
    with suppress(OSError):
        folder.checkpoint(order.id).unlink()
    result = computed["result"]
    return Report(result["status"], result.get("J"), result["message"])


def write_failure(order: Order, reason: str) -> Report:
    return write_record(order, {"result": {"status": "failed", "message": reason}})


def _saved_course(order: Order, notes: list[str]) -> dict[str, Any] | None:
    folder = Folder(order.folder)
    path = folder.checkpoint(order.id)
    try:
        saved = read_archive(path)
        if saved.get("id") != order.id or "course" not in saved:
            raise DamagedError(f"{path} is damaged (it is not this run's checkpoint)")
    except FileNotFoundError:
        return None
    except DamagedError as error:
        notes.append(f"{error}. It was moved to {folder.set_aside(path)}, and the run starts again.")
        return None
    return saved["course"]


def _shorter_record(order: Order) -> dict[str, Any] | None:
    for identifier in order.shorter:
        with suppress(DamagedError, OSError):
            record = Folder(order.folder).read(identifier)
            if record["result"]["status"] != "failed":
                return record
    return None


def _compute(order: Order, notes: list[str]) -> Report:
    folder = Folder(order.folder)

    def check_halt() -> None:
        if order.launch in _halted:
            raise _Halted

    def save() -> None:
        if course.state is not None:
            write_archive(folder.checkpoint(order.id), {"id": order.id, "course": course.to_plain()})

    saved = _saved_course(order, notes)
    if saved is None and (shorter := _shorter_record(order)):
        saved = shorter["continuation"]
        if saved is None:
            return write_record(order, shorter)
    course = Course(order.input, SharedTrials, check_halt, saved)
    last_save = time.monotonic()
    try:
        while course.advance():
            if time.monotonic() - last_save >= order.checkpoint_seconds:
                save()
                last_save = time.monotonic()
    except _Halted:
        save()
        return Report("")
    return write_record(order, course.outcome())


def _attempt(order: Order, notes: list[str]) -> Report:
    folder, start = Folder(order.folder), order.input["start"]
    if order.suspect:
        with storing(marker := folder.attempt_marker(order.id)):
            marker.parent.mkdir(exist_ok=True)
            marker.touch()
    try:
        if "parent" in start:
            start = start | {"field": field_of(folder.read_finished(start["parent"]))}
            order = order._replace(input=order.input | {"start": start})
        with one_thread():
            return _compute(order, notes)
    except StorageError:
        raise
    except Exception as error:  # whatever went wrong belongs to this run alone
        known = isinstance(error, InputError | FloatingPointError)
        return write_failure(order, str(error) if known else f"{type(error).__name__}: {error}")


def execute(order: Order) -> Report:
    notes: list[str] = []
    try:
        report = Report("") if order.launch in _halted else _attempt(order, notes)
    except StorageError as error:
        report = Report("", storage_error=str(error))
    return report._replace(notes=tuple(notes))
