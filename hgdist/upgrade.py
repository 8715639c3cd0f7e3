"""This module turns what an earlier release has stored into the present form, when it is read. Nothing is rewritten.

No other code knows of an earlier release. Format 1 left defaults out of its stages, kept sizes as tuples, and had no
revisions. Its checkpoints are read for their pulse, and never resumed.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from hgdist.physics.accuracy.diagnostics import assessment
from hgdist.physics.systems.domain import chosen_domain
from hgdist.physics.terms import TERM_NAMES
from hgdist.reading.formulas import Formula
from hgdist.reading.tables.curves import Spline

Tree = dict[str, Any]

_REVISIONS = {"core": 0}
_EMISSION = {"observable": "dipole", "polarisation": "x", "detector": "beam", "window": 1.0}
_ATOM = {"approximation": "tdse", "m": 0, "core": "frozen"}
_FIELD: dict[str, Tree] = {"filter": {"zero_ends": False}, "penalty": {"zero_ends": False}, "spectrum": {"phase": 0.0}}
# These are the defaults of format 1. A table's first entry whose marker it holds applies, and "" marks any table.
_DEFAULTS: dict[str, dict[str, Tree]] = {
    "system": {
        "approximation": {"depletion": True},
        "atom": _ATOM,
        "radial_potential": _ATOM,
        "potential": {"mass": 1.0},
    },
    "time": {"step": {"propagator": "splitting", "precision": "double"}, "": {"precision": "double"}},
    "field": _FIELD,
    "field_y": _FIELD,
    "gas": {"": {"position": 0.0, "profile": "cell", "electrons": 2, "rate": "fitted"}},
    "penalties": {"ionisation": {"threshold": 0.0}, "max_ionisation": {"threshold": 0.0}},
    "ensemble": {"": {"combine": "mean"}},
    "optimizer": {"": {"method": "lbfgs", "tolerance": 1e-4, "max_iterations": 1000}},
}
_TARGET_DEFAULTS = {
    **dict.fromkeys(("spectrum", "power", "burst"), _EMISSION),
    "photons": _EMISSION | {"observable": "acceleration", "flat": False},
    "path": {"weight": 1.0, "final_weight": 0.0},
}
_ATOM_SIZE = ("r_max", "points", "l_max", "width", "strength", "enlargements", "damping")
_SAMPLING = ("bandwidth", "period", "enlargements")
_GAS_GRIDS = (
    *("planes", "rings", "extent", "wall", "modes", "steps", "sampling", "fine_planes", "fine_rings", "carrier"),
    *("laser_top", "lowest", "highest"),
)
_MANIFEST = {
    **{name: {} for name in ("control_units", "stand_ins")},
    **{name: [] for name in ("controls_as_written", "scout_runs", "earlier_limits")},
    **dict.fromkeys(("laboratory_units", "from_function", "has_sequels"), False),
    "scouts": 0,
    "revisions": _REVISIONS,
}


def _balanced_domain(potential: Any, name: str, points: int, mass: float) -> tuple[float, float]:
    """Return the ends that format 1 gave an axis, by the thesis's rule alone."""
    function = Spline(potential, "") if isinstance(potential, dict) else Formula(potential, "xy", "")

    def cut(line: np.ndarray) -> np.ndarray:
        return function(line) if isinstance(potential, dict) else function(*(line * (each == name) for each in "xy"))

    return chosen_domain(cut, points, mass, "", getattr(function, "span", None), open_height=math.inf)


_domain_of_formula = lru_cache(16)(_balanced_domain)


