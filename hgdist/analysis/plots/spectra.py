"""This module plots the spectra of one run: its cosine transforms, and the time-frequency map of its response."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from numpy.lib.stride_tricks import sliding_window_view

from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Real
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.store.folder import series_rows


def _filters(run: RunResult) -> dict[str, Real]:
    """Return the problem's filters by legend label, at the run's frequencies and scaled to the height 1."""
    outline = run._outline
    bands = {"field filter": outline.field_band, "target filter": outline.target.band_on(outline.grid)}
    return {name: values / values.max() for name, values in bands.items() if values is not None}


def _shade(ax: Axes, frequencies: Real, filters: dict[str, Real]) -> None:
    """Shade the filters behind the curves, with the height 1 at the top of the axes."""
    for name, values in filters.items():
        colour = style.FIELD if name == "field filter" else style.PALETTE[2]
        shape = values[: len(frequencies)]
        ax.fill_between(
            frequencies,
            shape,
            transform=ax.get_xaxis_transform(),
            step="mid",
            color=colour,
            alpha=0.18,
            linewidth=0,
            label=name,
        )
    if ax.get_legend_handles_labels()[0]:
        style.legend_above(ax)


def _extent(run: RunResult, filters: dict[str, Real]) -> int:
    """Return how many frequencies to show: a little beyond the filters and, with no target filter, the spectra."""
    shapes = [*filters.values()]
    if "target filter" not in filters:
        shapes += [np.abs(spectrum[1:]) / 2 for spectrum in (run.field_spectrum, run.response_spectrum)]
    last = max(np.flatnonzero(shape >= 0.01 * shape.max())[-1] for shape in shapes)
    return min(int(1.3 * last) + 4, len(run.frequencies))


@style.of_run
def field_spectrum(
    run: RunResult, ax: Axes | None = None, *, units: str = "atomic", fundamental: float | None = None
) -> Axes:
    """Plot the field's amplitudes, which are its cosine transform, with its filter shaded.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    ax = style.axes(ax)
    unit = style.scale("frequency", units, fundamental)
    filters = {name: values for name, values in _filters(run).items() if name == "field filter"}
    frequencies = run.frequencies / unit.size
    magnitudes = np.abs(run.field_spectrum)
    # The axis covers the filter, with its tails, and any strong amplitudes outside it.
    weights = 10 * filters.get("field filter", 0) + magnitudes / (magnitudes.max() or 1)
    shown = style.occupied(weights, 0.002 if filters else 0.02)
    _shade(ax, frequencies[: shown.stop], filters)
    ax.axhline(0, color="0.7", linewidth=0.5)
    marker = "." if shown.stop - shown.start < 100 else ""
    ax.plot(frequencies[shown], run.field_spectrum[shown], color=style.FIELD, linewidth=1, marker=marker, markersize=4)
    if run.field_spectrum_y is not None:
        ax.plot(frequencies[shown], run.field_spectrum_y[shown], color=style.PALETTE[2], linewidth=1, label="along y")
        style.legend_above(ax)
    ax.set(xlabel=unit.label, ylabel="field amplitude (a.u.)", xlim=frequencies[shown][[0, -1]])
    return ax


