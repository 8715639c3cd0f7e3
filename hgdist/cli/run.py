"""`hgdist run` runs or resumes a campaign."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from hgdist.errors import BadPathError, InputError, StorageError, shown
from hgdist.monitor import Interrupted, monitored

if TYPE_CHECKING:
    from hgdist.engine.manager import Ending


def _seconds(text: str) -> float:
    """Return a time limit in seconds. It is written as SECONDS, HH:MM:SS or, as in Slurm, DAYS-HH:MM:SS."""
    if re.fullmatch(r"\d{1,12}\.?\d*|\.\d+", text.strip()):
        return float(text)
    if clock := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)", text.strip()):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return float(86400 * days + 3600 * hours + 60 * minutes + seconds)
    raise InputError(f"--time-limit: {shown(text)} is neither seconds nor HH:MM:SS. Write 90, or 01:30:00.")


@contextmanager
def _status_in(path: Path | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that writes an exit status to `path`, and write that of any error which ends the block.

    A launcher such as srun may report another status than the manager's, if some other process of the job was killed.
    """

    def record(status: int) -> None:
        try:
            if path:
                path.write_text(f"{status}\n")
        except OSError as error:
            remark(f"warning: --status-file: {path} cannot be written: {error.strerror}.")

    if path and path.is_file() and not re.fullmatch(rb"\d?\s*", path.read_bytes()[:100]):
        raise InputError(f"--status-file: {path} holds something else, and is left as it is. Name another file.")
    try:
        yield record
    except (InputError, BadPathError, MemoryError):
        record(BAD_INPUT)
        raise
    except (StorageError, Interrupted):
        record(STOPPED)
        raise
    except Exception:
        record(SOME_FAILED)
        raise


def _concluded(ending: "Ending", folder: Path) -> int:
    """Print how a launch has ended, and return the exit status."""
    from hgdist.cli.summary import print_summary

    if ending.fault:
        complain(f"{ending.fault} What was stored is intact: fix that, and run the same command again.")
        return STOPPED
    if ending.summarised:
        print_summary(folder, max_rows=10, with_ranking=False)
        say(f"\nResults: {folder / 'results.zarr'}")
    if ending.stopped:
        remark(f"Stopped early, because {ending.stopped}. The same command resumes.")
        return STOPPED
    return SOME_FAILED if ending.failed else 0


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
    status_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the exit status here too, for a job script.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Run or resume a campaign. Under mpirun or srun, the ranks become the cluster."""
    from hgdist.cluster.connect import Placement, job
    from hgdist.cluster.launcher import launched_rank
    from hgdist.engine.stopping import Stopper

    folder = output or Path("results", file.stem)
    try:
        with _status_in(None if launched_rank() else status_file):
            seconds = None if time_limit is None else _seconds(time_limit)
            placement = Placement(
                workers=workers, scheduler=scheduler, interface=interface, dashboard=dashboard, in_rank=in_rank
            )
        with Stopper(seconds) as stopper:
            if scheduler and launched_rank():
                return
            with job(placement) as world:
                if world and world.rank:
                    return
                with _status_in(status_file) as record_status:
                    from hgdist.engine.launch import launch
                    from hgdist.engine.manager import Options
                    from hgdist.store.folder import Folder

                    options = Options(checkpoint_interval, retry_failed, recheck=recheck)
                    with monitored(stopper.monitor()):
                        plan = load(file, settings)
                    record_status(STOPPED)  # If the process is killed from here on, the same command resumes.
                    status = _concluded(launch(plan, Folder(folder), placement, world, options, stopper), folder)
                    record_status(status)
    except Interrupted:
        remark(f"Stopped while the campaign was being validated, because {stopper.reason}. Nothing was run.")
        raise typer.Exit(STOPPED) from None
    except InputError as error:
        # Every rank may have the same error. The first to exit ends the job, so rank 0 gets a head start.
        if launched_rank():
            time.sleep(2)
        complain(*error.problems)
        raise typer.Exit(BAD_INPUT) from None
    raise typer.Exit(status)
