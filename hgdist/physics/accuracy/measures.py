"""This module measures what a field does beyond J: the response, physical metrics, and signs of an artefact."""

import math
from typing import Any, NamedTuple

from hgdist.arrays import Real
from hgdist.physics import optics
from hgdist.physics.accuracy.refinement import model_error, step_error
from hgdist.physics.evaluation import EnsembleEvaluator, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.fields.peaks import strength
from hgdist.physics.problem import Problem


class Measures(NamedTuple):
    """`Measures` holds what is stored of a field. docs/store.md explains each metric."""

    J: float
    terms: dict[str, float]
    metrics: dict[str, Any]  # those that apply; `measure` gives None for one that is not finite
    response: Real  # of shape (polarisations, M + 1)


def _combined_metrics(evaluator: EnsembleEvaluator, evaluation: Evaluation) -> dict[str, float]:
    """Return the metrics of an ensemble that combine as its terms do."""
    combined: dict[str, float] = {}
    for emitter, result, weight in zip(evaluator.emitters, evaluation.results, evaluation.weights):
        if evaluator.combine == "coherent":
            response, target_term = evaluation.mean_response, evaluation.terms["target"]
        else:
            response, target_term = result.series, result.terms["target"]
        metrics = dict(result.metrics)
        of_target = emitter.member.target.metrics(evaluator.nominal.grid, response, target_term, 0.0)
        if "emission" in of_target:
            metrics["emission"] = of_target["emission"]
        for name, value in metrics.items():
            combined[name] = combined.get(name, 0.0) + weight * value
    return combined


def _observe(problem: Problem, pulse: Pulse) -> Measures:
    grid = problem.grid
    evaluation = Evaluation(problem.nominal_evaluator, pulse, diagnostics=True)
    (nominal,) = evaluation.results
    response = nominal.series
    field = grid.to_signal(pulse.amplitudes)
    end_slope = nominal.metrics.get("end_slope", math.nan)
    metrics = {
        "fluence": float(grid.dt @ optics.power(field)),
        "peak_field": float(strength(field).max()),
        **nominal.metrics,
        **problem.target.metrics(grid, response, evaluation.terms["target"], end_slope),
    }
    if problem.ensemble:
        evaluation = Evaluation(problem.evaluator, pulse)
        metrics |= _combined_metrics(problem.evaluator, evaluation)
        if problem.evaluator.combine == "coherent":
            response[: len(evaluation.mean_response)] = evaluation.mean_response
    problem.remembered("terms", pulse, lambda: evaluation.terms)
    return Measures(evaluation.J, evaluation.terms, metrics, response)


def observe(problem: Problem, pulse: Pulse) -> Measures:
    """Return what one sweep shows. Of an ensemble, the response and the signs of artefacts are the nominal member's."""
    return problem.remembered("observed", pulse, lambda: _observe(problem, pulse))


def measure(problem: Problem, pulse: Pulse) -> Measures:
    """Return what `observe` does, together with the metrics that take further sweeps."""
    observed = observe(problem, pulse)
    grid = problem.grid
    metrics = {
        "J_error": step_error(problem, pulse).absolute,
        "model_error": model_error(problem, pulse),
        **observed.metrics,
        **problem.space.metrics(pulse),
        **optics.pulse_metrics(grid, grid.to_signal(pulse.amplitudes), observed.response, problem.target.band(grid)),
    }
    if problem.ensemble:
        held_out = Evaluation(problem.evaluator_for(problem.member, unseen=True), pulse).J
        metrics["J_unseen"] = held_out
        metrics["unseen_gap"] = (observed.J - held_out) / (abs(observed.terms["target"]) or math.nan)
    finite = {name: value if math.isfinite(value) else None for name, value in metrics.items()}
    return observed._replace(metrics=finite)
