"""This module provides `run`, which runs a campaign from Python."""

import numbers
import os
import signal
import sys
from contextlib import suppress
from typing import Any

from hgdist.analysis.results import Results, open_results
from hgdist.campaign.loading import Campaign, load_campaign
from hgdist.campaign.plan import Plan
from hgdist.cluster.connect import Placement, job
from hgdist.engine.launch import launch
from hgdist.engine.manager import Options
from hgdist.engine.stopping import Stopper
from hgdist.errors import InputError, StorageError, expect, expect_numbers
from hgdist.monitor import Interrupted, monitored
from hgdist.notebook import Status
from hgdist.store.folder import Folder
from hgdist.text import printable


def _current_plan(campaign: Campaign, stopper: Stopper, quiet: bool) -> Plan:
    """Return the plan to launch. A function may take long to make its problems, so that can be seen and stopped."""
    status = Status(campaign.name)
    show = status.monitor.on_tick

    def attend() -> None:
        if stopper.signals:
            raise Interrupted
        if not quiet:
            show()

    status.monitor.on_tick = attend
    with monitored(status.monitor):
        plan = campaign._plan.for_launch()
    status.end(f"{campaign.name}: its problems are made.")
    return plan


def run(
    campaign: Campaign | str | os.PathLike[str],
    output: str | os.PathLike[str],
    client: Any = None,
    *,
    workers: int | None = None,
    time_limit: float | None = None,
    checkpoint_interval: float = 30.0,
    retry_failed: bool = False,
    interface: str | None = None,
    quiet: bool = False,
    recheck: bool = False,
    in_rank: bool = False,
) -> Results:
    """Run or resume a campaign, as `hgdist run` does, and open its results.

    It prints the results' diagnostic warnings, and no ranking. A run that fails raises no error, and has the status
    "failed" in the results' table. Under mpirun the ranks become the cluster, and all must make this call.

    Args:
        campaign: a campaign, or the path of its file.
        output: the results folder.
        client: a Dask client to run on. Without one, hgdist forms a cluster.
        workers: the processes of that cluster; by default one for each core. 0 runs in this process.
        time_limit: the seconds after which the work is saved, and the results so far come back with `complete` false.
        checkpoint_interval: how often a running optimisation saves itself, in seconds.
        retry_failed: run the failed runs again.
        interface: under MPI, the network between the nodes, such as "ib0".
        quiet: show only the warnings about the input. Those about the results are then in their `warnings`.
        recheck: read every record again, to find damage that has left a file's size and times unchanged.
        in_rank: under MPI, run each worker inside its rank, and start no process.

    Raises:
        KeyboardInterrupt: on Ctrl-C, once the work is saved.
        SystemExit: with the status 3 on SIGTERM or SIGUSR1, once the work is saved.
        OSError: if the folder cannot be read or written, even after retries.
    """
    expect(campaign, Campaign | str | os.PathLike, "campaign", "a Campaign or a path (`maximize` takes a Problem)")
    expect(output, str | os.PathLike, "output", "a folder's path")
    expect(workers, numbers.Integral | None, "workers", "a whole number")
    expect(time_limit, numbers.Real | None, "time_limit", "a number of seconds")
    expect_numbers(checkpoint_interval=checkpoint_interval)
    placement = Placement(workers=workers, client=client, interface=interface, in_rank=in_rank)
    options = Options(checkpoint_interval, retry_failed, quiet, recheck)
    with Stopper(time_limit) as stopper, job(placement) as world, suppress(Interrupted):
        if world is None or world.rank == 0:
            loaded = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
            ending = launch(_current_plan(loaded, stopper, quiet), Folder(output), placement, world, options, stopper)
            if ending.fault:
                raise StorageError(ending.fault)
    if stopper.signals:
        raise KeyboardInterrupt if signal.SIGINT in stopper.signals else SystemExit(3)
    if world and world.rank and not world.manager_succeeded:
        raise InputError("The campaign did not run: see the error on rank 0.")
    results = open_results(output, campaign if isinstance(campaign, Campaign) else None)
    if not quiet and (world is None or world.rank == 0):
        for warning in results.warnings:
            print(printable(f"warning: {warning}"), file=sys.stderr, flush=True)
    return results
