"""What is left of a pulse's target term when the laser drifts, or the model is made larger."""

import math
from dataclasses import replace
from typing import Any

from hgdist.physics.ensembles.ensemble import Ensemble
from hgdist.physics.ensembles.laser_variation import LaserVariation
from hgdist.physics.ensembles.team import Combined, EnsembleEvaluator
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem
from hgdist.physics.terms.penalties import Penalties

# The share by which any laser's intensity drifts.
USUAL_DRIFT = 0.04


def varied_target(problem: Problem, pulse: Pulse, **variation: Any) -> float:
    """A drift of the intensity or of the phase takes the place of an ensemble's own spread of it."""
    ensemble = problem.ensemble or Ensemble()
    replaced = next((index for index, name in enumerate(LaserVariation._fields[:2]) if name in variation), None)
    variants = [
        each._replace(variation=each.variation._replace(**variation))
        for each in ensemble.variants(problem.member, problem.form, without=replaced)
    ]
    return Combined(EnsembleEvaluator(problem.member, variants, ensemble.combine), pulse, keep=False).terms["target"]


def fragility(problem: Problem, pulse: Pulse) -> float | None:
    """The share of the target term that the usual drift of the intensity takes away."""
    nominal = varied_target(problem, pulse, intensity=1.0) if problem.ensemble else problem.terms_of(pulse)["target"]
    if not nominal > 0:
        return None
    found = 1 - min(varied_target(problem, pulse, intensity=1 + sign * USUAL_DRIFT) for sign in (-1, 1)) / nominal
    return found if math.isfinite(found) else None


def larger_problem(problem: Problem) -> Problem:
    """With a larger and finer system, half the step, and no penalty that the target term does not need."""
    ensemble, penalties = problem.ensemble, Penalties(max_level=problem.penalties.max_level)
    if ensemble and (member := ensemble.member):

        def larger_member(**values: float) -> dict[str, object]:
            changes = {name: part for name, part in member(**values).items() if name != "penalties"}
            return changes | ({"system": changes["system"].larger()} if "system" in changes else {})

        ensemble = replace(ensemble, member=larger_member)
    finer = problem.with_steps(2 * problem.grid.steps)
    return replace(finer, system=problem.system.larger(), penalties=penalties, ensemble=ensemble)
