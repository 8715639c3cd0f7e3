"""Users give all the penalties as one object. Most of them need the quantum state."""

from dataclasses import dataclass
from typing import Any

from hgdist.errors import ErrorCollector
from hgdist.physics.arguments import takes_units
from hgdist.physics.systems.interface import AnyAtom, Observable, System
from hgdist.physics.systems.quantum import QuantumSystem, require_quantum
from hgdist.physics.systems.state_terms import Term
from hgdist.physics.terms.boundary import Boundary
from hgdist.physics.terms.forbidden import ForbiddenLevels
from hgdist.physics.terms.ionisation import Ionisation
from hgdist.physics.terms.survival import Survival
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import python_values as given_in


def _has_only_ionisation(system: System) -> bool:
    return isinstance(system, AnyAtom) and not isinstance(system, QuantumSystem)


@takes_units("penalties", threshold=given_in.ENERGY, max_ionisation=given_in.NUMBER)
@dataclass(frozen=True, kw_only=True)
class Penalties(ForbiddenLevels, Boundary, Survival, Ionisation):
    """`Penalties` holds the optional terms of J, in atomic units.

    Args:
        max_level: levels above this index do not count towards a target of emission.
        forbidden: the cost of population in such a level for each unit of time; a function of its index n.
        boundary: kappa in -kappa/2 (d<O>/dt at T)^2.
        survival: a function of the final squared norm s, which is added to J.
        ionisation: a function of p, which is added to the term `survival`. p is 1 minus the final population of the
            eigenstates below `threshold`.
        threshold: the energy at which the particle is free. By default the potential's value far away, or 0 for levels.
        max_ionisation: a limit on p, which an optimum meets to 2% of its value. It holds for every member.
    """

    def _given_keys(self) -> list[str]:
        """Return the campaign keys of the arguments that have an effect."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return [f"penalties.{name}" for name, value in given.items() if name not in ("boundary", "threshold") or value]

    def check(self, system: System) -> None:
        """Raise an `InputError` with all that is wrong with the arguments."""
        errors = ErrorCollector()
        keys = self._given_keys()
        if _has_only_ionisation(system):
            Ionisation.check(self, system)
            keys = [key for key in keys if key not in ("penalties.ionisation", "penalties.max_ionisation")]
        if keys:
            system = require_quantum(system, keys[0])
            for kind in _KINDS:
                with errors.gather():
                    kind.check(self, system)
        errors.raise_any()

    def terms(self, system: System, grid: TimeGrid, observable: Observable) -> list[Term]:
        """Return the terms of the penalties that are given. `observable` is the O of the boundary term."""
        if not (keys := self._given_keys()):
            return []
        if _has_only_ionisation(system):
            return [term] if (term := self.ionisation_term(system)) else []
        system = require_quantum(system, keys[0])
        operator = system.observable(*observable)
        return [term for kind in _KINDS if (term := kind.term(self, system, grid, operator))]


# Each base brings its own arguments, with a `check` and a `term`.
_KINDS: tuple[Any, ...] = Penalties.__bases__
