"""A laser's spectrum as a spectrometer or a FROG measures it."""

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
_NANOMETRES = 150, 12_000
# What stands out from the noise by so many standard deviations, in three rows running, is light.
NOISE_SIGMAS = 3.0


def _axis_column(file: TableFile) -> int:
    if (picked := file.picked_column("x_column")) is not None:
        return picked
    by_unit = [k for k in file.data_columns() if file.kind_in_heading(k) in (units.LENGTH, units.ENERGY)]
    named = file.columns_with_role("wavelength", "w")
    if not named and file.columns_with_role("t"):
        raise InputError("is a table in time. A spectrum needs wavelengths or frequencies, with their intensities.")
    return (named or by_unit or file.data_columns())[0]


def _axis_unit(file: TableFile, axis: int) -> TableUnit:
    axis_values, is_frequency = file.values[:, axis].real, axis in file.columns_with_role("w")
    kind, other = (units.ENERGY, units.LENGTH) if is_frequency else (units.LENGTH, units.ENERGY)
    try:
        said = bool(
            "x_unit" in file.options or file.stated_unit(axis, kind, ("wavelength", "w")) or file.kind_in_heading(axis)
        )
    except InputError:
        said = bool(file.header[axis])  # Without a heading, the doubt is about an instrument's settings.
    if not said and not is_frequency and _NANOMETRES[0] < axis_values.min() < axis_values.max() < _NANOMETRES[1]:
        file.warnings.append(
            f"names no unit for its axis, which is taken for wavelengths in nm. {file.remedy(x_unit='nm')} says so."
        )
        file.taken.append(f"the axis from {file.describe_column(axis)}, in nm (assumed)")
        return TableUnit("nm", units.LENGTH, units.size_of("nm"))
    if not said and (not is_frequency or axis_values.max() > 10):
        raise InputError(f"its axis has no unit. Name it, as in {file.remedy(x_unit='THz' if is_frequency else 'nm')}.")
    return file.choose_unit(axis, "x_unit", kind, "the axis", "wavelength", "w", also=other)


def _value_columns(file: TableFile, axis: int) -> tuple[int, int | None]:
    """Of the intensity, and of the phase. A FROG's five columns end with the real and the imaginary part."""
    others = [k for k in file.data_columns() if k != axis]
    phases = [k for k in others if mentions_role(file.header[k], "phase")]
    if not any(file.header) and len(others) in (2, 4) and "column" not in file.options:
        others, phases = others[:1], others[1:2]
    if (picked := file.picked_column("phase_column")) is not None:
        phases = [picked]
    others = [
        k
        for k in others
        if (k not in phases and file.kind_in_heading(k) not in (units.LENGTH, units.ENERGY)) or len(others) == 1
    ]
    named = [k for k in file.columns_with_role("intensity") if k in others]
    column = file.choose_column(
        named or [k for k in file.columns_with_role("amplitude") if k in others] or others, axis
    )
    return column, file.choose_column(phases, option="phase_column") if phases else None


