"""The form that every state-dependent term of J takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.operators import Operator
from hgdist.physics.systems.interface import LevelUse, System
from hgdist.physics.timegrid import TimeGrid

# A Hermitian operator that may change in time: it is given a stretch of grid points, and their states.
Probe: TypeAlias = Callable[[slice, Complex], Complex]


class Outcome(NamedTuple):
    """What a sweep tells a term."""

    series: Real  # the expectation of the term's probe at each grid time; empty without a probe
    final: Complex
    end_field: Any  # a number, or one for each field


class Contribution(NamedTuple):
    """A term's value, and its derivative by each part of the `Outcome`."""

    value: float
    dJ_dseries: Real | None = None
    dJ_dfinal: Complex | None = None  # by the conjugate of the final state
    dJ_dend_field: Any = 0.0
    metrics: dict[str, float] | None = None  # to store


class Term(NamedTuple):
    name: str
    score: Callable[[Outcome], Contribution]
    probe: Probe | None = None
    probe_y: Probe | None = None  # with it, the series has two rows

    @property
    def probes(self) -> list[Probe]:
        return [probe for probe in (self.probe, self.probe_y) if probe]


def constant(system: System, operator: Operator) -> Probe:
    lifted = system.lifted(operator)
    return lambda points, states: lifted(states)


class Target(OwnsArguments, ABC):
    """What the field should achieve. A kind of target is a frozen dataclass of the user's arguments."""

    observable: Any  # whose expectation is the run's response; None for the dipole
    counts_forbidden_levels: ClassVar[bool] = True

    @abstractmethod
    def check(self, system: System, grid: TimeGrid) -> None:
        """Raise an `InputError` with all that is wrong with the arguments."""

    @abstractmethod
    def term(self, system: System, grid: TimeGrid, observed: Sequence[Operator]) -> Term:
        """`observed` holds the operator of the response, and perhaps that of its part along y."""

    @property
    def sees_y(self) -> bool:
        return False

    def observable_along_y(self) -> Any:
        """The partner of `observable`, if it has one."""
        return (
            {"dipole": "dipole_y", "acceleration": "acceleration_y"}.get(self.observable or "dipole")
            if isinstance(self.observable, str | None)
            else None
        )

    def band(self, grid: TimeGrid) -> Real | None:
        """For a target of emission: how much each of the grid's frequencies counts."""
        return None

    def min_steps(self, duration: float) -> int:
        """That give the highest frequency that counts four points to a period."""
        return 0

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        """Figures to store, from the response, the target term and the response's slope at T."""
        return {}

    def level_uses(self, system: System) -> dict[str, LevelUse]:
        """The keys that name eigenstates."""
        return {}

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        """With the arguments that were given as samples on `old` moved to `new`."""
        return self

    def _exactly_one(self, kind: str, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(
                f'target: the kind "{kind}" takes exactly one of {", ".join(keys)}, '
                f"and has {' and '.join(given) or 'none'}."
            )
