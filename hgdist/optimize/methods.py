"""This module lists the optimisation methods by name, and defines the settings that choose and tune one."""

import math
from dataclasses import dataclass

from hgdist import limits
from hgdist.errors import ErrorCollector, InputError, suggest
from hgdist.optimize import krotov, quasinewton, relaxation, steepest
from hgdist.optimize.interface import Method
from hgdist.physics.problem import Problem

METHODS: dict[str, Method] = {
    "lbfgs": quasinewton.LBFGS,
    "bfgs": quasinewton.BFGS,
    "relaxation": relaxation.RELAXATION,
    "relaxation-search": steepest.RELAXATION_SEARCH,
    "gradient": steepest.GRADIENT,
    "naive": relaxation.NAIVE,
    "krotov": krotov.KROTOV,
    "krotov-filtered": krotov.KROTOV_FILTERED,
    "krotov-degani": krotov.KROTOV_DEGANI,
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`Settings` holds the keys of a campaign's [optimizer] table. `maximize` documents each of them."""

    method: str = "lbfgs"
    tolerance: float = 1e-4
    max_iterations: int = 1000
    initial_step: float = 1.0
    trials: int = 1

    def __post_init__(self) -> None:
        errors = ErrorCollector()
        if self.method not in METHODS:
            errors.add(f'optimizer.method: "{self.method}" is unknown. {suggest(self.method, METHODS)}')
        for key, is_valid, requirement in (
            ("tolerance", 0 <= self.tolerance < 1, "from 0 up to 1: it is relative"),
            ("max_iterations", 0 <= self.max_iterations <= limits.ITERATIONS, f"from 0 to {limits.ITERATIONS:,}"),
            ("initial_step", 0 < self.initial_step < math.inf, "positive"),
            ("trials", 1 <= self.trials <= limits.TRIALS, f"from 1 to {limits.TRIALS}"),
        ):
            if not is_valid:
                errors.add(f"optimizer.{key}: is {getattr(self, key):g}. It must be {requirement}.")
        errors.raise_any()

    def check(self, problem: Problem) -> None:
        """Raise an `InputError` if the method does not apply to the problem. The error names those that do."""
        if problem.space.size and (reason := METHODS[self.method].refusal(problem)):
            applicable = ", ".join(name for name, method in METHODS.items() if not method.refusal(problem))
            raise InputError(
                f'optimizer.method: "{self.method}" does not apply here: {reason}. These do: {applicable}.'
            )
