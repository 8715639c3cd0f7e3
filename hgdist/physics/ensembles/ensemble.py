"""This module has the ensemble as users give it, and the emitters that it makes of a problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import InputError, expect, located, shown
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import OwnsArguments
from hgdist.physics.degeneracy import check_numbering
from hgdist.physics.ensembles.laser_variation import LaserVariation
from hgdist.physics.ensembles.spreads import Sample, Spread, spread_of
from hgdist.physics.fields.interface import FIELD_KEYS, Drift, FieldForm, Pulse
from hgdist.physics.fields.pair import joined_forms, split_form
from hgdist.physics.gas.arguments import Cell, Gas
from hgdist.physics.gas.space import InGas
from hgdist.physics.gas.system import GasSystem
from hgdist.physics.member import Member
from hgdist.reading import python_values as given_in

COMBINATIONS = ("mean", "worst", "coherent")
_PARTS = {"system", *FIELD_KEYS, "gas", "target", "penalties"}
_NUMBERS_OF_SPREADS = ("values", "from", "to", "sigma", "centre")


class Emitter(NamedTuple):
    """An `Emitter` is one system in one variation of the laser. Users call it a member of the ensemble."""

    member: Member
    variation: LaserVariation
    weight: float

    def field(self, pulse: Pulse, nominal: Member) -> Real:
        """Return the amplitudes of the field at this emitter, for a pulse of the nominal member's."""
        if self.member.space is not nominal.space:
            pulse = self.member.space.refine(pulse)
        return self.variation.apply(nominal.grid, pulse.amplitudes)

    def cell(self, pulse: Pulse) -> Cell:
        """Return the density of the gas and the geometry of the focus at this emitter."""
        cell: Cell = self.member.space.cell(pulse)
        assert isinstance(self.member.system, GasSystem)
        shift = self.variation.focus * cell.rayleigh_length(self.member.system.resolution.chosen.carrier)
        return cell._replace(density=self.variation.pressure * cell.density, position=cell.position - shift)


class Spreads(NamedTuple):
    """`Spreads` holds the spread of everything that may vary. What does not vary has a spread of one value."""

    intensity: Spread
    phase: Spread
    parameters: dict[str, Spread]

    @property
    def member_count(self) -> int:
        """The number of members."""
        spreads = self.intensity, self.phase, *self.parameters.values()
        return math.prod(len(each.members.values) for each in spreads)


