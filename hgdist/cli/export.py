"""`hgdist export` writes a run as CSV."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import ResultsFolder, RunId, Verbose, remark
from hgdist.cli.output import Units, UnitsOption, chosen_run, write_file


class What(StrEnum):
    """`What` lists the choices of `--what`."""

    field = "field"
    time = "time"
    spectrum = "spectrum"
    harmonics = "harmonics"
    mask = "mask"


def export(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="Default: standard output.")
    ] = None,
    run: RunId = None,
    what: Annotated[
        What,
        typer.Option(
            case_sensitive=False,
            help="The field file; the field and response in time; both spectra; photons per eV; or a shaper's mask.",
        ),
    ] = What.field,
    units: UnitsOption = Units.atomic,
    verbose: Verbose = False,
) -> None:
    """Write a run's field file, time series, spectra, harmonics or mask as CSV."""
    from hgdist.analysis import export as exporting
    from hgdist.analysis.results import Results
    from hgdist.physics.systems.strong_field.atom import about_approximation

    results = Results(folder)
    chosen = chosen_run(results, run)
    text = exporting.as_csv(exporting.columns(chosen, what, units == Units.lab))
    if what in (What.time, What.spectrum, What.harmonics) and (warning := exporting.about_unresolved(chosen)):
        marks = {What.spectrum: " The column `resolved` is 0 there.", What.harmonics: " Those rows are left out."}
        remark(f"warning: {warning}{marks.get(what, '')}")
    if what == What.harmonics and chosen._outline.combine in ("mean", "worst"):
        remark("warning: this is the spectrum of the nominal pulse, and no mean over the ensemble's members.")
    if what in (What.time, What.spectrum, What.harmonics) and chosen.approximation:
        remark(f"note: {about_approximation(chosen.approximation)}")
    if what == What.harmonics and (note := exporting.about_low_orders(chosen)):
        remark(f"note: {note}")
    if output is None or str(output) == "-":
        sys.stdout.write(text)
    else:
        write_file(output, text.encode())
