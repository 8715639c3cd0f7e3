"""This module computes a pulse again with half the time step, and in a larger model, to measure the errors of both.

A simulation has one sweep, which such checks would outweigh several times. So where hgdist has chosen its sizes, the
larger model of the check gives the result, and the smaller ones before it give the errors.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import SINGLE, Real
from hgdist.monitor import activity
from hgdist.physics.evaluation import Detail, Evaluation
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.resolution import Resolution
from hgdist.physics.terms.penalties import Penalties

# A change in the ionised population counts against at least this one.
MIN_IONISATION = 1e-4
# If the target's band has this fraction of all the emitted power, single precision gives it to a few parts in 10,000.
MIN_SHARE_FOR_SINGLE = 1e-6


class Spectra(NamedTuple):
    """`Spectra` holds the emitted power of two calculations, at the problem's own frequencies."""

    coarser: Real
    finer: Real


class StepError(NamedTuple):
    """A `StepError` is the change in J when the step is halved."""

    absolute: float
    relative: float  # as a fraction of the summed size of the terms
    of_target: float  # the change in the target term, as a fraction of it
    spectra: Spectra


def _without_deduction(summary: dict[str, Any]) -> dict[str, float]:
    """Return the terms without what a limit on ionisation takes off, which would hide or magnify their errors."""
    terms = summary["terms"]
    return terms | {"survival": terms["survival"] - summary["deduction"]}


def is_sized_simulation(problem: Problem, pulse: Pulse) -> bool:
    """Return whether the pulse is the problem's one fixed field, for which hgdist has chosen all the sizes."""
    if problem.space.size or not problem.system.resolution.is_automatic:
        return False
    own = problem.first_pulse.amplitudes
    return bool(np.abs(pulse.amplitudes - own).max() <= 1e-6 * np.abs(own).max())


def smaller_models(problem: Problem, pulse: Pulse) -> list[Problem]:
    """Return the models that a simulation has been enlarged from, beginning with the first. Others have none."""
    if not is_sized_simulation(problem, pulse):
        return []
    smaller = problem.system.resolution.smaller()
    return [problem.resized(each, partial(problem.with_resolution, each)) for each in smaller]


def _may_halve_in_single(problem: Problem, pulse: Pulse) -> bool:
    """Return whether the rounding of single precision is well below the error of a simulation's step."""
    resolution = problem.system.resolution
    if not (problem.system.gains_from_single_precision and is_sized_simulation(problem, pulse)):
        return False
    if resolution.accuracy < 1e-3 or problem.grid.step < resolution.longest_step / 2:
        return False
    summary = problem.summary_of(pulse)
    band = problem.target.band_on(problem.grid)
    if band is None or any(value for name, value in _without_deduction(summary).items() if name != "target"):
        return False
    return bool(band @ summary["power"] >= MIN_SHARE_FOR_SINGLE * band.max() * summary["power"].sum())


def step_error(problem: Problem, pulse: Pulse) -> StepError:
    """Return the change in J of this pulse when the step is halved.

    A simulation is tried in its first model, which is the cheapest. A model that is too small may depend on the step
    where a larger one does not, so a failure there is tried again in the model that gives the result.
    """
    if smaller := smaller_models(problem, pulse):
        error = _own_step_error(smaller[0], pulse)
        if error.relative <= problem.system.resolution.accuracy:
            return error
    return _own_step_error(problem, pulse)


def _own_step_error(problem: Problem, pulse: Pulse) -> StepError:
    def with_half_the_step() -> dict[str, Any]:
        member = replace(problem.halved, precision=SINGLE) if _may_halve_in_single(problem, pulse) else problem.halved
        space = member.space
        finer = space.refine(pulse)
        finer = finer._replace(amplitudes=space.allowed(finer.amplitudes))
        with activity("checking half the step"):
            return Evaluation(problem.evaluator_for(member), finer, detail=Detail.RESPONSE).summary()

    terms = _without_deduction(problem.summary_of(pulse))
    halved = problem.remembered("halved", pulse, with_half_the_step)
    error = abs(sum(_without_deduction(halved).values()) - sum(terms.values()))
    size = sum(map(abs, terms.values()))
    spectra = Spectra(problem.summary_of(pulse)["power"], halved["power"][: problem.grid.steps + 1])
    finer_target = halved["terms"]["target"]
    of_target = abs(finer_target - terms["target"]) / (abs(finer_target) or math.inf)
    return StepError(error, error / size if size else 0.0, of_target, spectra)


