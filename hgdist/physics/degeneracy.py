"""This module finds the results that depend on how a set of degenerate levels happens to be split."""

from collections.abc import Iterator

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.problem import Problem
from hgdist.physics.systems.quantum import MAX_QUICK_SIZE, LevelUse, QuantumSystem


def _split_level(system: QuantumSystem, use: LevelUse) -> int | None:
    """Return a level that the use treats unlike another of the same energy, if there is one."""
    count = min(len(use.weights) + 2, system.levels)
    energies = system.eigenstates(count).energies
    weights: Real = np.pad(use.weights, (0, max(count - len(use.weights), 0)))[:count]
    # A common offset, such as a total energy, widens the tolerance only by its rounding error.
    is_degenerate = np.diff(energies) <= system.degenerate_within * np.ptp(energies) + 1e-14 * np.abs(energies).max()
    below, above = weights[:-1], weights[1:]
    # A state is ambiguous if it uses either level of a degenerate pair, and weights are if they differ within it.
    is_ambiguous = (below != 0) | (above != 0) if use.is_state else below != above
    found = np.flatnonzero(is_degenerate & is_ambiguous)
    if not len(found):
        return None
    lower = int(found[0])
    return lower + 1 if weights[lower] == 0 and weights[lower + 1] != 0 else lower


def arbitrary_choices(problem: Problem) -> Iterator[str]:
    """Yield a warning for each key that splits degenerate levels. A system that is slow to solve is not looked at."""
    system = problem.system
    if not (isinstance(system, QuantumSystem) and system.size <= MAX_QUICK_SIZE):
        return
    uses = system.level_uses() | problem.target.level_uses(system) | problem.penalties.level_uses(system)
    for key, use in uses.items():
        if (level := _split_level(system, use)) is None:
            continue
        if use.is_state:
            yield (
                f"{key}: the level {level} is degenerate, so which mixture it means is a matter of convention. "
                f"{system.unambiguous_state}"
            )
        else:
            yield (
                f"{key}: parts the level {level} from another that is degenerate with it, so the result depends on a "
                "convention. Treat the whole degenerate set alike."
            )
