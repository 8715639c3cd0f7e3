"""This module plots the analysis of Schaefer's thesis, by levels and by Hermitian components of the observable."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hgdist.analysis import decomposition
from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult


def _against_levels(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return labelled axes with integer ticks along x."""
    ax = style.axes(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


@style.of_run
def components(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the target term that each Hermitian component of the observable would give alone.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = _against_levels(ax, "component n (couples levels n apart)", "target term")
    values = run.components()["target"].values
    shown = values[: max(style.occupied(values, 0.005).stop, 4)]
    total = run.terms["target"]
    bars = ax.bar(np.arange(len(shown)), shown, color=style.RESPONSE, width=0.8 if len(shown) < 50 else 1)
    if len(shown) <= 12:
        min_labelled = values.max() * (1e-6 if len(shown) <= 6 else 0.02)  # Long labels need wide bars.
        ax.bar_label(bars, [f"{value:.3g}" if value > min_labelled else "" for value in shown], fontsize="small")
    # Where many components add up in phase, the total is far above every bar. Only the legend then shows it.
    height = total if total < 3 * values.max() else np.nan
    ax.axhline(height, color="0.3", linestyle="--", linewidth=1, label=f"the whole observable: {total:.3g}")
    style.legend_above(ax)
    ax.margins(y=0.12)
    return ax


@style.of_run
def largest_amplitudes(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the largest amplitude `|<n|psi(t)>|` that each level n reaches, with any forbidden levels shaded.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = _against_levels(ax, "level n", r"largest $|\langle n|\psi\rangle|$")
    values = run.largest_amplitudes()
    max_level = run.problem.penalties.max_level
    shown = values
    if max_level is None:
        shown = values[: style.occupied(values, 0.02).stop]
    ax.bar(np.arange(len(shown)), shown, color=style.RESPONSE, width=0.8 if len(shown) < 50 else 1)
    if max_level is not None and max_level + 1 < len(shown):
        ax.axvspan(max_level + 0.5, len(shown) - 0.5, color=style.FIELD, alpha=0.15, linewidth=0, label="forbidden")
        ax.legend(frameon=False, fontsize="small")
    return ax


def _levels_and_orders(run: RunResult, orders: Sequence[int] | None) -> tuple[int, Sequence[int]]:
    """Return the number of levels to show, and the orders.

    The default orders are 1 and the three whose components give the largest target terms. If the target term cannot be
    split into components, they are 1 to 3.
    """
    max_level = run.problem.penalties.max_level
    count = min(decomposition.level_count(run.problem, None), 60) if max_level is None else max(max_level + 1, 2)
    if orders is not None:
        return count, orders
    if not decomposition.has_components(run.problem):
        return count, range(1, min(count, 4))
    targets = run.components(levels=count)["target"].values
    strongest = 1 + np.argsort(-targets[1:])[:3]  # Order 0 couples no two levels, and is skipped.
    return count, sorted({1, *strongest.tolist()})


@style.of_run
def couplings(run: RunResult, ax: Axes | None = None, *, orders: Sequence[int] | None = None) -> Axes:
    """Plot the observable's elements `|<n + m|O|n>|` against the level n, for each order m.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        orders: the orders m; by default 1 and those that give the most of the target term.
    """
    ax = _against_levels(ax, "level n", r"$|\langle n+m|O|n\rangle|$ (a.u.)")
    count, orders = _levels_and_orders(run, orders)
    lines = [np.abs(decomposition.couplings(run.problem, order, levels=count)) for order in orders]
    largest = max(line.max() for line in lines)
    # Elements below 1e-9 of the largest are taken for rounding errors, and are not drawn.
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
    """Plot the Bohr frequencies E[n + m] - E[n] against the level n for each order m, with the target's band shaded.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        orders: the orders m; by default 1 and those that give the most of the target term.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    problem = run.problem
    unit = style.scale("frequency", units, fundamental)
    ax = _against_levels(ax, "level n", f"$E_{{n+m}} - E_n$\n{unit.label}")
    count, orders = _levels_and_orders(run, orders)
    for order, colour in zip(orders, style.colours(len(orders))):
        line = decomposition.bohr_frequencies(problem, order, levels=count) / unit.size
        ax.plot(line, ".-", color=colour, linewidth=0.8, label=str(order))
    band = problem.target.band_on(problem.grid)
    if band is not None:
        low, high = run.frequencies[band >= band.max() / 2][[0, -1]] / unit.size
        ax.axhspan(low, high, color=style.PALETTE[2], alpha=0.18, linewidth=0, label="target")
    style.legend(ax, "order m")
    return ax
