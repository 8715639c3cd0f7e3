"""A field from a table: e(t), or the amplitudes of its cosine series."""

import math
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import units
from hgdist.reading.tables.headings import mentions_role, words_in
from hgdist.reading.tables.source import TableFile, in_atomic_units
from hgdist.reading.tables.spellings import AMPLITUDE, ATOMIC, TableUnit

AXES = ("time", "frequency")
# The first two headings that `hgdist export` writes for atomic units.
_EXPORT_HEADERS = (["w", "amplitude"], ["t", "field"])
_AXIS_OF_KIND = {units.TIME: "time", units.ENERGY: "frequency", units.LENGTH: "frequency"}


def _are_multiples(values: Real, spacing: float) -> bool:
    with np.errstate(all="ignore"):
        places = np.unique(values) / spacing
        return bool((np.abs(places - np.rint(places)) <= 0.02).all() and (np.diff(places) > 0.9).all())


def _stated_axis(file: TableFile) -> tuple[int, str | None]:
    """The column of the axis, and whether the user or the file calls it time or frequency."""
    times, frequencies = file.columns_with_role("t"), file.columns_with_role("w", "wavelength")
    by_unit = [column for column in file.data_columns() if file.kind_in_heading(column) in _AXIS_OF_KIND]
    picked = file.picked_column("x_column")
    axis = min(times + frequencies or by_unit or file.data_columns()) if picked is None else picked
    for said in (
        file.options.get("axis"),
        _AXIS_OF_KIND.get((file.given_unit("x_unit", units.ENERGY) or ATOMIC).kind or ""),
        "time" if axis in times else "frequency" if axis in frequencies else None,
        _AXIS_OF_KIND.get(file.kind_in_heading(axis) or ""),
    ):
        if said:
            return axis, said
    last_line = "" if any(file.header) else file.preamble.strip().rpartition("\n")[2]
    in_time, in_frequency = mentions_role(last_line, "t"), mentions_role(last_line, "w", "wavelength")
    return axis, None if in_time == in_frequency else AXES[in_frequency]


def _lies_on_frequencies(file: TableFile, axis: int, column: int, duration: float | None) -> bool:
    places = file.values[:, axis].real
    if duration is None:
        return True  # The duration has an error of its own.
    spans_duration = len(places) > 2 and abs(places.max() - duration) <= 1.5 * np.ptp(places) / (len(places) - 1)
    return not spans_duration and _are_multiples(places[file.values[:, column] != 0], math.pi / duration)


def _read_in_time(file: TableFile, axis: int, column: int, duration: float | None) -> dict[str, Any]:
    times, field = file.sorted_columns(axis, column, what="t")
    times = in_atomic_units(times, file.choose_unit(axis, "x_unit", units.TIME, "t"))
    field = in_atomic_units(field, file.choose_unit(column, "unit", units.FIELD, "the field", "field", "amplitude"))
    if len(times) < 3:
        raise InputError(f"has {len(times)} rows, and a pulse in time needs at least 3.")
    if times[0] < 0:
        file.warnings.append(f"its times begin at {times[0]:.6g} a.u., and are shifted to begin at 0.")
        times = times - times[0]
    if duration and np.abs(field[times > duration * (1 + 1e-4)]).max(initial=0) > 1e-3 * np.abs(field).max():
        file.warnings.append(
            f"the pulse lasts until t = {times[-1]:.6g} a.u., and is cut at time.duration, {duration:.6g}."
        )
    return {"t": times, "field": field}


def angular_frequencies(values: Real, unit: TableUnit) -> Real:
    """From frequencies, photon energies or wavelengths."""
    converted = in_atomic_units(values, unit)
    if converted.min() < 0 or (unit.kind == units.LENGTH and converted.min() < 1e-100):
        what = "wavelength" if unit.kind == units.LENGTH else "frequency"
        raise InputError(f"has the {what} {values.min():g}. Keep only the positive ones.")
    return units.frequency_of(converted) if unit.kind == units.LENGTH else converted


