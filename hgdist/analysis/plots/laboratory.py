"""A run as the laboratory sees it: harmonics on a spectrometer, the laser's spectrum, its pulse, and the burst."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from hgdist.analysis.plots import style
from hgdist.analysis.plots.campaign import finished, label_ticks, scan_axis
from hgdist.analysis.results import Results
from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Real
from hgdist.errors import InputError, shown, suggest
from hgdist.physics import optics
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.power import PowerTarget
from hgdist.reading.units import frequency_of, size_of
from hgdist.store.columns import column_names

START = "0.6"
MAX_ROWS = 200


def emitted_power(run: RunResult, response: Real) -> tuple[Real, Real]:
    """Through the target's window, if it has one."""
    grid, target = run.problem.grid, run.problem.target
    window = target.window_on(grid) if isinstance(target, PowerTarget) else np.ones(1)
    seen = window * response if np.ptp(window) else optics.emitted(grid, response)
    frequencies, light = optics.fine_spectrum(grid, seen)
    return frequencies, np.maximum(optics.power(light), 1e-300)


def shown_extent(run: RunResult, frequencies: Real, power: Real) -> tuple[int, float]:
    """How many frequencies to show, and the least power: down to well below the target's band."""
    band = run.problem.target.band(run.problem.grid)
    wanted = (
        np.interp(frequencies, run.frequencies, band) >= 0.1 * band.max() if band is not None else power == power.max()
    )
    floor = max(min(power[wanted].max() * 1e-4, power.max() * 1e-6), power.max() * 1e-24)
    last = int(np.flatnonzero(wanted)[-1])
    top = max(1.25 * last, min(1.05 * np.flatnonzero(power >= floor)[-1], (2.2 if band is not None else 50) * last))
    top = max(top, 1.2 * (run._record["result"].get("cut_off") or 0) / frequencies[1])
    return min(int(top) + 8, len(frequencies)), floor


def _was_optimised(run: RunResult) -> bool:
    return len(run.history) > 1 or run.start > 0


@style.of_run
def harmonics(run: RunResult, ax: Axes | None = None, *, fundamental: float | None = None) -> Axes:
    """The emitted power on a log scale against the photon energy, beside that of the starting pulse.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    ax, unit = style.axes(ax), style.scale("frequency", "lab", fundamental)
    frequencies, power = emitted_power(run, run._responses)
    count, floor = shown_extent(run, frequencies, power)
    places, top = frequencies[:count] / unit.size, power.max()
    if _was_optimised(run):
        before = emitted_power(run, run._unshaped[1])[1][:count]
        ax.fill_between(places, before, floor, color=START, alpha=0.5, linewidth=0, label="starting pulse")
        top = max(top, before.max())
    ax.plot(
        places,
        power[:count],
        color=style.RESPONSE,
        linewidth=1,
        label="optimised" if _was_optimised(run) else "emission",
    )
    if (band := run.problem.target.band(run.problem.grid)) is not None:
        inside = np.interp(frequencies[:count], run.frequencies, band) >= band.max() / 2
        ax.fill_between(
            places,
            0,
            1,
            where=inside.tolist(),
            transform=ax.get_xaxis_transform(),
            color=style.PALETTE[2],
            alpha=0.18,
            linewidth=0,
            label="target",
        )
    ax.set(xlabel=unit.label, ylabel="emitted power (a.u.)", yscale="log", xlim=(0, places[-1]), ylim=(floor, 5 * top))
    if cut_off := run._record["result"].get("cut_off"):
        ax.axvline(cut_off / unit.size, color="0.15", linestyle=":", linewidth=1, label="cut-off")
    if not fundamental and np.isfinite(carrier := optics.carrier(run.problem.grid, run._fields)):
        size = unit.size / carrier
        orders = ax.secondary_xaxis(
            "top", functions=(lambda x: np.multiply(x, size), lambda order: np.divide(order, size))
        )
        orders.set_xlabel("harmonic order")
    ax.legend(loc="best", fontsize="small", facecolor="white", edgecolor="none")
    return ax


@style.of_run
def laser(run: RunResult, ax: Axes | None = None) -> Axes:
    """The field's spectrum as a spectrometer shows it, against wavelength, with its phase about the time T/2.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax, grid = style.axes(ax), run.problem.grid
    frequencies, light = (each[..., 8:] for each in optics.fine_spectrum(grid, run._fields))
    wavelengths, power = frequency_of(frequencies) / size_of("nm"), optics.power(light)
    shown, density = style.occupied(power, 2e-3, margin=0.03), power * frequencies**2
    top = density[shown].max() or 1
    if _was_optimised(run):
        before = optics.power(optics.fine_spectrum(grid, run._unshaped[0])[1][..., 8:]) * frequencies**2
        ax.fill_between(
            wavelengths[shown], before[shown] / top, color=START, alpha=0.5, linewidth=0, label="starting pulse"
        )
    ax.plot(wavelengths[shown], density[shown] / top, color=style.FIELD, label="intensity")
    ax.plot([], color=style.RESPONSE, linestyle="--", linewidth=1, label="phase")
    ax.set(xlabel="wavelength (nm)", ylabel="intensity (relative)", ylim=(0, None))
    style.legend_above(ax)
    twin = ax.twinx()
    twin.spines["top"].set_visible(False)
    for row in light[:, shown]:
        lit = np.abs(row) ** 2 > 0.01 * power.max()
        for run_of_light in np.split(np.arange(len(row)), np.flatnonzero(np.diff(lit)) + 1):
            if lit[run_of_light[0]]:
                phase, peak = np.unwrap(np.angle(row[run_of_light])), np.abs(row[run_of_light]).argmax()
                phase += np.angle(row[run_of_light][peak]) - phase[peak]
                twin.plot(wavelengths[shown][run_of_light], phase, "--", color=style.RESPONSE, linewidth=1)
    low, high = twin.get_ylim()
    twin.set(ylabel="phase (rad)", ylim=(min(low, -1), max(high, 1)))
    return ax


