"""This module measures what a field does beyond J: the response, physical metrics, and signs of an artefact."""

import math
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.monitor import activity
from hgdist.physics import optics
from hgdist.physics.accuracy.acceleration import missing_forces
from hgdist.physics.accuracy.comparisons import Spectra, model_error, step_error
from hgdist.physics.accuracy.resolved import unresolved
from hgdist.physics.ensembles.laser_variation import LaserVariation
from hgdist.physics.evaluation import Detail, EmitterResult, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.fields.peaks import strength
from hgdist.physics.filters import overlap
from hgdist.physics.problem import Problem
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.ionisation import LIMIT_TOLERANCE

# Of an ensemble, these populations are the mean over its members.
_MEAN_METRICS = ("ionisation", "norm_loss")
# These signs of a strained model are the largest that any member has.
_LARGEST_METRICS = ("forbidden_population", "top_level", "edge_x", "edge_p", "edge_l", "edge_r")
# These are fractions of the emission, so each member counts with what it emits.
_FRACTIONS_OF_EMISSION = ("leakage", "ringing")
# A transverse mode of a gas's light is left out if its amplitude is below this fraction of the strongest one's.
NEGLIGIBLE_MODE = 1e-4


class Measures(NamedTuple):
    """`Measures` holds what is stored of a field. docs/reference/store.md explains each metric."""

    J: float
    terms: dict[str, float]
    metrics: dict[str, Any]  # those that apply; `measure` gives None for a number that is not finite
    response: Real  # of shape (polarisations, M + 1)
    unresolved: list[list[float]] | None = None  # ranges of frequencies, once `measure` has checked them
    gas: dict[str, Real] | None = None  # the curves and the maps of a gas

    @property
    def stored_response(self) -> Real:
        """The rows that are stored as the response. Of a gas's light, that is its strongest transverse mode."""
        return self.response if self.gas is None else self.response[:1]

    @property
    def of_gas(self) -> dict[str, Any]:
        """What a record holds of a gas: its curves and maps, and all the transverse modes of its light."""
        return {} if self.gas is None else {"gas": self.gas | {"light": self.response}}


def _transverse_modes(light: Real) -> Real:
    """Return a few rows that have the same summed power as the light in all directions, at all times and frequencies.

    They are never two, which would stand for two polarisations.
    """
    if len(light) == 1 or not np.isfinite(light).all():
        return light
    mixtures, sizes, _ = np.linalg.svd(light, full_matrices=False)
    return mixtures.T[: max(int((sizes > NEGLIGIBLE_MODE * sizes[0]).sum()), 3)] @ light


def _nominal_result(problem: Problem, pulse: Pulse, evaluation: Evaluation) -> EmitterResult:
    """Return the result of the problem without its ensemble, which takes a sweep unless it is one of the emitters."""
    for emitter, result in zip(problem.evaluator.emitters, evaluation.results):
        if emitter.member is problem.member and emitter.variation == LaserVariation():
            return result
    return Evaluation(problem.nominal_evaluator, pulse, detail=Detail.METRICS).results[0]


def _ensemble_metrics(problem: Problem, evaluation: Evaluation) -> dict[str, float]:
    """Return the metrics to which every member contributes. For a plain problem they are those of its one emitter."""
    emitters = problem.evaluator.emitters
    rows = [dict(result.metrics) for result in evaluation.results]
    combined = {}
    for name in _MEAN_METRICS:
        if all(name in row for row in rows):
            combined[name] = sum(emitter.weight * row[name] for emitter, row in zip(emitters, rows))
    for name in _LARGEST_METRICS:
        if values := [row[name] for row in rows if name in row]:
            combined[name] = max(values)
    if problem.evaluator.combine == "coherent" or not all(
        isinstance(each.member.target, EmissionTarget) for each in emitters
    ):
        return combined
    for row, emitter, result in zip(rows, emitters, evaluation.results):
        end_slope = row.get("end_slope", math.nan)
        row |= emitter.member.target.metrics(problem.grid, result.series, result.terms["target"], end_slope)
    # The emission combines as the target term does, so for the worst case it is the worst member's.
    emissions = [weight * row["emission"] for weight, row in zip(evaluation.weights, rows)]
    combined["emission"] = sum(emissions)
    if all("photons" in row for row in rows):
        combined["photons"] = sum(weight * row["photons"] for weight, row in zip(evaluation.weights, rows))
    for name in _FRACTIONS_OF_EMISSION:
        if combined["emission"] > 0 and all(name in row for row in rows):
            parts = (emission / combined["emission"] * row[name] for emission, row in zip(emissions, rows) if emission)
            combined[name] = sum(parts)
    return combined


def _observe(problem: Problem, pulse: Pulse) -> dict[str, Any]:
    grid = problem.grid
    evaluation = Evaluation(problem.evaluator, pulse, detail=Detail.METRICS)
    nominal = _nominal_result(problem, pulse, evaluation)
    response, target_term = nominal.series, nominal.terms["target"]
    system_metrics: dict[str, Any] = dict(nominal.metrics)
    gas = system_metrics.pop("gas", {})
    if problem.evaluator.combine == "coherent":
        response, target_term = evaluation.mean_response, evaluation.terms["target"]
        slopes = [result.metrics.get("end_slope", math.nan) for result in evaluation.results]
        system_metrics["end_slope"] = float(np.dot(evaluation.weights, slopes))
    field = grid.to_signal(pulse.amplitudes)
    metrics = {
        "fluence": float(grid.dt @ optics.power(field)),
        "peak_field": float(strength(field).max()),
        **system_metrics,
        **problem.target.metrics(grid, response, target_term, system_metrics.get("end_slope", math.nan)),
        **problem.target.timing_metrics(grid, field, response),
        **_ensemble_metrics(problem, evaluation),
        **evaluation.ionisation_metrics(),
    }
    problem.remembered("summary", pulse, evaluation.summary)
    found = {"J": evaluation.J, "metrics": metrics, "response": response, "summary": problem.summary_of(pulse)}
    return found | {"response": _transverse_modes(response), "gas": gas} if problem.gas else found


