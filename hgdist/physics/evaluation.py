"""J of one pulse, and its gradient. One evaluator serves plain problems and ensembles.

J is computed along this chain, and the gradient by pulling back through each link in reverse:

    pulse -> field at each emitter -> System.respond -> each emitter's terms -> their mean, or the worst

A plain problem has one emitter. With `combine = "coherent"`, the responses are summed first, and the target term is
that of their sum. Emitters go in batches that depend on the problem alone, so no result depends on where a batch was
computed. All quantities are in atomic units, and amplitudes have the shape (channels, M + 1).
"""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from enum import Enum, auto
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hgdist import monitor
from hgdist.arrays import Real
from hgdist.physics import optics
from hgdist.physics.ensembles.ensemble import Emitter
from hgdist.physics.fields.interface import Pulse, squeezed
from hgdist.physics.member import Member
from hgdist.physics.systems.interface import Request
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.terms.interface import Score
from hgdist.physics.terms.ionisation import limit_logarithm


class Detail(Enum):
    """A `Detail` says how much an evaluation reads from each emitter. Each choice includes those before it."""

    TERMS = auto()  # what J needs
    RESPONSE = auto()  # every row of the response that a run stores
    METRICS = auto()  # the system's metrics, which take time at every step


class Job(NamedTuple):
    """A `Job` says what is to be computed for every batch. It is plain data, which can be sent to a worker."""

    pulse: Pulse
    gradient: bool = False
    detail: Detail = Detail.TERMS
    cotangent: Real | None = None  # dJ/d(response), in place of what each emitter's own target would give


class EmitterResult(NamedTuple):
    """An `EmitterResult` is what one emitter contributes."""

    terms: dict[str, float]  # by name, without `energy`
    series: Real  # the response, of shape (polarisations, M + 1)
    metrics: dict[str, float]
    gradient: Real | None = None  # of its terms, by the amplitudes before the laser's variation
    by_cell: dict[str, float] | None = None  # of its terms, by the controls that set a gas's density and the focus


class Batch:
    """A `Batch` is a group of emitters that one call of `System.respond` serves."""

    def __init__(self, emitters: Sequence[Emitter]) -> None:
        self.emitters = emitters
        self.first = emitters[0].member
        # All the batches of one lone member share its propagator.
        self._cache = self.first.cache if len(emitters) == 1 else {}
        self._requests: dict[tuple[bool, Detail], Request] = {}

    def request(self, gradient: bool = False, detail: Detail = Detail.TERMS) -> Request:
        """Return what the system is asked for."""
        if (gradient, detail) not in self._requests:
            readouts = [emitter.member.readout(all_rows=detail != Detail.TERMS) for emitter in self.emitters]
            request = self.first.request_for(readouts, self._cache)
            self._requests[gradient, detail] = request._replace(gradient=gradient, diagnostics=detail == Detail.METRICS)
        return self._requests[gradient, detail]


