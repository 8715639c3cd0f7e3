"""This module makes a campaign's report as one offline HTML page.

The tables are cut short, so that the page's size does not grow with the number of runs.
"""

import base64
from collections import Counter
from importlib import resources

import jinja2

from hgdist.analysis import tables
from hgdist.analysis.plots.sheets import render, sheets
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.results import Results
from hgdist.analysis.stress import findings, verdict
from hgdist.analysis.unfinished import unfinished_runs
from hgdist.reading.units import size_of
from hgdist.text import brief
from hgdist.version import __version__

ROWS = 25
MAX_SOURCE = 30_000  # The report shows at most this many characters of the campaign file.


def _headline(ranking: Ranking) -> dict[str, str]:
    """Return the best run's metrics as text by label, as a laboratory would quote them. Missing ones are omitted."""
    # Each label has the metric's name, the size of the unit that it is shown in, and its format.
    metrics = {
        "gain over the starting pulse": ("gain", 1, "{:.3g}"),
        "contrast to the neighbours": ("contrast", 1, "{:.3g}"),
        "peak intensity": ("peak_intensity", 1, "{:.3g} W/cm²"),
        "pulse duration": ("pulse_duration", size_of("fs"), "{:.3g} fs"),
        "burst": ("burst_duration", size_of("as"), "{:.0f} as"),
        "its satellite": ("satellite", 1, "{:.1%}"),
        "energy outside the band": ("out_of_band", 1, "{:.1%}"),
        "ionised": ("ionisation", 1, "{:.2%}"),
        "classical cut-off": ("cut_off", size_of("eV"), "{:.3g} eV"),
        "spectrum resolved up to": ("resolved_up_to", size_of("eV"), "{:.3g} eV"),
        "J": ("J", 1, "{:.7g}"),
        "J on unseen members": ("J_unseen", 1, "{:.4g}"),
        "error of J": ("J_error", 1, "{:.2g}"),
        "target term": ("target", 1, "{:.4g}"),
        "emission in the band": ("emission", 1, "{:.4g}"),
        "fluence": ("fluence", 1, "{:.4g}"),
        "peak field": ("peak_field", 1, "{:.4g}"),
    }
    return {
        label: number_format.format(value / unit)
        for label, (name, unit, number_format) in metrics.items()
        if (value := ranking.value(name, 0)) is not None
    }


def report_page(results: Results, units: str, fundamental: float | None) -> str:
    """Return the report as HTML, with its plots embedded. `units` and `fundamental` are passed on to the plots."""
    ranking: Ranking = results._ranking
    best = results.best() if ranking.succeeded else None
    stress = ranking.stressed.get(best.id) if best else None
    figures = []
    if best:
        for sheet in sheets(results, best, units, fundamental):
            png = render(sheet, "png", dpi=130)
            figures.append((sheet, base64.b64encode(png).decode()))
    source = ranking.about["source"]
    template = resources.files("hgdist.analysis").joinpath("report.html.jinja").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["brief"] = brief
    return environment.from_string(template).render(
        ranking=ranking,
        about=ranking.about,
        statuses=Counter(ranking.columns["status"]),
        seconds=sum(seconds for seconds in ranking.columns["seconds"] if seconds > 0),
        best=ranking.row(0) if best else None,
        headline=_headline(ranking) if best else {},
        controls=ranking.written_controls(ranking.controls(0)) if best else {},
        verdict=verdict(stress, ranking.value("fragility", 0)) if best else "",
        findings=findings(stress) if stress else [],
        best_warnings=best.warnings if best else [],
        top=tables.best_runs(ranking, ROWS),
        at_points=tables.best_at_points(ranking, 2 * ROWS),
        unfinished=tables.unfinished(ranking, unfinished_runs(ranking)[:ROWS]),
        failures=tables.failures(ranking, 2 * ROWS),
        warnings=results.warnings,
        figures=figures,
        source=source if len(source) <= MAX_SOURCE else source[:MAX_SOURCE] + "\n... (the rest is in campaign.json)",
        versions=ranking.folder.read(ranking.value("run", 0), arrays=False)["versions"] if ranking.count else {},
        version=__version__,
    )
