"""This module makes a campaign's report as one offline HTML page.

The tables are cut short, so that the page's size does not grow with the number of runs.
"""

import base64
import math
from collections import Counter
from collections.abc import Callable, Iterable
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from hgdist.analysis import tables
from hgdist.analysis.answer import ABOUT_GAS, answer, gas_facts, limit_of_yield
from hgdist.analysis.export import unresolved_ranges
from hgdist.analysis.plots.sheets import Sheet, render, sheets
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.results import Results
from hgdist.analysis.run_result import RunResult
from hgdist.analysis.stress import about_phase, findings, verdict
from hgdist.analysis.trust import headline
from hgdist.analysis.unfinished import unfinished_runs
from hgdist.engine.pulse_description import written_facts, written_sheet
from hgdist.physics.accuracy.robustness import MAX_ROBUST_LOSS
from hgdist.reading import display
from hgdist.text import brief, listed, significant
from hgdist.version import __version__

ROWS = 25
MAX_SOURCE = 30_000  # The report shows at most this many characters of the campaign file.

# The figures of each section, in their order. Any other figure belongs to the analysis of the best run.
_SECTIONS = {
    "field": (),
    "spectrum": ("harmonics", "band", "burst", "polarisation"),
    "gas": ("far-field", "build-up", "cell"),
    "pulse": ("pulse", "laser"),
    "stress": ("stress",),
    "campaign": ("scan", "map", "fields", "starts", "pareto", "methods"),
}


class _Figure(NamedTuple):
    """A `_Figure` is a picture as the page embeds it."""

    caption: str
    png: str  # in base 64


def _all_agree(ranking: Ranking) -> bool:
    """Return whether every run has reached the same J."""
    values = ranking.columns["J"][: ranking.succeeded]
    return bool(values.max() - values.min() <= 1e-4 * abs(values.max()))


def _applies(sheet: Sheet, ranking: Ranking) -> bool:
    """Return whether a figure shows something that the page has nowhere else."""
    if sheet.name == "pareto":
        fluences = ranking.columns["fluence"][: ranking.succeeded]
        return not ranking.is_simulation and fluences.max() > 1.01 * fluences.min()
    if sheet.name == "starts":
        return not _all_agree(ranking)
    if sheet.name == "fields":
        return not ranking.is_simulation
    return True


def _figures(results: Results, best: RunResult, units: str, fundamental: float | None) -> dict[str, list[_Figure]]:
    """Return the figures of each section."""
    by_name = {}
    drawn = sheets(results, best, units, fundamental)
    has_pulse = any(sheet.name == "pulse" for sheet in drawn)
    for sheet in drawn:
        if sheet.name == "time" and has_pulse:
            caption = sheet.caption.replace("The field, the", "The").replace("The field and the", "The")
            sheet = sheet._replace(panels=sheet.panels[1:], caption=caption)
        if _applies(sheet, results._ranking):
            by_name[sheet.name] = _Figure(sheet.caption, base64.b64encode(render(sheet, "png", dpi=130)).decode())
    sections = _SECTIONS if has_pulse else _SECTIONS | {"field": ("time", "spectra")}
    figures = {section: [by_name.pop(name) for name in names if name in by_name] for section, names in sections.items()}
    return figures | {"analysis": list(by_name.values())}


def _pulses_table(data_sheets: dict[str, dict[str, Any]]) -> tables.TextTable:
    """Return a table with a row for each laser pulse."""
    written = {name: written_sheet(sheet) for name, sheet in data_sheets.items()}
    labels = list(dict.fromkeys(label for sheet in written.values() for label in sheet))
    rows = [[name, *(display.typeset(sheet.get(label, "")) for label in labels)] for name, sheet in written.items()]
    return tables.TextTable(["pulse", *labels], rows)


def _settings(ranking: Ranking, best: RunResult, units: str) -> dict[str, Any]:
    """Return what the page says of the best run's laser: its pulses, its controls, and the facts of the whole field."""
    data_sheets = best._outline.data_sheets
    # A pulse's own controls stand in the table of the pulses.
    controls = {name: text for name, text in ranking.written_controls(best.controls).items() if "." not in name}
    if units == "lab" and (facts := best._outline.facts):
        if len(data_sheets) == 1 and not any(each["gdd"] or each["tod"] for each in data_sheets.values()):
            facts = facts._replace(frequency=math.nan, fwhm=math.nan, peak_intensity=math.nan)
        whole_field = written_facts(facts)
    else:
        result = best._record["result"]
        whole_field = {name.replace("_", " "): f"{result[name]:.4g} a.u." for name in ("fluence", "peak_field")}
    return {
        "scanned": ", ".join(f"{name} = {brief(value)}" for name, value in best.parameters.items()),
        "is_lab": units == "lab",
        "pulses": _pulses_table(data_sheets),
        "optimised": listed([name for name in best.controls if "." in name] or [""], "and"),
        "controls": {name: display.typeset(text) for name, text in controls.items()},
        "whole_field": {label: display.typeset(text) for label, text in whole_field.items()},
    }


