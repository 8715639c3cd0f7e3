"""This module finds what is left of a pulse's target term when the laser drifts, or the model is made larger."""

import math
from typing import Any

from hgdist.monitor import activity
from hgdist.physics.accuracy.comparisons import with_each_resolution
from hgdist.physics.evaluation import EnsembleEvaluator, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem

# The intensity of any laser drifts by about this fraction.
USUAL_DRIFT = 0.04
# A pulse is fragile if a drift takes away more than this fraction of its target term.
MAX_ROBUST_LOSS = 0.3


def varied_target(problem: Problem, pulse: Pulse, **variation: Any) -> float:
    """Return the target term when the laser differs by these fields of a `LaserVariation`.

    A given intensity or phase takes the place of the ensemble's own spread of it.
    """
    ensemble = problem.effective_ensemble

    def terms() -> dict[str, float]:
        emitters = ensemble.emitters(problem.member, problem.fields, fixed=variation)
        with activity("trying a drifting laser"):
            return Evaluation(EnsembleEvaluator(problem.member, emitters, ensemble.combine), pulse).terms

    return problem.remembered(repr(variation), pulse, terms)["target"]


def fragility(problem: Problem, pulse: Pulse) -> float | None:
    """Return the fraction of the target term that the usual drift of the intensity takes away, if there is one."""
    if problem.effective_ensemble.intensity is None:
        nominal = problem.terms_of(pulse)["target"]
    else:
        nominal = varied_target(problem, pulse, intensity=1.0)
    if not nominal > 0:
        return None
    lowest = min(varied_target(problem, pulse, intensity=1 + sign * USUAL_DRIFT) for sign in (-1, 1))
    loss = 1 - lowest / nominal
    return loss if math.isfinite(loss) else None


def larger_problem(problem: Problem) -> Problem:
    """Return the problem with a larger and finer system, half the step, and no penalty that adds a term."""
    return with_each_resolution(problem.with_steps(2 * problem.grid.steps), lambda resolution: resolution.larger())
