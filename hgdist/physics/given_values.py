"""Checks of the values that a problem is given from Python, where a forgotten unit would give a wrong number."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect, expect_numbers, located, shown, suggest
from hgdist.physics.fields.control import FilledBound, numbers_of
from hgdist.physics.fields.interface import FieldForm, FieldSpace
from hgdist.physics.fields.pulses.form import Pulses
from hgdist.physics.fields.pulses.laser_pulse import DIMENSIONS
from hgdist.physics.gas import arguments as gas
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.interface import Target
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.reading import python_values as given_in
from hgdist.reading.quantities import unit_value, usual_unit
from hgdist.reading.units import frequency_of, size_of

# An edge of a band beyond so many atomic units, which are 272 eV, was probably meant in eV.
MAX_BAND_EDGE = 10
# A laser whose frequency is not known has at most about this one.
ULTRAVIOLET = 0.2


def suits_laser(energies: Real, frequency: float | None) -> bool:
    """Return whether the lowest transition of some levels is nearer to the laser's frequency in hartree than in eV."""
    gaps = np.diff(np.unique(energies.real))
    return not len(gaps) or gaps[0] < (frequency or ULTRAVIOLET) / math.sqrt(size_of("eV"))


def refuse_bare_numbers(system: System, fields: Sequence[FieldForm], target: Target | None, duration: Any) -> None:
    """Raise a `MisreadError` for a bare time or energy, if the problem has others in laboratory units."""
    pulses = [pulse for field in fields if isinstance(field, Pulses) for pulse in field._sheet.pulses.values()]
    wavelengths = [each for pulse in pulses if isinstance(each := numbers_of(pulse.wavelength)[0], given_in.InLabUnit)]
    arguments = system.arguments or {}
    of_decay = [("system.dephasing_time", arguments.get("dephasing_time"), "fs")]
    for key in ("lifetime", "dephasing_time"):
        of_decay += [("system.decay", entry.get(key), "fs") for entry in arguments.get("decay") or ()]
    # A function of time or frequency is in atomic units, and so a bare duration may well go with it.
    values = [("duration", duration, "fs")] if pulses or isinstance(duration, given_in.InLabUnit) else []
    if isinstance(target, PhotonTarget | BurstTarget):
        values += [(f"target.{key}", getattr(target, key, None), "eV") for key in ("band", "fundamental")]
    if (levels := (arguments.get("system", system).arguments or {}).get("hamiltonian")) is not None:
        energies = list(levels) if np.ndim(levels) == 1 else [row[k] for k, row in enumerate(levels)]
        has_units = any(isinstance(each, given_in.InLabUnit) for each in energies)
        if has_units or not suits_laser(np.array(energies), max(map(frequency_of, wavelengths), default=None)):
            values.append(("system.hamiltonian", energies, "eV"))
    is_lab = given_in.refuse_bare_numbers(values, is_lab=bool(wavelengths))
    # The unit of a lifetime says nothing of the model's own, so it alone has no other number refused.
    given_in.refuse_bare_numbers(of_decay, is_lab=is_lab)


def checked_controls(given: Mapping[str, Any], space: FieldSpace) -> dict[str, float]:
    """Return values of a space's controls in atomic units, or raise an `InputError` if one is outside its bounds."""
    expect(given, Mapping, "controls", "a dictionary of names and values")
    controls = space.named_controls
    out = {}
    for name, written in given.items():
        if name not in controls:
            hint = suggest(str(name), controls) if controls else "This field has none. Give its amplitudes."
            raise InputError(f"controls: {shown(name)} is unknown. {hint}")
        dimension = (DIMENSIONS | gas.DIMENSIONS).get(name.rpartition(".")[2]) if "." in name else None
        with located(f"controls: {name}: "):
            out[name] = value = (given_in.as_written(dimension) if dimension else given_in.ANY)(written)
        expect_numbers(**{name: value})
        if name.endswith(".cep"):
            given_in.refuse_bare_numbers([(f"controls: {name}", value, "rad")], is_lab=True)
        low, high = controls[name].min, controls[name].max
        if not (low <= value <= high or any(math.isclose(value, bound) for bound in (low, high))):
            unit = usual_unit(dimension)
            size = unit_value(unit).value
            shown_value, shown_low, shown_high = (f"{each / size:.4g} {unit}".strip() for each in (value, low, high))
            remedy = "Give it wider ones" if isinstance(low if value < low else high, FilledBound) else "Widen those"
            if unit and not isinstance(value, given_in.WithUnit):
                remedy = f'A bare number is in atomic units, so you may mean "{value:g} {unit}"'
            raise InputError(
                f"controls: {name} is {shown_value}, outside its bounds {shown_low} to {shown_high}. {remedy}."
            )
    return out
