"""This module holds what the plots have in common: colours, axis units, legends, and the escaping of users' text."""

from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary, ref

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hgdist.analysis.results import Results
from hgdist.analysis.run_result import RunResult, run_of
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.optimize.single import Optimum
from hgdist.physics.description.outline import Outline
from hgdist.physics.problem import Problem
from hgdist.reading import display
from hgdist.reading import units as lab
from hgdist.text import brief

# These colours are based on Okabe and Ito's palette, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999", "#7A4B00")
FIELD = PALETTE[1]
RESPONSE = PALETTE[0]
GUESS = "0.6"
PANEL = (5.6, 3.4)  # These are the width and height of one panel, in inches.

UNRESOLVED: dict[str, Any] = {"facecolor": (1, 1, 1, 0.7), "edgecolor": "0.7", "hatch": "///", "lw": 0, "zorder": 3}

_LABORATORY = {"time": "fs", "frequency": "eV", "field": "GV/m", "x": "Å", "y": "Å"}

# For the axes that runs have been drawn on, this has the main curve and the label of each run by its id.
_CURVES_BY_AXES: WeakKeyDictionary[Axes, dict[str, tuple[ref[Line2D], str]]] = WeakKeyDictionary()

Plot = TypeVar("Plot", bound=Callable[..., Axes])


class Scale(NamedTuple):
    """A `Scale` is an axis's label, with the `size` of its unit in atomic units, by which values are divided."""

    label: str
    size: float


def checked_units(units: str) -> str:
    """Return `units`, or raise an `InputError` if it is neither "atomic" nor "lab"."""
    if units not in ("atomic", "lab"):
        raise InputError(f'units: is {shown(units)}. Give "atomic" or "lab".')
    return units


def scale(quantity: str, units: str, fundamental: float | None = None) -> Scale:
    """Return the scale of "time", "frequency", "field", "x" or "y". A `fundamental` gives frequencies as orders."""
    checked_units(units)
    if quantity == "frequency" and fundamental:
        expect_numbers(fundamental=fundamental)
        return Scale("harmonic order", fundamental)
    if units == "atomic":
        return Scale(f"{quantity} (a.u.)", 1.0)
    unit = _LABORATORY[quantity]
    name = "photon energy" if quantity == "frequency" else quantity
    return Scale(f"{name} ({unit})", lab.size_of(unit))


def _run_label(run: RunResult) -> str:
    return ", ".join(map(literal, run.parameters.values())) + f"{' ' if run.parameters else ''}({run.id[:8]})"


def _tell_runs_apart(ax: Axes, run: RunResult, earlier_lines: int, earlier_limits: tuple[float, float] | None) -> None:
    """Give a run's curve a colour of its own, if the axes already show another run. The legend then names the runs."""
    curves = [line for line in ax.lines[earlier_lines:] if line.get_color() in PALETTE and len(line.get_xdata()) > 2]  # type: ignore[arg-type]
    drawn = _CURVES_BY_AXES.setdefault(ax, {})
    if not curves or run.id in drawn:
        return
    drawn[run.id] = ref(curves[0]), _run_label(run)
    if len(drawn) == 1:
        return
    taken = {line.get_color() for line in ax.lines[:earlier_lines]}
    spare = [colour for colour in PALETTE if colour not in taken]
    for curve in curves:
        curve.set_color(spare.pop(0) if spare else colormaps["turbo"](0.618 * len(ax.lines) % 1))
    for reference, label in drawn.values():
        if line := reference():
            line.set_label(label)
    if earlier_limits:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, earlier_limits[0]), max(high, earlier_limits[1]))
    by_label = dict(zip(*reversed(ax.get_legend_handles_labels())))
    ax.legend(by_label.values(), by_label.keys(), loc="best", fontsize="small", edgecolor="none", framealpha=0.95)


