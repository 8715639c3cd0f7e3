"""The tables of records: each field in campaigns/records on its unchanged problem, and what a change takes from it."""

import sys
from dataclasses import replace

import common
import numpy as np

import hgdist
from hgdist.physics.accuracy.measures import measure
from hgdist.physics.accuracy.robustness import USUAL_DRIFT, larger_problem, varied_targets
from hgdist.physics.fields.resampling import on_grid

TRUST = ("J_error", "norm_loss", "forbidden_population", "edge_x", "edge_p", "ringing")


def rows(name: str) -> tuple[list[str], list[str]]:
    base, harmonic, *_ = name.split("-") if name.startswith("hydrogen") else (name, "")
    overrides = {"harmonic": int(harmonic)} if harmonic else {}
    problem = hgdist.load_campaign(common.CAMPAIGNS / f"{base}.toml", overrides).problem()
    field = np.loadtxt(common.CAMPAIGNS / "records" / f"{name}.csv", delimiter=",", skiprows=1)
    amplitudes = problem.checked(on_grid(*field.T, problem.grid))
    pulse, larger = problem.pulse_of(amplitudes), larger_problem(problem)
    found = measure(problem, pulse)
    judged = replace(problem, propagator="semi-global").evaluate(amplitudes).J
    changed = [
        larger.terms_of(larger.space.refine(pulse))["target"],
        *varied_targets(problem, pulse, [{"intensity": 1 + sign * USUAL_DRIFT} for sign in (-1, 1)]),
    ]
    target = found.terms["target"]
    metrics = [found.metrics.get(key) for key in TRUST]
    return (
        [name, f"{found.J:.6g}", f"{judged:.6g}", f"{target:.4g}", *(f"{each / target:.3f}" for each in changed)],
        # Without an absorber the loss of norm is rounding.
        [name, *("" if value is None or abs(value) < 1e-8 else f"{value:.1e}" for value in metrics)],
    )


def main() -> None:
    names = sys.argv[1:] or sorted(path.stem for path in (common.CAMPAIGNS / "records").glob("*.csv"))
    values, trust = zip(*map(rows, names))
    changes = ["In the larger model", "4% less intensity", "4% more"]
    common.print_table(["Record", "J", "Semi-global", "Target term", *changes], list(values))
    common.print_table(["Record", *TRUST], list(trust))


if __name__ == "__main__":
    main()