def _between_rows(frequencies: Real, amplitudes: Real, duration: float | None) -> dict[str, str]:
    """What the spectrum is between the rows. Nothing is said where they are the terms of a cosine series."""
    if duration is None or len(frequencies) < 2:
        return {}
    gaps, spacing = np.diff(frequencies), math.pi / duration
    is_evenly_spaced = np.ptp(gaps) <= 0.02 * gaps.min()
    if is_evenly_spaced and frequencies[0] == 0 and len(gaps) > 2:
        return {}
    if _are_multiples(frequencies[amplitudes != 0], spacing):
        return {} if abs(gaps.min() / spacing - 1) < 0.02 else {"between": "zero"}
    span = frequencies[-1]
    if is_evenly_spaced or (
        span < 1e6 * gaps.min()
        and _are_multiples(frequencies, span / round(span / gaps.min()))
        and _has_mostly_smallest_gaps(gaps)
    ):
        return {}
    if len(frequencies) < 4:
        raise InputError(
            f"its frequencies are neither evenly spaced nor multiples of pi / time.duration = {spacing:.6g}, and too "
            "few to draw a curve through. Give at least 4 rows."
        )
    return {"between": "smooth"}


def _has_mostly_smallest_gaps(gaps: Real) -> bool:
    """As a field file has from which the zero rows were left out."""
    return bool(np.mean(gaps < 1.02 * gaps.min()) >= 0.8)


def _read_in_frequency(file: TableFile, axis: int, column: int, duration: float | None) -> dict[str, Any]:
    places, amplitudes = file.sorted_columns(axis, column, what="w")
    is_wavelength = axis in file.columns_with_role("wavelength")
    kind, other = (units.LENGTH, units.ENERGY) if is_wavelength else (units.ENERGY, units.LENGTH)
    unit = file.choose_unit(axis, "x_unit", kind, "w", "w", "wavelength", also=other)
    if is_wavelength and unit.kind is None:
        raise InputError(f"its wavelengths have no unit. Name it, as in {file.remedy(x_unit='nm')}.")
    frequencies = angular_frequencies(places, unit)
    amplitudes = in_atomic_units(amplitudes, file.choose_unit(column, "unit", AMPLITUDE, "the amplitude", "amplitude"))
    frequencies, order = np.unique(frequencies, return_index=True)
    between = _between_rows(frequencies, amplitudes[order], duration)
    file.taken += ["a smooth curve through its rows"] * (between.get("between") == "smooth")
    return {"w": frequencies, "amplitude": amplitudes[order], **between}


def _refuse_measured_spectrum(file: TableFile, axis_name: str | None) -> None:
    intensities = [
        k
        for k in file.columns_with_role("intensity")
        if mentions_role(file.header[k].replace("pectr", ""), "intensity")
    ]
    is_frog = not any(file.header) and len(file.header) == 5 and axis_name is None
    if "column" not in file.options and (is_frog or (intensities and not file.columns_with_role("amplitude", "field"))):
        raise InputError(
            "looks like a measured intensity, which gives a field neither its strength nor its sign. A laser's "
            "spectrum belongs in field.spectrum, with field.peak. If a column is the field itself, pick it with column."
        )


def read_pulse(file: TableFile, duration: float | None) -> dict[str, Any]:
    """`t` with `field`, or `w` with `amplitude`, in atomic units and in rising order. A second field ends in `_y`."""
    axis, axis_name = _stated_axis(file)
    _refuse_measured_spectrum(file, axis_name)
    named = [column for column in file.columns_with_role("amplitude", "field") if column != axis]
    along_y = [column for column in named if words_in(file.header[column].lower())[1:2] == ["y"]]
    along_y = along_y if len(named) == 2 and len(along_y) == 1 and "column" not in file.options else []
    column = file.choose_column([column for column in named if column not in along_y] or file.data_columns(), axis)
    if axis_name is None and not _lies_on_frequencies(file, axis, column, duration):
        raise InputError(
            "does not say whether it is a pulse in time or a spectrum. Head it t,field or w,amplitude, or write "
            f"{file.remedy(axis='time')} or {file.remedy(axis='frequency')}."
        )
    read, name = (_read_in_time, "field") if axis_name == "time" else (_read_in_frequency, "amplitude")
    pulse = read(file, axis, column, duration) | {
        f"{name}_y": read(file, axis, other, duration)[name] for other in along_y
    }
    if axis_name is None or [file.header[axis], file.header[column]] in _EXPORT_HEADERS:
        file.assumed.clear()
    return pulse
