"""This module says which of a spectrum's columns holds the light, which the phase, and what their numbers mean.

A meaning is taken only from a whole word of a heading, from a unit or from the user. Where two readings remain, the
file is refused with the option for each.
"""

import math
import re
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, shown
from hgdist.reading import units
from hgdist.reading.syntax import normalise
from hgdist.reading.tables.headings import name_words, unit_in_heading
from hgdist.reading.tables.source import TableFile
from hgdist.reading.tables.spellings import PHASE, parse_unit
from hgdist.text import listed

INTENSITY = "intensity"
AMPLITUDE = "amplitude"
DECIBELS = "dB"
LOG10 = "log10"
LN = "ln"
# Each logarithmic scale has this many decibels in its unit.
DECIBELS_IN = {DECIBELS: 1.0, LOG10: 10.0, LN: 10 / math.log(10)}
QUANTITIES = (INTENSITY, AMPLITUDE)
_UNCLEAR = "unclear"
_ANY_LOGARITHM = "logarithm"

_INTENSITY_WORDS = {
    *("intensity", "intensities", "int", "intens", "i", "power", "psd", "irradiance", "radiance", "flux", "density"),
    *("counts", "count", "cts", "cps", "mw", "uw", "μw", "nw", "watt", "watts"),
}
_AMPLITUDE_WORDS = {"amp", "ampl", "modulus", "sqrt"}
_PHASE_WORDS = {"phase", "phases", "phi", "φ", "ϕ", "phs", "arg", "angle", "specphase", "spectralphase"}
_DARK_WORDS = {"dark", "background", "bg", "bkg", "baseline"}
_OTHER_WORDS = {"reference", "ref", "error", "err", "std", "sigma", "stdev", "uncertainty", "pixel", "gdd", "tod"}
_DECIBELS = re.compile(r"(?<![A-Za-z])(?i:db[mwc]?|decibels?)(?![A-Za-z])|dB")
# The text above the numbers may also hold a setting in dB, which has a number before its unit.
_ANNOUNCED_DECIBELS = re.compile(
    r"(?i)(?:units?|scale|\bin|level|power|intensity)[\s\"':;=,(\[]{1,8}db[mwc]?\b[\s\"'.)\]]{0,4}$"
)
_ANNOUNCED_LOGARITHM = re.compile(r"(?i)\bscale\W{1,8}log|\blog\w{0,8} scale")


class Columns(NamedTuple):
    """`Columns` holds the indices of a spectrum's columns, apart from its axis."""

    light: int
    phase: int | None  # or the group delay
    dark: int | None  # what the detector gives with no light


def _quantity_named(label: str) -> str | None:
    """Return what a heading or a unit says of the numbers, or None if it says nothing."""
    text = normalise(label[:200])
    words = name_words(text)
    if _DECIBELS.search(text):
        return DECIBELS
    if words & {"log10", "lg", "ln"}:
        return LN if "ln" in words else LOG10
    if words & {"log", "logarithm", "logarithmic"}:
        return _ANY_LOGARITHM
    if "sqrt" in words:
        return AMPLITUDE
    if re.search(r"(?:\^|\*\*)\s*\{?2", text) or words & {"squared", "square", "sq", "abs2"}:
        return INTENSITY
    is_intensity = bool(words & _INTENSITY_WORDS)
    if words & _AMPLITUDE_WORDS or any(word.startswith("amplitud") for word in words):
        return _UNCLEAR if is_intensity else AMPLITUDE
    if is_intensity:
        return INTENSITY
    is_field = words & {"field", "efield", "feld", "feldstärke", "champ", "campo"} and not words & {"far", "near"}
    if is_field or re.match(r"(?:abs[ (_]?|mod[ (_]?|\|\s*)?[Eε](?![^\W_])|absE|.*V/c?m", text):
        return AMPLITUDE
    if words & {"magnitude", "mag", "abs"} or re.match(r"[Aa](?![\w.])|\|", text):
        return _UNCLEAR
    return None


def is_group_delay(heading: str) -> bool:
    """Return whether a heading names the group delay, which is the slope of the phase."""
    words = name_words(heading)
    return ("gd" in words or {"group", "delay"} <= words) and "dispersion" not in words


def _is_phase(heading: str) -> bool:
    if name_words(heading) & _OTHER_WORDS:
        return False
    if name_words(heading) & _PHASE_WORDS:
        return True
    try:
        unit = unit_in_heading(heading, PHASE)
    except InputError:
        return False
    return unit is not None and unit.name in ("rad", "degrees")