class BatchEvaluation:
    """A `BatchEvaluation` scores the responses of one batch, and can then pull the gradient back."""

    # A wild trial field may overflow. Its J is then not finite, which the optimisers look for.
    @np.errstate(all="ignore")
    def __init__(self, batch: Batch, nominal: Member, job: Job) -> None:
        self._emitters = batch.emitters
        self._grid = nominal.grid
        self._pulse = job.pulse
        fields = np.array([emitter.field(job.pulse, nominal) for emitter in batch.emitters])
        request = batch.request(job.gradient, job.detail)
        if nominal.space.has_cell:
            request = request._replace(cells=[emitter.cell(job.pulse) for emitter in batch.emitters])
        self._response = response = batch.first.system.respond(self._grid, fields, request)
        self._system_name = type(batch.first.system).__name__
        self._fields_shape = fields.shape
        wanted = [(readout.system.rows(self._grid, readout), self._grid.steps + 1) for readout in request.readouts]
        self._check_shape("series", [series.shape for series in response.series], wanted)
        self._scores: list[Score | None] = []
        self.results: list[EmitterResult] = []
        for index, (emitter, series) in enumerate(zip(batch.emitters, response.series)):
            terms = dict(response.terms[index]) if response.terms else {}
            metrics = response.metrics[index] if response.metrics else {}
            scorer = emitter.member.scorer
            score = scorer(series) if scorer else None
            if score:
                terms["target"] = score.value
            self._scores.append(score)
            self.results.append(EmitterResult(terms, series, metrics))

    def _check_shape(self, what: str, found: object, wanted: object) -> None:
        """Raise an error for a fault in a system's `respond`, which broadcasting could turn into a wrong number."""
        if found != wanted:
            raise ValueError(f"{self._system_name}.respond: its {what} has the shape {found}, and must have {wanted}.")

    def _before_variation(self, gradients: Real) -> list[Real]:
        self._check_shape("pull-back", gradients.shape, self._fields_shape)
        pairs = zip(self._emitters, gradients)
        return [emitter.variation.pull_back(self._grid, gradient) for emitter, gradient in pairs]

    def _cotangents_or(self, common: Real | None) -> list[Real]:
        if common is not None:
            return [common] * len(self._emitters)
        # Without a score, the response has no rows.
        return [score.gradient() if score else result.series[:0] for score, result in zip(self._scores, self.results)]

    @np.errstate(all="ignore")
    def with_gradients(self, cotangent: Real | None) -> list[EmitterResult]:
        """Return the results with their gradients. A `cotangent` takes the place of that of each emitter's target."""
        gradients = self._before_variation(self._response.pull_back(self._cotangents_or(cotangent)))
        results = [each._replace(gradient=gradient) for each, gradient in zip(self.results, gradients)]
        for index, by_cell in enumerate(self._response.cell_gradients):
            by_controls = self._emitters[index].member.space.cell_gradient(self._pulse, by_cell)
            results[index] = results[index]._replace(by_cell=by_controls)
        return results

    @np.errstate(all="ignore")
    def exact_and_sampled(self, cotangent: Real | None) -> list[Real] | None:
        """Return a lone emitter's gradient with the thesis's form of it, or None if the system has no such form."""
        if len(self._emitters) > 1 or self._response.sampled_pull_back is None:
            return None
        both = self._response.sampled_pull_back(self._cotangents_or(cotangent))
        return [self._before_variation(gradient)[0] for gradient in both]


class EnsembleEvaluator:
    """An `EnsembleEvaluator` holds a problem's emitters in their batches, and knows how their results combine.

    Attributes:
        nominal: the member outside the ensemble, whose field space has the unknowns.
        emitters: one list of all the emitters. `batches` holds the same, in the same order.
        combine: "mean", "worst" or "coherent".
    """

    def __init__(self, nominal: Member, emitters: Sequence[Emitter], combine: str) -> None:
        self.nominal = nominal
        self.emitters = emitters
        # A target that has no scorer is linear in the state's expectations, so its coherent sum is the mean.
        self.combine = "mean" if combine == "coherent" and not nominal.target.polarisations else combine

    @property
    def varies_field(self) -> bool:
        """Whether some emitter makes its own field from the controls, and so cannot take the nominal amplitudes."""
        return any(emitter.member.space is not self.nominal.space for emitter in self.emitters)

    @cached_property
    def batches(self) -> list[Batch]:
        """The emitters in batches of nearly equal sizes."""
        emitters = self.emitters
        max_size = 1
        if len(emitters) > 1 and self.nominal.space.channels == 1:
            max_size = emitters[0].member.system.batch_size(Batch(emitters).request())
        parts = np.array_split(range(len(emitters)), math.ceil(len(emitters) / max_size))
        return [Batch([emitters[index] for index in part]) for part in parts]

    def evaluate_batches(self, job: Job, indices: Sequence[int]) -> list[list[EmitterResult]]:
        """Return the results of some batches, with their gradients if the job asks for them. Workers call this."""
        results = []
        for done, index in enumerate(indices):
            with monitor.part(done, len(indices)) if len(indices) > 1 else nullcontext():
                evaluation = BatchEvaluation(self.batches[index], self.nominal, job)
                results.append(evaluation.with_gradients(job.cotangent) if job.gradient else evaluation.results)
            del evaluation  # Its tape must be freed before the next batch makes one.
        return results


