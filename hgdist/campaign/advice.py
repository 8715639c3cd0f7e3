"""Warnings about what is legal and probably unmeant, and the estimate of a campaign's cost."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hgdist.campaign.build import accuracy_of, cached_problem
from hgdist.campaign.identity import stages_digest
from hgdist.campaign.schema import Stage
from hgdist.campaign.validation import describe
from hgdist.optimize.interface import Search, evaluate_point
from hgdist.optimize.loop import is_stationary
from hgdist.optimize.methods import Settings
from hgdist.physics.field import FilteredSpace
from hgdist.physics.filters import sample_filter
from hgdist.physics.grid import GridSystem
from hgdist.physics.problem import Problem
from hgdist.physics.stepsize import accurate_problem
from hgdist.physics.targets import SpectrumTarget
from hgdist.threads import one_thread

if TYPE_CHECKING:
    from hgdist.campaign.model import Plan

# Advice must be quick: it neither propagates more than this many steps times points, nor solves larger grids.
QUICK_SWEEP = 1_000_000
QUICK_GRID = 20_000


def _about_bands(problem: Problem) -> Iterator[str]:
    if isinstance(problem.target, SpectrumTarget) and isinstance(problem.space, FilteredSpace):
        driven, wanted = (problem.space.filter, sample_filter(problem.target.filter, "target.filter", problem.grid))
        shared = driven / driven.max() * wanted / wanted.max()
        if shared.max() > 0.01:
            yield (
                f"field.filter and target.filter overlap near w = {problem.frequencies[shared.argmax()]:.4g}. The "
                "optimum will be the linear response, and no harmonic. Move the bands apart."
            )


def _about_initial_state(problem: Problem, stage: Stage) -> Iterator[str]:
    system, level = problem.system, stage["system"].get("initial", 0)
    if system.size > QUICK_GRID:
        return
    if isinstance(level, int):
        energies = system.eigenstates(min(level + 3, system.levels)).energies
        if np.sum(np.abs(energies - energies[level]) <= 1e-8 * max(np.ptp(energies), np.abs(energies).max())) > 1:
            yield (
                f"system.initial: the level {level} is degenerate, so which mixture starts is a matter of "
                "convention. Give the state as amplitudes or as a formula."
            )
    if isinstance(system, GridSystem):
        remedies = ("the grid's edge", "Widen the grid."), ("the grid's largest momentum", "Use more points.")
        for population, (place, remedy) in zip(system.edge_populations(system.initial), remedies):
            if population > 1e-6:
                yield f"system.x: the initial state touches {place}, with {population:.1g} of it there. {remedy}"


def _about_guess(problem: Problem) -> Iterator[str]:
    space, given = problem.space, problem.field.guess
    field = space.scaled(problem.guess)
    if given is not None and space.limit is not None:
        wanted = space.project(space.scaled(space.sample_guess(given)))
        if np.linalg.norm(field) < 0.999 * np.linalg.norm(wanted):
            share = np.linalg.norm(field) / np.linalg.norm(wanted)
            yield f"field.guess: exceeds field.max_amplitude, and is scaled by {share:.3g} to fit."
    if problem.grid.steps * problem.system.size > QUICK_SWEEP or problem.propagator != "splitting":
        flat = not field.any()
    else:
        point = evaluate_point(problem, field)
        only_the_cost = field.any() and np.linalg.norm(point.gradient + field) <= 1e-13 * np.linalg.norm(field)
        flat = np.isfinite(point.J) and (only_the_cost or is_stationary(Search(problem), point))
    if flat:
        cause = "the field does not reach the target" if field.any() else "it is zero wherever the field is allowed"
        if space.zero_ends and not field.any():
            cause = "field.zero_ends leaves nothing of it: a factor cos(w*T/2) moves a pulse from t = 0 to the middle"
        yield f"field.guess: has no gradient ({cause}), so start 0 will go nowhere. Change the guess."


def advise(plan: "Plan") -> list[str]:
    """Looks at the first, the middle and the last scan point."""
    found: dict[str, list[int]] = {}
    points = sorted({0, plan.scan.size // 2, plan.scan.size - 1})
    with one_thread():
        for point in points:
            for index, stage in enumerate(plan.stages(point)):
                problem = cached_problem(stage)
                about_guess = () if index else _about_guess(problem)
                for warning in (*_about_bands(problem), *_about_initial_state(problem, stage), *about_guess):
                    found.setdefault(warning, []).append(point)
    warnings = [
        warning if set(at) == set(points) else f"{warning} (In the scan, at {describe(plan.scan.parameters(at[0]))}.)"
        for warning, at in found.items()
    ]
    if 1 < plan.scan.size <= 200:
        inputs = {
            (stages_digest(stages), stages[-1]["optimizer"].get("max_iterations"))
            for stages in map(plan.stages, range(plan.scan.size))
        }
        if len(inputs) < plan.scan.size:
            warnings.append(
                f"scan: its {plan.scan.size} points make only {len(inputs)} different problems: a value is repeated, "
                "or has no effect. Each problem is run and listed once."
            )
    return warnings


class Estimate(NamedTuple):
    steps: int  # of the last stage
    evaluation_seconds: float  # of the last stage, with the gradient
    run_seconds: float  # if every stage goes to its iteration limit
    run_bytes: int


def _evaluation_seconds(problem: Problem) -> float:
    """Timed on the first steps, with a uniform state, so that no eigenstate is needed."""
    from hgdist.propagate import make_propagator

    size = problem.system.size
    propagator = make_propagator(problem.propagator, problem.system.dynamics, problem.grid.step, problem.space.fastest)
    steps = min(problem.grid.steps, propagator.span)
    fields, state = np.zeros((steps, len(propagator.nodes))), np.full(size, size**-0.5, complex)
    timings = []
    for _ in range(2):
        started = time.perf_counter()
        block = propagator.advance(fields, state, keep=True)
        propagator.retreat(block, block.states[1:], state)
        timings.append(time.perf_counter() - started)
    # The terms of J and the transforms add about a third.
    return 1.3 * min(timings) * problem.grid.steps / steps


def estimate(plan: "Plan") -> Estimate:
    """For the first scan point."""
    seconds = 0.0
    with one_thread():
        for stage in plan.stages(0):
            problem, accuracy, settings = (cached_problem(stage), accuracy_of(stage), Settings(**stage["optimizer"]))
            if accuracy is not None and problem.grid.steps * problem.system.size <= QUICK_SWEEP / 10:
                problem = accurate_problem(problem, problem.guess, accuracy)[0]
            each = _evaluation_seconds(problem)
            seconds += each * (3 + 1.2 * settings.max_iterations * settings.trials)
    # Four series in the record and in the summary, and the histories.
    size = 8 * (8 * problem.grid.steps + 6 * settings.max_iterations) + 8000
    return Estimate(problem.grid.steps, each, seconds, size)
