"""A cheaper stand-in for a problem, on which many starts can be tried."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.fft

from hgdist.errors import InputError
from hgdist.physics import optics
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.measures import Measures, observe
from hgdist.physics.problem import Problem
from hgdist.physics.timegrid import coarsest_grid

# A stand-in may change the light in the target's band, and the terms, by this share.
LIKENESS = 0.1
# Optimised fields tend to be stronger than their guesses.
STRONGER = 1.15
LONGER_STEP = 1.2


def _probes(problem: Problem) -> list[Pulse]:
    pulses = [problem.first_pulse]
    if not problem.space.has_cost:
        pulses.append(problem.space.random(problem.system, np.random.default_rng(0), None))
    return [
        Pulse(pulse.frequencies, (STRONGER if problem.space.has_cost else 1) * pulse.amplitudes) for pulse in pulses
    ]


def _unlikeness(real: Problem, truth: Measures, trial: Problem, found: Measures) -> float:
    size = sum(abs(value) for name, value in truth.terms.items() if name != "energy") or math.nan
    terms = sum(abs(value - found.terms[name]) for name, value in truth.terms.items() if name != "energy") / size
    if (band := trial.target.band(trial.grid)) is None:
        return 5 * terms  # A population is far less sensitive than a harmonic.
    wanted, light = (
        real.grid.fourier(optics.emitted(real.grid, truth.response))[..., : len(band)],
        trial.grid.fourier(optics.emitted(trial.grid, found.response)),
    )
    return max(terms, math.sqrt(band @ optics.power(light - wanted) / (band @ optics.power(wanted) or math.nan)))


def _with_longer_step(problem: Problem) -> Problem | None:
    fewest = coarsest_grid(
        problem.duration, *(part.min_steps(problem.duration) for part in (problem.form, problem.target))
    )
    steps = scipy.fft.prev_fast_len(int(problem.grid.steps / LONGER_STEP), real=True)
    return problem.with_steps(steps) if steps >= fewest.steps else None


def scout_of(problem: Problem) -> Problem:
    """Each size in turn is cut, for as long as the guess and a random setting of any controls give like results."""
    real = replace(problem, ensemble=None)
    probes = _probes(real)
    truths = [observe(real, pulse) for pulse in probes]

    def is_like(trial: Problem) -> bool:
        found = (observe(trial, trial.space.refine(pulse)) for pulse in probes)
        return all(_unlikeness(real, truth, trial, each) <= LIKENESS for truth, each in zip(truths, found))

    def smaller_in(size: str) -> Callable[[Problem], Problem | None]:
        return lambda now: None if (system := now.system.coarser(size)) is None else now.with_system(system)

    scout, cuts = replace(real, propagator="forward"), [_with_longer_step, *map(smaller_in, real.system.sizes)]
    while cuts:
        cut = cuts.pop(0)
        with suppress(InputError):
            if (trial := cut(scout)) is not None and is_like(trial):
                scout = trial
                cuts.append(cut)
    return replace(scout, ensemble=problem.ensemble)
