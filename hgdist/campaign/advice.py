"""This module gathers the warnings about a campaign: those on its text, its files and the problems that it makes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hgdist.campaign.build import stored_guesses
from hgdist.campaign.document import key_path
from hgdist.campaign.ensemble import spreads_by_key
from hgdist.campaign.identity import stages_digest
from hgdist.campaign.plan import Plan
from hgdist.campaign.schema import Stage
from hgdist.campaign.validation.points import describe
from hgdist.physics import optics
from hgdist.physics.degeneracy import arbitrary_choices
from hgdist.physics.description.pulse_facts import pulse_facts
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.fields.resampling import resample
from hgdist.physics.fields.shaped import Laser
from hgdist.physics.filters import overlap
from hgdist.physics.problem import Problem
from hgdist.physics.systems.interface import AnyAtom
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.emission import SMOOTH, EmissionTarget
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.physics.terms.response import advice_on
from hgdist.reading import display
from hgdist.reading.tables.source import TableFile
from hgdist.threads import one_thread

# A guess earns a warning if it loses more than this fraction of its energy on its way into the problem.
MAX_LOST_FRACTION = 1e-3
MAX_WINDOW_LOSS = 0.03
MAX_INTENSITY = 1e17  # in W/cm^2
# A run with its checks takes about as long as so many sweeps. Beyond this time, an approximation is suggested.
SWEEPS_IN_A_SIMULATION = 5
SWEEPS_IN_AN_OPTIMISATION = 150
MAX_RUN_SECONDS = 900


def _about_bands(problem: Problem) -> Iterator[str]:
    """Yield a warning if the field's and the target's filters overlap."""
    driven = problem.space.band()
    wanted = problem.target.band_on(problem.grid)
    if driven is not None and wanted is not None and (index := overlap(driven, wanted)) is not None:
        yield (
            f"field.filter and target.filter overlap near w = {problem.frequencies[index]:.4g}. The "
            "optimum will be the linear response, and no harmonic. Move the bands apart."
        )


def _about_system(problem: Problem) -> Iterator[str]:
    """Yield the warnings about degenerate levels, the resolution and the system itself."""
    yield from arbitrary_choices(problem.member)
    yield from problem.system.resolution.advice()
    yield from problem.system.advice()


def _about_speed(problem: Problem) -> Iterator[str]:
    """Yield a warning if the Schrödinger equation of an atom is going to take hours."""
    if not isinstance(atom := problem.system, AnyAtom) or not problem.target.polarisations:
        return
    seconds = len(problem.evaluator.emitters) * atom.sweep_seconds(problem.grid.steps)
    if seconds * (SWEEPS_IN_AN_OPTIMISATION if problem.space.size else SWEEPS_IN_A_SIMULATION) > MAX_RUN_SECONDS:
        scouts = ' To search with it and finish with the Schrödinger equation, write starts.scout = "qrs".'
        yield (
            f"system: the Schrödinger equation takes about {seconds:,.0f} s for each field that is tried. The "
            'strong-field approximation is far faster, and less accurate: add approximation = "qrs" to [system].'
            + scouts
            * bool(problem.space.size)
        )


def _about_laser(problem: Problem) -> Iterator[str]:
    """Yield a warning if the first pulse saturates an atom's ionisation, or if the band begins below its colour."""
    target = problem.target
    has_edges = isinstance(target, BurstTarget | PhotonTarget) and target.band is not None
    if not (has_edges or isinstance(problem.system, AnyAtom)) or not (
        facts := pulse_facts(problem, problem.first_pulse)
    ):
        return
    if facts.peak_intensity > facts.saturation_intensity:
        yield (
            f"field: the peak intensity of {display.intensity(facts.peak_intensity)} is above this gas's saturation "
            f"intensity, which for this pulse is {display.intensity(facts.saturation_intensity)}. Most atoms are "
            "ionised before the peak, so the harmonics end below the cut-off. Use less energy, a wider waist or a "
            "shorter pulse, or a gas that is harder to ionise."
        )
    if has_edges and (lowest := min(target.band)) < facts.frequency:  # type: ignore[attr-defined]
        yield (
            f"target.band: begins at {display.photon_energy(lowest)}, below the laser's own "
            f"{display.photon_energy(facts.frequency)}. A multiple of a wavelength is a longer wavelength: the 15th "
            'harmonic is "800 nm/15".'
        )


