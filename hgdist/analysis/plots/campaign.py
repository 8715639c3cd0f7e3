"""A whole campaign: its starts, its scan, its trade-off between emission and fluence, and its methods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hgdist.analysis.plots import style
from hgdist.analysis.results import Results
from hgdist.errors import InputError, shown, suggest
from hgdist.store.columns import column_names
from hgdist.store.metrics import NUMBERS

MAX_LINES = 9


def finished(results: Results) -> Any:
    results.best()
    return results.table[results.table["status"] != "failed"]


def _point_label(results: Results, row: Any, leave_out: Sequence[str] = ()) -> str:
    names = column_names(results.scanned)
    return ", ".join(style.literal(row[names[name]]) for name in results.scanned if name not in leave_out)


def _some(rows: Any) -> Any:
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, MAX_LINES).round().astype(int))]


def yield_column(results: Results) -> str:
    return "emission" if results.table["emission"].notna().any() else "target"


@style.of_results
def starts(results: Results, ax: Axes | None = None) -> Axes:
    """J of the starts of each scan point, best first. A plateau at the top is an optimum found again.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
    """
    ax, table, points = style.axes(ax), finished(results), _some(results.best_per_point())
    for (_, best), colour in zip(points.iterrows(), style.colours(len(points))):
        runs = table[table["point"] == best["point"]]
        ranks, from_guess = np.arange(1, len(runs) + 1), runs["start"].to_numpy() == 0
        ax.plot(
            ranks,
            runs["J"],
            ".-" if len(runs) < 200 else "-",
            color=colour,
            linewidth=0.8,
            label=_point_label(results, best) or None,
        )
        ax.plot(ranks[from_guess], runs["J"][from_guess], "o", color=colour, markerfacecolor="none", markersize=9)
    if table["J"].min() < -table["J"].max() < 0:
        ax.set_ylim(-0.5 * table["J"].max(), 1.1 * table["J"].max())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="starts, best first (circled: the guess)", ylabel="J")
    if results.scanned:
        style.legend(ax, ", ".join(results.scanned))
    return ax


class _ScanAxis(NamedTuple):
    label: str
    values: list[Any]
    places: np.ndarray | None  # None where the values are not numbers
    logarithmic: bool


def scan_axis(name: str, column: Any) -> _ScanAxis:
    """Values such as "20 fs" are numbers too, if they share their unit."""
    values = list(dict.fromkeys(column))
    parts = [str(value).partition(" ") for value in values]
    try:
        places = np.array([float(number) for number, _, _ in parts])
        (unit,) = {unit for _, _, unit in parts}
    except ValueError:
        return _ScanAxis(name, values, None, False)
    order = np.argsort(places)
    logarithmic = bool(
        places.min() > 0 and places.max() >= 20 * places.min() and np.median(places) < places.mean() * 0.75
    )
    return _ScanAxis(
        name + (f" ({style.literal(unit)})" if unit else ""), [values[i] for i in order], places[order], logarithmic
    )


def label_ticks(axis: Any, scanned: _ScanAxis, rotation: float = 0) -> None:
    at = np.arange(0, len(scanned.values), -(-len(scanned.values) // 9))
    texts = [style.literal(scanned.values[i]) if scanned.places is None else f"{scanned.places[i]:.3g}" for i in at]
    slanted = rotation and sum(map(len, texts)) > 36
    axis.set_ticks(at, texts, **({"rotation": rotation, "ha": "right", "rotation_mode": "anchor"} if slanted else {}))
    axis.set_label_text(scanned.label)


@style.of_results
def scan(results: Results, ax: Axes | None = None, *, figure: str = "J", over: Sequence[str] | None = None) -> Axes:
    """A figure of the best run at each scan point: a curve, or over two keys a heat map.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
        figure: the name of a column of the results' table.
        over: one or two scanned keys; by default the first that vary. Along other keys, the best J is taken.
    """
    columns, rows = column_names(results.scanned), results.best_per_point()
    if figure not in NUMBERS:
        raise InputError(f"figure: {shown(figure)} is unknown. {suggest(figure, NUMBERS)}")
    over = [over] if isinstance(over, str) else over
    keys = list(over or [name for name in columns if rows[columns[name]].nunique() > 1][:2] or results.scanned[:1])
    if not (1 <= len(keys) <= 2 and set(keys) <= columns.keys()):
        raise InputError(f"over: give one or two of the scanned keys, which are {results.scanned}.")
    ax, lines = style.axes(ax), [scan_axis(key, rows[columns[key]]) for key in keys]
    best = finished(results).drop_duplicates([columns[key] for key in keys])
    values = np.full([len(line.values) for line in lines], np.nan)
    indices = [
        best[columns[key]].map({value: i for i, value in enumerate(line.values)}).to_numpy(int)
        for key, line in zip(keys, lines)
    ]
    values[tuple(indices)] = best[figure]
    label = figure.replace("_", " ") + (" of the best start" if len(results) > len(rows) else "")
    if len(lines) == 2:
        style.colour_bar(ax, ax.imshow(values.T, origin="lower", aspect="auto", interpolation="nearest"), label)
        label_ticks(ax.xaxis, lines[0], 30)
        label_ticks(ax.yaxis, lines[1])
        return ax
    (line,) = lines
    if line.places is None:
        ax.plot(values, "o", color=style.RESPONSE)
        label_ticks(ax.xaxis, line, 30)
    else:
        ax.plot(line.places, values, "o-" if len(values) < 60 else "-", color=style.RESPONSE, markersize=4)
        ax.set(xlabel=line.label, xscale="log" if line.logarithmic else "linear")
    ax.set_ylabel(label)
    return ax


@style.of_results
def fields(results: Results, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """The best field of each scan point in time, one above another and on one scale.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
    """
    results.best()
    ax, rows, time, strength = (
        style.axes(ax),
        _some(results.best_per_point()),
        style.scale("time", units),
        style.scale("field", units),
    )
    runs = [results[identifier] for identifier in rows.index]
    top = max(np.abs(run.field).max() for run in runs) or 1.0
    for place, run in enumerate(runs):
        ax.plot(run.times / time.size, place + run.field / (2 * top), color=style.FIELD, linewidth=0.8)
    ax.set_yticks(range(len(runs)), [_point_label(results, row) for _, row in rows.iterrows()])
    ax.set(xlabel=time.label, ylabel=", ".join(results.scanned))
    ax.set_title(
        f"Rows are {2 * top / strength.size:.3g} {strength.label.removeprefix('field ').strip('()')} apart",
        loc="right",
        fontsize="small",
    )
    return ax


@style.of_results
def pareto(results: Results, ax: Axes | None = None) -> Axes:
    """Emission against fluence. On the front, no other run emits more with less.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
    """
    ax, name = style.axes(ax), yield_column(results)
    table = finished(results).dropna(subset=name).sort_values(["fluence", name], ascending=[True, False])
    front = table[table[name] > table[name].cummax().shift(fill_value=-np.inf)]
    many = len(table) > 500
    ax.scatter(
        table["fluence"], table[name], s=4 if many else 14, color="0.6", linewidths=0, rasterized=many, label="runs"
    )
    ax.plot(
        front["fluence"],
        front[name],
        "o-",
        drawstyle="steps-post",
        color=style.FIELD,
        markersize=2 if many else 4,
        linewidth=1,
        label="Pareto front",
    )
    useful = table["fluence"][(table[name] >= 1e-4 * table[name].max()) & (table["fluence"] > 0)]
    if len(useful) and useful.max() > 30 * useful.min():
        ax.set(xscale="log", xlim=(useful.min() / 1.5, table["fluence"].max() * 1.5))
    ax.set(xlabel="fluence (a.u.)", ylabel="emission in the band (a.u.)" if name == "emission" else "target term")
    style.legend_above(ax)
    return ax


@style.of_results
def methods(results: Results, ax: Axes | None = None) -> Axes:
    """J against the sweeps spent, for each method, from the start and scan point of the best run.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
    """
    ax, table, columns = style.axes(ax), finished(results), column_names(results.scanned)
    varied = [name for name in results.scanned if "optimizer." in name]
    same = ["start", *(column for name, column in columns.items() if name not in varied)]
    rows = table[(table[same] == table.iloc[0][same]).all(axis=1)].sort_values("point")
    rows = rows if len(rows) <= MAX_LINES else _some(rows)
    runs = [results[identifier] for identifier in rows.index]
    fixed = [name for name in results.scanned if name not in varied]
    for run, (_, row), colour in zip(runs, rows.iterrows(), style.colours(len(rows))):
        label = _point_label(results, row, fixed) or row["method"]
        ax.plot(run.history_propagations, run.history, color=colour, linewidth=1.3, label=label)
    first, top = min(run.history[0] for run in runs), max(run.history.max() for run in runs)
    if top > first:
        ax.set_ylim(first - 0.15 * (top - first), top + 0.05 * (top - first))
    ax.set(xlabel="propagations", ylabel="J", xscale="log")
    style.legend(ax)
    return ax
