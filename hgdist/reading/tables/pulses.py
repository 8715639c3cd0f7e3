"""This module reads a field from a table: e(t), or the amplitudes of its cosine series.

The terms of that series have the frequencies w_k = k pi / T, where T is the duration. Every array that is returned is
in atomic units, and has the shape (rows,).
"""

import math
import re
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import units
from hgdist.reading.syntax import normalise
from hgdist.reading.tables.headings import has_role, mentions_role, name_words, words_in
from hgdist.reading.tables.masks import is_mask
from hgdist.reading.tables.source import TableFile, in_atomic_units
from hgdist.reading.tables.spellings import AMPLITUDE, ATOMIC, TableUnit

AXES = ("time", "frequency")
FIELD = "field"
VECTOR_POTENTIAL = "vector potential"
# These are the first two headings that `hgdist export` writes for atomic units.
_EXPORT_HEADERS = (["w", "amplitude"], ["t", "field"])
_AXIS_OF_KIND = {units.TIME: "time", units.ENERGY: "frequency", units.LENGTH: "frequency"}


def _are_multiples(values: Real, spacing: float) -> bool:
    """Return whether the distinct values are distinct whole multiples of `spacing`, to within 2% of it."""
    with np.errstate(all="ignore"):
        ratios = np.unique(values) / spacing
        return bool((np.abs(ratios - np.rint(ratios)) <= 0.02).all() and (np.diff(ratios) > 0.9).all())


def _stated_axis(file: TableFile) -> tuple[int, str | None]:
    """Return the column of the axis, and "time" or "frequency" if the user or the file says which it is."""
    times = file.columns_with_role("t")
    frequencies = file.columns_with_role("w", "wavelength")
    by_unit = [column for column in file.data_columns() if file.kind_in_heading(column) in _AXIS_OF_KIND]
    picked = file.picked_column("x_column")
    axis = min(times + frequencies or by_unit or [file.unnamed_axis()]) if picked is None else picked
    x_unit = file.given_unit("x_unit", units.ENERGY) or ATOMIC
    if stated := file.options.get("axis") or _AXIS_OF_KIND.get(x_unit.kind or ""):
        return axis, stated
    if axis in times:
        return axis, "time"
    if axis in frequencies:
        return axis, "frequency"
    if stated := _AXIS_OF_KIND.get(file.kind_in_heading(axis) or ""):
        return axis, stated
    last_line = "" if any(file.header) else file.preamble.strip().rpartition("\n")[2]
    in_time = mentions_role(last_line, "t")
    in_frequency = mentions_role(last_line, "w", "wavelength")
    if in_time == in_frequency:
        return axis, None
    return axis, "time" if in_time else "frequency"


def _lies_on_frequencies(file: TableFile, axis: int, column: int, duration: float | None) -> bool:
    """Return whether an unnamed axis holds the frequencies of the cosine series, and not times."""
    axis_values = file.values[:, axis].real
    if duration is None:
        return True  # The duration has an error of its own.
    count = len(axis_values)
    spans_duration = count > 2 and abs(axis_values.max() - duration) <= 1.5 * np.ptp(axis_values) / (count - 1)
    return not spans_duration and _are_multiples(axis_values[file.values[:, column] != 0], math.pi / duration)


def _names_vector_potential(heading: str) -> bool:
    words = name_words(heading)
    is_spelt_out = {"vector", "potential"} <= words or any(
        re.match("ve[ck](?:tor)?pot|afield$", word) for word in words
    )
    return is_spelt_out or bool(re.match(r"A(?:_?[xyz]\b|(?:_?[xyz])? ?\(t\))", normalise(heading)))


def _is_vector_potential(file: TableFile, column: int) -> bool:
    """Return whether a column in time holds A(t), and not the field."""
    if "quantity" in file.options:
        return file.options["quantity"] == VECTOR_POTENTIAL
    heading = file.header[column]
    if _names_vector_potential(heading) or file.kind_in_heading(column) == AMPLITUDE:
        return True
    if not has_role(heading, "field") and any(map(_names_vector_potential, file.preamble.split("\n"))):
        raise InputError(
            f"the text above its numbers speaks of a vector potential. If {file.describe_column(column)} is that, "
            f"write {file.remedy(quantity=VECTOR_POTENTIAL)}, and otherwise {file.remedy(quantity=FIELD)}."
        )
    if re.match(r"A(?![\w.])", file.header[column]) and file.kind_in_heading(column) != units.FIELD:
        raise InputError(
            f"its {file.describe_column(column)} may be a vector potential or the field's amplitude. Write "
            f"{file.remedy(quantity=VECTOR_POTENTIAL)} or {file.remedy(quantity=FIELD)}."
        )
    return False


