"""This module finds a spectrum's axis and its unit. It suggests the units that put the light where lasers emit."""

import math
import re

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import display, units
from hgdist.reading.tables.headings import has_role, name_words
from hgdist.reading.tables.pulses import angular_frequencies
from hgdist.reading.tables.source import TableFile, is_monotonic
from hgdist.reading.tables.spellings import TableUnit, in_radians, parse_unit
from hgdist.text import listed

# All these wavelengths are in nm. Bare numbers in the first range are taken for such, with a warning.
LASERS = (150, 12_000)
COMMON_LASERS = (390, 2200)
POSSIBLE = (1, 1e7)
PLAUSIBLE = (100, 1e5)
TYPICAL = 900

_LENGTHS = ("nm", "um", "m", "angstrom")
_FREQUENCIES = ("THz", "PHz", "Hz", "GHz")
_ANGULAR = ("rad/fs", "rad/ps", "rad/s", "au")


def axis_column(file: TableFile) -> int:
    """Return the column of the wavelengths or frequencies."""
    if (picked := file.picked_column("x_column")) is not None:
        return picked
    columns = file.data_columns()
    by_unit = [k for k in columns if file.kind_in_heading(k) in (units.LENGTH, units.ENERGY)]
    named = [k for k in file.columns_with_role("wavelength", "w") if not has_role(file.header[k], "intensity")]
    if not named and [k for k in file.columns_with_role("t") if k == columns[0] or not by_unit]:
        raise InputError("is a table in time. A spectrum needs wavelengths or frequencies, with their intensities.")
    if named or by_unit:
        return (named or by_unit)[0]
    axis = file.unnamed_axis()
    ordered = [k for k in columns if is_monotonic(file.values[:, k]) and not file.counts_rows(k)]
    if ordered and axis not in ordered and not _is_mostly_ordered(file.values[:, axis].real):
        raise InputError(
            f"its {file.describe_column(axis)} rises and falls, and its {file.describe_column(ordered[0])} does not. "
            f"Say which is the axis, as in {file.remedy(x_column=file.number_of(ordered[0]))}."
        )
    return axis


def _is_mostly_ordered(values: Real) -> bool:
    """Return whether the values rise or fall in all but a few steps, as the axis of an unshifted FFT does."""
    rises, falls = (values[1:] > values[:-1]).sum(), (values[1:] < values[:-1]).sum()
    return bool(min(rises, falls) <= 2)


def _wavelength(centre: float, unit: TableUnit) -> float:
    """Return in nm the wavelength that a value on the axis means in this unit."""
    size = centre * unit.size
    if not 1e-200 < size < 1e200:
        return math.inf
    return (size if unit.kind == units.LENGTH else units.frequency_of(size)) / units.size_of("nm")


def _candidates(heading: str) -> tuple[str, ...]:
    """Return the units that the axis may be in, by the words of its heading."""
    words = name_words(heading)
    if has_role(heading, "wavelength") or "wave" in words:
        return _LENGTHS
    if words & {"omega", "ω", "angular"}:
        return _ANGULAR
    if words & {"frequency", "frequencies", "freq", "nu", "ν"}:
        return (*_FREQUENCIES, *_ANGULAR, "cm^-1")
    if words & {"energy", "photon"}:
        return ("eV", "meV", "au")
    return (*_LENGTHS, *_FREQUENCIES, "eV", *_ANGULAR, "cm^-1")


def _likely_units(centre: float, names: tuple[str, ...]) -> dict[str, float]:
    """Return the wavelength by unit, for those units that put the light at a laser's, with the likeliest first."""
    wavelengths = {name: _wavelength(centre, unit) for name in names if (unit := parse_unit(name))}
    fitting = [name for name in wavelengths if COMMON_LASERS[0] < wavelengths[name] < COMMON_LASERS[1]]
    fitting = fitting or [name for name in wavelengths if LASERS[0] < wavelengths[name] < LASERS[1]]
    return {
        name: wavelengths[name] for name in sorted(fitting, key=lambda each: abs(math.log(wavelengths[each] / TYPICAL)))
    }


def _choices(file: TableFile, likely: dict[str, float]) -> str:
    """Return the remedy for each of the likeliest units, with where it puts the light."""
    choices = [f"{file.remedy(x_unit=name)} for light at {nm:.0f} nm" for name, nm in list(likely.items())[:4]]
    return listed(choices, "or") if choices else "x_unit, since no usual unit puts the light at a laser's wavelength"


