"""This module checks a stored run for `hgdist verify`, by recomputing J with an independent propagator."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hgdist.analysis.run_result import RunResult
from hgdist.campaign.build import pulse_of
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.systems.quantum import require_quantum
from hgdist.propagate.choice import REFERENCE, SPLITTING


class Verdict(NamedTuple):
    """A `Verdict` holds the name of the independent propagator, the J that it gives, and how far the run differs.

    `difference` is the largest change in J or in any term, as a fraction of the sum of the terms' absolute values.
    `agrees` says whether that is within the default tolerance.
    """

    propagator: str
    J: float
    difference: float
    agrees: bool


def verify(run: RunResult) -> Verdict:
    """Recompute a run with the reference solver, or with the split-operator method if the reference solver made it."""
    require_quantum(run.problem.system, "verify")
    other = SPLITTING if run.problem.propagator == REFERENCE else REFERENCE
    problem = replace(run.problem, propagator=other)
    found = Evaluation(problem.evaluator, pulse_of(run._record, problem))
    differences = [found.J - run.J, *(found.terms[name] - value for name, value in run.terms.items())]
    size = sum(map(abs, run.terms.values()))
    if not run._fields.any():
        # With no field the terms are rounding errors, so the response sets the scale.
        size = 1 + float(np.abs(run.response).max()) ** 2
    name = problem.member.propagation.propagator.form if other == REFERENCE else other
    difference = float(np.abs(differences).max()) / size
    return Verdict(name, found.J, difference, difference <= problem.system.resolution.verify_tolerance)
