"""This module lists every kind of system, field, target and penalty, with its keys in a campaign file."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from hgdist.arrays import DOUBLE, PRECISIONS
from hgdist.campaign.readers import controls, data_sheet, decay, sources, values
from hgdist.campaign.readers.values import Context, Reader
from hgdist.errors import InputError, shown
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.fields.control import Control
from hgdist.physics.fields.free.form import Field
from hgdist.physics.fields.pulses.form import Pulses
from hgdist.physics.fields.pulses.laser_pulse import NUMERIC_KEYS, LaserPulse
from hgdist.physics.fields.shaped import Laser, Shaper
from hgdist.physics.fields.waveform import Waveform
from hgdist.physics.gas.arguments import PROFILES, RATES, Gas
from hgdist.physics.systems.atom import CORES, Atom
from hgdist.physics.systems.decaying import OpenSystem
from hgdist.physics.systems.elements import symbol_of
from hgdist.physics.systems.grid import Absorber, Axis, GridSystem
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.levels import LevelSystem
from hgdist.physics.systems.strong_field.atom import APPROXIMATIONS, StrongFieldAtom
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.detector import BEAM
from hgdist.physics.terms.emission import POLARISATIONS, SMOOTH
from hgdist.physics.terms.final import FinalTarget
from hgdist.physics.terms.path import PathTarget
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.physics.terms.power import PowerTarget
from hgdist.physics.terms.spectrum import SpectrumTarget
from hgdist.propagate.choice import PROPAGATORS
from hgdist.reading import units
from hgdist.reading.derivatives import ControlFormula, FieldFormula
from hgdist.reading.formulas import Formula
from hgdist.reading.spectra.measured import MeasuredSpectrum
from hgdist.reading.tables.curves import RadialSpline, Spline


class Key(NamedTuple):
    """A `Key` says how one key of a table is read, and how it then becomes a Python argument."""

    read: Reader  # from what the file says to plain data
    default: Any = None  # what a stage holds if the file gives nothing; None leaves the key out
    required: bool = False
    build: Callable[[Any, str], Any] = lambda plain, key: plain  # from plain data to the argument in Python
    is_cached: bool = True  # False where the value depends on more than the values of the parameters


class Kind(NamedTuple):
    """A `Kind` is one form that a table can take. Its keys are the arguments of `make`."""

    make: Callable[..., Any]
    keys: dict[str, Key]
    markers: tuple[str, ...] = ()  # the keys that choose this kind, in a table that has no key `kind`
    stand_ins: tuple[str, ...] = ()  # the keys that choose it if the table has no marker of any kind


def _function(variable: str, read: Reader | None = None, *, default: Any = None, required: bool = False) -> Key:
    """Return a key whose value is a constant or a formula in `variable`."""

    def build(plain: Any, key: str) -> Any:
        return Formula(plain, variable, key) if isinstance(plain, str) else plain

    return Key(read or values.formula(variable), default, required, build)


def _always_function(variable: str) -> Key:
    """Return a key whose argument is a function of `variable`, even if the formula is a constant."""
    return Key(values.formula(variable), build=lambda plain, key: Formula(str(plain), variable, key))


def _on_system(read: Reader, *, default: Any = None, required: bool = False) -> Key:
    """Return a key whose value is an operator or a state. On a grid, that is a function of the coordinates."""

    def build(plain: Any, key: str) -> Any:
        if isinstance(plain, dict):
            return Spline(plain, key)
        return Formula(plain, "xy", key) if isinstance(plain, str) and plain not in sources.READY_OBSERVABLES else plain

    return Key(read, default, required, build)


def _object(make: Callable[..., Any], readers: dict[str, Reader], *needed: str, required: bool = False) -> Key:
    """Return a key whose value is an inline table of arguments for `make`. It must have the `needed` ones."""
    return Key(values.inline_table(readers, *needed), None, required, lambda plain, key: make(**plain))


def _decaying(make: Callable[..., LevelSystem | GridSystem], **arguments: Any) -> System:
    """Return the system that `make` builds, wrapped in an `OpenSystem` if any key of decay is given."""
    decay_arguments = {key: arguments.pop(key) for key in DECAY_KEYS if key in arguments}
    if "temperature" in decay_arguments and "initial" in arguments:
        raise InputError("system.temperature: gives the initial state, and so does system.initial. Keep one.")
    return OpenSystem(make(**arguments), **decay_arguments) if decay_arguments else make(**arguments)


def _level_system(energies: Any = None, hamiltonian: Any = None, **others: Any) -> System:
    """Return the level system that has these energies or this Hamiltonian."""
    return _decaying(partial(LevelSystem, hamiltonian if energies is None else energies), **others)


def _atom(atom: str | None = None, approximation: str = Atom.approximation, **others: Any) -> System:
    """Return the atom in this approximation. The inline table `r` is the radial grid of the Schrödinger equation."""
    is_exact = approximation == Atom.approximation
    if is_exact:
        refused, remedy = ["ionisation_energy", "depletion"], 'Add approximation = "qrs" or "sfa"'
    else:
        refused, remedy = ["m", "core", "r", "l_max", "absorber"], "Remove system.approximation"
    if keys := [key for key in refused if key in others]:
        model = "the Schrödinger equation" if is_exact else APPROXIMATIONS[approximation]
        raise InputError(*(f"system.{key}: does not go with {model}. {remedy}, or remove this key." for key in keys))
    if not is_exact:
        return StrongFieldAtom(atom, approximation=approximation, **others)
    grid = others.pop("r", {})
    return Atom(atom, r_max=grid.get("max"), points=grid.get("points"), **others)


def _element(context: Context, given: Any) -> str:
    return symbol_of(given)


def _radial_potential(plain: Any, key: str) -> Any:
    """Return the potential as a function of r, from a file's columns or from a formula."""
    return RadialSpline(plain, key) if isinstance(plain, dict) else Formula(str(plain), "r", key)


