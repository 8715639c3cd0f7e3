"""This module recognises the files of instruments and programs by their signatures, and says what each column holds.

Each reader takes the file's text and the table in it. It returns that table with plain headings and with the units that
the layout implies, or None if the file is not its own.
"""

import re
from collections.abc import Callable

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, shown
from hgdist.reading import units
from hgdist.reading.tables.spellings import AMPLITUDE, ATOMIC, TableUnit, parse_unit
from hgdist.reading.tables.text import Table

_OCEAN_OPTICS = re.compile(r"^>{3,}Begin[ \w]{0,20} Spectral Data<{3,}", re.MULTILINE)
_AVANTES = re.compile(r"^Wave *;.*\n\[nm\] *;", re.MULTILINE)


def _setting(text: str, name: str) -> str:
    """Return the value on the line that begins with this name, or "" if there is no such line."""
    found = re.search(rf'^[#" \t]{{0,8}}{re.escape(name)}"?[ \t]{{0,40}}[:;,\t](.{{0,80}})', text, re.MULTILINE)
    return found[1].strip(' \t";,') if found else ""


def _headed(table: Table, instrument: str, axis: str, value: str) -> Table:
    """Return a spectrometer's table with these headings. Several columns of values are numbered."""
    count = table.values.shape[1] - 1
    values = [value] if count == 1 else [f"{value} {number}" for number in range(1, count + 1)]
    # The settings name units of their own, such as that of the integration time.
    return table._replace(instrument=instrument, header=[axis, *values], preamble="")


def with_decimal_points(text: str) -> str:
    """Return the text with points for its decimal commas, if its instrument never groups thousands."""
    if _OCEAN_OPTICS.search(text) and re.search(r"^\d+,\d+\t", text, re.MULTILINE):
        return re.sub(r"(?<=\d),(?=\d)", ".", text)
    return text


def _ocean_optics(text: str, table: Table) -> Table | None:
    """Read an export of OOIBase32, SpectraSuite or OceanView."""
    if not _OCEAN_OPTICS.search(text) or table.values.shape[1] != 2:
        return None
    mode = _setting(text, "XAxis mode").lower() or "wavelengths"
    axis = {"wavelengths": "wavelength (nm)", "pixels": "pixel", "wavenumbers": "wavenumber (cm^-1)"}.get(mode, "axis")
    return _headed(table, "Ocean Optics", axis, "intensity")


def _avantes(text: str, table: Table) -> Table | None:
    """Read an export of AvaSoft, whose columns are Wave, Sample, Dark, Reference and one that is derived from them."""
    if not (found := _AVANTES.search(text)):
        return None
    names = [name.strip() for name in found[0].partition("\n")[0].split(";")][1 : table.values.shape[1]]
    if len(names) + 1 != table.values.shape[1]:
        return None
    header = ["wavelength (nm)", *("Sample intensity" if name == "Sample" else name for name in names)]
    is_empty = [not column.any() for column in table.values.T]
    redundant = tuple(k for k, name in enumerate(header) if is_empty[k] or name.startswith("Scope"))
    return table._replace(instrument="Avantes", header=header, preamble="", redundant=redundant)


def _thorlabs(text: str, table: Table) -> Table | None:
    """Read an export of Thorlabs' software for its spectrometers, whose settings name the units of both axes."""
    axis = _setting(text, "XAxisUnit")
    if not axis or table.values.shape[1] != 2:
        return None
    # Wavelengths in air and in vacuum differ by 0.03%.
    unit = parse_unit(re.sub(r"[_ ]?\(?(?:air|vac\w*)\)?$", "", axis))
    name = "wavelength" if unit and unit.kind == units.LENGTH else "frequency"
    heading = f"{name} ({unit.name})" if unit else "pixel" if "pixel" in axis.lower() else "axis"
    return _headed(table, "Thorlabs", heading, f"intensity ({_setting(text, 'YAxisUnit') or 'counts'})")


def _yokogawa(text: str, table: Table) -> Table | None:
    """Read a trace of a Yokogawa or Ando spectrum analyser. It has the setting BASEL if it is linear, and else LSCL."""
    if not re.search(r'^"?\[TRACE DATA\]', text, re.MULTILINE) or table.values.shape[1] != 2:
        return None
    is_logarithmic = bool(_setting(text, "LSCL")) and not _setting(text, "BASEL")
    axis = "axis" if _setting(text, "WLFREQ") == "1" else "wavelength (nm)"
    return _headed(table, "Yokogawa", axis, "intensity (dBm)" if is_logarithmic else "intensity")


def _andor(text: str, table: Table) -> Table | None:
    """Read an export of Andor Solis, with its settings above or below the rows."""
    if not (_setting(text, "Date and Time") and _setting(text, "Exposure Time (secs)")):
        return None
    # The file does not name its axis, which is the number of the pixel unless the spectrograph is calibrated.
    axis = table.values[:, 0].real
    is_in_nanometres = 150 < axis.min() < axis.max() < 3000
    return _headed(table, "Andor", "wavelength (nm)" if is_in_nanometres else "axis", "intensity")


