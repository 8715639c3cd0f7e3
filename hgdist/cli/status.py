"""`hgdist status` shows a campaign's progress."""

import json
from collections import Counter

from hgdist.cli.common import AsJson, ResultsFolder, Verbose, say


def status(folder: ResultsFolder, as_json: AsJson = False, verbose: Verbose = False) -> None:
    """Show a campaign's progress. This reads the disk alone, and works while the campaign runs."""
    from hgdist.analysis.ranking import Ranking
    from hgdist.analysis.unfinished import unfinished_runs
    from hgdist.store.folder_lock import current_manager

    ranking = Ranking(folder)
    store = ranking.folder
    listed = {entry.id for entry in store.manifest.entries}
    unfinished = [each for each in unfinished_runs(ranking) if each.entry.id in listed]
    checkpoints = [{"id": each.entry.id, "iterations": each.iterations, "J": each.J} for each in unfinished]
    manager = current_manager(store)
    if manager:
        state = "running"
        detail = f" ({manager})"
    elif ranking.complete and (ranking.summary_is_current or ranking.is_outdated):
        state = "finished"
        detail = ""
    else:
        state = "stopped"
        detail = "; `hgdist run` begins it anew" if ranking.is_outdated else "; `hgdist run` resumes it"
    facts = {
        "name": ranking.about["name"],
        "state": state,
        "total": ranking.planned,
        "finished": ranking.count - ranking.standing_in,
        "statuses": dict(Counter(ranking.columns["status"])),
        "best_J": ranking.value("J", 0) if ranking.succeeded else None,
        "checkpoints": checkpoints,
    }
    if as_json:
        print(json.dumps(facts))
        return
    say(f"{facts['name']}: {state}{detail}")
    statuses = ", ".join(f"{count} {name}" for name, count in facts["statuses"].items())
    counts = ranking.progress
    if statuses:
        counts += f" ({statuses})"
    if ranking.planned:
        say(f"{counts}, {len(checkpoints)} more with a checkpoint")
    if scouts := ranking.about["scouts"]:
        say(f"{scouts} scouts come first, on a coarser model")
    if ranking.succeeded:
        say(f"best J so far: {facts['best_J']:.7g}, in {ranking.value('run', 0)[:8]}")
    for each in unfinished[:20]:
        say(f"  {each.entry.id[:8]}  iteration {each.iterations}, J = {each.J:.7g}")
    for message in ranking.damaged[:20]:
        say(f"warning: {message}")
