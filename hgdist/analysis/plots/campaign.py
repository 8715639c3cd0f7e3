"""This module plots a whole campaign: its starts, its scan, its trade-off of emission and fluence, and its methods."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hgdist.analysis.metric_display import Display, display_of
from hgdist.analysis.plots import style
from hgdist.analysis.results import Results
from hgdist.errors import InputError, shown, suggest
from hgdist.reading.display import typeset
from hgdist.reading.units import rescaled
from hgdist.store.columns import column_names
from hgdist.store.metrics import NUMBERS
from hgdist.text import significant

MAX_LINES = 9
NOT_TRUSTED = "not trusted"


def finished(results: Results) -> Any:
    """Return the rows of `results.table` for the runs that did not fail. Raise an `InputError` if there are none."""
    results.best()  # This raises an error if no run has succeeded.
    return results.table[results.table["status"] != "failed"]


def _point_label(results: Results, row: Any, leave_out: Sequence[str] = ()) -> str:
    """Return a row's scanned values as a label, without the keys in `leave_out`."""
    names = column_names(results.scanned)
    return ", ".join(style.literal(row[names[name]]) for name in results.scanned if name not in leave_out)


def _evenly_spaced(rows: Any) -> Any:
    """Return at most `MAX_LINES` evenly spaced rows of a table."""
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, MAX_LINES).round().astype(int))]


def _cross_out(ax: Axes, x: Any, y: Any) -> None:
    """Mark the runs that are not trusted, if there are any."""
    if len(x):
        is_named = NOT_TRUSTED in ax.get_legend_handles_labels()[1]
        ax.plot(x, y, "x", color=style.FIELD, markersize=8, label=None if is_named else NOT_TRUSTED)


def yield_column(results: Results) -> str:
    """Return the metric that shows what a run achieves: "photons" or "emission" if any run has it, or "target"."""
    return next((name for name in ("photons", "emission") if results._ranking.has(name)), "target")


@style.of_results
def starts(results: Results, ax: Axes | None = None) -> Axes:
    """Plot J of the starts at each scan point, best first. A plateau at the top is an optimum found repeatedly.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    table = finished(results)
    points = _evenly_spaced(results.best_per_point())
    for (_, best), colour in zip(points.iterrows(), style.colours(len(points))):
        runs = table[table["point"] == best["point"]]
        ranks = np.arange(1, len(runs) + 1)
        from_guess = runs["start"].to_numpy() == 0
        trusted = runs["trusted"].to_numpy()
        ax.plot(
            ranks[trusted],
            runs["J"][trusted],
            ".-" if len(runs) < 200 else "-",
            color=colour,
            linewidth=0.8,
            label=_point_label(results, best) or None,
        )
        ax.plot(ranks[from_guess], runs["J"][from_guess], "o", color=colour, markerfacecolor="none", markersize=9)
        _cross_out(ax, ranks[~trusted], runs["J"][~trusted])
    # A few very poor starts must not flatten the good ones.
    if table["J"].min() < -table["J"].max() < 0:
        ax.set_ylim(-0.5 * table["J"].max(), 1.1 * table["J"].max())
    elif np.ptp(table["J"]) < 0.01 * abs(best_J := table["J"].max()):
        ax.set_ylim(best_J - 0.02 * abs(best_J), best_J + 0.01 * abs(best_J))  # Rounding must not look like a trend.
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="starts, best first (circled: the guess)", ylabel="J")
    if ax.get_legend_handles_labels()[0]:
        style.legend(ax, ", ".join(results.scanned))
    return ax


class _ScanAxis(NamedTuple):
    """A `_ScanAxis` lays out the distinct values of one scanned key along a plot's axis.

    `positions` holds the values as ascending numbers, or is None if they are not numbers.
    """

    label: str
    values: list[Any]
    positions: np.ndarray | None
    logarithmic: bool


def scan_axis(name: str, column: Any) -> _ScanAxis:
    """Return the axis for a scanned key. Values such as "20 fs" count as numbers, in the first one's unit."""
    values = list(dict.fromkeys(column))
    parts = [str(value).partition(" ") for value in values]
    unit = parts[0][2]
    try:
        numbers = [rescaled(float(number), own_unit, unit) for number, _, own_unit in parts]
    except ValueError:
        numbers = [None]
    if None in numbers:
        return _ScanAxis(name, values, None, False)
    positions = np.array(numbers)
    order = np.argsort(positions)
    # The axis is logarithmic if the values span a factor of 20 and crowd towards the low end.
    logarithmic = bool(
        positions.min() > 0
        and positions.max() >= 20 * positions.min()
        and np.median(positions) < positions.mean() * 0.75
    )
    label = typeset(f"{name} ({style.literal(unit)})".replace("(um)", "(µm)")) if unit else name
    return _ScanAxis(label, [values[i] for i in order], positions[order], logarithmic)