def _minus_slope(times: Real, values: Real) -> Real:
    """Return e = -dA/dt, from a spline of the fifth degree if there are enough rows."""
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    with np.errstate(all="ignore"):
        try:
            field = -make_interp_spline(times, values, k=min(5, len(times) - 1)).derivative()(times)
        except (ValueError, np.linalg.LinAlgError):
            field = values * np.nan
    if not np.isfinite(field).all():
        raise InputError("its vector potential has no finite slope. Check its times.")
    return field


def _time(value: float, unit: TableUnit) -> str:
    return f"{value / unit.size:.6g} {unit.name if unit.kind else 'a.u.'}"


def _read_in_time(file: TableFile, axis: int, column: int, duration: float | None) -> dict[str, Any]:
    """Return `t` and `field`, with a warning if the pulse is shifted to begin at 0 or outlasts the duration."""
    times, field = file.sorted_columns(axis, column, what="t")
    unit_of_time = file.choose_unit(axis, "x_unit", units.TIME, "t")
    times = in_atomic_units(times, unit_of_time)
    if len(times) < 3:
        raise InputError(f"has {len(times)} rows, and a pulse in time needs at least 3.")
    if _is_vector_potential(file, column):
        unit = file.choose_unit(column, "unit", AMPLITUDE, "the vector potential", "amplitude")
        field = _minus_slope(times, in_atomic_units(field, unit))
    else:
        field = in_atomic_units(field, file.choose_unit(column, "unit", units.FIELD, "the field", "field", "amplitude"))
        if "unit" not in file.options and 0.99 < np.abs(field).max() <= 1 and "a.u" in file.header[column]:
            file.warnings.append(
                'its field has the peak 1, so "a.u." may mean arbitrary units. It is taken for atomic units, which is '
                f"3.5e16 W/cm^2. Scale the column, or write {file.remedy(unit='au')} if that is right."
            )
    if times[0] < 0:
        file.warnings.append(f"its times begin at {_time(times[0], unit_of_time)}, and are shifted to begin at 0.")
        times = times - times[0]
    if duration and np.abs(field[times > duration * (1 + 1e-4)]).max(initial=0) > 1e-3 * np.abs(field).max():
        end, cut = (_time(each, unit_of_time) for each in (times[-1], duration))
        file.warnings.append(f"the pulse lasts until t = {end}, and is cut at time.duration, {cut}.")
    return {"t": times, "field": field}


def angular_frequencies(values: Real, unit: TableUnit) -> Real:
    """Return angular frequencies in atomic units, from frequencies, photon energies or wavelengths."""
    converted = in_atomic_units(values, unit)
    if converted.min() < 0 or (unit.kind == units.LENGTH and converted.min() < 1e-100):
        what = "wavelength" if unit.kind == units.LENGTH else "frequency"
        raise InputError(f"has the {what} {values.min():g}. Keep only the positive ones.")
    return units.frequency_of(converted) if unit.kind == units.LENGTH else converted


def _between_rows(frequencies: Real, amplitudes: Real, duration: float | None) -> dict[str, str]:
    """Return what the spectrum is between the rows: {"between": "zero"} or {"between": "smooth"}.

    The result is empty if the rows are themselves the terms of a cosine series.
    """
    if duration is None or len(frequencies) < 2:
        return {}
    gaps = np.diff(frequencies)
    spacing = math.pi / duration
    is_evenly_spaced = np.ptp(gaps) <= 0.02 * gaps.min()
    if is_evenly_spaced and frequencies[0] == 0 and len(gaps) > 2:
        return {}
    if _are_multiples(frequencies[amplitudes != 0], spacing):
        return {} if abs(gaps.min() / spacing - 1) < 0.02 else {"between": "zero"}
    if is_evenly_spaced:
        return {}
    span = frequencies[-1]
    is_on_grid = span < 1e6 * gaps.min() and _are_multiples(frequencies, span / round(span / gaps.min()))
    if is_on_grid and _has_mostly_smallest_gaps(gaps):
        return {}
    if len(frequencies) < 4:
        raise InputError(
            f"its frequencies are neither evenly spaced nor multiples of pi / time.duration = {spacing:.6g}, and too "
            "few to draw a curve through. Give at least 4 rows."
        )
    return {"between": "smooth"}


def _has_mostly_smallest_gaps(gaps: Real) -> bool:
    """Return whether most gaps equal the smallest, as in a field file whose zero rows were left out."""
    return bool(np.mean(gaps < 1.02 * gaps.min()) >= 0.8)