def _about_implausible(plan: Plan, problem: Problem) -> Iterator[str]:
    """Yield a warning if a pulse in laboratory units is one that no laser makes, which points to a misread number."""
    if (
        not plan.has_laboratory_units
        or problem.space.has_cost
        or not (facts := pulse_facts(problem, problem.first_pulse))
    ):
        return
    if facts.peak_intensity > MAX_INTENSITY:
        yield (
            f"field: the peak intensity is {display.intensity(facts.peak_intensity)}, where an electron becomes "
            "relativistic and no gas is left. Check the unit of the field's strength: a bare number is in atomic units."
        )
    if isinstance(problem.field, Laser) and facts.fwhm * facts.frequency < 2 * np.pi:
        yield (
            f"field.spectrum: makes a pulse of {display.time(facts.fwhm)}, which is less than one cycle of its "
            f"{display.wavelength(facts.frequency)}. Check its width, and that no background counts as light."
        )


def _about_window(problem: Problem) -> Iterator[str]:
    """Yield a warning if the default window falls off where the first pulse makes its harmonics."""
    target, grid = problem.target, problem.grid
    if not isinstance(target, EmissionTarget) or not (isinstance(target.window, str) and target.window == SMOOTH):
        return
    with np.errstate(all="ignore"):
        envelope = optics.envelope(grid, grid.to_signal(problem.first_pulse.amplitudes))
        emission = (envelope / envelope.max()) ** 6
        lost = 1 - float(emission @ target.gate(grid).window ** 2 / emission.sum())
    if lost > MAX_WINDOW_LOSS and not problem.space.has_cost:
        yield (
            f"target.window: takes about {lost:.0%} of the light, since it falls off where the pulse is strong. Raise "
            "time.duration, or move the pulse towards its middle."
        )


def _about_default_band(plan: Plan, points: list[int]) -> Iterator[str]:
    """Yield a warning if the scan's points count their photons in different bands, which hgdist has chosen."""
    if all("target" in document for document in plan.first_documents()[-1:]):
        return
    bands = [plan.stages(point)[-1]["target"].get("band", ()) for point in points]
    if any(band != bands[0] for band in bands):
        low, high = (display.photon_energy(edge) for edge in (np.min(bands), np.max(bands)))
        yield (
            "target: is left out, so each scan point counts the photons up to its own cut-off. To compare them in one "
            f'band, add a [target] with kind = "photons" and band = ["{low}", "{high}"].'
        )


def _about_replaced_scan(plan: Plan) -> Iterator[str]:
    """Yield a warning for each scanned key whose value the ensemble's members replace by their own."""
    scanned = {axis.path for axis in plan.scan.axes}
    for key, given in spreads_by_key(plan.document.get("ensemble", {})).items():
        follows_the_scan = isinstance(given, dict) and "sigma" in given and "centre" not in given
        if key_path(key) in scanned and key not in ("intensity", "phase") and not follows_the_scan:
            yield (
                f"ensemble.{key}: its values replace the scanned ones, so J does not follow the scan. For a spread "
                "about each scanned value, give only sigma and count."
            )


def _about_text(plan: Plan) -> Iterator[str]:
    """Yield the warnings about how the campaign file and its data files were read."""
    yield from plan.reading_warnings
    yield from file_warnings(plan.files)
    yield from _about_replaced_scan(plan)