def _power_law(axis: Real, ratios: Real) -> int | None:
    """Return the power k, 0 or -2, for which the ratios are a constant times the axis to the k."""
    with np.errstate(all="ignore"):
        spreads = {power: np.ptp(np.log(ratios * np.abs(axis) ** -power)) for power in (0, -2)}
    return min((power for power in spreads if spreads[power] < 0.02), key=spreads.__getitem__, default=None)


def _frog(text: str, table: Table) -> Table | None:
    """Read the Speck.dat or Ek.dat of a FROG: the axis, intensity, phase, and the field's real and imaginary parts.

    Trebino's own code writes the spectrum for each unit of frequency, and Femtosoft's for each unit of wavelength. The
    field is the same in both, which tells them apart.
    """
    values = table.values.real
    if any(table.header) or values.shape[1] != 5 or len(values) < 8 or not np.isfinite(values[:, [0, 1, 3, 4]]).all():
        return None
    axis, intensity, _, real, imaginary = values.T
    lit = intensity > 0.02 * intensity.max()
    with np.errstate(all="ignore"):
        power = _power_law(axis[lit], intensity[lit] / (real**2 + imaginary**2)[lit]) if lit.sum() > 2 else None
        is_even = np.ptp(np.diff(axis)) < 0.02 * abs(np.diff(axis).mean())
        is_even_in_frequency = np.ptp(np.diff(1 / axis)) < 0.05 * abs(np.diff(1 / axis).mean())
    if power is None:
        return None
    if is_even and axis.min() < 0 < axis.max():
        raise InputError(
            "is a FROG's envelope in time (Ek.dat), which has no carrier. Give the FROG's spectrum, Speck.dat, as "
            "field.spectrum, together with field.peak or field.energy."
        )
    is_in_nanometres = 150 < axis[lit].min() < axis[lit].max() < 12_000
    header = [
        "wavelength (nm)" if is_in_nanometres else "wavelength",
        "intensity per Hz" if power == 0 and is_even_in_frequency and not is_even else "intensity",
        *("phase (rad)", "real part", "imaginary part"),
    ]
    return table._replace(instrument="FROG", header=header, redundant=(3, 4))


def _octopus_unit(written: str, kind: str) -> TableUnit:
    """Return the unit of a time, a field or a vector potential, as Octopus abbreviates it.

    It writes a field as a force, and a vector potential as an energy, for which e = -(dA/dt)/c.
    """
    electronvolt, angstrom = units.size_of("eV"), units.size_of("angstrom")
    sizes = {
        units.TIME: {"hbar/H": 1.0, "hbar/eV": 1 / electronvolt, "fs": units.size_of("fs")},
        units.FIELD: {"H/b": 1.0, "eV/A": electronvolt / angstrom},
        AMPLITUDE: {"H": 1 / units.speed_of_light(), "eV": electronvolt / units.speed_of_light()},
    }[kind]
    if written not in sizes:
        raise InputError(f"is a file of Octopus with the unit {shown(written)}, which is no known unit of a {kind}.")
    return ATOMIC if sizes[written] == 1 else TableUnit(written, kind, sizes[written])


def _octopus(text: str, table: Table) -> Table | None:
    """Read the file td.general/laser of Octopus. It has three components for each laser, and the lasers add up."""
    found = re.search(r"^# *Iter +t((?: +[EA]\(\d\))+) *\n# *\[Iter n\.\](.*)", text, re.MULTILINE)
    if not found:
        return None
    names, written = found[1].split(), re.findall(r"\[([^\]]*)\]", found[2])
    if not len(names) + 2 == len(written) + 1 == table.values.shape[1]:
        return None
    components = list(dict.fromkeys(names))
    sums = [table.values[:, 2:][:, [name == each for name in names]].sum(axis=1) for each in components]
    stated = {1: _octopus_unit(written[0], units.TIME)}
    for column, name in enumerate(components, 2):
        stated[column] = _octopus_unit(written[1 + names.index(name)], units.FIELD if name[0] == "E" else AMPLITUDE)
    return Table(
        values=np.column_stack([table.values[:, :2], *sums]),
        header=["Iter", "t", *(name if name[0] == "E" else f"{name} vector potential" for name in components)],
        column_numbers=(1, 2, *(3 + names.index(name) for name in components)),
        instrument="Octopus",
        units=stated,
        redundant=(0, *(column for column, values in enumerate(sums, 2) if not values.any())),
        notes=("the sum of its lasers",) if len(components) < len(names) else (),
    )


_READERS: tuple[Callable[[str, Table], Table | None], ...] = (
    _ocean_optics,
    _avantes,
    _thorlabs,
    _yokogawa,
    _andor,
    _octopus,
    _frog,
)


def recognised(text: str, table: Table) -> Table:
    """Return the table as its instrument's reader makes it, or unchanged if no reader knows the file."""
    return next((found for read in _READERS if (found := read(text, table))), table)
