"""This module plots a run as a laboratory sees it: the harmonics, the laser's spectrum and pulse, and the burst.

The burst is the light in the target's band as a function of time, such as an attosecond pulse.
"""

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
from hgdist.physics.accuracy.resolved import is_resolved, lowest_shown
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.power import PowerTarget
from hgdist.reading.units import frequency_of, size_of
from hgdist.store.columns import column_names

GUESS_COLOUR = "0.6"
MAX_ROWS = 200


def emitted_power(run: RunResult, response: Real) -> tuple[Real, Real]:
    """Return frequencies and the power |integral of window(t) response(t) exp(iwt) dt|^2 there, in atomic units.

    `response` has the shape (polarisations, M + 1), and the power is summed over the polarisations. Both results are
    about four times as finely spaced as the grid's frequencies. The window is the target's, if that varies in time.
    Otherwise the response loses its mean and is tapered smoothly at its ends.
    """
    grid = run.problem.grid
    target = run.problem.target
    window = target.window_on(grid) if isinstance(target, PowerTarget) else np.ones(1)
    windowed = window * response if np.ptp(window) else optics.emitted(grid, response)
    frequencies, spectrum = optics.fine_spectrum(grid, windowed)
    return frequencies, np.maximum(optics.power(spectrum), 1e-300)


def shown_extent(run: RunResult, frequencies: Real, power: Real) -> tuple[int, float]:
    """Return how many frequencies to show and the lowest power to show, so that the target's band is well in view."""
    band = run.problem.target.band(run.problem.grid)
    if band is not None:
        in_band = np.interp(frequencies, run.frequencies, band) >= 0.1 * band.max()
        max_stretch = 2.2
    else:
        in_band = power == power.max()  # Without a band, the strongest line takes its place.
        max_stretch = 50
    floor = lowest_shown(power, in_band)
    # The axis passes the band's end and the cut-off. It follows the signal up to `max_stretch` times the band's end.
    band_end = int(np.flatnonzero(in_band)[-1])
    signal_end = np.flatnonzero(power >= floor)[-1]
    cut_off = run._record["result"].get("cut_off") or 0
    end = max(1.25 * band_end, min(1.05 * signal_end, max_stretch * band_end))
    end = max(end, 1.2 * cut_off / frequencies[1])
    return min(int(end) + 8, len(frequencies)), floor


def _was_optimised(run: RunResult) -> bool:
    """Return whether the run's pulse may differ from the guess, which is then drawn behind it."""
    return len(run.history) > 1 or run.start > 0


