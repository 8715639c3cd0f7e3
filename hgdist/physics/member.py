"""A member is one system with its field, target and penalties, on one time grid. A plain problem has one member."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from hgdist.arrays import DOUBLE, Real
from hgdist.physics.fields.interface import FieldSpace
from hgdist.physics.operators import Operator
from hgdist.physics.systems.adjoint import Propagation
from hgdist.physics.systems.interface import Readout, Request, System, View
from hgdist.physics.systems.quantum import QuantumSystem, require_quantum
from hgdist.physics.systems.state_terms import Term
from hgdist.physics.terms.detector import AXIS
from hgdist.physics.terms.emission import EmissionTarget, smooth_window
from hgdist.physics.terms.interface import Score, Target
from hgdist.physics.terms.ionisation import IonisedPopulation
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.sweep import Sweep


@dataclass(frozen=True, eq=False)
class Member:
    """A `Member` makes what evaluating J needs when it is first used. A `Problem` has checked its parts."""

    system: System
    space: FieldSpace
    target: Target
    penalties: Penalties
    propagator_name: str
    precision: str = DOUBLE

    @property
    def grid(self) -> TimeGrid:
        """The time grid."""
        return self.space.grid

    @cached_property
    def scorer(self) -> Callable[[Real], Score] | None:
        """The target term as a function of the response, or None for a target that needs the quantum state."""
        return self.target.scorer(self.grid)

    @cached_property
    def _stored_readout(self) -> Readout:
        """The readout with every row of the response that a run stores, and with no terms."""
        polarisations = max(self.target.polarisations, self.space.channels)
        observables = self.target.observables()[:polarisations]
        return Readout(self.system, observables, (), self.penalties.max_level, self.target.is_projected, self._view)

    @property
    def _view(self) -> View | None:
        """How the target looks at the light of a gas. A user's own target sees that on the axis."""
        if not (self.space.has_cell and self.target.polarisations):
            return None
        target = self.target
        if isinstance(target, EmissionTarget):
            return View(target.detector, target.band_on(self.grid), target.gate(self.grid).window)
        return View(AXIS, None, smooth_window(self.grid))

    @cached_property
    def _terms(self) -> list[Term]:
        observable = self.target.observables()[0]
        return [*self.target.terms(self.system, self.grid), *self.penalties.terms(self.system, self.grid, observable)]

    def readout(self, all_rows: bool = False) -> Readout:
        """Return what J needs from the system. With `all_rows`, the response has every row that is stored."""
        stored = self._stored_readout
        observables = stored.observables if all_rows else stored.observables[: self.target.polarisations]
        return stored._replace(observables=observables, terms=self._terms)

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """What the system has derived for this member alone, such as its propagator."""
        return {}

    @cached_property
    def request(self) -> Request:
        """The request for J of this member alone."""
        return self.request_for([self.readout()], self.cache)

    def request_for(self, readouts: Sequence[Readout], cache: dict[Hashable, Any]) -> Request:
        """Return the request for a batch that is propagated as this member is."""
        return Request(tuple(readouts), self.propagator_name, self.space.max_frequency, cache, precision=self.precision)

    @cached_property
    def ionisation_probe(self) -> "Member":
        """The same member with the ionised population as its whole J."""
        return replace(self, target=IonisedPopulation(self.penalties), penalties=Penalties())

    # The members below look inside a quantum system, for Krotov's methods and for the analysis of a result.

    @property
    def quantum_system(self) -> QuantumSystem:
        """The system, which must have quantum states."""
        return require_quantum(self.system, "The analysis of states and levels")

    @cached_property
    def observable(self) -> Operator:
        """The target's observable, or else the dipole."""
        return self.quantum_system.observable(*self.target.observables()[0])

    @cached_property
    def observed(self) -> Operator:
        """The operator whose expectation is the response: the observable, perhaps projected on the allowed levels."""
        return self.quantum_system.response_operators(self._stored_readout)[0]

    @property
    def propagation(self) -> Propagation:
        """The propagator with the sampler of its fields. Making them needs no eigenstates."""
        request = self.request_for([self._stored_readout], self.cache)
        return self.quantum_system.propagation(self.grid, self.space.channels, request)

    def sweep(self, amplitudes: Real) -> Sweep:
        """Return the sweep that yields the states in this field."""
        return self.propagation.sweep(amplitudes, self.quantum_system.initial)
