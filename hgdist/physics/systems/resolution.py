"""A system's resolution is how finely it is represented: its box, its points, its partial waves or its levels."""

import json
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, NamedTuple, Self

from hgdist.arrays import Real
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.choice import SPLITTING


class Drive(NamedTuple):
    """A `Drive` is what a resolution must be fine enough for. All quantities are in atomic units."""

    grid: TimeGrid
    field: Real  # e(t) of the strongest member of the ensemble, of shape (channels, M + 1)
    band: Real | None  # the weight of each frequency in a target of emission, of shape (M + 1,)
    cell: Any = None  # the density of a gas and the geometry of the focus


class Resolution:
    """A `Resolution` is an immutable choice of a system's sizes, and knows the neighbouring choices.

    Each method returns the resolution itself where there is nothing to change, and `System.with_resolution` then
    returns the same system. This base class never changes anything, so it serves every system that has no sizes, and
    no caller needs to ask which kind of system it has.

    Attributes:
        accuracy: the default of time.accuracy.
        verify_tolerance: the default tolerance of `hgdist verify`.
        follows_field: whether the sizes and the time step are derived from the field, as an atom's are.
        dimensions: the names of the sizes that `coarser` can cut.
        checks_penalties: whether the check in a larger model covers the penalties as well as the target term.
    """

    accuracy = 1e-5
    verify_tolerance = 1e-4
    follows_field = False
    dimensions: tuple[str, ...] = ()
    checks_penalties = False

    # These members choose the sizes. The argument `drive` is a function, so that the default need not compute it.

    def with_accuracy(self, accuracy: float) -> Self:
        """Return the resolution that chooses its sizes for this value of time.accuracy."""
        return self

    def initial(self, drive: Callable[[], Drive]) -> Self:
        """Return the resolution for a problem's first guess. Sizes that have been chosen before are kept."""
        return self

    def fitted(self, drive: Callable[[], Drive]) -> Self:
        """Return a resolution that seems large enough for the drive, and is no smaller than this one."""
        return self

    def calibrated(self, drive: Callable[[], Drive]) -> Self:
        """Return the resolution with whatever it has fitted to an earlier field fitted again, if that is needed."""
        return self

    def enlarged(self) -> Self:
        """Return the resolution that a run may grow to. The sizes that the user has given stay as they are."""
        return self

    @property
    def is_automatic(self) -> bool:
        """Whether there are sizes, and hgdist has chosen them all."""
        return False

    def smaller(self) -> list[Self]:
        """Return the automatic resolutions from which this one was `enlarged`, beginning with the first."""
        return []

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        """Return the resolution that a result is checked against. Every size is larger, whoever chose it."""
        return self

    @property
    def model_accuracy(self) -> float:
        """The fraction of the terms by which the `enlarged` resolution may change them, for this one to be kept."""
        return 0.02

    @property
    def negligible_gain(self) -> float:
        """The fraction of J below which a gain means nothing beside the model's own error."""
        return 0.0

    @property
    def may_grow(self) -> bool:
        """Whether a run may go on with the `enlarged` resolution, if this one fails the check."""
        return False

    def undersized(self, drive: Callable[[], Drive]) -> str:
        """Name in words the given sizes that even `for_check` leaves far too small for this field, if there are any."""
        return ""

    def larger(self) -> Self:
        """Return a much larger and finer resolution, whoever chose this one, for the robustness test."""
        return self

    def coarser(self, dimension: str) -> Self:
        """Return the resolution with one of its `dimensions` cut by about a sixth, for a scout."""
        return self

    def like(self, other: "Resolution") -> Self:
        """Return the resolution with the sizes of `other` in place of those that it would choose by itself."""
        return self

    # These members keep the choice in checkpoints and records.

    @property
    def sizes(self) -> Hashable:
        """All the sizes, as a value that tells this resolution from the others of the same system."""
        return json.dumps(self.stored)

    @property
    def stored(self) -> dict[str, Any] | None:
        """The sizes that were chosen automatically, by name. The store calls them "model"."""
        return None

    def restored(self, stored: Mapping[str, Any] | None) -> Self:
        """Return the resolution that has these `stored` sizes."""
        return self

    # These members concern the time step.

    @property
    def longest_step(self) -> float:
        """The longest time step that is worth trying."""
        return math.inf

    def shortest_step(self, accuracy: float, drive: Callable[[], Drive]) -> float:
        """Return the time step below which the search for this accuracy gives up."""
        return 0.0

    def check_step(self, step: float) -> None:
        """Raise an `InputError` if the step is too long to be taken at all."""

    @property
    def fastest_propagator(self) -> str:
        """The name of the propagator to use where hgdist chooses the step."""
        return SPLITTING

    def advice(self) -> Iterator[str]:
        """Yield warnings about the drive that the sizes were chosen for. They must be quick to find."""
        return iter(())
