"""A gas's resolution is that of its atoms, its own grids, and the fit of its ionisation rate."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from hgdist import limits
from hgdist.errors import InputError
from hgdist.monitor import activity
from hgdist.physics import optics
from hgdist.physics.gas.arguments import Cell, Gas, Profile
from hgdist.physics.gas.grids import Grids, beam_areas, carrier_of, grids_for
from hgdist.physics.gas.media import Medium
from hgdist.physics.systems.atom import Atom
from hgdist.physics.systems.atom_resolution import DEFAULT_ACCURACY, MAX_ENLARGEMENTS, MAX_LEVEL
from hgdist.physics.systems.interface import AnyAtom, Readout, Request
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.propagate.choice import SPLITTING
from hgdist.reading import display

NEXT_LARGER = 1.3
# The grids are kept until the field asks for this many times as much.
OUTGROWN_AT = 1.26
# The errors of single atoms partly cancel in their sum, so each may have this many times the error of one alone.
ATOM_SLACK = 3.0
# The rate is fitted to the ionisation in the strongest field, and in one with this fraction of its intensity.
WEAKER = 0.7
# It is fitted again if it misses the first of those by this fraction, but no more than so many times.
RATE_TOLERANCE = 0.015
MAX_REFITS = 6
# Below this ionisation there is nothing to fit, and the plasma has no effect.
MIN_FITTED_DEPLETION = 1e-6
# The rate's further power of the field stays within this range.
POWERS = (-12.0, 4.0)


class RateFit(NamedTuple):
    """A `RateFit` says how the tunnelling rate is corrected: by a factor, and by a further power of the field."""

    factor: float = 1.0
    power: float = 0.0
    refits: int = 0


def _fit_rate(atom: Atom, drive: Drive) -> tuple[RateFit, float]:
    """Return the rate that ionises as the Schrödinger equation does, and that equation's -ln(1 - ionisation)."""
    from scipy.optimize import brentq  # It is slow to import.

    grid = drive.grid
    fields = np.outer([1, math.sqrt(WEAKER)], drive.field[0])
    request = Request((Readout(atom, (), (), None, False),) * 2, SPLITTING, math.inf, {})
    with activity("fitting the ionisation rate"):
        metrics = atom.respond(grid, grid.to_spectrum(fields)[:, None], request).metrics
    wanted = [-math.log(max(1 - each["ionisation"], 1e-9)) for each in metrics]

    def depletions(power: float) -> list[float]:
        return [atom.tunnelling._replace(extra_power=power).depletion(grid.dt, field) for field in fields]

    def excess(power: float) -> float:
        strong, weak = depletions(power)
        return math.log(strong / weak * wanted[1] / wanted[0])

    if not (wanted[0] > MIN_FITTED_DEPLETION and wanted[1] > 0 and min(depletions(0.0)) > 1e-100):
        return RateFit(), 0.0
    least, most = POWERS
    power = least if excess(least) > 0 else most if excess(most) < 0 else round(brentq(excess, least, most), 2)
    return RateFit(float(f"{wanted[0] / depletions(power)[0]:.4g}"), power), wanted[0]


