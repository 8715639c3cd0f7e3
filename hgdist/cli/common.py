"""This module holds what the commands share: exit statuses, arguments and printing."""

import logging
import shutil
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


def terminal_width() -> int:
    """Return the columns of standard output. A pipe or a file has 0, which is no limit, unless COLUMNS is set."""
    return shutil.get_terminal_size(fallback=(0, 0)).columns


def remark(text: str) -> None:
    """Print a line to standard error, after whatever has been written to standard output."""
    sys.stdout.flush()
    print(printable(text), file=sys.stderr, flush=True)


def complain(*messages: str) -> None:
    """Print each message to standard error, marked as an error."""
    for message in messages:
        remark(f"error: {message}")


class _LogHandler(logging.Handler):
    """A `_LogHandler` prints the log to standard error, whichever stream that is at the time."""

    def emit(self, record: logging.LogRecord) -> None:
        remark(self.format(record))


def _show_log(context: typer.Context, is_wanted: bool) -> None:
    """Show hgdist's log until the command ends."""
    logger = logging.getLogger("hgdist")
    if not is_wanted or any(isinstance(handler, _LogHandler) for handler in logger.handlers):
        return
    handler = _LogHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s: %(message)s", "%H:%M:%S"))
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    context.call_on_close(lambda: logger.removeHandler(handler))
    context.call_on_close(lambda: logger.setLevel(logging.NOTSET))


Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", callback=_show_log, help="Log each step, and the tracebacks of failed runs."),
]


def load(file: Path, settings: list[str] | None) -> "Plan":
    """Read and validate a campaign file, with the overrides from `--set`."""
    from hgdist.campaign.overrides import parse_setting
    from hgdist.campaign.plan import Plan

    return Plan(file, dict(map(parse_setting, settings or [])))
