"""This module runs the robustness test of `hgdist stress`.

The target term of a stored pulse is computed again with a varied laser, and in a larger model. The trials are
independent, so workers can compute them in any order.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from hgdist.campaign.build import pulse_of
from hgdist.engine.worker_context import worker_context
from hgdist.errors import InputError
from hgdist.physics.accuracy.robustness import larger_problem, quickest, varied_targets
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
# A gas is also tried with these factors on its pressure, and with the focus moved by so many Rayleigh lengths.
OF_GAS: dict[str, list[float]] = {"pressure": [0.8, 0.9, 1.1, 1.2], "focus": [-0.2, -0.1, 0.1, 0.2]}
# So many settings are tried together, which lets their fields be propagated as a batch.
SETTINGS_IN_A_TRIAL = 7

Answers: TypeAlias = Sequence[float | str]


class Trial(NamedTuple):
    """A `Trial` is one task in the robustness test.

    Attributes:
        run: the identifier of the run whose pulse is tested.
        kind: a key of `VARIATIONS` or of `OF_GAS`, "delay" or "larger_model".
        settings: the values of that variation.
    """

    run: str
    kind: str
    settings: tuple[float, ...] = (0.0,)


def _pulses_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return the laser pulses of a run's last stage by name, if its field is given as such."""
    stage = record["input"]["stages"][-1]
    return {name: each for table in FIELD_KEYS for name, each in stage.get(table, {}).get("pulses", {}).items()}


def trials_of(record: dict[str, Any]) -> list[Trial]:
    """Return all the trials of a run. The larger model costs the most, and comes first."""
    variations = VARIATIONS | ({"delay": JITTERS} if len(_pulses_of(record)) > 1 else {})
    if "gas" in record:
        variations |= OF_GAS
    return [
        Trial(record["id"], "larger_model"),
        *(
            Trial(record["id"], kind, tuple(settings[first : first + SETTINGS_IN_A_TRIAL]))
            for kind, settings in variations.items()
            for first in range(0, len(settings), SETTINGS_IN_A_TRIAL)
        ),
    ]


def _with_jitter(problem: Problem, pulse: Pulse, attoseconds: Sequence[float]) -> list[float]:
    """Return for each delay the lowest target term that is left when any one pulse comes so much later."""
    names = problem.form.pulse_names
    # Of two pulses, one that is late is the same as the other being early.
    by_name = [
        varied_targets(problem, pulse, [{"jitter": (name, delay * size_of("as"))} for delay in attoseconds])
        for name in names[len(names) == 2 :]
    ]
    return [min(targets) for targets in zip(*by_name)]


def targets_in(folder: Path, trial: Trial) -> Answers:
    """Return what `targets_of` does, for a run in a results folder. Workers call this."""
    record = Folder(folder).read_finished(trial.run)
    with one_thread():
        return targets_of(record, worker_context("stress").builder.of_record(record), trial)


def targets_of(record: dict[str, Any], problem: Problem, trial: Trial) -> Answers:
    """Return the target term at each setting of a trial, or the error message if the larger model is refused."""
    with one_thread():
        pulse = pulse_of(record, problem)
        problem = quickest(problem, pulse, record["result"]["target"])
        if trial.kind == "delay":
            return _with_jitter(problem, pulse, trial.settings)
        if trial.kind != "larger_model":
            settings = [(NOISE, each) if trial.kind == "noise" else each for each in trial.settings]
            return varied_targets(problem, pulse, [{trial.kind: each} for each in settings])
        try:
            larger = larger_problem(problem)
            return [larger.terms_of(larger.space.refine(pulse))["target"]]
        except InputError as error:
            return [str(error)]


def collected(record: dict[str, Any], trials: list[Trial], answers: list[Answers]) -> Stress:
    """Return the test's result as it is stored, from the run's record and the answers to `trials_of`."""

    def number(answer: float | str) -> float | None:
        return None if isinstance(answer, str) or not math.isfinite(answer) else answer

    (larger_model,) = answers[0]
    stress: Stress = {"target": record["result"]["target"], "larger_model": number(larger_model)}
    for trial, targets in zip(trials[1:], answers[1:]):
        stress.setdefault(trial.kind, []).extend(
            [each, number(target)] for each, target in zip(trial.settings, targets)
        )
    stress["locked"] = any("harmonic_of" in each for each in _pulses_of(record).values())
    if isinstance(larger_model, str):
        stress["no_larger_model"] = larger_model
    return stress
