"""The thesis's analysis by levels and by Hermitian components."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hgdist.analysis import decomposition
from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult


def _against_levels(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    ax = style.axes(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


@style.of_run
def components(run: RunResult, ax: Axes | None = None) -> Axes:
    """The target term that each Hermitian component of the observable would give alone.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = _against_levels(ax, "component n (couples levels n apart)", "target term")
    values = run.components()["target"].values
    shown, whole = values[: max(style.occupied(values, 0.005).stop, 4)], run.terms["target"]
    bars = ax.bar(np.arange(len(shown)), shown, color=style.RESPONSE, width=0.8 if len(shown) < 50 else 1)
    if len(shown) <= 12:
        least = values.max() * (1e-6 if len(shown) <= 6 else 0.02)  # Long labels need wide bars.
        ax.bar_label(bars, [f"{value:.3g}" if value > least else "" for value in shown], fontsize="small")
    # Where many components add up in phase, their whole is far above each.
    level = whole if whole < 3 * values.max() else np.nan
    ax.axhline(level, color="0.3", linestyle="--", linewidth=1, label=f"the whole observable: {whole:.3g}")
    style.legend_above(ax)
    ax.margins(y=0.12)
    return ax


@style.of_run
def largest_amplitudes(run: RunResult, ax: Axes | None = None) -> Axes:
    """The largest amplitude that each level reaches.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax, values = _against_levels(ax, "level n", r"largest $|\langle n|\psi\rangle|$"), run.largest_amplitudes()
    top = run.problem.penalties.max_level
    shown = values[: len(values) if top is not None else style.occupied(values, 0.02).stop]
    ax.bar(np.arange(len(shown)), shown, color=style.RESPONSE, width=0.8 if len(shown) < 50 else 1)
    if top is not None and top + 1 < len(shown):
        ax.axvspan(top + 0.5, len(shown) - 0.5, color=style.FIELD, alpha=0.15, linewidth=0, label="forbidden")
        ax.legend(frameon=False, fontsize="small")
    return ax


def _orders(run: RunResult, orders: Sequence[int] | None) -> tuple[int, Sequence[int]]:
    """The allowed levels, and by default the orders 1 and those that give the most of the target term."""
    top = run.problem.penalties.max_level
    count = min(decomposition.level_count(run.problem, None), 60) if top is None else max(top + 1, 2)
    if orders is None and decomposition.has_components(run.problem):
        orders = sorted({1, *(1 + np.argsort(-run.components(levels=count)["target"].values[1:])[:3]).tolist()})
    return count, range(1, min(count, 4)) if orders is None else orders


@style.of_run
def couplings(run: RunResult, ax: Axes | None = None, *, orders: Sequence[int] | None = None) -> Axes:
    """|<n + m|O|n>| against n, for each order m.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        orders: the orders m; by default 1 and those that give the most of the target term.
    """
    ax, (count, orders) = _against_levels(ax, "level n", r"$|\langle n+m|O|n\rangle|$ (a.u.)"), _orders(run, orders)
    lines = [np.abs(decomposition.couplings(run.problem, order, levels=count)) for order in orders]
    largest = max(line.max() for line in lines)
    for order, line, colour in zip(orders, lines, style.colours(len(lines))):
        ax.plot(np.where(line > 1e-9 * largest, line, np.nan), ".-", color=colour, linewidth=0.8, label=str(order))
    if any(((line > 1e-9 * largest) & (line < largest / 20)).any() for line in lines):
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.1 * largest or 1)
    style.legend(ax, "order m")
    return ax


@style.of_run
def bohr_frequencies(
    run: RunResult,
    ax: Axes | None = None,
    *,
    orders: Sequence[int] | None = None,
    units: str = "atomic",
    fundamental: float | None = None,
) -> Axes:
    """E[n + m] - E[n] against n, for each order m, over the target band.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        orders: the orders m; by default 1 and those that give the most of the target term.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    problem, unit = run.problem, style.scale("frequency", units, fundamental)
    ax, (count, orders) = _against_levels(ax, "level n", f"$E_{{n+m}} - E_n$\n{unit.label}"), _orders(run, orders)
    for order, colour in zip(orders, style.colours(len(orders))):
        line = decomposition.bohr_frequencies(problem, order, levels=count) / unit.size
        ax.plot(line, ".-", color=colour, linewidth=0.8, label=str(order))
    if (wanted := problem.target.band(problem.grid)) is not None:
        low, high = run.frequencies[wanted >= wanted.max() / 2][[0, -1]] / unit.size
        ax.axhspan(low, high, color=style.PALETTE[2], alpha=0.18, linewidth=0, label="target")
    style.legend(ax, "order m")
    return ax
