"""This module finds the keys whose meaning depends on how levels are numbered: degenerate levels, and crossing ones."""

from collections.abc import Iterator

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import MisreadError
from hgdist.physics.member import Member
from hgdist.physics.systems.decaying import OpenSystem
from hgdist.physics.systems.levels import LevelSystem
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


def _level_uses(member: Member, system: QuantumSystem) -> dict[str, LevelUse]:
    return system.level_uses() | member.target.level_uses(system) | member.penalties.level_uses(system)


def arbitrary_choices(member: Member) -> Iterator[str]:
    """Yield a warning for each key that splits degenerate levels. A system that is slow to solve is not looked at."""
    system = member.system
    if not (isinstance(system, QuantumSystem) and system.size <= MAX_QUICK_SIZE):
        return
    for key, use in _level_uses(member, system).items():
        if use.is_listed or (level := _split_level(system, use)) is None:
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


def _kets(member: Member) -> Complex:
    """Return a level system's eigenstates as rows, in the basis of its matrices. Any other system has none."""
    system = member.system.closed if isinstance(member.system, OpenSystem) else member.system
    return (
        system.as_given(system.eigenstates(system.size).vectors)
        if isinstance(system, LevelSystem)
        else np.empty((0, 0))
    )


def _written(ket: Complex) -> str:
    if len(ket) > 16 or np.abs(ket.imag).max() > 1e-9:
        return f"the ket whose largest entry is number {np.abs(ket).argmax()}"
    return "[" + ", ".join(f"[{entry + 0.0:.6g}]" for entry in ket.real.round(9)) + "]"


def check_numbering(first: Member, other: Member, where: str) -> None:
    """Raise a `MisreadError` if a level that is named by its number is another one in `other` than in `first`.

    Levels count from the lowest energy, so two that cross swap their numbers. `where` says what `first` is.
    """
    if first.system is other.system:
        return
    old, new = _kets(first), _kets(other)
    if old.shape != new.shape or not old.size:
        return
    (crossed,) = np.nonzero(np.abs(np.sum(old.conj() * new, axis=1)) < 1e-6)
    for key, use in _level_uses(other, other.quantum_system).items() if len(crossed) else ():
        weights = np.pad(use.weights, (0, len(new)))
        for level in crossed:
            if weights[level] != (0 if use.is_state else weights[np.abs(old.conj() @ new[level]).argmax()]):
                remedy = "Keep the levels in one order, or give an operator as a matrix."
                if key in ("system.initial", "target.state"):
                    remedy = "Give the state as a ket in the basis of the matrices, as those are written."
                raise MisreadError(
                    f"{key}: levels count from the lowest energy, and two of them cross. So the level {level} is "
                    f"{_written(new[level])} here, and {_written(old[level])} at {where}. {remedy}"
                )
