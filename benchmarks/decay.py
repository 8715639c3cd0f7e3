"""Systems that decay, beside QuTiP and dynamiqs, on one core: `python benchmarks/decay.py [LEVELS...]`.

As in peers.py, each side gets its fastest method at the loosest setting that keeps the final state within 1e-5, and
gives the response at every grid time. Each level decays to the one below it, and all dephase.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import common
import numpy as np
from peer_solvers import Solver
from peers import ACCURACY, timings

import hgdist
from hgdist.physics.timegrid import NORM, TimeGrid

RATE, DEPHASING_TIME = 0.01, 200.0


def make_case(size: int) -> Any:
    """The thesis's three and eleven levels, and a ladder of twenty, in the optimised field of the closed system."""
    closed = hgdist.load_campaign(
        common.CAMPAIGNS / f"{'three-level-strong' if size == 3 else 'eleven-level'}.toml"
    ).problem()
    if size not in (3, 11):
        dipole = np.eye(size, k=1) + np.eye(size, k=10)
        closed = replace(
            closed, system=hgdist.LevelSystem(np.arange(size) + 0.1 * np.sin(2.0 * np.arange(size)), dipole + dipole.T)
        )
    decay = [{"from": n, "to": n - 1, "rate": RATE} for n in range(1, size)]
    problem = replace(closed, system=hgdist.OpenSystem(closed.system, decay=decay, dephasing_time=DEPHASING_TIME))
    amplitudes, unit = hgdist.maximize(closed, max_iterations=100).amplitudes, np.eye(size)
    jumps = [RATE**0.5 * np.outer(unit[n - 1], unit[n]) for n in range(1, size)] + [
        np.diag(row) / DEPHASING_TIME**0.5 for row in unit
    ]
    return SimpleNamespace(
        problem=problem,
        amplitudes=amplitudes,
        energies=problem.system.eigenstates(size).energies,
        dipole=problem.system.apply_dipole(unit + 0j).real.round(12),
        jumps=jumps,
        final=own_sweep(replace(problem, propagator="semi-global"), amplitudes),
    )


def own_sweep(problem: hgdist.Problem, amplitudes: np.ndarray) -> np.ndarray:
    system, sweep = problem.system, problem.member.sweep(amplitudes)
    observed = system.lifted(problem.member.observed)
    for _, states in sweep.forward():
        system.expectation(states, observed(states))
    return sweep.final


def qutip_solvers(case: Any) -> Iterator[tuple[str, Solver]]:
    import qutip

    grid = case.problem.grid
    fine = TimeGrid(grid.duration, 4 * grid.steps)
    field = qutip.coefficient(fine.to_signal(fine.resized(case.amplitudes)), tlist=fine.times, order=3)
    static, dipole, *jumps = (qutip.Qobj(each).to("CSR") for each in (np.diag(case.energies), case.dipole, *case.jumps))

    def solver(method: str) -> Solver:
        def at(tolerance: float) -> Callable[[], np.ndarray]:
            options = {
                "method": method,
                "rtol": tolerance,
                "atol": tolerance,
                "nsteps": 10**6,
                "store_final_state": True,
                "normalize_output": False,
            }
            ready, first = (
                qutip.MESolver(qutip.QobjEvo([static, [-dipole, field]]), jumps, options=options),
                qutip.fock_dm(len(case.energies), 0),
            )
            return lambda: ready.run(first, grid.times, e_ops=[dipole]).final_state.full().ravel()

        return at

    return ((method, solver(method)) for method in ("adams", "dop853", "vern7", "tsit5"))


