"""An ensemble as users give it, and the members that it makes of a problem."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.errors import InputError, expect, located, shown
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.ensembles.laser_variation import LaserVariation
from hgdist.physics.ensembles.spreads import Spread, spread_of
from hgdist.physics.fields.interface import FieldForm
from hgdist.physics.fields.pair import FieldPair
from hgdist.physics.member import Member

COMBINATIONS = ("mean", "worst", "coherent")
_PARTS = {"system", "field", "field_y", "target", "penalties"}


class Variant(NamedTuple):
    """One member of an ensemble."""

    member: Member
    variation: LaserVariation
    weight: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(OwnsArguments):
    """One pulse for many members. Several spreads give their product.

    A spread is a list, or a dictionary with the keys of one of the forms in docs/campaign-file.md.

    Args:
        intensity: a spread of the factor on e^2.
        phase: a spread of the carrier's shift under its envelope, in radians.
        parameters: further spreads, by name. A normal one needs its `centre`.
        member: is called with one value of each of those, by name. It returns a dictionary of what differs from the
            problem's own: any of "system", "field", "field_y", "target" and "penalties".
        combine: "mean", "worst", or "coherent" for the target of the mean response.
    """

    intensity: Any = None
    phase: Any = None
    parameters: Mapping[str, Any] | None = None
    member: Callable[..., Mapping[str, Any]] | None = None
    combine: str = "mean"

    @cached_property
    def spreads(self) -> list[Spread]:
        """Of the intensity, the phase, and each parameter. Making them checks the arguments."""
        if self.combine not in COMBINATIONS:
            raise InputError(f'ensemble.combine: is {shown(self.combine)}. Give "mean", "worst" or "coherent".')
        expect(self.parameters, Mapping | None, "ensemble.parameters", "a dictionary of spreads")
        if bool(self.parameters) != callable(self.member):
            raise InputError("ensemble: give parameters and the function member together, or neither.")
        found = []
        others = [(name, given, None) for name, given in (self.parameters or {}).items()]
        for name, given, centre in ("intensity", self.intensity, 1.0), ("phase", self.phase, 0.0), *others:
            with located(f"ensemble.{name}: "):
                found.append(spread_of([centre] if given is None else given, centre))
        if (weakest := min(*found[0].members.values, *found[0].between.values)) < 0:
            raise InputError(
                f"ensemble.intensity: reaches {weakest:.3g}. It is a factor on the intensity, and cannot be negative."
            )
        if (count := math.prod(len(each.members.values) for each in found)) > limits.MEMBERS:
            raise InputError(f"ensemble: has {count:,} members, and the limit is {limits.MEMBERS:,}.")
        return found

    @cached_property
    def _changes(self) -> dict[tuple[float, ...], Mapping[str, Any]]:
        """Kept, since the eigenstates of a system are costly, and serve on every time grid."""
        return {}

    def _changed(self, nominal: Member, form: FieldForm, values: tuple[float, ...]) -> Member:
        if self.member is None or not self.parameters:
            return nominal
        if values not in self._changes:
            self._changes[values] = self.member(**dict(zip(self.parameters, values)))
        changes = self._changes[values]
        if not (isinstance(changes, Mapping) and changes.keys() <= _PARTS):
            raise InputError(
                f"ensemble.member: returned {shown(changes)}. It must be a dictionary with some of the keys "
                f"{sorted(_PARTS)}."
            )
        changes = dict(changes)
        if changes.keys() & {"field", "field_y"}:
            form = (
                FieldPair(changes.pop("field", form.x), changes.pop("field_y", form.y))
                if isinstance(form, FieldPair)
                else changes.pop("field")
            )
            changes["space"] = space = form.space(nominal.grid)
            if not nominal.space.shares_unknowns(space):
                raise InputError(
                    "ensemble: its members' fields must have the same controls. A free field can differ only by "
                    "intensity and phase."
                )
        if "system" in changes and nominal.system.model:
            changes["system"] = changes["system"].sized_like(nominal.system)
        member = replace(nominal, **changes)
        member.target.check(member.system, member.grid)
        member.penalties.check(member.system)
        return member

    def variants(
        self, nominal: Member, form: FieldForm, *, unseen: bool = False, without: int | None = None
    ) -> list[Variant]:
        """The members, or the `unseen` ones between them; perhaps `without` the spread of this index."""
        samples = [list(zip(*spread[unseen])) for spread in self.spreads]
        if without is not None:
            samples[without] = [((1.0, 0.0)[without], 1.0)]
        found = []
        for point in product(*samples[2:]):
            member, share = (
                self._changed(nominal, form, tuple(value for value, _ in point)),
                math.prod(weight for _, weight in point),
            )
            found += [
                Variant(member, LaserVariation(intensity, phase), share * one * other)
                for (intensity, one), (phase, other) in product(*samples[:2])
            ]
        return found