def label_ticks(axis: Any, scanned: _ScanAxis, rotation: float = 0) -> None:
    """Label up to nine ticks of an axis that has scanned value i at position i. Long labels turn by `rotation`."""
    stride = math.ceil(len(scanned.values) / 9)
    ticks = np.arange(0, len(scanned.values), stride)
    texts = [
        style.literal(scanned.values[i]) if scanned.positions is None else significant(scanned.positions[i])
        for i in ticks
    ]
    if rotation and sum(map(len, texts)) > 36:
        axis.set_ticks(ticks, texts, rotation=rotation, ha="right", rotation_mode="anchor")
    else:
        axis.set_ticks(ticks, texts)
    axis.set_label_text(scanned.label)


@style.of_results
def scan(
    results: Results,
    ax: Axes | None = None,
    *,
    figure: str = "J",
    over: Sequence[str] | None = None,
    units: str = "atomic",
) -> Axes:
    """Plot a metric of the best run at each scan point: as a curve over one key, or as a heat map over two.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
        figure: the metric to plot, as the name of a column of the results' table.
        over: one or two scanned keys; by default the first that vary. Along other keys, the best J is taken.
        units: "atomic", or "lab" for as, fs, eV, J/cm^2 and percentages.
    """
    columns = column_names(results.scanned)
    rows = results.best_per_point()
    if figure not in NUMBERS:
        raise InputError(f"figure: {shown(figure)} is unknown. {suggest(figure, NUMBERS)}")
    over = [over] if isinstance(over, str) else over
    if over:
        keys = list(over)
    else:
        varying = [name for name in columns if rows[columns[name]].nunique() > 1]
        keys = varying[:2] or results.scanned[:1]
    if not (1 <= len(keys) <= 2 and set(keys) <= columns.keys()):
        raise InputError(f"over: give one or two of the scanned keys, which are {results.scanned}.")
    ax = style.axes(ax)
    scan_axes = [scan_axis(key, rows[columns[key]]) for key in keys]
    # The table is ranked, so the first of any duplicates is the best.
    best = finished(results).drop_duplicates([columns[key] for key in keys])
    values = np.full([len(axis.values) for axis in scan_axes], np.nan)
    indices = [
        best[columns[key]].map({value: i for i, value in enumerate(axis.values)}).to_numpy(int)
        for key, axis in zip(keys, scan_axes)
    ]
    values[tuple(indices)] = best[figure]
    metric = display_of(figure, units) if style.checked_units(units) == "lab" else Display(figure)
    values /= metric.size
    label = typeset(metric.heading.replace("_", " ")) + (", best start" if len(results) > len(rows) else "")
    distrusted = [each[~best["trusted"].to_numpy()] for each in indices]
    if len(scan_axes) == 2:
        image = ax.imshow(values.T, origin="lower", aspect="auto", interpolation="nearest")
        style.colour_bar(ax, image, label)
        label_ticks(ax.xaxis, scan_axes[0], 30)
        label_ticks(ax.yaxis, scan_axes[1])
        _cross_out(ax, *distrusted)
        if len(distrusted[0]):
            style.legend_above(ax)
        return ax
    (axis,) = scan_axes
    if axis.positions is None:
        ax.plot(values, "o", color=style.RESPONSE)
        label_ticks(ax.xaxis, axis, 30)
    else:
        ax.plot(axis.positions, values, "o-" if len(values) < 60 else "-", color=style.RESPONSE, markersize=4)
        ax.set(xlabel=axis.label, xscale="log" if axis.logarithmic else "linear")
    if len(doubted := distrusted[0]):
        _cross_out(ax, doubted if axis.positions is None else axis.positions[doubted], values[doubted])
        ax.legend(loc="best", fontsize="small")
    ax.set_ylabel(label)
    return ax


