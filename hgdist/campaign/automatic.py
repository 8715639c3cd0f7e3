"""This module fills in what a stage may leave out, such as the duration of its pulses and the window of its target.

The stage then holds those values as if they had been given, so a stored run does not depend on these rules.
"""

from typing import Any

from hgdist.campaign.build import build_part
from hgdist.campaign.document import Document
from hgdist.campaign.identity import digest
from hgdist.campaign.schema import STAGE_TABLES, Stage, is_atom
from hgdist.errors import relabelled
from hgdist.lru_cache import LruCache
from hgdist.physics import defaults
from hgdist.physics.fields.interface import FIELD_KEYS, FieldForm
from hgdist.physics.fields.pair import joined_forms
from hgdist.physics.systems.interface import System

_SYSTEMS: LruCache[System] = LruCache(4)


def _form(stage: Stage) -> FieldForm:
    return joined_forms([build_part(stage, table) for table in FIELD_KEYS if table in stage])


def with_duration(stage: Stage) -> Stage:
    """Return the stage with the duration that its fields need, unless it has one."""
    if "duration" in stage["time"]:
        return stage
    durations = []
    for table in FIELD_KEYS:
        if table in stage:
            with relabelled("field", table):
                durations.append(defaults.default_duration(build_part(stage, table)))
    return stage | {"time": {"duration": max(durations)} | stage["time"]}


def _is_one_electron(system: dict[str, Any]) -> bool:
    """Return whether the system's "acceleration" is that of its dipole."""
    is_bare_grid = "potential" in system and "mass" not in system and system["dipole"] == "x"
    return is_atom({"system": system}) or (is_bare_grid and "levels" not in system)


def _completed_target(stage: Stage, document: Document) -> dict[str, Any]:
    duration = stage["time"]["duration"]
    if "target" not in stage:
        system = _SYSTEMS.get(digest(stage["system"]), lambda: build_part(stage, "system"))
        return {"kind": "photons", "band": list(defaults.default_band(system, _form(stage), duration))}
    target = dict(stage["target"])
    given = document["target"]
    kind = target["kind"]
    if "harmonic" in target and not {"band", "fundamental"} & target.keys():
        target["fundamental"] = defaults.laser_frequency(_form(stage), duration)
    if "observable" not in given:
        if kind == "photons" and not _is_one_electron(stage["system"]):
            target["observable"] = "dipole"
        elif kind == "burst" and "weight" not in target and _is_one_electron(stage["system"]):
            target["observable"] = "acceleration"
    elif kind == "burst" and "weight" not in target:
        target.setdefault("observable", "dipole")  # The reader leaves it out, as the default of the other targets.
    # Whoever has not chosen the duration cannot write a window.
    is_automatic = "duration" not in document.get("time", {}) or "pulses" in stage["field"]
    has_sharp_ends = kind == "power" or (kind == "burst" and "weight" in target)
    if is_automatic and has_sharp_ends and "window" not in given:
        target["window"] = f"1 - cos(3.141592653589793*t/{duration!r})**8"
    return target


def with_target(stage: Stage, document: Document) -> Stage:
    """Return a stage that has a duration with all that its target leaves out. It was read from `document`."""
    stage = stage | {"target": _completed_target(stage, document)}
    return {table: stage[table] for table in STAGE_TABLES if table in stage}
