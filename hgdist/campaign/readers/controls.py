"""Readers for the table [controls], and for the fields that settings make."""

from typing import Any

from hgdist.campaign.readers import values
from hgdist.campaign.readers.sources import column, from_file, guess, is_file
from hgdist.campaign.readers.values import Context
from hgdist.errors import InputError, shown
from hgdist.physics.fields.shaped import MODES
from hgdist.reading import units
from hgdist.reading.syntax import parse, units_in
from hgdist.reading.tables.spectra import read_spectrum

_CONTROL_KEYS = ("start", "min", "max")
_FREQUENCY = values.real(units.ENERGY)
_SHAPER = values.inline_table(
    {"from": _FREQUENCY, "to": _FREQUENCY, "pixels": values.integer, "mode": values.choice(MODES)},
    "from",
    "to",
    "pixels",
)


def unit_of(given: Any) -> str:
    """The unit that a control is written in, and so is shown in; empty for atomic units."""
    written = given.values() if isinstance(given, dict) else [given]
    names = [name for each in written if isinstance(each, str) for name in units_in(parse(each))]
    return (
        names[0]
        if names
        and all(len(units_in(parse(each))) <= 1 and "/(" not in each for each in written if isinstance(each, str))
        else ""
    )


def control(context: Context, given: Any) -> dict[str, float]:
    """A bare value is the start."""
    given = given if isinstance(given, dict) else {"start": given}
    read = values.inline_table(dict.fromkeys(_CONTROL_KEYS, values.real(None)), "start")(context, given)
    kinds = sorted({kind for each in given.values() if (kind := context.scope.kind_of(each))})
    if len(kinds) > 1:
        raise InputError(f"mixes a {kinds[0]} with a {kinds[1]}. Give start, min and max in units of one kind.")
    if (unit := unit_of(given)) and getattr(units.find_unit(unit), "wavelength", False):
        # The least wavelength is the largest frequency, and either order of two bounds will do.
        bounds = {{"min": "max", "max": "min"}[end]: read.pop(end) for end in ("min", "max") if end in read}
        read |= dict(zip(("min", "max"), sorted(bounds.values()))) if len(bounds) == 2 else bounds
    return read


def pulse_formula(context: Context, given: Any) -> str:
    return str(values.formula(("t", *context.controls))(context, given))


def earlier_pulse(context: Context, given: Any) -> Any:
    if not is_file(context, given):
        raise InputError(
            f"is {shown(given)}. Here the controls' starts are the guess, unless it is a file or {{ results = ... }}."
        )
    return guess("t")(context, given)


def spectrum(context: Context, given: Any) -> Any:
    if is_file(context, given):
        return from_file(
            context, given, read_spectrum, floor=values.real(), phase_column=column, phase_unit=values.text
        )
    return values.formula("w")(context, given)


def shaper(context: Context, given: Any) -> dict[str, Any]:
    read = _SHAPER(context, given)
    return {"band": sorted((read["from"], read["to"])), "pixels": read["pixels"], "mode": read.get("mode", "phase")}
