"""This module puts a pulse into a laboratory's words, for `hgdist check`, the start of a launch and the report."""

import math
from typing import Any

import numpy as np

from hgdist.campaign.plan import Plan
from hgdist.physics.description.pulse_facts import PulseFacts, pulse_facts
from hgdist.physics.fields.interface import FIELD_KEYS
from hgdist.physics.fields.peaks import strength
from hgdist.physics.fields.shaped import ShapedSpace
from hgdist.physics.problem import Problem
from hgdist.reading import display
from hgdist.reading.spectra.facts import spectrum_facts

MAX_SPECTRA = 10


def written_sheet(sheet: dict[str, Any]) -> dict[str, str]:
    """Return one pulse's data sheet as text by label. Dispersion and a delay are left out where they are zero."""
    written = {"wavelength": display.as_written(sheet["wavelength"], "nm", 4)}
    if sheet["harmonic_of"]:
        written["locked to"] = f"{sheet['harmonic_of']} (order {sheet['order']:.4g})"
    written |= {"envelope": sheet["envelope"], "FWHM": display.time(sheet["fwhm"])}
    if "waist" in sheet:
        written |= {"energy": display.pulse_energy(sheet["energy"]), "waist": display.as_written(sheet["waist"], "um")}
    written |= {"intensity": display.as_written(sheet["intensity"], "W/cm^2"), "CEP": display.angle(sheet["phase"])}
    if sheet["harmonic_of"]:
        written["relative phase (its cep)"] = display.angle(sheet["cep"])
    for label, unit in (("GDD", "fs2"), ("TOD", "fs3"), ("delay", "fs")):
        if value := sheet[label.lower()]:
            written[label] = display.as_written(value, unit, 4)
    return written


def written_facts(facts: PulseFacts) -> dict[str, str]:
    """Return the facts of the whole field as text by label, without those that do not apply."""
    entries = (
        ("centre wavelength", facts.frequency, display.wavelength),
        ("FWHM", facts.fwhm, display.time),
        ("peak intensity", facts.peak_intensity, display.intensity),
        ("fluence", facts.fluence, display.fluence),
        ("energy", facts.energy, display.pulse_energy),
        ("Up", facts.ponderomotive, display.photon_energy),
    )
    return {label: write(value) for label, value, write in entries if math.isfinite(value)}


def _joined(entries: dict[str, str]) -> str:
    return ", ".join(f"{label} {text}" for label, text in entries.items())


def _about_atom(facts: PulseFacts) -> list[str]:
    order = f" (order {facts.cut_off / facts.frequency:.0f})" if facts.frequency > 0 else ""
    saturation = ""
    if math.isfinite(facts.saturation_intensity):
        saturation = f", saturation intensity {display.intensity(facts.saturation_intensity)}"
    too_low = "; multiphoton ionisation adds to it" if facts.keldysh > 1 else ""
    return [
        f"classical cut-off {display.photon_energy(facts.cut_off)}{order}, which is Ip + 3.17 Up for one colour; "
        f"Keldysh parameter {facts.keldysh:.3g}",
        f"ionisation about {display.percent(facts.ionisation)} by the tunnelling rate{saturation}{too_low}",
    ]


def _describe_spectra(plan: Plan, problem: Problem) -> list[str]:
    """Return what each measured spectrum has turned out to be, and likewise a spectrum that is a formula."""
    lines = []
    measured = {place: file for place, file in plan.files.items() if file.outcome}
    for (key, path), file in list(measured.items())[:MAX_SPECTRA]:
        cleaning = file.cleaning or ["nothing is subtracted"]
        lines += [f"The spectrum in {path.name} ({key}):", f"  {file.outcome}", *(f"  {each}" for each in cleaning)]
    if len(measured) > MAX_SPECTRA:
        lines.append(f"There are {len(measured) - MAX_SPECTRA} more measured spectra.")
    for table, space in zip(FIELD_KEYS, problem.space.parts):
        if isinstance(space, ShapedSpace) and not any(key == f"{table}.spectrum" for key, _ in measured):
            facts = spectrum_facts(space.nodes, np.abs(space.light), np.unwrap(np.angle(space.light)))
            lines += [f"The spectrum ({table}.spectrum):", f"  {facts}"]
    return lines


def describe_pulse(plan: Plan) -> list[str]:
    """Return titles and lines that say what each spectrum is, and the first pulse of the first scan point."""
    problem = plan.builder.problem(plan.stages(plan.first_point)[0])
    with np.errstate(all="ignore"):
        return _describe_spectra(plan, problem) + _describe_first_pulse(plan, problem)


def _describe_first_pulse(plan: Plan, problem: Problem) -> list[str]:
    pulse = problem.first_pulse
    which = "starting pulse" if problem.space.size else "pulse"
    title = f"The {which}{' at the first scan point' if plan.scan.axes else ''}"
    if (facts := pulse_facts(problem, pulse)) is None:
        return [f"{title} is {'too strong to describe' if np.abs(pulse.amplitudes).max() > 1 else 'zero'}."]
    if not (plan.has_laboratory_units or math.isfinite(facts.binding)):
        peak = float(strength(problem.grid.to_signal(pulse.amplitudes)).max())
        return [f"{title} has the peak field {peak:.3g} and the fluence {facts.fluence:.3g}, in atomic units."]
    lines = [f"{name}: {_joined(written_sheet(sheet))}" for name, sheet in problem.space.data_sheets(pulse).items()]
    lines.append(("the whole field: " if lines else "") + _joined(written_facts(facts)))
    if math.isfinite(facts.binding):
        lines += _about_atom(facts)
    return [f"{title}:", *(f"  {line}" for line in lines)]
