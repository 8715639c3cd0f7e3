"""This module defines what every form of field offers. Optimisers see its unknowns, and nothing of what they mean.

A `FieldForm` holds the user's arguments. On a time grid it makes a `FieldSpace`, which maps the unknowns to the
amplitudes a_j of the cosine series e(t) = sqrt(2/pi) sum_j dw_j a_j cos(w_j t). The space has `Constraints`, which say
which unknowns are allowed, and `Starts`, which make the pulses that an optimisation begins with.

All quantities are in atomic units. Amplitudes have the shape (channels, M + 1), with one channel for each polarisation.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect_numbers
from hgdist.physics import optics
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.fields.control import Control, filled_bounds, widened
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid

# These arguments of a problem, and tables of a campaign, give the field of each channel.
FIELD_KEYS = ("field", "field_y")
# This prefix marks the controls of a shaper along y.
ALONG_Y = "y."


class Pulse(NamedTuple):
    """A `Pulse` is a field as it passes between stages, grids and runs."""

    frequencies: Real  # of shape (M + 1,)
    amplitudes: Real  # of shape (channels, M + 1)
    controls: dict[str, float] | None = None  # the settings that made it, unless it is a free field


def component(pulse: Pulse, channel: int) -> Pulse:
    """Return one channel of a pulse as a pulse of its own. A pulse that has only one is returned whole."""
    if len(pulse.amplitudes) == 1:
        return pulse
    controls = pulse.controls
    if channel and controls:
        own = {name.removeprefix(ALONG_Y): value for name, value in controls.items() if name.startswith(ALONG_Y)}
        controls = controls | own
    return Pulse(pulse.frequencies, pulse.amplitudes[channel : channel + 1], controls)


def squeezed(rows: Real) -> Real:
    """Return an array as users see it, which has no axis for the channels unless there are two."""
    return rows[0] if len(rows) == 1 else rows


def first_waist(waist: Any) -> Any:
    """Return a beam's waist, or the start of one that is a control."""
    return getattr(waist, "start", waist)


def check_waist(given: Any) -> None:
    """Raise an `InputError` unless a beam's waist is positive or left out."""
    if (waist := first_waist(given)) is not None:
        expect_numbers(waist=waist)
        if not 0 < waist < math.inf:
            raise InputError("field.waist: must be a positive length.")


class Drift(NamedTuple):
    """A `Drift` is how the pulses of a real laser move against each other. The default changes nothing."""

    phase: float = 0.0  # of the laser's own carrier, which a harmonic has `order` times
    common_phase: float = 0.0  # the part that is applied to the whole field afterwards, and so is left out here
    late_pulse: str = ""  # the name of one pulse
    delay: float = 0.0  # of that pulse


class Binding(NamedTuple):
    """A `Binding` names, in the user's words, what holds a pulse back."""

    bounds: list[str]  # the controls that lie on a bound, such as "a at its max"
    limits: list[str]  # the keys of the other constraints that bind


class Constraints(ABC):
    """`Constraints` say which of a space's unknowns are allowed.

    Attributes:
        max_amplitude: the limit on |e(t)|, if there is one.
    """

    max_amplitude: float | None

    def project(self, directions: Real) -> Real:
        """Return the directions without the parts that would break a linear condition, along the last axis."""
        return directions

    @abstractmethod
    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """Return the limits that these unknowns break, as `rows` and `bounds` for rows @ unknowns <= bounds.

        A limit that is not linear is linearised about `origin`.
        """

    @abstractmethod
    def make_feasible(self, unknowns: Real) -> Real:
        """Return nearby unknowns that satisfy every constraint."""

    @abstractmethod
    def binding(self, unknowns: Real) -> Binding:
        """Return the bounds and the limits that these unknowns touch."""

    @abstractmethod
    def breaches(self, amplitudes: Real) -> Iterator[str]:
        """Yield a sentence for each constraint that a field from elsewhere breaks."""


