"""What three-dimensional atoms cost: `python benchmarks/atoms.py [hydrogen] [long] [large] [survey]`."""

import json
import resource
import sys
from dataclasses import replace

import common
import numpy as np
import strong_field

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


def hydrogen() -> None:
    """Alone and in a batch, with the automatic step and with the longest that keeps every yield within 1%."""
    rows = []
    for step, tuning in ("automatic", {}), ("0.98", {"time.step": 0.98, "time.propagator": "forward"}):
        for precision in "double", "single":
            alone = problem_of(**tuning, **{"time.precision": precision})
            batch = replace(alone, ensemble=hgdist.Ensemble(intensity=list(np.linspace(0.93, 1, 16))))
            sweep, sixteen = common.in_turns(alone.evaluate, batch.evaluate, rounds=3)
            rows.append(
                [step, precision, f"{worst_yield(alone):.2%}", f"{1e3 * sweep:.0f}", f"{1e3 * sixteen / 16:.0f}"]
            )
    common.print_table(["Step", "Precision", "Worst yield", "Sweep, ms", "A field in a batch, ms"], rows)


def survey() -> None:
    """The error of the automatic size in the thirds of the plateau, against the model for an accuracy of 1e-5."""
    rows = []
    for symbol, intensity in {"H": 1, "He": 3, "Ne": 2.5, "Ar": 1.5, "Kr": 1.1, "Xe": 0.7}.items():
        rows.append([symbol, f"{intensity:g}"])
        for nanometres, cycles, factor in (400, 10, 1.5), (800, 5, 1), (1200, 3, 0.7):
            drive = strong_field.pulse(nanometres, (factor * intensity / 350.9) ** 0.5, cycles, 0.5)
            first = hgdist.Problem(system=hgdist.Atom(symbol), **drive)
            edges = np.linspace(*first.target.band, 4)
            finest = hgdist.Problem(
                system=hgdist.Atom(symbol), accuracy=1e-5, step=first.step, propagator="forward", **drive
            )
            enlarged = first.with_resolution(first.system.resolution.enlarged())
            *found, expected = (strong_field.yields(each, edges) for each in (first, enlarged, finest))
            errors = [(abs(sum(each) / sum(expected) - 1), np.abs(each / expected - 1).max()) for each in found]
            rows[-1].append("; ".join(f"{100 * whole:.1f} ({100 * worst:.1f})" for whole, worst in errors))
    common.print_table(["Atom", "1e14 W/cm^2", "400 nm", "800 nm", "1200 nm"], rows)


def main() -> None:
    common.use_one_core()
    parts, rows = sys.argv[1:] or ["hydrogen", "long", "large", "survey"], []
    if "hydrogen" in parts:
        print(common.machine())
        hydrogen()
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
    if rows:
        common.print_table(["Case", "Radii, partial waves", "Steps", "Sweep, s", "With gradient, s", "Peak MB"], rows)
    if "survey" in parts:
        survey()


if __name__ == "__main__":
    main()