def _tables(old: Tree, duration: float) -> Tree:
    """Return the tables of a stage or of an ensemble's member with all their values."""
    new = dict(old)
    for table in _DEFAULTS.keys() & old.keys():
        defaults = next((each for marker, each in _DEFAULTS[table].items() if marker in ("", *old[table])), {})
        new[table] = defaults | old[table]
    if target := old.get("target"):
        new["target"] = _TARGET_DEFAULTS.get(target["kind"], {}) | target
        is_free_burst = target["kind"] == "burst" and "weight" not in target
        if "window" not in target and (is_free_burst or target["kind"] == "photons"):
            new["target"]["window"] = f"1 - cos({math.pi!r}*t/{duration!r})**8"
    system = new.get("system", {})
    for name in "xy":
        if system.get(name, {}).keys() == {"points"}:
            domain = _domain_of_formula if isinstance(system["potential"], str) else _balanced_domain
            low, high = domain(system["potential"], name, system[name]["points"], system["mass"])
            system[name] = system[name] | {"min": low, "max": high}
    if members := old.get("ensemble", {}).get("tables"):
        new["ensemble"]["tables"] = [[point, _tables(own, duration)] for point, own in members]
    return new


def _input(old: Tree) -> Tree:
    stages = [_tables(stage, stage["time"].get("duration")) | {"revisions": _REVISIONS} for stage in old["stages"]]
    return old | {"stages": stages}


def _sizes(old: list[Any] | None) -> Tree | None:
    """Return the sizes of a system by name. The length of their tuple tells which system it is."""
    if not old:
        return None
    if len(old) <= len(_ATOM_SIZE):
        return dict(zip(_SAMPLING if len(old) == len(_SAMPLING) else _ATOM_SIZE, old))
    factor, power, refits, enlargements, *of_atom = old[len(_GAS_GRIDS) :]
    rate = {"factor": factor, "power": power, "refits": refits}
    return {"grids": dict(zip(_GAS_GRIDS, old)), "rate": rate, "enlargements": enlargements, "atom": _sizes(of_atom)}


def _numerics(old: Tree, stage: Tree) -> Tree:
    return {
        "duration": stage["time"]["duration"],
        "steps": old["steps"],
        "model": _sizes(old.get("model")),
        "propagator": old.get("propagator", stage["time"].get("propagator", "splitting")),
        "precision": old.get("precision", "double"),
        "widenings": {},
    }


def _result(old: Tree) -> Tree:
    """Return a record's metrics with its doubts, and with whether it is trusted."""
    new = dict(old)
    if old.get("r_max") and old.get("model_error") is None and not old.get("unchecked"):
        new["unchecked"] = "its sizes were given, and an earlier release computed it"
    if old["J_error"] is not None and old["target"]:
        new["step_error"] = old["J_error"] / abs(old["target"])
    is_faint = 0 < -old["energy"] <= 1e-12 * sum(abs(old[name]) for name in TERM_NAMES)
    if old["iterations"] and (is_faint or old["message"].startswith("the field died away")):
        new["dead"] = 1.0
    return new | assessment(new)


def record(old: Tree, *, has_arrays: bool) -> Tree:
    """Return a run's record. Its input is upgraded only if the arrays in it have been read."""
    new = old | {"input": _input(old["input"])} if has_arrays else dict(old)
    if old["result"]["status"] == "failed":
        return new
    new["result"] = _result(old["result"])
    if has_arrays:
        new["numerics"] = _numerics(old.get("numerics") or old["result"], new["input"]["stages"][-1])
        if (target := old.get("outline", {}).get("target", {})).get("kind") == "spectrum":
            new["outline"] = old["outline"] | {"target": target | {"window": 1.0}}
    return new


def checkpoint(old: Tree, sibling_input: Callable[[], Tree | None]) -> Tree:
    """Return a checkpoint. Releases before 0.3 stored no input, so that of a record of its scan point serves."""
    new = dict(old)
    if run_input := _input(old["input"]) if "input" in old else sibling_input():
        new["input"] = run_input
        if course := old.get("course"):
            new["course"] = course | _numerics(course, run_input["stages"][course["stage"]])
    return new


def manifest(old: Tree) -> Tree:
    """Return the content of campaign.json."""
    return _MANIFEST | old