class Starts(ABC):
    """`Starts` make the pulses that an optimisation begins with."""

    @abstractmethod
    def check_guess(self) -> None:
        """Raise an `InputError` if the first guess cannot be made."""

    @abstractmethod
    def guess(self, system: System) -> Pulse:
        """Return the user's first guess, or else the default one."""

    @abstractmethod
    def default_guess(self, system: System) -> Pulse:
        """Return a weak pulse that needs no input."""

    @abstractmethod
    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        """Return a random pulse. `strengths` holds the lowest and the highest rms of a free field."""

    @abstractmethod
    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        """Return a random pulse near `parent`."""

    @abstractmethod
    def inherit(self, pulse: Pulse) -> Pulse:
        """Return the nearest that the space has to a pulse of any form, from any grid."""


class FieldSpace(ABC):
    """A `FieldSpace` maps a vector of unknowns to the amplitudes of a field, on one time grid.

    Attributes:
        size: the number of unknowns.
        free: the indices of the amplitudes that may differ from zero.
        max_frequency: the highest frequency that a field can hold to any extent.
        has_cost: whether the field has a quadratic cost. The identity is then a fair first model of J's curvature.
            Without a cost, J has no natural scale.
        has_controls: whether its pulses have `controls`, if only an empty set.
        reaches_nyquist: whether it has a free field with no band, whose highest frequency only the time step sets.
        channels: 1 for a field along x, and 2 for fields along x and y.
        has_cell: whether its pulses also set the density of a gas, and the focus.
    """

    grid: TimeGrid
    size: int
    free: np.ndarray
    max_frequency: float
    constraints: Constraints
    starts: Starts
    has_cost = True
    has_controls = False
    reaches_nyquist = False
    channels = 1
    has_cell = False

    @property
    def parts(self) -> Sequence["FieldSpace"]:
        """The space of each channel's field alone."""
        return [self]

    # These members are the map and its derivative.

    @abstractmethod
    def amplitudes(self, unknowns: Real) -> Real:
        """Return the amplitudes that these unknowns make, of shape (channels, M + 1)."""

    @abstractmethod
    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        """Return dJ by the unknowns, of shape (..., size), from dJ by the amplitudes, (..., channels, M + 1)."""

    def pulse(self, unknowns: Real) -> Pulse:
        """Return the pulse that these unknowns make."""
        return Pulse(self.grid.frequencies, self.amplitudes(unknowns))

    @abstractmethod
    def unknowns(self, pulse: Pulse) -> Real:
        """Return the unknowns of a pulse that this space has made."""

    @abstractmethod
    def refine(self, pulse: Pulse) -> Pulse:
        """Return on this grid a pulse of the same form and duration that was made with another step."""

    def allowed(self, amplitudes: Real) -> Real:
        """Return the amplitudes with those that are not free set to zero."""
        out = np.zeros_like(amplitudes)
        out[..., self.free] = amplitudes[..., self.free]
        return out

    # These members are the field's own cost.

    @abstractmethod
    def energy(self, amplitudes: Real) -> float:
        """Return the term of J that is the field's own cost. It is zero or negative."""

    @abstractmethod
    def energy_gradient(self, amplitudes: Real) -> Real:
        """Return the derivative of `energy` by the amplitudes."""

    def band(self) -> Real | None:
        """Return the filter at the grid's frequencies, if the form has one."""
        return None

    # These members measure an optimiser's steps.

    @abstractmethod
    def extent(self, unknowns: Real) -> float:
        """Return the length that a step from these unknowns is measured against. It is zero for no field."""

    @abstractmethod
    def relative_change(self, old: Real, new: Real) -> float:
        """Return the size of a step, as `optimizer.tolerance` bounds it."""

    def stiffness(self) -> Real:
        """Return for each unknown the curvature of the field's own cost, divided by the least such curvature."""
        return np.ones(self.size)

    # These members concern a field that named controls make.

    @property
    def named_controls(self) -> dict[str, Control]:
        """Each control by its name, with its bounds, of which hgdist may have filled in some."""
        return {}

    @property
    def widenings(self) -> dict[str, int]:
        """How often each bound that hgdist has filled in was moved out, for those that were."""
        return {name: each.widenings for name, each in filled_bounds(self.named_controls).items() if each.widenings}

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        """Return the guess with these controls changed."""
        raise InputError("controls: this field has none. Give its amplitudes.")

    def control_gradient(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        """Return dJ by each of the pulse's controls, from dJ by the amplitudes."""
        return {}

    def pull_back_controls(self, control_gradient: Mapping[str, float], unknowns: Real, gradient: Real) -> Real:
        """Return dJ by the unknowns, from dJ by each control. Those of a free field take dJ by the amplitudes."""
        return self.pull_back(unknowns, gradient)

    def shares_unknowns(self, other: "FieldSpace") -> bool:
        """Return whether a pulse of this space says which pulse is meant in the other."""
        return False

    # These members concern a field that is focused into a gas.

    def cell(self, pulse: Pulse) -> Any:
        """Return the density of the gas and the geometry of the focus, if there is a gas."""
        return None

    def cell_gradient(self, pulse: Pulse, gradient: Any) -> dict[str, float]:
        """Return dJ by the controls that the `cell` depends on, from dJ by the cell."""
        return {}

    # These members describe the field to the user.

    def advice(self, system: System) -> Iterator[str]:
        """Yield warnings about a field that is legal, and probably unmeant."""
        return iter(())

    def metrics(self, pulse: Pulse) -> dict[str, float]:
        """Return the metrics to store that only this form has."""
        return {}

    def fundamental(self, pulse: Pulse) -> float:
        """Return the frequency of which harmonic orders are counted, or NaN for no field."""
        return optics.carrier(self.grid, self.grid.to_signal(pulse.amplitudes))

    def data_sheets(self, pulse: Pulse) -> dict[str, dict[str, Any]]:
        """Return the values of each laser pulse by its name, if the field is given as such pulses."""
        return {}

    def description(self) -> str:
        """Return a few words for `hgdist check` on what the unknowns are."""
        return f"{self.size} free amplitudes, spaced by {self.grid.spacing:.4g}"


class FieldForm(OwnsArguments, ABC):
    """A `FieldForm` is a frozen dataclass of the arguments that a user gives for a field."""

    @abstractmethod
    def space(self, grid: TimeGrid) -> FieldSpace:
        """Return the form's space on this grid, or raise an `InputError` for bad arguments."""

    @abstractmethod
    def min_steps(self, duration: float) -> int:
        """Return the fewest steps that sample the field's highest frequency four times per period, if it is known."""

    @abstractmethod
    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        """Return the form with the arguments that were given as samples on `old` moved to `new`."""

    @abstractmethod
    def starting_from(self, pulse: Pulse, grid: TimeGrid) -> Self:
        """Return the form with a pulse from anywhere as its first guess."""

    # These members concern a field that is given as laser pulses.

    def with_own_controls(self, controls: Mapping[str, Control]) -> Self:
        """Return the form with these in place of the controls that stand on its data sheet, such as "pump.gdd"."""
        return self

    def with_widenings(self, widenings: Mapping[str, int], grid: TimeGrid) -> Self:
        """Return the form whose space has these `widenings`."""
        return self.with_own_controls(widened(self.space(grid).named_controls, widenings))

    def natural_duration(self) -> float | None:
        """Return a duration that holds the field, if the form says how long it lasts."""
        return None

    @property
    def pulse_names(self) -> list[str]:
        """The names of the pulses."""
        return []

    @property
    def has_locked_harmonic(self) -> bool:
        """Whether the phase of some pulse follows that of its pump."""
        return False

    def drifted(self, drift: Drift) -> Self:
        """Return the form with its pulses moved. It has the same controls."""
        return self
