"""This module says in which units a column's numbers would be plausible, so that a suggested remedy is right."""

import numpy as np

from hgdist.reading import units
from hgdist.reading.tables.spellings import parse_unit

# Each kind has its units, the most usual first, and the range in atomic units that its numbers usually span.
_USUAL = {
    units.LENGTH: (("angstrom", "au", "pm", "nm", "m"), 0.2, 100),
    units.ENERGY: (("eV", "au", "cm^-1", "kJ/mol", "meV", "J"), 1e-4, 3),
    units.TIME: (("fs", "au", "ps", "as", "s"), 40, 1e6),
    units.FIELD: (("V/m", "au", "V/Å", "MV/cm"), 1e-5, 2),
    units.DIPOLE: (("debye", "au", "C m"), 1e-3, 100),
}
USUAL_UNITS = [names[0] for names, _, _ in _USUAL.values()]


def _extent(values: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.ptp(np.real(values))) or float(np.abs(values).max())


def is_plausible(values: np.ndarray, kind: str | None, name: str, slack: float = 1) -> bool:
    """Return whether the values have a usual size in the named unit, or miss that by at most the factor `slack`."""
    if kind not in _USUAL or (unit := parse_unit(name, kind)) is None or not np.any(values):
        return True
    _, least, most = _USUAL[kind]
    return least / slack <= _extent(values) * unit.size <= most * slack


def plausible_units(values: np.ndarray, kind: str | None) -> list[str]:
    """Return at least one unit in which the values would have a usual size, with the likeliest first."""
    if kind not in _USUAL:
        return ["au"]
    names = _USUAL[kind][0]
    for slack in (1, 100):
        if found := [name for name in names if is_plausible(values, kind, name, slack)]:
            return found
    return [names[0]]
