"""This module offers the best pulse so far of runs that have not finished, from their checkpoints or their scouts."""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hgdist.analysis.ranking import Ranking
from hgdist.campaign.build import Builder, stored_pulse
from hgdist.engine.stages import HISTORIES, histories, stored_series
from hgdist.errors import InputError
from hgdist.physics.accuracy.measures import observe
from hgdist.physics.accuracy.refinement import fitted_if_possible, holding
from hgdist.physics.fields.interface import Pulse
from hgdist.store.archive import DamagedError
from hgdist.store.columns import Row
from hgdist.store.folder import Entry, Folder, field_of
from hgdist.store.metrics import NUMBERS
from hgdist.store.record_index import read_rows

UNFINISHED = "unfinished"


class Unfinished(NamedTuple):
    """An `Unfinished` says how far a run has come. None of its numbers has been checked."""

    entry: Entry
    J: float
    iterations: int
    controls: dict[str, float]
    remark: str = ""  # why its J is not that of the campaign's own problem, if it is not
    has_pulse: bool = True  # false if the checkpoint does not say which problem it is of

    def describe(self) -> str:
        """Return the words that label this run's pulse."""
        remark = f" ({self.remark})" if self.remark else ""
        return f"this is the best pulse of the run {self.entry.id[:8]} after {self.iterations} iterations{remark}"

    def row(self, ranking: Ranking) -> dict[str, Any]:
        """Return the run as plain data for JSON."""
        return {
            "id": self.entry.id,
            "status": UNFINISHED,
            "parameters": ranking.points[self.entry.point],
            "start": self.entry.start,
            "J": self.J,
            "controls": self.controls,
            "iterations": self.iterations,
            "message": self.remark,
        }


_OF_SCOUT = "a scout, with the J of its coarse model"


def _checkpoint(folder: Folder, identifier: str) -> dict[str, Any] | None:
    """Return a run's checkpoint, or None if it has gone, is damaged, or is from before the run's first evaluation."""
    with suppress(DamagedError, FileNotFoundError):
        checkpoint = folder.read_checkpoint(identifier)
        return checkpoint if checkpoint["course"] else None
    return None


def _from_checkpoint(folder: Folder, entry: Entry, is_scout: bool) -> Unfinished | None:
    checkpoint = _checkpoint(folder, entry.id)
    if checkpoint is None:
        return None
    course = checkpoint["course"]
    remark = _OF_SCOUT if is_scout else ""
    if not is_scout and "input" in checkpoint and course["stage"] + 1 < len(checkpoint["input"]["stages"]):
        remark = f"with the J of stage {course['stage']}"
    return Unfinished(
        entry=entry,
        J=course["state"]["best_J"],
        iterations=course["past"]["iterations"] + len(course["state"]["history"]) - 1,
        controls=checkpoint.get("best", {}).get("controls") or {},
        remark=remark,
        has_pulse="input" in checkpoint,
    )


def _best_scouts(folder: Folder, points_to_skip: set[int], checkpoints: set[str]) -> list[Unfinished]:
    """Return the best scout, finished or not, at each scan point that has nothing else to show."""
    about = folder.manifest.about
    scouts = [entry for each in about["scout_runs"] if (entry := Entry(*each)).point not in points_to_skip]
    stored = folder.record_ids() if scouts else set()
    found = []
    for entry in scouts:
        if entry.id in checkpoints and (running := _from_checkpoint(folder, entry, is_scout=True)):
            found.append(running)
        identifier = entry.id if entry.id in stored else about["stand_ins"].get(entry.id)
        (row,) = read_rows(folder.path, [identifier], read_arrays=False) if identifier else [None]
        if isinstance(row, Row) and row.J is not None:
            controls = json.loads(row.text("controls") or "{}")
            iterations = int(row.number("iterations"))
            found.append(Unfinished(entry._replace(id=identifier), row.J, iterations, controls, _OF_SCOUT))
    return list({each.entry.point: each for each in sorted(found, key=lambda each: each.J)}.values())