# A `BatchMap` returns the results of all the evaluator's batches in order, wherever it has them computed.
BatchMap: TypeAlias = Callable[[EnsembleEvaluator, Job], list[list[EmitterResult]]]


def batches_in_process(evaluator: EnsembleEvaluator, job: Job) -> list[list[EmitterResult]]:
    """Compute all the batches in this process."""
    return evaluator.evaluate_batches(job, range(len(evaluator.batches)))


class Gradients(NamedTuple):
    """`Gradients` holds dJ by the unknowns, in the forms that the optimisers use."""

    exact: Real
    sampled: Real  # the thesis's form where the system has it, and else the exact gradient again
    member_objectives: Real  # for the worst member: a row for each member, with its J and then its gradient


class _Limit(NamedTuple):
    """A `_Limit` says what `max_ionisation` does to the emitters' terms. The default is a limit that is met."""

    factor: float = 1.0
    slope: float = 0.0  # the factor's derivative by the ionised population of `emitter`
    emitter: int = 0  # the index of the one that exceeds its limit the most


class Evaluation:
    """An `Evaluation` is J of one field, in atomic units.

    Attributes:
        J: the functional.
        terms: its five terms by name, which sum to it.
        gradient: dJ by each amplitude, of the shape of the problem's `frequencies`. It is computed when first read.
        control_gradient: dJ by each control, by name, for a pulse that controls have made.
    """

    def __init__(
        self,
        evaluator: EnsembleEvaluator,
        pulse: Pulse,
        *,
        gradient: bool = False,
        detail: Detail = Detail.TERMS,
        map_batches: BatchMap = batches_in_process,
    ) -> None:
        """Run the forward sweeps. With `gradient`, reading the gradient later does not repeat them."""
        self._evaluator = evaluator
        self._pulse = pulse
        self._map_batches = map_batches
        self._cotangent: Real | None = None
        self._waiting: BatchEvaluation | None = None
        if gradient and len(evaluator.batches) == 1:
            # One batch can keep its tape until the gradient is read, which a rejected trial's never is.
            self._waiting = BatchEvaluation(evaluator.batches[0], evaluator.nominal, Job(pulse, gradient=True))
            self.results = self._waiting.results
        else:
            # A coherent sum has no cotangent before all the responses are known.
            self.results = self._run(Job(pulse, gradient and evaluator.combine != "coherent", detail))
        self._combine()

    def _run(self, job: Job) -> list[EmitterResult]:
        return [result for batch in self._map_batches(self._evaluator, job) for result in batch]

    def _combine(self) -> None:
        """Set the emitters' weights, the terms and J."""
        evaluator = self._evaluator
        with np.errstate(all="ignore"):
            energy = evaluator.nominal.space.energy(self._pulse.amplitudes)
        self.weights = [emitter.weight for emitter in evaluator.emitters]
        if evaluator.combine == "worst":
            worst = np.argmin([sum(result.terms.values()) + energy for result in self.results])
            self.weights = [float(index == worst) for index in range(len(self.results))]
        self.terms = dict.fromkeys(TERM_NAMES, 0.0)
        for weight, result in zip(self.weights, self.results):
            for name, value in result.terms.items():
                self.terms[name] += weight * value
        self.terms["energy"] = energy
        if evaluator.combine == "coherent":
            assert evaluator.nominal.scorer
            score = evaluator.nominal.scorer(self.mean_response)
            self.terms["target"] = score.value
            self._cotangent = score.gradient()
        self.J = sum(self.terms.values())
        self._emitted = sum(value for name, value in self.terms.items() if name != "energy")
        self._limit = self._exceeded_limit()
        if self._limit.slope:
            # The sum of the terms would lose J to rounding, once the factor is small.
            self.J = self._limit.factor * self._emitted + energy
            self.terms["survival"] += (self._limit.factor - 1) * self._emitted

    def _limited(self) -> list[tuple[float, float, int]]:
        """Return the ionised population, its limit and the index of each emitter that has a limit."""
        return [
            (result.metrics["ionisation"], limit, index)
            for index, (emitter, result) in enumerate(zip(self._evaluator.emitters, self.results))
            if (limit := emitter.member.penalties.max_ionisation)
        ]

    def _exceeded_limit(self) -> _Limit:
        found = [(*limit_logarithm(population, limit), index) for population, limit, index in self._limited()]
        logarithm, slope, index = min(found, default=(0.0, 0.0, 0))
        sign = math.copysign(1, self._emitted)  # The limit lowers a negative J too.
        factor = math.exp(sign * logarithm)
        return _Limit(factor, sign * slope * factor, index)

    def ionisation_metrics(self) -> dict[str, float]:
        """Return the ionisation of the most ionised emitter, and the largest excess over a limit, if there is one."""
        if not (limited := self._limited()):
            return {}
        return {
            "highest_ionisation": max(population for population, _, _ in limited),
            "ionisation_excess": max(population / limit - 1 for population, limit, _ in limited),
        }

    def _weighted_sum(self, values: Sequence[Real] | Real) -> Real:
        """Return the sum of one array for each emitter, with the emitters' weights."""
        return values[0] if len(values) == 1 else np.tensordot(self.weights, values, 1)

    @cached_property
    def mean_response(self) -> Real:
        """The weighted sum of the emitters' responses, of shape (polarisations, M + 1)."""
        return self._weighted_sum([result.series for result in self.results])

    def summary(self) -> dict[str, Any]:
        """Return what the checks of a result compare, as plain data. This needs `Detail.RESPONSE`.

        It holds "J" and the "terms". The emitted "power" at each frequency is the mean over the emitters. So is the
        "ionisation", which is NaN where it is not measured. The "deduction" is what a limit on ionisation has added to
        a term, and the `ionisation_metrics` come with it.
        """
        grid = self._evaluator.nominal.grid
        weights = [emitter.weight for emitter in self._evaluator.emitters]
        responses = [result.series for result in self.results]
        ionisation = float(np.dot(weights, [result.metrics.get("ionisation", math.nan) for result in self.results]))
        if self._evaluator.combine == "coherent":
            weights, responses = [1.0], [self.mean_response]
        with np.errstate(all="ignore"):
            powers = (optics.power(grid.fourier(optics.emitted(grid, response))) for response in responses)
            power = sum(weight * each for weight, each in zip(weights, powers))
        summary = {"J": self.J, "terms": self.terms, "power": power, "ionisation": ionisation}
        return summary | {"deduction": (self._limit.factor - 1) * self._emitted, **self.ionisation_metrics()}

    def _with_energy(self, gradients: Sequence[Real | None]) -> Real:
        """Return the emitters' gradients behind the limit's factor, with that of the field's cost added."""
        with np.errstate(all="ignore"):
            of_energy = self._evaluator.nominal.space.energy_gradient(self._pulse.amplitudes)
            return self._limit.factor * np.array(gradients) + of_energy

    @cached_property
    def _probed(self) -> EmitterResult:
        """The ionised population of the emitter that sets the limit's factor, with its gradient."""
        emitter = self._evaluator.emitters[self._limit.emitter]
        probe = Batch([emitter._replace(member=emitter.member.ionisation_probe)])
        return BatchEvaluation(probe, self._evaluator.nominal, Job(self._pulse, gradient=True)).with_gradients(None)[0]

    @property
    def _factor_gradient(self) -> Real:
        """The derivative of the limit's factor by the amplitudes of that emitter."""
        assert self._probed.gradient is not None
        return self._limit.slope * self._probed.gradient

    def _by_controls(self, emitter: Emitter, gradient: Real, result: EmitterResult, factor: float) -> dict[str, float]:
        """Return dJ by the controls, from dJ by the amplitudes and `factor` times the result's gradient by the cell."""
        by_cell = result.by_cell or {}
        by_field = emitter.member.space.control_gradient(self._pulse, gradient)
        return {name: value + factor * by_cell.get(name, 0.0) for name, value in by_field.items()}

    def _factor_by_controls(self) -> dict[str, float]:
        emitter = self._evaluator.emitters[self._limit.emitter]
        return self._by_controls(emitter, self._factor_gradient, self._probed, self._limit.slope)

    @cached_property
    def _with_gradients(self) -> list[EmitterResult]:
        if self._waiting:
            return self._waiting.with_gradients(self._cotangent)
        if self.results[0].gradient is None:
            return self._run(Job(self._pulse, gradient=True, cotangent=self._cotangent))
        return self.results

    @cached_property
    def _emitter_gradients(self) -> Real:
        """dJ by the amplitudes as each emitter alone would give it, of shape (emitters, channels, M + 1)."""
        return self._with_energy([result.gradient for result in self._with_gradients])

    @cached_property
    def gradient(self) -> Real:
        """dJ by each amplitude, over all the grid's frequencies. It is zero where an amplitude is not free."""
        gradient = self._weighted_sum(self._emitter_gradients)
        if self._limit.slope:
            gradient = gradient + self._emitted * self._factor_gradient
        return squeezed(self._evaluator.nominal.space.allowed(gradient))

    @cached_property
    def _control_gradients(self) -> list[dict[str, float]]:
        """dJ by the controls for each emitter. Each has its own way from the controls to its field."""
        parts = zip(self._evaluator.emitters, self._emitter_gradients, self._with_gradients)
        return [self._by_controls(*each, self._limit.factor) for each in parts]

    @property
    def control_gradient(self) -> dict[str, float]:
        """dJ by each control, by name. It is empty for a free field."""
        gradients = self._control_gradients
        out = {name: float(np.dot(self.weights, [each[name] for each in gradients])) for name in gradients[0]}
        if self._limit.slope:
            out = {name: out[name] + self._emitted * slope for name, slope in self._factor_by_controls().items()}
        return out

    def by_unknowns(self, unknowns: Real) -> Gradients:
        """Return the gradients that the optimisers use. They are no promise to users."""
        evaluator = self._evaluator
        space = evaluator.nominal.space
        goes_by_controls = evaluator.varies_field or space.has_cell
        if goes_by_controls:
            pairs = zip(self._control_gradients, self._emitter_gradients)
            rows = np.array([space.pull_back_controls(by_controls, unknowns, each) for by_controls, each in pairs])
        elif self._waiting and not self._limit.slope and (both := self._waiting.exact_and_sampled(self._cotangent)):
            exact, sampled = space.pull_back(unknowns, self._with_energy(both))
            return Gradients(exact, sampled, np.empty(0))
        else:
            rows = space.pull_back(unknowns, self._emitter_gradients)
        is_worst = evaluator.combine == "worst"
        emitted = np.array([sum(result.terms.values()) if is_worst else self._emitted for result in self.results])
        if self._limit.slope and goes_by_controls:
            of_factor = space.pull_back_controls(self._factor_by_controls(), unknowns, self._factor_gradient)
            rows = rows + np.outer(emitted, of_factor)
        elif self._limit.slope:
            rows = rows + np.outer(emitted, space.pull_back(unknowns, self._factor_gradient))
        exact = self._weighted_sum(rows)
        if not is_worst:
            return Gradients(exact, exact, np.empty(0))
        return Gradients(exact, exact, np.column_stack([self._limit.factor * emitted + self.terms["energy"], rows]))


def evaluate_together(
    nominal: Member, groups: Sequence[Sequence[Emitter]], combine: str, pulse: Pulse
) -> list[Evaluation]:
    """Return the evaluation of each group of emitters, without a gradient. Their batches run across the groups."""
    everyone = EnsembleEvaluator(nominal, [emitter for group in groups for emitter in group], combine)
    results = chain.from_iterable(batches_in_process(everyone, Job(pulse)))

    def known(evaluator: EnsembleEvaluator, job: Job) -> list[list[EmitterResult]]:
        return [list(islice(results, len(evaluator.emitters)))]

    return [Evaluation(EnsembleEvaluator(nominal, group, combine), pulse, map_batches=known) for group in groups]
