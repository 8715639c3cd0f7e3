"""This module has one laser pulse as its data sheet describes it, and checks which of its values are given."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real as RealNumber
from typing import Any, TypeAlias

from hgdist.errors import ErrorCollector, InputError, expect, shown, suggest
from hgdist.physics.arguments import takes_units
from hgdist.physics.fields.control import Control, numbers_of, or_control
from hgdist.physics.fields.pulses.envelopes import ENVELOPES
from hgdist.reading import python_values as given_in
from hgdist.reading import quantities

# A value is a number, an unknown of its own, or a function that takes the shared controls by name.
Value: TypeAlias = float | Control | Callable[..., Any]

DIMENSIONS = {
    "wavelength": quantities.LENGTH,
    "order": quantities.PLAIN,
    "fwhm": quantities.TIME,
    "energy": quantities.PULSE_ENERGY,
    "intensity": quantities.INTENSITY,
    "waist": quantities.LENGTH,
    "cep": quantities.PLAIN,
    "gdd": quantities.GDD,
    "tod": quantities.TOD,
    "delay": quantities.TIME,
}
NUMERIC_KEYS = tuple(DIMENSIONS)


@takes_units(
    "LaserPulse", remembers=False, **{key: or_control(given_in.as_written(each)) for key, each in DIMENSIONS.items()}
)
@dataclass(frozen=True, kw_only=True)
class LaserPulse:
    """A `LaserPulse` is one pulse by its data sheet. Bare numbers are in atomic units, and refused beside others.

    Each number may instead be a `Control`, or a function that takes the shared controls of `Pulses` by name.

    Args:
        wavelength: such as "800 nm", or a number in bohr. Give this or `harmonic_of`.
        fwhm: the full width at half maximum of the intensity, at the Fourier limit.
        energy: such as "1 mJ", or a number in hartree. It needs a waist. Give this or `intensity`.
        intensity: the peak at the focus and at the Fourier limit, such as "1e14 W/cm^2". As a number it is
            c E0^2 / (8 pi), for the peak field E0.
        envelope: "gaussian", "sech2" or "cos2".
        cep: the carrier-envelope phase. With 0, the field has its peak in the middle.
        gdd: the group-delay dispersion. With a positive one, red comes first.
        tod: the third-order dispersion.
        delay: of the pulse's middle, after T/2.
        waist: the radius at which the intensity has fallen to 1/e^2; by default that of `Pulses`.
        harmonic_of: the name of the pump, whose frequency and carrier phase this pulse has `order` times.
        order: 2 for a second harmonic.
    """

    wavelength: Value | None = None
    fwhm: Value
    energy: Value | None = None
    intensity: Value | None = None
    envelope: str = "gaussian"
    cep: Value = 0.0
    gdd: Value = 0.0
    tod: Value = 0.0
    delay: Value = 0.0
    waist: Value | None = None
    harmonic_of: str | None = None
    order: Value | None = None

    def __post_init__(self) -> None:
        given_in.refuse_bare_numbers(
            (f"LaserPulse.{key}", numbers_of(getattr(self, key)), unit)
            for key, dimension in DIMENSIONS.items()
            if (unit := {"wavelength": "nm", "cep": "rad"}.get(key) or quantities.usual_unit(dimension))
        )


def check_value(value: Any, key: str) -> None:
    """Raise an `InputError` unless `value` is a `Value` or None."""
    wanted = "a number, a quantity, a Control or a function of the controls"
    expect(value, RealNumber | Control | Callable | None, key, wanted)


def _mistakes(pulse: LaserPulse, has_common_waist: bool) -> Iterator[str]:
    """Yield what is wrong with the choice of one pulse's keys."""
    if pulse.fwhm is None:
        yield 'fwhm is missing. Add it, as in fwhm = "30 fs".'
    if pulse.energy is not None and pulse.intensity is not None:
        yield "has both energy and intensity, and each fixes the other. Keep one."
    elif pulse.energy is None and pulse.intensity is None:
        yield 'needs an energy, such as "1 mJ", or an intensity, such as "1e14 W/cm^2".'
    elif pulse.energy is not None and pulse.waist is None and not has_common_waist:
        yield 'has an energy, which gives no intensity without a waist. Add one, as in waist = "60 um".'
    if pulse.wavelength is not None and pulse.harmonic_of is not None:
        yield "has both wavelength and harmonic_of, which fixes the wavelength. Keep one."
    elif pulse.wavelength is None and pulse.harmonic_of is None:
        yield 'needs a wavelength, such as "800 nm", or harmonic_of with the name of its pump.'
    elif pulse.harmonic_of is not None and pulse.order is None:
        yield "has harmonic_of and no order. Add order = 2 for a second harmonic."
    elif pulse.harmonic_of is None and pulse.order is not None:
        yield "has an order and no harmonic_of. Name its pump, or remove the order."
    if not isinstance(pulse.envelope, str) or pulse.envelope not in ENVELOPES:
        yield f"the envelope {shown(pulse.envelope)} is unknown. {suggest(str(pulse.envelope), ENVELOPES)}"


def _pumps_of(name: str, pulses: Mapping[str, LaserPulse]) -> list[str]:
    """Return a pulse's pump, that pump's own pump, and so on."""
    chain = [name]
    while (pump := pulses[chain[-1]].harmonic_of) is not None:
        key = f"field.pulses.{chain[-1]}.harmonic_of"
        if not isinstance(pump, str) or pump not in pulses:
            others = [each for each in pulses if each != chain[-1]]
            hint = suggest(str(pump), others) if others else "Give this pulse a wavelength instead."
            raise InputError(f"{key}: no pulse is called {shown(pump)} in this same field. {hint}")
        if pump in chain:
            loop = " is a harmonic of ".join([*chain[chain.index(pump) :], pump])
            raise InputError(f"{key}: makes a loop, since {loop}. Give one of them a wavelength instead.")
        chain.append(pump)
    return chain[1:]


def checked_pulses(pulses: Mapping[str, LaserPulse], has_common_waist: bool) -> dict[str, LaserPulse]:
    """Return the pulses with each pump before its harmonics, or raise an `InputError` with all that is wrong."""
    expect(pulses, Mapping, "field.pulses", "a dictionary with a LaserPulse for each name")
    if not pulses:
        raise InputError("field.pulses: has no pulse. Add one, under a heading such as [field.pulses.pump].")
    errors = ErrorCollector()
    for name, pulse in pulses.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"field.pulses: {shown(name)} cannot be a pulse's name. Use letters, digits and _.")
        expect(pulse, LaserPulse, f"field.pulses.{name}", "a LaserPulse")
        for key in NUMERIC_KEYS:
            check_value(getattr(pulse, key), f"field.pulses.{name}.{key}")
        errors.add(*(f"field.pulses.{name}: {mistake}" for mistake in _mistakes(pulse, has_common_waist)))
    depths = {}
    for name in pulses:
        with errors.gather():
            depths[name] = len(_pumps_of(name, pulses))
        if name not in depths:
            break  # The other pulses of a loop would say the same.
    errors.raise_any()
    return {name: pulses[name] for name in sorted(pulses, key=lambda name: (depths[name], name))}
