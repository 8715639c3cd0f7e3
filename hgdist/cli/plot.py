"""`hgdist plot` writes figures to files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import ResultsFolder, RunId, Verbose
from hgdist.cli.output import Fundamental, ShownUnits, chosen_run, fundamental_frequency, write_file
from hgdist.errors import InputError


class Format(StrEnum):
    """`Format` lists the choices of `--format`."""

    png = "png"
    pdf = "pdf"
    svg = "svg"


def plot(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: figures/ in the results folder.")
    ] = None,
    run: RunId = None,
    file_format: Annotated[
        Format, typer.Option("--format", case_sensitive=False, help="The kind of file.")
    ] = Format.png,
    only: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this figure. May be repeated.")] = None,
    units: ShownUnits = None,
    fundamental: Fundamental = None,
    verbose: Verbose = False,
) -> None:
    """Draw the figures of the campaign and of one run."""
    from hgdist.analysis.plots.sheets import render, sheets
    from hgdist.analysis.results import Results

    if output and output.suffix.lower().lstrip(".") in tuple(Format) and not output.is_dir():
        raise InputError(f"{output}: -o names a folder. Choose a figure with --only, and its kind with --format.")
    results = Results(folder)
    chosen = chosen_run(results, run)
    destination = output or results.path / "figures"
    for sheet in sheets(results, chosen, units or results._ranking.units, fundamental_frequency(fundamental), only):
        name = sheet.name if run is None or not sheet.of_run else f"{sheet.name}-{chosen.id[:8]}"
        write_file(destination / f"{name}.{file_format}", render(sheet, file_format, dpi=200))
