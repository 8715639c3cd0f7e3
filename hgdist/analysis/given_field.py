"""This module reads the file given to `hgdist evaluate --field`, and puts its field on the problem's grid.

All quantities are in atomic units, and M is the number of time steps.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.campaign.advice import file_warnings
from hgdist.campaign.build import accuracy_of, mask_controls, stored_pulse
from hgdist.campaign.document import canonical_keys, parse_toml
from hgdist.campaign.plan import Plan
from hgdist.campaign.readers.sources import pulse_file
from hgdist.campaign.readers.values import Context
from hgdist.campaign.validation.misreadings import misread_files
from hgdist.errors import InputError, MisreadError, located
from hgdist.physics.accuracy.refinement import accurate_problem
from hgdist.physics.fields.interface import ALONG_Y, Pulse, squeezed
from hgdist.physics.fields.resampling import on_grid, outlasts, resample
from hgdist.physics.problem import Problem
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading.formulas import Scope
from hgdist.reading.tables.source import TableFile

Warn = Callable[[str], None]


def _without_resampling(problem: Problem, frequencies: Real, row: Real) -> Real:
    """Return the amplitudes of a field file that is on the problem's own frequencies."""
    grid = problem.grid
    amplitudes = on_grid(frequencies, row, grid)
    if amplitudes is None:
        raise InputError(
            f"its frequencies reach {frequencies[-1]:.6g}, and this problem's end at {grid.frequencies[-1]:.6g}. "
            "Lower time.step."
        )
    allowed = problem.checked(amplitudes)
    if np.linalg.norm(amplitudes - allowed) > 1e-6 * np.linalg.norm(amplitudes):
        worst_frequency = grid.frequencies[np.abs(amplitudes - allowed).argmax()]
        raise InputError(
            f"has an amplitude at w = {worst_frequency:.6g}, where field.filter is zero and the penalty infinite. "
            "Widen the filter, or name the file as field.guess, which is cut to the band."
        )
    return allowed


def _amplitudes(problem: Problem, stored: dict[str, Any], pulse: Pulse, warn: Warn) -> Real:
    """Return the file's amplitudes on the problem's grid, of shape (channels, M + 1)."""
    rows = pulse.amplitudes
    if len(rows) > len(problem.fields):
        raise InputError('holds two fields, and this problem has one. Pick it: { file = "...", column = 2 }.')
    if len(rows) < len(problem.fields):
        warn("holds one field, so that along y is zero. Head a further column amplitude_y or field_y.")
        rows = np.outer([1, 0], rows)
    channel_problems = [problem]
    if len(rows) > 1:
        channel_problems = [problem.with_fields([form], ensemble=None) for form in problem.fields]
    return np.array(
        [_one_channel(each, stored, pulse.frequencies, row, warn) for each, row in zip(channel_problems, rows)]
    )


def _one_channel(problem: Problem, stored: dict[str, Any], frequencies: Real, row: Real, warn: Warn) -> Real:
    """Return one channel's amplitudes on the grid of a problem that has that field alone."""
    grid = problem.grid
    if "w" in stored and stored.get("between") != "smooth":
        spacing = np.diff(frequencies)
        # The finest grid tests whether the frequencies are multiples of pi / duration, however high they reach.
        fits = on_grid(frequencies, row, TimeGrid(grid.duration, limits.STEPS)) is not None
        if fits and (not len(spacing) or spacing.min() < 1.5 * grid.spacing):
            return _without_resampling(problem, frequencies, row)
        if fits:
            warn(f"its frequencies are spaced as for the duration {np.pi / spacing.min():.6g}, after which it is zero.")
        elif outlasts(frequencies, row, grid.duration):
            found = (
                f"spaced by {spacing.min():.6g} up to {frequencies[-1]:.6g}"
                if len(spacing)
                else f"{frequencies[0]:.6g}"
            )
            raise InputError(
                f"its frequencies ({found}) are not this problem's, which are the multiples of pi / time.duration = "
                f"{grid.spacing:.6g}. Evaluate it with the duration that it was made for, or name it as field.guess, "
                "which is cut to the duration."
            )
    whole = resample(frequencies, row, grid)
    kept = whole
    if problem.space.has_cost:
        (kept,) = problem.space.starts.inherit(Pulse(frequencies, row[None])).amplitudes
    lost = np.sum((whole - kept) ** 2)
    if lost > 0.01 * np.sum(whole**2):
        warn(f"{lost / np.sum(whole**2):.0%} of its energy lies outside field.filter, and is left out, as of a guess.")
    return kept


def given_field(plan: Plan, problem: Problem, source: str, warn: Warn) -> tuple[Problem, Pulse]:
    """Return the problem, refined as far as the given field needs, and the field on its grid.

    `source` is a path, or an inline TOML table `{ file = ... }`. `warn` is called with each warning for the user.
    """
    files: dict[tuple[str, Path], TableFile] = {}
    with located("--field: "):
        given: Any = source
        if source.lstrip().startswith("{"):
            given = canonical_keys(parse_toml(f"value = {source}"))["value"]
    context = Context(
        Scope({}), Path(), "", problem.duration, note=lambda path, file: files.update({("--field", path): file})
    )
    shapers = [getattr(form, "shaper", None) for form in problem.fields]
    stored = pulse_file(context, given, allows_mask=all(shapers))
    if misread := list(misread_files(plan.document, files)):
        raise MisreadError(*misread)
    for warning in file_warnings(files):
        warn(warning)
    ((_, path),) = files
    accuracy = accuracy_of(plan.base_stages()[-1], problem.system)
    if "mask_w" in stored:
        with located(f"{path}: "):
            masks = [mask_controls(stored, shaper, channel) for channel, shaper in enumerate(shapers)]
            controls = {
                prefix + name: value for prefix, mask in zip(("", ALONG_Y), masks) for name, value in mask.items()
            }
            return accurate_problem(problem, problem.pulse_of(controls=controls), accuracy)
    pulse = stored_pulse(stored, problem.duration)
    if accuracy is not None:
        # The step is hgdist's to choose, so the grid grows to hold the file's highest frequency.
        steps = round(min(pulse.frequencies[-1] / problem.grid.spacing, limits.STEPS + 1))
        if problem.grid.steps < steps <= limits.STEPS:
            problem = problem.with_steps(steps)
    with located(f"{path}: "):
        amplitudes = _amplitudes(problem, stored, pulse, lambda warning: warn(f"{path}: {warning}"))
    for breach in problem.space.constraints.breaches(amplitudes):
        warn(f"{path}: {breach}")
    with located(f"{path}: "):
        pulse = problem.for_members(problem.pulse_of(squeezed(amplitudes)))
    return accurate_problem(problem, pulse, accuracy)
