"""One offline HTML page for a campaign. Its tables are cut short, so its size does not grow with the runs."""

import base64
from collections import Counter
from importlib import resources

import jinja2

from hgdist.analysis import tables
from hgdist.analysis.plots.sheets import render, sheets
from hgdist.analysis.ranking import Ranking
from hgdist.analysis.results import Results
from hgdist.text import brief
from hgdist.version import __version__

ROWS = 25
SOURCE_MOST = 30_000


def report_page(results: Results, units: str, fundamental: float | None) -> str:
    ranking: Ranking = results._ranking
    best = results.best() if ranking.succeeded else None
    figures = [
        (sheet, base64.b64encode(render(sheet, "png", dpi=130)).decode())
        for sheet in (sheets(results, best, units, fundamental) if best else ())
    ]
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
        best_warnings=best.warnings if best else [],
        top=tables.best_runs(ranking, ROWS),
        at_points=tables.best_at_points(ranking, 2 * ROWS),
        failures=tables.failures(ranking, 2 * ROWS),
        warnings=results.warnings,
        figures=figures,
        source=source if len(source) <= SOURCE_MOST else source[:SOURCE_MOST] + "\n... (the rest is in campaign.json)",
        versions=ranking.folder.read(ranking.value("run", 0), arrays=False)["versions"] if ranking.count else {},
        version=__version__,
    )
