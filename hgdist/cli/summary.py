"""`hgdist summary` ranks the finished runs."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import AsJson, ResultsFolder, remark, say
from hgdist.errors import InputError


def print_summary(folder: Path, max_rows: int) -> None:
    """Print the best runs, the best at each scan point, the failures and the warnings.

    Each table has at most `max_rows` rows, except that of the scan points, which may have twice as many.
    """
    from hgdist.analysis import tables, trust
    from hgdist.analysis.ranking import Ranking

    ranking = Ranking(folder)
    failed = ranking.count - ranking.succeeded
    say(f"{ranking.about['name']}: {ranking.count} of {ranking.planned} runs finished, {failed} failed.")
    if ranking.succeeded:
        say(f"\nThe best {min(max_rows, ranking.succeeded)} of {ranking.succeeded} by J:")
        say(tables.best_runs(ranking, max_rows).plain())
        if controls := ranking.written_controls(0):
            say(f"\nThe best run's controls: {', '.join(f'{name} = {value}' for name, value in controls.items())}")
    if ranking.succeeded and len(ranking.points) > 1:
        table = tables.best_at_points(ranking, 2 * max_rows)
        which = (
            "each scan point"
            if len(table.rows) == len(ranking.best_at_points)
            else f"{len(table.rows)} of the scan points"
        )
        say(f"\nThe best run at {which}. Where the functional differs, compare the physical quantities and not J:")
        say(table.plain())
    if failed:
        shortened = f" (the first {max_rows})" if failed > max_rows else ""
        say(f"\nFailed{shortened}. `hgdist run --retry-failed` tries them again:")
        say(tables.failures(ranking, max_rows).plain())
    if warnings := trust.campaign_warnings(ranking):
        say("\n" + "\n".join(f"warning: {warning}" for warning in warnings))


def summary(
    folder: ResultsFolder,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every metric of every run.")] = False,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs the plain table shows.")] = 20,
) -> None:
    """Rank the finished runs, best J first, and say what is doubtful."""
    from hgdist.analysis import tables, trust
    from hgdist.analysis.ranking import Ranking

    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other. Give one.")
    if not (as_json or as_csv):
        print_summary(folder, top)
        return
    ranking = Ranking(folder)
    warnings = trust.campaign_warnings(ranking)
    if as_json:
        rows = ",\n".join(json.dumps(ranking.row(index)) for index in range(ranking.count))
        print(f'{{"runs": [\n{rows}\n], "warnings": {json.dumps(warnings)}}}')
    else:
        tables.write_csv(ranking, sys.stdout)
    for warning in warnings:
        remark(f"warning: {warning}")
