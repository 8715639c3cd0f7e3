"""What a field does, beyond J: the response, physical figures, and signs that the result is an artefact."""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.filters import height, sample_filter
from hgdist.physics.grid import GridSystem
from hgdist.physics.operators import overlap
from hgdist.physics.penalties import end_slope
from hgdist.physics.problem import Problem
from hgdist.physics.stepsize import step_error
from hgdist.physics.targets import SpectrumTarget


class Measures(NamedTuple):
    J: float
    terms: dict[str, float]
    figures: dict[str, float | None]  # None where a figure does not apply
    response: Real


def _ringing(problem: Problem, weights: Real, slope: float) -> float:
    """The part of the target that the kink at T makes by itself: its spectrum is sqrt(2/pi) slope / w^2."""
    grid, tail = problem.grid, slice(10, None)
    return slope**2 / math.pi * float((grid.dw * weights)[tail] @ grid.frequencies[tail] ** -4)


def measure(problem: Problem, amplitudes: Real) -> Measures:
    system, grid, top = problem.system, problem.grid, problem.penalties.max_level
    response, final = np.empty(grid.steps + 1), system.initial
    largest: dict[str, float] = {}
    allowed = None if top is None else system.eigenstates(top + 1).vectors.conj().T

    def watch(points: slice, states: Complex) -> None:
        nonlocal final
        response[points], final = overlap(states, problem.observed(states)), states[-1]
        seen = (
            dict(zip(("edge_x", "edge_p"), system.edge_populations(states))) if isinstance(system, GridSystem) else {}
        )
        if allowed is not None:
            inside = states @ allowed
            seen["forbidden_population"] = float((overlap(states, states) - overlap(inside, inside)).max())
        largest.update({name: max(value, largest.get(name, 0.0)) for name, value in seen.items()})

    evaluation = Evaluation(problem.functional, amplitudes, keep=False, watch=watch)
    field, target = grid.to_signal(amplitudes), evaluation.terms["target"]
    slope = end_slope(system, problem.observed, final, field[-1]).value
    figures: dict[str, float | None] = {
        "J_error": step_error(problem, amplitudes, evaluation.terms)[0],
        "emission": None,
        "fluence": float(grid.dt @ field**2),
        "peak_field": float(np.abs(field).max()),
        "norm_loss": 1 - float(overlap(final, final)),
        **{name: largest.get(name) for name in ("forbidden_population", "edge_x", "edge_p")},
        "end_slope": slope,
        "ringing": None,
    }
    if isinstance(problem.target, SpectrumTarget):
        weights = sample_filter(problem.target.filter, "target.filter", grid)
        figures["emission"] = target / height(problem.target.filter, weights, grid)
        figures["ringing"] = _ringing(problem, weights, slope) / target if target > 0 else None
    finite = {name: value if value is not None and math.isfinite(value) else None for name, value in figures.items()}
    return Measures(evaluation.J, evaluation.terms, finite, response)
