"""The table of every kind of system, field, target and penalty, with its keys in a campaign file."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from hgdist.campaign.readers import controls, decay, sources, values
from hgdist.campaign.readers.values import Context, Reader
from hgdist.errors import InputError
from hgdist.optimize.methods import METHODS, Settings
from hgdist.physics.fields.field import Field
from hgdist.physics.fields.shaped import Laser, Shaper
from hgdist.physics.fields.waveform import Control, Waveform
from hgdist.physics.systems.atom import CORES, Atom
from hgdist.physics.systems.decaying import OpenSystem
from hgdist.physics.systems.elements import symbol_of
from hgdist.physics.systems.grid import Absorber, Axis, GridSystem
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.levels import LevelSystem
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.emission import POLARISATIONS
from hgdist.physics.terms.final import FinalTarget
from hgdist.physics.terms.path import PathTarget
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.terms.power import PowerTarget
from hgdist.physics.terms.spectrum import SpectrumTarget
from hgdist.propagate.choice import PROPAGATORS
from hgdist.reading import units
from hgdist.reading.derivatives import FieldFormula
from hgdist.reading.formulas import Formula
from hgdist.reading.tables.curves import RadialSpline, Spline
from hgdist.reading.tables.spectra import MeasuredSpectrum


class Key(NamedTuple):
    read: Reader  # from what the file says to plain data
    default: Any = None
    required: bool = False
    build: Callable[[Any, str], Any] = lambda plain, key: plain  # from plain data to the argument in Python


class Kind(NamedTuple):
    """One form of a table. Its keys are the arguments of `make`."""

    make: Callable[..., Any]
    keys: dict[str, Key]
    markers: tuple[str, ...] = ()  # the keys that choose this kind, in a table that has no key `kind`


def _function(variable: str, read: Reader | None = None, *, default: Any = None, required: bool = False) -> Key:
    def build(plain: Any, key: str) -> Any:
        return Formula(plain, variable, key) if isinstance(plain, str) else plain

    return Key(read or values.formula(variable), default, required, build)


def _always_function(variable: str) -> Key:
    """For an argument that must be a function, even where the formula is a constant."""
    return Key(values.formula(variable), build=lambda plain, key: Formula(str(plain), variable, key))


def _on_system(read: Reader, *, default: Any = None, required: bool = False) -> Key:
    """An operator or a state. On a grid it is a function of the coordinates."""

    def build(plain: Any, key: str) -> Any:
        if isinstance(plain, dict):
            return Spline(plain, key)
        return Formula(plain, "xy", key) if isinstance(plain, str) and plain not in sources.READY_OBSERVABLES else plain

    return Key(read, default, required, build)


def _object(make: Callable[..., Any], readers: dict[str, Reader], *needed: str, required: bool = False) -> Key:
    return Key(values.inline_table(readers, *needed), None, required, lambda plain, key: make(**plain))


def _decaying(make: Callable[..., LevelSystem | GridSystem], **arguments: Any) -> System:
    own = {key: arguments.pop(key) for key in _OF_DECAY if key in arguments}
    if "temperature" in own and "initial" in arguments:
        raise InputError("system.temperature: gives the initial state, and so does system.initial. Keep one.")
    return OpenSystem(make(**arguments), **own) if own else make(**arguments)


def _level_system(energies: Any = None, hamiltonian: Any = None, **others: Any) -> System:
    return _decaying(partial(LevelSystem, hamiltonian if energies is None else energies), **others)


def _atom(atom: str | None = None, r: dict[str, Any] | None = None, **others: Any) -> Atom:
    return Atom(atom, r_max=(r or {}).get("max"), points=(r or {}).get("points"), **others)


def _element(context: Context, given: Any) -> str:
    return symbol_of(given)


def _radial_potential(plain: Any, key: str) -> Any:
    return RadialSpline(plain, key) if isinstance(plain, dict) else Formula(str(plain), "r", key)


def _waveform(controls: dict[str, Any], waveform: str = "", vector_potential: str = "", **others: Any) -> Waveform:
    key = "field.waveform" if waveform else "field.vector_potential"
    formula = FieldFormula(waveform or vector_potential, key, list(controls), is_potential=not waveform)
    ranges = {name: Control(**plain) for name, plain in controls.items()}
    return Waveform(waveform=formula, jacobian=formula.jacobian, controls=ranges, **others)


def _spectrum(plain: Any, key: str) -> Any:
    return MeasuredSpectrum(plain) if isinstance(plain, dict) else Formula(str(plain), "w", key)


_LENGTH = values.real(units.LENGTH, spatial=True)
_AXIS = {"min": _LENGTH, "max": _LENGTH, "points": values.integer}
_ABSORBER = _object(Absorber, {"width": _LENGTH, "strength": values.real(units.ENERGY)}, "width", "strength")
_DIPOLE = _on_system(sources.operator(units.DIPOLE), required=True)
_INITIAL = _on_system(sources.state, default=0)
_STATE = _on_system(sources.state)
_OBSERVABLE = _on_system(sources.observable)
_CONSTRAINTS = {"zero_ends": Key(values.flag, False), "max_amplitude": Key(values.real(units.FIELD))}

_OF_DECAY = {
    "decay": Key(decay.rates),
    "lindblad": Key(decay.jumps),
    "dephasing_time": Key(values.real(units.TIME)),
    "temperature": Key(decay.temperature),
    "levels": Key(values.integer),
}

_OF_CONTROLLED = {"guess": Key(controls.earlier_pulse), "max_amplitude": _CONSTRAINTS["max_amplitude"]}
_OF_EMISSION = {
    "filter": _function("w", required=True),
    "observable": _on_system(sources.observable, default="dipole"),
    "polarisation": Key(values.choice(POLARISATIONS), "x"),
    "observable_y": _OBSERVABLE,
}
_OF_POWER = _OF_EMISSION | {"window": _function("t", default=1.0)}

SYSTEMS = {
    "a level system": Kind(
        _level_system,
        {
            "energies": Key(sources.array(units.ENERGY, 1)),
            "hamiltonian": Key(sources.array(units.ENERGY, 2)),
            "dipole": _DIPOLE,
            "initial": _INITIAL,
            "dipole_y": _DIPOLE._replace(required=False),
            **_OF_DECAY,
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
            **_OF_DECAY,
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
        },
        markers=("atom", "radial_potential"),
    ),
}

FIELDS = {
    "a field with a filter": Kind(
        Field,
        {"filter": _function("w"), "guess": _function("w", sources.guess("w")), **_CONSTRAINTS},
        markers=("filter",),
    ),
    "a field with a penalty": Kind(
        Field,
        {"penalty": _function("t"), "guess": _function("t", sources.guess("t")), **_CONSTRAINTS},
        markers=("penalty",),
    ),
    "a waveform": Kind(
        _waveform,
        {
            **dict.fromkeys(("waveform", "vector_potential"), Key(controls.pulse_formula)),
            "fluence": Key(values.real(units.FLUENCE)),
            **_OF_CONTROLLED,
        },
        markers=("waveform", "vector_potential"),
    ),
    "a laser's spectrum": Kind(
        Laser,
        {
            "spectrum": Key(controls.spectrum, build=_spectrum),
            "peak": Key(values.real(units.FIELD), required=True),
            "phase": _function("w", default=0.0),
            "shaper": Key(controls.shaper, build=lambda plain, key: Shaper(**plain)),
            **_OF_CONTROLLED,
        },
        markers=("spectrum",),
    ),
}

# By the value of the key `kind`.
TARGETS = {
    "spectrum": Kind(SpectrumTarget, _OF_EMISSION),
    "power": Kind(PowerTarget, _OF_POWER),
    "burst": Kind(BurstTarget, _OF_POWER | {"weight": _function("t", required=True)}),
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
    "threshold": Key(values.real(units.ENERGY), 0.0),
}

_TIME = {
    "duration": Key(values.real(units.TIME), required=True),
    "step": Key(values.time_step),
    "accuracy": Key(values.real()),
    "propagator": Key(values.choice(PROPAGATORS), "splitting"),
}
_OPTIMIZER = {
    "method": Key(values.choice(METHODS), Settings.method),
    "tolerance": Key(values.real(), Settings.tolerance),
    "max_iterations": Key(values.integer, Settings.max_iterations),
    "initial_step": Key(values.real(), Settings.initial_step),
    "trials": Key(values.integer, Settings.trials),
}

# Each table of a stage, with its kinds by name.
KINDS: dict[str, dict[str, Kind]] = {
    "system": SYSTEMS,
    "time": {"": Kind(dict, _TIME)},
    "field": FIELDS,
    "field_y": FIELDS,
    "target": TARGETS,
    "penalties": {"": Kind(Penalties, PENALTIES)},
    "optimizer": {"": Kind(Settings, _OPTIMIZER)},
}
