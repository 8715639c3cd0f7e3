"""This module plots the emitted light as a laboratory sees it: the harmonics, the target's band, and the burst.

The burst is the light in the target's band as a function of time, such as an attosecond pulse.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from hgdist.analysis.harmonics import emitted_photons, emitted_power
from hgdist.analysis.plots import style
from hgdist.analysis.plots.campaign import finished, label_ticks, scan_axis
from hgdist.analysis.results import Results
from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Real
from hgdist.errors import InputError, shown, suggest
from hgdist.physics import optics
from hgdist.physics.accuracy.resolved import is_resolved, lowest_shown
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.photons import PARTS, PhotonTarget
from hgdist.reading import display
from hgdist.reading.units import size_of
from hgdist.store.columns import column_names

# Below this order, the light of an atom is mostly the laser's own, with its second harmonic.
LOWEST_HARMONIC = 2.5
MAX_ROWS = 200
# Light that lasts for more than this fraction of the duration is no burst.
MAX_BURST = 0.25


class Spectrum(NamedTuple):
    """A `Spectrum` is what a response emits at each frequency, with the label of its axis."""

    frequencies: Real
    values: Real
    label: str


def spectrum_of(run: RunResult, response: Real, units: str = "lab") -> Spectrum:
    """Return the photons for each eV if the target counts photons or an atom's free burst, and else the power.

    An atom whose target has no band, such as a user's own, shows its photons too.
    """
    outline = run._outline
    target = outline.target
    is_free_burst = isinstance(target, BurstTarget) and target.weight is None
    has_no_band = target.band_on(run._grid) is None
    is_countable = outline.is_atom and not outline.why_no_photons
    if isinstance(target, PhotonTarget) or (is_countable and (is_free_burst or has_no_band)):
        frequencies, photons = emitted_photons(run._outline, response)
        unit = "eV" if units == "lab" else "hartree"
        return Spectrum(frequencies, photons * size_of(unit) / size_of("eV"), f"photons per {unit} {run._counted}")
    return Spectrum(*emitted_power(run._outline, response), "emitted power (a.u.)")


def shown_extent(run: RunResult, frequencies: Real, power: Real) -> tuple[int, float]:
    """Return how many frequencies to show and the lowest power to show, so that the target's band is well in view."""
    band = run._outline.target.band_on(run._grid)
    cut_off = run._record["result"].get("cut_off") or 0
    if band is not None:
        in_band = np.interp(frequencies, run.frequencies, band) >= 0.1 * band.max()
        max_stretch = 2.2
    elif (plateau := (frequencies > cut_off / 2) & (frequencies < cut_off)).any():
        in_band = plateau  # Without a band, the upper half of an atom's plateau takes its place.
        max_stretch = 1.5
    else:
        in_band = power == power.max()  # Otherwise the strongest line does.
        max_stretch = 50
    floor = lowest_shown(power, in_band)
    # The axis passes the band's end and the cut-off. It follows the signal up to `max_stretch` times the band's end.
    band_end = int(np.flatnonzero(in_band)[-1])
    signal_end = np.flatnonzero(power >= floor)[-1]
    end = max(1.25 * band_end, min(1.05 * signal_end, max_stretch * band_end))
    if run._unresolved:  # A little of what is not resolved is enough to show where it begins.
        end = min(end, 1.25 * max(band_end, run._unresolved[-1][0] / frequencies[1]))
    end = max(end, 1.2 * cut_off / frequencies[1])
    return min(int(end) + 8, len(frequencies)), floor


def _sets_the_scale(run: RunResult, frequencies: Real) -> np.ndarray:
    """Return which frequencies must fit under the top of a spectrum's figure.

    An atom's response at the laser's own colours is far above its plateau. So it may leave the figure, unless the
    target lies there.
    """
    fundamental = np.nan_to_num(run._fundamental)
    band = run._outline.target.band_on(run._grid)
    beyond_the_laser = LOWEST_HARMONIC * fundamental
    if run._outline.is_atom and (band is None or run.frequencies[band >= 0.1 * band.max()][0] > beyond_the_laser):
        return frequencies > beyond_the_laser
    return frequencies > 0.5 * fundamental


def _lowest_valid(run: RunResult) -> float:
    """Return the frequency below which an atom's spectrum is not its emitted light, or 0 if there is none."""
    outline = run._outline
    if not (outline.is_atom and outline.facts):
        return 0.0
    if run.approximation or run._gas is not None:
        return outline.facts.binding
    if outline.target.observable != "acceleration":
        return 0.0
    # That observable lacks the force of the laser, and that of a frozen core.
    return max(1.5 * outline.facts.frequency, run.problem.system.core_force_below if run._has_problem else 0.0)


