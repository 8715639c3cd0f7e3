from html.parser import HTMLParser

import pytest
from matplotlib import pyplot
from support import GRID, SCANNED, SMALL, command, run

import hgdist
from hgdist.analysis import plots
from hgdist.analysis.plots.sheets import render, sheets
from hgdist.analysis.report import report_page
from hgdist.physics.fields.free.space import FreeStarts

TWO_KEYS = (
    GRID
    + '[scan]\n"time.duration" = ["0.4 fs", "0.5 fs"]\n"optimizer.method" = ["lbfgs", "relaxation"]'
    + "\n[starts]\ncount = 2"
)
OF_CAMPAIGN = ("fields", "spectrum_map", "starts", "scan", "pareto", "methods")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("figures"), TWO_KEYS)


OF_GAS = ("build_up", "far_field", "gas_intensity", "gas_ionisation")


@pytest.mark.parametrize("name", OF_GAS)
@pytest.mark.slow
def test_a_figure_of_the_gas_needs_one(name, results):
    with pytest.raises(hgdist.InputError, match="has no gas"):
        getattr(plots, name)(results.best())


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"stress", "ellipticity", *OF_GAS}))
def test_each_figure_draws_on_the_axes_that_it_is_given(name, results):
    figure, ax = pyplot.subplots()
    assert getattr(plots, name)(results if name in OF_CAMPAIGN else results.best(), ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    pyplot.close(figure)


def test_units_and_zoom(results):
    best = results.best({"time.duration": "0.5 fs"})
    assert plots.field(best, units="lab").get_xlim() == pytest.approx((0, 0.5))
    assert 3.8 < plots.response_spectrum(best).get_xlim()[1] < 6
    assert 7.6 < plots.response_spectrum(best, fundamental=0.5).get_xlim()[1] < 12
    pyplot.close("all")


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_command_writes_each_format(kind, start, results, tmp_path):
    command(
        "plot",
        results.path,
        "-o",
        tmp_path,
        "--format",
        kind,
        "--only",
        "scan",
        "--only",
        "spectra",
        "--fundamental",
        "45 nm",
    )
    assert {path.name: path.read_bytes()[: len(start)] for path in tmp_path.iterdir()} == {
        f"scan.{kind}": start,
        f"spectra.{kind}": start,
    }


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "overrides"),
    [
        (SMALL, {"field__guess": 0}),
        (GRID, {"field__guess": 0}),
        (SMALL.replace('filter = "gauss(w, 1, 0.2)/alpha"', "penalty = 1"), {"field__guess": 0.1, "target": None}),
        (
            GRID,
            {
                "system__y": {"min": -5, "max": 5, "points": 12},
                "system__potential": "x^2/2 + y^2",
                "optimizer__max_iterations": 1,
            },
        ),
    ],
    ids=["no field", "no field on a grid", "final target", "two dimensions"],
)
def test_unusual_runs_can_be_drawn(text, overrides, tmp_path):
    if "target" in overrides:
        text, overrides = (
            text.replace('"spectrum"\nfilter = "gauss(w, 2, 0.2)"', '"final"\nstate = 1'),
            {"field__guess": 0.1},
        )
    found = run(tmp_path, text, **overrides)
    assert all(render(sheet, "png", 40).startswith(b"\x89PNG") for sheet in sheets(found, found.best(), "lab", None))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_report_is_offline_and_users_text_stays_text(tmp_path, monkeypatch):
    markup = "</title></pre><script>alert(1)</script> $\\oops{$ {{ 7*7 }}"

    def fail(*arguments):
        raise ValueError(markup)

    monkeypatch.setattr(FreeStarts, "random", fail)
    run(tmp_path, f"# {markup}\n" + SCANNED, name=markup, description=markup)
    (tmp_path / "campaign.toml").unlink()
    page = Page(report_page(hgdist.open_results(tmp_path / "out"), "atomic", None))
    assert "script" not in page.tags
    assert page.text.count(markup) == 8
    assert len(page.links) > 5 and all(link.startswith("data:image/png") for link in page.links)
    assert page.text.index("The best pulse") < page.text.index("The scan") < page.text.index("Failed runs")


def test_the_report_when_every_run_failed(tmp_path):
    assert "No run has given a field" in report_page(run(tmp_path, SMALL, field__guess=1e200), "atomic", None)
