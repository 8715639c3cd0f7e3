"""Campaigns from a function: their runs, their failures, and their results without the function."""

import os
import threading
import tomllib
import zipfile

import matplotlib.figure
import numpy as np
import pytest
from own_code import Swing, free_field, small
from support import SHAPED, SMALL, WAVEFORM, command, load, run

import hgdist
from hgdist import Campaign, InputError, notebook
from hgdist.analysis import plots
from hgdist.monitor import Interrupted
from hgdist.store.folder import Folder


def make(cost=0.1):
    return small(field=free_field(cost))


def launched(folder, function=make, **tables):
    campaign = Campaign.from_function(function, **{"optimizer": {"max_iterations": 3}} | tables)
    return hgdist.run(campaign, folder / "python", workers=0, quiet=True)


def test_a_run_is_what_maximize_gives(tmp_path):
    results = launched(tmp_path, scan={"cost": {"from": 0.1, "to": 0.4, "count": 2}, "optimizer.method": ["gradient"]})
    expected = hgdist.maximize(make(0.4), max_iterations=3, method="gradient")
    assert np.array_equal(results.best(cost=0.4).field, expected.field)
    assert results.name == "make"


@pytest.mark.parametrize(
    "starts",
    [{"search": "halving", "first_iterations": 1}, {"generations": 1}, {"scout": True}, {"strength": [0.1, 1]}],
)
def test_a_search_goes_as_for_the_file(starts, tmp_path):
    starts = starts | {"count": 3}
    file = run(tmp_path, SMALL, **{f"starts.{key}": value for key, value in starts.items()})
    problem = load(tmp_path, SMALL).problem()
    python = launched(tmp_path, lambda: problem, starts=starts, optimizer=tomllib.loads(SMALL)["optimizer"])
    assert list(python.table["J"]) == list(file.table["J"])


def test_any_object_can_be_scanned(tmp_path):
    def problem(shape, target, duration):
        return small(field=hgdist.Waveform(waveform=lambda t: shape(t) / 9), target=target, duration=duration)

    scan = {"shape": [np.sin, lambda t: np.sin(2 * t)], "target": (Swing(k) for k in (1, 2)), "duration": ["1 fs"]}
    results = launched(tmp_path, problem, scan=scan)
    assert sorted(set(results.table["shape"])) == ["function 1", "sin"]
    once, twice = (results.best(shape="sin", target=f"Swing {k}").J for k in (0, 1))
    assert twice == pytest.approx(2 * once)
    assert results.best(shape=scan["shape"][1]).parameters["shape"] == "function 1"
    arrays = launched(tmp_path, lambda v: make(v[1]), scan={"v": np.array([[0, 1], [0, 2]])})
    assert hgdist.open_results(arrays.path).best(v=np.array([0, 2])).parameters == {"v": [0, 2]}


@pytest.mark.parametrize(
    ("function", "tables", "message"),
    [
        (make, {"scan": {"price": [1]}}, "unexpected keyword argument 'price'"),
        (lambda cost: None, {}, "missing a required argument: 'cost'"),
        (lambda: None, {}, "its result: is None, and must be a Problem"),
        (small(), {}, "make_problem: "),
        (make, {"scan": {"cost": 0.1}}, "Give a list"),
        (make, {"scan": {"time.step": [1]}}, "no argument of the function"),
        (make, {"scan": {"optimizer.metod": ["bfgs"]}}, 'Did you mean "method"'),
        (make, {"optimizer": {"iterations": 1}}, 'Did you mean "max_iterations"'),
        (make, {"optimizer": {"method": "krotov"}}, "does not apply here"),
        (make, {"starts": {"count": 0}}, "starts.count"),
        (
            lambda: small(target=Swing(threading.Lock())),
            {},
            "target > factor: holds a lock, which cannot be sent",
        ),
    ],
)
def test_mistakes(function, tables, message):
    with pytest.raises(InputError, match=message):
        Campaign.from_function(function, **tables)


class Failing(Swing):
    def score(self, times, response):
        if self.factor:
            raise self.factor("the user's own error")
        return times[1] * response @ response, 2 * times[1] * response


