"""The methods by name, and the settings that choose one."""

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
    method: str = "lbfgs"
    tolerance: float = 1e-4
    max_iterations: int = 1000
    initial_step: float = 1.0
    trials: int = 1

    def __post_init__(self) -> None:
        problems = ErrorCollector()
        if self.method not in METHODS:
            problems.add(f'optimizer.method: "{self.method}" is unknown. {suggest(self.method, METHODS)}')
        for key, valid, wanted in (
            ("tolerance", 0 <= self.tolerance < 1, "from 0 up to 1: it is relative"),
            ("max_iterations", 0 <= self.max_iterations <= limits.ITERATIONS, f"from 0 to {limits.ITERATIONS:,}"),
            ("initial_step", 0 < self.initial_step < math.inf, "positive"),
            ("trials", 1 <= self.trials <= limits.TRIALS, f"from 1 to {limits.TRIALS}"),
        ):
            if not valid:
                problems.add(f"optimizer.{key}: is {getattr(self, key):g}. It must be {wanted}.")
        problems.raise_any()

    def check(self, problem: Problem) -> None:
        if problem.space.size and (reason := METHODS[self.method].refusal(problem)):
            able = ", ".join(name for name, method in METHODS.items() if not method.refusal(problem))
            raise InputError(f'optimizer.method: "{self.method}" does not apply here: {reason}. These do: {able}.')