@style.of_results
def fields(results: Results, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """Plot the best field of each scan point against time, one above another and on a common scale.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
    """
    results.best()  # This raises an error if no run has succeeded.
    ax = style.axes(ax)
    rows = _evenly_spaced(results.best_per_point())
    time = style.scale("time", units)
    field_scale = style.scale("field", units)
    runs = [results[identifier] for identifier in rows.index]
    peak = max(np.abs(run.field).max() for run in runs) or 1.0
    for offset, run in enumerate(runs):
        ax.plot(run.times / time.size, offset + run.field / (2 * peak), color=style.FIELD, linewidth=0.8)
    ax.set_yticks(range(len(runs)), [_point_label(results, row) for _, row in rows.iterrows()])
    ax.set(xlabel=time.label, ylabel=", ".join(results.scanned))
    unit = field_scale.label.removeprefix("field ").strip("()")
    ax.set_title(f"Rows are {2 * peak / field_scale.size:.3g} {unit} apart", loc="right", fontsize="small")
    return ax


@style.of_results
def pareto(results: Results, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """Plot emission against fluence, with the Pareto front: the trusted runs that no other beats with less fluence.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for J/cm^2.
    """
    ax = style.axes(ax)
    name = yield_column(results)
    table = finished(results).dropna(subset=name).sort_values(["fluence", name], ascending=[True, False])
    fluence = display_of("fluence", style.checked_units(units))
    table = table.assign(fluence=table["fluence"] / fluence.size)
    distrusted, table = table[~table["trusted"]], table[table["trusted"]]
    best_so_far = table[name].cummax().shift(fill_value=-np.inf)
    front = table[table[name] > best_so_far]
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
    _cross_out(ax, distrusted["fluence"], distrusted[name])
    useful = table["fluence"][(table[name] >= 1e-4 * table[name].max()) & (table["fluence"] > 0)]
    if len(useful) and useful.max() > 30 * useful.min():
        ax.set(xscale="log", xlim=(useful.min() / 1.5, table["fluence"].max() * 1.5))
    photons = f"photons {results.best()._counted}"
    labels = {"photons": photons, "emission": "emission in the band (a.u.)", "target": "target term"}
    ax.set(xlabel=typeset(f"fluence ({fluence.unit or 'a.u.'})"), ylabel=labels[name])
    style.legend_above(ax)
    return ax


@style.of_results
def methods(results: Results, ax: Axes | None = None) -> Axes:
    """Plot J against the propagations spent by each optimiser, for the start and scan point of the best run.

    Args:
        results: the results of a campaign.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    table = finished(results)
    columns = column_names(results.scanned)
    varied = [name for name in results.scanned if "optimizer." in name]
    matching = ["start", *(column for name, column in columns.items() if name not in varied)]
    is_like_best = (table[matching] == table.iloc[0][matching]).all(axis=1)
    rows = table[is_like_best].sort_values("point")
    if len(rows) > MAX_LINES:
        rows = _evenly_spaced(rows)
    runs = [results[identifier] for identifier in rows.index]
    fixed = [name for name in results.scanned if name not in varied]
    for run, (_, row), colour in zip(runs, rows.iterrows(), style.colours(len(rows))):
        label = _point_label(results, row, fixed) or row["method"]
        ax.plot(run.history_propagations, run.history, color=colour, linewidth=1.3, label=label)
    lowest_start = min(run.history[0] for run in runs)
    highest = max(run.history.max() for run in runs)
    if highest > lowest_start:
        ax.set_ylim(lowest_start - 0.15 * (highest - lowest_start), highest + 0.05 * (highest - lowest_start))
    ax.set(xlabel="propagations", ylabel="J", xscale="log")
    style.legend(ax)
    return ax