def _read_in_frequency(file: TableFile, axis: int, column: int, duration: float | None) -> dict[str, Any]:
    """Return `w` and `amplitude`, and `between` if the rows are not the terms of a cosine series."""
    axis_values, amplitudes = file.sorted_columns(axis, column, what="w")
    is_wavelength = axis in file.columns_with_role("wavelength")
    kind, other = (units.LENGTH, units.ENERGY) if is_wavelength else (units.ENERGY, units.LENGTH)
    unit = file.choose_unit(axis, "x_unit", kind, "w", "w", "wavelength", also=other)
    if is_wavelength and unit.kind is None:
        largest = axis_values.max()
        likely = "m" if largest < 1e-3 else "um" if largest < 50 else "nm"
        raise InputError(f"its wavelengths have no unit. Name it, as in {file.remedy(x_unit=likely)}.")
    frequencies = angular_frequencies(axis_values, unit)
    amplitudes = in_atomic_units(amplitudes, file.choose_unit(column, "unit", AMPLITUDE, "the amplitude", "amplitude"))
    frequencies, order = np.unique(frequencies, return_index=True)
    between = _between_rows(frequencies, amplitudes[order], duration)
    if between.get("between") == "smooth":
        file.taken.append("a smooth curve through its rows")
    return {"w": frequencies, "amplitude": amplitudes[order], **between}


def _refuse_measured_spectrum(file: TableFile, axis_name: str | None) -> None:
    """Raise an `InputError` if the table looks like a measured intensity, and not a field."""
    # "Spectrum" or "spectral" alone may head an amplitude, so these words are spoilt before the heading is tested.
    candidates = file.columns_with_role("intensity")
    intensities = [k for k in candidates if mentions_role(file.header[k].replace("pectr", ""), "intensity")]
    is_frog = not any(file.header) and len(file.header) == 5 and axis_name is None
    is_envelope = any("envelope" in name_words(heading) for heading in file.header)
    has_field = any("envelope" not in name_words(file.header[k]) for k in file.columns_with_role("amplitude", "field"))
    has_phase = axis_name == "time" and any("phase" in name_words(heading) for heading in file.header)
    if "column" not in file.options and ((is_envelope and not has_field) or (has_phase and not intensities)):
        raise InputError(
            "holds an envelope, which has no carrier. Give the field itself, or pick its column with column."
        )
    if "column" not in file.options and (is_frog or (intensities and not has_field)):
        raise InputError(
            "looks like a measured intensity, which gives a field neither its strength nor its sign. A laser's "
            "spectrum belongs in field.spectrum, with field.peak. If a column is the field itself, pick it with column."
        )


def read_pulse(file: TableFile, duration: float | None) -> dict[str, Any]:
    """Return `t` with `field`, or `w` with `amplitude`, in atomic units and in rising order.

    A second polarisation is returned as `field_y` or `amplitude_y`.
    """
    if is_mask(file):
        raise InputError(
            "is a shaper's mask, and this field has no shaper. `hgdist export --what time` gives the pulse."
        )
    axis, axis_name = _stated_axis(file)
    _refuse_measured_spectrum(file, axis_name)
    named = [column for column in file.columns_with_role("amplitude", "field") if column != axis]
    if axis_name == "time":
        potentials = [column for column in file.data_columns() if _names_vector_potential(file.header[column])]
        fields = [column for column in named if column not in potentials and file.header[column] != "A"]
        named = (
            (potentials if file.options.get("quantity") == VECTOR_POTENTIAL else []) or fields or potentials or named
        )
    along_y = [column for column in named if words_in(file.header[column].lower())[1:2] == ["y"]]
    if len(named) != 2 or len(along_y) != 1 or "column" in file.options:
        along_y = []
    column = file.choose_column([column for column in named if column not in along_y] or file.value_columns(axis), axis)
    if axis_name is None and not _lies_on_frequencies(file, axis, column, duration):
        raise InputError(
            "does not say whether it is a pulse in time or a spectrum. Head it t,field or w,amplitude, or write "
            f"{file.remedy(axis='time')} or {file.remedy(axis='frequency')}."
        )
    read, name = (_read_in_time, "field") if axis_name == "time" else (_read_in_frequency, "amplitude")
    pulse = read(file, axis, column, duration)
    if along_y:
        pulse[f"{name}_y"] = read(file, axis, along_y[0], duration)[name]
    if axis_name is None or [file.header[axis], file.header[column]] in _EXPORT_HEADERS:
        file.assumed.clear()
    # An export has the response beside the field.
    file.used |= {k for k in file.data_columns() if name_words(file.header[k]) & {"response", "resolved"}}
    return pulse
