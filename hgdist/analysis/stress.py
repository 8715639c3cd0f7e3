"""What a stress test has found, in words."""

from typing import NamedTuple

from hgdist.analysis.trust import LARGER
from hgdist.engine.stress import NOISE
from hgdist.physics.robustness import MAX_ROBUST_LOSS, USUAL_DRIFT
from hgdist.store.stress import Stress, kept_in_larger_model
from hgdist.text import listed


class Finding(NamedTuple):
    against: str
    holds: bool
    words: str


def _drift(
    against: str, tried: dict[float, float | None], nominal: float, reach: float, centre: float = 0.0
) -> Finding:
    kept = min(
        1 + ((value or 0) - nominal) / abs(nominal)
        for setting, value in tried.items()
        if abs(setting - centre) <= reach * 1.001
    )
    return Finding(against, kept >= 1 - MAX_ROBUST_LOSS, f"keeps {kept:.0%} of its target term or more")


def findings(stress: Stress) -> list[Finding]:
    target, intensities, phases = stress["target"], dict(stress["intensity"]), dict(stress["phase"])
    if not (target and intensities[1.0] and phases[0.0]):
        return [Finding("anything", False, "has no target term to lose")]
    kept = kept_in_larger_model(stress)
    words = (
        f"could not be tried ({stress.get('no_larger_model', 'it is not finite')})"
        if kept != kept
        else f"gives {kept:.1%} of its target term"
    )
    return [
        Finding("a larger and finer model", abs(kept - 1) <= LARGER.above, words),
        _drift(f"{USUAL_DRIFT:.0%} more or less intensity", intensities, intensities[1.0], USUAL_DRIFT, centre=1.0),
        _drift("a carrier phase off by 0.3 rad", phases, phases[0.0], 0.3),
        _drift("a detuning of 0.2%", dict(stress["detuning"]), target, 0.002),
        _drift(f"{NOISE:.0%} noise in the field", dict(stress["noise"]), target, len(stress["noise"])),
    ]


def verdict(stress: Stress | None, fragility: float | None = None) -> str:
    """Without a stress test, from the run's own check of the intensity."""
    if stress is not None:
        failed = [finding.against for finding in findings(stress) if not finding.holds]
        return (
            f"The pulse is not robust: it does not hold against {listed(failed, 'or')}."
            if failed
            else "The pulse is robust: it holds in every test."
        )
    if fragility is None:
        return "Whether the pulse is robust has not been tried: `hgdist stress` does that."
    judged = "is not robust" if fragility > MAX_ROBUST_LOSS else "seems robust"
    return (
        f"The pulse {judged}: it keeps {1 - fragility:.0%} of its target term with {USUAL_DRIFT:.0%} more or less "
        "intensity. `hgdist stress` tries more."
    )