@pytest.mark.parametrize("error", [ZeroDivisionError, FileNotFoundError, ImportError])
def test_an_error_in_a_score_fails_that_run_with_its_traceback(error, tmp_path, capsys):
    results = launched(tmp_path, lambda fails: small(target=Failing(fails and error)), scan={"fails": [True, False]})
    assert results.complete
    assert list(results.table["status"]) == ["max_iterations", "failed"]
    record = Folder(results.path).read(results.table.index[1])
    assert record["result"]["message"] == f"{error.__name__}: the user's own error"
    for text in (record["traceback"], capsys.readouterr().err):
        assert "raise self.factor(" in text


def test_an_error_in_the_function_fails_the_runs_of_that_point(tmp_path):
    results = launched(tmp_path, lambda cost: make(1 / cost), scan={"cost": [0, 1]}, starts={"count": 2})
    assert list(results.table["status"]).count("failed") == 2
    assert "1 / cost" in Folder(results.path).read(results.table.index[-1])["traceback"]
    assert "ZeroDivisionError" in command("summary", results.path, status=(0, 1)).stdout
    with pytest.raises(ZeroDivisionError):
        Campaign.from_function(lambda: make(1 / 0))


PULSES = """
[system]
atom = "H"
r = { max = 20, points = 30 }
l_max = 4
[field.pulses.pump]
wavelength = "200 nm"
fwhm = "0.8 fs"
intensity = "1e14 W/cm^2"
cep = { start = "20 deg" }
[target]
kind = "photons"
harmonic = 3
[ensemble]
intensity = [0.9, 1.1]
[optimizer]
max_iterations = 1
"""
BURST = WAVEFORM.replace('"power"', '"burst"\nweight = "gauss(t, 30, 9)"')


def drawn(plot, run):
    ax = plot(run, matplotlib.figure.Figure().subplots())
    return [line.get_xydata() for line in ax.lines] + [each.get_paths()[0].vertices for each in ax.collections]


@pytest.mark.parametrize("text", [SMALL, SHAPED, BURST, PULSES], ids=["spectrum", "shaper", "burst", "pulses"])
@pytest.mark.slow
def test_exports_and_figures_without_the_function_are_those_of_the_file(text, tmp_path):
    text = text.replace("duration = 60", "duration = 60\nstep = 0.1").replace(
        "[field.p", "[time]\nstep = 0.25\n[field.p"
    )
    file = run(tmp_path, text)
    problem = load(tmp_path, text).problem(check=False)
    python = hgdist.open_results(launched(tmp_path, lambda: problem, optimizer=tomllib.loads(text)["optimizer"]).path)
    for what in ("field", "time", "spectrum", "harmonics", *["mask"] * ("shaper" in text)):
        own, expected = (command("export", each.path, "--what", what) for each in (python, file))
        assert own.stdout == expected.stdout
        assert own.stderr.replace(python.best().id[:8], file.best().id[:8]) == expected.stderr
    for plot in (plots.harmonics, plots.band, plots.burst, plots.pulse, plots.response_spectrum):
        for own, expected in zip(drawn(plot, python.best()), drawn(plot, file.best()), strict=True):
            assert own == pytest.approx(expected, rel=1e-9, abs=1e-300)


@pytest.mark.slow
def test_results_need_the_function_only_for_the_problem(tmp_path):
    campaign = Campaign.from_function(make, scan={"cost": [0.1, 1]}, optimizer={"max_iterations": 2}, name="<b>x")
    folder = hgdist.run(campaign, tmp_path / "out", workers=0, quiet=True).path
    for path in folder.rglob("*"):
        if path.is_file():
            assert b"cloudpickle" not in path.read_bytes()
            assert not zipfile.is_zipfile(path) or all(".pk" not in each for each in zipfile.ZipFile(path).namelist())
    alone = hgdist.open_results(folder)
    assert alone.dataset["response"].shape == (2, 301)
    for needs_problem in (alone.verify, alone.stress, alone.best().populations):
        with pytest.raises(InputError, match=r"open_results\(folder, campaign\)"):
            needs_problem()
    for name in ("stress", "verify"):
        assert "made by a Python function" in command(name, folder, status=2).stderr
    results = hgdist.open_results(folder, Campaign.from_function(make, scan={"cost": [1, 0.1]}))
    assert results.best().populations().sum("level").values == pytest.approx(1)
    assert results.verify().agrees
    assert results.stress()["larger_model"] == pytest.approx(results.best().terms["target"], rel=1e-3)
    assert np.isfinite(results.table["larger_model"].iloc[0])
    command("plot", folder)
    command("report", folder)
    page = (folder / "report.html").read_text()
    assert "def make(" in page
    assert "a larger and finer model" in page
    assert "<b>x" not in page


