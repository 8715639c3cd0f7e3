"""`hgdist status`, `summary` and `verify`: the commands that read results."""

import json
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from hgdist.cli.common import SOME_FAILED, AsJson, ResultsFolder, remark, say
from hgdist.errors import InputError


def print_summary(folder: Path, most: int) -> None:
    from hgdist.analysis import tables, trust
    from hgdist.analysis.ranking import Ranking

    ranking = Ranking(folder)
    failed = ranking.count - ranking.succeeded
    say(f"{ranking.about['name']}: {ranking.count} of {ranking.planned} runs finished, {failed} failed.")
    if ranking.succeeded:
        say(f"\nThe best {min(most, ranking.succeeded)} of {ranking.succeeded} by J:")
        say(tables.best_runs(ranking, most).plain())
    if ranking.succeeded and len(ranking.points) > 1:
        table = tables.best_at_points(ranking, 2 * most)
        which = (
            "each scan point"
            if len(table.rows) == len(ranking.best_at_points)
            else f"{len(table.rows)} of the scan points"
        )
        say(f"\nThe best run at {which}. Where the functional differs, compare the physical figures and not J:")
        say(table.plain())
    if failed:
        say(f"\nFailed{f' (the first {most})' if failed > most else ''}. `hgdist run --retry-failed` tries them again:")
        say(tables.failures(ranking, most).plain())
    if warnings := trust.campaign_warnings(ranking):
        say("\n" + "\n".join(f"warning: {warning}" for warning in warnings))


def summary(
    folder: ResultsFolder,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with every figure of every run.")] = False,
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


def status(folder: ResultsFolder, as_json: AsJson = False) -> None:
    """Show a campaign's progress. This reads the disk alone, and works while the campaign runs."""
    from hgdist.analysis.ranking import Ranking
    from hgdist.store.archive import DamagedError, read_archive
    from hgdist.store.claim import current_manager

    ranking = Ranking(folder)
    store, begun = ranking.folder, []
    unfinished = {entry.id for entry in store.manifest.entries} - set(ranking.columns["run"])
    for identifier in sorted(unfinished & store.checkpoint_ids()):
        with suppress(DamagedError, OSError):
            course = read_archive(store.checkpoint(identifier))["course"]
            iterations = course["past"]["iterations"] + len(course["state"]["history"]) - 1
            begun.append({"id": identifier, "iterations": iterations, "J": course["state"]["best_J"]})
    manager = current_manager(store)
    facts = {
        "name": ranking.about["name"],
        "state": "running" if manager else "finished" if ranking.complete else "stopped",
        "total": ranking.planned,
        "finished": ranking.count,
        "statuses": dict(Counter(ranking.columns["status"])),
        "best_J": ranking.value("J", 0) if ranking.succeeded else None,
        "checkpoints": begun,
    }
    if as_json:
        print(json.dumps(facts))
        return
    detail = f" ({manager})" if manager else "" if ranking.complete else "; `hgdist run` resumes it"
    say(f"{facts['name']}: {facts['state']}{detail}")
    statuses = ", ".join(f"{count} {name}" for name, count in facts["statuses"].items())
    finished = f"{ranking.count} of {ranking.planned} runs finished" + (f" ({statuses})" if statuses else "")
    say(f"{finished}, {len(begun)} more with a checkpoint")
    if ranking.succeeded:
        say(f"best J so far: {facts['best_J']:.7g}, in {ranking.value('run', 0)[:8]}")
    for each in begun[:20]:
        say(f"  {each['id'][:8]}  iteration {each['iterations']}, J = {each['J']:.7g}")
    for problem in ranking.damaged[:20]:
        say(f"warning: {problem}")


def verify(
    folder: ResultsFolder,
    runs: Annotated[list[str] | None, typer.Option("--run", metavar="ID", help="This run. May be repeated.")] = None,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="Without --run: the best N runs.")] = 3,
    tolerance: Annotated[float, typer.Option(min=0, help="As a share of the summed size of J's terms.")] = 1e-4,
) -> None:
    """Recompute stored runs with the semi-global propagator. Exits with 1 where the two disagree."""
    from itertools import islice

    from hgdist.analysis import verify as verification
    from hgdist.analysis.results import Results

    results, agreed = Results(folder), True
    results.best()
    for run in [results[each] for each in runs] if runs else islice(results, top):
        verdict = verification.verify(run)
        agrees = verdict.difference <= tolerance
        agreed &= agrees
        say(
            f"{run.id[:8]}  stored J = {run.J:.9g}  {verdict.propagator} J = {verdict.J:.9g}  "
            f"difference {verdict.difference:.1e}  {'agrees' if agrees else 'DISAGREES'}"
        )
        sys.stdout.flush()
    if not agreed:
        remark(
            f"error: the propagators differ by more than {tolerance:g}. Lower time.step, and run the campaign again."
        )
        raise typer.Exit(SOME_FAILED)