@style.of_run
def harmonics(run: RunResult, ax: Axes | None = None, *, fundamental: float | None = None) -> Axes:
    """Plot the emitted power on a log scale against the photon energy, with that of the starting pulse behind it.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    ax = style.axes(ax)
    unit = style.scale("frequency", "lab", fundamental)
    frequencies, power = emitted_power(run, run._responses)
    count, floor = shown_extent(run, frequencies, power)
    positions = frequencies[:count] / unit.size
    peak = power.max()
    if _was_optimised(run):
        _, guess_power = emitted_power(run, run._guess.response)
        guess = guess_power[:count]
        ax.fill_between(positions, guess, floor, color=GUESS_COLOUR, alpha=0.5, linewidth=0, label="starting pulse")
        peak = max(peak, guess.max())
    ax.plot(
        positions,
        power[:count],
        color=style.RESPONSE,
        linewidth=1,
        label="optimised" if _was_optimised(run) else "emission",
    )
    band = run.problem.target.band(run.problem.grid)
    if band is not None:
        inside = np.interp(frequencies[:count], run.frequencies, band) >= band.max() / 2
        ax.fill_between(
            positions,
            0,
            1,
            where=inside.tolist(),
            transform=ax.get_xaxis_transform(),
            color=style.PALETTE[2],
            alpha=0.18,
            linewidth=0,
            label="target",
        )
    ax.set(
        xlabel=unit.label, ylabel="emitted power (a.u.)", yscale="log", xlim=(0, positions[-1]), ylim=(floor, 5 * peak)
    )
    if cut_off := run._record["result"].get("cut_off"):
        ax.axvline(cut_off / unit.size, color="0.15", linestyle=":", linewidth=1, label="classical cut-off")
    style.mark_unresolved(ax, run, unit, frequencies[count - 1])
    if not fundamental and np.isfinite(carrier := optics.carrier(run.problem.grid, run._fields)):
        size = unit.size / carrier
        orders = ax.secondary_xaxis(
            "top", functions=(lambda x: np.multiply(x, size), lambda order: np.divide(order, size))
        )
        orders.set_xlabel("harmonic order")
    ax.legend(loc="best", fontsize="small", facecolor="white", edgecolor="none", framealpha=0.95)
    return ax


@style.of_run
def laser(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the field's spectrum against wavelength, as a spectrometer shows it, with its phase about the time T/2.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    grid = run.problem.grid
    # The lowest frequencies are dropped, since their wavelengths diverge.
    frequencies, spectrum = (each[..., 8:] for each in optics.fine_spectrum(grid, run._fields))
    wavelengths = frequency_of(frequencies) / size_of("nm")
    power = optics.power(spectrum)
    visible = style.occupied(power, 2e-3, margin=0.03)
    density = power * frequencies**2  # The power per unit wavelength has the Jacobian |dw/dlambda|, which goes as w^2.
    max_density = density[visible].max() or 1
    if _was_optimised(run):
        _, guess_spectrum = optics.fine_spectrum(grid, run._guess.field)
        guess = optics.power(guess_spectrum[..., 8:]) * frequencies**2
        ax.fill_between(
            wavelengths[visible],
            guess[visible] / max_density,
            color=GUESS_COLOUR,
            alpha=0.5,
            linewidth=0,
            label="starting pulse",
        )
    ax.plot(wavelengths[visible], density[visible] / max_density, color=style.FIELD, label="intensity")
    ax.plot([], color=style.RESPONSE, linestyle="--", linewidth=1, label="phase")
    ax.set(xlabel="wavelength (nm)", ylabel="intensity (relative)", ylim=(0, None))
    style.legend_above(ax)
    twin = ax.twinx()
    twin.spines["top"].set_visible(False)
    for row in spectrum[:, visible]:
        # The phase means something only where there is light, so each bright segment is unwrapped on its own.
        is_bright = np.abs(row) ** 2 > 0.01 * power.max()
        boundaries = np.flatnonzero(np.diff(is_bright)) + 1
        for segment in np.split(np.arange(len(row)), boundaries):
            if not is_bright[segment[0]]:
                continue
            phase = np.unwrap(np.angle(row[segment]))
            brightest = np.abs(row[segment]).argmax()
            phase += np.angle(row[segment][brightest]) - phase[brightest]
            twin.plot(wavelengths[visible][segment], phase, "--", color=style.RESPONSE, linewidth=1)
    low, high = twin.get_ylim()
    twin.set(ylabel="phase (rad)", ylim=(min(low, -1), max(high, 1)))
    return ax


@style.of_run
def pulse(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the field in GV/m against the time in fs, with its envelope.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    ax = style.axes(ax)
    grid = run.problem.grid
    time = style.scale("time", "lab")
    field_scale = style.scale("field", "lab")
    times = run.times / time.size
    envelope = optics.envelope(grid, run._fields) / field_scale.size
    if _was_optimised(run):
        guess = optics.envelope(grid, run._guess.field) / field_scale.size
        ax.fill_between(times, -guess, guess, color=GUESS_COLOUR, alpha=0.35, linewidth=0, label="starting pulse")
    for field, colour, label in zip(run._fields, (style.FIELD, style.PALETTE[2]), ("field", "field along y")):
        ax.plot(times, field / field_scale.size, color=colour, linewidth=1, label=label)
    ax.plot(times, envelope, color="0.15", linewidth=0.8, label="envelope")
    ax.set(xlabel=time.label, ylabel=field_scale.label, xlim=(0, times[-1]))
    style.legend_above(ax)
    return ax


@style.of_run
def burst(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the intensity of the light that passes the target's filter, such as an attosecond pulse, against time.

    Args:
        run: a stored run, with a target of emission.
        ax: the axes to draw on; by default new ones.
    """
    grid = run.problem.grid
    target = run.problem.target
    time = style.scale("time", "lab")
    band = target.band(grid)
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
    if _was_optimised(run):
        ax.fill_between(
            times, intensity(run._guess.response), color=GUESS_COLOUR, alpha=0.5, linewidth=0, label="starting pulse"
        )
    width = optics.width(times, emitted, main_peak=True)
    duration = f"{1000 * width:.0f} as" if width < 1 else f"{width:.3g} fs"
    ax.plot(times, emitted, color=style.RESPONSE, linewidth=1.2, label=f"main burst: {duration}")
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
    """Plot the emitted power as a heat map, against the photon energy and a scanned value.

    Args:
        results: the results of a campaign with a scan.
        ax: the axes to draw on; by default new ones.
        over: the scanned key; by default the first that varies. Along other keys, the best J is taken.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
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
    frequencies, power = emitted_power(best_run, best_run._responses)
    count, floor = shown_extent(best_run, frequencies, power)
    frequencies = np.linspace(0, frequencies[count - 1], min(count, 1500))
    runs = (results[ids[value]] for value in axis.values)
    rows = np.full((len(axis.values), len(frequencies)), np.nan)
    for row, run in zip(rows, runs):
        is_shown = is_resolved(frequencies, run._unresolved)
        row[is_shown] = np.interp(frequencies[is_shown], *emitted_power(run, run._responses))
    ax = style.axes(ax)
    unit = style.scale("frequency", "lab", fundamental)
    # The colour scale ignores the lowest sixth of the frequencies, where the fundamental would outshine the harmonics.
    norm = LogNorm(floor, np.nanmax(rows[:, len(frequencies) // 6 :], initial=10 * floor), clip=True)
    extent = 0, frequencies[-1] / unit.size, -0.5, len(rows) - 0.5
    image = ax.imshow(
        rows, norm=norm, cmap="magma", origin="lower", aspect="auto", extent=extent, interpolation="nearest"
    )
    style.colour_bar(ax, image, "emitted power (a.u.)" + ("; blank: not resolved" if np.isnan(rows).any() else ""))
    label_ticks(ax.yaxis, axis)
    ax.set_xlabel(unit.label)
    return ax
