"""This module finds the furthest stored state from which a run can go on, so that a changed limit repeats no work.

Runs that differ only in their iteration limits take the same path until one of the limits is reached. The manager names
such relatives of a run, and the worker looks here for how far each of them has come along the run's own path.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hgdist.campaign import identity
from hgdist.campaign.schema import Stage
from hgdist.store.archive import DamagedError
from hgdist.store.folder import Folder

_LOWERED = "the iteration limit was lowered after it had made "


class Relative(NamedTuple):
    """A `Relative` is a stored run that differs from the one to be computed at most in its iteration limits."""

    id: str
    is_checkpoint: bool  # and not a record
    may_overshoot: bool  # whether it may be taken over even if it has gone beyond the run's limits


class Resumption(NamedTuple):
    """A `Resumption` is either a state to go on from, or a record that already is the run's result."""

    iterations: int  # of all the stages so far
    course: dict[str, Any] | None  # what `StagedRun.to_plain` gave
    stage_ends: dict[str, Any]
    record: dict[str, Any] | None = None


def _limits(stages: list[Stage]) -> list[int]:
    return [identity.iteration_limit([stage]) for stage in stages]


def _iterations_by_stage(history_stage: np.ndarray) -> dict[int, int]:
    """Return the iterations of each stage that has a history, in which its start is an entry too."""
    stages, entries = np.unique(history_stage, return_counts=True)
    return dict(zip(stages.tolist(), (entries - 1).tolist()))


def from_course(course: dict[str, Any], stage_ends: dict[str, Any]) -> Resumption:
    """Return the resumption from a saved state, with the ends of the stages before it."""
    earlier = {index: end for index, end in stage_ends.items() if int(index) < course["stage"]}
    return Resumption(course["past"]["iterations"] + len(course["state"]["history"]) - 1, course, earlier)


def _resumption(stored: dict[str, Any], stages: list[Stage], may_overshoot: bool) -> Resumption | None:
    """Return how much of a relative's record or checkpoint lies on the path of a run with these stages."""
    is_record = "result" in stored
    stage_ends = stored.get("stage_ends", {})
    course = stored["continuation"] if is_record else stored["course"]
    if is_record:
        made = _iterations_by_stage(stored["history_stage"])
    else:
        made = _iterations_by_stage(course["past"]["history_stage"])
        made[course["stage"]] = len(course["state"]["history"]) - 1
    old_limits = _limits(stored["input"]["stages"])
    new_limits = _limits(stages)
    for index, count in made.items():
        is_latest = index == max(made)
        state = course if is_latest else stage_ends.get(str(index))
        could_go_on = bool(course and not course["state"]["status"]) if is_latest else count >= old_limits[index]
        if could_go_on and count < new_limits[index]:
            return from_course(state, stage_ends) if state else None
        # A stage that ended by itself may have done so in an attempt at one more iteration.
        needed_limit = count if could_go_on else count + 1
        if new_limits[index] < min(needed_limit, old_limits[index]) and not may_overshoot:
            return None
    return Resumption(sum(made.values()), None, {}, stored) if is_record else from_course(course, stage_ends)


def stored_work(folder: Folder, relative: Relative) -> dict[str, Any] | None:
    """Return a relative's checkpoint or record, or None if it has gone, is damaged or holds no pulse."""
    with suppress(DamagedError, FileNotFoundError):
        if relative.is_checkpoint:
            checkpoint = folder.read_checkpoint(relative.id)
            return checkpoint if checkpoint["course"] else None
        record = folder.read(relative.id)
        return record if record["result"]["status"] != "failed" else None
    return None


def resumptions(folder: Folder, stages: list[Stage], relatives: list[Relative]) -> Iterator[Resumption]:
    """Yield what a run with these stages can take over from each of its relatives."""
    for relative in relatives:
        stored = stored_work(folder, relative)
        if stored and (found := _resumption(stored, stages, relative.may_overshoot)):
            yield found


def with_note_on_overshoot(record: dict[str, Any], stages: list[Stage]) -> dict[str, Any]:
    """Return a record whose message says so if the run has made more iterations than its limits allow."""
    limits = _limits(stages)
    result = record["result"]
    message = "" if result["message"].startswith(_LOWERED) else result["message"]
    made = _iterations_by_stage(record["history_stage"])
    if not message and any(count > limits[index] for index, count in made.items()):
        message = f"{_LOWERED}{result['iterations']}"
    return record | {"result": result | {"message": message}}
