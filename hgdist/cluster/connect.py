"""This module chooses where the tasks of a launch run. It imports Dask only once there is work for it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hgdist.cluster.allocation import unused_by_one_process
from hgdist.cluster.executor import Executor, InProcess
from hgdist.cluster.launcher import World, join_world
from hgdist.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Placement:
    """A `Placement` holds the user's options for where the tasks run."""

    workers: int | None = None  # local worker processes; 0 runs in this process
    client: Any = None  # of an existing Dask cluster
    scheduler: str | None = None  # an existing cluster's address or scheduler file
    interface: str | None = None  # the network between MPI nodes
    dashboard: int | None = None  # the port of Dask's dashboard
    in_rank: bool = False  # whether each worker runs inside its MPI rank

    def __post_init__(self) -> None:
        if self.workers is not None and not 0 <= self.workers <= 4096:
            raise InputError(f"workers: is {self.workers}. Give from 1 to 4096, or 0 to run in this process.")
        if self.workers is not None and (self.client is not None or self.scheduler):
            raise InputError("workers: an existing cluster has its own workers. Leave out one of the two options.")

    @property
    def may_use_mpi(self) -> bool:
        """Whether hgdist forms the cluster itself, which it does from the MPI ranks if there are any."""
        return self.client is None and not self.scheduler


@contextmanager
def job(placement: Placement) -> Iterator[World | None]:
    """Join the MPI job and yield its `World`, or yield None if there is no such job.

    Ranks above 0 first serve as workers, and enter the block only when rank 0 has left it.
    """
    world = join_world() if placement.may_use_mpi else None
    if world and world.rank and world.next_command()[0] == "where":
        try:
            from hgdist.cluster.mpi import follow

            follow(world)
        except Exception as error:  # Without the abort, rank 0 would wait for this rank for ever.
            print(f"error: rank {world.rank}: {error!r}", file=sys.stderr, flush=True)
            world.abort(2)
    succeeded = False
    try:
        yield world
        succeeded = True
    finally:
        if world and not world.rank:
            world.broadcast("end", succeeded)


def _client(
    placement: Placement, world: World | None, max_tasks: int, note: Callable[[str], None], stopped: Callable[[], bool]
) -> AbstractContextManager[Any]:
    """Return a context manager for the Dask client of the cluster that `placement` asks for."""
    if placement.client is not None:
        return nullcontext(placement.client)
    if placement.scheduler:
        from hgdist.cluster.existing import existing_cluster

        return existing_cluster(placement.scheduler, note, stopped)
    if world:
        from hgdist.cluster.mpi import mpi_cluster

        return mpi_cluster(world, placement.interface, placement.dashboard, placement.in_rank, note)
    from hgdist.cluster.local import local_cluster

    return local_cluster(placement.workers, max_tasks, placement.dashboard)


@contextmanager
def connect(
    placement: Placement,
    world: World | None,
    writable_folder: Path,
    note: Callable[[str], None],
    stopped: Callable[[], bool],
    max_tasks: int,
) -> Iterator[Executor]:
    """Form or join a cluster, and yield its executor.

    `max_tasks` is the most tasks that could run at once, and every worker must be able to write to `writable_folder`.
    `note` shows a message to the user, and `stopped` tells whether to give up waiting for a scheduler.
    """
    if placement.may_use_mpi and not world:
        for warning in unused_by_one_process():
            note(f"warning: {warning}")
    if placement.workers == 0:
        yield InProcess()
        return
    from hgdist.cluster.dask_executor import DaskExecutor

    if world and placement.workers is not None:
        note(f"--workers is ignored under MPI: each of the {world.size} ranks is one worker.")
    if not world and placement.interface:
        note("--interface is ignored without MPI: a local cluster stays on loopback.")
    if not world and placement.in_rank:
        note("--in-rank is ignored without MPI. `--workers 0` starts no process.")
    if world and world.size > max(max_tasks, 2):
        note(f"warning: there is work for {max_tasks} of the job's {world.size} ranks. Ask for fewer, or add starts.")
    with _client(placement, world, max_tasks, note, stopped) as client:
        if placement.dashboard is not None and placement.may_use_mpi:
            port = client.scheduler_info()["services"]["dashboard"]
            note(f"Dask's dashboard: http://127.0.0.1:{port}/status")
        with closing(DaskExecutor(client, writable_folder, note, may_grow=not placement.may_use_mpi)) as executor:
            if executor.may_grow:
                executor.check_scheduler()
            yield executor