def _waveform(controls: dict[str, Any], waveform: str = "", vector_potential: str = "", **others: Any) -> Waveform:
    """Return the waveform that a formula gives, either for the electric field or for the vector potential."""
    key = "field.waveform" if waveform else "field.vector_potential"
    formula = FieldFormula(waveform or vector_potential, key, list(controls), is_potential=not waveform)
    ranges = {name: Control(**plain) for name, plain in controls.items()}
    return Waveform(waveform=formula, jacobian=formula.jacobian, controls=ranges, **others)


def _adjustable(plain: Any, key: str, controls: Sequence[str] = ()) -> Any:
    """Return a value that is a number, a control, or a formula of the shared controls."""
    if isinstance(plain, dict):
        return Control(**plain)
    return ControlFormula(plain, key, list(controls)) if isinstance(plain, str) else plain


def _gas(controls: dict[str, Any], **others: Any) -> Gas:
    """Return the gas, with the shared controls that its formulas use."""
    numbers = {key: others[key] for key in data_sheet.GAS_QUANTITIES if key in others}
    others |= {key: _adjustable(plain, f"gas.{key}", list(controls)) for key, plain in numbers.items()}
    return Gas(controls={name: Control(**plain) for name, plain in controls.items()}, **others)


def _pulses(controls: dict[str, Any], pulses: dict[str, Any], waist: Any = None, **others: Any) -> Pulses:
    """Return the sum of pulses. Each of their values is a number, a control, or a formula of the shared controls."""

    value = partial(_adjustable, controls=list(controls))

    def pulse(name: str, plain: dict[str, Any]) -> LaserPulse:
        numbers = {key: value(plain[key], f"field.pulses.{name}.{key}") for key in NUMERIC_KEYS if key in plain}
        return LaserPulse(**plain | numbers)

    return Pulses(
        pulses={name: pulse(name, plain) for name, plain in pulses.items()},
        waist=value(waist, "field.waist"),
        controls={name: Control(**plain) for name, plain in controls.items()},
        **others,
    )


def _is_smooth(given: Any) -> bool:
    return str(given).strip().lower() == SMOOTH


def _zero_ends(context: Context, given: Any) -> bool | str:
    if not (_is_smooth(given) or str(given).lower() in ("true", "false")):
        raise InputError(f'is {shown(given)}, and must be "smooth", true or false.')
    return SMOOTH if _is_smooth(given) else values.flag(context, given)


def _window(context: Context, given: Any) -> Any:
    return SMOOTH if _is_smooth(given) else values.formula("t")(context, given)


def _spectrum(plain: Any, key: str) -> Any:
    """Return a laser's spectrum, from a file's columns or from a formula in w."""
    return MeasuredSpectrum(plain) if isinstance(plain, dict) else Formula(str(plain), "w", key)


