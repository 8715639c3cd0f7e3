"""An atom's resolution is its box, its radii, its partial waves and its absorber, in atomic units.

What the user leaves open follows from the classical trajectories of a freed electron in the field.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from scipy import constants

from hgdist import limits
from hgdist.errors import InputError
from hgdist.physics.systems import radial
from hgdist.physics.systems.grid import Absorber
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.trajectories import (
    ClassicalTrajectories,
    Size,
    classical_trajectories,
    size_for,
    undamped_size_for,
)

# The absorber's strength is this factor times the largest momentum over its width. Less is needed where a second
# absorber has taken the fastest electrons.
ABSORPTION = 8.0
DAMPED_ABSORPTION = 5.0
DEFAULT_ACCURACY = 1e-3
# A finer accuracy enlarges the model for so many powers of ten, and beyond that only shortens the step.
MAX_LEVEL = 2
# A size is kept until the field asks for this many times as much.
OUTGROWN_AT = 1.08
# Beyond the cut-off the target may be mere noise, which no model settles. So both kinds of refinement have an end.
MAX_ENLARGEMENTS = 2
MAX_STEP_REFINEMENT = 3
# The next larger model has each dimension multiplied by its factor.
NEXT_LARGER = {"box": 1.17, "momentum": 1.07, "waves": 1.4}
# A size that the user has given is checked against the automatic one, but against at most this many times itself.
MAX_CHECK_GROWTH = 2
# A given size earns a warning if it is below this fraction of the automatic one.
MIN_GIVEN_FRACTION = 0.7
# A model has at least this many radii more than the orbital's n.
SPARE_POINTS = 10


class Orbital(NamedTuple):
    """An `Orbital` is what the resolution needs to know of the initial state."""

    n: int
    l: int  # noqa: E741 (the angular momentum has no other name)
    binding: float  # the ionisation energy
    charge: float  # of the nucleus, which sets the density of the radii near it


class GivenSize(NamedTuple):
    """A `GivenSize` holds the sizes that the user has fixed, with None for the others."""

    r_max: float | None = None
    points: int | None = None
    l_max: int | None = None
    absorber: Absorber | None = None


class AtomSize(NamedTuple):
    """An `AtomSize` is a complete set of sizes."""

    r_max: float
    points: int
    l_max: int
    width: float  # of the absorber
    strength: float  # of the absorber
    enlargements: int = 0
    damping: float = 0.0  # the rate at which the fastest electrons are absorbed


def with_electronvolts(energy: float) -> str:
    """Return an energy as text, in hartree and in eV."""
    return f"{energy:.6f} ({energy * constants.value('Hartree energy in eV'):.4g} eV)"


def about_cut_off(trajectories: ClassicalTrajectories, binding: float) -> Iterator[str]:
    """Yield a warning if the target's band lies beyond the harmonics that these trajectories make."""
    band_bottom, _ = trajectories.wanted
    # The plateau ends a little above the classical cut-off (Lewenstein et al., Phys. Rev. A 49, 1994).
    cut_off = trajectories.cut_off(binding)
    if band_bottom > cut_off + 0.32 * binding:
        yield (
            f"target: its band begins at {with_electronvolts(band_bottom)}, beyond the starting pulse's cut-off of "
            f"{with_electronvolts(cut_off)}, where little is emitted and numerical noise may count. Raise the "
            "intensity or the wavelength, or lower the band."
        )


def _completed(orbital: Orbital, given: GivenSize, needs: Size) -> AtomSize:
    """Return the sizes that meet these needs, with what the user has given in place of what would be chosen.

    Radii that the user has given get no absorber of fast electrons, since they may be too few to leave room for it.
    """
    free_radius, width, momentum, waves, damping = needs
    damping = damping if given.points is None else 0.0
    absorber = given.absorber
    if absorber:
        width = absorber.width
    elif given.r_max is not None:
        width = min(max(width, given.r_max - free_radius), given.r_max / 2)
    r_max = math.ceil(free_radius + width) if given.r_max is None else given.r_max
    if not (0 < width < r_max < math.inf and (absorber is None or 0 <= absorber.strength < math.inf)):
        raise InputError(
            f"system.r: max is {r_max:g}, and the absorber's width {width:g}. Both must be positive, with max the "
            "larger, and the strength 0 or more."
        )
    points = max(radial.points_for(r_max, momentum, orbital.charge), orbital.n + SPARE_POINTS)
    return AtomSize(
        r_max=float(r_max),
        points=int(points if given.points is None else given.points),
        l_max=int(math.ceil(orbital.l + waves) if given.l_max is None else given.l_max),
        width=float(width),
        strength=absorber.strength
        if absorber
        else round((DAMPED_ABSORPTION if damping else ABSORPTION) * momentum / width, 2),
        damping=damping,
    )


def _level(accuracy: float) -> float:
    return min(math.log10(DEFAULT_ACCURACY / accuracy), MAX_LEVEL)


