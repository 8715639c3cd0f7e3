"""What three-dimensional atoms cost: `python benchmarks/atoms.py [hydrogen] [long] [large]`."""

import json
import resource
import sys
from dataclasses import replace

import common
import numpy as np

import hgdist
from hgdist.physics.accuracy.measures import observe


def problem_of(**overrides: object) -> hgdist.Problem:
    """With the size that is chosen before any check."""
    return hgdist.load_campaign(common.CAMPAIGNS / "hydrogen-3d.toml", overrides)._plan.base_problem(checked=False)


def row(title: str, problem: hgdist.Problem, rounds: int) -> list[str]:
    times = common.in_turns(problem.evaluate, lambda: problem.evaluate(gradient=True).gradient, rounds=rounds)
    model, peak = problem.system.resolution.size, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    size = f"{model.points} to {model.r_max:g}, l <= {model.l_max}"
    return [title, size, str(problem.grid.steps), *(f"{each:.3g}" for each in times), f"{peak:.0f}"]


def worst_yield(problem: hgdist.Problem) -> float:
    """Against SCID-TDSE, over the orders 5 to 27."""
    response, errors = observe(problem, problem.first_pulse).response, []
    for order, expected in json.loads((common.CAMPAIGNS.parent / "tests/data/atom-hydrogen.json").read_text()).items():
        band = np.exp(-0.5 * ((problem.frequencies - int(order) * 0.057) / 0.0285) ** 2)
        errors.append(abs(replace(problem.target, filter=band).scorer(problem.grid)(response).value / expected - 1))
    return max(errors)


def main() -> None:
    common.use_one_core()
    parts, rows = sys.argv[1:] or ["hydrogen", "long", "large"], []
    if "hydrogen" in parts:
        print(f"{common.machine()}\nHydrogen's worst yield is off by {worst_yield(problem_of()):.1%}.\n")
        rows.append(row("hydrogen, 800 nm, 4 cycles", problem_of(), 5))
    if "long" in parts:
        short = problem_of()
        rows.append(
            row(
                "the same for 40 cycles",
                replace(problem_of(T="40*2*pi/carrier"), system=short.system, step=short.step),
                1,
            )
        )
    if "large" in parts:
        rows.append(
            row(
                "argon, 800 nm, 1.5e14 W/cm^2, 8 cycles",
                problem_of(**{"system.atom": "Ar"}, peak=0.0654, T="16*pi/carrier"),
                1,
            )
        )
        rows.append(row("hydrogen, 1600 nm, 5e13 W/cm^2, 4 cycles", problem_of(carrier=0.0285, peak=0.0377), 1))
    common.print_table(["Case", "Radii, partial waves", "Steps", "Sweep, s", "With gradient, s", "Peak MB"], rows)


if __name__ == "__main__":
    main()
