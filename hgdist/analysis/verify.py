"""Recomputing a stored run with the propagator that did not make it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hgdist.analysis.run_result import RunResult
from hgdist.campaign.build import pulse_of
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.systems.quantum import require_quantum
from hgdist.propagate.choice import REFERENCE, SPLITTING


class Verdict(NamedTuple):
    propagator: str
    J: float
    difference: float  # the largest in J or in any term, as a share of the summed size of the terms


def verify(run: RunResult) -> Verdict:
    require_quantum(run.problem.system, "verify")
    other = SPLITTING if run.problem.propagator == REFERENCE else REFERENCE
    problem = replace(run.problem, propagator=other)
    found = Evaluation(problem.evaluator, pulse_of(run._record, problem))
    differences = [found.J - run.J, *(found.terms[name] - value for name, value in run.terms.items())]
    # With no field the terms are rounding, and only the response can say what is small.
    size = sum(map(abs, run.terms.values())) if run._fields.any() else 1 + float(np.abs(run.response).max()) ** 2
    return Verdict(
        problem.member.propagation.propagator.form if other == REFERENCE else other,
        found.J,
        float(np.abs(differences).max()) / size,
    )
