"""From a resolved stage to the objects of the physics layer."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hgdist.arrays import Real
from hgdist.campaign.identity import digest
from hgdist.campaign.kinds import KINDS, Kind
from hgdist.campaign.schema import Stage, kind_name, names_used
from hgdist.errors import relabelled
from hgdist.lru_cache import LruCache
from hgdist.physics.ensembles.ensemble import Ensemble
from hgdist.physics.ensembles.spreads import Sample, Spread
from hgdist.physics.fields.interface import Pulse, component
from hgdist.physics.fields.resampling import filled_in, from_samples
from hgdist.physics.problem import Problem
from hgdist.physics.scouting import scout_of
from hgdist.physics.stepsize import fitted_problem
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid, coarsest_grid
from hgdist.store.folder import both


def _arguments(stage: Stage, table: str) -> tuple[Kind, dict[str, Any]]:
    kind = KINDS[table][kind_name(table, stage[table])]
    given = {key: plain for key, plain in stage[table].items() if key in kind.keys}
    return kind, {key: kind.keys[key].build(plain, f"{table}.{key}") for key, plain in given.items()}


def build_part(stage: Stage, table: str) -> Any:
    """The object that a table describes. A guess from a file is left out, since that needs the grid."""
    kind, arguments = _arguments(stage, table)
    if isinstance(arguments.get("guess"), dict):
        del arguments["guess"]
    if "waveform" in kind.keys:
        used = set(names_used(stage[table]))
        arguments["controls"] = {name: plain for name, plain in stage.get("controls", {}).items() if name in used}
    with relabelled("field", table if table == "field_y" else "field"):
        return kind.make(**arguments)


def stored_pulse(plain: dict[str, Any], duration: float) -> Pulse:
    """A field as a stage or a start holds it, for a problem of this duration."""

    def one(values: Real) -> tuple[Real, Real]:
        if "t" in plain:
            return from_samples(plain["t"], values, duration)
        if "between" in plain:
            return filled_in(plain["w"], values, duration, smooth=plain["between"] == "smooth")
        return plain["w"], values

    name = "field" if "t" in plain else "amplitude"
    frequencies, amplitudes = one(plain[name])
    if f"{name}_y" in plain:
        amplitudes = np.array([amplitudes, one(plain[f"{name}_y"])[1]])
    return Pulse(frequencies, amplitudes, plain.get("controls"))


def pulse_of(record: dict[str, Any], problem: Problem) -> Pulse:
    controls = json.loads(record["result"].get("controls") or "{}") if problem.space.has_controls else None
    return Pulse(problem.frequencies, both(record, "field_spectrum"), controls)


def build_grid(stage: Stage) -> TimeGrid:
    """The stage's time grid; without a step, the coarsest that holds its filters."""
    time = stage["time"]
    if "step" in time:
        return TimeGrid.with_step(time["duration"], time["step"])
    coarsest_grid(time["duration"])
    parts = [build_part(stage, table) for table in ("field", "field_y", "target") if table in stage]
    return coarsest_grid(time["duration"], *(part.min_steps(time["duration"]) for part in parts))


def accuracy_of(stage: Stage, system: System) -> float | None:
    """The accuracy that hgdist must choose the step for; None if the user gave the step."""
    return None if "step" in stage["time"] else stage["time"].get("accuracy", system.accuracy)


def _build_ensemble(stage: Stage) -> Ensemble:
    plain = dict(stage["ensemble"])
    if "tables" not in plain:
        return Ensemble(**plain)
    tables = {tuple(point): own for point, own in plain.pop("tables")}
    spreads = {name: Spread(*(Sample(*each) for each in spread)) for name, spread in plain.pop("parameters").items()}

    def member(**values: float) -> dict[str, Any]:
        own = tables[tuple(values.values())]
        return {table: build_part(stage | own, table) for table in own}

    return Ensemble(**plain, parameters=spreads, member=member)


def members_in(stage: Stage) -> int:
    return math.prod(len(each.members.values) for each in _build_ensemble(stage).spreads) if "ensemble" in stage else 1


class Builder:
    """Keeps the last few systems and problems: eigenstates are costly, and the runs of a scan point share them."""

    def __init__(self) -> None:
        self._systems: LruCache[System] = LruCache(4)
        self._scouts: LruCache[Problem] = LruCache(4)
        self._ensembles: LruCache[Ensemble] = LruCache(2)
        self._problems: LruCache[Problem] = LruCache(4)

    def system(self, stage: Stage) -> System:
        return self._systems.get(digest(stage["system"]), lambda: build_part(stage, "system"))

    def _ensemble(self, stage: Stage) -> Ensemble | None:
        if "ensemble" not in stage:
            return None
        return self._ensembles.get(digest([stage["ensemble"], stage.get("controls")]), lambda: _build_ensemble(stage))

    def problem(self, stage: Stage, chosen: Mapping[str, Any] | None = None) -> Problem:
        """`chosen` holds the `numerics` of a problem of this stage. Release 0.1 stored the steps alone."""
        key = digest({table: keys for table, keys in stage.items() if table != "optimizer"})
        first = self._problems.get(key, lambda: self._new_problem(stage))
        if "scout" in stage["time"]:
            return self._scouts.get(key, lambda: scout_of(first))
        if chosen is None:
            return first
        model, name = (
            chosen.get("model") and tuple(chosen["model"]),
            chosen.get("propagator", stage["time"].get("propagator", "splitting")),
        )
        if {"steps": chosen["steps"], "model": model, "propagator": name} == first.numerics:
            return first

        def rebuild() -> Problem:
            system = first.system if model in (None, first.system.model) else first.system.with_model(model)
            return self._new_problem(stage, TimeGrid(first.duration, chosen["steps"]), system, name)

        return self._problems.get((key, chosen["steps"], model, name), rebuild)

    def of_record(self, record: dict[str, Any]) -> Problem:
        return self.problem(record["input"]["stages"][-1], record.get("numerics", record["result"]))

    def _new_problem(
        self, stage: Stage, given: TimeGrid | None = None, system: System | None = None, name: str = ""
    ) -> Problem:
        grid, system, chooses_step = (
            given or build_grid(stage),
            system or self.system(stage),
            "step" not in stage["time"],
        )
        if chooses_step and not given and system.longest_step < grid.step:
            grid = coarsest_grid(grid.duration, longest_step=system.longest_step)
        problem = Problem(
            system=system,
            duration=grid.duration,
            step=None if system.awaits_field and chooses_step else grid.step,
            **{
                table: build_part(stage, table)
                for table in ("field", "field_y", "target", "penalties")
                if table in stage
            },
            propagator=name or stage["time"].get("propagator", system.cheapest if chooses_step else "splitting"),
            ensemble=self._ensemble(stage),
        )
        for row, table in enumerate(("field", "field_y")):
            if isinstance(stored := stage.get(table, {}).get("guess"), dict):
                pulse = component(stored_pulse(stored, grid.duration), row)
                problem = replace(problem, **{table: getattr(problem, table).starting_from(pulse, problem.grid)})
        return fitted_problem(problem, problem.first_pulse) if system.model and not given else problem