def with_each_resolution(
    problem: Problem, change: Callable[[Resolution], Resolution], *, keep_penalties: bool = False
) -> Problem:
    """Return the problem with `change` applied to its system's resolution, and to that of each member's own system.

    Unless they are kept, the penalties that add a term are dropped. Many count what a box or its levels cut off.
    """

    def changed(name: str, part: Any) -> Any:
        if isinstance(part, System):
            return part.with_resolution(change(part.resolution))
        if name == "penalties" and not keep_penalties:
            if not part.measures_ionisation:
                return Penalties(max_level=part.max_level)
            # This one adds nothing to J, and has the ionisation measured.
            return Penalties(max_level=part.max_level, ionisation=np.zeros_like, threshold=part.threshold)
        return part

    return with_each_part(problem, changed)


def with_each_part(problem: Problem, changed: Callable[[str, Any], Any], **others: Any) -> Problem:
    """Return the problem with `changed` applied to its system and penalties by name, and to each member's own parts."""
    ensemble = problem.effective_ensemble
    parts = {name: changed(name, getattr(problem, name)) for name in ("system", "penalties")}
    if member := ensemble.member:

        def changed_member(**values: float) -> dict[str, Any]:
            return {name: changed(name, part) for name, part in member(**values).items()}

        parts["ensemble"] = replace(ensemble, member=changed_member)
    return replace(problem, **parts, **others)


def model_change(problem: Problem, larger: Problem, pulse: Pulse) -> float:
    """Return by how much a larger model changes the terms that it checks, as a fraction of their summed size.

    If the ionisation has a limit, its own change counts too, as a fraction of the limit.
    """
    summaries = [problem.summary_of(pulse)]
    with activity("checking a larger model"):
        summaries.append(larger.summary_of(pulse))
    present, better = map(_without_deduction, summaries)
    names = [name for name in present if name != "energy"] if problem.system.resolution.checks_penalties else ["target"]
    change = np.abs([present[name] - better[name] for name in names]).sum()
    change /= np.abs([better[name] for name in names]).sum() or 1
    if all("ionisation_excess" in each for each in summaries):
        before, after = (1 + each["ionisation_excess"] for each in summaries)
        change = np.maximum(change, abs(after - before) / max(after, 1))
    return float(change)


class ModelError(NamedTuple):
    """A `ModelError` is the outcome of the check in a larger model. A system without sizes has only the defaults."""

    relative: float = math.nan
    spectra: Spectra | None = None
    unchecked: str = ""  # why the check could not be made
    of_ionisation: float = math.nan  # the relative change in the ionised population
    undersized: str = ""  # the given sizes that are so small that the larger model is still too small for the field

    @property
    def metrics(self) -> dict[str, Any]:
        """The metrics that are stored of the check."""
        numbers = {"model_error": self.relative, "ionisation_error": self.of_ionisation}
        return numbers | {"unchecked": self.unchecked, "undersized": self.undersized}


def model_error(problem: Problem, pulse: Pulse) -> ModelError:
    """Check a pulse in a model in which every size is larger, whether the user or hgdist chose it."""

    def for_check(resolution: Resolution) -> Resolution:
        if problem.penalties.measures_ionisation and not resolution.checks_penalties:
            return resolution.larger()  # The widest bound states leave the absorber only in a much larger box.
        return resolution.for_check(lambda: problem.drive(pulse))

    resolution = problem.system.resolution
    if smaller := smaller_models(problem, pulse):
        return _compared(smaller[-1], problem, pulse)
    try:
        checking = for_check(resolution)
        if checking is resolution:
            return ModelError()
        larger = problem.resized(
            checking, lambda: with_each_resolution(problem, for_check, keep_penalties=resolution.checks_penalties)
        )
        return _compared(problem, larger, pulse)
    except MemoryError:
        return ModelError(unchecked="there was not enough memory for one")
    except ValueError as error:  # That includes an `InputError`, and a user's function that fits only its own grid.
        return ModelError(unchecked=_reason(error))


def _compared(problem: Problem, larger: Problem, pulse: Pulse) -> ModelError:
    change = model_change(problem, larger, pulse)
    if not math.isfinite(change):
        return ModelError(unchecked="its terms were not finite")
    present, better = (each.summary_of(pulse) for each in (problem, larger))
    return ModelError(
        relative=change,
        spectra=Spectra(present["power"], better["power"]),
        of_ionisation=abs(present["ionisation"] - better["ionisation"]) / max(better["ionisation"], MIN_IONISATION),
        undersized=problem.system.resolution.undersized(lambda: problem.drive(pulse)),
    )


def _reason(error: ValueError) -> str:
    """Return why no larger model could be made, without the sizes and the remedy, which concern that model alone."""
    if "limit" in str(error):
        return "it would be beyond the limits on size and memory"
    return str(error).split(". ")[0].removesuffix(".")