@style.of_run
def response_spectrum(
    run: RunResult,
    ax: Axes | None = None,
    *,
    units: str = "atomic",
    fundamental: float | None = None,
    log: bool | None = None,
) -> Axes:
    """Plot the magnitude of the response's cosine transform, behind the target's window and with both filters shaded.

    By default the scale is logarithmic if the emission in the target's band would not show on a linear one.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
        log: True for a logarithmic scale, or False for a linear one.
    """
    ax = style.axes(ax)
    unit = style.scale("frequency", units, fundamental)
    filters = _filters(run)
    count = _extent(run, filters)
    frequencies = run.frequencies[:count] / unit.size
    target = run._outline.target
    responses = series_rows(run._record, "response")
    counted = target.gate(run._grid).windowed(responses) if isinstance(target, EmissionTarget) else responses
    rows = np.abs(run._grid.to_spectrum(counted)[:, :count])
    magnitudes = rows.max(axis=0)
    if "target filter" in filters:
        band_peak = np.where(filters["target filter"][:count] > 0.1, magnitudes, 0.0).max()
    else:
        band_peak = magnitudes.max()
    style.mark_unresolved(ax, run, unit, run.frequencies[count - 1])
    _shade(ax, frequencies, filters)
    ax.plot(frequencies, rows[0], color=style.RESPONSE, linewidth=0.9)
    if run.response_spectrum_y is not None:
        ax.plot(frequencies, rows[1], color=style.PALETTE[3], linewidth=0.9, label="along y")
        style.legend_above(ax)
    if log is None:
        log = band_peak < 0.2 * magnitudes.max()
    if band_peak > 0 and log:
        floor = min(band_peak / 300, np.median(magnitudes) / 10)
        floor = max(floor, 1e-12 * magnitudes.max())
        ax.set(yscale="log", ylim=(floor, 2 * magnitudes.max()))
    else:
        ax.set_ylim(bottom=0)
    ax.set(xlabel=unit.label, ylabel=r"$|$spectrum of $\langle O\rangle|$ (a.u.)", xlim=(0, frequencies[-1]))
    return ax


@style.of_run
def time_frequency(
    run: RunResult, ax: Axes | None = None, *, units: str = "atomic", fundamental: float | None = None
) -> Axes:
    """Plot when each frequency is emitted, as the squared Gabor transform of the response.

    The transform is the integral of g(t' - t) (<O>(t') - m(t)) exp(-iwt') dt', where g is a Gaussian window and m(t) is
    the mean of the response under that window. Its square is summed over the polarisations, and is shown
    relative to its largest value.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
        units: "atomic", or "lab" for fs, eV, Å and V/m.
        fundamental: a frequency in atomic units, to show frequencies as its harmonic orders.
    """
    ax = style.axes(ax)
    filters = _filters(run)
    time = style.scale("time", units)
    unit = style.scale("frequency", units, fundamental)
    count = _extent(run, filters)
    steps = len(run.times) - 1
    # The window's standard deviation, in steps, resolves about as many cells in time as in frequency.
    width = steps / np.sqrt(np.pi * count) / 1.5
    half_length = min(int(4 * width) + 1, steps)
    window = np.exp(-0.5 * (np.arange(-half_length, half_length + 1) / width) ** 2)
    stride = max(1, steps // 300)
    padded = np.pad(run._responses, ((0, 0), (half_length, half_length)), mode="reflect")
    # The shape is (polarisations, shown times, window length).
    segments = sliding_window_view(padded, len(window), axis=-1)[:, ::stride]
    means = segments @ window / window.sum()
    segments = (segments - means[..., None]) * window
    power = (np.abs(np.fft.rfft(segments, 4 * len(window))) ** 2).sum(axis=0)
    frequencies = 2 * np.pi * np.fft.rfftfreq(4 * len(window), run.times[1])
    inside = frequencies <= run.frequencies[count - 1]
    power = np.maximum(power[:, inside] / (power.max() or 1), 1e-300)
    frequencies = frequencies[inside]
    # The colour scale reaches three decades below the peak power at the centre of the target's band.
    band_edges = np.zeros(0)
    band_power = 1.0
    if "target filter" in filters:
        band_edges = run.frequencies[filters["target filter"] >= 0.5][[0, -1]]
        centre = np.abs(frequencies - band_edges.mean()).argmin()
        band_power = power[:, centre].max()
    norm = LogNorm(max(band_power * 1e-3, 1e-14), 1, clip=True)
    image = ax.pcolormesh(
        run.times[::stride] / time.size, frequencies / unit.size, power.T, norm=norm, cmap="magma", rasterized=True
    )
    style.mark_unresolved(ax, run, unit, frequencies[-1], vertical=True)
    if ax.get_legend_handles_labels()[0]:
        style.legend_above(ax)
    for edge in band_edges:
        ax.axhline(edge / unit.size, color="#56E0B4", linewidth=0.8, linestyle="--")
    style.colour_bar(ax, image, "relative intensity" + (" (dashed: target band)" if len(band_edges) else ""))
    ax.set(xlabel=time.label, ylabel=unit.label, ylim=(0, frequencies[-1] / unit.size))
    return ax