def dynamiqs_solve(case: Any, method: str, tolerance: float, gradient: Any = None) -> Callable[[Any], Any]:
    """Gives the final state and the response."""
    import dynamiqs as dq
    import jax.numpy as jnp

    dq.set_precision("double")
    grid, free = case.problem.grid, case.problem.space.free
    frequencies, weights = jnp.array(grid.frequencies[free]), jnp.array(NORM * grid.dw[free])
    static, dipole, *jumps = (
        dq.asqarray(jnp.array(each + 0j), layout=dq.dia if len(each) > 3 else dq.dense)
        for each in (np.diag(case.energies), case.dipole, *case.jumps)
    )

    def solve(amplitudes: Any) -> Any:
        driven = dq.modulated(lambda t: -(weights * amplitudes) @ jnp.cos(frequencies * t), dipole)
        chosen = getattr(dq.method, method)(rtol=tolerance, atol=tolerance)
        found = dq.mesolve(
            static + driven,
            jumps,
            dq.fock_dm(len(case.energies), 0),
            grid.times,
            exp_ops=[dipole],
            method=chosen,
            gradient=gradient,
            save_states=False,
            progress_meter=False,
        )
        return found.final_state.to_jax().ravel(), found.expects[0].real

    return solve


def dynamiqs_solvers(case: Any) -> Iterator[tuple[str, Solver]]:
    import jax

    def solver(method: str) -> Solver:
        def at(tolerance: float) -> Callable[[], np.ndarray]:
            sweep = jax.jit(dynamiqs_solve(case, method, tolerance))
            return lambda: np.asarray(jax.block_until_ready(sweep(case.amplitudes[case.problem.space.free]))[0])

        return at

    return ((method, solver(method)) for method in ("Tsit5", "Dopri8"))


def dynamiqs_gradient(case: Any, method: str, tolerance: float) -> Callable[[], Any]:
    import dynamiqs as dq
    import jax

    grid, solve = case.problem.grid, dynamiqs_solve(case, method, tolerance, dq.gradient.BackwardCheckpointed(4000))
    wanted = case.problem.target.band_on(grid)
    band = np.flatnonzero(wanted > 1e-14 * wanted.max())
    transform = jax.numpy.array(NORM * np.cos(np.outer(grid.frequencies[band], grid.times)) * grid.dt)
    both = jax.jit(
        jax.value_and_grad(lambda values: 0.5 * (grid.dw * wanted)[band] @ (transform @ solve(values)[1]) ** 2)
    )
    return lambda: jax.block_until_ready(both(case.amplitudes[case.problem.space.free]))


def compare(size: int) -> list[str]:
    case = make_case(size)
    problem, amplitudes = case.problem, case.amplitudes
    if (error := np.linalg.norm(own_sweep(problem, amplitudes) - case.final)) > ACCURACY:
        raise SystemExit(f"hgdist's error is {error:.1e}.")
    qutip, dynamiqs = (min(timings(case, solvers(case))) for solvers in (qutip_solvers, dynamiqs_solvers))
    ours, *peers, gradient, theirs = 1e3 * common.in_turns(
        lambda: own_sweep(problem, amplitudes),
        qutip.sweep,
        dynamiqs.sweep,
        lambda: problem.evaluate(amplitudes, gradient=True).gradient,
        dynamiqs_gradient(case, dynamiqs.method, dynamiqs.tolerance),
        rounds=3,
    )
    by_peers = [f"{seconds:.1f} ({peer.method}, {peer.error:.0e})" for seconds, peer in zip(peers, (qutip, dynamiqs))]
    return [
        str(size),
        f"{ours:.2f} ({error:.0e})",
        *by_peers,
        f"{min(peers) / ours:.1f}",
        f"{gradient:.1f}",
        f"{theirs:.0f}",
        f"{theirs / gradient:.1f}",
    ]


def main() -> None:
    common.use_one_core()
    warnings.simplefilter("ignore")
    rows = [compare(int(size)) for size in sys.argv[1:] or (3, 11, 20)]
    common.print_table(
        ["Levels", "hgdist, ms", "QuTiP", "dynamiqs", "Times faster", "With gradient, ms", "dynamiqs", "Times faster"],
        rows,
    )


if __name__ == "__main__":
    main()
