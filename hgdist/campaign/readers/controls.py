"""This module reads the table [controls], and the keys of fields that are built from controls or a pulse shaper."""

from typing import Any

from hgdist.campaign.readers import values
from hgdist.campaign.readers.data_sheet import CONTROL_KEYS
from hgdist.campaign.readers.sources import column, from_file, guess, is_file
from hgdist.campaign.readers.values import Context
from hgdist.errors import InputError, shown
from hgdist.physics.fields.shaped import MODES
from hgdist.reading import units
from hgdist.reading.spectra.columns import QUANTITIES
from hgdist.reading.spectra.measured import read_spectrum
from hgdist.reading.syntax import parse, units_in

_FREQUENCY = values.real(units.ENERGY)
_SHAPER = values.inline_table(
    {"from": _FREQUENCY, "to": _FREQUENCY, "pixels": values.integer, "mode": values.choice(MODES)},
    "from",
    "to",
    "pixels",
)
_SPECTRUM_OPTIONS: dict[str, values.Reader] = {
    "floor": values.real(),
    "phase_column": column,
    "phase_unit": values.text,
    "quantity": values.choice(QUANTITIES),
}


def unit_of(given: Any) -> str:
    """Return the unit that a control is written in, and so is shown in, or "" for atomic units."""
    written = given.values() if isinstance(given, dict) else [given]
    texts = [each for each in written if isinstance(each, str)]
    names = [name for text in texts for name in units_in(parse(text))]
    is_simple = all(len(units_in(parse(text))) <= 1 and "/(" not in text for text in texts)
    return names[0] if names and is_simple else ""


def control(context: Context, given: Any) -> dict[str, float]:
    """Read a control's `start`, `min` and `max` in atomic units. A bare value is the start."""
    given = given if isinstance(given, dict) else {"start": given}
    read = values.inline_table(dict.fromkeys(CONTROL_KEYS, values.real(None)), "start")(context, given)
    kinds = sorted({kind for each in given.values() if (kind := context.scope.kind_of(each))})
    if len(kinds) > 1:
        raise InputError(f"mixes a {kinds[0]} with a {kinds[1]}. Give start, min and max in units of one kind.")
    if (unit := unit_of(given)) and getattr(units.find_unit(unit), "wavelength", False):
        # The shortest wavelength is the highest frequency. Two bounds may be given in either order.
        opposite = {"min": "max", "max": "min"}
        bounds = {opposite[end]: read.pop(end) for end in ("min", "max") if end in read}
        if len(bounds) == 2:
            bounds = dict(zip(("min", "max"), sorted(bounds.values())))
        read |= bounds
    return read


def pulse_formula(context: Context, given: Any) -> str:
    """Read a formula in t and the controls, and return its resolved text."""
    return str(values.formula(("t", *context.controls))(context, given))


def earlier_pulse(context: Context, given: Any, *, allows_mask: bool = False) -> Any:
    """Read the guess of a field with controls, which must come from a file or from earlier results."""
    if not is_file(context, given):
        raise InputError(
            f"is {shown(given)}. Here the controls' starts are the guess, unless it is a file or {{ results = ... }}."
        )
    return guess("t", allows_mask=allows_mask)(context, given)


def spectrum(context: Context, given: Any) -> Any:
    """Read a laser's spectrum from a measured table, or as a formula in w."""
    if is_file(context, given):
        return from_file(context, given, read_spectrum, True, **_SPECTRUM_OPTIONS)
    return values.formula("w")(context, given)


def shaper(context: Context, given: Any) -> dict[str, Any]:
    """Read a pulse shaper's band of frequencies, its number of pixels and its mode."""
    read = _SHAPER(context, given)
    return {"band": sorted((read["from"], read["to"])), "pixels": read["pixels"], "mode": read.get("mode", "phase")}
