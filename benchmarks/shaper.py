"""A pulse shaper by gradients and by differential evolution: `python benchmarks/shaper.py [SWEEPS]`.

Both see the same twelve phases and keep the same limit on what spills into the taper.
"""

import sys
from collections.abc import Callable

import common
import numpy as np
from scipy.optimize import differential_evolution

import hgdist
from hgdist.optimize import loop
from hgdist.optimize.interface import Search
from hgdist.optimize.methods import Settings

STARTS = 8


def gauss(centre: float, sigma: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda w: np.exp(-0.5 * ((w - centre) / sigma) ** 2)


PROBLEM = hgdist.Problem(
    system=hgdist.GridSystem(
        lambda x: -1 / np.sqrt(2 + x**2),
        lambda x: x,
        x=hgdist.Axis(min=-100, max=100, points=256),
        absorber=hgdist.Absorber(width=40, strength=0.3),
    ),
    duration=1200,
    step=0.6,
    field=hgdist.Laser(spectrum=gauss(0.057, 0.006), peak=0.08, shaper=hgdist.Shaper(band=(0.042, 0.072), pixels=12)),
    target=hgdist.SpectrumTarget(filter=gauss(21 * 0.057, 0.015), observable="acceleration", window=1),
)


def by_gradients(start: int) -> tuple[np.ndarray, np.ndarray]:
    """The sweeps so far and J, after each iteration."""
    space, search, settings = PROBLEM.space, Search(PROBLEM), Settings(max_iterations=40)
    random = np.random.default_rng([0, start])
    state = loop.begin(search, space.starts.random(PROBLEM.system, random, None) if start else PROBLEM.first_pulse)
    while loop.is_running(state, settings):
        loop.iterate(search, settings, state)
    return np.array(state.history_propagations), np.array(state.history)


def by_evolution(sweeps: int) -> float:
    """With scipy's defaults. A mask that spills is repaired as hgdist's own trials are, which costs no sweep."""
    space = PROBLEM.space

    def loss(phases: np.ndarray) -> float:
        return -PROBLEM.evaluate(space.amplitudes(space.constraints.make_feasible(phases))[0]).J

    bounds, generations = [(-np.pi, np.pi)] * space.size, -(-sweeps // (15 * space.size)) - 1
    return -differential_evolution(
        loss, bounds, maxiter=generations, tol=0, polish=False, rng=0, x0=space.constraints.feasible_start
    ).fun


def main() -> None:
    sweeps, unshaped = int(sys.argv[1]) if sys.argv[1:] else 5000, PROBLEM.evaluate().J
    print(common.machine(), f"\nUnshaped: {unshaped:.4g}", flush=True)
    best, rows, spent = by_evolution(sweeps), [], 0
    print(f"Differential evolution gains {best / unshaped:.3f} in {sweeps} sweeps.\n")
    for start in range(STARTS):
        used, history = by_gradients(start)
        reached = used[history >= best][:1]
        rows.append(
            [
                str(start),
                f"{history[-1] / unshaped:.3f}",
                str(used[-1]),
                *([str(reached[0]), str(spent + reached[0])] if len(reached) else ["-"] * 2),
            ]
        )
        spent += used[-1]
    common.print_table(["Start", "Gain", "Sweeps", "Sweeps to evolution's J", "With the starts before"], rows)


if __name__ == "__main__":
    main()
