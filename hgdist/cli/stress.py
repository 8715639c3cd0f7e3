"""`hgdist stress` tests how robust a stored pulse is against laser variations and a larger model."""

import json
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from hgdist.cli.common import AsJson, InRank, Interface, ResultsFolder, Scheduler, Verbose, Workers, remark, say
from hgdist.errors import InputError

if TYPE_CHECKING:
    from hgdist.analysis.ranking import Ranking
    from hgdist.cluster.connect import Placement
    from hgdist.cluster.launcher import World

# Forming a cluster pays only for more than about this many seconds of work.
MIN_CLUSTER_SECONDS = 6.0
# If no worker answers for this long, this process computes a trial itself.
SILENCE_SECONDS = 600.0
PROGRESS_SECONDS = 15.0


def _progress(total: int) -> Callable[[int], None]:
    """Return a callback that prints how many of `total` trials are done, at most once in `PROGRESS_SECONDS`."""
    last = time.monotonic()

    def send(done: int) -> None:
        nonlocal last
        if time.monotonic() - last >= PROGRESS_SECONDS:
            last = time.monotonic()
            remark(f"  {done} of {total} parts are done")

    return send


def _run_trials(ranking: "Ranking", identifiers: list[str], placement: "Placement", world: "World | None") -> None:
    """Run the robustness trials of these runs, and store the results in the folder and in `ranking`."""
    from hgdist.cluster.connect import connect
    from hgdist.engine.parallel_map import parallel_map
    from hgdist.engine.stress import collected, targets_in, trials_of
    from hgdist.store.stress import write_stress
    from hgdist.user_code.shipping import NEEDS_CAMPAIGN

    folder = ranking.folder
    work = partial(targets_in, folder.path.absolute())
    records = {each: folder.read_finished(each) for each in identifiers}
    if any("python" in record["input"]["stages"][-1] for record in records.values()):
        raise InputError(f"{folder.path}: {NEEDS_CAMPAIGN}")
    results = {identifier: record["result"] for identifier, record in records.items()}
    trials_by_run = {identifier: trials_of(record) for identifier, record in records.items()}
    ways = {identifier: sum(len(each.settings) for each in trials) for identifier, trials in trials_by_run.items()}
    count = sum(map(len, trials_by_run.values()))
    seconds = sum(ways.values()) * max(result["seconds"] / result["propagations"] for result in results.values())
    is_placed_by_user = placement.workers is not None or world or placement.scheduler
    all_optimised = all(result["iterations"] for result in results.values())
    if not is_placed_by_user and seconds < MIN_CLUSTER_SECONDS and all_optimised:
        placement = replace(placement, workers=0)
    with connect(placement, world, folder.path, remark, lambda: False, count) as executor:
        for identifier, record in records.items():
            trials = trials_by_run[identifier]
            remark(f"Trying {identifier[:8]} in {ways[identifier]} ways.")
            targets = parallel_map(executor, work, trials, SILENCE_SECONDS, _progress(len(trials)))
            ranking.stressed[identifier] = collected(record, trials, targets)
            write_stress(folder, identifier, ranking.stressed[identifier])


def stress(
    folder: ResultsFolder,
    runs: Annotated[list[str] | None, typer.Option("--run", metavar="ID", help="This run. May be repeated.")] = None,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="Without --run: the best N runs.")] = 1,
    as_json: AsJson = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    interface: Interface = None,
    in_rank: InRank = False,
    verbose: Verbose = False,
) -> None:
    """Try the best pulse against a drifting laser and a larger model. The report then shows the results."""
    from hgdist.analysis.ranking import Ranking
    from hgdist.analysis.stress import about_phase, as_plain, findings, verdict
    from hgdist.cluster.connect import Placement, job

    placement = Placement(workers=workers, scheduler=scheduler, interface=interface, in_rank=in_rank)
    with job(placement) as world:
        if world and world.rank:
            return
        ranking = Ranking(folder)
        if runs:
            identifiers = [ranking.pick(each) for each in runs]
        else:
            best = ranking.pick(None)
            identifiers = [best, *ranking.columns["run"][1 : min(top, ranking.succeeded)]]
        if missing := [each for each in identifiers if each not in ranking.stressed]:
            _run_trials(ranking, missing, placement, world)
    for identifier in identifiers:
        found = ranking.stressed[identifier]
        if as_json:
            print(json.dumps(as_plain(identifier, found)))
            continue
        say(f"{identifier[:8]}: {verdict(found)}")
        for against, holds, words in findings(found):
            outcome = {True: "holds", False: "FAILS", None: "  ?  "}[holds]
            say(f"  {outcome}  With {against}, it {words}.")
        if note := about_phase(found):
            say(f"  {note}")
