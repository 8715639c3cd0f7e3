"""What a method is given, and what it returns. Methods work in the field's unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.ensembles.team import Combined, Share, here
from hgdist.physics.evaluation import Adjoint
from hgdist.physics.problem import Problem

Memory: TypeAlias = dict[str, np.ndarray]


class Point(NamedTuple):
    """A field that has been evaluated. Both gradients are projected on the linear constraints."""

    unknowns: Real
    J: float
    gradient: Real
    sampled_gradient: Real  # the thesis's form: adding it to the unknowns gives the Euler-Lagrange field
    member_objectives: Real = np.empty(
        0
    )  # where J is the least of several: a row for each, with its value and then its gradient


def complete(problem: Problem, unknowns: Real, evaluation: Adjoint | Combined) -> Point:
    """Add the gradients to an evaluation. A field that cannot be propagated has J = -infinity."""
    space = problem.space
    if np.isfinite(evaluation.J):
        exact, sampled, member_objectives = evaluation.slopes(unknowns)
        gradients = space.project(np.array([exact, sampled]))
        if len(member_objectives):
            member_objectives = np.ascontiguousarray(
                np.column_stack([member_objectives[:, 0], space.project(member_objectives[:, 1:])])
            )
        if np.isfinite(gradients).all() and np.isfinite(member_objectives).all():
            # Contiguous, as they come back from a checkpoint: BLAS rounds strided sums differently.
            return Point(unknowns, evaluation.J, *np.ascontiguousarray(gradients))._replace(
                member_objectives=member_objectives
            )
    return Point(unknowns, -np.inf, 0 * unknowns, 0 * unknowns)


def evaluate_point(problem: Problem, unknowns: Real, share: Share = here) -> Point:
    return complete(problem, unknowns, problem.adjoint(unknowns, share))


# Evaluates several fields, in whatever way and place, and returns their points in order.
TrialEvaluator: TypeAlias = Callable[[Problem, Sequence[Real]], list[Point]]


def in_process(problem: Problem, fields: Sequence[Real]) -> list[Point]:
    return [evaluate_point(problem, field) for field in fields]


@dataclass
class Search:
    """A method's access to the problem. It counts the work, and makes each field obey the constraints."""

    problem: Problem
    initial_step: float = 1.0
    trials: int = 1
    evaluate_trials: TrialEvaluator = in_process
    before_evaluation: Callable[[], None] = lambda: None
    share: Share = here  # of an ensemble's members
    evaluations: int = 0
    propagations: int = 0

    def points(self, fields: Sequence[Real]) -> list[Point]:
        self.before_evaluation()
        self.evaluations += len(fields)
        self.propagations += 2 * len(fields)
        admitted = [self.problem.space.make_feasible(field) for field in fields]
        if self.problem.ensemble and (len(fields) == 1 or len(self.problem.team.batches) > 1):
            return [evaluate_point(self.problem, field, self.share) for field in admitted]
        return self.evaluate_trials(self.problem, admitted)

    def forward(self, unknowns: Real) -> tuple[Real, Adjoint | Combined]:
        """The admitted field and its J, by one sweep."""
        self.before_evaluation()
        self.evaluations += 1
        self.propagations += 1
        unknowns = self.problem.space.make_feasible(unknowns)
        return unknowns, self.problem.adjoint(unknowns, self.share)

    def point_if_above(self, unknowns: Real, threshold: float) -> Point | None:
        """The backward sweep is spent only on a field that beats `threshold`."""
        unknowns, evaluation = self.forward(unknowns)
        if not threshold < evaluation.J:
            return None
        self.propagations += 1
        return complete(self.problem, unknowns, evaluation)


class Step(NamedTuple):
    point: Point
    memory: Memory


class Method(NamedTuple):
    # The next point, or None if the method finds none. The memory is empty at first, and is not changed.
    step: Callable[[Search, Point, Memory], Step | None]
    # Why the method does not apply to a problem, if it does not.
    refusal: Callable[[Problem], str | None] = lambda problem: None
    # For how many iterations in a row the field must change by less than the tolerance.
    small_steps_needed: int = 1
    # The settings, beyond tolerance and max_iterations, that make a difference to it.
    uses: tuple[str, ...] = ()
