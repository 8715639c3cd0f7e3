"""A run that is not trusted never beats one that is."""

import json

import pytest
import xarray
from matplotlib.figure import Figure
from support import command, default_case, evaluated, load, run

import hgdist
from hgdist.analysis import plots
from hgdist.store.folder import Folder

# On this small grid, strong starts end with the highest J, which a larger grid does not confirm.
STRONG = {"target__window": 1, "starts__strength": [0.03, 0.2]}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    results = run(tmp_path_factory.mktemp("mixed"), default_case("small-grid"), **STRONG)
    assert not results.table["trusted"][results.table["J"].idxmax()]
    return results


@pytest.mark.slow
def test_the_default_starts_give_a_best_run_that_holds_on_a_large_grid(tmp_path):
    results = run(tmp_path, default_case("small-grid"), target__window=1)
    assert results.table.set_index("start")["J"][0] == pytest.approx(6.71, abs=0.01)
    command("export", results.path, "-o", tmp_path / "best.csv")
    large = "--set", "target.window=1", "--set", "system.x={min=-0.9,max=25,points=384}"
    found = evaluated(tmp_path / "campaign.toml", "--field", tmp_path / "best.csv", *large)
    assert found["J"] == pytest.approx(results.best().J, rel=0.03)


@pytest.mark.slow
def test_trusted_runs_lead_every_table(mixed):
    trusted = list(mixed.table["trusted"])
    assert trusted == sorted(trusted, reverse=True)
    assert mixed.best().trusted
    assert mixed.best().id == mixed.table.index[0] == mixed.best_per_point().index[0]
    rows = json.loads(command("summary", mixed.path, "--json").stdout)["runs"]
    assert [(row["trusted"], row["doubts"]) for row in rows] == list(zip(trusted, mixed.table["doubts"]))
    stored = xarray.open_zarr(mixed.path / "results.zarr").sel(run=list(mixed.table.index))
    assert (list(stored["trusted"].values), list(stored["doubts"].values)) == (trusted, list(mixed.table["doubts"]))


@pytest.mark.slow
def test_every_command_and_a_guess_take_the_trusted_run(mixed, tmp_path):
    best, highest = mixed.best(), mixed.table["J"].idxmax()
    assert command("export", mixed.path).stdout == command("export", mixed.path, "--run", best.id).stdout
    assert "is not trusted" in command("export", mixed.path, "--run", highest).stderr
    assert best.id[:8] in command("verify", mixed.path, "--top", 1).stdout
    command("report", mixed.path, "-o", tmp_path / "report.html")
    assert f"J = {best.J:.7g}" in (tmp_path / "report.html").read_text().partition("<table")[0]
    guess = load(tmp_path, default_case("small-grid"), field__guess={"results": str(mixed.path)}).problem()
    assert guess.guess == pytest.approx(best.field_spectrum)


@pytest.mark.slow
def test_the_pareto_front_holds_trusted_runs_alone(mixed):
    axes = Figure().subplots()
    plots.pareto(mixed, ax=axes)
    on_front = {y for line in axes.lines if line.get_linestyle() != "None" for y in line.get_ydata()}
    assert on_front
    assert on_front <= set(mixed.table["emission"][mixed.table["trusted"]])


@pytest.mark.slow
def test_halving_and_generations_go_on_from_trusted_runs(mixed, tmp_path):
    halving = {"starts__search": "halving", "starts__first_iterations": 5}
    best = run(tmp_path, default_case("small-grid"), **STRONG, **halving).best()
    assert best.trusted
    assert best.J > 0.9 * mixed.best().J
    results = run(tmp_path, default_case("small-grid"), "children", **STRONG, starts__generations=1)
    starts = [Folder(results.path).read(each)["input"]["start"] for each in results.table.index]
    parents = {start["parent"] for start in starts if "parent" in start}
    assert parents
    assert all(results[each].trusted for each in parents)


def test_if_no_run_is_trusted_that_is_said_first(tmp_path):
    results = run(tmp_path, default_case("small-grid"), **STRONG, system__x__points=10, starts__count=1)
    assert results.warnings[0].startswith("No run can be trusted")
    assert "none trusted" in repr(hgdist.open_results(results.path))
