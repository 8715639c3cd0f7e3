"""Work that was stopped is kept, can be looked at, and is not repeated when a limit changes."""

import itertools
import json
import logging

import pytest
from support import DATA, SMALL, command, evaluated, fingerprint, run, write

import hgdist
from hgdist import monitor
from hgdist.engine import task
from hgdist.optimize import loop
from hgdist.physics.evaluation import Evaluation
from hgdist.store.folder import Folder

THREE_LEVELS = (DATA / "faults" / "three-levels.toml").read_text()
SLOW_SCAN = (DATA / "faults" / "slow-scan.toml").read_text()
ENDLESS = SMALL.replace("max_iterations = 12", "max_iterations = 500\ntolerance = 0\nmethod = 'gradient'")


@pytest.fixture
def run_until(tmp_path, monkeypatch):
    """Run a campaign, and stop it at the first tick at which `is_due(monitor, iterations begun)` is true."""

    def stopped(text, is_due, **overrides):
        begun = []
        iterate = loop.iterate
        attend = task._Computation._attend

        def attending(self):
            self._context.halted |= is_due(self._monitor, len(begun))
            attend(self)

        with monkeypatch.context() as patch:
            patch.setattr(loop, "iterate", lambda *arguments: (begun.append(1), iterate(*arguments)))
            patch.setattr(task._Computation, "_attend", attending)
            results = run(tmp_path, text, **overrides)
        assert not results.complete
        return results

    return stopped


def in_iteration(count):
    return lambda _, begun: begun >= count


def test_a_stopped_halving_search_shows_its_best(run_until, tmp_path):
    halving = THREE_LEVELS + "[starts]\ncount = 4\nsearch = 'halving'\nfirst_iterations = 3"
    results = run_until(halving, in_iteration(13), optimizer__max_iterations=100)
    assert list(results.table["J"]) == pytest.approx([9.14, 5.94, 2.69, 2.52], abs=0.01)
    assert results.dataset.sizes["run"] == 4
    status = json.loads(command("status", results.path, "--json").stdout)
    assert (status["state"], status["finished"], status["best_J"]) == ("stopped", 2, results.best().J)
    assert "The campaign is unfinished" in command("export", results.path, "-o", tmp_path / "field.csv").stderr
    assert evaluated(tmp_path / "campaign.toml", "--field", tmp_path / "field.csv")["J"] == results.best().J


@pytest.mark.slow
def test_the_best_pulse_so_far_is_offered(run_until, tmp_path):
    results = run_until(ENDLESS, in_iteration(8))
    expected = run(tmp_path, ENDLESS, "seven", optimizer__max_iterations=7).best()
    assert len(results) == 0
    so_far = results.best_so_far()
    assert (so_far.status, so_far.J, results[so_far.id[:6]].J) == ("unfinished", expected.J, expected.J)
    assert so_far.field == pytest.approx(expected.field)
    summary = json.loads(command("summary", results.path, "--json").stdout)
    assert [(each["status"], each["iterations"], each["J"]) for each in summary["unfinished"]] == [
        ("unfinished", 7, expected.J)
    ]
    assert "Unfinished, and so not checked" in command("summary", results.path).stdout
    exported = command("export", results.path)
    assert "unfinished: this is the best pulse of the run" in exported.stderr
    assert exported.stdout == command("export", tmp_path / "seven").stdout
    assert "unfinished" in command("plot", results.path, "--format", "svg").stderr
    assert "Unfinished: after 7 iterations" in (results.path / "figures" / "time.svg").read_text()
    command("report", results.path)
    assert "Unfinished runs" in (results.path / "report.html").read_text()


@pytest.mark.parametrize(
    ("extra", "count", "remark"),
    [
        ("[starts]\ncount = 2\nscout = true", 5, "a scout"),
        ("[starts]\ncount = 2\nscout = true", 13, "a scout"),
        ("[[stages]]\n[[stages]]", 5, "the J of stage 0"),
    ],
)
def test_a_scout_or_an_early_stage_is_offered_as_what_it_is(extra, count, remark, run_until):
    so_far = run_until(SMALL + extra, in_iteration(count)).best_so_far()
    assert remark in so_far.warnings[0]
    assert pytest.approx(so_far.history.max(), rel=0.1) == so_far.J
    assert pytest.approx(so_far.problem.evaluate(so_far.field_spectrum).J) == so_far.J


def test_a_lower_limit_goes_on_from_the_checkpoint(run_until, tmp_path, iterations):
    run_until(ENDLESS, in_iteration(8))
    iterations.clear()
    run(tmp_path, ENDLESS, optimizer__max_iterations=10)
    assert len(iterations) == 3
    run(tmp_path, ENDLESS, "unbroken", optimizer__max_iterations=10)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


