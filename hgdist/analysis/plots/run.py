"""This module plots one run against time, and the convergence of its optimisation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import MaxNLocator

from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult
from hgdist.errors import InputError
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.grid import GridSystem


@style.of_run
def convergence(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot J after each iteration, with a line for each stage.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    stages = np.unique(run.history_stage)
    marker = "." if len(run.history) < 40 else ""
    for stage, colour in zip(stages, style.colours(len(stages))):
        entries = np.flatnonzero(run.history_stage == stage)
        # Each stage adds an entry for its start, which is not an iteration.
        ax.plot(entries - stage, run.history[entries], color=colour, marker=marker, label=f"stage {stage}")
    if len(stages) > 1:
        style.legend(ax)
    low, high = run.history.min(), run.history.max()
    if low > 0 and high > 1e3 * low:
        ax.set_yscale("log")
    elif high > 0 and low < -high:
        ax.set_ylim(-0.5 * high, 1.1 * high)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="iteration", ylabel="J")
    return ax


def _time_axes(run: RunResult, ax: Axes | None, units: str) -> tuple[Axes, np.ndarray]:
    """Return axes with time along x, and the run's times in the unit of that axis."""
    ax = style.axes(ax)
    time = style.scale("time", units)
    ax.set(xlabel=time.label, xlim=(0, run.times[-1] / time.size))
    return ax, run.times / time.size


@style.of_run
def field(run: RunResult, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """Plot the field against time.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
    """
    ax, times = _time_axes(run, ax, units)
    field_scale = style.scale("field", units)
    ax.plot(times, run.field / field_scale.size, color=style.FIELD, linewidth=1, label="x")
    if run.field_y is not None:
        ax.plot(times, run.field_y / field_scale.size, color=style.PALETTE[2], linewidth=1, label="y")
        style.legend(ax)
    ax.set_ylabel(field_scale.label)
    return ax


@style.of_run
def response(run: RunResult, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """Plot the response, which is the expectation of the observable, against time.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
    """
    ax, times = _time_axes(run, ax, units)
    ax.plot(times, run.response, color=style.RESPONSE, linewidth=0.8, label="x")
    if run.response_y is not None:
        ax.plot(times, run.response_y, color=style.PALETTE[2], linewidth=0.8, label="y")
        style.legend(ax)
    ax.set_ylabel(r"response $\langle O\rangle$ (a.u.)")
    return ax


@style.of_run
def populations(run: RunResult, ax: Axes | None = None, *, units: str = "atomic", most: int = 6) -> Axes:
    """Plot the populations of the `most` levels that hold the most against time, and the rest as one line.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        most: how many levels get a line of their own.
    """
    ax, times = _time_axes(run, ax, units)
    values = run.populations().values
    # Levels are ranked by their mean population, with a little weight for a brief peak.
    weight = values.mean(axis=0) + 0.1 * values.max(axis=0)
    leading = np.argsort(-weight)[:most]
    shown = np.sort([level for level in leading if values[:, level].max() > 1e-3]).astype(int)
    for level, colour in zip(shown, style.colours(len(shown))):
        ax.plot(times, values[:, level], color=colour, linewidth=1, label=str(level))
    rest = 1 - values[:, shown].sum(axis=1)
    if rest.max() > 0.01:
        ax.plot(times, rest, color="0.6", linewidth=1, label="rest", zorder=1)
    ax.set(ylabel="population", ylim=(-0.02, 1.02))
    style.legend(ax, "level")
    return ax


def _atom_density(run: RunResult, atom: Atom, ax: Axes, units: str) -> Axes:
    """Plot an atom's |psi|^2, averaged over time, in the cylindrical coordinates z (the field's axis) and rho."""
    angles = np.linspace(0, np.pi, 181)
    length = style.scale("x", units)
    values = atom.density(run._sampled_states(max(1, len(run.times) // 150)), angles)
    radii = atom.axes["r"] / length.size
    floor = 1e-10 * values.max()
    z = np.outer(np.cos(angles), radii)
    rho = np.outer(np.sin(angles), radii)
    image = ax.pcolormesh(
        z,
        rho,
        np.maximum(values, floor),
        norm=LogNorm(floor, values.max()),
        cmap="magma",
        shading="gouraud",
        rasterized=True,
    )
    style.colour_bar(ax, image, r"$|\psi|^2$, mean over time (a.u.)")
    ax.set(xlabel="z" + length.label[1:], ylabel="ρ" + length.label[1:], aspect="equal")
    return ax


@style.of_run
def density(run: RunResult, ax: Axes | None = None, *, units: str = "atomic") -> Axes:
    """Plot the probability density |psi|^2 on a log scale.

    A one-dimensional grid is shown over time and x. A two-dimensional grid is shown over x and y, and an atom over the
    cylindrical coordinates z and rho, both averaged over time.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
    """
    if isinstance(run.problem.system, Atom):
        return _atom_density(run, run.problem.system, style.axes(ax), units)
    if not isinstance(run.problem.system, GridSystem):
        raise InputError("The density needs a system on a grid. For levels, draw the populations.")
    ax = style.axes(ax)
    probability = abs(run.wave_function(every=max(1, len(run.times) // 600))) ** 2
    if "y" in probability.dims:
        probability = probability.mean("time")
    floor = 1e-6 if run.problem.system.dynamics.absorption is not None else 1e-4
    # Each spatial axis is cropped to where the density is visible.
    for name, other in (probability.dims, probability.dims[::-1]):
        if name != "time":
            profile = probability.max([other]).values
            probability = probability.isel({name: style.occupied(profile, floor)})
    scales = [style.scale(str(name), units) for name in probability.dims]
    coordinates = [probability[name].values / each.size for name, each in zip(probability.dims, scales)]
    norm = LogNorm(floor * float(probability.max()), float(probability.max()), clip=True)
    image = ax.pcolormesh(
        *coordinates,
        np.maximum(probability.values.T, 1e-300),
        norm=norm,
        cmap="magma",
        shading="gouraud",
        rasterized=True,
    )
    style.colour_bar(ax, image, r"$|\psi|^2$" + (", mean over time" if "y" in probability.dims else "") + " (a.u.)")
    ax.set(xlabel=scales[0].label, ylabel=scales[1].label)
    return ax
