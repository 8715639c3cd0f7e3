"""This module finds what is left of a pulse's target term when the laser drifts, or the model is made larger."""

import math
from dataclasses import replace
from typing import Any

from hgdist.physics.evaluation import EnsembleEvaluator, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.penalties import Penalties

# The intensity of any laser drifts by about this fraction.
USUAL_DRIFT = 0.04
# A pulse is fragile if a drift takes away more than this fraction of its target term.
MAX_ROBUST_LOSS = 0.3


def varied_target(problem: Problem, pulse: Pulse, **variation: Any) -> float:
    """Return the target term when the laser differs by these fields of a `LaserVariation`.

    A given intensity or phase takes the place of the ensemble's own spread of it.
    """
    ensemble = problem.effective_ensemble
    emitters = ensemble.emitters(problem.member, problem.fields, fixed=variation)
    return Evaluation(EnsembleEvaluator(problem.member, emitters, ensemble.combine), pulse).terms["target"]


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


def _larger(system: System) -> System:
    return system.with_resolution(system.resolution.larger())


def larger_problem(problem: Problem) -> Problem:
    """Return the problem with a larger and finer system, half the step, and no penalty that adds a term."""
    ensemble = problem.ensemble
    if ensemble and (member := ensemble.member):

        def larger_member(**values: float) -> dict[str, object]:
            changes = {name: part for name, part in member(**values).items() if name != "penalties"}
            if "system" in changes:
                changes["system"] = _larger(changes["system"])
            return changes

        ensemble = replace(ensemble, member=larger_member)
    finer = problem.with_steps(2 * problem.grid.steps)
    penalties = Penalties(max_level=problem.penalties.max_level)
    return replace(finer, system=_larger(problem.system), penalties=penalties, ensemble=ensemble)