@pytest.mark.parametrize("extra", ["", "[[stages]]\n[[stages]]", "[starts]\ncount = 2", "[starts]\nscout = true"])
def test_a_limit_below_the_checkpoint_ends_the_campaign_as_it_is(extra, run_until, tmp_path, iterations):
    text = SMALL + extra
    so_far = run_until(text, in_iteration(20 if extra else 8)).best_so_far()
    iterations.clear()
    results = run(tmp_path, text, optimizer__max_iterations=5)
    assert (results.complete, iterations) == (True, [])
    assert pytest.approx(so_far.J) == results.best().J
    assert "the iteration limit was lowered after it had made" in results.table["message"].iloc[0]


def test_a_finished_campaign_gives_exactly_the_lower_limit(tmp_path):
    run(tmp_path, SMALL)
    assert list(run(tmp_path, SMALL, optimizer__max_iterations=5).table["iterations"]) == [5]


def test_a_scan_of_the_limit_takes_no_longer_run_for_a_shorter(run_until, tmp_path):
    scan = {"scan__optimizer__max_iterations": [12, 3]}
    run_until(SMALL, in_iteration(8), **scan)
    assert sorted(run(tmp_path, SMALL, **scan).table["iterations"]) == [3, 12]


@pytest.mark.parametrize("extra", ["[starts]\ncount = 2\ngenerations = 1\nscout = true", "[[stages]]\n[[stages]]"])
def test_a_higher_limit_repeats_nothing_that_has_converged(extra, tmp_path, iterations):
    first = run(tmp_path, THREE_LEVELS + extra, optimizer__max_iterations=200).best()
    iterations.clear()
    for limit in (300, 400):
        assert run(tmp_path, THREE_LEVELS + extra, optimizer__max_iterations=limit).best().J == first.J
    assert not iterations


def test_the_advice_says_what_a_higher_limit_repeats(tmp_path):
    assert "is repeated" not in run(tmp_path, THREE_LEVELS).warnings[-1]
    assert "is repeated" in run(tmp_path, THREE_LEVELS, starts__scout=True).warnings[-1]


def test_a_check_is_stopped_within_its_sweep_and_keeps_the_sweeps_before_it(run_until, tmp_path, monkeypatch):
    """The atom's scan is cut to one short and weak pulse here."""
    text = SLOW_SCAN.replace("120 fs", "2 fs").replace("60 fs", "1 fs").replace("30 fs", "0.4 fs").split("[scan]")[0]
    text = text.replace("20 eV, 50 eV", "8 eV, 14 eV")
    monkeypatch.setattr(monitor, "MIN_KEPT_SECONDS", 0)
    evaluations = []
    initialise = Evaluation.__init__
    monkeypatch.setattr(Evaluation, "__init__", lambda *a, **k: (initialise(*a, **k), evaluations.append(1))[0])
    run(tmp_path, text, "unbroken")
    needed = len(evaluations)
    evaluations.clear()
    results = run_until(text, lambda seen, _: seen.activity.endswith("a larger model") and (seen.fraction or 0) > 0.4)
    assert len(Folder(results.path).checkpoint_ids()) == 1
    assert "0 of 1 runs finished" in command("status", results.path).stdout
    run(tmp_path, text)
    assert len(evaluations) == needed
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_a_failed_run_keeps_its_traceback(tmp_path, monkeypatch):
    def broken(*_):
        return 1 / 0

    monkeypatch.setattr(loop, "iterate", broken)
    arguments = ("run", write(tmp_path, SMALL), "-o", tmp_path / "out", "--workers", 0)
    assert "ZeroDivisionError" in command(*arguments, status=1).stdout
    (identifier,) = Folder(tmp_path / "out").record_ids()
    assert "in broken" in Folder(tmp_path / "out").read(identifier)["traceback"]
    for verbose in (("summary", tmp_path / "out", "--verbose"), ("--verbose", *arguments, "--retry-failed")):
        assert "in broken" in command(*verbose, status=(0, 1), may_trace=True).stderr
    assert not logging.getLogger("hgdist").handlers


@pytest.mark.cluster
def test_the_workers_log_reaches_the_manager(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "hgdist")
    hgdist.run(write(tmp_path, ENDLESS.replace("500", "200")), tmp_path / "out", workers=1, quiet=True)
    lines = (record.getMessage() for record in caplog.records if record.name == "hgdist.optimize.driver")
    assert [line.split()[1:3] for line in itertools.islice(lines, 2)] == [["iteration", "1"], ["iteration", "2"]]
