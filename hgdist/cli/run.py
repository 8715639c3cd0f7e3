"""`hgdist run` runs or resumes a campaign."""

import re
import time
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import (
    BAD_INPUT,
    SOME_FAILED,
    STOPPED,
    CampaignFile,
    InRank,
    Interface,
    Overrides,
    Scheduler,
    Verbose,
    Workers,
    complain,
    load,
    remark,
    say,
)
from hgdist.errors import InputError, shown


def _seconds(text: str) -> float:
    """Return a time limit in seconds. It is written as SECONDS, HH:MM:SS or, as in Slurm, DAYS-HH:MM:SS."""
    if re.fullmatch(r"\d{1,12}\.?\d*|\.\d+", text.strip()):
        return float(text)
    if clock := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", text.strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return float(86400 * days + 3600 * hours + 60 * minutes + seconds)
    raise InputError(f"--time-limit: {shown(text)} is neither seconds nor HH:MM:SS. Write 90, or 01:30:00.")


def run(
    file: CampaignFile,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="The results folder. Default: results/ and the file's stem."
        ),
    ] = None,
    workers: Workers = None,
    settings: Overrides = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="SECONDS|HH:MM:SS", help="Save and exit with 3 after this long.")
    ] = None,
    scheduler: Scheduler = None,
    checkpoint_interval: Annotated[
        float, typer.Option(metavar="SECONDS", help="How often a running optimisation saves itself.")
    ] = 30.0,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Run the failed runs again.")] = False,
    interface: Interface = None,
    dashboard: Annotated[
        int | None, typer.Option(metavar="PORT", min=0, max=65535, help="Serve Dask's dashboard on this loopback port.")
    ] = None,
    in_rank: InRank = False,
    recheck: Annotated[bool, typer.Option("--recheck", help="Read and check every record again.")] = False,
    verbose: Verbose = False,
) -> None:
    """Run or resume a campaign. Under mpirun or srun, the ranks become the cluster."""
    from hgdist.cluster.connect import Placement, job
    from hgdist.cluster.launcher import launched_rank
    from hgdist.engine.stopping import Stopper

    folder = output or Path("results", file.stem)
    try:
        with Stopper(None if time_limit is None else _seconds(time_limit)) as stopper:
            placement = Placement(
                workers=workers, scheduler=scheduler, interface=interface, dashboard=dashboard, in_rank=in_rank
            )
            if scheduler and launched_rank():
                return
            with job(placement) as world:
                if world and world.rank:
                    return
                from hgdist.cli.summary import print_summary
                from hgdist.engine.launch import launch
                from hgdist.engine.manager import Options
                from hgdist.store.folder import Folder

                options = Options(checkpoint_interval, retry_failed, recheck=recheck)
                ending = launch(load(file, settings), Folder(folder), placement, world, options, stopper)
                if ending.fault:
                    complain(f"{ending.fault} What was stored is intact: fix that, and run the same command again.")
                    raise typer.Exit(STOPPED)
                if ending.summarised:
                    print_summary(folder, max_rows=10)
                    say(f"\nResults: {folder / 'results.zarr'}")
                if ending.stopped:
                    remark(f"Stopped early, because {ending.stopped}. The same command resumes.")
    except InputError as error:
        # Every rank may have the same error. The first to exit ends the job, so rank 0 gets a head start.
        if launched_rank():
            time.sleep(2)
        complain(*error.problems)
        raise typer.Exit(BAD_INPUT) from None
    if ending.stopped:
        raise typer.Exit(STOPPED)
    raise typer.Exit(SOME_FAILED if ending.failed else 0)
