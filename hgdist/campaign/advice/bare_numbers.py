"""This module warns of a number that has no unit, where one was probably meant.

Such a number is valid, and is taken in atomic units or in radians. It may stand on a data sheet, in a scan or in an
ensemble.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hgdist.campaign.document import Document, assigned, key_path, stage_documents
from hgdist.campaign.ensemble import nominal_value, spreads_by_key
from hgdist.campaign.plan import Plan
from hgdist.campaign.readers.data_sheet import QUANTITIES, Quantity, control_table, entries, written_unit
from hgdist.errors import InputError, shown
from hgdist.reading import display, quantities
from hgdist.reading.formulas import Scope
from hgdist.reading.quantities import PLAIN, Quantities
from hgdist.reading.units import size_of

# A phase beyond a full turn, or a standard deviation beyond half of one, was probably meant in degrees.
MAX_PHASE = 6.3
MAX_PHASE_SIGMA = math.pi
# An edge of a band beyond so many atomic units, which are 272 eV, was probably meant in eV.
MAX_BAND_EDGE = 10
# Of a longer axis of the scan, about so many values are looked at.
CHECKED_VALUES = 100


def _about_number(given: Any, wanted: Quantity, resolver: Quantities, max_phase: float = MAX_PHASE) -> str:
    """Return the warning for one value, or nothing if it has its unit or needs none."""
    value, dimension = resolver.resolve(given)
    if dimension != PLAIN or not value or not wanted.unit:
        return ""
    if wanted.dimension != PLAIN:
        taken = value / quantities.unit_value(wanted.unit).value
        return (
            f"{shown(given)} has no unit, so it is in atomic units, and means {taken:.3g} {wanted.unit}. "
            f'Add {wanted.unit} if you meant that, or "au" if this is right.'
        )
    if isinstance(given, int | float) and abs(value) > max_phase:
        return f'{shown(given)} has no unit, so it is in radians. For degrees, write "{given:g} deg".'
    return ""


def _numbers_of_spread(given: Any) -> Iterator[tuple[str, Any]]:
    """Yield each value of an ensemble's spread, with its key."""
    spread = given if isinstance(given, dict) else {"values": given}
    yield from ((key, spread[key]) for key in ("from", "to", "centre", "sigma") if key in spread)
    listed = spread.get("values", [])
    yield from (("values", each) for each in (listed if isinstance(listed, list) else [listed]))


def _spread_quantity(document: Document, key: str, given: Any, resolver: Quantities) -> Quantity | None:
    """Return what a key of [ensemble] spreads. Outside a data sheet, the units that it is written in tell that."""
    path = key_path(key)
    if key == "phase":
        return QUANTITIES["cep"]
    if key == "intensity":
        return None
    if path[1:2] == ("pulses",) and path[-1] in QUANTITIES:
        return QUANTITIES[path[-1]]
    written = [each for _, each in _numbers_of_spread(given)]
    with suppress(InputError):
        written.append(nominal_value(document, path))
    for each in written:
        with suppress(InputError):  # A value may also be a word, a matrix or a file.
            unit = written_unit(each)
            dimension = resolver.resolve(each).dimension
            if unit and size_of(unit) != 1 and dimension not in (PLAIN, None):
                return Quantity(dimension, unit)
    return None


def _about_spread(given: Any, wanted: Quantity, resolver: Quantities) -> Iterator[str]:
    """Yield the warning for each value of an ensemble's spread, or nothing for one that is in order."""
    for key, each in _numbers_of_spread(given):
        if wanted.dimension != PLAIN and written_unit(each) == "%":
            yield f"{shown(each)} is taken as a number in atomic units, and no fraction. Give it in {wanted.unit}."
        else:
            yield _about_number(each, wanted, resolver, MAX_PHASE_SIGMA if key == "sigma" else MAX_PHASE)


def _about_band(edges: Any) -> Iterator[str]:
    """Yield a warning for each edge of a band that looks like a number of eV."""
    for edge in edges if isinstance(edges, list) else ():
        if isinstance(edge, int | float) and edge > MAX_BAND_EDGE:
            yield (
                f"{shown(edge)} has no unit, so it is in atomic units, and means {display.photon_energy(edge)}. "
                'Add eV if you meant that, or "au" if this is right.'
            )


def _findings(document: Document) -> Iterator[tuple[str, str]]:
    """Yield the place of each number that is looked at in one stage, with its warning or with nothing."""
    starts = {name: control_table(given)["start"] for name, given in document.get("controls", {}).items()}
    resolver = Quantities(Scope({**Scope(document.get("parameters", {})).written, **starts}))
    for place, _, wanted, given in entries(document):
        for each in control_table(given).values():
            yield place, _about_number(each, wanted, resolver)
    for key, given in spreads_by_key(document.get("ensemble", {})).items():
        if spread := _spread_quantity(document, key, given, resolver):
            yield from ((f"ensemble.{key}", warning) for warning in _about_spread(given, spread, resolver))
    yield from (("target.band", warning) for warning in _about_band(document.get("target", {}).get("band")))


def _scanned_documents(plan: Plan) -> Iterator[Document]:
    """Yield the first scan point's document, and then that with each other value of one axis at a time."""
    first = plan.scan.document(plan.document, 0)
    yield first
    for axis in plan.scan.axes:
        stride = math.ceil(len(axis.values) / CHECKED_VALUES)
        for value in reversed(axis.values[:0:-stride]):
            yield assigned(first, axis.path, value)


def bare_numbers(plan: Plan) -> list[str]:
    """Return a warning for each key that has a number with no unit, where one was probably meant."""
    by_place: dict[str, str] = {}
    for document in _scanned_documents(plan):
        # A large scan may have an invalid point, which is reported when it is reached.
        with suppress(InputError):
            for stage in stage_documents(document):
                for place, warning in _findings(stage):
                    if warning:
                        by_place.setdefault(place, warning)
    return [f"{place}: {warning}" for place, warning in by_place.items()]
