"""All the penalties, as the one object that users give."""

from dataclasses import dataclass
from typing import Any

from hgdist.errors import ErrorCollector
from hgdist.physics.operators import Operator
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.boundary import Boundary
from hgdist.physics.terms.forbidden import ForbiddenLevels
from hgdist.physics.terms.interface import Term
from hgdist.physics.terms.ionisation import Ionisation
from hgdist.physics.terms.survival import Survival
from hgdist.physics.timegrid import TimeGrid


@dataclass(frozen=True, kw_only=True)
class Penalties(ForbiddenLevels, Boundary, Survival, Ionisation):
    """Optional terms of J, in atomic units.

    Args:
        max_level: levels above this index do not count towards a target of emission.
        forbidden: the cost of population in such a level for each unit of time; a function of its index n.
        boundary: kappa in -kappa/2 (d<O>/dt at T)^2.
        survival: a function of the final squared norm s, which is added to J.
        ionisation: a function of p, which is added to the term `survival`. p is 1 minus the final population of the
            eigenstates below `threshold`.
        threshold: the energy at which the electron is free.
    """

    def check(self, system: System) -> None:
        problems = ErrorCollector()
        for kind in _KINDS:
            with problems.gather():
                kind.check(self, system)
        problems.raise_any()

    def terms(self, system: System, grid: TimeGrid, observable: Operator) -> list[Term]:
        return [term for kind in _KINDS if (term := kind.term(self, system, grid, observable))]


# Each base brings its own arguments, with a `check` and a `term`.
_KINDS: tuple[Any, ...] = Penalties.__bases__
