"""`hgdist export`, `plot` and `report`: the commands that write files from results."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import ResultsFolder, RunId, say
from hgdist.errors import InputError, located


class What(StrEnum):
    field = "field"
    time = "time"
    spectrum = "spectrum"


class Units(StrEnum):
    atomic = "atomic"
    lab = "lab"


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


UnitsOption = Annotated[Units, typer.Option(case_sensitive=False, help="Atomic units, or fs, eV and V/m.")]
Fundamental = Annotated[
    str | None,
    typer.Option(metavar="FREQUENCY", help='Show frequencies as harmonic orders of this one, such as "800 nm".'),
]


def _write(path: Path, content: bytes) -> None:
    from hgdist.store.atomic import storing, write_atomically

    if path.suffix.lower() == ".toml" and path.exists():
        raise InputError(f"{path}: looks like a campaign file, and is left as it is. Name another file with -o.")
    if path.is_symlink() or (path.exists() and not path.is_file()):
        with storing(path):  # /dev/stdout and its like must not be replaced
            path.write_bytes(content)
    else:
        write_atomically(path, content)
    say(str(path))


def _frequency(text: str | None) -> float | None:
    from hgdist import units
    from hgdist.campaign.formulas import Scope

    if text is None:
        return None
    with located("--fundamental: "):
        value = Scope({}).resolve(text, kind=units.ENERGY)
        if isinstance(value, complex) or value <= 0:
            raise InputError(f"is {value:g}. It must be a positive frequency.")
    return value


def export(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Default: standard output.")
    ] = None,
    run: RunId = None,
    what: Annotated[
        What,
        typer.Option(case_sensitive=False, help="The field file; the field and response in time; or both spectra."),
    ] = What.field,
    units: UnitsOption = Units.atomic,
) -> None:
    """Write a run's field file, time series or spectra as CSV."""
    from hgdist.analysis import export as exporting
    from hgdist.analysis.results import Results

    results = Results(folder)
    text = exporting.as_csv(
        exporting.columns(results.best() if run is None else results[run], what, units == Units.lab)
    )
    if output is None or str(output) == "-":
        sys.stdout.write(text)
    else:
        _write(output, text.encode())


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
    units: UnitsOption = Units.atomic,
    fundamental: Fundamental = None,
) -> None:
    """Draw the figures of the campaign and of one run."""
    from hgdist.analysis.plots.sheets import render, sheets
    from hgdist.analysis.results import Results

    if output and output.suffix.lower().lstrip(".") in tuple(Format) and not output.is_dir():
        raise InputError(f"{output}: -o names a folder. Choose a figure with --only, and its kind with --format.")
    results = Results(folder)
    chosen = results.best() if run is None else results[run]
    for sheet in sheets(results, chosen, units, _frequency(fundamental), only):
        name = sheet.name if run is None or not sheet.of_run else f"{sheet.name}-{chosen.id[:8]}"
        _write((output or results.path / "figures") / f"{name}.{file_format}", render(sheet, file_format, dpi=200))


def report(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: report.html in the results folder.")
    ] = None,
    units: UnitsOption = Units.atomic,
    fundamental: Fundamental = None,
) -> None:
    """Write one offline HTML page: the outcome, the ranking, figures, warnings, failures and the input."""
    from hgdist.analysis.report import report_page
    from hgdist.analysis.results import Results

    results = Results(folder)
    _write(output or results.path / "report.html", report_page(results, units, _frequency(fundamental)).encode())
