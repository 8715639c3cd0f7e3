"""What a method is given, and what it returns. Methods work in the scaled variables of the field."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.evaluation import Adjoint
from hgdist.physics.problem import Problem

Memory: TypeAlias = dict[str, np.ndarray]


class Point(NamedTuple):
    """A field that has been evaluated. Both gradients are projected on the linear constraints."""

    field: Real
    J: float
    gradient: Real
    sampled_gradient: Real  # the thesis's form: adding it to the field gives the Euler-Lagrange field


def complete(problem: Problem, field: Real, evaluation: Adjoint) -> Point:
    """Add the gradients to an evaluation. A field that cannot be propagated has J = -infinity."""
    space = problem.space
    if np.isfinite(evaluation.J):
        gradients = space.project(space.scaled_gradient(np.array(evaluation.gradients)))
        if np.isfinite(gradients).all():
            # Contiguous, as they come back from a checkpoint: BLAS rounds strided sums differently.
            return Point(field, evaluation.J, *np.ascontiguousarray(gradients))
    return Point(field, -np.inf, 0 * field, 0 * field)


def evaluate_point(problem: Problem, field: Real) -> Point:
    return complete(problem, field, Adjoint(problem.functional, problem.space.amplitudes(field)))


# Evaluates several fields, in whatever way and place, and returns their points in order.
Batch: TypeAlias = Callable[[Problem, Sequence[Real]], list[Point]]


def in_process(problem: Problem, fields: Sequence[Real]) -> list[Point]:
    return [evaluate_point(problem, field) for field in fields]


@dataclass
class Search:
    """A method's access to the problem. It counts the work, and makes each field obey the constraints."""

    problem: Problem
    initial_step: float = 1.0
    trials: int = 1
    batch: Batch = in_process
    before_evaluation: Callable[[], None] = lambda: None
    evaluations: int = 0
    propagations: int = 0

    def points(self, fields: Sequence[Real]) -> list[Point]:
        self.before_evaluation()
        self.evaluations += len(fields)
        self.propagations += 2 * len(fields)
        return self.batch(self.problem, [self.problem.space.admit(field) for field in fields])

    def forward(self, field: Real) -> tuple[Real, Adjoint]:
        """The admitted field and its J, by one sweep."""
        self.before_evaluation()
        self.evaluations += 1
        self.propagations += 1
        space = self.problem.space
        field = space.admit(field)
        return field, Adjoint(self.problem.functional, space.amplitudes(field))

    def point_if_above(self, field: Real, threshold: float) -> Point | None:
        """The backward sweep is spent only on a field that beats `threshold`."""
        field, evaluation = self.forward(field)
        if not threshold < evaluation.J:
            return None
        self.propagations += 1
        return complete(self.problem, field, evaluation)


class Step(NamedTuple):
    point: Point
    memory: Memory


class Method(NamedTuple):
    # The next point, or None if the method finds none. The memory is empty at first, and is not changed.
    step: Callable[[Search, Point, Memory], Step | None]
    # Why the method does not apply to a problem, if it does not.
    refusal: Callable[[Problem], str | None] = lambda problem: None
    # For how many iterations in a row the field must change by less than the tolerance.
    calm_needed: int = 1
    # The settings, beyond tolerance and max_iterations, that make a difference to it.
    uses: tuple[str, ...] = ()
