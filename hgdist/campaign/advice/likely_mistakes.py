"""This module gathers the warnings about a campaign: those on its text, its files and the problems that it makes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from hgdist.campaign.advice.bare_numbers import bare_numbers
from hgdist.campaign.build import stored_guesses
from hgdist.campaign.document import key_path
from hgdist.campaign.ensemble import spreads_by_key
from hgdist.campaign.identity import stages_digest
from hgdist.campaign.plan import Plan
from hgdist.campaign.schema import Stage, formulas_in
from hgdist.campaign.validation import describe
from hgdist.optimize.interface import Search, evaluate_point
from hgdist.optimize.loop import is_stationary
from hgdist.physics import optics
from hgdist.physics.degeneracy import arbitrary_choices
from hgdist.physics.fields.free import FreeSpace
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.fields.resampling import resample
from hgdist.physics.fields.shaped import Laser
from hgdist.physics.problem import Problem
from hgdist.physics.pulse_facts import pulse_facts
from hgdist.physics.systems.interface import AnyAtom
from hgdist.physics.terms.burst import BurstTarget
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.physics.terms.power import WindowedTarget, default_window
from hgdist.physics.terms.response import advice_on
from hgdist.propagate.choice import REFERENCE
from hgdist.reading import display
from hgdist.reading.syntax import powers_of_units, units_in
from hgdist.reading.tables.magnitudes import is_plausible
from hgdist.reading.tables.source import TableFile
from hgdist.reading.units import ENERGY, LENGTH, find_unit, size_of
from hgdist.threads import one_thread

# Advice must be quick, so it propagates only if the time steps times the state's size are at most this.
QUICK_SWEEP = 1_000_000
# A guess earns a warning if it loses more than this fraction of its energy on its way into the problem.
MAX_LOST_FRACTION = 1e-3
MAX_WINDOW_LOSS = 0.03
MAX_INTENSITY = 1e17  # in W/cm^2
# A run with its checks takes about as long as so many sweeps. Beyond this time, an approximation is suggested.
SWEEPS_IN_A_SIMULATION = 5
SWEEPS_IN_AN_OPTIMISATION = 150
MAX_RUN_SECONDS = 900


def _about_bands(problem: Problem) -> Iterator[str]:
    """Yield a warning if the product of the field's and the target's filters, each scaled to 1, exceeds 0.01."""
    driven = problem.space.band()
    wanted = problem.target.band_on(problem.grid)
    if driven is not None and wanted is not None:
        overlap = driven / driven.max() * wanted / wanted.max()
        if overlap.max() > 0.01:
            yield (
                f"field.filter and target.filter overlap near w = {problem.frequencies[overlap.argmax()]:.4g}. The "
                "optimum will be the linear response, and no harmonic. Move the bands apart."
            )


def _about_system(problem: Problem) -> Iterator[str]:
    """Yield the warnings about degenerate levels, the resolution and the system itself."""
    yield from arbitrary_choices(problem)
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
    if not isinstance(target, WindowedTarget) or not np.allclose(target.window_on(grid), default_window(grid)):
        return
    with np.errstate(all="ignore"):
        envelope = optics.envelope(grid, grid.to_signal(problem.first_pulse.amplitudes))
        emission = (envelope / envelope.max()) ** 6
        lost = 1 - float(emission @ default_window(grid) ** 2 / emission.sum())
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
    yield from plan.remarks
    yield from file_warnings(plan, plan.files)
    yield from bare_numbers(plan)
    yield from _about_replaced_scan(plan)
    if "spectrum" in plan.document.get("field", {}):
        for number in {number for tree in formulas_in(plan.document) for number in powers_of_units(tree)}:
            yield (
                f"a power of {number.value:g} {number.unit} raises the number too. "
                f"For a chirp, write {number.value:g} fs2 or fs3."
            )


def _about_assumed_units(file: TableFile, written: list[str]) -> str:
    """Return the rest of a warning that a file is read in atomic units. `written` has the campaign's other units."""
    units = {}
    for each in file.assumed:
        # The campaign's own unit of this kind is the likeliest, if the numbers have a usual size in it.
        own = [name for name in written if (unit := find_unit(name)) and unit.kind == each.kind and unit.power == 1]
        fitting = [name for name in own if each.what != "the axis" and is_plausible(each.values, each.kind, name)]
        units[each.option] = (fitting or each.likely)[0]
        # Programs that give lengths in angstrom give their energies in hartree.
        is_curve = "x_unit" in {*units, *file.options}
        if is_curve and each.option == "unit" and each.kind == ENERGY and "au" in each.likely:
            units["unit"] = "au"
    what = " and ".join(each.what for each in file.assumed)
    lengths = " (bohr for a length)" if file.assumed[0].kind == LENGTH else ""
    is_absurd = any(each.is_absurd for each in file.assumed)
    doubt = "its numbers hardly fit them" if is_absurd else "laboratory units stand beside them"
    return (
        f"names no unit for {what}, so atomic units are assumed{lengths}, though {doubt}. If that is wrong, name the "
        f'units, as in {file.remedy(**units)}; "au" says that it is right.'
    )


def file_warnings(plan: Plan, files: Mapping[tuple[str, Path], TableFile]) -> Iterator[str]:
    """Yield the warnings about data files, which are given by their key and path.

    A file that names no units is read in atomic units. That earns a warning if the campaign or the file uses laboratory
    units elsewhere, or if the numbers can hardly be in atomic units.
    """
    written: list[str] = []  # These are the campaign's units, other than atomic ones.
    if files:
        written = [name for tree in formulas_in(plan.document) for name in units_in(tree) if size_of(name) != 1]
    for (key, path), file in files.items():
        used = {column for (_, other), each in files.items() if other == path for column in each.used}
        yield from (f"{key}: {path.name}: {warning}" for warning in (*file.warnings, *file.about_unused(used)))
        if any(written or file.has_laboratory_units or each.is_absurd for each in file.assumed):
            yield f"{key}: {path.name} {_about_assumed_units(file, written)}"


def input_warnings(plan: Plan, problem: Problem) -> list[str]:
    """Return the quick part of the advice: what may have been misread, or depends on a convention."""
    choices = arbitrary_choices(problem)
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
    """Yield the warnings about the guess, including one if the optimiser could not move away from it."""
    space = problem.space
    yield from space.advice(problem.system)
    field = space.unknowns(problem.first_pulse)
    if not space.has_cost:
        return
    is_slow = problem.grid.steps * problem.system.state_size > QUICK_SWEEP or problem.propagator == REFERENCE
    if is_slow or len(problem.evaluator.emitters) > 1:
        is_flat = not field.any()
    else:
        point = evaluate_point(problem, field)
        # In these unknowns the field penalty alone has the gradient -field. If that is all, the target adds nothing.
        only_penalty = field.any() and np.linalg.norm(point.gradient + field) <= 1e-13 * np.linalg.norm(field)
        is_flat = np.isfinite(point.J) and (only_penalty or is_stationary(Search(problem), point))
    if is_flat:
        cause = "the field does not reach the target" if field.any() else "it is zero wherever the field is allowed"
        if isinstance(space, FreeSpace) and space.constraints.zero_ends and not field.any():
            cause = "field.zero_ends leaves nothing of it: a factor cos(w*T/2) moves a pulse from t = 0 to the middle"
        yield f"field.guess: has no gradient ({cause}), so start 0 will go nowhere. Change the guess."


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
