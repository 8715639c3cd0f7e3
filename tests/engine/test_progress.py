import math

import pytest
from support import SMALL, SMALL_ATOM, run

from hgdist.engine import dispatch
from hgdist.engine.progress import Progress
from hgdist.engine.progress_updates import ProgressUpdate
from hgdist.engine.task import Bundle, RunReport
from hgdist.store.columns import Row


def test_a_running_optimisation_tells_its_iteration_and_J(tmp_path, monkeypatch):
    updates = []
    monkeypatch.setattr(Progress, "on_update", lambda self, message: updates.append(ProgressUpdate(*message)))
    monkeypatch.setattr(dispatch, "Bundle", lambda assignments, send, *_: Bundle(assignments, send, 0.0))
    history = run(tmp_path, SMALL).best().history
    activities = list(dict.fromkeys(update.activity for update in updates))
    assert activities[:3] == ["evaluating the start", "", "measuring the result"]
    assert "checking half the step" in activities
    updates = [update for update in updates if not update.activity]
    assert {update.iteration: update.J for update in updates} == dict(enumerate(history[:-1]))
    assert (updates[-1].limit, updates[-1].rise) == (12, history[11] - history[1])
    assert updates[0].seconds_left == math.inf > updates[-1].seconds_left > 0


def under_way(total, *updates):
    progress = Progress(quiet=True)
    progress.begin(total, [])
    for each in updates:
        progress.handed_out(each.id)
        progress.on_update(each)
    return progress


def test_the_time_left_rests_on_the_running_work():
    head, line = under_way(1, ProgressUpdate("abc", 50, 200, 1.1, 0.1, 30.0, 90.0))._lines(3)
    assert head.endswith("0/1 runs, up to 0:01:30 left")
    assert line == "  abc  iteration 50/200, J = 1.1 (+10% over the last 10)"
    assert "up to 0:05:30 left" in under_way(3, ProgressUpdate("abc", 50, 200, 1.1, 0.1, 30.0, 90.0))._lines(3)[0]


@pytest.mark.parametrize("count", [4, 500])
def test_the_display_does_not_grow(count):
    progress = under_way(10**6, *(ProgressUpdate(str(i), 1, 9, float(i), 1.0, 1.0, 8.0) for i in range(count + 1)))
    progress.returned("0", RunReport(Row.of({"status": "converged", "J": 7.0}), seconds=3.0))
    lines = progress._lines(3)
    assert len(lines) == 4
    assert f"1/1000000 runs, best J 7, {count} under way" in lines[0]


def test_a_far_limit_is_no_estimate_at_first():
    assert under_way(1, ProgressUpdate("abc", 2, 1000, 1.1, 0.1, 60.0, 3e4))._lines(3)[0].endswith("0/1 runs")
    assert "up to" in under_way(1, ProgressUpdate("abc", 60, 1000, 1.1, 0.1, 60.0, 940.0))._lines(0)[0]


def test_a_run_says_what_it_is_doing():
    checking = ProgressUpdate("abc", 0, 0, math.nan, 0.0, 9.0, math.inf, "checking a larger model", 0.4)
    ended = ProgressUpdate("def", 7, 7, 2.0, 0.0, 9.0, math.inf, "checking half the step", None)
    assert under_way(2, checking, ended)._lines(3)[1:] == [
        "  def  checking half the step; iteration 7/7, J = 2 (+0% over the last 7)",
        "  abc  checking a larger model, 40%",
    ]


def test_the_work_after_the_sweeps_has_no_percentage():
    summing = ProgressUpdate("abc", 0, 0, math.nan, 0.0, 9.0, math.inf, "simulating", 1.0)
    assert under_way(1, summing)._lines(3)[1] == "  abc  simulating"


def test_a_fixed_pulse_has_no_iterations(tmp_path, monkeypatch):
    updates = []
    monkeypatch.setattr(Progress, "on_update", lambda self, message: updates.append(ProgressUpdate(*message)))
    monkeypatch.setattr(dispatch, "Bundle", lambda assignments, send, *_: Bundle(assignments, send, 0.0))
    run(tmp_path, SMALL_ATOM, system__approximation="sfa")
    assert {update.limit for update in updates} == {0}
