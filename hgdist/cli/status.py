"""`hgdist status`: how far a campaign is."""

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
    store, begun = ranking.folder, []
    unfinished = {entry.id for entry in store.manifest.entries} - set(ranking.columns["run"])
    for identifier in sorted(unfinished & store.checkpoint_ids()):
        with suppress(DamagedError, FileNotFoundError):
            course = read_archive(store.checkpoint(identifier), optional=True)["course"]
            iterations = course["past"]["iterations"] + len(course["state"]["history"]) - 1
            begun.append({"id": identifier, "iterations": iterations, "J": course["state"]["best_J"]})
    manager, finished = current_manager(store), ranking.complete and ranking.summary_is_current
    facts = {
        "name": ranking.about["name"],
        "state": "running" if manager else "finished" if finished else "stopped",
        "total": ranking.planned,
        "finished": ranking.count,
        "statuses": dict(Counter(ranking.columns["status"])),
        "best_J": ranking.value("J", 0) if ranking.succeeded else None,
        "checkpoints": begun,
    }
    if as_json:
        print(json.dumps(facts))
        return
    detail = f" ({manager})" if manager else "" if finished else "; `hgdist run` resumes it"
    say(f"{facts['name']}: {facts['state']}{detail}")
    statuses = ", ".join(f"{count} {name}" for name, count in facts["statuses"].items())
    counts = f"{ranking.count} of {ranking.planned} runs finished" + (f" ({statuses})" if statuses else "")
    if ranking.planned:
        say(f"{counts}, {len(begun)} more with a checkpoint")
    if scouts := ranking.about.get("scouts"):
        say(f"{scouts} scouts come first, on a coarser model")
    if ranking.succeeded:
        say(f"best J so far: {facts['best_J']:.7g}, in {ranking.value('run', 0)[:8]}")
    for each in begun[:20]:
        say(f"  {each['id'][:8]}  iteration {each['iterations']}, J = {each['J']:.7g}")
    for problem in ranking.damaged[:20]:
        say(f"warning: {problem}")
