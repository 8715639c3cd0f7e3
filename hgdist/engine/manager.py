"""This module manages one launch of a campaign: it finds the missing runs, has them computed, and summarises."""

import logging
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from hgdist.campaign.build import members_in
from hgdist.campaign.identity import is_outdated
from hgdist.campaign.plan import Plan, Run
from hgdist.campaign.schema import Stage
from hgdist.cluster.executor import Executor, StoppedWaiting
from hgdist.engine.dispatch import Dispatcher
from hgdist.engine.parallel_map import parallel_map
from hgdist.engine.progress import Progress
from hgdist.engine.reuse.relatives import Relatives
from hgdist.engine.reuse.staleness import StoredWork, change_in
from hgdist.engine.searches import rounds
from hgdist.engine.stopping import Stopper
from hgdist.engine.task import Assignment, RunReport
from hgdist.engine.worker_context import halt
from hgdist.errors import InputError, StorageError, shown
from hgdist.monitor import Interrupted, monitored
from hgdist.physics.gas.system import GasSystem
from hgdist.store.columns import Row
from hgdist.store.folder import Entry, Folder, Manifest
from hgdist.store.folder_lock import FolderLock
from hgdist.store.record_index import RecordIndex, read_rows
from hgdist.store.summary import map_in_process, write_summary

# A `Connect` is told how many tasks could run at once, and forms or joins a cluster.
Connect = Callable[[int], AbstractContextManager[Executor]]

# Reading this many records takes about as long as a round of tasks on a running cluster.
MIN_RECORDS_FOR_WORKERS = 200
# Reading this many records takes about as long as forming a cluster.
MIN_RECORDS_FOR_NEW_CLUSTER = 3000
RECORDS_PER_TASK = 250
# Evaluating a stored pulse takes about as long as reading this many records.
EVALUATION_COST = 20
# A launch gives up once the summary has found damaged records this many times.
MAX_REPAIR_ATTEMPTS = 3

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """An `Options` holds the settings of a launch that have no effect on a run's id."""

    checkpoint_seconds: float = 30.0
    retry_failed: bool = False
    quiet: bool = False
    recheck: bool = False

    def __post_init__(self) -> None:
        if not self.checkpoint_seconds >= 0:
            raise InputError(f"checkpoint interval: is {self.checkpoint_seconds:g}. Give 0 seconds or more.")


class Ending(NamedTuple):
    """An `Ending` says how a launch ended."""

    stopped: str  # why the launch ended before its last run; empty if it did not
    failed: int  # the number of failed runs
    fault: str  # the storage fault that stopped the launch, if any
    summarised: bool


def _parallel_tasks(plan: Plan, stage: Stage) -> int:
    """Return how many workers one run of this stage can keep busy."""
    tasks = max(stage["optimizer"].get("trials", 1), members_in(stage))
    if "gas" in stage or "python" in stage:
        with suppress(InputError, *plan.errors_of_runs):  # The run itself will report such an error.
            if isinstance(system := plan.builder.problem(stage).system, GasSystem):
                return tasks * system.batches
    return tasks


