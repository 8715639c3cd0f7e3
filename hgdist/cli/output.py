"""This module holds the options and helpers of the commands that write files."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hgdist.cli.common import remark, say
from hgdist.errors import InputError, located
from hgdist.retry import with_retries

if TYPE_CHECKING:
    from hgdist.analysis.results import Results
    from hgdist.analysis.run_result import RunResult


class Units(StrEnum):
    """`Units` lists the choices of `--units`."""

    atomic = "atomic"
    lab = "lab"


UnitsOption = Annotated[Units, typer.Option(case_sensitive=False, help="Atomic units, or fs, eV and V/m.")]
ShownUnits = Annotated[
    Units | None,
    typer.Option(case_sensitive=False, help="Atomic units, or fs, eV and V/m. Default: those of the campaign file."),
]
Fundamental = Annotated[
    str | None,
    typer.Option(metavar="FREQUENCY", help='Show frequencies as harmonic orders of this one, such as "800 nm".'),
]


def write_file(path: Path, content: bytes) -> None:
    """Write a file, atomically where possible, and print its path. An existing TOML file is never overwritten."""
    from hgdist.store.atomic import write_atomically

    if path.suffix.lower() == ".toml" and path.exists():
        raise InputError(f"{path}: looks like a campaign file, and is left as it is. Name another file with -o.")
    if path.is_symlink() or (path.exists() and not path.is_file()):
        # A link or a device, such as /dev/stdout, must be written to and not replaced.
        with_retries(lambda: path.write_bytes(content), path, "written")
    else:
        write_atomically(path, content)
    say(str(path))


def chosen_run(results: "Results", identifier: str | None) -> "RunResult":
    """Return the run of `--run`, or else the best so far. Warn if it is unfinished, dead or not trusted."""
    run = results.best_so_far() if identifier is None else results[identifier]
    if run.status == "unfinished":
        remark(f"warning: {run.warnings[0]}")
    elif identifier is None and not results.complete:
        remark(f"warning: The campaign is unfinished, and {run.id[:8]} is its best run so far.")
    if run.status != "unfinished" and not run.trusted:
        lead = "No run can be trusted. " if identifier is None else ""
        remark(f"warning: {lead}The run {run.id[:8]} is not trusted, for its doubts: {run.doubts}.")
    elif run.doubts == "dead":
        remark(f"warning: {run.warnings[0]}")
    return run


def fundamental_frequency(text: str | None) -> float | None:
    """Return the value of `--fundamental` as an angular frequency in atomic units, or None without one."""
    from hgdist.reading import units
    from hgdist.reading.formulas import Scope

    if text is None:
        return None
    with located("--fundamental: "):
        value = Scope({}).resolve(text, kind=units.ENERGY)
        if isinstance(value, complex) or value <= 0:
            raise InputError(f"is {value:g}. It must be a positive frequency.")
    return value