_LENGTH = values.real(units.LENGTH, spatial=True)
_AXIS = {"min": _LENGTH, "max": _LENGTH, "points": values.integer}
_ABSORBER = _object(Absorber, {"width": _LENGTH, "strength": values.real(units.ENERGY)}, "width", "strength")
_DIPOLE = _on_system(sources.operator(units.DIPOLE), required=True)
_INITIAL = _on_system(sources.state, default=0)
_STATE = _on_system(sources.state)
_OBSERVABLE = _on_system(sources.observable)
_FIELD_KEYS = {
    "max_amplitude": Key(values.real(units.FIELD)),
    "waist": Key(data_sheet.adjustable("waist", of_controls=False), build=_adjustable, is_cached=False),
}
_BAND = Key(data_sheet.band, is_cached=False)

DECAY_KEYS = {
    "decay": Key(decay.rates),
    "lindblad": Key(decay.jumps),
    "dephasing_time": Key(values.real(units.TIME)),
    "temperature": Key(decay.temperature),
    "levels": Key(values.integer),
}

_CONTROLLED_FIELD_KEYS = {"guess": Key(controls.earlier_pulse), **_FIELD_KEYS}
_EMISSION_KEYS = {
    "filter": _function("w", required=True),
    "observable": _on_system(sources.observable, default="dipole"),
    "polarisation": Key(values.choice(POLARISATIONS), "x"),
    "observable_y": _OBSERVABLE,
    "detector": Key(data_sheet.detector, BEAM, is_cached=False),
    "window": Key(
        _window, SMOOTH, build=lambda plain, key: plain if plain == SMOOTH else Formula(str(plain), "t", key)
    ),
}

SYSTEMS = {
    "a level system": Kind(
        _level_system,
        {
            "energies": Key(sources.array(units.ENERGY, 1)),
            "hamiltonian": Key(sources.array(units.ENERGY, 2)),
            "dipole": _DIPOLE,
            "initial": _INITIAL,
            "dipole_y": _DIPOLE._replace(required=False),
            **DECAY_KEYS,
        },
        markers=("energies", "hamiltonian"),
    ),
    "a grid": Kind(
        partial(_decaying, GridSystem),
        {
            "potential": _on_system(sources.operator(units.ENERGY)),
            "x": _object(Axis, _AXIS, "points", required=True),
            "y": _object(Axis, _AXIS, "points"),
            "mass": Key(values.real(units.MASS), 1.0),
            "absorber": _ABSORBER,
            "dipole": _DIPOLE,
            "initial": _INITIAL,
            "dipole_y": _DIPOLE._replace(required=False),
            **DECAY_KEYS,
        },
        markers=("potential",),
    ),
    "an atom": Kind(
        _atom,
        {
            "atom": Key(_element),
            "radial_potential": Key(sources.operator(units.ENERGY), build=_radial_potential),
            "orbital": Key(lambda context, given: values.text(context, given).strip().lower()),
            "m": Key(values.integer, 0),
            "core": Key(values.choice(CORES), "frozen"),
            "r": Key(values.inline_table({"max": _LENGTH, "points": values.integer})),
            "l_max": Key(values.integer),
            "absorber": _ABSORBER,
            "approximation": Key(values.choice((Atom.approximation, *APPROXIMATIONS)), Atom.approximation),
            "ionisation_energy": Key(values.real(units.ENERGY)),
            "depletion": Key(values.flag, True),
        },
        markers=("atom", "radial_potential"),
        stand_ins=("ionisation_energy",),
    ),
}

