"""This module puts the results of `hgdist stress`, the robustness test, into words."""

import math
from typing import Any, NamedTuple

from hgdist.engine.stress import NOISE
from hgdist.physics.accuracy.diagnostics import MAX_LARGER_CHANGE
from hgdist.physics.accuracy.robustness import MAX_ROBUST_LOSS, USUAL_DRIFT
from hgdist.store.stress import Stress, kept_in_larger_model
from hgdist.text import listed

# The delay between two arms of a stable interferometer jitters by about so many attoseconds.
USUAL_JITTER = 50
# The pressure of a gas is known to about this fraction, and the place of the focus to this one of its Rayleigh length.
USUAL_PRESSURE_DRIFT = 0.1
USUAL_FOCUS_DRIFT = 0.1


class Finding(NamedTuple):
    """A `Finding` is the outcome of one test, which reads "with <against>, it <words>"."""

    against: str
    holds: bool | None  # None if the test could not be made
    words: str


def _variation_finding(
    against: str, targets: dict[float, float | None], nominal: float, max_deviation: float, centre: float = 0.0
) -> Finding:
    """Return the finding for the worst setting of a laser variation within `max_deviation` of `centre`.

    `targets` has the target term at each setting, where None counts as zero. The fraction that is kept is 1 + (target -
    nominal) / |nominal|, which also falls with a loss when the nominal term is negative.
    """
    kept = min(
        1 + ((value or 0) - nominal) / abs(nominal)
        for setting, value in targets.items()
        if abs(setting - centre) <= max_deviation * 1.001
    )
    words = f"keeps {kept:.0%} of its target term or more" if kept > 0 else "can lose all of its target term"
    return Finding(against, kept >= 1 - MAX_ROBUST_LOSS, words)


def findings(stress: Stress) -> list[Finding]:
    """Return the findings for a larger model, and for each way in which the laser or the gas may drift."""
    target = stress["target"]
    intensities = dict(stress["intensity"])
    phases = dict(stress["phase"])
    if not (target and intensities[1.0] and phases[0.0]):
        return [Finding("anything", False, "has no target term to lose")]
    kept = kept_in_larger_model(stress)
    holds = None if math.isnan(kept) else abs(kept - 1) <= MAX_LARGER_CHANGE
    if holds is None:
        words = f"could not be tried ({stress.get('no_larger_model', 'it is not finite')})"
    else:
        words = f"gives {kept:.1%} of its target term"
    colours = "in the pump, which its locked colours follow" if stress.get("locked") else "in every colour"
    jitter = []
    if "delay" in stress:
        against = f"a jitter of {USUAL_JITTER} as in the delay between the pulses"
        jitter = [_variation_finding(against, dict(stress["delay"]), target, USUAL_JITTER)]
    of_gas = []
    if "pressure" in stress:
        against = f"{USUAL_PRESSURE_DRIFT:.0%} more or less pressure"
        of_gas.append(_variation_finding(against, dict(stress["pressure"]), target, USUAL_PRESSURE_DRIFT, centre=1.0))
        against = f"the focus moved by {USUAL_FOCUS_DRIFT:g} Rayleigh lengths"
        of_gas.append(_variation_finding(against, dict(stress["focus"]), target, USUAL_FOCUS_DRIFT))
    return [
        Finding("a larger and finer model", holds, words),
        _variation_finding(
            f"{USUAL_DRIFT:.0%} more or less intensity", intensities, intensities[1.0], USUAL_DRIFT, centre=1.0
        ),
        _variation_finding(f"a carrier phase off by 0.3 rad {colours}", phases, phases[0.0], 0.3),
        *jitter,
        _variation_finding("a detuning of 0.2%", dict(stress["detuning"]), target, 0.002),
        # The settings of the noise are its seeds 1, 2, ..., so this range includes them all.
        _variation_finding(f"{NOISE:.0%} noise in the field", dict(stress["noise"]), target, len(stress["noise"])),
        *of_gas,
    ]


def as_plain(identifier: str, stress: Stress) -> dict[str, Any]:
    """Return a run's test as plain data for JSON, with whether the pulse holds in all of it."""
    return {"id": identifier, **stress, "robust": all(each.holds for each in findings(stress))}


def about_phase(stress: Stress) -> str:
    """Return a note if the pulse fails against the same phase in every colour, which a real harmonic does not have."""
    fails = any(each.holds is False and "carrier phase" in each.against for each in findings(stress))
    if stress.get("locked") or not fails:
        return ""
    return (
        "If the field holds a harmonic of the laser, a real one drifts by its order times as much, which often costs "
        "less. To try that, write the colours as [field.pulses] with harmonic_of."
    )


def verdict(stress: Stress | None, fragility: float | None = None) -> str:
    """Return a statement of whether the pulse is robust.

    Without a robustness test, it rests on `fragility`: the fraction of the target term that the run itself found to be
    lost when the intensity varies.
    """
    if stress is not None:
        failed = [finding.against for finding in findings(stress) if finding.holds is False]
        if failed:
            return f"The pulse is not robust: it does not hold against {listed(failed, 'or')}."
        if not all(finding.holds for finding in findings(stress)):
            return "The pulse holds against a drifting laser, but it could not be tried in a larger model."
        return "The pulse is robust: it holds in every test."
    if fragility is None:
        return "Whether the pulse is robust has not been tried: `hgdist stress` does that."
    judgement = "is not robust" if fragility > MAX_ROBUST_LOSS else "seems robust"
    outcome = f"keeps {1 - fragility:.0%}" if fragility < 1 else "loses all"
    return (
        f"The pulse {judgement}: it {outcome} of its target term with {USUAL_DRIFT:.0%} more or less "
        "intensity. `hgdist stress` tries more."
    )
