"""`hgdist summary` ranks the finished runs."""

import json
import logging
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import AsJson, ResultsFolder, Verbose, remark, say, terminal_width
from hgdist.errors import InputError

_log = logging.getLogger(__name__)


def print_summary(folder: Path, max_rows: int, *, with_ranking: bool = True) -> None:
    """Print the best runs, the best at each scan point, the failures and the warnings.

    Each table has at most `max_rows` rows, except that of the scan points, which may have twice as many.
    Without `with_ranking`, a scan gets only the table of its points.
    """
    from hgdist.analysis import tables, trust
    from hgdist.analysis.answer import ABOUT_GAS, about_gain, gas_facts, limit_of_yield
    from hgdist.analysis.ranking import Ranking
    from hgdist.analysis.unfinished import unfinished_runs
    from hgdist.physics.systems.strong_field.atom import about_approximation
    from hgdist.store.metrics import METRICS

    ranking = Ranking(folder)
    width = terminal_width()
    failed = ranking.count - ranking.succeeded
    if headline := trust.headline(ranking):
        say(headline)
    say(f"{ranking.about['name']}: {ranking.progress}, {failed} failed.")
    has_points = len(ranking.points) > 1 and ranking.succeeded > 0
    if ranking.succeeded and (with_ranking or not has_points):
        say(f"\nThe best {min(max_rows, ranking.succeeded)} of {ranking.succeeded} by J:")
        say(tables.best_runs(ranking, max_rows).plain(width))
    if has_points:
        table = tables.best_at_points(ranking, 2 * max_rows)
        is_whole = len(table.rows) == len(ranking.best_at_points)
        which = "each scan point" if is_whole else f"{len(table.rows)} of the scan points"
        say(f"\nThe best run at {which}. Where the definition of J differs, compare the physical quantities and not J:")
        say(table.plain(width))
    if ranking.succeeded:
        if controls := ranking.written_controls(ranking.controls(0)):
            say(f"\nThe best run's controls: {', '.join(f'{name} = {value}' for name, value in controls.items())}")
        if gain := about_gain(ranking, "The best run's"):
            say(f"\n{gain}")
    if ranking.succeeded and ranking.has("pressure"):
        best = {name: ranking.value(name, 0) for name in METRICS}
        say(f"\nThe best run's gas: {'; '.join(f'{label} {text}' for label, text in gas_facts(best).items())}.")
        say(f"{limit_of_yield(best)} {ABOUT_GAS}".strip())
        if best["J_unseen"] is not None:
            say("These figures are for the nominal pulse and gas, and the table's are for the whole ensemble.")
        if "axis" in ranking.columns["detector"]:
            say('With the detector "axis", the target counts the light for each steradian.')
    for name in sorted(set(ranking.columns["approximation"]) - {""}):
        say(f"\n{about_approximation(name)}")
    if unfinished := unfinished_runs(ranking):
        say("\nUnfinished, and so not checked. `hgdist export` and `hgdist plot` offer the best pulse so far:")
        say(tables.unfinished(ranking, unfinished[:max_rows]).plain(width))
        if controls := ranking.written_controls(unfinished[0].controls):
            say(f"\nThe first one's controls: {', '.join(f'{name} = {value}' for name, value in controls.items())}")
    if failed:
        shortened = f" (the first {max_rows})" if failed > max_rows else ""
        say(
            f"\nFailed{shortened}. `hgdist run --retry-failed` tries them again, and --verbose shows where they failed:"
        )
        say(tables.failures(ranking, max_rows).plain(width))
    if warnings := [each for each in trust.campaign_warnings(ranking) if each != headline]:
        say("\n" + "\n".join(f"warning: {warning}" for warning in warnings))


def _log_tracebacks(folder: Path, max_runs: int) -> None:
    """Log where the failed runs failed, if the log is shown."""
    from hgdist.analysis.ranking import Ranking
    from hgdist.store.archive import DamagedError

    if not _log.isEnabledFor(logging.INFO):
        return
    ranking = Ranking(folder)
    for identifier in ranking.columns["run"][ranking.succeeded :][:max_runs]:
        with suppress(DamagedError):
            where = ranking.folder.read(identifier, arrays=False).get("traceback")
            _log.info("the run %s failed %s", identifier, f"here:\n{where}" if where else "with no traceback")


def summary(
    folder: ResultsFolder,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every metric of every run.")] = False,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="How many runs the plain table shows.")] = 20,
    verbose: Verbose = False,
) -> None:
    """Rank the finished runs, the trusted ones first and by J, and say what is doubtful."""
    from hgdist.analysis import tables, trust
    from hgdist.analysis.ranking import Ranking
    from hgdist.analysis.unfinished import unfinished_runs

    if as_json and as_csv:
        raise InputError("--json and --csv exclude each other. Give one.")
    _log_tracebacks(folder, top)
    if not (as_json or as_csv):
        print_summary(folder, top)
        return
    ranking = Ranking(folder)
    warnings = trust.campaign_warnings(ranking)
    if as_json:
        rows = ",\n".join(json.dumps(ranking.row(index)) for index in range(ranking.count))
        unfinished = json.dumps([each.row(ranking) for each in unfinished_runs(ranking)])
        print(f'{{"runs": [\n{rows}\n], "unfinished": {unfinished}, "warnings": {json.dumps(warnings)}}}')
    else:
        tables.write_csv(ranking, sys.stdout)
    for warning in warnings:
        remark(f"warning: {warning}")
