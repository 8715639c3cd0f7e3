"""This module defines what an optimisation method is given and returns. Methods work in the field's unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.evaluation import BatchMap, Evaluation, batches_in_process
from hgdist.physics.problem import Problem

# A method's memory is what it carries from one iteration to the next. Checkpoints store it.
Memory: TypeAlias = dict[str, np.ndarray]


class Point(NamedTuple):
    """A `Point` is a field that has been evaluated. Its gradients are projected on the linear constraints.

    Attributes:
        unknowns: the field in the optimiser's variables, of shape (unknowns,).
        J: the functional, which is -infinity if the field cannot be propagated.
        gradient: the exact dJ by the unknowns.
        sampled_gradient: the gradient in the form of Schaefer's thesis. Adding it to the unknowns gives the
            Euler-Lagrange field.
        member_objectives: a row for each member, with its J and then its gradient. It is empty unless
            `combine = "worst"`.
    """

    unknowns: Real
    J: float
    gradient: Real
    sampled_gradient: Real
    member_objectives: Real = np.empty(0)


def _forward(problem: Problem, unknowns: Real, map_batches: BatchMap) -> Evaluation:
    """Run the forward sweep, and keep what a later gradient needs."""
    return Evaluation(problem.evaluator, problem.space.pulse(unknowns), gradient=True, map_batches=map_batches)


def complete(problem: Problem, unknowns: Real, evaluation: Evaluation) -> Point:
    """Add the gradients to an evaluation. A field that cannot be propagated has J = -infinity."""
    failed = Point(unknowns, -np.inf, 0 * unknowns, 0 * unknowns)
    if not np.isfinite(evaluation.J):
        return failed
    project = problem.space.constraints.project
    exact, sampled, member_objectives = evaluation.by_unknowns(unknowns)
    # The arrays are contiguous, as they come back from a checkpoint, since BLAS rounds strided sums differently.
    gradients = np.ascontiguousarray(project(np.array([exact, sampled])))
    if len(member_objectives):
        columns = [member_objectives[:, 0], project(member_objectives[:, 1:])]
        member_objectives = np.ascontiguousarray(np.column_stack(columns))
    if not (np.isfinite(gradients).all() and np.isfinite(member_objectives).all()):
        return failed
    return Point(unknowns, evaluation.J, gradients[0], gradients[1], member_objectives)


def evaluate_point(problem: Problem, unknowns: Real, map_batches: BatchMap = batches_in_process) -> Point:
    """Return J and its gradients for these unknowns."""
    return complete(problem, unknowns, _forward(problem, unknowns, map_batches))


# A `TrialEvaluator` evaluates several fields, in whatever way and place, and returns their points in order.
TrialEvaluator: TypeAlias = Callable[[Problem, Sequence[Real]], list[Point]]


def in_process(problem: Problem, fields: Sequence[Real]) -> list[Point]:
    """Evaluate the fields in this process."""
    return [evaluate_point(problem, field) for field in fields]


@dataclass
class Search:
    """A `Search` is a method's access to the problem. It counts the work, and makes each field obey the constraints."""

    problem: Problem
    initial_step: float = 1.0
    trials: int = 1
    evaluate_trials: TrialEvaluator = in_process
    before_evaluation: Callable[[], None] = lambda: None
    map_batches: BatchMap = batches_in_process
    transform: Callable[[Point], Point] = lambda point: point  # what `points` applies to each
    evaluations: int = 0
    propagations: int = 0

    def points(self, fields: Sequence[Real]) -> list[Point]:
        """Evaluate several fields. Workers share either the batches of one field, or else the fields."""
        self.before_evaluation()
        self.evaluations += len(fields)
        self.propagations += 2 * len(fields)
        feasible = [self.problem.space.constraints.make_feasible(field) for field in fields]
        if len(self.problem.evaluator.batches) > 1:
            return [self.transform(evaluate_point(self.problem, field, self.map_batches)) for field in feasible]
        return [self.transform(point) for point in self.evaluate_trials(self.problem, feasible)]

    def forward(self, unknowns: Real) -> tuple[Real, Evaluation]:
        """Return the nearest feasible unknowns and their evaluation, which takes one sweep."""
        self.before_evaluation()
        self.evaluations += 1
        self.propagations += 1
        unknowns = self.problem.space.constraints.make_feasible(unknowns)
        return unknowns, _forward(self.problem, unknowns, self.map_batches)

    def point_if_above(self, unknowns: Real, threshold: float) -> Point | None:
        """Return the point if its J beats `threshold`. Only then is the backward sweep spent on it."""
        unknowns, evaluation = self.forward(unknowns)
        if not threshold < evaluation.J:
            return None
        self.propagations += 1
        return complete(self.problem, unknowns, evaluation)


class Step(NamedTuple):
    """A `Step` is the result of one iteration: the new point, and the memory for the next iteration."""

    point: Point
    memory: Memory


class Method(NamedTuple):
    """A `Method` is one optimisation algorithm.

    Attributes:
        step: a function that returns the next step, or None if it finds none. The memory that it is given is empty at
            first, and must not be changed in place.
        refusal: a function that returns why the method does not apply to a problem, or None if it applies.
        small_steps_needed: for how many iterations in a row the field must change by less than the tolerance.
        uses: the settings that affect the method, besides `tolerance` and `max_iterations`.
    """

    step: Callable[[Search, Point, Memory], Step | None]
    refusal: Callable[[Problem], str | None] = lambda problem: None
    small_steps_needed: int = 1
    uses: tuple[str, ...] = ()