def _needed(orbital: Orbital, given: GivenSize, trajectories: ClassicalTrajectories, accuracy: float) -> AtomSize:
    if given.points is not None:
        return _completed(orbital, given, undamped_size_for(trajectories, orbital.binding))
    return _completed(orbital, given, size_for(trajectories, orbital.binding, _level(accuracy)))


@dataclass(frozen=True, eq=False)
class AtomResolution(Resolution):
    """An `AtomResolution` holds an atom's sizes, and the trajectories in its problem's first guess, if any."""

    orbital: Orbital
    given: GivenSize
    size: AtomSize
    trajectories: ClassicalTrajectories | None = None
    accuracy: float = DEFAULT_ACCURACY

    verify_tolerance = 5e-3
    follows_field = True
    dimensions = ("box", "momentum", "waves")
    checks_penalties = True

    def __post_init__(self) -> None:
        size = self.size
        min_points = self.orbital.n + SPARE_POINTS
        if size.points < min_points or size.l_max <= self.orbital.l:
            raise InputError(
                f"system: has {size.points} radii and l_max = {size.l_max}. Give at least {min_points} and "
                f"{self.orbital.l + 1}."
            )
        if (size.l_max + 1) * size.points**2 > limits.ATOM_ELEMENTS:
            raise InputError(
                f"system: {size.points} radii to r = {size.r_max:.4g}, with l up to {size.l_max}, are beyond the "
                "limit. Check the field's units. For a long wavelength, use the strong-field approximation: "
                'system.approximation = "qrs". Or give smaller r and l_max yourself.'
            )

    @classmethod
    def without_field(cls, orbital: Orbital, given: GivenSize) -> Self:
        """Return the resolution of an atom that is in no problem yet."""
        return cls(orbital, given, _needed(orbital, given, ClassicalTrajectories(), DEFAULT_ACCURACY))

    def _momentum(self, size: AtomSize) -> float:
        return radial.momentum_of(size.r_max, size.points, self.orbital.charge)

    @property
    def momentum(self) -> float:
        """The highest momentum that the radii resolve."""
        return self._momentum(self.size)

    def _needed(self, given: GivenSize, trajectories: ClassicalTrajectories) -> AtomSize:
        return _needed(self.orbital, given, trajectories, self.accuracy)

    def with_accuracy(self, accuracy: float) -> Self:
        return self if accuracy == self.accuracy else replace(self, accuracy=accuracy, trajectories=None)

    def initial(self, drive: Callable[[], Drive]) -> Self:
        return self.fitted(drive) if self.trajectories is None else self

    def fitted(self, drive: Callable[[], Drive]) -> Self:
        grid, (field,), band, _ = drive()
        trajectories = classical_trajectories(grid, field, band)
        now = self.size
        needed = self._needed(self.given, trajectories)
        if self.trajectories is not None:
            pairs = (needed.r_max, now.r_max), (needed.points, now.points), (needed.l_max, now.l_max)
            if all(wanted <= OUTGROWN_AT * present for wanted, present in pairs):
                return self
            free_radius = max(size.r_max - size.width for size in (now, needed))
            momentum = max(self._momentum(size) for size in (now, needed))
            waves = max(now.l_max, needed.l_max) - self.orbital.l
            needed = _completed(self.orbital, self.given, Size(free_radius, now.width, momentum, waves, needed.damping))
            needed = needed._replace(enlargements=now.enlargements)
        # The first trajectories stay. They set the propagator's substeps, and a checkpoint keeps only the size.
        return replace(self, size=needed, trajectories=self.trajectories or trajectories)

    def _scaled(
        self, size: AtomSize, given: GivenSize, box: float = 1, momentum: float = 1, waves: float = 1
    ) -> AtomSize:
        """Return `size` with each of the three dimensions multiplied by its factor, apart from what is `given`."""
        free_radius = box * (size.r_max - size.width)
        above = waves * size.l_max - self.orbital.l
        needs = Size(free_radius, box * size.width, momentum * self._momentum(size), above, size.damping)
        return _completed(self.orbital, given, needs)

    def like(self, other: Resolution) -> Self:
        return replace(self, size=self._scaled(other.size, self.given)) if isinstance(other, AtomResolution) else self

    def enlarged(self) -> Self:
        if None not in (self.given.r_max, self.given.points, self.given.l_max):
            return self
        size = self._scaled(self.size, self.given, **NEXT_LARGER)
        return replace(self, size=size._replace(enlargements=self.size.enlargements + 1))

    def smaller(self) -> list[Self]:
        if not self.is_automatic or self.trajectories is None or not self.size.enlargements:
            return []
        smaller = [replace(self, size=self._needed(self.given, self.trajectories))]
        while len(smaller) < self.size.enlargements:
            smaller.append(smaller[-1].enlarged())
        return smaller

    @property
    def is_automatic(self) -> bool:
        return self.given == GivenSize()

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        grid, (field,), band, _ = drive()
        trajectories = classical_trajectories(grid, field, band)
        now = self.size
        needed = self._needed(GivenSize(), trajectories)
        if not now.damping:
            needed = _completed(self.orbital, GivenSize(), undamped_size_for(trajectories, self.orbital.binding))
        # Two sizes that are both far too small may well agree, so the check goes as far as the field needs.
        wanted = {
            "box": (needed.r_max - needed.width) / (now.r_max - now.width),
            "momentum": self._momentum(needed) / self._momentum(now),
            "waves": needed.l_max / now.l_max,
        }
        factors = {name: min(max(least, wanted[name]), MAX_CHECK_GROWTH) for name, least in NEXT_LARGER.items()}
        size = self._scaled(now, GivenSize(), **factors)
        return replace(self, given=GivenSize(), size=size._replace(enlargements=now.enlargements + 1))

    def undersized(self, drive: Callable[[], Drive]) -> str:
        grid, (field,), band, _ = drive()
        sizes = self._given_sizes(classical_trajectories(grid, field, band))
        return "; ".join(
            f"system.{key} is {given:g}, where hgdist would choose {needed:g}"
            for key, given, needed in sizes
            if MAX_CHECK_GROWTH * given < needed
        )

    @property
    def model_accuracy(self) -> float:
        return super().model_accuracy * 10 ** (-_level(self.accuracy) / 2)

    @property
    def negligible_gain(self) -> float:
        return min(self.accuracy / 10, 1e-3)

    @property
    def may_grow(self) -> bool:
        return self.size.enlargements < MAX_ENLARGEMENTS

    def larger(self) -> Self:
        size = self._scaled(self.size, GivenSize(), box=1.5, momentum=1.25, waves=1.5)
        return replace(self, given=GivenSize(), size=size)

    def coarser(self, dimension: str) -> Self:
        size = self._scaled(self.size, GivenSize(), **{dimension: 0.85})
        if size.points * size.l_max >= self.size.points * self.size.l_max:
            return self
        return replace(self, given=GivenSize(), size=size)

    @property
    def stored(self) -> dict[str, Any]:
        return self.size._asdict()

    def restored(self, stored: Mapping[str, Any] | None) -> Self:
        return self if stored is None or stored == self.stored else replace(self, size=AtomSize(**stored))

    def _highest_frequency(self, trajectories: ClassicalTrajectories | None) -> float:
        """Return the frequency that the time step must follow: the cut-off, or the top of the target's band."""
        trajectories = trajectories or ClassicalTrajectories()
        _, band_top = trajectories.wanted
        return max(trajectories.cut_off(self.orbital.binding), band_top)

    @property
    def longest_step(self) -> float:
        highest = self._highest_frequency(self.trajectories)
        if not self.size.damping:
            return 1 / max(highest, 1.6)
        # The error is of fourth order in the step. Beyond the last limit, the grid would not hold the harmonics.
        usual = 1.25 / max(highest, 2.0)
        return min(usual * (self.accuracy / DEFAULT_ACCURACY) ** 0.25, 2 / max(highest, 1.6))

    @property
    def undivided_step(self) -> float:
        """The longest step that is not taken in parts."""
        return 1.2 * self.longest_step

    def shortest_step(self, accuracy: float, drive: Callable[[], Drive]) -> float:
        grid, (field,), band, _ = drive()
        highest = self._highest_frequency(classical_trajectories(grid, field, band))
        return (accuracy / DEFAULT_ACCURACY) ** 0.25 / max(highest, 1.6) / MAX_STEP_REFINEMENT

    def advice(self) -> Iterator[str]:
        if self.trajectories is None:
            return
        yield from about_cut_off(self.trajectories, self.orbital.binding)
        for key, given, needed in self._given_sizes(self.trajectories):
            if given < MIN_GIVEN_FRACTION * needed:
                yield (
                    f"system.{key}: is {given:g}, and for this field hgdist would choose {needed:g}. Too small a size "
                    "gives false harmonics. Raise it, or leave it out."
                )
        try:
            replace(self, size=self._scaled(self.size, GivenSize(), **NEXT_LARGER))
        except InputError:
            yield (
                "system: a larger model of this atom would be beyond the limit, so its size cannot be checked. Each "
                'result will have the doubt "unchecked".'
            )

    def _given_sizes(self, trajectories: ClassicalTrajectories) -> list[tuple[str, float, float]]:
        """Return the key and the value of each size that the user has given, with what the field needs."""
        automatic = self._needed(GivenSize(), trajectories)
        undamped = undamped_size_for(trajectories, self.orbital.binding)
        in_this_box = _completed(self.orbital, self.given._replace(points=None), undamped)
        sizes = (
            ("r.max", self.given.r_max, automatic.r_max),
            ("r.points", self.given.points, in_this_box.points),
            ("l_max", self.given.l_max, automatic.l_max),
        )
        return [(key, given, needed) for key, given, needed in sizes if given is not None]