def test_an_atom_gets_its_step_refined_and_is_made_again(tmp_path):
    pump = hgdist.LaserPulse(wavelength="200 nm", fwhm="0.8 fs", intensity="1e14 W/cm^2")
    problem = hgdist.Problem(
        system=hgdist.Atom("H", r_max=20, points=30, l_max=4),
        field=hgdist.Pulses(pulses={"pump": pump}),
        target=hgdist.PhotonTarget(harmonic=3),
        accuracy=1e-6,
    )
    best = launched(tmp_path, lambda: problem, optimizer={"max_iterations": 0}).best()
    assert best.J_error < 1e-5 * best.J
    assert best.problem.grid.steps == len(best.times) - 1 > problem.grid.steps
    assert best.problem.evaluate().terms == pytest.approx(best.terms, rel=1e-9, abs=0)


def test_html_escapes_the_users_text(tmp_path):
    target = type("<i>", (Swing,), {})()
    results = launched(tmp_path, lambda note: small(target=target), scan={"note": ["<i>"]}, name="<i>")
    for shown in (results, results.best(), results.best().problem):
        assert "&lt;i&gt;" in shown._repr_html_()
        assert "<i>" not in shown._repr_html_()


@pytest.mark.slow
def test_every_plot_of_a_run_takes_an_optimum(tmp_path):
    stored = run(tmp_path, SMALL).best()
    optimum = hgdist.maximize(stored.problem, max_iterations=12)
    for name in ("field", "response", "populations", "convergence", "harmonics", "band", "burst", "pulse", "laser"):
        for own, expected in zip(*(drawn(getattr(plots, name), each) for each in (optimum, stored)), strict=True):
            assert own == pytest.approx(expected)
    for name in ("components", "couplings", "bohr_frequencies", "largest_amplitudes", "time_frequency", "field_path"):
        assert getattr(plots, name)(run=optimum, ax=matplotlib.figure.Figure().subplots()).has_data()


def test_the_problem_of_a_campaign_says_what_takes_long(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(notebook, "QUIET_SECONDS", 0)
    campaign = load(tmp_path, WAVEFORM)
    unchecked = campaign.problem(check=False)
    assert capsys.readouterr().err == ""
    assert campaign.problem().step < unchecked.step
    assert "choosing the step" in capsys.readouterr().err


class Halting(Swing):
    """It stops the launch from within, as a time limit would, once the run has made some iterations."""

    calls = 0

    def score(self, times, response):
        self.calls += 1
        if self.calls == 12 and os.environ.get("HALT"):
            raise Interrupted
        return super().score(times, response)


def test_an_unfinished_run_needs_the_campaign_and_resumes(tmp_path, monkeypatch):
    campaign = Campaign.from_function(lambda: small(target=Halting()), optimizer={"max_iterations": 20})
    monkeypatch.setenv("HALT", "1")
    stopped = hgdist.run(campaign, tmp_path, workers=0, quiet=True)
    assert stopped.best_so_far().status == "unfinished"
    assert "Running its script again resumes it" in stopped.warnings[-1]
    assert "best_so_far()" in command("export", tmp_path, status=2).stderr
    monkeypatch.delenv("HALT")
    resumed = hgdist.run(campaign, tmp_path, workers=0, quiet=True).best()
    assert np.array_equal(resumed.field, hgdist.maximize(small(), max_iterations=20).field)