def _check_two_pi(file: TableFile, axis: int, unit: TableUnit, centre: float) -> None:
    """Ask, or warn, if an axis that is called omega is in hertz, which may or may not include the factor 2 pi."""
    if "x_unit" in file.options or in_radians(unit) == unit or not name_words(file.header[axis]) & {"omega", "ω", "w"}:
        return
    wavelengths = {each.name: _wavelength(centre, each) for each in (unit, in_radians(unit))}
    likely = dict(sorted(wavelengths.items(), key=lambda item: abs(math.log(item[1] / TYPICAL))))
    question = f"its axis is called omega and is in {unit.name}, which may or may not include 2 pi."
    if next(iter(likely)) != unit.name:
        raise InputError(f"{question} Write {_choices(file, likely)}.")
    file.warnings.append(f"{question} It is taken without. Write {_choices(file, likely)}.")


def _axis_unit(file: TableFile, axis: int, values: Real, centre: float) -> TableUnit:
    """Return the unit of the axis. Bare numbers that are plausible wavelengths are taken for nanometres."""
    heading = file.header[axis]
    names = _candidates(heading)
    likely = _likely_units(centre, names)
    is_frequency = has_role(heading, "w")
    kind, other = (units.ENERGY, units.LENGTH) if is_frequency else (units.LENGTH, units.ENERGY)
    try:
        stated = file.stated_unit(axis, kind, ("wavelength", "w"))
        # Beside a spectrum, "a.u." means arbitrary units, unless it is said of a frequency.
        is_stated = stated is not None and (stated.kind is not None or is_frequency or "energy" in name_words(heading))
        has_unit = bool("x_unit" in file.options or is_stated or file.kind_in_heading(axis))
    except InputError:
        # Without a heading, the unclear text above the numbers is taken for an instrument's settings.
        has_unit = bool(heading) or "x_unit" in file.options
    if not has_unit and "nm" in names and LASERS[0] < values.min() < values.max() < LASERS[1]:
        others = {name: nm for name, nm in likely.items() if name in ("THz", "cm^-1") and next(iter(likely)) != "nm"}
        otherwise = f" Otherwise write {_choices(file, others)}." if others else ""
        file.warnings.append(
            "names no unit for its axis, which is taken for wavelengths in nm. "
            f"{file.remedy(x_unit='nm')} says so.{otherwise}"
        )
        file.taken.append(f"the axis from {file.describe_column(axis)}, in nm (assumed)")
        return TableUnit("nm", units.LENGTH, units.size_of("nm"))
    if not has_unit and (not is_frequency or values.max() > 10):
        raise InputError(f"its axis has no unit. Name it with {_choices(file, likely)}.")
    unit = file.choose_unit(axis, "x_unit", kind, "the axis", "wavelength", "w", also=other, likely=list(likely))
    _check_two_pi(file, axis, unit, centre)
    return unit


def axis_frequencies(file: TableFile, axis: int, values: Real, centre: float) -> tuple[Real, TableUnit]:
    """Return the angular frequency of each of the axis's `values`, and their unit. The light lies at `centre`."""
    if (file.counts_rows(axis) and len(values) > 20) or name_words(file.header[axis]) & {"pixel", "pixels", "px"}:
        raise InputError(
            f"its axis, {file.describe_column(axis)}, only numbers the pixels. Save the spectrum against wavelength, "
            "or pick that column with x_column."
        )
    if name_words(file.header[axis]) & {"shift", "detuning", "offset", "raman", "relative"}:
        raise InputError(
            f"its axis, {file.describe_column(axis)}, counts from a frequency that the file does not give. Add that "
            "to the column, and head it as a frequency or a wavelength."
        )
    unit = _axis_unit(file, axis, values, centre)
    frequencies = angular_frequencies(values, unit)
    wavelength = _wavelength(centre, unit)
    if unit.kind and not PLAUSIBLE[0] < wavelength < PLAUSIBLE[1]:
        likely = _likely_units(centre, _LENGTHS if unit.kind == units.LENGTH else _candidates(""))
        where = display.as_written(min(wavelength, 1e100) * units.size_of("nm"), "nm")
        message = f"with its axis in {unit.name}, the light lies at {where}."
        if likely:
            message += f" If that is wrong, write {_choices(file, likely)}."
        if not POSSIBLE[0] < wavelength < POSSIBLE[1]:
            raise InputError(message)
        file.warnings.append(message)
    return frequencies, unit


def is_per_wavelength(label: str, unit: TableUnit) -> bool:
    """Return whether the intensity, which has this heading or unit, is a density in wavelength."""
    if re.search(r"(?:/|per )\s*(?:nm|[uμµ]m)", label):
        return True
    return unit.kind == units.LENGTH and not re.search(r"(?:/|per )\s*(?:T?Hz|eV)", label)


def check_is_positive(values: Real) -> None:
    """Raise an `InputError` if an axis is centred on zero, as one of time or of detuning is."""
    if np.min(values) < 0:
        raise InputError(
            f"its axis has the negative value {np.min(values):g} where there is light, so it is a time or a detuning. "
            "Give the spectrum against the wavelength or the frequency itself; of a FROG, give Speck.dat."
        )
