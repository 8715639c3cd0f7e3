"""This module words the warnings about a whole campaign: what is doubtful in its results, and what to change."""

import numpy as np

from hgdist.analysis.ranking import Ranking
from hgdist.physics.accuracy.diagnostics import checks


def headline(ranking: Ranking) -> str:
    """Return what must be said before any number, if the best run is not trusted or has no field."""
    if not ranking.succeeded:
        return ""
    if not ranking.value("trusted", 0):
        doubts = ranking.value("doubts", 0)
        return f"No run can be trusted, so quote none of these numbers. The first has the doubts: {doubts}."
    if not ranking.value("dead", 0):
        return ""
    if ranking.value("status", 0) == "max_iterations":
        return "No pulse that pays for its cost was found within optimizer.max_iterations."
    is_alone = ranking.columns["trusted"][: ranking.succeeded].all()
    return f"No {'' if is_alone else 'trusted '}pulse was found that pays for its cost."


def campaign_warnings(ranking: Ranking) -> list[str]:
    """Return the warnings for a whole campaign. Each diagnostic appears once, and quotes its worst run.

    Further warnings cover optimisations that ended badly, damaged records and an unfinished campaign.
    """
    columns = ranking.columns
    warnings = [headline(ranking)] if ranking.succeeded and not columns["trusted"][0] else []

    def among(chosen: np.ndarray) -> str:
        count = int(chosen.sum())
        remark = ", including the best" if chosen[0] and ranking.count > 1 else ""
        return f"{count} of {ranking.count} runs{remark}"

    for diagnostic, values, is_flagged in checks(columns):
        if is_flagged.any():
            rows = np.flatnonzero(is_flagged)
            worst = rows[0] if diagnostic.above is None else rows[values[rows].argmax()]
            run_id = columns["run"][worst][:8]
            place = f"worst in {run_id}" if len(rows) > 1 and diagnostic.above is not None else f"in {run_id}"
            warnings.append(f"{diagnostic.label} ({among(is_flagged)}): {place}, {diagnostic.words(values[worst])}")
    best = np.zeros(ranking.count, bool)
    best[ranking.best_at_points] = True

    def where(chosen: np.ndarray) -> str:
        return f" at {chosen.sum()} of {best.sum()} scan points" if ranking.scanned else ""

    if columns["trusted"].any() and (distrusted := best & ~columns["trusted"]).any():
        warnings.append(f"No run can be trusted{where(distrusted)}.")
    unfinished = best & (columns["status"] == "max_iterations")
    if unfinished.any() and not (ranking.standing_in or ranking.is_outdated):
        sequels = " Where that changes a scout, a parent or an earlier stage, what starts from it is repeated."
        warnings.append(
            f"The best run{where(unfinished)} stopped at its iteration limit. Raise optimizer.max_iterations and run "
            f"again: it goes on from where it is.{sequels if ranking.about.get('has_sequels') else ''}"
        )
    for status in ("stalled", "stationary"):
        chosen = columns["status"] == status
        if chosen.any():
            first = int(chosen.argmax())
            warnings.append(f"{status} ({among(chosen)}): in {columns['run'][first][:8]}, {columns['message'][first]}.")
    warnings += [f"{damage}. Run the campaign again to recompute it." for damage in ranking.damaged[:5]]
    if not ranking.complete:
        so_far = (
            f"{ranking.count - ranking.standing_in} of {ranking.planned} runs" if ranking.planned else "only scouts"
        )
        launcher = "Running its script again" if ranking.about["from_function"] else "`hgdist run`"
        verb = "begins it anew" if ranking.is_outdated else "resumes it"
        warnings.append(f"The campaign is unfinished: {so_far} so far. {launcher} {verb}.")
    if ranking.is_outdated:
        warnings.append(
            "Another revision of the physics computed these runs. CHANGELOG.md says what has changed since."
        )
    return warnings
