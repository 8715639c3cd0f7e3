"""What is doubtful about results, and what to change, in words."""

from collections.abc import Iterator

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


def _found(columns: Columns) -> Iterator[tuple[Diagnostic, np.ndarray, np.ndarray]]:
    size = sum(np.abs(columns[term]) for term in TERM_NAMES)
    # Where the field has died away, J and its error are both rounding.
    meaningful = (
        (size > 0)
        & ((columns["energy"] < -1e-12 * size) | ((columns["energy"] == 0) & (columns["fluence"] > 0)))
        & (columns["target"] != 0)
    )
    change = np.abs(columns.get("larger_model", np.nan * size) - 1)
    for name, metric in METRICS.items():
        if doubt := metric.doubt:
            values = columns[name] / np.where(meaningful, size, np.nan) if doubt.of_terms else columns[name]
            # The edge populations only guess at what the larger model tells.
            yield doubt, values, (values > doubt.above) & ~(np.isfinite(change) & name.startswith("edge_"))
    yield LARGER, change, change > LARGER.above


def labels(columns: Columns) -> list[str]:
    """For each run, the labels of its doubts."""
    found = list(_found(columns))
    return [" ".join(doubt.label for doubt, _, doubtful in found if doubtful[i]) for i in range(len(columns["J"]))]


def run_warnings(columns: Columns) -> list[str]:
    """For the one run in `columns`."""
    return [
        f"{doubt.label}: {doubt.finding.format(values[0])}. {doubt.remedy}"
        for doubt, values, doubtful in _found(columns)
        if doubtful[0]
    ]


def campaign_warnings(ranking: Ranking) -> list[str]:
    columns, out = ranking.columns, []

    def among(chosen: np.ndarray) -> str:
        count = int(chosen.sum())
        return f"{count} of {ranking.count} runs{', the best among them' if chosen[0] and ranking.count > 1 else ''}"

    for doubt, values, doubtful in _found(columns):
        if doubtful.any():
            worst = int(np.nanargmax(values))
            finding = doubt.finding.format(values[worst])
            out.append(f"{doubt.label} ({among(doubtful)}): in {columns['run'][worst][:8]}, {finding}. {doubt.remedy}")
    best = np.zeros(ranking.count, bool)
    best[ranking.best_at_points] = True

    def where(chosen: np.ndarray) -> str:
        return f" at {chosen.sum()} of {best.sum()} scan points" if ranking.scanned else ""

    dying = (
        best
        & np.isfinite(columns["emission"])
        & (columns["target"] < -columns["energy"])
        & (columns["energy"] < 0)
        & (columns["iterations"] > 0)
    )
    if dying.any():
        out.append(
            f"The best field{where(dying)} costs more than it emits, and is dying away. Raise field.filter or "
            "target.filter, start stronger, or solve an easier problem first with [[stages]]."
        )
    if (unfinished := best & ~dying & (columns["status"] == "max_iterations")).any():
        out.append(
            f"The best run{where(unfinished)} stopped at its iteration limit. Raise optimizer.max_iterations and run "
            "again: it goes on from where it is."
        )
    for status in ("stalled", "stationary"):
        if (chosen := columns["status"] == status).any():
            first = int(chosen.argmax())
            out.append(f"{status} ({among(chosen)}): in {columns['run'][first][:8]}, {columns['message'][first]}.")
    out += [f"{problem}. Run the campaign again to recompute it." for problem in ranking.damaged[:5]]
    if not ranking.complete:
        so_far = f"{ranking.count} of {ranking.planned} runs" if ranking.planned else "only scouts"
        out.append(f"The campaign is unfinished: {so_far} so far. `hgdist run` resumes it.")
    return out
