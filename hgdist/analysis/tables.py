"""This module formats a ranking as text tables for the terminal and the report, and as CSV."""

import csv
import json
from collections.abc import Iterable
from typing import NamedTuple, TextIO

import numpy as np

from hgdist.analysis.ranking import Ranking
from hgdist.analysis.unfinished import UNFINISHED, Unfinished
from hgdist.physics.accuracy import diagnostics
from hgdist.store.columns import column_names
from hgdist.store.metrics import METRICS
from hgdist.text import brief, spreadsheet_safe


class TextTable(NamedTuple):
    """A `TextTable` is a table whose cells are already formatted as text."""

    header: list[str]
    rows: list[list[str]]

    def plain(self) -> str:
        """Return the table for a terminal, with its columns aligned on the left."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows)]
        lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths)) for row in (self.header, *self.rows))
        return "\n".join(line.rstrip() for line in lines)


def _table(ranking: Ranking, indices: Iterable[int], names: tuple[str, ...]) -> TextTable:
    """Return a table of the given runs, with their ids, scanned values, named metrics and diagnostic labels."""
    picked = np.array(list(indices), int)
    doubts = diagnostics.labels({name: values[picked] for name, values in ranking.columns.items()})

    def cell(name: str, index: int) -> str:
        value = ranking.value(name, index)
        return "-" if value is None else format(value, METRICS[name].format)

    rows = [
        [
            ranking.value("run", i)[:8],
            *map(brief, ranking.parameters(i).values()),
            *(cell(name, i) for name in names),
            labels,
        ]
        for i, labels in zip(picked, doubts)
    ]
    return TextTable(["run", *ranking.scanned, *names, "doubts"], rows)


def _emission_metric(ranking: Ranking) -> str:
    """Return the metric that shows what a run achieves: "emission" if any run has it, and else "target"."""
    return "emission" if np.isfinite(ranking.columns["emission"]).any() else "target"


def best_runs(ranking: Ranking, max_rows: int) -> TextTable:
    """Return a table of the best runs, with their ranks."""
    unseen = ("J_unseen",) if np.isfinite(ranking.columns["J_unseen"]).any() else ()
    names = ("start", "J", *unseen, _emission_metric(ranking), "fluence", "J_error", "iterations", "status")
    table = _table(ranking, range(min(max_rows, ranking.succeeded)), names)
    return TextTable(["rank", *table.header], [[str(rank), *row] for rank, row in enumerate(table.rows, 1)])


def best_at_points(ranking: Ranking, max_rows: int) -> TextTable:
    """Return a table of the best run at each scan point, or at `max_rows` evenly spaced points if there are more."""
    rows = ranking.best_at_points
    if len(rows) > max_rows:
        rows = rows[np.linspace(0, len(rows) - 1, max_rows).round().astype(int)]
    return _table(ranking, rows, ("start", "J", _emission_metric(ranking), "fluence", "peak_field", "gain"))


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
    writer.writerow(["id", *map(cell, column_names(ranking.scanned).values()), *names, "doubts"])
    for index, doubts in enumerate(diagnostics.labels(ranking.columns)):
        values = [
            ranking.value("run", index),
            *ranking.parameters(index).values(),
            *(ranking.value(name, index) for name in names),
        ]
        writer.writerow([*map(cell, values), doubts])
