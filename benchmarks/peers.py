"""hgdist beside QuTiP and dynamiqs, on one core: `make benchmark`, or `python benchmarks/peers.py [NAME...]`.

The field is the problem's after 100 iterations of L-BFGS. Each side gets its fastest method at the loosest
setting that keeps the final state within 1e-5 of the semi-global propagator's, and gives the response at
every grid time. Compilation and set-up are not timed.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import common
import numpy as np
import peer_solvers
from peer_solvers import TOLERANCES, Case, Solver

import hgdist
from hgdist.physics.operators import overlap

SYSTEMS = ("two-level", "three-level-strong", "eleven-level", "hcl-second", "toda-sixth")
ACCURACY = 1e-5


class Timing(NamedTuple):
    seconds: float
    method: str
    tolerance: float
    error: float


def own_sweep(problem: hgdist.Problem, amplitudes: np.ndarray) -> np.ndarray:
    response = np.empty(problem.grid.steps + 1)
    sweep = problem.functional.sweep(amplitudes)
    for points, states in sweep.forward():
        response[points] = overlap(states, problem.observed(states))
    return sweep.final


def floor(problem: hgdist.Problem) -> float:
    """The time of the bare matrix products that our forward sweep makes."""
    products = problem.functional.propagator.products(problem.grid.steps)
    pairs = [
        (np.ones(left, complex, order="F" if len(right) == 1 else "C"), np.ones(right, complex))
        for _, left, right in products
    ]

    def multiply() -> None:
        for (count, *_), (left, right) in zip(products, pairs):
            dot, out = left.dot, left @ right
            for _ in range(count):
                dot(right, out)

    return common.seconds(multiply, 0.3)


def loosest(case: Case, method: str, solver: Solver) -> Timing | None:
    """The error is nearly proportional to the tolerance, which guides the search along the ladder."""
    tried, index = {}, 6
    while 0 <= index < len(TOLERANCES) and index not in tried:
        sweep = solver(TOLERANCES[index])
        error = float(np.linalg.norm(sweep() - case.final))
        tried[index] = sweep, error
        jump = int(2 * np.log10(error / ACCURACY)) if np.isfinite(error) else 2
        index = index + max(jump, 1) if not error <= ACCURACY else index - 1
        index = min(index, len(TOLERANCES) - 1)
    good = [index for index, (_, error) in tried.items() if error <= ACCURACY]
    if not good:
        return None
    sweep, error = tried[min(good)]
    return Timing(common.seconds(sweep, 0.5), method, TOLERANCES[min(good)], error)


def timings(case: Case, solvers: Iterator[tuple[str, Solver]]) -> list[Timing]:
    return sorted(timing for method, solver in solvers if (timing := loosest(case, method, solver)))


def gradient_seconds(case: Case, settings: list[Timing], ours: np.ndarray) -> float:
    """The best of each method with the default checkpoints, and with one for every step."""
    # Near an optimum the gradient is a small difference, so the energy term's part sets the scale.
    best, space = np.inf, case.problem.space
    scale = np.linalg.norm(case.amplitudes[space.free] / space.scale)
    for timing in settings:
        for checkpoints in (None, 10_000):
            both = peer_solvers.dynamiqs_gradient(case, timing.method, timing.tolerance, checkpoints)
            difference = np.linalg.norm((both()[1] - ours) * space.scale) / scale
            print(
                timing,
                checkpoints,
                difference,
                both()[0],
                case.problem.evaluate(case.amplitudes).J,
                common.seconds(both, 0.1, 1),
                flush=True,
            )
            best = min(best, common.seconds(both, 0.5, at_least=2))
    return best


def compare(name: str) -> tuple[list[str], list[str]]:
    problem = hgdist.load_campaign(common.CAMPAIGNS / f"{name}.toml").problem()
    amplitudes = hgdist.maximize(problem, max_iterations=100).amplitudes
    truth = own_sweep(replace(problem, propagator="semi-global"), amplitudes)
    case = peer_solvers.make_case(problem, amplitudes, truth)
    ours, field, parts = problem, amplitudes, 1
    while (error := np.linalg.norm(own_sweep(ours, field) - truth)) > ACCURACY:
        parts += 1
        ours = problem.with_steps(parts * problem.grid.steps)
        field = ours.grid.resized(amplitudes)
    forward = common.seconds(lambda: own_sweep(ours, field), 2.0)
    gradient = common.seconds(lambda: ours.evaluate(field, gradient=True).gradient, 2.0)
    qutip = timings(case, peer_solvers.qutip_solvers(case))[0]
    settings = timings(case, peer_solvers.dynamiqs_solvers(case))
    theirs = gradient_seconds(case, settings, problem.evaluate(amplitudes).gradient[problem.space.free])

    print(name, forward, error, gradient, qutip, settings, theirs, flush=True)

    def cell(timing: Timing) -> str:
        return f"{1e3 * timing.seconds:.1f} ({timing.method}, {timing.error:.0e})"

    ratio = min(qutip.seconds, settings[0].seconds) / forward
    return (
        [
            name,
            f"{1e3 * forward:.2f} ({error:.0e})",
            f"{1e3 * floor(ours):.2f}",
            cell(qutip),
            cell(settings[0]),
            f"{ratio:.1f}",
        ],
        [name, f"{1e3 * gradient:.2f}", f"{1e3 * theirs:.0f}", f"{theirs / gradient:.1f}"],
    )


def main() -> None:
    common.use_one_core()
    warnings.simplefilter("ignore")
    import dynamiqs
    import qutip

    print(f"{common.machine()}; QuTiP {qutip.__version__}, dynamiqs {dynamiqs.__version__}\n", flush=True)
    rows = [compare(name) for name in sys.argv[1:] or SYSTEMS]
    print("One forward sweep, in ms, with the error of the final state:\n")
    common.print_table(["System", "hgdist", "Floor", "QuTiP", "dynamiqs", "Times faster"], [row for row, _ in rows])
    print("J with its gradient, in ms:\n")
    common.print_table(["System", "hgdist", "dynamiqs", "Times faster"], [row for _, row in rows])


if __name__ == "__main__":
    main()
