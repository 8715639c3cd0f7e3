"""This module builds the objects of the physics layer from a resolved stage. All quantities are in atomic units."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.campaign.identity import digest
from hgdist.campaign.kinds import KINDS, Kind
from hgdist.campaign.schema import Stage, kind_name, names_used
from hgdist.errors import InputError, located, relabelled
from hgdist.lru_cache import LruCache
from hgdist.physics.accuracy.refinement import accurate_start, fitted_problem, steps_to_hold
from hgdist.physics.accuracy.scouting import approximated, scout_of
from hgdist.physics.ensembles.ensemble import Ensemble
from hgdist.physics.ensembles.spreads import Sample, Spread
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.fields.interface import FIELD_KEYS, Pulse, component
from hgdist.physics.fields.pair import with_shared_starts
from hgdist.physics.fields.resampling import filled_in, from_samples
from hgdist.physics.fields.shaped import Shaper
from hgdist.physics.problem import REVISION, Problem
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid, coarsest_grid
from hgdist.propagate.choice import SPLITTING
from hgdist.store.folder import series_rows
from hgdist.user_code.shipping import unpacked


def _arguments(stage: Stage, table: str) -> tuple[Kind, dict[str, Any]]:
    """Return the table's kind, and the Python arguments for that kind's `make`."""
    kind = KINDS[table][kind_name(table, stage[table])]
    given = {key: plain for key, plain in stage[table].items() if key in kind.keys}
    return kind, {key: kind.keys[key].build(plain, f"{table}.{key}") for key, plain in given.items()}


def mask_controls(mask: dict[str, Real], shaper: Shaper | None, channel: int) -> dict[str, float]:
    """Return the controls with which a shaper makes a mask from a file. `channel` is 1 for the field along y."""
    if shaper is None:
        raise InputError("is a shaper's mask, and this field has no shaper. Add one, or remove the mask.")
    suffix = "_y" if (channel and "phase_y" in mask) or "phase" not in mask else ""
    pixels = np.linspace(min(shaper.band), max(shaper.band), min(max(shaper.pixels, 0), limits.PIXELS))
    if shaper.mode == "phase" and mask.get(f"transmission{suffix}", np.ones(1)).min() < 0.999:
        raise InputError('its transmission falls below 1, which needs a shaper with mode = "amplitude-phase".')
    kinds = ("phase",) if shaper.mode == "phase" else ("phase", "transmission")
    return {
        f"{kind}_{k}": float(value)
        for kind in kinds
        for k, value in enumerate(np.interp(pixels, mask["mask_w"], mask.get(kind + suffix, 1 + 0 * mask["mask_w"])))
    }


def build_part(stage: Stage, table: str) -> Any:
    """Return the object that a table describes. A guess from a file is left out, since it needs the time grid."""
    kind, arguments = _arguments(stage, table)
    if isinstance(arguments.get("guess"), dict) and "mask_w" in (guess := arguments.pop("guess")):
        with located(f"{table}.guess: "):
            arguments["mask"] = mask_controls(guess, arguments.get("shaper"), FIELD_KEYS.index(table))
    if "waveform" in kind.keys or "pulses" in kind.keys or table == "gas":
        used = set(names_used(stage[table]))
        arguments["controls"] = {name: plain for name, plain in stage.get("controls", {}).items() if name in used}
    with relabelled("field", table if table in FIELD_KEYS else "field"):
        return kind.make(**arguments)


def stored_pulse(plain: dict[str, Any], duration: float) -> Pulse:
    """Return the pulse that a stage or a start holds as plain data, for a problem of this duration.

    `plain` has either times `t` with a `field`, or angular frequencies `w` with an `amplitude`. A second polarisation
    has the suffix `_y`. The result's amplitudes have the shape (channels, frequencies).
    """

    def spectrum_of(values: Real) -> tuple[Real, Real]:
        if "t" in plain:
            return from_samples(plain["t"], values, duration)
        if "between" in plain:
            return filled_in(plain["w"], values, duration, smooth=plain["between"] == "smooth")
        return plain["w"], values

    name = "field" if "t" in plain else "amplitude"
    spectra = [spectrum_of(plain[column]) for column in (name, f"{name}_y") if column in plain]
    frequencies, rows = zip(*spectra)
    return Pulse(frequencies[0], np.array(rows), plain.get("controls"))


def stored_guesses(stage: Stage) -> dict[int, Pulse]:
    """Return the guess of each channel that takes it from a file or from a stored run."""
    guesses = {channel: stage.get(table, {}).get("guess") for channel, table in enumerate(FIELD_KEYS)}
    return {
        channel: component(stored_pulse(guess, stage["time"]["duration"]), channel)
        for channel, guess in guesses.items()
        if isinstance(guess, dict) and "mask_w" not in guess
    }


def pulse_of(record: dict[str, Any], problem: Problem) -> Pulse:
    """Return the pulse that a finished run's record holds. `problem` must be the record's own."""
    controls = json.loads(record["result"].get("controls") or "{}") if problem.space.has_controls else None
    return Pulse(problem.frequencies, series_rows(record, "field_spectrum"), controls)


def build_grid(stage: Stage) -> TimeGrid:
    """Return the stage's time grid. If no step is given, it is the coarsest that the fields and target allow."""
    time = stage["time"]
    if "step" in time:
        return TimeGrid.with_step(time["duration"], time["step"])
    coarsest_grid(time["duration"])  # This rejects a bad duration before the parts use it.
    parts = [build_part(stage, table) for table in (*FIELD_KEYS, "target") if table in stage]
    return coarsest_grid(time["duration"], *(part.min_steps(time["duration"]) for part in parts))


