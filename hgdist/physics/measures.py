"""What a field does, beyond J: the response, physical figures, and signs that the result is an artefact."""

import math
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics import optics
from hgdist.physics.ensembles.team import Combined
from hgdist.physics.evaluation import Adjoint
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.fields.peaks import strength
from hgdist.physics.problem import Problem
from hgdist.physics.stepsize import model_error, step_error
from hgdist.physics.terms.boundary import end_slope


class Measures(NamedTuple):
    J: float
    terms: dict[str, float]
    metrics: dict[str, Any]  # those that apply; None for one that is not finite
    response: Real


def _observe(problem: Problem, pulse: Pulse) -> Measures:
    member, system, grid, top = problem.member, problem.system, problem.grid, problem.penalties.max_level
    operators, final = [system.lifted(each) for each in member.responses], system.initial
    responses, whole_state = np.empty((len(operators), grid.steps + 1)), system.lifted(lambda states: states)
    largest: dict[str, float] = {}
    allowed = system.lifted(problem.penalties.allowed_part(lambda states: states, system))

    def watch(points: slice, states: Complex) -> None:
        nonlocal final
        responses[:, points], final = [system.expectation(states, each(states)) for each in operators], states[-1]
        seen = system.strain_metrics(states)
        if top is not None:
            seen["forbidden_population"] = float(
                system.expectation(states, whole_state(states) - allowed(states)).max()
            )
        largest.update({name: max(value, largest.get(name, 0.0)) for name, value in seen.items()})

    evaluation = Adjoint(member, pulse, keep=False, watch=watch)
    field, response = grid.to_signal(pulse.amplitudes), responses if len(responses) > 1 else responses[0]
    slope = end_slope(system, member.observed, final, field[..., -1]).value
    metrics = {
        "fluence": float(grid.dt @ optics.power(field)),
        "peak_field": float(strength(field).max()),
        "norm_loss": 1 - float(system.expectation(final, whole_state(final))),
        "end_slope": slope,
        **largest,
        **system.metrics(grid, field, final),
        **evaluation.metrics,
        **problem.target.metrics(grid, response, evaluation.terms["target"], slope),
    }
    whole: Adjoint | Combined = evaluation
    if problem.ensemble:
        whole = Combined(problem.team, pulse, keep=False)
        metrics |= whole.metrics
        if problem.team.combine == "coherent":
            responses[: 1 + problem.target.sees_y] = whole.mean_response
    problem.remembered("terms", pulse, lambda: whole.terms)
    return Measures(whole.J, whole.terms, metrics, response)


def observe(problem: Problem, pulse: Pulse) -> Measures:
    """What one sweep shows. Of an ensemble, the response and the signs of artefacts are the nominal member's."""
    return problem.remembered("observed", pulse, lambda: _observe(problem, pulse))


def measure(problem: Problem, pulse: Pulse) -> Measures:
    """With the figures that take further sweeps."""
    found, grid = observe(problem, pulse), problem.grid
    metrics = {
        "J_error": step_error(problem, pulse)[0],
        "model_error": model_error(problem, pulse),
        **found.metrics,
        **problem.space.metrics(pulse),
        **optics.pulse_metrics(grid, grid.to_signal(pulse.amplitudes), found.response, problem.target.band(grid)),
    }
    if problem.ensemble:
        unseen = Combined(problem.team_of(problem.member, unseen=True), pulse, keep=False).J
        metrics |= {"J_unseen": unseen, "unseen_gap": (found.J - unseen) / (abs(found.terms["target"]) or math.nan)}
    return found._replace(metrics={name: value if math.isfinite(value) else None for name, value in metrics.items()})
