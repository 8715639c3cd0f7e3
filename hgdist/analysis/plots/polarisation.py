"""This module plots the polarisation of a run's field and harmonics in the x-y plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hgdist.analysis.harmonics import emitted_power
from hgdist.analysis.plots import style
from hgdist.analysis.plots.laboratory import shown_extent
from hgdist.analysis.run_result import RunResult
from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.accuracy.resolved import is_resolved


@style.of_run
def field_path(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the path of the field vector in the x-y plane, coloured by time.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    time = style.scale("time", "lab")
    field_scale = style.scale("field", "lab")
    field_y = 0 * run.field if run.field_y is None else run.field_y
    points = np.column_stack([run.field, field_y]) / field_scale.size
    segments = np.stack([points[:-1], points[1:]], axis=1)  # The shape is (steps, 2 ends, 2 coordinates).
    path = LineCollection(list(segments), array=run.times[1:] / time.size, cmap="viridis", linewidth=1)
    style.colour_bar(ax, ax.add_collection(path), time.label)
    ax.autoscale_view()
    ax.set(xlabel=f"x {field_scale.label}", ylabel=f"y {field_scale.label}")
    ax.set_aspect("equal", adjustable="datalim")
    return ax


@style.of_run
def ellipticity(run: RunResult, ax: Axes | None = None, *, fundamental: float | None = None) -> Axes:
    """Plot the ellipticity of each harmonic, from -1 for clockwise to 1 for anticlockwise.

    The ellipticity is the minor axis of the polarisation ellipse over its major axis. Stronger harmonics are drawn
    larger, and those that the model does not resolve are left out.

    Args:
        run: a stored run with a response along y.
        ax: the axes to draw on; by default new ones.
        fundamental: the frequency of the first order, in atomic units; by default that of the field's lowest colour.
    """
    if run.response_y is None:
        raise InputError("This run has no response along y. Give it [field_y], or target.polarisation.")
    ax = style.axes(ax)
    grid = run._grid
    frequencies, power = emitted_power(run._outline, run._responses)
    count, floor = shown_extent(run, frequencies, power)
    carrier = fundamental or np.nan_to_num(optics.carrier(grid, run._fields))
    # The orders lie at least four grid frequencies apart, and there are at most 200 of them.
    first_order = max(carrier, 4 * grid.spacing, frequencies[count - 1] / 200)
    orders = np.arange(1, max(frequencies[count - 1] / first_order, 2))
    orders = orders[is_resolved(orders * first_order, run._unresolved) | (orders == 1)]
    values = []
    peak_powers = []
    for order in orders:
        band = (np.abs(grid.frequencies / first_order - order) <= 0.15).astype(float)
        values.append(optics.ellipticity(grid, run._responses, band))
        peak_powers.append(power[np.abs(frequencies / first_order - order) <= 0.25].max())
    log_powers = np.log(np.maximum(peak_powers, floor) / floor)
    ax.axhline(0, color="0.7", linewidth=0.5)
    ax.scatter(
        orders,
        values,
        s=2 + 60 * (log_powers / (log_powers.max() or 1)) ** 2,
        c=values,
        cmap="coolwarm",
        vmin=-1,
        vmax=1,
        edgecolors="0.3",
        linewidths=0.4,
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="harmonic order", ylabel="ellipticity (+ anticlockwise)", ylim=(-1.15, 1.15))
    return ax
