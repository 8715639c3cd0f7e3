"""This module words the diagnostic warnings (to users, "doubts"): what is doubtful in a result, and what to change."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hgdist.analysis.ranking import Ranking
from hgdist.physics.terms import TERM_NAMES
from hgdist.store.columns import Columns
from hgdist.store.metrics import METRICS, Diagnostic

LARGER = Diagnostic(
    "larger",
    0.05,
    "a larger and finer model changes the target term by {:.0%}",
    "The pulse leans on a flaw of its model: enlarge the grid, and optimise again.",
)


class _Check(NamedTuple):
    """A `_Check` is one diagnostic applied to all the runs. Its arrays have an entry for each run."""

    diagnostic: Diagnostic
    values: np.ndarray
    flagged: np.ndarray


def _checks(columns: Columns) -> Iterator[_Check]:
    """Yield a check for each metric that has a diagnostic, and then one for the larger model of `hgdist stress`."""
    size = sum(np.abs(columns[term]) for term in TERM_NAMES)
    # Where the field has died away, J and its error are both rounding.
    has_field = (columns["energy"] < -1e-12 * size) | ((columns["energy"] == 0) & (columns["fluence"] > 0))
    meaningful = (size > 0) & has_field & (columns["target"] != 0)
    model_change = np.abs(columns.get("larger_model", np.nan * size) - 1)
    for name, metric in METRICS.items():
        diagnostic = metric.doubt
        if not diagnostic:
            continue
        values = columns[name]
        if diagnostic.of_terms:
            values = values / np.where(meaningful, size, np.nan)
        flagged = values > diagnostic.above
        if name.startswith("edge_"):
            # An edge population only hints that the model is too small. A test in a larger model overrules it.
            flagged &= ~np.isfinite(model_change)
        yield _Check(diagnostic, values, flagged)
    yield _Check(LARGER, model_change, model_change > LARGER.above)


def labels(columns: Columns) -> list[str]:
    """Return the labels of each run's diagnostic warnings, joined by spaces."""
    checks = list(_checks(columns))
    return [
        " ".join(check.diagnostic.label for check in checks if check.flagged[row]) for row in range(len(columns["J"]))
    ]


def run_warnings(columns: Columns) -> list[str]:
    """Return the diagnostic warnings, with their remedies, for the single run in `columns`."""
    return [
        f"{diagnostic.label}: {diagnostic.finding.format(values[0])}. {diagnostic.remedy}"
        for diagnostic, values, is_flagged in _checks(columns)
        if is_flagged[0]
    ]


def campaign_warnings(ranking: Ranking) -> list[str]:
    """Return the warnings for a whole campaign. Each diagnostic appears once, and quotes its worst run.

    Further warnings cover optimisations that ended badly, damaged records and an unfinished campaign.
    """
    columns = ranking.columns
    warnings = []

    def among(chosen: np.ndarray) -> str:
        count = int(chosen.sum())
        remark = ", the best among them" if chosen[0] and ranking.count > 1 else ""
        return f"{count} of {ranking.count} runs{remark}"

    for diagnostic, values, is_flagged in _checks(columns):
        if is_flagged.any():
            worst = int(np.nanargmax(values))
            finding = diagnostic.finding.format(values[worst])
            run_id = columns["run"][worst][:8]
            warnings.append(f"{diagnostic.label} ({among(is_flagged)}): in {run_id}, {finding}. {diagnostic.remedy}")
    best = np.zeros(ranking.count, bool)
    best[ranking.best_at_points] = True

    def where(chosen: np.ndarray) -> str:
        return f" at {chosen.sum()} of {best.sum()} scan points" if ranking.scanned else ""

    # A field is dying away if its penalty outweighs its target term.
    dying = (
        best
        & np.isfinite(columns["emission"])
        & (columns["target"] < -columns["energy"])
        & (columns["energy"] < 0)
        & (columns["iterations"] > 0)
    )
    if dying.any():
        warnings.append(
            f"The best field{where(dying)} costs more than it emits, and is dying away. Raise field.filter or "
            "target.filter, start stronger, or solve an easier problem first with [[stages]]."
        )
    unfinished = best & ~dying & (columns["status"] == "max_iterations")
    if unfinished.any():
        warnings.append(
            f"The best run{where(unfinished)} stopped at its iteration limit. Raise optimizer.max_iterations and run "
            "again: it goes on from where it is."
        )
    for status in ("stalled", "stationary"):
        chosen = columns["status"] == status
        if chosen.any():
            first = int(chosen.argmax())
            warnings.append(f"{status} ({among(chosen)}): in {columns['run'][first][:8]}, {columns['message'][first]}.")
    warnings += [f"{damage}. Run the campaign again to recompute it." for damage in ranking.damaged[:5]]
    if not ranking.complete:
        so_far = f"{ranking.count} of {ranking.planned} runs" if ranking.planned else "only scouts"
        warnings.append(f"The campaign is unfinished: {so_far} so far. `hgdist run` resumes it.")
    return warnings
