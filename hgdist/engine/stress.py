"""Trying a stored pulse against a drifting laser and a larger model, on the workers."""

import math
from pathlib import Path
from typing import NamedTuple

from hgdist.campaign.build import pulse_of
from hgdist.engine.worker_context import worker_context
from hgdist.errors import InputError
from hgdist.physics.robustness import larger_problem, varied_target
from hgdist.store.folder import Folder
from hgdist.store.stress import Stress
from hgdist.threads import one_thread

NOISE = 0.01
# The settings that each drift is tried at. Noise has a seed.
DRIFTS: dict[str, list[float]] = {
    "intensity": [k / 50 for k in range(40, 61)],
    "phase": [-0.6, -0.3, 0.0, 0.3, 0.6],
    "detuning": [-0.01, -0.005, -0.002, 0.002, 0.005, 0.01],
    "noise": [1, 2, 3],
}


class Trial(NamedTuple):
    run: str
    kind: str  # of drift, or "larger_model"
    setting: float = 0.0


def trials_of(identifier: str) -> list[Trial]:
    """The costliest comes first."""
    return [
        Trial(identifier, "larger_model"),
        *(Trial(identifier, kind, each) for kind, settings in DRIFTS.items() for each in settings),
    ]


def target_in(folder: Path, trial: Trial) -> float | str:
    """The target term, or why there is none."""
    record = Folder(folder).read_finished(trial.run)
    with one_thread():
        problem = worker_context("stress").builder.of_record(record)
        pulse = pulse_of(record, problem)
        if trial.kind != "larger_model":
            return varied_target(
                problem, pulse, **{trial.kind: (NOISE, trial.setting) if trial.kind == "noise" else trial.setting}
            )
        try:
            larger = larger_problem(problem)
            return larger.terms_of(larger.space.refine(pulse))["target"]
        except InputError as error:
            return str(error)


def collected(target: float, trials: list[Trial], answers: list[float | str]) -> Stress:
    def number(answer: float | str) -> float | None:
        return None if isinstance(answer, str) or not math.isfinite(answer) else answer

    stress: Stress = {"target": target, "larger_model": number(answers[0])}
    stress |= {
        kind: [[trial.setting, number(answer)] for trial, answer in zip(trials, answers) if trial.kind == kind]
        for kind in DRIFTS
    }
    return stress | ({"no_larger_model": answers[0]} if isinstance(answers[0], str) else {})
