"""`hgdist report` writes one HTML page about a campaign."""

from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import ResultsFolder, Verbose
from hgdist.cli.output import Fundamental, Units, UnitsOption, fundamental_frequency, write_file


def report(
    folder: ResultsFolder,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: report.html in the results folder.")
    ] = None,
    units: UnitsOption = Units.atomic,
    fundamental: Fundamental = None,
    verbose: Verbose = False,
) -> None:
    """Write one offline HTML page: the outcome, the ranking, figures, warnings, failures and the input."""
    from hgdist.analysis.report import report_page
    from hgdist.analysis.results import Results

    results = Results(folder)
    page = report_page(results, units, fundamental_frequency(fundamental))
    write_file(output or results.path / "report.html", page.encode())
