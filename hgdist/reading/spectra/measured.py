"""This module reads a laser's spectrum as a spectrometer or a FROG (frequency-resolved optical gating) measures it.

The amplitude is the square root of the light's intensity per unit of angular frequency w. Frequencies are in atomic
units and phases in radians, and every array has the shape (rows,).
"""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import display
from hgdist.reading.spectra.axis import axis_column, axis_frequencies, check_is_positive, is_per_wavelength
from hgdist.reading.spectra.cleaning import Cleaner
from hgdist.reading.spectra.columns import (
    AMPLITUDE,
    DECIBELS_IN,
    INTENSITY,
    Columns,
    choose_columns,
    quantity_of,
    split_complex_field,
)
from hgdist.reading.spectra.facts import spectrum_facts
from hgdist.reading.spectra.phase import read_phase
from hgdist.reading.tables.source import TableFile

MIN_ROWS = 4
# Rows without a number get a warning if they are this fraction of all.
MAX_MISSING = 0.05
# An amplitude has a sign, and not just noise, if it falls below zero by this fraction of its peak.
MIN_LOBE = 0.1
_NAMES = {
    INTENSITY: "the intensity",
    AMPLITUDE: "the amplitude",
    **{scale: f"the intensity in {scale}" for scale in DECIBELS_IN},
    "": "the intensity (assumed, and not the amplitude)",
}


def _rows(file: TableFile, axis: int, columns: Columns) -> tuple[Real, Real, Real, Real]:
    """Return the axis, the light, the phase and the dark level, sorted, and without the rows that have no reading."""
    wanted = [columns.light, *(columns.light if each is None else each for each in (columns.phase, columns.dark))]
    rows = file.sorted_columns(axis, *wanted, what="the axis")
    is_read = np.isfinite(rows[:2]).all(axis=0)
    if is_read.sum() < MIN_ROWS:
        raise InputError(f"has {is_read.sum()} rows of numbers, and a spectrum needs at least {MIN_ROWS}.")
    if not is_read.all():
        message = f"rows that lack a number are left out, {(~is_read).sum()} in all"
        file.cleaning.append(message)
        if (~is_read).mean() > MAX_MISSING:
            file.warnings.append(f"{message}.")
    axis_values, values, phase, dark = rows[:, is_read]
    return axis_values, values, phase, dark


def _without_dark(file: TableFile, column: int, values: Real, dark: Real) -> Real:
    """Return the readings without the dark ones, unless those have been subtracted already."""
    if not (np.isfinite(dark).all() and abs(np.quantile(values - dark, 0.1)) < 0.2 * abs(np.median(dark))):
        file.used.discard(column)
        return values
    file.cleaning.append(f"the dark level in {file.describe_column(column)} is subtracted")
    return values - dark


def _intensity(values: Real, quantity: str) -> Real:
    scale = np.abs(values).max()
    values = values / (scale or 1)
    if quantity in DECIBELS_IN:
        return 10 ** ((values - values.max()) * scale * DECIBELS_IN[quantity] / 10)
    return values**2 if quantity == AMPLITUDE else values


def _doubt_gaps(file: TableFile, frequencies: Real, amplitude: Real) -> None:
    """Add a warning if rows are missing where there is light, over a good part of its width."""
    gaps = np.diff(frequencies)
    is_lit = np.maximum(amplitude[1:], amplitude[:-1]) > 0.3
    widest = np.argmax(gaps * is_lit)
    if gaps[widest] > max(5 * np.median(gaps[is_lit]), 0.15 * gaps[is_lit].sum()):
        edges = (display.wavelength(each or 1) for each in frequencies[[widest + 1, widest]])
        file.warnings.append(f"has no rows from {' to '.join(edges)}, where its light is guessed. Add them.")


def read_spectrum(file: TableFile) -> dict[str, Real]:
    """Return `w`, the `amplitude` per unit of frequency with a peak of 1, and the `phase` if the file has one."""
    from scipy.ndimage import median_filter

    if np.nanmax(np.abs(file.values), initial=0) > 1e100:
        raise InputError("holds a number above 1e100, which no instrument gives. Correct it.")
    split_complex_field(file)
    axis = axis_column(file)
    columns = choose_columns(file, axis)
    axis_values, values, phase, dark = _rows(file, axis, columns)
    quantity = quantity_of(file, columns.light, values)
    if columns.dark is not None:
        values = _without_dark(file, columns.dark, values, dark if quantity in (INTENSITY, "") else dark * np.nan)
    intensity = _intensity(values, quantity)
    smooth = median_filter(intensity, 5)
    is_bright = smooth >= (smooth.max() + np.median(smooth)) / 2
    check_is_positive(axis_values[is_bright])
    # The grid of an FFT may reach past zero, where it holds no light.
    kept = axis_values > 0 if axis_values[0] < 0 else np.full(len(values), True)
    if kept.sum() < MIN_ROWS:
        raise InputError(f"has {kept.sum()} rows with a positive axis, and a spectrum needs at least {MIN_ROWS}.")
    frequencies, unit = axis_frequencies(file, axis, axis_values[kept], float(np.median(axis_values[is_bright])))
    ascending, order = np.unique(frequencies, return_index=True)
    if len(order) < len(frequencies) or np.ptp(ascending) < 1e-9 * ascending[-1]:
        raise InputError("its rows lie too close together to be told apart. Check the unit of its axis.")
    per_wavelength = is_per_wavelength(file.options.get("unit", file.header[columns.light]), unit)
    density_of = "wavelength" if per_wavelength else "frequency"
    file.taken.append(f"{_NAMES[quantity]} from {file.describe_column(columns.light)}, for each unit of {density_of}")
    cleaned = Cleaner(file, frequencies, per_wavelength).clean(intensity[kept])
    file.cleaning += cleaned.notes
    amplitude = cleaned.amplitude[order]
    spectrum = {"w": ascending, "amplitude": amplitude}
    if columns.phase is not None:
        is_measured = cleaned.is_measured[order]
        spectrum["phase"] = read_phase(file, columns.phase, phase[kept][order], ascending, amplitude, is_measured)
    if quantity == AMPLITUDE and median_filter(values, 3).min() < -MIN_LOBE * values.max() < 0:
        spectrum["phase"] = spectrum.get("phase", 0) + np.pi * (values[kept][order] < 0)
        file.taken.append("a phase of pi where the amplitude is negative")
    _doubt_gaps(file, ascending, amplitude)
    file.outcome = str(spectrum_facts(ascending, amplitude, spectrum.get("phase")))
    return spectrum


class MeasuredSpectrum:
    """A `MeasuredSpectrum` interpolates the amplitude S(w), which is zero outside `span`, and the phase."""

    def __init__(self, table: dict[str, Real]) -> None:
        from scipy.interpolate import Akima1DInterpolator  # slow to import

        self.span: tuple[float, float] = (table["w"][0], table["w"][-1])
        phase = table.get("phase", 0 * table["w"])
        self._amplitude = Akima1DInterpolator(table["w"], table["amplitude"], method="makima")
        self._phase = Akima1DInterpolator(table["w"], phase, method="makima")

    def __call__(self, w: Real) -> Real:
        return np.maximum(np.nan_to_num(self._amplitude(w)), 0)

    def phase(self, w: Real) -> Real:
        """Return the phase in radians, which keeps its end values outside the table."""
        return self._phase(np.clip(w, *self.span))