@dataclass(frozen=True, eq=False)
class GasResolution(Resolution):
    """A `GasResolution` holds the atom at its own resolution, with the gas's grids once they have been chosen.

    Attributes:
        rate: returns the fit of the ionisation rate. The first takes two sweeps, and so is made when it is first used.
        first: the carrier, the fluence and the cell of the first guess, for which the sizes were chosen.
    """

    atom: AnyAtom
    gas: Gas
    medium: Medium
    grids: Grids | None = None
    rate: Callable[[], RateFit] = RateFit
    enlargements: int = 0
    first: tuple[float, float, Cell] | None = None
    accuracy: float = DEFAULT_ACCURACY

    follows_field = True
    checks_penalties = True
    verify_tolerance = 5e-3

    @property
    def dimensions(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.atom.resolution.dimensions, "planes", "rings")

    @property
    def profile(self) -> Profile:
        """The gas's density along the beam."""
        return Profile(self.gas.profile == "jet")

    @property
    def kerr(self) -> float:
        """The nonlinear index n2 at 1 bar and 273 K, in m^2/W."""
        given = self.gas.kerr
        return self.medium.kerr if given is None else given

    @property
    def chosen(self) -> Grids:
        """The grids, which a problem has chosen."""
        assert self.grids is not None
        return self.grids

    def _with_atom(self, resolution: Resolution, **changes: Any) -> Self:
        """Return this with the atom at another resolution and with other `changes`, or itself if nothing differs."""
        if resolution is self.atom.resolution and all(getattr(self, name) == value for name, value in changes.items()):
            return self
        found = replace(self, atom=self.atom.with_resolution(resolution), **changes)
        if found.grids and found.grids.atoms > limits.GAS_ATOMS:
            raise InputError(
                f"gas: needs {found.grids.atoms:,} atoms, and the limit is {limits.GAS_ATOMS:,}. Check the units of "
                "the field and the gas, or shorten the gas."
            )
        if found.grids and found.grids.modes > limits.GAS_MODES:
            raise InputError(
                f"gas: the beam is up to {found.grids.wall / 4:.3g} waists wide in it, which is beyond the limit. Move "
                "the gas nearer to the focus, shorten it, or widen the waist."
            )
        return found

    def in_gas(self, drive: Drive) -> Drive:
        """Return the drive with its field as strong as it is anywhere in the gas, were that empty."""
        least_area, _ = beam_areas(drive.cell, self.profile, carrier_of(drive))
        return drive._replace(field=drive.field / math.sqrt(least_area))

    def _needed(self, drive: Drive) -> Grids:
        tunnelling = self.atom.tunnelling._replace(factor=self.gas.electrons)
        level = min(math.log10(DEFAULT_ACCURACY / self.accuracy), MAX_LEVEL)
        return grids_for(drive, self.medium, self.profile, tunnelling, level)

    @property
    def _fits_rate(self) -> bool:
        return self.gas.rate == "fitted" and isinstance(self.atom, Atom)

    def with_accuracy(self, accuracy: float) -> Self:
        return self if accuracy == self.accuracy else replace(self, accuracy=accuracy, first=None)

    def initial(self, drive: Callable[[], Drive]) -> Self:
        strongest = self.in_gas(drive())
        carrier, fluence = carrier_of(strongest), float(strongest.grid.dt @ strongest.field[0] ** 2)
        if self.first is not None:
            is_same_cell = np.array_equal(np.hstack(self.first[2]), np.hstack(strongest.cell))
            if is_same_cell and math.isclose(carrier, self.first[0], rel_tol=0.01) and fluence <= 1.5 * self.first[1]:
                return self
        grids = self._needed(strongest)
        slack = ATOM_SLACK if isinstance(self.atom, Atom) else 1.0
        own = (
            self.atom.resolution.with_accuracy(slack * self.accuracy)
            .initial(lambda: strongest)
            .fitted(lambda: strongest)
        )
        try:
            found = replace(self._with_atom(own, grids=grids, enlargements=0), first=(carrier, fluence, strongest.cell))
        except InputError as error:
            peak = display.intensity(optics.INTENSITY * float(np.abs(strongest.field).max()) ** 2)
            raise InputError(f"{error} The laser's peak intensity there is {peak}.") from None
        if not isinstance(atom := found.atom, Atom) or not self._fits_rate:
            return found
        return replace(found, rate=cache(lambda: _fit_rate(atom, strongest)[0]))

    def fitted(self, drive: Callable[[], Drive]) -> Self:
        strongest = self.in_gas(drive())
        now, needed = self.chosen, self._needed(strongest)
        counts = ("planes", "rings", "wall", "modes", "sampling")
        is_outgrown = any(getattr(needed, name) > OUTGROWN_AT * getattr(now, name) for name in counts)
        is_outgrown |= any(getattr(needed, name) > 1.5 * getattr(now, name) for name in ("steps", "fine_planes"))
        is_outgrown |= any(getattr(needed, name) > 1.15 * getattr(now, name) for name in ("extent", "highest"))
        if is_outgrown or not math.isclose(needed.carrier, now.carrier, rel_tol=0.1):
            largest = Grids._make(map(max, now, needed))
            now = largest._replace(carrier=needed.carrier, lowest=min(now.lowest, needed.lowest))
        return self._with_atom(self.atom.resolution.fitted(lambda: strongest), grids=now)

    def calibrated(self, drive: Callable[[], Drive]) -> Self:
        if not isinstance(self.atom, Atom) or not self._fits_rate or (now := self.rate()).refits >= MAX_REFITS:
            return self
        strongest = self.in_gas(drive())
        fit, depletion = _fit_rate(self.atom, strongest)
        tunnelling = self.atom.tunnelling._replace(factor=now.factor, extra_power=now.power)
        predicted = tunnelling.depletion(strongest.grid.dt, strongest.field[0])
        if not depletion or math.isclose(predicted, depletion, rel_tol=RATE_TOLERANCE):
            return self
        return replace(self, rate=lambda: fit._replace(refits=now.refits + 1))

    def _scaled(self, atom: Resolution, factor: float) -> Self:
        return self._with_atom(atom, grids=self.chosen.scaled(factor), enlargements=self.enlargements + 1)

    def enlarged(self) -> Self:
        return self._scaled(self.atom.resolution.enlarged(), NEXT_LARGER)

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        if self.atom.resolution.is_automatic or not isinstance(self.atom, Atom):
            return self.enlarged()
        return self._scaled(self.atom.resolution.for_check(lambda: self.in_gas(drive())), NEXT_LARGER)

    def undersized(self, drive: Callable[[], Drive]) -> str:
        return self.atom.resolution.undersized(lambda: self.in_gas(drive()))

    def larger(self) -> Self:
        return self._scaled(self.atom.resolution.larger(), 1.5)

    def with_atoms(self, planes: int, rings: int) -> Self:
        """Return the resolution with the atoms in so many planes and rings."""
        return replace(self, grids=self.chosen._replace(planes=planes, rings=rings))

    def with_plain_rate(self) -> Self:
        """Return the resolution with the tunnelling rate as it is, which spares the sweeps of its fit."""
        return replace(self, rate=RateFit)

    def coarser(self, dimension: str) -> Self:
        if dimension in ("planes", "rings"):
            count = max(math.floor(0.85 * getattr(self.chosen, dimension)), 2)
            return self._with_atom(self.atom.resolution, grids=self.chosen._replace(**{dimension: count}))
        return self._with_atom(self.atom.resolution.coarser(dimension))

    def like(self, other: Resolution) -> Self:
        assert isinstance(other, GasResolution)
        own = self.atom.resolution
        atom = self.atom.with_resolution(own.like(other.atom.resolution))
        is_same_atom = self.atom.tunnelling == other.atom.tunnelling and self.gas.rate == other.gas.rate
        rate = other.rate if is_same_atom else RateFit
        return replace(self, atom=atom, grids=other.grids, rate=rate, first=other.first, accuracy=other.accuracy)

    @property
    def may_grow(self) -> bool:
        return self.enlargements < MAX_ENLARGEMENTS

    @property
    def model_accuracy(self) -> float:
        return 0.03 * max(self.accuracy / DEFAULT_ACCURACY, 10**-MAX_LEVEL) ** 0.5

    @property
    def negligible_gain(self) -> float:
        # Along a limit on ionisation, small gains may come before large ones. So cheap atoms count every gain.
        return min(self.accuracy / 10, 1e-3) if isinstance(self.atom, Atom) else 0.0

    @property
    def stored(self) -> dict[str, Any]:
        return {
            "grids": self.chosen._asdict(),
            "rate": self.rate()._asdict(),
            "enlargements": self.enlargements,
            "atom": self.atom.resolution.stored,
        }

    def restored(self, stored: Mapping[str, Any] | None) -> Self:
        if stored is None:
            return self
        fit = RateFit(**stored["rate"])
        atom = self.atom.with_resolution(self.atom.resolution.restored(stored["atom"]))
        grids = Grids(**stored["grids"])
        return replace(self, atom=atom, grids=grids, rate=lambda: fit, enlargements=stored["enlargements"])

    @property
    def longest_step(self) -> float:
        slack = ATOM_SLACK if isinstance(self.atom, Atom) and self.grids else 1.0
        return self.atom.resolution.longest_step / slack**0.25

    def shortest_step(self, accuracy: float, drive: Callable[[], Drive]) -> float:
        return self.atom.resolution.shortest_step(accuracy, lambda: self.in_gas(drive()))

    def advice(self) -> Iterator[str]:
        return self.atom.resolution.advice()
