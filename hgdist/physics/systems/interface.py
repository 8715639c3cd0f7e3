"""What every quantum system offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect
from hgdist.physics import checks, operators
from hgdist.physics.operators import Operator
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.choice import for_two_fields, for_wave_function
from hgdist.propagate.interface import Dynamics, Propagator


class Eigenstates(NamedTuple):
    energies: Real
    vectors: Complex  # one in each row


class LevelUse(NamedTuple):
    """How a key treats the lowest eigenstates: the amplitudes of a state, or else a weight for each."""

    weights: Real
    is_state: bool = False


def is_wave_function(given: Any) -> bool:
    """A function, or a ket: a state in the system's own basis, and not over its eigenstates."""
    return callable(given) or (isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 1)


class System(ABC):
    """H0, the dipole and the initial state. A state is a row of `size` numbers, in the system's own representation.

    Making a system checks its input and is cheap: nothing is diagonalised until it is needed.
    """

    size: int
    axes: dict[str, Real]  # the coordinates of a state, as `as_given` returns it
    observables_commute = False  # with the dipole, as functions of the position do
    degenerate_within = 1e-8  # of the range of the levels that are looked at
    unambiguous_state = "Give the state as a formula."
    is_plain = True  # a wave function, with one dipole that is diagonal
    accuracy = 1e-5  # the default of time.accuracy
    verify_tolerance = 1e-4  # the default tolerance of `verify`
    model: Any = None  # the sizes that a system has chosen by itself, as a tuple of numbers
    sizes: tuple[str, ...] = ()  # that a scout may cut
    apply_dipole_y: Operator | None = None
    no_dipole_y = "Give system.dipole_y."
    _given_initial: Any
    _second_dipole: Complex

    @property
    def dynamics(self) -> Dynamics:
        """Only a system that `is_plain` has them."""
        raise NotImplementedError

    def propagator(self, name: str, step: float, fastest: float, channels: int = 1) -> Propagator:
        """The kicks and drifts, for so many fields with frequencies up to `fastest`."""
        if channels == 1:
            return for_wave_function(name, self.dynamics, step, fastest)
        return for_two_fields(name, self.dynamics, self._second_dipole, step)

    @property
    def dipoles(self) -> list[Operator]:
        return [self.apply_dipole, *([self.apply_dipole_y] if self.apply_dipole_y else [])]

    @property
    def state_size(self) -> int:
        """The numbers in what is propagated."""
        return self.size

    @property
    def cheapest(self) -> str:
        """The propagator to use where the step is chosen to suit it."""
        return "splitting"

    def check_step(self, step: float) -> None:  # noqa: B027 (most systems take any)
        """Raise an `InputError` if it is too long to be taken at all."""

    @cached_property
    def apply_dipole(self) -> Operator:
        return operators.diagonal(self.dynamics.dipole)

    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        return function(self.dynamics.dipole) * states

    def apply_hamiltonian(self, states: Complex) -> Complex:
        """H0, without any absorber."""
        return self.dynamics.hamiltonian(states)

    def expectation(self, states: Complex, images: Complex) -> Real:
        """<O> in each state, from what the operator O made of it."""
        return operators.overlap(states, images)

    def lifted(self, operator: Operator) -> Operator:
        """From an operator on wave functions to the one that gives the images of what is propagated."""
        return operator

    def lifted_in_time(self, probe: Callable[[slice, Complex], Complex]) -> Callable[[slice, Complex], Complex]:
        """The same, for an operator that changes from one grid point to the next."""
        return probe

    def decay_of(self, operator: Operator) -> Operator | None:
        """What decay adds to the operator's rate of change."""
        return None

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """Signs that any of `states` strains the model. A run stores the largest value of each."""
        return {}

    def metrics(self, grid: TimeGrid, field: Real, final: Complex) -> dict[str, float]:
        """Further figures to store."""
        return {}

    @property
    def longest_step(self) -> float:
        """That is worth trying."""
        return math.inf

    @property
    def awaits_field(self) -> bool:
        """Whether its size is still to be chosen, by `fitted`."""
        return False

    def fitted(self, grid: TimeGrid, field: Real, band: Real | None) -> Self:
        """Itself, if it seems large enough for this field and the target's band; else one that does."""
        return self

    def enlarged(self) -> Self | None:
        """Larger in every size that it chooses by itself; None if it chooses none."""
        return None

    def larger(self) -> Self:
        """Much larger and finer, whoever chose its size, to test a finished pulse on. Levels stay as they are."""
        return self

    def coarser(self, size: str) -> Self | None:
        """With one of its `sizes` cut by about a sixth; None if that is as small as it can be."""
        return None

    def with_model(self, model: Sequence[Any]) -> Self:
        return self

    def sized_like(self, other: "System") -> Self:
        """With the other's sizes in place of those that it would choose by itself."""
        return self

    def description(self) -> list[str]:
        """Lines for `hgdist check`, about what the system has chosen by itself."""
        return []

    def advice(self) -> Iterator[str]:
        """Warnings about a system that is legal, and probably unmeant."""
        return iter(())

    def coupling(self) -> tuple[float, float]:
        """How strongly the dipole couples the initial state to others, and their typical energy from it."""
        state = self.initial
        reached = self.apply_dipole(state)
        reached = reached - np.vdot(state, reached) * state
        spread = float(np.linalg.norm(reached))
        if self.is_plain and spread <= 1e-10 * np.abs(self.dynamics.dipole).max():
            return float(self.dynamics.dipole.std()) or 1.0, 0.0
        energy = operators.overlap(state, self.apply_hamiltonian(state))
        return spread, float(np.linalg.norm(self.apply_hamiltonian(reached) - energy * reached)) / spread

    @property
    def levels(self) -> int:
        """How many eigenstates can be had."""
        return self.size

    @abstractmethod
    def eigenstates(self, count: int) -> Eigenstates:
        """The lowest `count` eigenstates of H0, without any absorber.

        Their `energies`, of shape (count,), are in hartree.

        Args:
            count: how many.
        """

    @abstractmethod
    def _observable(self, given: Any, key: str) -> Operator: ...

    @abstractmethod
    def as_given(self, states: Complex) -> Complex:
        """Rows of states as the user would write them: in the basis of the matrices, or as psi(x)."""

    @abstractmethod
    def _wave_function(self, given: Any, key: str) -> Complex: ...

    def observable(self, given: Any, key: str) -> Operator:
        """The operator that the user means by `given`; the dipole by default."""
        if given is None or (isinstance(given, str) and given == "dipole"):
            return self.apply_dipole
        if isinstance(given, str) and given == "dipole_y":
            if self.apply_dipole_y is None:
                raise InputError(f"{key}: this system has no dipole along y. {self.no_dipole_y}")
            return self.apply_dipole_y
        return self._observable(given, key)

    def check_level(self, level: int, key: str) -> None:
        expect(level, int | np.integer, key, "a level's index")
        if not 0 <= level < self.levels:
            raise InputError(
                f"{key}: there is no level {level}. Levels count from 0, and the last that this system "
                f"offers is {self.levels - 1}."
            )

    def check_count(self, count: int, key: str) -> None:
        expect(count, int | np.integer, key, "a number of levels")
        if count < 1:
            raise InputError(f"{key}: is {count}. It is a number of levels, and must be at least 1.")

    def coefficients(self, given: Any, key: str) -> Complex:
        """A state as the user gave it, checked and normalised: on the grid for a function, else by level."""
        if is_wave_function(given):
            values = self._wave_function(given, key)
        elif isinstance(given, int | np.integer):
            self.check_level(int(given), key)
            values = np.eye(1, int(given) + 1, int(given))[0]
        else:
            values = checks.finite(given, key)
            if values.ndim != 1 or not len(values):
                raise InputError(f"{key}: must be a level's index, or one list of amplitudes over the levels.")
            self.check_level(len(values) - 1, f"{key} (a list of {len(values)} amplitudes)")
        largest = np.abs(values).max()
        if largest == 0:
            raise InputError(f"{key}: is zero everywhere, and cannot be normalised. Give it a non-zero amplitude.")
        return (values / largest / np.linalg.norm(values / largest)).astype(complex)

    def state(self, given: Any, key: str) -> Complex:
        values = self.coefficients(given, key)
        return values if is_wave_function(given) else values @ self.eigenstates(len(values)).vectors

    def state_use(self, given: Any, key: str) -> dict[str, LevelUse]:
        """Empty for a state that does not rest on the eigenstates."""
        if given is None or is_wave_function(given):
            return {}
        return {key: LevelUse(np.abs(self.coefficients(given, key)), is_state=True)}

    def level_uses(self) -> dict[str, LevelUse]:
        return self.state_use(self._given_initial, "system.initial")

    @cached_property
    def initial(self) -> Complex:
        return self.state(self._given_initial, "system.initial")
