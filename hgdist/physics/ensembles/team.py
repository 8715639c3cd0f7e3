"""J of an ensemble. Its members go in groups that depend on the problem alone, so no result depends on the workers."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.ensembles.ensemble import Variant
from hgdist.physics.evaluation import Slopes, TermAccumulator
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.member import Member
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.timegrid import NodeSampler
from hgdist.propagate.choice import batch_size, for_batch
from hgdist.propagate.interface import Propagator
from hgdist.propagate.sweep import Sweep


class Request(NamedTuple):
    pulse: Pulse
    gradient: bool
    cotangent: Real | None = None  # dJ by the response, in place of what the member's own target would give


class Score(NamedTuple):
    """Of one member."""

    terms: dict[str, float]
    response: Real  # the series that its target follows
    metrics: dict[str, float]
    gradient: Real | None  # by the amplitudes, before their drift


class Batch:
    """Members that are propagated side by side."""

    def __init__(self, variants: Sequence[Variant]) -> None:
        self._variants, self._grid = variants, variants[0].member.grid

    @cached_property
    def _propagation(self) -> tuple[Propagator, NodeSampler]:
        members = [variant.member for variant in self._variants]
        if len(members) == 1:
            return members[0].propagator, members[0].sampler
        propagator = for_batch(
            members[0].propagator_name, [member.system.dynamics for member in members], self._grid.step
        )
        return propagator, NodeSampler(self._grid, propagator.nodes)

    def _apart(self, states: Complex) -> list[Complex]:
        return list(
            np.ascontiguousarray(np.moveaxis(states.reshape(*states.shape[:-1], len(self._variants), -1), -2, 0))
        )

    @np.errstate(all="ignore")
    def scores(self, request: Request, own_pulse: Callable[[Member], Pulse]) -> list[Score]:
        (propagator, sampler), variants, grid = self._propagation, self._variants, self._grid
        amplitudes = [variation.apply(grid, own_pulse(member).amplitudes) for member, variation, _ in variants]
        fields = [sampler.sample(each) for each in amplitudes]
        initial, accumulators = (
            np.concatenate([each.member.system.initial for each in variants]),
            [TermAccumulator(each.member, request.gradient) for each in variants],
        )
        sweep = Sweep(
            propagator, fields[0] if len(variants) == 1 else np.stack(fields, axis=-1), initial, request.gradient
        )
        for points, states in sweep.forward():
            for accumulator, own in zip(accumulators, self._apart(states)):
                accumulator.see(points, own)
        terms = [
            accumulator.close(*each) for accumulator, *each in zip(accumulators, self._apart(sweep.final), amplitudes)
        ]
        gradients = (
            self._gradients(sweep, accumulators, request.cotangent) if request.gradient else [None] * len(variants)
        )
        return [
            Score(each, accumulator.series[0], accumulator.metrics, gradient)
            for each, accumulator, gradient in zip(terms, accumulators, gradients)
        ]

    def _gradients(
        self, sweep: Sweep, accumulators: list[TermAccumulator], cotangent: Real | None
    ) -> Sequence[Real | None]:
        def sources(points: slice, states: Complex) -> Complex:
            return np.hstack(
                [
                    accumulator.sources(points, own)
                    for accumulator, own in zip(accumulators, np.split(states, len(accumulators), axis=-1))
                ]
            )

        for accumulator in accumulators if cotangent is not None else ():
            accumulator.parts[0] = accumulator.parts[0]._replace(dJ_dseries=cotangent)
        by_nodes, sampler = (
            sweep.backward(np.concatenate([accumulator.final_costate() for accumulator in accumulators]), sources)[0],
            self._propagation[1],
        )
        return [
            variant.variation.transposed(self._grid, sampler.transpose(own) + accumulator.explicit_gradient())
            for variant, accumulator, own in zip(
                self._variants, accumulators, [by_nodes] if len(accumulators) == 1 else np.moveaxis(by_nodes, -1, 0)
            )
        ]


def _batches(variants: Sequence[Variant]) -> list[Batch]:
    systems, most = [variant.member.system for variant in variants], 1
    if variants[0].member.space.channels == 1 and all(
        each.is_plain and type(each) is type(systems[0]) for each in systems
    ):
        most = batch_size(variants[0].member.propagator_name, [each.dynamics for each in systems])
    count = -(-len(variants) // most)
    return [Batch([variants[k] for k in part]) for part in np.array_split(range(len(variants)), count)]


class EnsembleEvaluator:
    def __init__(self, nominal: Member, variants: Sequence[Variant], combine: str) -> None:
        self.nominal, self.variants, self.batches = nominal, variants, _batches(variants)
        # Other targets are linear in the response, so that their coherent sum is the mean.
        self.combine = "mean" if combine == "coherent" and not isinstance(nominal.target, EmissionTarget) else combine

    def scores(self, request: Request, batches: Sequence[int]) -> list[list[Score]]:
        def own_pulse(member: Member) -> Pulse:
            return request.pulse if member.space is self.nominal.space else member.space.refine(request.pulse)

        return [self.batches[index].scores(request, own_pulse) for index in batches]


# Gives the scores of all a team's groups, wherever it has them computed.
Share: TypeAlias = Callable[[EnsembleEvaluator, Request], list[list[Score]]]


def here(team: EnsembleEvaluator, request: Request) -> list[list[Score]]:
    return team.scores(request, range(len(team.batches)))


class Combined:
    """J of one field over an ensemble, with the attributes of an `Evaluation`."""

    def __init__(self, team: EnsembleEvaluator, pulse: Pulse, *, keep: bool, share: Share = here) -> None:
        self._team, self._pulse, self._share, self._cotangent = team, pulse, share, None
        self._scores = self._asked(keep and team.combine != "coherent")
        energy, table = (
            team.nominal.space.energy(pulse.amplitudes),
            np.array([list(each.terms.values()) for each in self._scores]),
        )
        self._each, self._weights = table.sum(axis=1) + energy, np.array([variant.weight for variant in team.variants])
        if team.combine == "worst":
            self._weights = np.eye(len(table))[self._each.argmin()]
        self.terms = dict(zip(TERM_NAMES, (self._weights @ table).tolist())) | {"energy": energy}
        if team.combine == "coherent" and isinstance(team.nominal.target, EmissionTarget):
            self.terms["target"], self._cotangent, *_ = team.nominal.target.scorer(team.nominal.grid)(
                self.mean_response
            )
        self.J = sum(self.terms.values())

    def _asked(self, gradient: bool) -> list[Score]:
        return [
            score
            for group in self._share(self._team, Request(self._pulse, gradient, self._cotangent))
            for score in group
        ]

    @cached_property
    def mean_response(self) -> Real:
        return np.tensordot(self._weights, [score.response for score in self._scores], 1)

    @property
    def metrics(self) -> dict[str, float]:
        """Those that combine as the terms do."""
        grid, found = self._team.nominal.grid, dict[str, float]()
        for score, variant, weight in zip(self._scores, self._team.variants, self._weights):
            response = self.mean_response if self._cotangent is not None else score.response
            value = (self.terms if self._cotangent is not None else score.terms)["target"]
            emission = {
                name: each
                for name, each in variant.member.target.metrics(grid, response, value, 0.0).items()
                if name == "emission"
            }
            found |= {name: found.get(name, 0.0) + weight * each for name, each in (score.metrics | emission).items()}
        return found

    @cached_property
    def _by_amplitudes(self) -> Real:
        """A row for each member."""
        scores = self._asked(True) if self._scores[0].gradient is None else self._scores
        return np.array([score.gradient for score in scores]) + self._team.nominal.space.energy_gradient(
            self._pulse.amplitudes
        )

    @property
    def gradient(self) -> Real:
        return self._team.nominal.space.allowed(np.tensordot(self._weights, self._by_amplitudes, 1))

    @cached_property
    def _by_controls(self) -> list[dict[str, float]]:
        return [
            variant.member.space.by_controls(self._pulse, row)
            for variant, row in zip(self._team.variants, self._by_amplitudes)
        ]

    @property
    def control_gradient(self) -> dict[str, float]:
        return {
            name: float(self._weights @ [each[name] for each in self._by_controls]) for name in self._by_controls[0]
        }

    def slopes(self, unknowns: Real) -> Slopes:
        space = self._team.nominal.space
        if all(variant.member.space is space for variant in self._team.variants):
            rows = space.pull_back(unknowns, self._by_amplitudes)
        else:
            rows = np.array([space.pull_back_controls(each) for each in self._by_controls])
        exact = self._weights @ rows
        return Slopes(
            exact, exact, np.column_stack([self._each, rows]) if self._team.combine == "worst" else np.empty(0)
        )