def _requires_first_argument(kind: type, wanted: str) -> Callable[[Plot], Plot]:
    """Return a decorator that makes a plot function check the type of its first argument, and tell runs apart."""

    def decorate(plot: Plot) -> Plot:
        @wraps(plot)
        def checked(*arguments: Any, **keywords: Any) -> Axes:
            if kind is RunResult and not arguments and "run" in keywords:
                arguments = (keywords.pop("run"),)
            if kind is RunResult and arguments and isinstance(arguments[0], Optimum):
                arguments = (run_of(arguments[0]), *arguments[1:])
            if arguments:
                expect(arguments[0], kind, f"plots.{plot.__name__}: the first argument", wanted)
            ax = keywords.get("ax", arguments[1] if len(arguments) > 1 else None)
            earlier_lines = len(ax.lines) if isinstance(ax, Axes) else 0
            earlier_limits = ax.get_ylim() if ax and earlier_lines else None
            ax = plot(*arguments, **keywords)
            if arguments and isinstance(arguments[0], RunResult):
                _tell_runs_apart(ax, arguments[0], earlier_lines, earlier_limits)
            return ax

        return cast(Plot, checked)

    return decorate


of_run = _requires_first_argument(RunResult, "a stored run, such as results.best(), or the result of maximize")
of_results = _requires_first_argument(Results, "the results of a campaign")


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or new axes if it is None, with the top and right borders hidden."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=PANEL, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, title: str | None = None) -> None:
    """Put the legend beside the axes, where it hides no data."""
    ax.legend(
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        borderaxespad=0,
    )


def legend_above(ax: Axes) -> None:
    """Put the legend above the axes, in up to four columns."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize="small", borderaxespad=0)


def mark_unresolved(ax: Axes, run: RunResult, unit: Scale, last: float, *, vertical: bool = False) -> None:
    """Veil the frequencies up to `last` at which the run's response cannot be trusted. They lie along x by default."""
    span = ax.axhspan if vertical else ax.axvspan
    label = "not resolved" if "unresolved" in run._record else "not checked"
    for first, end in run._unresolved:
        if first < last:
            span(first / unit.size, min(end, last) / unit.size, label=label, **UNRESOLVED)
            label = "_"  # The legend leaves out a label that begins so.


def was_optimised(run: RunResult) -> bool:
    """Return whether the run's pulse may differ from the guess, which is then drawn behind it."""
    return len(run.history) > 1 or run.start > 0


def shade_target(ax: Axes, owner: Outline | Problem, frequencies: np.ndarray, unit: Scale) -> None:
    """Shade the `frequencies` at which the target rewards light, and those at which it suppresses light."""
    grid = owner.grid
    if (wanted := owner.target.band_on(grid)) is None:
        return
    suppressed = owner.target.suppressed_on(grid)
    for weights, colour, label in (
        (wanted * (suppressed == 0), PALETTE[2], "target"),
        (suppressed, FIELD, "suppressed"),
    ):
        if weights.any():
            is_inside = np.interp(frequencies, grid.frequencies, weights) >= weights.max() / 2
            shading = {"color": colour, "alpha": 0.18, "linewidth": 0, "transform": ax.get_xaxis_transform()}
            ax.fill_between(frequencies / unit.size, 0, 1, where=is_inside.tolist(), label=label, **shading)  # type: ignore[arg-type]


def order_axis(ax: Axes, fundamental: float) -> None:
    """Put the harmonic order above axes that show the photon energy in eV."""
    if not fundamental > 0 or ax.child_axes:
        return
    size = lab.size_of("eV") / fundamental
    orders = ax.secondary_xaxis("top", functions=(lambda x: np.multiply(x, size), lambda order: np.divide(order, size)))
    orders.set_xlabel(f"harmonic order of {display.wavelength(fundamental)}")


def colour_bar(ax: Axes, image: Any, label: str) -> Any:
    return ax.figure.colorbar(image, ax=ax, label=label, pad=0.02)


def literal(value: object) -> str:
    """Return a value as short text that matplotlib neither typesets as mathematics nor drops from a legend."""
    text = brief(value).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def colours(count: int) -> list[Any]:
    """Return `count` distinct colours: from the palette if it has enough, and else from viridis."""
    return list(PALETTE[:count]) if count <= len(PALETTE) else list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def occupied(weights: np.ndarray, fraction: float, margin: float = 0.1) -> slice:
    """Return the slice that spans all the `weights` that reach a `fraction` of the largest.

    Each end is widened by two entries, plus `margin` times the span.
    """
    inside = np.flatnonzero(weights >= fraction * weights.max())
    padding = 2 + int(margin * (inside[-1] - inside[0]))
    return slice(max(inside[0] - padding, 0), min(inside[-1] + padding + 1, len(weights)))
