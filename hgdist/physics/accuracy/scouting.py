"""A scout is a coarse and cheap version of a problem, on which many starts can be tried."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft

from hgdist.arrays import SINGLE
from hgdist.errors import InputError
from hgdist.monitor import activity
from hgdist.physics import optics
from hgdist.physics.accuracy.comparisons import with_each_part
from hgdist.physics.accuracy.measures import Measures, observe
from hgdist.physics.accuracy.refinement import fitted_if_possible
from hgdist.physics.accuracy.robustness import quickest
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.gas.system import GasSystem
from hgdist.physics.problem import Problem
from hgdist.physics.systems.strong_field.atom import StrongFieldAtom
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.timegrid import coarsest_grid
from hgdist.propagate.choice import FORWARD, SPLITTING

# A scout may change the light in the target's band, and the terms, by this fraction.
MAX_DIFFERENCE = 0.1
# Optimised fields tend to be stronger than their guesses, by about this factor.
STRONGER = 1.15
STEP_GROWTH = 1.2


def _test_pulses(problem: Problem) -> list[Pulse]:
    """Return the pulses on which a scout must agree with the problem."""
    guess = problem.first_pulse
    if problem.space.has_cost:
        return [Pulse(guess.frequencies, STRONGER * guess.amplitudes)]
    random = problem.space.starts.random(problem.system, np.random.default_rng(0), None)
    return [Pulse(pulse.frequencies, pulse.amplitudes) for pulse in (guess, random)]


def _difference(full: Problem, truth: Measures, trial: Problem, found: Measures) -> float:
    """Return the relative difference of the terms, or of the light in the target's band if that is larger."""
    names = [name for name in truth.terms if name != "energy"]
    size = sum(abs(truth.terms[name]) for name in names) or math.nan
    of_terms = sum(abs(truth.terms[name] - found.terms[name]) for name in names) / size
    band = trial.target.band_on(trial.grid)
    if band is None:
        return 5 * of_terms  # A population is far less sensitive than a harmonic.
    if full.gas:
        return 2 * of_terms  # The rows of two gases are not the same directions.
    true_light = full.grid.fourier(optics.emitted(full.grid, truth.response))[..., : len(band)]
    light = trial.grid.fourier(optics.emitted(trial.grid, found.response))
    of_light = band @ optics.power(light - true_light) / (band @ optics.power(true_light) or math.nan)
    return max(of_terms, math.sqrt(of_light))


def _with_longer_step(problem: Problem) -> Problem:
    """Return the problem with a longer step, or the problem itself if its fields and target allow none."""
    wanted = (part.min_steps(problem.duration) for part in (problem.form, problem.target))
    fewest = coarsest_grid(problem.duration, *wanted).steps
    steps = scipy.fft.prev_fast_len(int(problem.grid.steps / STEP_GROWTH), real=True)
    return problem.with_steps(steps) if steps >= fewest else problem


def _coarser_in(dimension: str) -> Callable[[Problem], Problem]:
    return lambda problem: problem.with_resolution(problem.system.resolution.coarser(dimension))


@activity("choosing a coarse model")
def scout_of(problem: Problem) -> Problem:
    """Return the scout. The step and each size are cut in turn, for as long as the test pulses give like results."""
    full = replace(problem, ensemble=None)
    pulses = _test_pulses(full)
    if all(quickest(full, pulse).precision == SINGLE for pulse in pulses):
        full = full.in_precision(SINGLE)
    truths = [observe(full, pulse) for pulse in pulses]

    def agrees(trial: Problem) -> bool:
        found = (observe(trial, trial.space.refine(pulse)) for pulse in pulses)
        return all(_difference(full, truth, trial, each) <= MAX_DIFFERENCE for truth, each in zip(truths, found))

    scout = replace(full, propagator=FORWARD)
    cuts = [_with_longer_step, *map(_coarser_in, full.system.resolution.dimensions)]
    while cuts:
        cut = cuts.pop(0)
        with suppress(InputError):
            trial = cut(scout)
            if trial is not scout and agrees(trial):
                scout = trial
                cuts.append(cut)
    return replace(scout, ensemble=problem.ensemble)


def approximated(problem: Problem, approximation: str) -> Problem:
    """Return the scout of an atom's problem in a strong-field approximation. Of its penalties, ionisation remains."""

    def changed(name: str, part: Any) -> Any:
        if name == "penalties":
            return Penalties(ionisation=part.ionisation, max_ionisation=part.max_ionisation)
        if isinstance(part, GasSystem):
            return part.with_atom(StrongFieldAtom.like(part.atom, approximation))
        return StrongFieldAtom.like(part, approximation) if name == "system" else part

    if not problem.target.polarisations:
        raise InputError(f'"{approximation}" needs a target of emission. Write scout = true.')
    scout = with_each_part(problem, changed, propagator=SPLITTING)
    for pulse in _test_pulses(scout):
        scout = fitted_if_possible(scout, pulse)
    # A scout is never refined, so it needs room for stronger fields.
    return scout.with_resolution(scout.system.resolution.enlarged())
