"""The cost of a gas, its use of workers, and what its gradient saves. docs/performance.md quotes the results.

Name any of the parts: cost, growth, workers, search.
"""

import resource
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import common
import numpy as np
from scipy import optimize

import hgdist
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.gas.resolution import GasResolution
from hgdist.threads import one_thread

FLAGSHIP = common.CAMPAIGNS / "argon-cell.toml"
EVALUATIONS = 1000


def flagship(**overrides: object) -> hgdist.Problem:
    return hgdist.load_campaign(FLAGSHIP, {"starts.scout": False, **overrides})._plan.base_problem(checked=False)


def timed(problem: hgdist.Problem) -> tuple[float, float]:
    """The times of J alone, and of J with its gradient."""
    times = []
    for gradient in False, True:
        started = time.perf_counter()
        evaluation = problem.evaluate(gradient=gradient)
        assert not gradient or evaluation.control_gradient
        times.append(time.perf_counter() - started)
    return times[0], times[1]


def row(name: str, problem: hgdist.Problem, rounds: int) -> list[str]:
    resolution = problem.system.resolution
    assert isinstance(resolution, GasResolution)
    resolution.rate()
    alone, both = np.min([timed(problem) for _ in range(rounds)], axis=0)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [
        name,
        str(resolution.chosen.atoms),
        f"{alone:.3g}",
        f"{both:.3g}",
        f"{both / alone:.2f}",
        f"{megabytes:.0f}",
    ]


def cost(parts: list[str]) -> None:
    exact = flagship()
    single = replace(exact, precision="single")
    rows = []
    if "cost" in parts:
        rows.append(row("qrs", flagship(**{"system.approximation": "qrs"}), 5))
        rows += [row("Schrödinger, single", single, 2), row("Schrödinger, double", exact, 2)]
    if "growth" in parts:
        resolution = single.system.resolution
        assert isinstance(resolution, GasResolution)
        more = resolution.with_atoms(4 * resolution.chosen.planes, round(2.5 * resolution.chosen.rings))
        rows.append(row("Schrödinger, single", single.with_resolution(more), 1))
    common.print_table(["Atoms by", "Atoms", "J, s", "With its gradient, s", "Ratio", "Peak MB so far"], rows)


def workers() -> None:
    """One whole run with its checks, from the launch to the summary."""
    overrides = {"starts.scout": False, "starts.count": 1, "optimizer.max_iterations": 1}
    rows = []
    for count in 1, 2:
        with tempfile.TemporaryDirectory() as folder:
            best = hgdist.run(hgdist.load_campaign(FLAGSHIP, overrides), folder, workers=count, quiet=True).table.iloc[
                0
            ]
        rows.append([str(count), f"{best['seconds']:.1f}", repr(float(best["J"]))])
    common.print_table(["Workers", "Run, s", "J"], rows)


def search() -> None:
    """Each search starts from the flagship's own start, in one fixed model, and within the same bounds."""
    problem = flagship(**{"system.approximation": "qrs"})
    space = problem.space
    start = space.unknowns(problem.first_pulse)
    lower, upper = (space.constraints.make_feasible(np.full(space.size, each)) for each in (-1e6, 1e6))
    turn = np.pi / space.parts[0].scale  # A phase has no bounds.
    is_phase = np.flatnonzero(upper >= 1e6)
    lower[is_phase], upper[is_phase] = -turn[is_phase], turn[is_phase]
    bounds = list(zip(lower, upper))
    values: list[float] = []

    class SpentError(Exception):
        """The search has had its evaluations."""

    def loss(unknowns: np.ndarray) -> float:
        if len(values) == EVALUATIONS:
            raise SpentError
        values.append(Evaluation(problem.evaluator, space.pulse(unknowns)).J)
        return -np.log(max(values[-1], 1e-300))

    simplex = np.vstack([start, start + 0.3 * np.diag(np.where(start + 0.3 <= upper, 1, -1))])
    searches = {
        "Nelder-Mead": lambda: optimize.minimize(
            loss,
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options={"initial_simplex": simplex, "adaptive": True, "maxfev": EVALUATIONS},
        ),
        "differential evolution": lambda: optimize.differential_evolution(
            loss, bounds, popsize=5, x0=start, rng=0, polish=False, tol=0
        ),
    }
    own: list[float] = []

    def record(iteration: Any) -> None:
        """Score the pulse in the same model as the others', since `maximize` may enlarge its own."""
        own.append(problem.evaluate(controls=iteration.controls).J)

    optimum = hgdist.maximize(problem, callback=record)
    rows = [["hgdist, L-BFGS", f"{max(own):.4g}", str(optimum.evaluations), ""]]
    for name, run in searches.items():
        values.clear()
        with suppress(SpentError):
            run()
        reached = [index for index, J in enumerate(own, 1) if max(values) <= J]
        needed = hgdist.maximize(problem, max_iterations=reached[0]).evaluations if reached else "never"
        rows.append([name, f"{max(values):.4g}", str(len(values)), str(needed)])
    common.print_table(["Search", "Best J", "Evaluations", "hgdist needs to pass that"], rows)


def main() -> None:
    parts = sys.argv[1:] or ["workers", "cost", "growth", "search"]
    print(common.machine())
    if "workers" in parts:
        workers()
    with one_thread():
        if {"cost", "growth"} & set(parts):
            common.use_one_core()
            cost(parts)
        if "search" in parts:
            search()


if __name__ == "__main__":
    main()
