"""This module fills in what a stage may leave out, such as its grid's domain and its pulses' duration.

The stage then holds those values as if they had been given, so a stored run does not depend on these rules.
"""

import math
from typing import Any

from hgdist.campaign.build import build_part
from hgdist.campaign.identity import digest
from hgdist.campaign.kinds import DECAY_KEYS, TARGETS
from hgdist.campaign.schema import STAGE_TABLES, Stage, is_atom
from hgdist.errors import relabelled
from hgdist.lru_cache import LruCache
from hgdist.physics import defaults
from hgdist.physics.fields.interface import FIELD_KEYS, FieldForm
from hgdist.physics.fields.pair import joined_forms
from hgdist.physics.systems.grid import GridSystem
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.quantum import require_quantum

_SYSTEMS: LruCache[System] = LruCache(4)


def _form(stage: Stage) -> FieldForm:
    return joined_forms([build_part(stage, table) for table in FIELD_KEYS if table in stage])


def _system(stage: Stage) -> System:
    return _SYSTEMS.get(digest(stage["system"]), lambda: build_part(stage, "system"))


def with_system(stage: Stage) -> Stage:
    """Return the stage with the ends of each axis of its grid, and with its threshold of ionisation."""
    keys = stage["system"]
    if chosen := [name for name in "xy" if name in keys and keys[name].keys() == {"points"}]:
        grid = _system({"system": {key: each for key, each in keys.items() if key not in DECAY_KEYS}})
        assert isinstance(grid, GridSystem)
        # The search for the ends is less exact than the rounding of an id.
        ends = {name: [float(f"{end:.9g}") for end in grid.domains[name]] for name in chosen}
        stage = stage | {"system": keys | {name: keys[name] | dict(zip(("min", "max"), ends[name])) for name in chosen}}
    penalties = stage["penalties"]
    if {"ionisation", "max_ionisation"} & penalties.keys() and "threshold" not in penalties:
        threshold = 0.0 if is_atom(stage) else require_quantum(_system(stage), "penalties.ionisation").continuum
        if math.isfinite(threshold):
            stage = stage | {"penalties": penalties | {"threshold": threshold}}
    return stage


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


def _completed_target(stage: Stage) -> dict[str, Any]:
    duration = stage["time"]["duration"]
    target = stage.get("target")
    if target is None:
        band = defaults.default_band(_system(stage), _form(stage), duration)
        keys = TARGETS["photons"].keys
        target = {"kind": "photons", "band": list(band)}
        target |= {key: keys[key].default for key in keys if keys[key].default is not None}
    if "harmonic" in target and not {"band", "fundamental"} & target.keys():
        target = target | {"fundamental": defaults.laser_frequency(_form(stage), duration)}
    if target["kind"] not in ("photons", "burst") or "observable" in target:
        return target
    if "weight" in target or "gas" in stage:
        return target | {"observable": "dipole" if "weight" in target else "acceleration"}
    made = build_part({"target": target}, "target")
    return target | {"observable": defaults.completed(made, _system(stage), _form(stage), duration).observable}


def with_target(stage: Stage) -> Stage:
    """Return a stage that has a duration with all that its target leaves out."""
    stage = stage | {"target": _completed_target(stage)}
    return {table: stage[table] for table in STAGE_TABLES if table in stage}
