"""What every form of field offers. Optimisers see its unknowns, and nothing of what they mean."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# These arguments of a problem, and tables of a campaign, give the field of each channel.
FIELD_KEYS = ("field", "field_y")
# Before the names of a second shaper's controls.
ALONG_Y = "y."


class Pulse(NamedTuple):
    """A field as it passes between stages, grids and runs."""

    frequencies: Real
    amplitudes: Real
    controls: dict[str, float] | None = None  # the settings that made it, unless it is a free field


def component(pulse: Pulse, row: int) -> Pulse:
    """Of a pulse of two fields, the one along x or y. A pulse of one is that one."""
    if pulse.amplitudes.ndim == 1:
        return pulse
    own = {
        name.removeprefix(ALONG_Y): value for name, value in (pulse.controls or {}).items() if name.startswith(ALONG_Y)
    }
    return Pulse(
        pulse.frequencies, pulse.amplitudes[row], pulse.controls | own if row and pulse.controls else pulse.controls
    )


class FieldSpace(ABC):
    """The fields that a problem allows on one time grid, as a function of a vector of `size` unknowns.

    Amplitudes are arrays over all the grid's frequencies.
    """

    grid: TimeGrid
    size: int
    free: np.ndarray  # the indices of the amplitudes that may differ from zero
    fastest: float  # the highest frequency that a field can hold to any extent
    # With a cost, the identity is a fair first model of J's curvature. Without one, J has no natural scale.
    has_cost = True
    has_controls = False  # its pulses have `controls`, if only an empty set
    channels = 1  # With 2, amplitudes have a row for x and one for y.

    @abstractmethod
    def amplitudes(self, unknowns: Real) -> Real: ...

    @abstractmethod
    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        """From derivatives by the amplitudes to derivatives by the unknowns, along the last axis."""

    def pulse(self, unknowns: Real) -> Pulse:
        return Pulse(self.grid.frequencies, self.amplitudes(unknowns))

    @abstractmethod
    def unknowns(self, pulse: Pulse) -> Real:
        """Of a pulse that this space has made."""

    def allowed(self, amplitudes: Real) -> Real:
        """With those that are not free set to zero."""
        out = np.zeros_like(amplitudes)
        out[..., self.free] = amplitudes[..., self.free]
        return out

    def band(self) -> Real | None:
        """How welcome each of the grid's frequencies is in the field, if the form says so."""
        return None

    @abstractmethod
    def energy(self, amplitudes: Real) -> float:
        """The term of J that is the field's own cost."""

    @abstractmethod
    def energy_gradient(self, amplitudes: Real) -> Real: ...

    # Constraints.

    def project(self, directions: Real) -> Real:
        """Without the parts that would break a linear condition on the unknowns."""
        return directions

    @abstractmethod
    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """The limits that these unknowns break, as `rows` and `bounds` for rows @ unknowns <= bounds.

        Those that are not linear are made so about `origin`.
        """

    @abstractmethod
    def make_feasible(self, unknowns: Real) -> Real:
        """Nearby unknowns that satisfy every constraint."""

    # Yardsticks for steps.

    @abstractmethod
    def extent(self, unknowns: Real) -> float:
        """The length that a step from these unknowns is measured against. It is zero for no field."""

    @abstractmethod
    def relative_change(self, old: Real, new: Real) -> float:
        """What `optimizer.tolerance` bounds."""

    def stiffness(self) -> Real:
        """For each unknown, the curvature of the field's own cost over the least such curvature."""
        return np.ones(self.size)

    # Pulses to start from.

    @abstractmethod
    def guess(self, system: System) -> Pulse:
        """The first guess, made to satisfy the constraints."""

    @abstractmethod
    def default_guess(self, system: System) -> Pulse:
        """A weak pulse that needs no input."""

    @abstractmethod
    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse: ...

    @abstractmethod
    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse: ...

    @abstractmethod
    def inherit(self, pulse: Pulse) -> Pulse:
        """The nearest that this space has to a pulse from anywhere."""

    @abstractmethod
    def refine(self, pulse: Pulse) -> Pulse:
        """A pulse of the same form and duration, from a grid with another step."""

    @abstractmethod
    def check_guess(self) -> None:
        """Raise an `InputError` if the first guess cannot be made."""

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        """The constraints that a field from elsewhere breaks, in words."""
        return iter(())

    def advice(self, system: System) -> Iterator[str]:
        """Warnings about a field that is legal, and probably unmeant."""
        return iter(())

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """Figures to store that only this form has."""
        return {}

    def description(self) -> str:
        return f"{self.size} free amplitudes, spaced by {self.grid.spacing:.4g}"

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        """The guess with these controls changed."""
        raise InputError("controls: this field has none. Give its amplitudes.")

    def by_controls(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        """From derivatives by the amplitudes to those by the controls, if the pulse has any."""
        return {}

    def shares_unknowns(self, other: "FieldSpace") -> bool:
        """Whether a pulse of this space says which pulse is meant in the other."""
        return False

    def pull_back_controls(self, by_controls: Mapping[str, float]) -> Real:
        """From derivatives by the controls to derivatives by the unknowns."""
        return np.zeros(self.size)


class FieldForm(OwnsArguments, ABC):
    """A form of field is a frozen dataclass of the user's arguments."""

    @abstractmethod
    def space(self, grid: TimeGrid) -> FieldSpace:
        """Raises an `InputError` for bad arguments."""

    @abstractmethod
    def min_steps(self, duration: float) -> int:
        """That give the field's highest frequency four points to a period, as far as that is known."""

    @abstractmethod
    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        """With the arguments that were given as samples on `old` moved to `new`."""

    @abstractmethod
    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        """With a pulse from anywhere as the first guess."""
