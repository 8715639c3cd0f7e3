"""This module draws tiny campaigns that combine every kind of system, field, target and search.

A new kind joins one of the tables below, and the properties in combinations/test_properties.py then cover it.
"""

import json
from typing import NamedTuple

import numpy as np

DURATION = 16
LEVELS = {"energies": [0, "1 + shift", 2.1], "dipole": [[0, 1, 0.3], [1, 0, 1], [0.3, 1, 0]]}
SECOND_DIPOLE = [[0, "0.6j", 0], ["-0.6j", 0, 0.5], [0, 0.5, 0]]
WELL = {"potential": "(1 + shift)*x^2/2 + 0.03*x^4", "dipole": "x", "x": {"min": -6, "max": 6, "points": 24}}
WELLS = {"x": {"min": -5, "max": 5, "points": 12}, "y": {"min": -5, "max": 5, "points": 12}}
ATOM = {"radial_potential": "-(1.4 + shift)/r"}
ATOM_SIZE = {"r": {"max": 30, "points": 26}, "l_max": 3, "absorber": {"width": 15, "strength": 0.8}}
STRONG_FIELD = {"atom": "H", "ionisation_energy": "0.5 + shift"}


class Kind(NamedTuple):
    table: dict
    second_dipole: object = None  # what a second field would couple to, if the system can have one
    allows_krotov: bool = False
    binds_below: float | None = None  # the threshold of ionisation, if that penalty applies


SYSTEMS = {
    "levels": Kind(LEVELS, SECOND_DIPOLE, allows_krotov=True),
    "decay": Kind(LEVELS | {"decay": [{"from": 1, "to": 0, "rate": 0.05}], "dephasing_time": "30 au"}, SECOND_DIPOLE),
    "grid": Kind(WELL, allows_krotov=True, binds_below=2.0),
    "grid with decay": Kind(WELL | {"levels": 4, "temperature": "0.3 au", "dephasing_time": "30 au"}),
    "absorbing grid": Kind(
        {
            "potential": "-(2 + shift)/sqrt(1 + x^2)",
            "dipole": "x",
            "x": {"min": -24, "max": 24, "points": 108},
            "absorber": {"width": 8, "strength": 0.5},
        },
        allows_krotov=True,
        binds_below=-0.1,
    ),
    "two dimensions": Kind({"potential": "(1 + shift)*x^2/2 + 0.7*y^2 + 0.02*x^2*y^2", "dipole": "x", **WELLS}, "y"),
    "atom": Kind(ATOM, binds_below=-0.1),
    "atom of a given size": Kind(ATOM | ATOM_SIZE, binds_below=-0.1),
}
# The costly systems are drawn less often.
SYSTEM_WEIGHTS = np.array([8, 4, 4, 2, 2, 1, 1, 2])

ENVELOPE = f"sin(pi*t/{DURATION})^2"
PUMP = {"wavelength": "45.5 nm/carrier", "fwhm": "0.1 fs", "intensity": "3e14 W/cm^2", "envelope": "cos2"}
BLUE = {"harmonic_of": "pump", "order": 2, "fwhm": "0.08 fs", "energy": "2 nJ", "waist": "5 um", "cep": {"start": 1}}
FIELDS = {
    "filter": {"filter": "2*gauss(w, 1 au, 0.25)", "guess": f"0.4*gauss(w, 1 au, 0.2)*cos({DURATION / 2}*w)"},
    "filter with no guess": {"filter": "band(w, 0.5 au, 1.5 au)", "zero_ends": False},
    "penalty": {"penalty": 0.5, "guess": f"0.08*{ENVELOPE}*(cos(t) + cos(2.05*t))"},
    "penalty with no guess": {"penalty": f"0.3/(0.1 + {ENVELOPE})"},
    "waveform": {"waveform": f"a*{ENVELOPE}*cos(carrier*t + p)"},
    "vector potential": {"vector_potential": f"{ENVELOPE}*(sin(carrier*t) + a*sin(2*t + p))", "fluence": 0.04},
    "fixed pulse": {"waveform": f"0.1*{ENVELOPE}*cos(carrier*t)"},
    "shaper": {
        "spectrum": "gauss(w, carrier*1 au, 0.45)",
        "peak": 0.15,
        "shaper": {"from": "0.5 au", "to": "1.5 au", "pixels": 3},
    },
    "pulses": {"pulses": {"pump": PUMP | {"cep": "(p)"}, "blue": BLUE}},
    "dispersed pulse": {"pulses": {"pump": PUMP | {"envelope": "gaussian", "gdd": {"start": "1 au"}}}},
    "fixed pulses": {"pulses": {"pump": PUMP, "blue": BLUE | {"cep": 1}}},
}
CONTROLS = {"a": {"start": 0.08, "min": 0.02, "max": 0.15}, "p": {"start": 0.4, "min": -3, "max": 3}}

EMISSION = {"filter": "30*gauss(w, 2.1 au, 0.25)"}
TARGETS = {
    "spectrum": EMISSION,
    "power": EMISSION | {"window": ENVELOPE},
    "burst": EMISSION | {"window": ENVELOPE, "weight": "gauss(t, 9, 2) - 0.1"},
    "isolated burst": {"kind": "burst", "band": ["1.6 au", "2.6 au"]},
    "photons": {"band": ["1.8 au", "2.4 au"], "window": f"2000*{ENVELOPE}"},
    "flat harmonic": {
        "kind": "photons",
        "harmonic": 2,
        "fundamental": "1 au",
        "flat": True,
        "window": f"2000*{ENVELOPE}",
    },
    "final": {"state": 1},
    "path": {"levels": [1], "weight": ENVELOPE},
}


