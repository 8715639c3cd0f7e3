"""This module checks a stored run for `hgdist verify`, by recomputing J with an independent propagator.

A run in the strong-field approximation is compared with the Schrödinger equation.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hgdist.analysis.run_result import RunResult
from hgdist.campaign.build import pulse_of
from hgdist.errors import InputError
from hgdist.physics.accuracy.comparisons import with_each_part
from hgdist.physics.accuracy.refinement import fitted_problem
from hgdist.physics.accuracy.robustness import larger_problem
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.gas.resolution import GasResolution
from hgdist.physics.gas.system import GasSystem
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import AnyAtom
from hgdist.physics.systems.quantum import require_quantum
from hgdist.physics.systems.strong_field.atom import StrongFieldAtom
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.timegrid import coarsest_grid
from hgdist.propagate.choice import REFERENCE, SPLITTING
from hgdist.reading import display
from hgdist.text import significant

# An approximation is compared with the Schrödinger equation if that takes no more than about so many seconds.
MAX_EXACT_SECONDS = 300.0
# The two agree if their target terms differ by no more than this factor.
MAX_FACTOR = 3.0
# The atoms of a gas are compared in so many planes and rings.
FEW_ATOMS = (2, 3)
SCHRODINGER = "Schrödinger equation"


class Verdict(NamedTuple):
    """A `Verdict` holds the name of the independent propagator, the J that it gives, and how far the run differs.

    `difference` is the largest change in J or in any term, as a fraction of the sum of the terms' absolute values.
    For an approximation it is the change in the target term, as a fraction of the larger of the two.
    `agrees` says whether that is within the default tolerance.
    """

    propagator: str
    J: float
    difference: float
    agrees: bool


class Comparison(NamedTuple):
    """A `Comparison` is a verdict with the default tolerance behind it, and with any sentence that explains it."""

    verdict: Verdict
    tolerance: float
    remark: str = ""
    target: float = math.nan  # the target term that an approximation's was compared with


def _with_other_propagator(run: RunResult) -> Comparison:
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
    tolerance = problem.system.resolution.verify_tolerance
    return Comparison(Verdict(name, found.J, difference, difference <= tolerance), tolerance)


def _with_few_atoms(run: RunResult) -> Comparison:
    """Compare the two propagators in a gas of a few atoms, since the reference solver would be slow on them all."""
    resolution = run.problem.system.resolution
    assert isinstance(resolution, GasResolution)
    few = replace(run.problem.with_resolution(resolution.with_atoms(*FEW_ATOMS)), ensemble=None)
    other = replace(few, propagator=SPLITTING if few.propagator == REFERENCE else REFERENCE)
    own, found = (each.terms_of(pulse_of(run._record, each))["target"] for each in (few, other))
    change = (found - own) / (own or 1)
    tolerance = resolution.verify_tolerance
    verdict = Verdict(other.propagator, run.J + change * run.terms["target"], abs(change), abs(change) <= tolerance)
    remark = f"The atoms were compared in a gas of {math.prod(FEW_ATOMS)}, and J is scaled by the ratio of the two."
    return Comparison(verdict, tolerance, remark)


def _exact_problem(problem: Problem, pulse: Pulse) -> Problem:
    """Return the problem with the Schrödinger equation and no penalties, or raise an `InputError` that says why not."""

    def exact(name: str, part: Any) -> Any:
        if isinstance(part, GasSystem):
            return part.with_atom(exact(name, part.atom))
        if isinstance(part, StrongFieldAtom):
            if part.exact is None:
                raise InputError("system.atom is not given")
            if part.has_own_binding:
                raise InputError("system.ionisation_energy is not that of the atom's potential")
            return part.exact
        return Penalties() if name == "penalties" else part

    try:
        found = fitted_problem(with_each_part(problem, exact, propagator=SPLITTING), pulse)
        grid = coarsest_grid(problem.duration, problem.grid.steps, longest_step=found.system.resolution.longest_step)
        found = found.with_steps(grid.steps)
    except InputError as error:
        raise InputError("it would be beyond the limits on size" if "limit" in str(error) else str(error)) from None
    assert isinstance(found.system, AnyAtom)
    seconds = len(found.evaluator.emitters) * found.system.sweep_seconds(grid.steps)
    if seconds > MAX_EXACT_SECONDS:
        raise InputError(f"it would take about {seconds / 60:,.0f} minutes")
    return found


def _with_schrodinger_equation(run: RunResult) -> Comparison:
    """Compare the target term of an approximation with the exact one, or else with that of finer samples."""
    pulse = pulse_of(run._record, run.problem)
    stored = run.terms["target"]
    try:
        problem = _exact_problem(run.problem, pulse)
        name, tolerance, remark = SCHRODINGER, 1 - 1 / MAX_FACTOR, ""
    except InputError as error:
        problem = larger_problem(run.problem)
        name, tolerance = "finer samples", 5e-3
        remark = f"The approximation itself was not compared with the {SCHRODINGER}, since {error}."
    found = problem.summary_of(problem.space.refine(pulse))
    target = found["terms"]["target"]
    if not remark:
        ionised = (display.percent(each) for each in (run._record["result"]["ionisation"], found["ionisation"]))
        remark = (
            f"The approximation gives {significant(stored / target if target else np.inf)} times the target term of "
            f"the {SCHRODINGER}. They ionise {' and '.join(ionised)} of the atoms."
        )
    difference = abs(target - stored) / (max(abs(target), abs(stored)) or 1)
    return Comparison(
        Verdict(name, run.J - stored + target, difference, difference <= tolerance), tolerance, remark, target
    )


def compare(run: RunResult) -> Comparison:
    """Recompute a run in the most independent way that there is for its system."""
    if run.approximation:
        return _with_schrodinger_equation(run)
    return _with_few_atoms(run) if run.problem.gas else _with_other_propagator(run)
