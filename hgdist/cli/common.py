"""This module holds what the commands share: exit statuses, arguments and printing."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hgdist.text import printable

if TYPE_CHECKING:
    from hgdist.campaign.plan import Plan

# These are the exit statuses other than success.
SOME_FAILED = 1
BAD_INPUT = 2
STOPPED = 3

CampaignFile = Annotated[Path, typer.Argument(metavar="FILE", help="The campaign file.")]
ResultsFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `hgdist run` wrote.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a parameter or a dotted key. May be repeated."),
]
RunId = Annotated[
    str | None, typer.Option("--run", metavar="ID", help="A run's id, or its start. Default: the best run.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
# These options say where the work is done.
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes; 0 runs in this process. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use an existing Dask cluster: its address or scheduler file.")
]
Interface = Annotated[
    str | None, typer.Option(metavar="NAME", help="Under MPI, the network between the nodes, such as ib0.")
]
InRank = Annotated[
    bool, typer.Option("--in-rank", help="Under MPI, run each worker inside its rank, and start no process.")
]


def say(text: str = "") -> None:
    """Print a line to standard output."""
    print(printable(text))


def remark(text: str) -> None:
    """Print a line to standard error, after whatever has been written to standard output."""
    sys.stdout.flush()
    print(printable(text), file=sys.stderr, flush=True)


def complain(*messages: str) -> None:
    """Print each message to standard error, marked as an error."""
    for message in messages:
        remark(f"error: {message}")


def load(file: Path, settings: list[str] | None) -> "Plan":
    """Read and validate a campaign file, with the overrides from `--set`."""
    from hgdist.campaign.overrides import parse_setting
    from hgdist.campaign.plan import Plan

    return Plan(file, dict(map(parse_setting, settings or [])))
