"""This module runs the robustness test of `hgdist stress`.

The target term of a stored pulse is computed again with a varied laser, and in a larger model. The trials are
independent, so workers can compute them in any order.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple

from hgdist.campaign.build import pulse_of
from hgdist.engine.worker_context import worker_context
from hgdist.errors import InputError
from hgdist.physics.accuracy.robustness import larger_problem, varied_target
from hgdist.physics.fields.interface import FIELD_KEYS, Pulse
from hgdist.physics.problem import Problem
from hgdist.reading.units import size_of
from hgdist.store.folder import Folder
from hgdist.store.stress import Stress
from hgdist.threads import one_thread

# The noise on the field's amplitudes has this root mean square, relative to their own.
NOISE = 0.01
# Each of these fields of a `LaserVariation` is tried at these settings. Those of the noise are random seeds.
VARIATIONS: dict[str, list[float]] = {
    "intensity": [k / 50 for k in range(40, 61)],
    "phase": [-0.6, -0.3, 0.0, 0.3, 0.6],
    "detuning": [-0.01, -0.005, -0.002, 0.002, 0.005, 0.01],
    "noise": [1, 2, 3],
}
# Several pulses are also tried with one of them delayed by so many attoseconds.
JITTERS: list[float] = [-100, -50, -25, 25, 50, 100]


class Trial(NamedTuple):
    """A `Trial` is one evaluation in the robustness test.

    Attributes:
        run: the identifier of the run whose pulse is tested.
        kind: a key of `VARIATIONS`, "delay" or "larger_model".
        setting: the value of that variation.
    """

    run: str
    kind: str
    setting: float = 0.0


def _pulses_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return the laser pulses of a run's last stage by name, if its field is given as such."""
    stage = record["input"]["stages"][-1]
    return {name: each for table in FIELD_KEYS for name, each in stage.get(table, {}).get("pulses", {}).items()}


def trials_of(record: dict[str, Any]) -> list[Trial]:
    """Return all the trials of a run. The larger model costs the most, and comes first."""
    variations = VARIATIONS | ({"delay": JITTERS} if len(_pulses_of(record)) > 1 else {})
    return [
        Trial(record["id"], "larger_model"),
        *(Trial(record["id"], kind, each) for kind, settings in variations.items() for each in settings),
    ]


def _with_jitter(problem: Problem, pulse: Pulse, attoseconds: float) -> float:
    """Return the lowest target term that is left when any one pulse comes so much later."""
    names = problem.form.pulse_names
    delay = attoseconds * size_of("as")
    # Of two pulses, one that is late is the same as the other being early.
    return min(varied_target(problem, pulse, jitter=(name, delay)) for name in names[len(names) == 2 :])


def target_in(folder: Path, trial: Trial) -> float | str:
    """Return what `target_of` does, for a run in a results folder. Workers call this."""
    record = Folder(folder).read_finished(trial.run)
    with one_thread():
        return target_of(record, worker_context("stress").builder.of_record(record), trial)


def target_of(record: dict[str, Any], problem: Problem, trial: Trial) -> float | str:
    """Return the target term in one trial, or the error message if the larger model is refused."""
    with one_thread():
        pulse = pulse_of(record, problem)
        if trial.kind == "delay":
            return _with_jitter(problem, pulse, trial.setting)
        if trial.kind != "larger_model":
            setting = (NOISE, trial.setting) if trial.kind == "noise" else trial.setting
            return varied_target(problem, pulse, **{trial.kind: setting})
        try:
            larger = larger_problem(problem)
            return larger.terms_of(larger.space.refine(pulse))["target"]
        except InputError as error:
            return str(error)


def collected(record: dict[str, Any], trials: list[Trial], answers: list[float | str]) -> Stress:
    """Return the test's result as it is stored, from the run's record and the answers to `trials_of`."""

    def number(answer: float | str) -> float | None:
        return None if isinstance(answer, str) or not math.isfinite(answer) else answer

    larger_model = answers[0]
    stress: Stress = {"target": record["result"]["target"], "larger_model": number(larger_model)}
    stress |= {
        kind: [[trial.setting, number(answer)] for trial, answer in zip(trials, answers) if trial.kind == kind]
        for kind in dict.fromkeys(trial.kind for trial in trials[1:])
    }
    stress["locked"] = any("harmonic_of" in each for each in _pulses_of(record).values())
    if isinstance(larger_model, str):
        stress["no_larger_model"] = larger_model
    return stress