def accuracy_of(stage: Stage, system: System) -> float | None:
    """Return the relative accuracy that hgdist must choose the step for, or None if the user gave the step."""
    return None if "step" in stage["time"] else stage["time"].get("accuracy", system.resolution.accuracy)


def _build_ensemble(stage: Stage) -> Ensemble:
    """Return the stage's ensemble, from the plain data that `hgdist.campaign.ensemble` has resolved."""
    plain = dict(stage["ensemble"])
    if "tables" not in plain:
        return Ensemble(**plain)
    tables = {tuple(point): own for point, own in plain.pop("tables")}
    spreads = {
        name: Spread(Sample(*members), Sample(*between)) for name, (members, between) in plain.pop("parameters").items()
    }

    def member(**values: float) -> dict[str, Any]:
        own = tables[tuple(values.values())]
        return {table: build_part(stage | own, table) for table in own}

    return Ensemble(**plain, parameters=spreads, member=member)


def members_in(stage: Stage) -> int:
    """Return the number of members in the stage's ensemble, or 1 if it has none."""
    if "python" in stage:
        return stage["python"].get("members", 1)
    return _build_ensemble(stage).spreads.member_count if "ensemble" in stage else 1


class Builder:
    """A `Builder` makes systems and problems from stages, and caches the last few.

    Eigenstates are costly, and the runs of one scan point share them. A stage from a user's function carries its
    problem, unless it has been stored. `restore` may then return its table "python" with the problem again.
    """

    def __init__(self, restore: Callable[[dict[str, Any]], dict[str, Any]] = lambda table: table) -> None:
        self._restore = restore
        self._systems: LruCache[System] = LruCache(4)
        self._scouts: LruCache[Problem] = LruCache(4)
        self._ensembles: LruCache[Ensemble] = LruCache(2)
        self._problems: LruCache[Problem] = LruCache(4)

    def system(self, stage: Stage) -> System:
        """Return the stage's system, before its resolution is fitted to any field."""
        return self._systems.get(digest(stage["system"]), lambda: build_part(stage, "system"))

    def _ensemble(self, stage: Stage) -> Ensemble | None:
        if "ensemble" not in stage:
            return None
        return self._ensembles.get(digest([stage["ensemble"], stage.get("controls")]), lambda: _build_ensemble(stage))

    def problem(self, stage: Stage, chosen: Mapping[str, Any] | None = None) -> Problem:
        """Return the stage's problem, or its coarse model if the stage is a scout's.

        `chosen` holds the `Problem.numerics` to restore, from a checkpoint or a record. Else they suit the guess.
        """
        key = digest({table: keys for table, keys in stage.items() if table != "optimizer"})
        default = self._problems.get(key, lambda: self._new_problem(stage))
        start = self._scouts.get(key, lambda: self._scout(stage, default)) if "scout" in stage["time"] else default
        if chosen is None:
            return start
        numerics = {name: chosen[name] for name in start.numerics} | {"precision": start.precision}
        if numerics == start.numerics:
            return start.in_precision(chosen["precision"])

        def rebuild() -> Problem:
            steps, sizes, propagator = chosen["steps"], chosen["model"], chosen["propagator"]
            system = start.system.with_resolution(start.system.resolution.restored(sizes))
            if "python" in stage or start is not default:
                problem = start.with_steps(steps, system=system, propagator=propagator)
            else:
                problem = self._assembled(stage, system, TimeGrid(default.duration, steps).step, propagator)
                # A gas has chosen its grids anew if a stored guess has moved it.
                problem = problem.with_resolution(problem.system.resolution.restored(sizes)) if problem.gas else problem
            widenings = chosen["widenings"]
            return problem.with_widenings(widenings, TimeGrid(chosen["duration"], steps)) if widenings else problem

        return self._problems.get((key, json.dumps(numerics)), rebuild).in_precision(chosen["precision"])

    def _scout(self, stage: Stage, problem: Problem) -> Problem:
        """Return the coarse model of a problem."""
        if isinstance(approximation := stage["time"]["scout"], str):
            return approximated(problem, approximation)
        if problem.space.reaches_nyquist and not problem.system.resolution.follows_field:
            # Nothing but the accuracy says how fine the grid of such a field must be.
            problem, _ = accurate_start(problem, lambda each: each.first_pulse, accuracy_of(stage, problem.system))
        return scout_of(problem)

    def guess_on(self, first_stage: Stage, problem: Problem) -> Pulse:
        """Return the guess of a run's first stage as a pulse of `problem`, which may be that of a later stage."""
        first = self.problem(first_stage)
        if "step" not in first_stage["time"] and first.space.reaches_nyquist:
            # The run made this guess on a grid that it had refined, and not on the coarsest.
            first = first.with_steps(max(first.grid.steps, round(first.duration / problem.grid.step)))
        return problem.space.starts.inherit(first.first_pulse)

    def of_record(self, record: dict[str, Any]) -> Problem:
        """Return the problem of a record's last stage, with the numerics that the run ended with."""
        stage, result = record["input"]["stages"][-1], record["result"]
        if "python" not in stage or stage["revisions"]["core"] == REVISION:
            return self.problem(stage, record["numerics"])
        # The hash of a user's problem holds within one revision. So the scan point finds it, and its J vouches for it.
        problem = self.problem(stage | {"python": {"parameters": record["parameters"]}}, record["numerics"])
        found = Evaluation(problem.evaluator, pulse_of(record, problem))
        if abs(found.J - result["J"]) > 1e-4 * sum(map(abs, found.terms.values())):
            raise InputError(
                f"campaign: its function now gives the stored pulse J = {found.J:.7g}, and not {result['J']:.7g}. "
                "Another release made this run: state the defaults that the changelog lists as changed."
            )
        return problem

    def _new_problem(self, stage: Stage) -> Problem:
        """Return the stage's problem with the step and the resolution that suit its guess, before any sweep."""
        if "python" in stage:
            problem = unpacked(self._restore(stage["python"]))
            return fitted_problem(problem, problem.first_pulse)
        grid = build_grid(stage)
        system = self.system(stage)
        resolution = system.resolution
        step: float | None = grid.step
        propagator = SPLITTING
        if "step" not in stage["time"]:
            propagator = resolution.fastest_propagator
            if resolution.follows_field:
                step = None  # The problem chooses it, once it has fitted the system to the guess.
            elif resolution.longest_step < grid.step:
                step = coarsest_grid(grid.duration, longest_step=resolution.longest_step).step
        problem = self._assembled(stage, system, step, stage["time"].get("propagator", propagator))
        if "step" not in stage["time"]:
            needed = [steps_to_hold(problem, pulse) for pulse in stored_guesses(stage).values()]
            steps = max(needed, default=0)
            if steps > problem.grid.steps:
                problem = self._assembled(stage, system, grid.duration / steps, problem.propagator)
        return fitted_problem(problem, problem.first_pulse)

    def _assembled(self, stage: Stage, system: System, step: float | None, propagator: str) -> Problem:
        """Return the problem of the stage's tables, with any guess from a file."""
        duration = stage["time"]["duration"]
        parts = {
            table: build_part(stage, table) for table in (*FIELD_KEYS, "gas", "target", "penalties") if table in stage
        }
        parts |= {key: stage["time"][key] for key in ("precision", "accuracy") if key in stage["time"]}
        problem = Problem(
            system=system, duration=duration, step=step, propagator=propagator, ensemble=self._ensemble(stage), **parts
        )
        guesses = stored_guesses(stage)
        if not guesses:
            return problem
        fields = list(problem.forms)
        for channel, pulse in guesses.items():
            fields[channel] = fields[channel].starting_from(pulse, problem.grid)
        return problem.with_fields(with_shared_starts(fields, leading=min(guesses)))
