"""This module finds what is left of a pulse's target term when the laser drifts, or the model is made larger."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hgdist.arrays import SINGLE
from hgdist.monitor import activity
from hgdist.physics.accuracy.comparisons import with_each_resolution
from hgdist.physics.evaluation import evaluate_together
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem

# The intensity of any laser drifts by about this fraction.
USUAL_DRIFT = 0.04
# A pulse is fragile if a drift takes away more than this fraction of its target term.
MAX_ROBUST_LOSS = 0.3
# Single precision serves a scout or a robustness test if it changes the target term by no more than this fraction.
MAX_ROUNDING = 1e-3


def quickest(problem: Problem, pulse: Pulse, target: float | None = None) -> Problem:
    """Return the problem in single precision if that is faster and gives the same target term, or else as it is.

    `target` is that term in the problem's own precision, if it is known.
    """
    if not problem.system.gains_from_single_precision:
        return problem
    target = problem.terms_of(pulse)["target"] if target is None else target
    single = problem.in_precision(SINGLE)
    return single if abs(single.terms_of(pulse)["target"] - target) <= MAX_ROUNDING * abs(target) else problem


def varied_targets(problem: Problem, pulse: Pulse, variations: Sequence[Mapping[str, Any]]) -> list[float]:
    """Return the target term for each way in which the laser differs, given as fields of a `LaserVariation`.

    A given intensity or phase takes the place of the ensemble's own spread of it. All are propagated together.
    """
    ensemble = problem.effective_ensemble

    def targets() -> dict[str, list[float]]:
        groups = [ensemble.emitters(problem.member, problem.forms, fixed=each) for each in variations]
        with activity("trying a drifting laser"):
            evaluations = evaluate_together(problem.member, groups, ensemble.combine, pulse)
        return {"targets": [each.terms["target"] for each in evaluations]}

    return list(problem.remembered(repr(variations), pulse, targets)["targets"])


def fragility(problem: Problem, pulse: Pulse) -> float | None:
    """Return the fraction of the target term that the usual drift of the intensity takes away, if there is one."""
    intensities = [1 - USUAL_DRIFT, 1 + USUAL_DRIFT]
    has_spread = problem.effective_ensemble.intensity is not None
    targets = varied_targets(problem, pulse, [{"intensity": each} for each in intensities + [1.0] * has_spread])
    nominal = targets[2] if has_spread else problem.terms_of(pulse)["target"]
    if not nominal:
        return None
    loss = (nominal - min(targets[:2])) / abs(nominal)  # A user's own score may be negative.
    return loss if math.isfinite(loss) else None


def larger_problem(problem: Problem) -> Problem:
    """Return the problem with a larger and finer system, half the step, and no penalty that adds a term."""
    return with_each_resolution(problem.with_steps(2 * problem.grid.steps), lambda resolution: resolution.larger())