@style.of_run
def harmonics(run: RunResult, ax: Axes | None = None, *, fundamental: float | None = None, units: str = "lab") -> Axes:
    """Plot the emitted spectrum on a log scale against the photon energy, with that of the starting pulse behind it.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
        units: "lab" for eV, or "atomic".
    """
    ax = style.axes(ax)
    unit = style.scale("frequency", units, fundamental)
    frequencies, power, label = spectrum_of(run, run._responses, units)
    count, floor = shown_extent(run, frequencies, power)
    positions = frequencies[:count] / unit.size
    sets_scale = _sets_the_scale(run, frequencies)
    peak = power[sets_scale].max()
    if style.was_optimised(run):
        guess = spectrum_of(run, run._guess.response, units).values[:count]
        ax.fill_between(positions, guess, floor, color=style.GUESS, alpha=0.5, linewidth=0, label="starting pulse")
        peak = guess[sets_scale[:count]].max(initial=peak)
    ax.plot(
        positions,
        power[:count],
        color=style.RESPONSE,
        linewidth=1,
        label="optimised" if style.was_optimised(run) else "emission",
    )
    style.shade_target(ax, run._outline, frequencies[:count], unit)
    ax.set(xlabel=unit.label, ylabel=label, yscale="log", xlim=(0, positions[-1]), ylim=(floor, 5 * peak))
    if cut_off := run._record["result"].get("cut_off"):
        ax.axvline(cut_off / unit.size, color="0.15", linestyle=":", linewidth=1, label="classical cut-off")
    if lowest := _lowest_valid(run):
        ax.axvspan(0, lowest / unit.size, color=style.FIELD, alpha=0.1, linewidth=0, label="outside the model")
    style.mark_unresolved(ax, run, unit, frequencies[count - 1])
    if not fundamental and units == "lab":
        style.order_axis(ax, run._fundamental)
    ax.legend(loc="best", fontsize="small", facecolor="white", edgecolor="none", framealpha=0.95)
    return ax


@style.of_run
def band(run: RunResult, ax: Axes | None = None, *, fundamental: float | None = None, units: str = "lab") -> Axes:
    """Plot the emitted spectrum on a linear scale around the target's band, and mark any bands that it suppresses.

    Args:
        run: a stored run, with a target of emission.
        ax: the axes to draw on; by default new ones.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
        units: "lab" for eV, or "atomic".
    """
    outline = run._outline
    if (wanted := outline.target.band_on(outline.grid)) is None:
        raise InputError("The band needs a target of emission.")
    suppressed = outline.target.suppressed_on(outline.grid)
    counts = (wanted >= 0.1 * wanted.max()) | (suppressed > 0.1 * suppressed.max())
    low, high = run.frequencies[counts][[0, -1]]
    margin = 0.1 * (high - low) + 2 * outline.grid.spacing
    frequencies, values, label = spectrum_of(run, run._responses, units)
    is_shown = (frequencies >= low - margin) & (frequencies <= high + margin)
    sets_scale = np.interp(frequencies, run.frequencies, counts) > 0
    ax = style.axes(ax)
    unit = style.scale("frequency", units, fundamental)
    positions = frequencies[is_shown] / unit.size
    top = values[sets_scale].max()
    if style.was_optimised(run):
        guess = spectrum_of(run, run._guess.response, units).values
        ax.fill_between(positions, guess[is_shown], color=style.GUESS, alpha=0.5, linewidth=0, label="starting pulse")
        top = max(top, guess[sets_scale].max())
    ax.plot(
        positions, values[is_shown], color=style.RESPONSE, label="optimised" if style.was_optimised(run) else "emission"
    )
    style.shade_target(ax, outline, frequencies[is_shown], unit)
    if isinstance(outline.target, PhotonTarget) and outline.target.flat:
        for k, edge in enumerate(np.linspace(*outline.target.edges, PARTS + 1)[1:-1]):
            name = None if k else "quarters"
            ax.axvline(edge / unit.size, color=style.PALETTE[2], linewidth=0.6, linestyle="--", label=name)
    style.mark_unresolved(ax, run, unit, high + margin)
    ax.set(xlabel=unit.label, ylabel=label, xlim=positions[[0, -1]], ylim=(0, 1.08 * top))
    style.legend_above(ax)
    return ax


