"""`hgdist report` writes one HTML page about a campaign."""

from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import ResultsFolder, Verbose
from hgdist.cli.output import Fundamental, ShownUnits, fundamental_frequency, write_file


def report(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: report.html in the results folder.")
    ] = None,
    units: ShownUnits = None,
    fundamental: Fundamental = None,
    verbose: Verbose = False,
) -> None:
    """Write one offline HTML page: the answer, the laser's settings, the spectrum, the ranking and the input."""
    from hgdist.analysis.report import report_page
    from hgdist.analysis.results import Results

    results = Results(folder)
    page = report_page(results, units or results._ranking.units, fundamental_frequency(fundamental))
    write_file(output or results.path / "report.html", page.encode())