def _is_peaked(values: Real) -> bool:
    """Return whether the values look like an intensity: a smooth peak that rises from a floor of zero or more."""
    values = values[np.isfinite(values)]
    if len(values) < 8 or not np.ptp(values) > 0:
        return False
    height = np.ptp(values)
    edge = len(values) // 20 + 1
    are_ends_low = max(np.median(values[:edge]), np.median(values[-edge:])) < values.min() + 0.8 * height
    is_smooth = np.median(np.abs(np.diff(values))) < 0.1 * height
    return bool(are_ends_low and is_smooth and values.min() > -0.2 * height)


def _may_be_phase(light: Real, other: Real) -> bool:
    """Return whether an unnamed column may be the phase: it is smooth where there is light, and no second spectrum."""
    is_known = np.isfinite(light) & np.isfinite(other)
    light, other = light[is_known], other[is_known]
    if len(light) < 8 or not np.ptp(other) > 0:
        return True
    lit = light >= np.median(light) + 0.1 * (np.quantile(light, 0.99) - np.median(light))
    if lit.sum() < 4:
        return True
    is_like_the_light = np.ptp(light) > 0 and np.corrcoef(light, other)[0, 1] > 0.9 and _is_peaked(other)
    kinks = np.abs(np.angle(np.exp(1j * np.diff(other[lit], 2))))
    level = np.median(other)
    is_at_the_floor = level > 2 * np.pi and abs(level - np.quantile(light, 0.1)) < 0.1 * level
    return not (is_like_the_light or is_at_the_floor or np.median(kinks) > 0.7)


def _unnamed_columns(file: TableFile, others: list[int]) -> Columns:
    """Return the columns of a table without headings: the light, and perhaps the phase, as FROGs write them."""
    first, second = others[:2]
    light, other = file.values[:, first].real, file.values[:, second].real
    with np.errstate(all="ignore"):
        if not _is_peaked(light) and _is_peaked(other) and np.median(np.nan_to_num(light)) > -3:
            raise InputError(
                f"has no headings, and its {file.describe_column(second)} looks more like a spectrum than its "
                f"{file.describe_column(first)}. Pick it, as in {file.remedy(column=file.number_of(second))}, and a "
                "phase with phase_column."
            )
        is_phase = _may_be_phase(light, other)
    if not is_phase:
        return Columns(first, None, None)
    file.warnings.append(
        f"has no headings, and its {file.describe_column(second)} is taken for the phase. "
        f"{file.remedy(phase_column=file.number_of(second))} says so, and "
        f"{file.remedy(column=file.number_of(first))} leaves it out."
    )
    return Columns(first, second, None)


def split_complex_field(file: TableFile) -> None:
    """Turn a complex field into an amplitude and a phase. It is one column, or its real and its imaginary part."""
    words = {column: name_words(file.header[column]) for column in file.data_columns()}
    real = [column for column in words if words[column] & {"re", "real"}]
    imaginary = [column for column in words if words[column] & {"im", "imag", "imaginary"}]
    is_complex = np.nan_to_num(file.values.imag).any(axis=0)
    if "column" in file.options or any(
        _quantity_named(file.header[k]) == INTENSITY or _is_phase(file.header[k]) for k in words
    ):
        return
    if is_complex.sum() == 1:
        places, field = (int(is_complex.argmax()), len(file.header)), file.values[:, is_complex.argmax()]
    elif len(real) == len(imaginary) == 1 and real != imaginary:
        places, field = (real[0], imaginary[0]), file.values[:, real[0]] + 1j * file.values[:, imaginary[0]]
    else:
        return
    file.replace_column(places[0], "amplitude of the complex field", np.abs(field))
    file.replace_column(places[1], "its phase (rad)", np.angle(field))
    file.warnings.append(
        "holds a complex field, which is taken as the factor of exp(-iwt). With the sign of numpy's or MATLAB's FFT, "
        "the pulse runs backwards in time: then save its complex conjugate."
    )


