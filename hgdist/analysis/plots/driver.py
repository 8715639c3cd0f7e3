"""This module plots the driving laser as a laboratory sees it: its spectrum and phase, and its pulse in time."""

import numpy as np
from matplotlib.axes import Axes

from hgdist.analysis.plots import style
from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Complex, Real
from hgdist.physics import optics
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading.units import frequency_of, size_of


@style.of_run
def laser(run: RunResult, ax: Axes | None = None) -> Axes:
    """Plot the field's spectrum against wavelength, as a spectrometer shows it, with its phase about the time T/2.

    Args:
        run: a stored run.
        ax: the axes to draw on; by default new ones.
    """
    guess = run._guess.field if style.was_optimised(run) else None
    return draw_laser(style.axes(ax), run._grid, run._fields, guess)


def _draw_phase(ax: Axes, wavelengths: Real, spectrum: Complex, colour: str) -> None:
    """Draw the phase of each row. It means something only where there is light, so each bright segment stands alone."""
    faintest = 0.01 * optics.power(spectrum).max()
    for row in spectrum:
        is_bright = np.abs(row) ** 2 > faintest
        boundaries = np.flatnonzero(np.diff(is_bright)) + 1
        for segment in np.split(np.arange(len(row)), boundaries):
            if not is_bright[segment[0]]:
                continue
            phase = np.unwrap(np.angle(row[segment]))
            brightest = np.abs(row[segment]).argmax()
            phase += np.angle(row[segment][brightest]) - phase[brightest]
            ax.plot(wavelengths[segment], phase, "--", color=colour, linewidth=1)


def draw_laser(ax: Axes, grid: TimeGrid, field: Real, guess_field: Real | None = None) -> Axes:
    """Draw what `laser` does, for a field of shape (channels, M + 1)."""
    # The lowest frequencies are dropped, since their wavelengths diverge.
    frequencies, spectrum = (each[..., 8:] for each in optics.fine_spectrum(grid, field))
    wavelengths = frequency_of(frequencies) / size_of("nm")
    power = optics.power(spectrum)
    visible = style.occupied(power, 2e-3, margin=0.03)
    density = power * frequencies**2  # The power per unit wavelength has the Jacobian |dw/dlambda|, which goes as w^2.
    max_density = density[visible].max() or 1
    phases = [(spectrum, style.RESPONSE, "phase")]
    if guess_field is not None:
        guess_spectrum = optics.fine_spectrum(grid, guess_field)[1][..., 8:]
        phases.append((guess_spectrum, "0.55", "starting phase"))
        guess = optics.power(guess_spectrum) * frequencies**2
        ax.fill_between(
            wavelengths[visible],
            guess[visible] / max_density,
            color=style.GUESS,
            alpha=0.5,
            linewidth=0,
            label="starting pulse",
        )
    ax.plot(wavelengths[visible], density[visible] / max_density, color=style.FIELD, label="intensity")
    twin = ax.twinx()
    twin.spines["top"].set_visible(False)
    for rows, colour, label in phases:
        ax.plot([], "--", color=colour, linewidth=1, label=label)
        _draw_phase(twin, wavelengths[visible], rows[:, visible], colour)
    ax.set(xlabel="wavelength (nm)", ylabel="intensity (relative)", ylim=(0, None))
    style.legend_above(ax)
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
    guess = run._guess.field if style.was_optimised(run) else None
    return draw_pulse(style.axes(ax), run._grid, run._fields, guess)


def draw_pulse(ax: Axes, grid: TimeGrid, field: Real, guess_field: Real | None = None) -> Axes:
    """Draw what `pulse` does, for a field of shape (channels, M + 1)."""
    time = style.scale("time", "lab")
    field_scale = style.scale("field", "lab")
    times = grid.times / time.size
    envelope = optics.envelope(grid, field) / field_scale.size
    if guess_field is not None:
        guess = optics.envelope(grid, guess_field) / field_scale.size
        ax.fill_between(times, -guess, guess, color=style.GUESS, alpha=0.35, linewidth=0, label="starting pulse")
    for row, colour, label in zip(field, (style.FIELD, style.PALETTE[2]), ("field", "field along y")):
        ax.plot(times, row / field_scale.size, color=colour, linewidth=1, label=label)
    ax.plot(times, envelope, color="0.15", linewidth=0.8, label="envelope")
    ax.set(xlabel=time.label, ylabel=field_scale.label, xlim=(0, times[-1]))
    style.legend_above(ax)
    return ax
