"""This module writes values in laboratory units, with the digits that a physicist would quote.

The text reads back as a quantity in a campaign file. `typeset` turns it into what a page would print.
"""

import math
import re

from hgdist.reading import units
from hgdist.reading.quantities import unit_value
from hgdist.text import significant

_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
_EXPONENT = re.compile(r"(?<![\w.])([\d.]+)e(-?\d{1,3})\b")
_SYMBOLS = {
    "cm^2": "cm²",
    " fs2": " fs²",
    " fs^2": " fs²",
    " fs3": " fs³",
    " fs^3": " fs³",
    " um": " µm",
    " uJ": " µJ",
    " deg": "°",
}


def as_written(value: float, unit: str, digits: int = 3) -> str:
    """Return a value of a data sheet, which is given in atomic units, in the named unit."""
    return f"{significant(value / unit_value(unit).value, digits)} {unit}".strip()


def _in_fitting_unit(value: float, *names: str) -> str:
    """Return a value in the last of the ascending units that leaves it at 1 or more."""
    fitting = [name for name in names if abs(value) >= 0.9995 * unit_value(name).value]
    return as_written(value, fitting[-1] if fitting else names[0 if value else 1])


def time(value: float) -> str:
    """Return a time in as, fs or ps."""
    return _in_fitting_unit(value, "as", "fs", "ps")


def pulse_energy(value: float) -> str:
    """Return a pulse's energy in nJ, uJ, mJ or J."""
    return _in_fitting_unit(value, "nJ", "uJ", "mJ", "J")


def photon_energy(frequency: float) -> str:
    """Return a frequency or an electron's energy in eV."""
    return as_written(frequency, "eV")


def wavelength(frequency: float) -> str:
    """Return the wavelength of a frequency in nm."""
    return as_written(units.frequency_of(frequency), "nm", 4)


def intensity(watts_per_square_centimetre: float) -> str:
    """Return an intensity that is already in W/cm^2."""
    return f"{significant(watts_per_square_centimetre)} W/cm^2"


def fluence(integral_of_squared_field: float) -> str:
    """Return the fluence of a field in J/cm^2."""
    return f"{significant(integral_of_squared_field / units.size_of('J/cm^2'))} J/cm^2"


def percent(fraction: float) -> str:
    """Return a fraction as a percentage with two digits, or three from 10% on."""
    return f"{significant(100 * fraction, 3 if fraction >= 0.1 else 2)}%"


def angle(radians: float) -> str:
    """Return a phase in degrees, within half a turn of zero."""
    return f"{round(math.degrees(math.remainder(radians, 2 * math.pi)), 1) + 0.0:g} deg"


def typeset(text: str) -> str:
    """Return text from this module with powers of ten, superscripts and the usual symbols."""
    text = _EXPONENT.sub(lambda found: f"{found[1]}×10{str(int(found[2])).translate(_SUPERSCRIPTS)}", text)
    for plain, printed in _SYMBOLS.items():
        text = re.sub(rf"{re.escape(plain)}\b", printed, text)
    return text
