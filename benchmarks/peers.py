"""hgdist beside QuTiP and dynamiqs, on one core: `make benchmark`, or `python benchmarks/peers.py [NAME...]`.

The field is the problem's after 100 iterations of L-BFGS. Each side gets its fastest method at the loosest
setting that keeps the final state within 1e-5 of the semi-global propagator's, and gives the response at
every grid time. Compilation and set-up are not timed.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import common
import numpy as np
import peer_solvers
from peer_solvers import TOLERANCES, Case, Solver

import hgdist
from hgdist.physics.operators import overlap
from hgdist.propagate.splitting import SUBSTEPS
from hgdist.propagate.tabulated import TabulatedSplitting

SYSTEMS = ("two-level", "three-level-strong", "eleven-level", "hcl-second", "toda-sixth")
ACCURACY = 1e-5


class Timing(NamedTuple):
    seconds: float
    method: str
    tolerance: float
    error: float
    sweep: Callable[[], object]


def own_sweep(problem: hgdist.Problem, amplitudes: np.ndarray) -> np.ndarray:
    response = np.empty(problem.grid.steps + 1)
    sweep = problem.member.sweep(amplitudes)
    for points, states in sweep.forward():
        response[points] = overlap(states, problem.member.observed(states))
    return sweep.final


def floor(problem: hgdist.Problem, amplitudes: np.ndarray) -> tuple[Callable[[], object], float]:
    """Bare matrix products or FFTs, and how many times as many our forward sweep makes."""
    member, steps = problem.member, problem.grid.steps
    propagator, state = member.propagation.propagator, problem.system.initial
    if isinstance(propagator, TabulatedSplitting):
        tape = propagator.advance(member.propagation.sampler.sample(amplitudes), state, keep=True).tape
        matrices = tape.pieces[0]
        monomials, rows = tape.terms.monomials[:, : len(matrices) - 1].T, np.zeros((len(matrices), len(state)), complex)

        def piece() -> None:
            np.matmul(monomials, tape.terms.lookup.forward, matrices[:-1].view(float))
            propagator._products.forward(matrices, rows)

        rows[0] = state
        return piece, steps / len(monomials)
    transform, out = common.bare_fft(), state.astype(complex)
    return lambda: [transform(out, None, True, 1, out, 1) for _ in range(1000)], 2 * SUBSTEPS * steps / 1000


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
    return Timing(common.seconds(sweep, 0.5), method, TOLERANCES[min(good)], error, sweep)


def timings(case: Case, solvers: Iterator[tuple[str, Solver]]) -> list[Timing]:
    """The methods that may be the fastest, given how much one timing varies."""
    found = [timing for method, solver in solvers if (timing := loosest(case, method, solver))]
    return [timing for timing in found if timing.seconds <= 2 * min(each.seconds for each in found)]


def gradients(case: Case, timing: Timing) -> list[Callable[[], object]]:
    """With a forward sweep's setting: with the default checkpoints, and with one for every step."""
    found = [peer_solvers.dynamiqs_gradient(case, timing.method, timing.tolerance, count) for count in (None, 10_000)]
    ours = case.problem.evaluate(case.amplitudes).J
    for both in found:
        if not abs(both()[0] / ours - 1) < 1e-3:
            raise SystemExit(f"dynamiqs gives J = {both()[0]}, and hgdist {ours}.")
    return found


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
    products, repeats = floor(ours, field)
    qutips = timings(case, peer_solvers.qutip_solvers(case))
    others = timings(case, peer_solvers.dynamiqs_solvers(case))
    forward, bare, *peers = 1e3 * common.in_turns(
        lambda: own_sweep(ours, field), products, *(timing.sweep for timing in qutips + others)
    )
    by_qutip, qutip = min(zip(peers, qutips))
    by_dynamiqs, dynamiqs = min(zip(peers[len(qutips) :], others))
    gradient, *theirs = 1e3 * common.in_turns(
        lambda: ours.evaluate(field, gradient=True).gradient,
        *(both for timing in others for both in gradients(case, timing)),
        rounds=5 if by_dynamiqs < 500 else 1,
    )
    return (
        [
            name,
            f"{forward:.2f} ({error:.0e})",
            f"{bare * repeats:.2f}",
            f"{by_qutip:.1f} ({qutip.method}, {qutip.error:.0e})",
            f"{by_dynamiqs:.1f} ({dynamiqs.method}, {dynamiqs.error:.0e})",
            f"{min(by_qutip, by_dynamiqs) / forward:.1f}",
        ],
        [name, f"{gradient:.2f}", f"{min(theirs):.0f}", f"{min(theirs) / gradient:.1f}"],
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
