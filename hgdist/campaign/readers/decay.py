"""This module reads the keys of a system that decays: its rates, jump operators and temperature."""

from typing import Any

from hgdist.campaign.readers import sources, values
from hgdist.campaign.readers.values import Context
from hgdist.errors import InputError, located, shown
from hgdist.reading import units
from hgdist.reading.formulas import tree_of
from hgdist.reading.syntax import units_in


def _rate(context: Context, given: Any) -> float:
    """Read a decay rate. Hertz is refused, because conventions differ on its factor 2 pi."""
    if any(name.lower().endswith("hz") for name in units_in(tree_of(given))):
        raise InputError(
            f"{shown(given)} may or may not be meant with a factor 2 pi. Write 1/(10 ps), or give the lifetime."
        )
    return values.real(units.ENERGY)(context, given)


_DECAY_CHANNEL = values.inline_table(
    {"from": values.integer, "to": values.integer, "rate": _rate}
    | dict.fromkeys(("lifetime", "dephasing_time"), values.real(units.TIME)),
    "from",
    "to",
)


def _read_entries(context: Context, given: Any, read: values.Reader) -> list[Any]:
    """Read each entry of a list with `read`, naming the entry's index in any error."""
    entries = []
    for index, entry in enumerate(values.several(lambda _, entry: entry)(context, given)):
        with located(f"entry {index}: "):
            entries.append(read(context, entry))
    return entries


def rates(context: Context, given: Any) -> list[Any]:
    """Read a list of decay channels, each with its two levels and a rate, lifetime or dephasing time."""
    return _read_entries(context, given, _DECAY_CHANNEL)


def jumps(context: Context, given: Any) -> list[Any]:
    """Read a list of jump operators, which are matrices that need not be Hermitian."""
    return _read_entries(context, given, sources.array(None, 2, hermitian=False))


def temperature(context: Context, given: Any) -> float:
    """Read a temperature as kT in hartree. A large bare number is refused, as it is probably in kelvin."""
    value = values.real(units.ENERGY)(context, given)
    if value >= 20 and not context.scope.kind_of(given):
        raise InputError(f'is {value:g} hartree. For kelvin write "{value:g} K"; if it is meant, "{value:g} hartree".')
    return value