def observe(problem: Problem, pulse: Pulse) -> Measures:
    """Return what one evaluation shows. Of an ensemble, the response is the nominal member's, or the coherent sum."""
    found = problem.remembered("observed", pulse, lambda: _observe(problem, pulse))
    summary = problem.remembered("summary", pulse, lambda: found["summary"])
    return Measures(found["J"], summary["terms"], found["metrics"], found["response"], gas=found.get("gas"))


def _held_out_metrics(problem: Problem, pulse: Pulse, observed: Measures) -> dict[str, float]:
    """Return J on members between the ensemble's own, and how far it lies below J."""

    def held_out() -> dict[str, Any]:
        with activity("trying unseen members"):
            return {"J": Evaluation(problem.evaluator_for(problem.member, unseen=True), pulse).J}

    J_unseen = problem.remembered("unseen", pulse, held_out)["J"]
    return {"J_unseen": J_unseen, "unseen_gap": (observed.J - J_unseen) / (abs(observed.terms["target"]) or math.nan)}


def _binding_metrics(problem: Problem, pulse: Pulse) -> dict[str, str]:
    """Return as text the controls that lie on their bounds, and the constraints that bind."""
    binding = problem.space.constraints.binding(problem.space.unknowns(pulse))
    limits = list(binding.limits)
    if problem.summary_of(pulse).get("ionisation_excess", -1) >= -LIMIT_TOLERANCE:
        limits.append("penalties.max_ionisation")
    return {"on_bound": ", ".join(binding.bounds), "binding": ", ".join(limits)}


def _validity_metrics(problem: Problem, pulse: Pulse) -> dict[str, Any]:
    """Return why the model or the observable does not hold, and the accuracy that was asked for, where those apply."""
    reasons = problem.system.outside_validity(lambda: problem.drive(pulse))
    forces = missing_forces(problem, pulse, lambda: observe(problem, pulse).response)
    found = {"invalid": "; ".join(reasons), "missing_forces": ", and ".join(forces), "accuracy": problem.accuracy}
    return {name: value for name, value in found.items() if value}


def _error_metrics(problem: Problem, pulse: Pulse) -> tuple[dict[str, Any], list[Spectra]]:
    """Return the metrics of the checks with half the step and in a larger model, and the spectra that they compare."""
    if not pulse.amplitudes.any() or problem.is_dead(pulse):
        return {"J_error": 0.0}, []  # Without a field, all that could be compared is rounding.
    of_step = step_error(problem, pulse)
    of_model = model_error(problem, pulse)
    metrics = {"J_error": of_step.absolute, "step_error": of_step.of_target, **of_model.metrics}
    return metrics | _validity_metrics(problem, pulse), [pair for pair in (of_step.spectra, of_model.spectra) if pair]


def numerical_errors(problem: Problem, pulse: Pulse) -> dict[str, Any]:
    """Return only the metrics from which the doubts about the step and the model follow."""
    return _error_metrics(problem, pulse)[0] | {"ionisation_excess": problem.summary_of(pulse).get("ionisation_excess")}


def _linearity(problem: Problem, pulse: Pulse, band: Real, target: float) -> float:
    """Return 1 if the target term scales as the field's square, and less if not, although the field has no light there.

    Then the term is the linear response, which the window has leaked into the band. A harmonic scales faster.
    """
    driven = problem.space.band()
    if driven is None or pulse.controls or not target > 0 or overlap(driven, band) is not None:
        return math.nan
    with activity("trying a weaker field"):
        ratio = 100 * problem.terms_of(pulse._replace(amplitudes=pulse.amplitudes / 10))["target"] / target
    return min(ratio, 1 / ratio) if ratio > 0 else 0.0


def measure(problem: Problem, pulse: Pulse, *, is_optimised: bool = False) -> Measures:
    """Return what `observe` does, together with the checks that take further sweeps."""
    with activity("measuring the result"):
        observed = observe(problem, pulse)
    grid = problem.grid
    band = problem.target.band_on(grid)
    errors, pairs = _error_metrics(problem, pulse)
    metrics: dict[str, Any] = {
        **errors,
        **observed.metrics,
        **problem.space.metrics(pulse),
        **optics.pulse_metrics(grid, grid.to_signal(pulse.amplitudes), observed.response, band),
    }
    if problem.ensemble:
        metrics |= _held_out_metrics(problem, pulse, observed)
    ranges, resolved_up_to = unresolved(grid, problem.summary_of(pulse)["power"], pairs, band, metrics["carrier"])
    metrics["resolved_up_to"] = resolved_up_to if pairs else math.nan
    if is_optimised and problem.is_dead(pulse):
        metrics["dead"] = 1.0
    elif is_optimised and band is not None:
        metrics["linearity"] = _linearity(problem, pulse, band, observed.terms["target"])
    metrics = {name: each if isinstance(each, str) or math.isfinite(each) else None for name, each in metrics.items()}
    if is_optimised:
        metrics |= _binding_metrics(problem, pulse)
    return observed._replace(metrics=metrics, unresolved=ranges)