def unfinished_runs(ranking: Ranking) -> list[Unfinished]:
    """Return the unfinished runs that have a pulse. Those with the campaign's own J come first, and the best first."""
    if ranking.complete:
        return []
    folder = ranking.folder
    checkpoints = folder.checkpoint_ids()
    waiting = [entry for entry in folder.manifest.entries if entry.id in checkpoints]
    read = (_from_checkpoint(folder, entry, is_scout=False) for entry in waiting if ranking.index_of(entry.id) is None)
    found = [each for each in read if each]
    shown_points = {*ranking.columns["point"][: ranking.succeeded].tolist(), *(each.entry.point for each in found)}
    found += _best_scouts(folder, shown_points, checkpoints)
    return sorted(found, key=lambda each: (bool(each.remark), -each.J))


def best_unfinished(ranking: Ranking) -> Unfinished | None:
    """Return the unfinished run that is better than every finished one, if there is such a run."""
    best = next((each for each in unfinished_runs(ranking) if each.has_pulse), None)
    if best is None or not ranking.succeeded:
        return best
    # A run that has only just gone on from a record differs from it by what the final check has changed.
    margin = ranking.value("J_error", 0) or 0
    return best if not best.remark and ranking.value("J", 0) + margin < best.J else None


def _scouts_field(stored: dict[str, Any], duration: float) -> Pulse:
    """Return the pulse in a scout's record or checkpoint."""
    if "result" in stored:
        return stored_pulse(field_of(stored), duration)
    amplitudes = stored["best"]["amplitudes"]
    return Pulse(np.arange(amplitudes.shape[1]) * np.pi / duration, amplitudes, stored["best"]["controls"])


def record_of(ranking: Ranking, unfinished: Unfinished, builder: Builder) -> dict[str, Any]:
    """Return an unfinished run in the form of a record. Its response takes one sweep, on the real model for a scout."""
    folder = ranking.folder
    identifier = unfinished.entry.id
    stored = _checkpoint(folder, identifier) or folder.read_finished(identifier)
    if "input" not in stored:
        raise InputError(f"{folder.path}: the run {identifier} is unfinished, and its checkpoint holds no input.")
    course = stored.get("course")
    stages = stored["input"]["stages"][: course["stage"] + 1] if course else stored["input"]["stages"]
    is_scout = "scout" in stages[-1]["time"]
    if course is None and not is_scout:
        return stored  # The run has finished meanwhile.
    stages = [
        stage | {"time": {key: each for key, each in stage["time"].items() if key != "scout"}} for stage in stages
    ]
    if is_scout:
        problem = builder.problem(stages[-1])
        found = _scouts_field(stored, problem.duration)
        if "step" not in stages[-1]["time"]:
            problem = holding(problem, found)
        pulse = problem.space.starts.inherit(found)
        problem = fitted_if_possible(problem, pulse)
    else:
        assert course
        problem = builder.problem(stages[-1], course)
        pulse = problem.space.pulse(course["state"]["best"])
        if controls := stored.get("best", {}).get("controls"):
            pulse = problem.space.refine(pulse._replace(controls=controls))  # Unlike the unknowns, they have no scale.
    observed = observe(problem, pulse)
    result = {
        **dict.fromkeys(NUMBERS),
        **observed.terms,
        **observed.metrics,
        "status": UNFINISHED,
        "doubts": UNFINISHED,
        "trusted": False,
        "message": unfinished.describe(),
        "J": observed.J,
        "iterations": unfinished.iterations,
        "controls": json.dumps(pulse.controls or {}),
        "duration": problem.duration,
        "steps": problem.grid.steps,
    }
    return {
        "id": identifier,
        "input": stored["input"] | {"stages": stages},
        "parameters": ranking.points[unfinished.entry.point],
        "numerics": problem.numerics,
        "result": result,
        **(
            histories(course["past"], course["state"], course["stage"])
            if course
            else {name: stored[name] for name in HISTORIES}
        ),
        **stored_series(problem.grid, pulse.amplitudes, observed.stored_response),
        **observed.of_gas,
    }
