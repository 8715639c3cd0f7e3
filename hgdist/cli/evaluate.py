"""`hgdist evaluate` computes the objective J for one field."""

import json
from typing import Annotated, Any

import typer

from hgdist.cli.common import AsJson, CampaignFile, Overrides, Verbose, load, remark, say
from hgdist.errors import InputError


def evaluate(
    file: CampaignFile,
    field: Annotated[
        str | None,
        typer.Option(
            metavar="CSV", help="A field in frequency or in time: a path, or { file = ... }. Default: the guess."
        ),
    ] = None,
    settings: Overrides = None,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Also dJ by each free amplitude and each control.")
    ] = False,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Print J and its terms for one field."""
    import math

    from hgdist.analysis.given_field import given_field
    from hgdist.campaign.advice import input_warnings
    from hgdist.physics.accuracy.diagnostics import warnings_of
    from hgdist.physics.accuracy.measures import numerical_errors
    from hgdist.physics.evaluation import Evaluation
    from hgdist.physics.systems.strong_field.atom import about_approximation

    plan = load(file, settings)
    problem = plan.base_problem(checked=field is None)
    if plan.scan.axes:
        names = ", ".join(axis.name for axis in plan.scan.axes)
        remark(f"note: for {names}, this takes the value outside the scan, or else the first. --set picks another.")
    for warning in input_warnings(plan, problem):
        remark(f"warning: {warning}")
    pulse = problem.first_pulse
    if field is not None:
        problem, pulse = given_field(plan, problem, field, lambda warning: remark(f"warning: {warning}"))
    evaluation = Evaluation(problem.evaluator, pulse, gradient=True) if gradient else None
    terms = evaluation.terms if evaluation else problem.terms_of(pulse)
    J = evaluation.J if evaluation else problem.summary_of(pulse)["J"]
    if not math.isfinite(J):
        raise InputError(f"{field or file}: J is not finite for this field. Weaken the field, or lower time.step.")
    for warning in warnings_of(terms | numerical_errors(problem, pulse)):
        remark(f"warning: {warning}")
    out: dict[str, Any] = {"J": J, "terms": terms}
    if note := about_approximation(approximation := getattr(problem.system, "approximation", None)):
        remark(f"note: {note}")
        out["approximation"] = approximation
    if evaluation:
        free = problem.space.free
        out |= {"w": problem.frequencies[free].tolist(), "gradient": evaluation.gradient[..., free].tolist()}
        if evaluation.control_gradient:
            out["control_gradient"] = evaluation.control_gradient
    if as_json:
        print(json.dumps(out))
        return
    for name, value in {"J": J, **terms}.items():
        say(f"{name:<10}{value + 0.0: .10g}")  # Adding 0.0 turns -0.0 into 0.0.
    if "control_gradient" in out:
        say("\ncontrol,gradient")
        for name, derivative in out["control_gradient"].items():
            say(f"{name},{derivative:.10g}")
    elif gradient:
        if problem.field_y:
            say("\nw,gradient,gradient_y")
            rows = zip(out["w"], *out["gradient"])
        else:
            say("\nw,gradient")
            rows = zip(out["w"], out["gradient"])
        say("\n".join(",".join(f"{value:.10g}" for value in row) for row in rows))