@style.of_run
def pulse(run: RunResult, ax: Axes | None = None) -> Axes:
    """The field against the time in fs, with its envelope.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax, grid, time, strength = style.axes(ax), run.problem.grid, style.scale("time", "lab"), style.scale("field", "lab")
    times, envelope = run.times / time.size, optics.envelope(grid, run._fields) / strength.size
    if _was_optimised(run):
        before = optics.envelope(grid, run._unshaped[0]) / strength.size
        ax.fill_between(times, -before, before, color=START, alpha=0.35, linewidth=0, label="starting pulse")
    for field, colour, label in zip(run._fields, (style.FIELD, style.PALETTE[2]), ("field", "field along y")):
        ax.plot(times, field / strength.size, color=colour, linewidth=1, label=label)
    ax.plot(times, envelope, color="0.15", linewidth=0.8, label="envelope")
    ax.set(xlabel=time.label, ylabel=strength.label, xlim=(0, times[-1]))
    style.legend_above(ax)
    return ax


@style.of_run
def burst(run: RunResult, ax: Axes | None = None) -> Axes:
    """The intensity in time of the light behind the target's filter.

    Args:
        run: a stored run, with a target of emission.
        ax: the axes to draw on; by default new ones.
    """
    grid, target, time = run.problem.grid, run.problem.target, style.scale("time", "lab")
    if (band := target.band(grid)) is None:
        raise InputError("The burst needs a target of emission, whose filter it passes.")

    def intensity(response: Real) -> Real:
        if isinstance(target, BurstTarget):
            return target.intensity(grid, response)
        return optics.power(
            grid.from_fourier(np.sqrt(band / band.max()) * grid.fourier(optics.emitted(grid, response)))
        )

    ax, times, found = style.axes(ax), run.times / time.size, intensity(run._responses)
    if _was_optimised(run):
        ax.fill_between(times, intensity(run._unshaped[1]), color=START, alpha=0.5, linewidth=0, label="starting pulse")
    width = optics.width(times, found, main_peak=True)
    ax.plot(
        times,
        found,
        color=style.RESPONSE,
        linewidth=1.2,
        label=f"main burst: {f'{1000 * width:.0f} as' if width < 1 else f'{width:.3g} fs'}",
    )
    ax.set(
        xlabel=time.label,
        ylabel="intensity in the band (a.u.)",
        xlim=times[style.occupied(found, 1e-3, 0.3)][[0, -1]],
        ylim=(0, None),
    )
    style.legend_above(ax)
    return ax


@style.of_run
def stress(run: RunResult, ax: Axes | None = None) -> Axes:
    """The target term against the laser's intensity, as `hgdist stress` has found it.

    Args:
        run: a stored run that has been stressed.
        ax: the axes to draw on; by default new ones.
    """
    if run._stress is None:
        raise InputError(f"The run {run.id[:8]} has had no stress test. Run `hgdist stress` first.")
    ax, (factors, targets) = style.axes(ax), np.array(run._stress["intensity"], float).T
    ax.plot(factors, targets, "o-", color=style.RESPONSE, markersize=3, label="target term")
    if ensemble := run.problem.ensemble:
        if ensemble.intensity is not None:
            members = ensemble.spreads.intensity.members.values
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
    results: Results, ax: Axes | None = None, *, over: str | None = None, fundamental: float | None = None
) -> Axes:
    """The emitted power against the photon energy and a scanned value.

    Args:
        results: the results of a campaign with a scan.
        ax: the axes to draw on; by default new ones.
        over: the scanned key; by default the first that varies. Along other keys, the best J is taken.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    columns, table = column_names(results.scanned), finished(results)
    key = over or next((name for name in columns if table[columns[name]].nunique() > 1), "")
    if key not in columns:
        raise InputError(f"over: {shown(key)} is no scanned key that varies. {suggest(key, columns)}")
    line = scan_axis(key, table[columns[key]])
    kept = np.unique(np.linspace(0, len(line.values) - 1, MAX_ROWS).round().astype(int))
    line = line._replace(
        values=[line.values[k] for k in kept], places=None if line.places is None else line.places[kept]
    )
    best = table.drop_duplicates(columns[key])
    ids = dict(zip(best[columns[key]], best.index))
    frequencies, power = emitted_power(first := results.best(), first._responses)
    count, floor = shown_extent(first, frequencies, power)
    frequencies = np.linspace(0, frequencies[count - 1], min(count, 1500))
    rows = np.array(
        [
            np.interp(frequencies, *emitted_power(run, run._responses))
            for run in (results[ids[value]] for value in line.values)
        ]
    )
    ax, unit = style.axes(ax), style.scale("frequency", "lab", fundamental)
    norm = LogNorm(floor, max(rows[:, len(frequencies) // 6 :].max(), 10 * floor), clip=True)
    extent = 0, frequencies[-1] / unit.size, -0.5, len(rows) - 0.5
    style.colour_bar(
        ax,
        ax.imshow(rows, norm=norm, cmap="magma", origin="lower", aspect="auto", extent=extent, interpolation="nearest"),
        "emitted power (a.u.)",
    )
    label_ticks(ax.yaxis, line)
    ax.set_xlabel(unit.label)
    return ax