@style.of_run
def burst(run: RunResult, ax: Axes | None = None, *, units: str = "lab") -> Axes:
    """Plot the intensity of the light that passes the target's filter, such as an attosecond pulse, against time.

    Args:
        run: a stored run, with a target of emission.
        ax: the axes to draw on; by default new ones.
        units: "lab" for fs, or "atomic".
    """
    grid = run._grid
    target = run._outline.target
    time = style.scale("time", units)
    band = target.band_on(grid)
    if band is None:
        raise InputError("The burst needs a target of emission, whose filter it passes.")

    def intensity(response: Real) -> Real:
        if isinstance(target, BurstTarget):
            return target.intensity(grid, response)
        spectrum = grid.fourier(optics.emitted(grid, response))
        transmission = np.sqrt(band / band.max())  # The filter weighs the power, so its root weighs the amplitude.
        return optics.power(grid.from_fourier(transmission * spectrum))

    ax = style.axes(ax)
    times = run.times / time.size
    emitted = intensity(run._responses)
    if style.was_optimised(run):
        ax.fill_between(
            times, intensity(run._guess.response), color=style.GUESS, alpha=0.5, linewidth=0, label="starting pulse"
        )
    width = optics.width(run.times, emitted, main_peak=True)
    duration = display.time(width) if units == "lab" else f"{width:.3g} a.u."
    label = (
        f"main burst: {duration}" if optics.satellite(emitted) < 0.5 else f"a train; its strongest burst: {duration}"
    )
    if width > MAX_BURST * grid.duration:
        label = "steady emission"
    ax.plot(times, emitted, color=style.RESPONSE, linewidth=1.2, label=label)
    ax.set(
        xlabel=time.label,
        ylabel="intensity in the band (a.u.)",
        xlim=times[style.occupied(emitted, 1e-3, 0.3)][[0, -1]],
        ylim=(0, None),
    )
    style.legend_above(ax)
    return ax


@style.of_run
def stress(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the target term against the laser's intensity, as the robustness test `hgdist stress` has found it.

    Args:
        run: a stored run that `hgdist stress` has tested.
        ax: the axes to draw on; by default new ones.
    """
    if run._stress is None:
        raise InputError(f"The run {run.id[:8]} has had no stress test. Run `hgdist stress` first.")
    ax = style.axes(ax)
    factors, targets = np.array(run._stress["intensity"], float).T
    ax.plot(factors, targets, "o-", color=style.RESPONSE, markersize=3, label="target term")
    if run._outline.combine:
        if members := run._outline.intensities:
            ax.axvspan(
                max(min(members), 0.8),
                min(max(members), 1.2),
                color=style.PALETTE[2],
                alpha=0.18,
                linewidth=0,
                label="ensemble",
            )
    elif run._stress["larger_model"] is not None:
        ax.plot(1, run._stress["larger_model"], "x", color=style.FIELD, markersize=8, label="larger model")
    ax.set(
        xlabel="intensity over the nominal one", ylabel="target term (a.u.)", ylim=(min(0, np.nanmin(targets)), None)
    )
    style.legend_above(ax)
    return ax


@style.of_results
def spectrum_map(
    results: Results,
    ax: Axes | None = None,
    *,
    over: str | None = None,
    fundamental: float | None = None,
    units: str = "lab",
) -> Axes:
    """Plot the emitted power as a heat map, against the photon energy and a scanned value.

    Args:
        results: the results of a campaign with a scan.
        ax: the axes to draw on; by default new ones.
        over: the scanned key; by default the first that varies. Along other keys, the best J is taken.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
        units: "lab" for eV, or "atomic".
    """
    columns = column_names(results.scanned)
    table = finished(results)
    key = over or next((name for name in columns if table[columns[name]].nunique() > 1), "")
    if key not in columns:
        raise InputError(f"over: {shown(key)} is no scanned key that varies. {suggest(key, columns)}")
    axis = scan_axis(key, table[columns[key]])
    kept = np.unique(np.linspace(0, len(axis.values) - 1, MAX_ROWS).round().astype(int))
    axis = axis._replace(
        values=[axis.values[k] for k in kept], positions=None if axis.positions is None else axis.positions[kept]
    )
    best = table.drop_duplicates(columns[key])
    ids = dict(zip(best[columns[key]], best.index))
    best_run = results.best()
    frequencies, power, label = spectrum_of(best_run, best_run._responses, units)
    count, floor = shown_extent(best_run, frequencies, power)
    frequencies = np.linspace(0, frequencies[count - 1], min(count, 1500))
    runs = (results[ids[value]] for value in axis.values)
    rows = np.full((len(axis.values), len(frequencies)), np.nan)
    for row, run in zip(rows, runs):
        is_shown = is_resolved(frequencies, run._unresolved)
        row[is_shown] = np.interp(frequencies[is_shown], *spectrum_of(run, run._responses, units)[:2])
    ax = style.axes(ax)
    unit = style.scale("frequency", units, fundamental)
    # The colour scale ignores the lowest sixth of the frequencies, where the fundamental would outshine the harmonics.
    norm = LogNorm(floor, np.nanmax(rows[:, len(frequencies) // 6 :], initial=10 * floor), clip=True)
    extent = 0, frequencies[-1] / unit.size, -0.5, len(rows) - 0.5
    image = ax.imshow(
        rows, norm=norm, cmap="magma", origin="lower", aspect="auto", extent=extent, interpolation="nearest"
    )
    style.colour_bar(ax, image, label + ("\n(blank: not resolved)" if np.isnan(rows).any() else ""))
    label_ticks(ax.yaxis, axis)
    ax.set_xlabel(unit.label)
    return ax
