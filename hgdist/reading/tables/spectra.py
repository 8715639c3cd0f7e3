"""This module reads a laser's spectrum as a spectrometer or a FROG (frequency-resolved optical gating) measures it.

The amplitude is the square root of the intensity per unit of angular frequency w, after the noise floor is subtracted.
An intensity per unit of wavelength is converted with |d lambda / dw|, which goes as 1 / w^2. Frequencies are in atomic
units and phases in radians, and every array has the shape (rows,).
"""

import re

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import units
from hgdist.reading.tables.headings import mentions_role, unit_in_heading
from hgdist.reading.tables.pulses import angular_frequencies
from hgdist.reading.tables.source import TableFile
from hgdist.reading.tables.spellings import PHASE, TableUnit

# Bare numbers in this range are taken for nanometres, with a warning.
_MIN_NANOMETRES, _MAX_NANOMETRES = 150, 12_000
# A signal counts as light if it is so many standard deviations above the noise in three consecutive rows.
NOISE_SIGMAS = 3.0


def _axis_column(file: TableFile) -> int:
    """Return the column of the wavelengths or frequencies."""
    if (picked := file.picked_column("x_column")) is not None:
        return picked
    by_unit = [k for k in file.data_columns() if file.kind_in_heading(k) in (units.LENGTH, units.ENERGY)]
    named = file.columns_with_role("wavelength", "w")
    if not named and file.columns_with_role("t"):
        raise InputError("is a table in time. A spectrum needs wavelengths or frequencies, with their intensities.")
    return (named or by_unit or file.data_columns())[0]


def _axis_unit(file: TableFile, axis: int) -> TableUnit:
    """Return the unit of the axis. Bare numbers that are plausible wavelengths are taken for nanometres."""
    axis_values = file.values[:, axis].real
    is_frequency = axis in file.columns_with_role("w")
    kind, other = (units.ENERGY, units.LENGTH) if is_frequency else (units.LENGTH, units.ENERGY)
    try:
        stated = "x_unit" in file.options or file.stated_unit(axis, kind, ("wavelength", "w"))
        has_unit = bool(stated or file.kind_in_heading(axis))
    except InputError:
        # Without a heading, the unclear text above the numbers is taken for an instrument's settings.
        has_unit = bool(file.header[axis])
    if not has_unit and not is_frequency and _MIN_NANOMETRES < axis_values.min() < axis_values.max() < _MAX_NANOMETRES:
        file.warnings.append(
            f"names no unit for its axis, which is taken for wavelengths in nm. {file.remedy(x_unit='nm')} says so."
        )
        file.taken.append(f"the axis from {file.describe_column(axis)}, in nm (assumed)")
        return TableUnit("nm", units.LENGTH, units.size_of("nm"))
    if not has_unit and (not is_frequency or axis_values.max() > 10):
        raise InputError(f"its axis has no unit. Name it, as in {file.remedy(x_unit='THz' if is_frequency else 'nm')}.")
    return file.choose_unit(axis, "x_unit", kind, "the axis", "wavelength", "w", also=other)


def _value_columns(file: TableFile, axis: int) -> tuple[int, int | None]:
    """Return the column of the intensity, and that of the phase or None.

    A FROG's five columns are the axis, the intensity, the phase, and the real and imaginary parts of the field.
    """
    others = [k for k in file.data_columns() if k != axis]
    phases = [k for k in others if mentions_role(file.header[k], "phase")]
    if not any(file.header) and len(others) in (2, 4) and "column" not in file.options:
        others, phases = others[:1], others[1:2]
    if (picked := file.picked_column("phase_column")) is not None:
        phases = [picked]
    if len(others) != 1:
        axis_kinds = (units.LENGTH, units.ENERGY)
        others = [k for k in others if k not in phases and file.kind_in_heading(k) not in axis_kinds]
    intensities = [k for k in file.columns_with_role("intensity") if k in others]
    amplitudes = [k for k in file.columns_with_role("amplitude") if k in others]
    column = file.choose_column(intensities or amplitudes or others, axis)
    return column, file.choose_column(phases, option="phase_column") if phases else None