def file_warnings(files: Mapping[tuple[str, Path], TableFile]) -> Iterator[str]:
    """Yield the warnings about data files, which are given by their key and path."""
    for (key, path), file in files.items():
        used = {column for (_, other), each in files.items() if other == path for column in each.used}
        yield from (f"{key}: {path.name}: {warning}" for warning in (*file.warnings, *file.about_unused(used)))


def input_warnings(plan: Plan, problem: Problem) -> list[str]:
    """Return the quick part of the advice: what may have been misread, or depends on a convention."""
    choices = arbitrary_choices(problem.member)
    resolution = problem.system.resolution.advice()
    pulse = () if problem.space.has_cost else problem.space.advice(problem.system)
    first, *later = plan.base_stages()
    guess = () if later else _about_lost_guess(first, problem)
    return [f"{plan.path}: {warning}" for warning in (*_about_text(plan), *choices, *resolution, *pulse, *guess)]


def _about_lost_guess(stage: Stage, problem: Problem) -> Iterator[str]:
    """Yield a warning for each guess that the time step or the field's form changes beyond recognition."""
    grid = problem.grid
    for channel, pulse in stored_guesses(stage).items():
        key = f"{FIELD_KEYS[channel]}.guess"
        (row,) = pulse.amplitudes
        beyond = float(np.sum(row[pulse.frequencies > grid.frequencies[-1] + grid.spacing / 2] ** 2) / (row @ row or 1))
        if "filter" not in stage[FIELD_KEYS[channel]] and "penalty" not in stage[FIELD_KEYS[channel]]:
            wanted = resample(pulse.frequencies, row, grid)
            misfit = np.sum((problem.first_pulse.amplitudes[channel] - wanted) ** 2) / (wanted @ wanted or np.inf)
            if pulse.controls is None and misfit > MAX_LOST_FRACTION:
                yield (
                    f"{key}: no controls near their start make this pulse, so the run starts from another. Move the "
                    "start nearer, or take the guess from a stored run."
                )
        elif beyond > MAX_LOST_FRACTION and problem.space.reaches_nyquist:
            yield (
                f"{key}: {beyond:.1%} of its energy lies above the frequencies that time.step resolves, and is cut "
                "off. Lower the step, or leave it out."
            )


def _about_guess(problem: Problem) -> Iterator[str]:
    """Yield the warnings about the guess."""
    yield from problem.space.advice(problem.system)
    if problem.is_dead(problem.first_pulse):
        yield (
            "field.guess: is a dead field, as from a run in which no pulse paid for its cost, or is zero wherever the "
            "field is allowed. An optimisation begins from the default guess instead."
        )


def _about_point(plan: Plan, point: int) -> Iterator[str]:
    """Yield the warnings about the problem of each stage at one scan point."""
    for index, stage in enumerate(plan.stages(point)):
        problem = plan.builder.problem(stage)
        about_units = partial(_about_implausible, plan)
        for check in (_about_bands, _about_system, _about_speed, _about_laser, _about_window, about_units):
            yield from check(problem)
        yield from advice_on(problem.target, problem.grid)
        if not index:
            yield from _about_lost_guess(stage, problem)
            yield from _about_guess(problem)


def advise(plan: Plan) -> list[str]:
    """Return all the warnings about a campaign. Only the first, middle and last scan points are built."""
    points_by_warning: dict[str, list[int]] = {}
    points = sorted({0, plan.scan.size // 2, plan.scan.size - 1})
    with one_thread():
        for point in points:
            with suppress(*plan.errors_of_runs):
                for warning in _about_point(plan, point):
                    points_by_warning.setdefault(warning, []).append(point)
    warnings = list(_about_default_band(plan, points))
    for warning, affected in points_by_warning.items():
        if set(affected) == set(points):
            warnings.append(warning)
        else:
            warnings.append(f"{warning} (In the scan, at {describe(plan.scan.parameters(affected[0]))}.)")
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
    return [f"{plan.path}: {warning}" for warning in (*_about_text(plan), *warnings)]