def _written_metrics(ranking: Ranking, entries: Iterable[tuple[str, str, Callable[[Any], str]]]) -> dict[str, str]:
    """Return the best run's metrics as text by label. An entry without a metric's name or a value is left out."""
    found = ((label, ranking.value(name, 0), write) for label, name, write in entries if name)
    return {label: display.typeset(write(value)) for label, value, write in found if value is not None}


def _light(ranking: Ranking, best: RunResult) -> dict[str, str]:
    """Return as text by label the facts of the best run's light that the answer leaves out."""
    resolved = ("spectrum resolved up to", "resolved_up_to", display.photon_energy)
    unresolved = ("spectrum not resolved", "resolved_up_to", lambda _: unresolved_ranges(best))
    entries = (
        ("classical cut-off", "cut_off", display.photon_energy),
        unresolved if best._unresolved else resolved,
        ("ellipticity", "ellipticity", significant),
        (
            "ionisation of the most ionised member",
            "highest_ionisation" if ranking.has("J_unseen") else "",
            display.percent,
        ),
    )
    return _written_metrics(ranking, entries)


def _numerics(ranking: Ranking) -> dict[str, str]:
    """Return as text by label the best run's figures that concern the optimisation and its errors."""
    has_own_metrics = ranking.has("photons") or ranking.has("burst_duration")
    entries = (
        ("the score J, in atomic units", "J", lambda value: significant(value, 5)),
        ("its change with half the time step", "J_error", lambda value: significant(value, 2)),
        ("its change on a slightly larger grid", "model_error", display.percent),
        ("J on unseen members", "J_unseen", lambda value: significant(value, 4)),
        ("contrast to the neighbouring orders", "" if has_own_metrics else "contrast", significant),
        ("energy outside the field's band", "out_of_band", display.percent),
    )
    return _written_metrics(ranking, entries)


def _about_best(results: Results, best: RunResult, units: str, fundamental: float | None) -> dict[str, Any]:
    """Return all that the page says of the best run."""
    ranking = results._ranking
    stress = ranking.stressed.get(best.id)
    found = findings(stress) if stress else []
    has_several_at_a_point = ranking.succeeded > len(ranking.best_at_points)
    return {
        "id": best.id,
        "start": best.start,
        "answer": answer(ranking, best, units),
        "warnings": best.warnings,
        "is_atom": best._outline.is_atom,
        "about_gas": "" if best._gas is None else ABOUT_GAS,
        "gas": {label: display.typeset(text) for label, text in gas_facts(best._record["result"]).items()},
        "limit_of_yield": limit_of_yield(best._record["result"]),
        "verdict": verdict(stress, ranking.value("fragility", 0)).replace("`", '"'),
        "least_kept": f"{1 - MAX_ROBUST_LOSS:.0%}",
        "fails_stress": any(each.holds is False for each in found),
        "findings": found,
        "about_phase": about_phase(stress) if stress else "",
        "light": _light(ranking, best) if units == "lab" else {},
        "numerics": _numerics(ranking),
        "figures": _figures(results, best, units, fundamental),
        "at_points": tables.best_at_points(ranking, 2 * ROWS, units) if len(ranking.points) > 1 else None,
        "all_agree": _all_agree(ranking),
        "top": tables.best_runs(ranking, ROWS, units) if has_several_at_a_point else None,
        **_settings(ranking, best, units),
    }


def report_page(results: Results, units: str, fundamental: float | None) -> str:
    """Return the report as HTML, with its plots embedded. `units` and `fundamental` are passed on to the plots."""
    ranking: Ranking = results._ranking
    best = results.best() if ranking.succeeded else None
    warnings = [warning for warning in results.warnings if warning != headline(ranking)]
    if best and ranking.count == ranking.succeeded and _all_agree(ranking):
        # The warnings of the only optimum stand at the top of the page.
        labels = tuple(f"{warning.partition(':')[0]} (" for warning in best.warnings)
        warnings = [warning for warning in warnings if not warning.startswith(labels)]
    source = ranking.about["source"]
    template = resources.files("hgdist.analysis").joinpath("report.html.jinja").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["typeset"] = display.typeset
    return environment.from_string(template).render(
        ranking=ranking,
        about=ranking.about,
        statuses=Counter(ranking.columns["status"]),
        seconds=sum(seconds for seconds in ranking.columns["seconds"] if seconds > 0),
        best=_about_best(results, best, units, fundamental) if best else None,
        unfinished=tables.unfinished(ranking, unfinished_runs(ranking)[:ROWS]),
        failures=tables.failures(ranking, 2 * ROWS),
        warnings=warnings,
        source=source if len(source) <= MAX_SOURCE else source[:MAX_SOURCE] + "\n... (the rest is in campaign.json)",
        versions=ranking.folder.read(ranking.value("run", 0), arrays=False)["versions"] if ranking.count else {},
        version=__version__,
    )
