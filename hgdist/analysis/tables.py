"""This module formats a ranking as text tables for the terminal and the report, and as CSV."""

import csv
import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TextIO

import numpy as np

from hgdist.analysis.metric_display import display_of, target_metrics
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.unfinished import UNFINISHED, Unfinished
from hgdist.store.columns import column_names
from hgdist.store.metrics import METRICS
from hgdist.text import brief, spreadsheet_safe

GAP = "  "


def _padded(cells: Sequence[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.ljust(width) for cell in cells]


class TextTable(NamedTuple):
    """A `TextTable` is a table whose cells are already formatted as text."""

    header: list[str]
    rows: list[list[str]]

    def plain(self, width: int = 0) -> str:
        """Return the table for a terminal, with its columns aligned on the left.

        The columns that do not fit into `width` follow below, again beside the runs' ids, unless they are empty. The
        width 0 has no limit.
        """
        columns = [_padded(column) for column in zip(self.header, *self.rows)]
        ids = columns[self.header.index("run")]
        parts: list[list[list[str]]] = [[]]
        for column in columns:
            needed = len(GAP.join(each[0] for each in (*parts[-1], column)))
            if 0 < width < needed and len(parts[-1]) > 1:
                if not any(cell.strip() for cell in column[1:]):
                    continue
                parts.append([ids])
            parts[-1].append(column)
        return "\n\n".join("\n".join(GAP.join(row).rstrip() for row in zip(*part)) for part in parts)


def _table(ranking: Ranking, indices: Iterable[int], names: Sequence[str], units: str | None) -> TextTable:
    """Return a table of the given runs, with their ids, scanned values, named metrics and diagnostic labels."""
    displays = [display_of(name, units or ranking.units) for name in names]
    rows = [
        [
            ranking.value("run", i)[:8],
            *map(brief, ranking.parameters(i).values()),
            *(each.text(ranking.value(each.name, i)) for each in displays),
            ranking.value("doubts", i) + ("" if ranking.value("trusted", i) else " (not trusted)"),
        ]
        for i in indices
    ]
    return TextTable(["run", *ranking.scanned, *(each.heading for each in displays), "doubts"], rows)


def _leading_metrics(ranking: Ranking) -> list[str]:
    """Return the start, J and the target's own metrics, without those that say nothing here."""
    names = [] if ranking.is_simulation else ["start"]
    J, photons = (ranking.columns[name][: ranking.succeeded] for name in ("J", "photons"))
    if not np.allclose(J, photons, rtol=1e-9, atol=0):
        names.append("J")
    if ranking.has("J_unseen"):
        names.append("J_unseen")
    own = target_metrics(ranking)
    if len(own) > 1 and np.allclose(J, ranking.columns["emission"][: ranking.succeeded], rtol=1e-9, atol=0):
        own = [name for name in own if name != "emission"]
    own += ["detector"] * bool(set(ranking.columns["detector"]) - {"", "beam"})
    return names + own + ["approximation"] * any(ranking.columns["approximation"])


def _pulse_metrics(ranking: Ranking, units: str | None, *atomic: str) -> list[str]:
    """Return the metrics of the pulse that a laboratory quotes, or else the `atomic` ones."""
    if (units or ranking.units) != "lab":
        return list(atomic)
    ionisation = [name for name in ("highest_ionisation", "ionisation") if ranking.has(name)]
    return ["peak_intensity", "fluence", *ionisation[:1]]


def best_runs(ranking: Ranking, max_rows: int, units: str | None = None) -> TextTable:
    """Return a table of the best runs, with their ranks. The `units` are by default the campaign's own."""
    names = [*_leading_metrics(ranking), *_pulse_metrics(ranking, units, "fluence"), "J_error"]
    names += ["status"] if ranking.is_simulation else ["iterations", "status"]
    table = _table(ranking, range(min(max_rows, ranking.succeeded)), names, units)
    return TextTable(["rank", *table.header], [[str(rank), *row] for rank, row in enumerate(table.rows, 1)])


def best_at_points(ranking: Ranking, max_rows: int, units: str | None = None) -> TextTable:
    """Return a table of the best run at each scan point, or at `max_rows` evenly spaced points if there are more."""
    rows = ranking.best_at_points
    if len(rows) > max_rows:
        rows = rows[np.linspace(0, len(rows) - 1, max_rows).round().astype(int)]
    names = [*_leading_metrics(ranking), *_pulse_metrics(ranking, units, "fluence", "peak_field")]
    return _table(ranking, rows, names if ranking.is_simulation else [*names, "iterations", "status"], units)


def unfinished(ranking: Ranking, runs: list[Unfinished]) -> TextTable:
    """Return a table of unfinished runs, with the best J that each has reached."""
    rows = [
        [
            run.entry.id[:8],
            *map(brief, ranking.points[run.entry.point].values()),
            str(run.entry.start),
            format(run.J, METRICS["J"].format),
            str(run.iterations),
            f"{UNFINISHED}; {run.remark}" if run.remark else UNFINISHED,
        ]
        for run in runs
    ]
    return TextTable(["run", *ranking.scanned, "start", "J so far", "iterations", "status"], rows)


def failures(ranking: Ranking, max_rows: int) -> TextTable:
    """Return a table of the failed runs, with the reason for each."""
    rows = [
        [
            ranking.value("run", i)[:8],
            *map(brief, ranking.parameters(i).values()),
            str(ranking.value("start", i)),
            " ".join(ranking.value("message", i).split())[:500],
        ]
        for i in range(ranking.succeeded, min(ranking.count, ranking.succeeded + max_rows))
    ]
    return TextTable(["run", *ranking.scanned, "start", "reason"], rows)


def write_csv(ranking: Ranking, file: TextIO) -> None:
    """Write every finished run as a row of CSV, best first. Text is escaped so that no spreadsheet executes it."""

    def cell(value: object) -> object:
        text = json.dumps(value) if isinstance(value, list | dict) else value
        return spreadsheet_safe(text) if isinstance(text, str) else text

    names = [name for name in METRICS if name not in ("point", "history_length")]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["id", *map(cell, column_names(ranking.scanned).values()), *names])
    for index in range(ranking.count):
        values = [
            ranking.value("run", index),
            *ranking.parameters(index).values(),
            *(ranking.value(name, index) for name in names),
        ]
        writer.writerow(map(cell, values))