def _noise(intensity: Real) -> tuple[float, float]:
    """Return the mean and the standard deviation of the spectrum's darkest flat end, or zeros if it has none."""
    if len(intensity) < 32:
        return 0.0, 0.0
    count = max(len(intensity) // 10, 8)
    flat = []
    for end in (intensity[:count], intensity[-count:]):
        drift = abs(end[: count // 2].mean() - end[count // 2 :].mean())
        if drift <= np.diff(end).std() + 0.01 * abs(end.mean()) and end.max() < 0.5 * intensity.max():
            flat.append(end)
    darkest = min(flat, key=np.mean, default=np.zeros(1))
    return float(darkest.mean()), float(darkest.std())


def _above_noise(file: TableFile, intensity: Real) -> Real:
    """Return the intensity with its noise floor subtracted, and with zeros where there is only noise."""
    from scipy.ndimage import binary_opening, binary_propagation

    if "floor" in file.options:
        level = file.options["floor"] * intensity.max()
        scatter = 0.0
    else:
        level, scatter = _noise(intensity)
    light = intensity - level
    if scatter > 1e-9 * light.max():
        # Each significant stretch keeps its wings, as far as they stay above the floor.
        significant = binary_opening(light > NOISE_SIGMAS * scatter, np.ones(3))
        light = light * binary_propagation(significant, mask=light > 0)
    if not light.max() > 0:
        raise InputError("has no light above its noise floor. Check the column, or give floor = 0.")
    if max(abs(level), scatter) > 1e-9 * light.max():
        file.taken.append(f"a noise floor of {level / intensity.max():.2g} of the peak is subtracted")
    return np.maximum(light, 0)


def _phase(file: TableFile, column: int, phase: Real, lit: np.ndarray) -> Real:
    """Return the phase in radians, unwrapped, and interpolated across the rows that are not `lit`."""
    unit = file.given_unit("phase_unit", PHASE) or unit_in_heading(file.header[column], PHASE)
    if (unit and unit.kind not in (PHASE, None)) or (not unit and np.abs(np.diff(phase[lit])).max(initial=0) > 100):
        raise InputError(f"its phase has no unit of angle. Name it, as in {file.remedy(phase_unit='deg')}.")
    measured = phase[lit] * (unit.size if unit else 1.0)
    if np.ptp(measured) <= 2.001 * np.pi:
        measured = np.unwrap(measured)
    file.taken.append(f"the phase from {file.describe_column(column)}, in {unit.name if unit else 'rad (assumed)'}")
    return np.interp(np.arange(len(phase)), np.flatnonzero(lit), measured)


def read_spectrum(file: TableFile) -> dict[str, Real]:
    """Return `w`, the `amplitude` per unit of frequency with a peak of 1, and the `phase` if the file has one."""
    axis = _axis_column(file)
    column, phase_column = _value_columns(file, axis)
    columns = [column] if phase_column is None else [column, phase_column]
    axis_values, values, *phase = file.sorted_columns(axis, *columns, what="the axis")
    if len(axis_values) < 4:
        raise InputError(f"has {len(axis_values)} rows, and a spectrum needs at least 4.")
    unit = _axis_unit(file, axis)
    label = file.options.get("unit", file.header[column])
    frequencies = angular_frequencies(axis_values, unit)
    scale = np.abs(values).max()
    values = values / (scale or 1)
    if re.search(r"(?<![a-zA-Z])dB", label):
        what = "the intensity in dB"
        intensity = 10 ** ((values - values.max()) * scale / 10)
    elif mentions_role(label, "amplitude") and re.search("(?i)amp", label):
        what = "the amplitude"
        intensity = values**2
    else:
        what = "the intensity"
        intensity = values
    says_per_wavelength = re.search(r"(?:/|per )\s*nm", label)
    says_per_frequency = re.search(r"(?:/|per )\s*(?:T?Hz|eV)", label)
    per_wavelength = says_per_wavelength or (unit.kind == units.LENGTH and not says_per_frequency)
    density_of = "wavelength" if per_wavelength else "frequency"
    file.taken.append(f"{what} from {file.describe_column(column)}, for each unit of {density_of}")
    amplitude = np.sqrt(_above_noise(file, intensity))
    if per_wavelength:
        # |d lambda / dw| goes as 1 / w^2, so the amplitude gains a factor 1 / w.
        amplitude = amplitude * frequencies.max() / np.maximum(frequencies, 1e-9 * frequencies.max())
    frequencies, order = np.unique(frequencies, return_index=True)
    if len(order) < len(axis_values):
        raise InputError("its rows lie too close together to be told apart. Check the unit of its axis.")
    spectrum = {"w": frequencies, "amplitude": amplitude[order] / amplitude.max()}
    if phase_column is not None:
        spectrum["phase"] = _phase(file, phase_column, phase[0][order], spectrum["amplitude"] > 0)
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