@takes_units(
    "ensemble",
    intensity=given_in.in_entries(given_in.NUMBER, _NUMBERS_OF_SPREADS),
    phase=given_in.in_entries(given_in.NUMBER, _NUMBERS_OF_SPREADS),
    parameters=given_in.in_entries(given_in.in_entries(given_in.ANY, _NUMBERS_OF_SPREADS)),
)
@dataclass(frozen=True, kw_only=True, eq=False)
class Ensemble(OwnsArguments):
    """An `Ensemble` asks for one pulse for many members. Several spreads give their product.

    A spread is a list, or a dictionary with the keys of one of the forms in a campaign file's [ensemble].

    Args:
        intensity: a spread of the factor on e^2.
        phase: a spread of the carrier's shift under its envelope, in radians. A harmonic's is `order` times as large.
        parameters: further spreads, by name. A normal one needs its `centre`.
        member: is called with one value of each of those, by name. It returns a dictionary of what differs from the
            problem's own: any of "system", "field", "field_y", "gas", "target" and "penalties".
        combine: "mean", "worst", or "coherent" for the target of the mean response.
    """

    intensity: Any = None
    phase: Any = None
    parameters: Mapping[str, Any] | None = None
    member: Callable[..., Mapping[str, Any]] | None = None
    combine: str = "mean"

    @cached_property
    def spreads(self) -> Spreads:
        """The spreads. Making them checks the arguments."""
        if self.combine not in COMBINATIONS:
            raise InputError(f'ensemble.combine: is {shown(self.combine)}. Give "mean", "worst" or "coherent".')
        expect(self.parameters, Mapping | None, "ensemble.parameters", "a dictionary of spreads")
        if bool(self.parameters) != callable(self.member):
            raise InputError("ensemble: give parameters and the function member together, or neither.")

        def spread(name: str, given: Any, centre: float | None = None) -> Spread:
            with located(f"ensemble.{name}: "):
                return spread_of([centre] if given is None else given, centre)

        spreads = Spreads(
            intensity=spread("intensity", self.intensity, centre=1.0),
            phase=spread("phase", self.phase, centre=0.0),
            parameters={name: spread(name, given) for name, given in (self.parameters or {}).items()},
        )
        weakest = min(*spreads.intensity.members.values, *spreads.intensity.between.values)
        if weakest < 0:
            raise InputError(
                f"ensemble.intensity: reaches {weakest:.3g}. It is a factor on the intensity, and cannot be negative."
            )
        if spreads.member_count > limits.MEMBERS:
            raise InputError(f"ensemble: has {spreads.member_count:,} members, and the limit is {limits.MEMBERS:,}.")
        return spreads

    @cached_property
    def _changes(self) -> dict[tuple[float, ...], Mapping[str, Any]]:
        """What `member` has returned. It is kept, since a system's eigenstates are costly and serve on every grid."""
        return {}

    def _member_at(
        self, nominal: Member, forms: Sequence[FieldForm], values: tuple[float, ...]
    ) -> tuple[Member, Sequence[FieldForm]]:
        """Return the member that has these values of the parameters, and its fields."""
        if self.member is None or not self.parameters:
            return nominal, forms
        if values not in self._changes:
            self._changes[values] = self.member(**dict(zip(self.parameters, values)))
        changes = self._changes[values]
        if not (isinstance(changes, Mapping) and changes.keys() <= _PARTS):
            raise InputError(
                f"ensemble.member: returned {shown(changes)}. It must be a dictionary with some of the keys "
                f"{sorted(_PARTS)}."
            )
        changes = _in_gas(changes, nominal, forms[0])
        if changes.keys() & set(FIELD_KEYS):
            forms = [changes.pop(key, form) for key, form in zip(FIELD_KEYS, forms)]
            if widenings := nominal.space.widenings:
                forms = split_form(joined_forms(forms).with_widenings(widenings, nominal.grid))
            changes["space"] = joined_forms(forms).space(nominal.grid)
            if not nominal.space.shares_unknowns(changes["space"]):
                raise InputError(
                    "ensemble: its members' fields must have the same controls. A free field can differ only by "
                    "intensity and phase."
                )
        if system := changes.get("system"):
            if getattr(system, "approximation", None) != getattr(nominal.system, "approximation", None):
                raise InputError("ensemble: its members must share system.approximation. To compare two, scan it.")
            changes["system"] = system.with_resolution(system.resolution.like(nominal.system.resolution))
        if (target := changes.get("target")) and target.observable is None and target.band_on(nominal.grid) is not None:
            changes["target"] = replace(target, observable=nominal.target.observable)
        member = replace(nominal, **changes)
        member.target.check(member.system, member.grid)
        member.penalties.check(member.system)
        with located("ensemble: "):
            check_numbering(nominal, member, "the values outside the ensemble")
        return member, forms

    def emitters(
        self,
        nominal: Member,
        forms: Sequence[FieldForm],
        *,
        unseen: bool = False,
        fixed: Mapping[str, Any] | None = None,
    ) -> list[Emitter]:
        """Return one emitter for each point of the product of the spreads.

        Args:
            nominal: the member outside the ensemble.
            forms: its fields, one for each channel.
            unseen: whether to take the held-out values between the members.
            fixed: fields of the `LaserVariation` that all emitters have, in place of a spread.
        """
        fixed = fixed or {}

        def weighted_values(name: str, spread: Spread) -> list[tuple[float, float]]:
            sample = spread.between if unseen else spread.members
            if name in fixed:
                sample = Sample([fixed[name]], [1.0])
            return list(zip(sample.values, sample.weights))

        intensities = weighted_values("intensity", self.spreads.intensity)
        phases = weighted_values("phase", self.spreads.phase)
        emitters = []
        for point in product(*(weighted_values("", spread) for spread in self.spreads.parameters.values())):
            member, own_forms = self._member_at(nominal, forms, tuple(value for value, _ in point))
            member_weight = math.prod(weight for _, weight in point)
            at_phases = [
                _drifted(member, own_forms, LaserVariation(phase=phase)._replace(**fixed)) for phase, _ in phases
            ]
            for intensity, intensity_weight in intensities:
                for (drifted, variation), (_, phase_weight) in zip(at_phases, phases):
                    weight = member_weight * intensity_weight * phase_weight
                    emitters.append(Emitter(drifted, variation._replace(intensity=intensity), weight))
        return emitters


def _in_gas(given: Mapping[str, Any], nominal: Member, form: FieldForm) -> dict[str, Any]:
    """Return a member's own parts. If there is a gas, it goes into their field and their system."""
    changes = dict(given)
    if not isinstance(form, InGas):
        if "gas" in changes:
            raise InputError("ensemble.member: returned a gas, and the problem has none. Give it one.")
        return changes
    gas = changes.pop("gas", form.gas)
    expect(gas, Gas, "ensemble.member: its gas", "a Gas")
    if given.keys() & {"gas", "system"}:
        changes["system"] = GasSystem.of(changes.get("system", nominal.system), gas)
    if given.keys() & {"gas", "field"}:
        changes["field"] = InGas(changes.get("field", form.field), gas)
    return changes


def _drifted(member: Member, forms: Sequence[FieldForm], variation: LaserVariation) -> tuple[Member, LaserVariation]:
    """Return the member whose laser pulses have drifted against each other, and what is left of the variation.

    A harmonic's phase drifts `order` times as far as its pump's, which no map of the summed field can do.
    """
    form = joined_forms(forms)
    late_pulse, delay = variation.jitter
    phase = variation.phase if form.has_locked_harmonic else 0.0
    if not (phase or delay):
        return member, variation
    # Beside a field of another form, the pulses take only the part of the phase that the two do not share.
    common_phase = 0.0 if all(each.pulse_names for each in forms) else phase
    space = form.drifted(Drift(phase, common_phase, late_pulse, delay)).space(member.grid)
    return replace(member, space=space), variation._replace(phase=variation.phase - phase + common_phase)