class Drawn(NamedTuple):
    tables: dict
    is_atom: bool

    def text(self):
        """Return the campaign as TOML, with every value on one line."""

        def written(value):
            if isinstance(value, dict):
                return "{ " + ", ".join(f"{key} = {written(each)}" for key, each in value.items()) + " }"
            if isinstance(value, list):
                return f"[{', '.join(map(written, value))}]"
            return json.dumps(value)

        return "".join(f"{table} = {written(keys)}\n" for table, keys in self.tables.items())


class _Dice:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def happens(self, probability):
        return self.random.uniform() < probability

    def pick(self, choices, weights=None):
        choices = list(choices)
        return choices[self.random.choice(len(choices), p=None if weights is None else weights / weights.sum())]


def _field(dice):
    name = dice.pick(FIELDS)
    field = dict(FIELDS[name])
    if name == "shaper" and dice.happens(0.5):
        field["shaper"] = field["shaper"] | {"mode": "amplitude-phase"}
    if name.startswith(("filter", "penalty")):
        if dice.happens(0.25):
            field["zero_ends"] = True
        if dice.happens(0.4):
            field["max_amplitude"] = 0.2
    return field


def _is_free(field):
    return bool({"filter", "penalty"} & field.keys())


def _ensemble(dice, fields):
    spreads = [{"intensity": [0.8, 1.1]}, {"intensity": [0.8, 0.9, 1, 1.1]}, {"phase": [0, 0.5]}, {"shift": [0, 0.05]}]
    if not any(map(_is_free, fields)):
        spreads += [{"carrier": [0.95, 1.05]}] * 2
    return dice.pick(spreads) | {"combine": dice.pick(["mean", "worst", "coherent"])}


def _penalties(dice, system, name):
    choices = [{"boundary": 0.5}, {"max_level": 1, "forbidden": 0.01}]
    if system.binds_below is not None:
        choices.append({"max_ionisation": 0.002, "threshold": system.binds_below})
        choices.append({"ionisation": "-0.5*p^2", "threshold": system.binds_below})
    if name == "absorbing grid":
        choices.append({"survival": "0.1*(s - 1)"})
    return dice.pick(choices)


def _methods(tables, system):
    fields = [tables[key] for key in ("field", "field_y") if key in tables]
    methods = ["lbfgs", "lbfgs", "bfgs", "gradient"]
    if all(map(_is_free, fields)):
        methods += ["relaxation", "relaxation-search"]
        is_unconstrained = not {"zero_ends", "max_amplitude"} & fields[0].keys()
        has_limit = "max_ionisation" in tables.get("penalties", {})
        if (
            system.allows_krotov
            and len(fields) == 1
            and is_unconstrained
            and not has_limit
            and "ensemble" not in tables
        ):
            methods += ["krotov", "krotov"] if "penalty" in fields[0] else ["krotov-filtered", "krotov-degani"]
    return methods


def _starts(dice):
    starts = {"count": 2}
    if dice.happens(0.4):
        starts = {"count": 3, "search": "halving", "first_iterations": 1}
    if dice.happens(0.35):
        starts["generations"] = 1
    if dice.happens(0.4):
        starts["scout"] = True
    return starts


def draw(seed):
    """Return the campaign of this seed."""
    dice = _Dice(seed)
    name = dice.pick(SYSTEMS, SYSTEM_WEIGHTS)
    system = SYSTEMS[name]
    kind = dice.pick(TARGETS)
    tables = {
        "parameters": {"shift": 0, "carrier": 1},
        "system": dict(system.table),
        "time": {"duration": f"{DURATION} au"}
        | dice.pick([{"step": 0.2}, {"accuracy": 1e-3}, {}], np.array([4, 4, 1])),
        "field": _field(dice),
        "target": {"kind": kind} | TARGETS[kind],
    }
    if name == "atom" and "penalty" in tables["field"]:
        tables["field"]["max_amplitude"] = 0.2  # Else the field may grow until its model takes minutes.
    if system.second_dipole and dice.happens(0.35):
        tables["system"]["dipole_y"] = system.second_dipole
        tables["field_y"] = _field(dice)
        if kind not in ("final", "path"):
            helicities = [] if kind == "spectrum" else ["clockwise"]
            tables["target"]["polarisation"] = dice.pick(["x", "y", "both", *helicities])
    fields = [tables[key] for key in ("field", "field_y") if key in tables]
    has_controls = any("p)" in str(field) for field in fields)
    if has_controls:
        tables["controls"] = CONTROLS if any("a*" in str(field) for field in fields) else {"p": CONTROLS["p"]}
    if dice.happens(0.3):
        tables["penalties"] = _penalties(dice, system, name)
    if dice.happens(0.4):
        tables["ensemble"] = _ensemble(dice, fields)
    methods = _methods(tables, system)
    tables["optimizer"] = {"method": dice.pick(methods), "max_iterations": 2, "tolerance": dice.pick([1e-4, 0.2])}
    if dice.happens(0.35):
        tables["stages"] = [{}, {"optimizer": {"method": dice.pick(methods)}}]
    is_fixed = not (
        has_controls or any(_is_free(field) or "shaper" in field or "start" in str(field) for field in fields)
    )
    if not is_fixed and dice.happens(0.45):
        tables["starts"] = _starts(dice)
    has_states = kind in ("final", "path") or "penalties" in tables or "krotov" in str(tables)
    if not has_states and "field_y" not in tables and dice.happens(0.2):
        name = "atom"
        tables["system"] = STRONG_FIELD | {"approximation": dice.pick(["sfa", "qrs"])}
    return Drawn(tables, name.startswith("atom"))