class Manager:
    """A `Manager` carries out one launch. It forms a cluster only when there is work for one."""

    _record_index: RecordIndex
    _relatives: Relatives

    def __init__(
        self, plan: Plan, folder: Folder, options: Options, stopper: Stopper, progress: Progress, connect: Connect
    ) -> None:
        self._plan = plan
        self._folder = folder
        self._options = options
        self._stopper = stopper
        self._progress = progress
        self._connect = connect
        self._done: dict[str, Row] = {}
        self._checkpoints: set[str] = set()
        self._cluster = ExitStack()
        self._executor: Executor | None = None
        self._fault = ""

    def _connected(self, max_tasks: int) -> Executor:
        """Return the executor, forming or joining the cluster on first use."""
        self._executor = self._executor or self._cluster.enter_context(self._connect(max_tasks))
        return self._executor

    def _map(self, function: Callable[[Any], Any], arguments: list[Any], cost: float) -> list[Any]:
        """Apply `function` to each argument: on the workers if `cost`, in records read, makes that worthwhile."""
        if self._executor:
            in_process = cost < MIN_RECORDS_FOR_WORKERS
        else:
            in_process = self._stopper.requested or cost < MIN_RECORDS_FOR_NEW_CLUSTER
        if in_process:
            return map_in_process(function, arguments, cost)
        return parallel_map(self._connected(self._plan.count), function, arguments)

    def _set_aside(self, identifier: str, damage: object) -> None:
        """Move a damaged record away and forget it, so that its run is computed again."""
        aside = self._folder.set_aside(self._folder.record(identifier))
        self._progress.note(f"{damage}. It was moved to {aside}, and the run is computed again.")
        self._record_index.forget(identifier)
        self._done.pop(identifier, None)
        self._relatives.discard(identifier)

    def _rows_of(self, identifiers: list[str]) -> dict[str, Row]:
        """Return the rows of these records, after reading and checking new or changed ones. Set damaged ones aside."""
        record_index = self._record_index
        unread = record_index.unread(identifiers)
        batches = [unread[first : first + RECORDS_PER_TASK] for first in range(0, len(unread), RECORDS_PER_TASK)]
        rows = self._map(partial(read_rows, self._folder.path.absolute()), batches, len(unread))
        for identifier, row in zip(unread, chain.from_iterable(rows)):
            if isinstance(row, Row):
                record_index.note(identifier, row)
            else:
                self._set_aside(identifier, row)
        return {
            identifier: record_index.rows[identifier] for identifier in identifiers if identifier in record_index.rows
        }

    def _missing(self, runs: list[Run]) -> list[Run]:
        """Return the runs that are still to be computed."""
        for identifier, row in self._rows_of([run.id for run in runs]).items():
            if not (self._options.retry_failed and row.status == "failed"):
                self._done[identifier] = row
        return [run for run in runs if run.id not in self._done]

    def _assignment(self, run: Run) -> Assignment:
        """Return what a worker needs to compute or resume `run`."""
        # Once handed out, a run may end and remove its checkpoint, and still be handed out again.
        has_checkpoint = run.id in self._checkpoints
        self._checkpoints.discard(run.id)
        return Assignment(
            id=run.id,
            input=self._plan.input(run),
            parameters=self._plan.scan.parameters(run.point),
            folder=str(self._folder.path.absolute()),
            launch=self._stopper.launch,
            checkpoint_seconds=self._options.checkpoint_seconds,
            relatives=self._relatives.of(run),
            has_checkpoint=has_checkpoint,
        )

    def _on_report(self, run: Run, report: RunReport) -> None:
        for note in report.notes:
            self._progress.note(note)
        if report.fault:
            self._stop_for(report.fault)
        if report.row:
            self._done[run.id] = report.row
            self._record_index.note(run.id, report.row)
            self._relatives.add(run.id)
            _log.info("the run %s has ended: %s, J = %s", run.id, report.row.status, report.row.J)
        if report.traceback:
            _log.info("the run %s failed here:\n%s", run.id, report.traceback)

    def _stop_for(self, fault: str) -> None:
        """Stop the launch because of a storage fault. Only the first fault is reported."""
        self._fault = self._fault or fault
        self._stopper.request("results could not be read or stored")

    def _write_manifest(self, runs: list[Run], missing: list[Run], more_to_come: bool) -> None:
        """Write the list of the campaign's runs, with what stands for the `missing` ones until they have finished."""
        plan = self._plan
        # A polished run is preceded by its scout.
        scouts = [run if run.role == "scout" else run._replace(id=run.parent or "") for run in runs if run.role]
        about = {
            "name": plan.name,
            "description": plan.description,
            "source": plan.text,
            "overrides": {key: str(value) for key, value in plan.overrides.items()},
            "control_units": plan.control_units,
            "controls_as_written": list(plan.controls_as_written()),
            "laboratory_units": plan.has_laboratory_units,
            "from_function": "python" in plan.stages(0)[0],
            "revisions": plan.revisions,
            "launch": self._stopper.launch,
            "searching": more_to_come,
            "scouts": sum(run.role == "scout" for run in runs),
            "scout_runs": [Entry(run.id, run.point, run.start) for run in scouts] if missing else [],
            "stand_ins": self._relatives.stand_ins(missing),
            "earlier_limits": self._relatives.limits,
            "has_sequels": bool(plan.starts.scout or plan.starts.generations or len(plan.stages(0)) > 1),
        }
        points = [plan.scan.parameters(point) for point in range(plan.scan.size)]
        entries = [Entry(run.id, run.point, run.start) for run in runs if run.role != "scout"]
        self._folder.write_manifest(Manifest(about, points, entries))

    def _note_other_campaign(self, earlier: Manifest | None) -> None:
        """Warn if the folder last held a campaign of another name."""
        if earlier and (name := earlier.about["name"]) != self._plan.name:
            self._progress.note(
                f"warning: {self._folder.path} held the campaign {shown(name)}, whose summary this one replaces. "
                "Its runs are kept: running it here again lists them without computing."
            )

    def _watch(self, lock: FolderLock, ended: threading.Event) -> None:
        """Stop the launch if the lock is lost, and pass any stop on to a run in this process.

        This runs in a thread of its own, because the main thread may be busy with that run.
        """
        while not ended.wait(0.1):
            if lock.lost:
                self._stopper.request("another manager took over the folder")
            if self._stopper.requested:
                halt(self._stopper.launch)

    def _compute_rounds(self) -> tuple[list[Run], bool]:
        """Compute the missing runs of each round. Return the latest runs, and whether the campaign is complete."""
        plan = self._plan
        dispatcher = None
        runs: list[Run] = []
        searching = plan.starts.search == "halving" or plan.starts.generations > 0 or bool(plan.starts.scout)
        for listed in rounds(plan, self._done):
            # Scan points that differ only in what has no effect are one run.
            runs = list({run.id: run for run in reversed(listed)}.values())
            runs.sort(key=lambda run: (run.point, run.start))
            self._relatives.begin_round(runs, may_be_parents=searching)
            missing = self._missing(runs)
            if not missing:
                continue
            self._write_manifest(runs, missing, searching)
            stored = [self._done[run.id] for run in runs if run.id in self._done]
            self._progress.begin(len(runs), stored, scouting=runs[0].role == "scout")
            if dispatcher is None and not self._stopper.requested:
                stages = plan.stages(missing[-1].point)
                tasks_per_run = max(_parallel_tasks(plan, stage) for stage in stages)
                executor = self._connected(len(runs if searching else missing) * tasks_per_run)
                dispatcher = Dispatcher(executor, self._stopper, self._progress, self._assignment, self._on_report)
            if dispatcher:
                dispatcher.run(missing)
            if any(run.id not in self._done for run in missing):
                return runs, False
            if not searching:
                return runs, True
        self._write_manifest(runs, [], more_to_come=False)
        return runs, True

    def _compute_and_summarise(self, lock: FolderLock) -> tuple[list[Run], bool]:
        """Compute the runs and write the summary, repeating both if the summary finds damaged records."""
        for _ in range(MAX_REPAIR_ATTEMPTS):
            runs, complete = self._compute_rounds()
            if lock.lost:
                return runs, False
            self._record_index.save()
            damaged = write_summary(self._folder, self._record_index, self._map, from_scratch=self._options.recheck)
            if not damaged:
                return runs, complete
            for identifier, damage in damaged.items():
                self._set_aside(identifier, damage)
        raise StorageError(f"{self._folder.path}: its records keep turning out damaged.")

    def _scan_folder(self, earlier: Manifest | None) -> None:
        """Remove half-written files, and list the records and checkpoints in the folder."""
        self._folder.remove_partial_files()
        self._record_index = RecordIndex(self._folder, from_scratch=self._options.recheck)
        self._checkpoints = self._folder.checkpoint_ids()
        earlier_limits = earlier.about["earlier_limits"] if earlier else []
        stored = self._record_index.stored
        self._relatives = Relatives(self._plan, stored, self._checkpoints, earlier_limits, self._rows_of)
        _log.info("%s holds %d records and %d checkpoints", self._folder.path, len(stored), len(self._checkpoints))

    def _why_outdated(self, earlier: Manifest | None) -> str:
        """Return why the folder's results must not stand beside those of this launch, or nothing if they may."""
        if earlier and is_outdated(earlier.about["revisions"]):
            return "another revision of the physics computed its runs"
        plan = self._plan
        if "python" not in plan.stages(0)[0]:
            return ""
        by_point: dict[int, StoredWork] = {}
        for run in next(rounds(plan, {})):
            if candidates := self._relatives.all_work(run):
                work = StoredWork(self._folder.path.absolute(), plan.input(run)["stages"][-1], [])
                by_point.setdefault(run.point, work).candidates.extend(candidates)
        with monitored(self._stopper.monitor()):
            changes = self._map(change_in, list(by_point.values()), EVALUATION_COST * len(by_point))
        return next(filter(None, changes), "")

    def launch(self) -> Ending:
        """Lock the folder, compute what is missing, write the summary, and return how the launch ended."""
        folder = self._folder
        runs: list[Run] = []
        complete = False
        ended = threading.Event()
        try:
            folder.prepare()
            earlier = folder.earlier_manifest()
            with FolderLock(folder, self._progress.note) as lock, self._cluster, self._progress:
                self._scan_folder(earlier)
                if reason := self._why_outdated(earlier):
                    self._progress.note(
                        f"warning: {folder.path}: {reason}. So its results were moved to {folder.supersede()}, and the "
                        "runs are computed anew."
                    )
                    self._scan_folder(None)
                else:
                    self._note_other_campaign(earlier)
                threading.Thread(target=self._watch, args=(lock, ended), daemon=True).start()
                runs, complete = self._compute_and_summarise(lock)
                if complete:
                    folder.remove_partial_files(records=False)
        except StorageError as error:
            self._stop_for(str(error))
            complete = False
        except (StoppedWaiting, Interrupted):
            pass
        finally:
            ended.set()
        rows = [self._done[run.id] for run in runs if run.role != "scout" and run.id in self._done]
        failed = sum(row.status == "failed" for row in rows)
        stopped = "" if complete else self._stopper.reason or "a run was halted"
        return Ending(stopped, failed, self._fault, summarised=bool(runs))
