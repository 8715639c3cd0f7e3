"""`hgdist status` shows a campaign's progress."""

import json
from collections import Counter
from contextlib import suppress

from hgdist.cli.common import AsJson, ResultsFolder, say


def status(folder: ResultsFolder, as_json: AsJson = False) -> None:
    """Show a campaign's progress. This reads the disk alone, and works while the campaign runs."""
    from hgdist.analysis.ranking import Ranking
    from hgdist.store.archive import DamagedError, read_archive
    from hgdist.store.folder_lock import current_manager

    ranking = Ranking(folder)
    store = ranking.folder
    checkpoints = []
    unfinished = {entry.id for entry in store.manifest.entries} - set(ranking.columns["run"])
    for identifier in sorted(unfinished & store.checkpoint_ids()):
        with suppress(DamagedError, FileNotFoundError):
            saved_run = read_archive(store.checkpoint(identifier), optional=True)["course"]
            iterations = saved_run["past"]["iterations"] + len(saved_run["state"]["history"]) - 1
            checkpoints.append({"id": identifier, "iterations": iterations, "J": saved_run["state"]["best_J"]})
    manager = current_manager(store)
    if manager:
        state = "running"
        detail = f" ({manager})"
    elif ranking.complete and ranking.summary_is_current:
        state = "finished"
        detail = ""
    else:
        state = "stopped"
        detail = "; `hgdist run` resumes it"
    facts = {
        "name": ranking.about["name"],
        "state": state,
        "total": ranking.planned,
        "finished": ranking.count,
        "statuses": dict(Counter(ranking.columns["status"])),
        "best_J": ranking.value("J", 0) if ranking.succeeded else None,
        "checkpoints": checkpoints,
    }
    if as_json:
        print(json.dumps(facts))
        return
    say(f"{facts['name']}: {state}{detail}")
    statuses = ", ".join(f"{count} {name}" for name, count in facts["statuses"].items())
    counts = f"{ranking.count} of {ranking.planned} runs finished"
    if statuses:
        counts += f" ({statuses})"
    if ranking.planned:
        say(f"{counts}, {len(checkpoints)} more with a checkpoint")
    if scouts := ranking.about.get("scouts"):
        say(f"{scouts} scouts come first, on a coarser model")
    if ranking.succeeded:
        say(f"best J so far: {facts['best_J']:.7g}, in {ranking.value('run', 0)[:8]}")
    for each in checkpoints[:20]:
        say(f"  {each['id'][:8]}  iteration {each['iterations']}, J = {each['J']:.7g}")
    for message in ranking.damaged[:20]:
        say(f"warning: {message}")