def choose_columns(file: TableFile, axis: int) -> Columns:
    """Return the columns that are read beside the axis."""
    others = file.value_columns(axis)
    is_picked = "column" in file.options
    phase = file.picked_column("phase_column")
    if not (any(file.header) or is_picked) and phase is None and len(others) in (2, 4):
        return _unnamed_columns(file, others)
    picked = file.picked_column("column")
    unpicked = [k for k in others if k != picked]
    phases = [k for k in unpicked if _is_phase(file.header[k])] or [
        k for k in unpicked if is_group_delay(file.header[k])
    ]
    darks = [k for k in unpicked if name_words(file.header[k]) & _DARK_WORDS and not _is_corrected(file.header[k])]
    if phases and others == phases:
        raise InputError(f"has a phase, in {file.describe_column(phases[0])}, and no intensity. Add that as a column.")
    candidates = [
        k
        for k in others
        if k not in (phase, *phases, *darks)
        and file.kind_in_heading(k) not in (units.LENGTH, units.ENERGY)
        and not name_words(file.header[k]) & _OTHER_WORDS
    ]
    if not any(file.header) and len(others) == 4 and phase == others[1]:
        candidates = candidates[:1]
    named = {k: _quantity_named(file.header[k]) for k in candidates}
    intensities = [k for k in candidates if named[k] in (INTENSITY, _ANY_LOGARITHM, *DECIBELS_IN)]
    spectra = [k for k in file.columns_with_role("intensity") if k in candidates and named[k] is None]
    amplitudes = [k for k in candidates if named[k] == AMPLITUDE]
    light = file.choose_column(intensities or spectra or amplitudes or candidates or others, axis)
    if phase is None and phases:
        phase = file.choose_column(phases, option="phase_column")
    if phase in (axis, light):
        raise InputError(f"phase_column picks the {file.describe_column(phase)}, which is the axis or the light.")
    return Columns(light, phase, darks[0] if len(darks) == 1 and not is_picked else None)


def _is_corrected(heading: str) -> bool:
    return bool(name_words(heading) & {"corrected", "subtracted", "minus", "free", "removed"})


def _is_mostly_negative(values: Real) -> bool:
    """Return whether the values lie below zero by more than the subtraction of too much background would leave."""
    return bool(np.mean(values < 0) > 0.5 and -np.median(values) > 0.3 * np.quantile(values, 0.98))


def _stated_quantity(file: TableFile, column: int) -> str:
    """Return what the user, the heading or the text above the numbers says of the light's column, or ""."""
    if (given := file.options.get("unit")) is not None:
        named = _quantity_named(given)
        if named is None and not (
            parse_unit(given) or name_words(given) <= {"linear", "lin", "per", "nm", "thz", "ev"}
        ):
            file.warnings.append(f"unit = {shown(given)} is not known, and is taken for a linear scale.")
        return named if named in DECIBELS_IN else file.options.get("quantity", named or INTENSITY)
    named = _quantity_named(file.header[column]) or ""
    lines = file.preamble.split("\n")
    if named in ("", INTENSITY) and any(map(_ANNOUNCED_DECIBELS.search, lines)):
        return DECIBELS
    if named in ("", INTENSITY) and any(map(_ANNOUNCED_LOGARITHM.search, lines)):
        named = _ANY_LOGARITHM
    if not (named or "quantity" in file.options) and re.search("(?i)amplitud", file.preamble):
        file.warnings.append(
            f"the text above its numbers speaks of an amplitude, and {file.describe_column(column)} is taken for an "
            f"intensity. Write {file.remedy(quantity=AMPLITUDE)} or {file.remedy(quantity=INTENSITY)}."
        )
    return named if named in DECIBELS_IN else file.options.get("quantity", named)


def quantity_of(file: TableFile, column: int, values: Real) -> str:
    """Return what the light's `values` are: `INTENSITY`, `AMPLITUDE`, a key of `DECIBELS_IN`, or "" if nothing says."""
    quantity = _stated_quantity(file, column)
    if quantity == _ANY_LOGARITHM:
        # A detector spans from 20 to 90 dB, which says which scale is the likeliest.
        scales = sorted(DECIBELS_IN, key=lambda name: abs(math.log(np.ptp(values) * DECIBELS_IN[name] / 45 + 1e-9)))
        choices = listed((file.remedy(unit=name) for name in (*scales, "linear")), "or")
        raise InputError(f"its levels are said to be logarithmic, and not to which base. Write {choices}.")
    if quantity in DECIBELS_IN:
        if not 1 < np.ptp(values) * DECIBELS_IN[quantity] < 4000:
            raise InputError(
                f"its levels are said to be in {quantity}, and span {np.ptp(values):.3g}. If they are linear, write "
                f"{file.remedy(unit='linear')}."
            )
        return quantity
    if _is_mostly_negative(values) and not {"quantity", "floor"} & file.options.keys():
        raise InputError(
            f"most of its {file.describe_column(column)} is negative, as levels in decibels are. If they are, write "
            f"{file.remedy(unit='dB')}. If it is an intensity on a negative background, write "
            f"{file.remedy(quantity=INTENSITY)}."
        )
    if quantity == _UNCLEAR:
        raise InputError(
            f"{shown(file.options.get('unit', file.header[column]))} may be the field's amplitude or the intensity, "
            f"which is its square. Write {file.remedy(quantity=AMPLITUDE)} or {file.remedy(quantity=INTENSITY)}."
        )
    return quantity