FIELDS = {
    "a field with a filter": Kind(
        Field,
        {
            "filter": _function("w"),
            "guess": _function("w", sources.guess("w")),
            "zero_ends": Key(_zero_ends, SMOOTH),
            **_FIELD_KEYS,
        },
        markers=("filter",),
    ),
    "a field with a penalty": Kind(
        Field,
        {
            "penalty": _function("t"),
            "guess": _function("t", sources.guess("t")),
            "zero_ends": Key(_zero_ends, False),
            **_FIELD_KEYS,
        },
        markers=("penalty",),
    ),
    "a waveform": Kind(
        _waveform,
        {
            **dict.fromkeys(("waveform", "vector_potential"), Key(controls.pulse_formula)),
            "fluence": Key(values.real(units.FLUENCE)),
            **_CONTROLLED_FIELD_KEYS,
        },
        markers=("waveform", "vector_potential"),
    ),
    "a laser's spectrum": Kind(
        Laser,
        {
            "spectrum": Key(controls.spectrum, build=_spectrum),
            "peak": Key(values.real(units.FIELD)),
            "energy": Key(data_sheet.fixed("energy"), is_cached=False),
            "phase": _function("w", default=0.0),
            "shaper": Key(controls.shaper, build=lambda plain, key: Shaper(**plain)),
            **_CONTROLLED_FIELD_KEYS,
            "guess": Key(partial(controls.earlier_pulse, allows_mask=True)),
        },
        markers=("spectrum",),
    ),
    "pulses": Kind(
        _pulses,
        {
            "pulses": Key(data_sheet.pulses, is_cached=False),
            **_CONTROLLED_FIELD_KEYS,
            "waist": Key(data_sheet.adjustable("waist"), is_cached=False),
        },
        markers=("pulses",),
    ),
}

# The key `kind` of [target] chooses among these.
TARGETS = {
    "spectrum": Kind(SpectrumTarget, _EMISSION_KEYS),
    "power": Kind(PowerTarget, _EMISSION_KEYS),
    "burst": Kind(
        BurstTarget,
        _EMISSION_KEYS | {"filter": _function("w"), "observable": _OBSERVABLE, "band": _BAND, "weight": _function("t")},
    ),
    "photons": Kind(
        PhotonTarget,
        {
            "band": _BAND,
            "harmonic": Key(values.real()),
            "fundamental": Key(data_sheet.frequency, is_cached=False),
            "flat": Key(values.flag, False),
            "observable": Key(values.choice(("acceleration", "dipole"))),
            **{key: _EMISSION_KEYS[key] for key in ("window", "polarisation", "detector")},
        },
    ),
    "final": Kind(FinalTarget, {"state": _STATE, "observable": _OBSERVABLE}),
    "path": Kind(
        PathTarget,
        {
            "state": _STATE,
            "levels": Key(values.several(values.integer)),
            "observable": _OBSERVABLE,
            "trajectory": _function("t", values.formula("t", spatial=True)),
            "sharpness": Key(values.real(None, spatial=True)),
            "weight": _function("t", default=1.0),
            "final_weight": Key(values.real(), 0.0),
        },
    ),
}

PENALTIES = {
    "max_level": Key(values.integer),
    "forbidden": _function("n"),
    "boundary": Key(values.real(), 0.0),
    "survival": _always_function("s"),
    "ionisation": _always_function("p"),
    "max_ionisation": Key(values.real()),
    "threshold": Key(values.real(units.ENERGY)),
}

_GAS = {
    "pressure": Key(data_sheet.adjustable("pressure"), required=True, is_cached=False),
    "length": Key(data_sheet.adjustable("length"), required=True, is_cached=False),
    "position": Key(data_sheet.adjustable("position"), 0.0, is_cached=False),
    "profile": Key(values.choice(PROFILES), Gas.profile),
    "temperature": Key(decay.temperature, Gas.temperature),
    "electrons": Key(values.integer, Gas.electrons),
    "rate": Key(values.choice(RATES), Gas.rate),
    "kerr": Key(values.real()),
}
_TIME = {
    "duration": Key(values.real(units.TIME), required=True),
    "step": Key(values.time_step),
    "accuracy": Key(values.real()),
    "propagator": Key(values.choice(PROPAGATORS)),
    "precision": Key(values.choice(PRECISIONS), DOUBLE),
}
_OPTIMIZER = {
    "method": Key(values.choice(METHODS), Settings.method),
    "tolerance": Key(values.real(), Settings.tolerance),
    "max_iterations": Key(values.integer, Settings.max_iterations),
    "initial_step": Key(values.real(), Settings.initial_step),
    "trials": Key(values.integer, Settings.trials),
}

# This maps each table of a stage to its kinds by name. A table with only one kind names it "".
KINDS: dict[str, dict[str, Kind]] = {
    "system": SYSTEMS,
    "time": {"": Kind(dict, _TIME)},
    "field": FIELDS,
    "field_y": FIELDS,
    "gas": {"": Kind(_gas, _GAS)},
    "target": TARGETS,
    "penalties": {"": Kind(Penalties, PENALTIES)},
    "optimizer": {"": Kind(Settings, _OPTIMIZER)},
}
