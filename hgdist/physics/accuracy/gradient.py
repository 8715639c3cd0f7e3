"""`check_gradient` compares the gradient of a problem with finite differences."""

import math
from dataclasses import dataclass

import numpy as np

from hgdist.arrays import DOUBLE, Real
from hgdist.errors import expect, expect_numbers
from hgdist.physics.differences import slope_error
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.problem import Problem
from hgdist.physics.terms.response import ResponseTarget, advice_on, derivative_error
from hgdist.threads import one_thread


@dataclass(frozen=True)
class GradientCheck:
    """A `GradientCheck` is what `check_gradient` has found. It is true if the gradient is right.

    Attributes:
        ok: whether the gradient agrees with the differences.
        error: the largest relative difference, or NaN if there was nothing to compare.
        message: the verdict as a sentence.
    """

    ok: bool
    error: float
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def __float__(self) -> float:
        return self.error

    def __repr__(self) -> str:
        return self.message


def _error_of_score(problem: Problem, unknowns: Real) -> tuple[float, float]:
    """Return `slope_error` of a user's score, at the response to this field."""
    if not isinstance(problem.target, ResponseTarget):
        return math.nan, math.nan
    response = Evaluation(problem.nominal_evaluator, problem.space.pulse(unknowns)).mean_response
    return derivative_error(problem.target, problem.grid, response)


def _error_of_problem(problem: Problem, unknowns: Real) -> tuple[float, float]:
    """Return `slope_error` of J without the field's cost, which could otherwise hide a wrong and weak target."""
    space = problem.space
    if not space.size:
        return math.nan, math.nan

    def without_cost(point: Real) -> float:
        terms = Evaluation(problem.evaluator, space.pulse(point)).terms
        return sum(value for name, value in terms.items() if name != "energy")

    pulse = space.pulse(unknowns)
    gradient = Evaluation(problem.evaluator, pulse, gradient=True).by_unknowns(unknowns).exact
    of_cost = space.pull_back(unknowns, 0 * pulse.amplitudes + space.energy_gradient(pulse.amplitudes))
    return slope_error(without_cost, unknowns, gradient - of_cost)


def _wrong(what: str, error: float, ratio: float) -> GradientCheck:
    if not math.isfinite(error):
        return GradientCheck(False, error, f"{what} is not finite.")
    message = f"{what} is wrong by {error:.2g}: in one direction it is {ratio:.4g} times the slope of the value."
    return GradientCheck(False, error, message)


@one_thread()
def check_gradient(problem: Problem, *, tolerance: float = 1e-4) -> GradientCheck:
    """Compare the gradient with finite differences at the problem's guess. That takes about ten propagations.

    The derivative that a `ResponseTarget` returns is also tested on its own, so that the verdict can name it.

    Args:
        problem: the problem to check.
        tolerance: the largest relative error that counts as right.
    """
    expect(problem, Problem, "problem", "a Problem")
    expect_numbers(tolerance=tolerance)
    problem = problem.in_precision(DOUBLE)  # Finite differences would show only the rounding of single precision.
    space = problem.space
    pulse = problem.first_pulse
    if space.size and not pulse.amplitudes.any():
        # Without a field most gradients are zero, whether they are right or wrong.
        pulse = space.starts.random(problem.system, np.random.default_rng(0), None)
    unknowns = space.unknowns(pulse)
    of_score = _error_of_score(problem, unknowns)
    if of_score[0] > tolerance:
        return _wrong(f"The derivative that {type(problem.target).__name__}.score returns", *of_score)
    of_problem = _error_of_problem(problem, unknowns)
    if of_problem[0] > tolerance:
        return _wrong("The gradient of J", *of_problem)
    error = float(np.fmax(of_score[0], of_problem[0]))
    if math.isnan(error):
        return GradientCheck(False, error, "The gradient could not be checked: J is flat or not finite at the guess.")
    verdict = f"The gradient is right at the guess: it agrees with finite differences to {error:.1g}."
    warnings = [f"warning: {each}" for each in advice_on(problem.target, problem.grid)]
    return GradientCheck(True, error, "\n".join([verdict, *warnings]))
