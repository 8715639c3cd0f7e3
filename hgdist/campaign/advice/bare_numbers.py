"""This module warns of a number that has no unit, where one was probably meant.

Such a number is valid, and is taken in atomic units or in radians. It may stand on a data sheet, in a scan or in an
ensemble.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from hgdist.campaign.document import Document, assigned, key_path, stage_documents
from hgdist.campaign.ensemble import spreads_by_key
from hgdist.campaign.plan import Plan
from hgdist.campaign.readers.data_sheet import QUANTITIES, Quantity, control_table, entries
from hgdist.errors import InputError, shown
from hgdist.reading import display, quantities
from hgdist.reading.formulas import Scope
from hgdist.reading.quantities import PLAIN, Quantities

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


def _about_spread(given: Any, wanted: Quantity, resolver: Quantities) -> Iterator[str]:
    """Yield the result of `_about_number` for each value of an ensemble's spread."""
    spread = given if isinstance(given, dict) else {"values": given}
    listed = spread.get("values", [])
    numbers = [spread[key] for key in ("from", "to", "centre") if key in spread]
    for each in numbers + (listed if isinstance(listed, list) else [listed]):
        yield _about_number(each, wanted, resolver)
    if "sigma" in spread:
        yield _about_number(spread["sigma"], wanted, resolver, MAX_PHASE_SIGMA)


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
        path = key_path(key)
        is_on_data_sheet = path[1:2] == ("pulses",) and path[-1] in QUANTITIES
        if is_on_data_sheet or key == "phase":
            wanted = QUANTITIES[path[-1] if is_on_data_sheet else "cep"]
            yield from ((f"ensemble.{key}", warning) for warning in _about_spread(given, wanted, resolver))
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