def _noise(intensity: Real) -> tuple[float, float]:
    """The level and the scatter of the ends of the spectrum, where they are flat and dark; else zeros."""
    count, flat = max(len(intensity) // 10, 8), []
    for end in (intensity[:count], intensity[-count:]) if len(intensity) >= 32 else ():
        drift = abs(end[: count // 2].mean() - end[count // 2 :].mean())
        if drift <= np.diff(end).std() + 0.01 * abs(end.mean()) and end.max() < 0.5 * intensity.max():
            flat.append(end)
    darkest = min(flat, key=np.mean, default=np.zeros(1))
    return float(darkest.mean()), float(darkest.std())


def _above_noise(file: TableFile, intensity: Real) -> Real:
    from scipy.ndimage import binary_opening, binary_propagation

    level, scatter = (file.options["floor"] * intensity.max(), 0.0) if "floor" in file.options else _noise(intensity)
    light = intensity - level
    if scatter > 1e-9 * light.max():
        light = light * binary_propagation(binary_opening(light > NOISE_SIGMAS * scatter, np.ones(3)), mask=light > 0)
    if not light.max() > 0:
        raise InputError("has no light above its noise floor. Check the column, or give floor = 0.")
    if max(abs(level), scatter) > 1e-9 * light.max():
        file.taken.append(f"a noise floor of {level / intensity.max():.2g} of the peak is subtracted")
    return np.maximum(light, 0)


def _phase(file: TableFile, column: int, phase: Real, lit: np.ndarray) -> Real:
    """Unwrapped, and bridged where there is no light to measure it by."""
    unit = file.given_unit("phase_unit", PHASE) or unit_in_heading(file.header[column], PHASE)
    if (unit and unit.kind not in (PHASE, None)) or (not unit and np.abs(np.diff(phase[lit])).max(initial=0) > 100):
        raise InputError(f"its phase has no unit of angle. Name it, as in {file.remedy(phase_unit='deg')}.")
    measured = phase[lit] * (unit.size if unit else 1.0)
    if np.ptp(measured) <= 2.001 * np.pi:
        measured = np.unwrap(measured)
    file.taken.append(f"the phase from {file.describe_column(column)}, in {unit.name if unit else 'rad (assumed)'}")
    return np.interp(np.arange(len(phase)), np.flatnonzero(lit), measured)


def read_spectrum(file: TableFile) -> dict[str, Real]:
    """`w`, the `amplitude` for each unit of frequency with the height 1, and the `phase` if the file has one."""
    axis = _axis_column(file)
    column, phase_column = _value_columns(file, axis)
    axis_values, values, *phase = file.sorted_columns(
        axis, column, *[phase_column] if phase_column is not None else [], what="the axis"
    )
    if len(axis_values) < 4:
        raise InputError(f"has {len(axis_values)} rows, and a spectrum needs at least 4.")
    unit, said = _axis_unit(file, axis), file.options.get("unit", file.header[column])
    frequencies = angular_frequencies(axis_values, unit)
    values, scale = values / (np.abs(values).max() or 1), np.abs(values).max()
    if re.search(r"(?<![a-zA-Z])dB", said):
        what, intensity = "the intensity in dB", 10 ** ((values - values.max()) * scale / 10)
    elif mentions_role(said, "amplitude") and re.search("(?i)amp", said):
        what, intensity = "the amplitude", values**2
    else:
        what, intensity = "the intensity", values
    per_wavelength = re.search(r"(?:/|per )\s*nm", said) or (
        unit.kind == units.LENGTH and not re.search(r"(?:/|per )\s*(?:T?Hz|eV)", said)
    )
    density_of = "wavelength" if per_wavelength else "frequency"
    file.taken.append(f"{what} from {file.describe_column(column)}, for each unit of {density_of}")
    amplitude = np.sqrt(_above_noise(file, intensity))
    if per_wavelength:
        amplitude = (
            amplitude * frequencies.max() / np.maximum(frequencies, 1e-9 * frequencies.max())
        )  # |d lambda / dw| goes as 1 / w^2
    frequencies, order = np.unique(frequencies, return_index=True)
    if len(order) < len(axis_values):
        raise InputError("its rows lie too close together to be told apart. Check the unit of its axis.")
    spectrum = {"w": frequencies, "amplitude": amplitude[order] / amplitude.max()}
    if phase_column is not None:
        spectrum["phase"] = _phase(file, phase_column, phase[0][order], spectrum["amplitude"] > 0)
    return spectrum


class MeasuredSpectrum:
    """S(w), which is zero outside the table's `span`, and its `phase`."""

    def __init__(self, table: dict[str, Real]) -> None:
        from scipy.interpolate import Akima1DInterpolator  # slow to import

        self.span: tuple[float, float] = (table["w"][0], table["w"][-1])
        columns = table["amplitude"], table.get("phase", 0 * table["w"])
        self._amplitude, self._phase = (Akima1DInterpolator(table["w"], each, method="makima") for each in columns)

    def __call__(self, w: Real) -> Real:
        return np.maximum(np.nan_to_num(self._amplitude(w)), 0)

    def phase(self, w: Real) -> Real:
        return self._phase(np.clip(w, *self.span))
