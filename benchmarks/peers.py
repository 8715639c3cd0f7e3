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
from hgdist.propagate.tabulated import TabulatedSplitting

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


def floor(problem: hgdist.Problem, amplitudes: np.ndarray) -> float:
    """The time of the bare matrix products that our forward sweep makes, on matrices that stay in the cache."""
    functional, steps = problem.functional, problem.grid.steps
    propagator, state = functional.propagator, functional.initial
    if isinstance(propagator, TabulatedSplitting):
        tape = propagator.advance(functional.sampler.sample(amplitudes), state, keep=True).tape
        matrices = tape.pieces[0]
        monomials, rows = tape.monomials[:, : len(matrices) - 1].T, np.zeros((len(matrices), len(state)), complex)

        def piece() -> None:
            np.matmul(monomials, tape.lookup.forward, matrices[:-1].view(float))
            propagator._chain.forward(matrices, rows)

        rows[0] = state
        return common.seconds(piece, 0.2) * steps / len(monomials)
    products, out = [np.asfortranarray(matrix).dot for matrix in propagator.drifts[:3]], state.copy()
    return common.seconds(lambda: [product(state, out) for product in products * (2 * steps)], 0.3)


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


def gradient_seconds(case: Case, timing: Timing) -> float:
    """With the forward sweep's best setting: the better of the default checkpoints and one for every step."""
    best, ours = np.inf, case.problem.evaluate(case.amplitudes).J
    for checkpoints in (None, 10_000):
        both = peer_solvers.dynamiqs_gradient(case, timing.method, timing.tolerance, checkpoints)
        if not abs(both()[0] / ours - 1) < 1e-3:
            raise SystemExit(f"dynamiqs gives J = {both()[0]}, and hgdist {ours}.")
        best = min(best, common.seconds(both, 1.0, at_least=2))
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
    dynamiqs = timings(case, peer_solvers.dynamiqs_solvers(case))[0]
    theirs = gradient_seconds(case, dynamiqs)

    def cell(timing: Timing) -> str:
        return f"{1e3 * timing.seconds:.1f} ({timing.method}, {timing.error:.0e})"

    ratio = min(qutip.seconds, dynamiqs.seconds) / forward
    return (
        [
            name,
            f"{1e3 * forward:.2f} ({error:.0e})",
            f"{1e3 * floor(ours, field):.2f}",
            cell(qutip),
            cell(dynamiqs),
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
