"""A system maps a field to a response. That is all that the evaluator of J asks of it.

All quantities are in atomic units. A field is given by the amplitudes of its cosine series, with one row, or channel,
for each polarisation. `grid.to_signal` turns amplitudes into e(t), and `grid.spectrum_gradient` pulls a gradient back.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from hgdist.arrays import DOUBLE, Real
from hgdist.errors import InputError
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.state_terms import Term
from hgdist.physics.timegrid import TimeGrid
from hgdist.physics.tunnelling import Tunnelling

Value = TypeVar("Value")


class Observable(NamedTuple):
    """An `Observable` names one row of the response, as the user gave it."""

    given: Any  # "dipole", another name, a matrix or a function
    key: str  # the campaign key that an error names


class View(NamedTuple):
    """A `View` is how a target looks at the light of a gas."""

    detector: str | float  # "beam", "axis", or the half-angle of an aperture
    band: Real | None  # the weight of each of the grid's frequencies
    window: Real  # at the grid's times


class Readout(NamedTuple):
    """A `Readout` says what is read from the system in one field of a batch.

    A system without quantum states needs only `observables`.
    """

    system: "System"  # the one in this field; in a batch of several it may differ from the one that is asked
    observables: tuple[Observable, ...]
    terms: Sequence[Term]
    max_level: int | None  # the highest level that is allowed, if some are forbidden
    is_projected: bool  # whether the observables count only the allowed levels
    view: View | None = None  # only for a gas


class Request(NamedTuple):
    """A `Request` says what `System.respond` is to compute."""

    readouts: tuple[Readout, ...]  # one for each field
    propagator: str
    max_frequency: float  # the highest that the fields can hold to any extent
    cache: dict[Hashable, Any]
    gradient: bool = False  # whether the pull-back is going to be called
    diagnostics: bool = False  # whether the metrics are wanted that only a finished run stores
    precision: str = DOUBLE  # a system may compute in "single" precision if that is asked for
    cells: Sequence[Any] = ()  # for a gas, the density and the focus that go with each field

    def cached(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return what `make` gave for this key before. A system keeps here what does not depend on the fields."""
        if key not in self.cache:
            self.cache[key] = make()
        return self.cache[key]


class Response(NamedTuple):
    """A `Response` holds one entry for each field of the batch.

    Attributes:
        series: the observables in time, each of shape (observables, M + 1), with a row for each of its readout's
            `observables` in their order. Their number may differ from one request to the next.
        pull_back: takes dJ/d(series), of the same shapes, and returns dJ/d(fields), of the shape of the fields. The
            result includes the derivatives of `terms`.
        terms: the terms of J that need the quantum state, under names from `TERM_NAMES`. This may be left empty.
        metrics: further numbers to store, under names that store/metrics.py lists. This too may be left empty.
        sampled_pull_back: for the thesis's relaxation method, a system may offer this beside `pull_back`. It returns
            the same, and also the gradient that follows from -Im <chi|mu|psi> at the grid times.
        cell_gradients: for a gas, dJ by each of the request's `cells`. The pull-back fills this list.
    """

    series: Sequence[Real] | Real
    pull_back: Callable[[Sequence[Real]], Real]
    terms: Sequence[dict[str, float]] = ()
    metrics: Sequence[dict[str, float]] = ()
    sampled_pull_back: Callable[[Sequence[Real]], tuple[Real, Real]] | None = None
    cell_gradients: Sequence[Any] = ()


class Coupling(NamedTuple):
    """A `Coupling` sets the scale of the fields that hgdist starts from when the user gives no guess."""

    dipole: float  # how strongly the field couples the initial state to others
    frequency: float  # the typical transition frequency to those


class System(ABC):
    """A `System` is whatever the laser drives. A new kind needs only `respond`.

    A system is immutable. Making one checks its input and is cheap: nothing is diagonalised until it is needed.
    """

    resolution: Resolution = Resolution()
    arguments: dict[str, Any] | None = None  # what it was made from, by name, if its class remembers that
    gains_from_single_precision = False  # whether scouts and checks should use it unasked, where it is accurate
    starts_in_single_precision = False  # whether an optimisation should too

    @abstractmethod
    def respond(self, grid: TimeGrid, fields: Real, request: Request) -> Response:
        """Return the response to each field of a batch. `fields` has the shape (batch, channels, M + 1)."""

    def batch_size(self, request: Request) -> int:
        """Return how many of the request's readouts one call of `respond` should be given.

        In an ensemble over a parameter, the readouts have different systems. A class that returns more than 1 must
        compute field i of a batch with `request.readouts[i].system`, or else return 1 unless all of them are `self`.
        """
        return 1

    def rows(self, grid: TimeGrid, readout: Readout) -> int:
        """Return the number of rows in the response to this readout. A gas has one for each of some directions."""
        return len(readout.observables)

    def with_resolution(self, resolution: Resolution) -> Self:
        """Return the same system at a resolution that its own has proposed."""
        return self

    def check_observable(self, observable: Observable) -> None:
        """Raise an `InputError` if the system does not have this observable. A second field needs "dipole_y"."""
        if not (isinstance(observable.given, str) and observable.given == "dipole"):
            raise InputError(f'{observable.key}: this system is driven along x alone, and its observable is "dipole".')

    @property
    def state_size(self) -> int:
        """The count of numbers that describe the system at one time, from which memory and cost are estimated."""
        return 1

    @property
    def matrix_bytes(self) -> int:
        """About how much memory the system holds between sweeps, in its eigenstates and its propagator."""
        return 0

    def coupling(self) -> Coupling:
        """Return the scale of the system's coupling to the field."""
        return Coupling(dipole=1.0, frequency=1.0)

    def description(self) -> list[str]:
        """Return lines for `hgdist check` about what the system has chosen by itself."""
        return []

    def advice(self) -> Iterator[str]:
        """Yield warnings about a system that is legal, and probably unmeant."""
        return iter(())

    @property
    def omitted_laser_force(self) -> float:
        """The force of a unit field along x that the observable "acceleration" leaves out."""
        return 0.0

    @property
    def core_force_below(self) -> float:
        """The frequency below which that observable noticeably lacks the force of a frozen core, or 0 with none."""
        return 0.0

    def outside_validity(self, drive: Callable[[], Drive]) -> list[str]:
        """Return in words the reasons why the system's equations do not hold for this field, if there are any."""
        return []


class AnyAtom(System):
    """An `AnyAtom` is an atom with one active electron, whichever equation gives its response.

    Attributes:
        binding: the ionisation energy.
        approximation: "tdse" for the Schrödinger equation, or else "sfa" or "qrs".
    """

    binding: float
    approximation: str
    no_dipole_y = "An atom is driven along z alone. For two polarisations, use a grid in two dimensions, or levels."
    why_no_states = (
        "the strong-field approximation has none. Remove system.approximation, to solve the Schrödinger equation"
    )

    def sweep_seconds(self, steps: int) -> float:
        """Return about how long the Schrödinger equation takes for so many steps, or 0 if it is not solved."""
        return 0.0

    @property
    @abstractmethod
    def tunnelling(self) -> Tunnelling:
        """The initial orbital's rate of ionisation in a static field."""
