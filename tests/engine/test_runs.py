"""Campaigns run in this process: resuming, extending, stages, searches and faults."""

import errno
import json
import os

import numpy as np
import pytest
from support import SCANNED, SMALL, fingerprint, load, run

import hgdist
from hgdist.monitor import Interrupted
from hgdist.optimize.interface import Search
from hgdist.physics.fields.free.space import FreeStarts
from hgdist.store.folder import Folder

STAGED = (
    SMALL
    + """
[[stages]]
target = { kind = "path", state = [1, 0, 1] }
time.duration = 20
optimizer = { method = "relaxation", max_iterations = 4 }

[[stages]]
optimizer = { method = "krotov-degani", max_iterations = 2 }

[[stages]]
optimizer = { method = "bfgs", max_iterations = 6 }
"""
)
AUTOMATIC = SMALL.replace("step = 0.1", "").replace("max_iterations = 12", "max_iterations = 70")
HALVING = (
    SMALL.replace("= 12", "= 20") + "[starts]\ncount = 4\nsearch = 'halving'\nfirst_iterations = 3\ngenerations = 1\n"
)


def test_a_rerun_does_only_what_is_missing(tmp_path, iterations):
    first = run(tmp_path, SCANNED)
    assert len(iterations) == 48
    assert run(tmp_path, SCANNED).table.equals(first.table)
    assert len(iterations) == 48
    assert len(run(tmp_path, SCANNED, starts__count=3)) == 6
    assert len(iterations) == 72
    assert len(run(tmp_path, SCANNED, alpha=1)) == 2
    assert len(Folder(tmp_path / "out").record_ids()) == 6


def test_random_starts_vary_in_strength(tmp_path):
    def strengths(**changes):
        table = run(tmp_path, SMALL, starts__count=30, optimizer__max_iterations=0, **changes).table
        return np.sqrt(table["fluence"][table["start"] > 0] / 30)

    assert strengths().max() > 4 * strengths().min()
    assert strengths(starts__strength=[0.2, 0.3]).between(0.2, 0.3).all()


@pytest.mark.parametrize(
    "text", [SMALL, STAGED.replace("max_iterations = 6", "trials = 2"), AUTOMATIC], ids=["plain", "staged", "automatic"]
)
def test_a_run_at_its_iteration_limit_is_continued(text, tmp_path, iterations):
    run(tmp_path, text, optimizer__max_iterations=5)
    iterations.clear()
    run(tmp_path, text, optimizer__max_iterations=9)
    assert len(iterations) == 4
    run(tmp_path, text, "unbroken", optimizer__max_iterations=9)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_a_converged_run_is_not_repeated_for_a_higher_limit(tmp_path, iterations):
    converged = run(tmp_path, SMALL, optimizer__max_iterations=500).best()
    iterations.clear()
    assert (run(tmp_path, SMALL, optimizer__max_iterations=600).best().J, iterations) == (converged.J, [])


@pytest.mark.parametrize(
    ("text", "every"), [(STAGED, 5), (AUTOMATIC, 9), (HALVING, 11)], ids=["staged", "automatic", "halving"]
)
def test_stopping_at_any_evaluation_changes_nothing(text, every, tmp_path, monkeypatch):
    run(tmp_path, text, "unbroken")
    calls, initialise, launches = [], Search.__init__, 0

    def interrupting(self, *arguments):
        initialise(self, *arguments)

        def count():
            calls.append(1)
            if len(calls) % (every + launches) == 0:
                raise Interrupted

        self.before_evaluation = count

    monkeypatch.setattr(Search, "__init__", interrupting)
    while not run(tmp_path, text).complete:
        launches += 1
        calls.clear()
    assert launches >= 2
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_each_stage_starts_from_the_one_before(tmp_path):
    both = run(tmp_path, SMALL + "[[stages]]\noptimizer.method = 'relaxation'\n[[stages]]\n").best()
    last_of_first = np.flatnonzero(both.history_stage == 0)[-1]
    assert both.history[last_of_first + 1] == pytest.approx(both.history[last_of_first], rel=1e-12)
    assert np.diff(both.history_propagations).min() > 0


def test_a_guess_from_a_stored_run_on_another_grid(tmp_path):
    stored = run(tmp_path, SMALL, field__zero_ends=True, field__guess="gauss(w, 1, 0.2)*cos(9*w)").best()
    source = {"field__guess": {"results": "out"}, "field__zero_ends": True}
    assert load(tmp_path, SMALL, **source).problem().guess == pytest.approx(stored.field_spectrum)
    assert pytest.approx(stored.J, rel=1e-3) == load(tmp_path, SMALL, time__step=0.05, **source).problem().evaluate().J
    longer = load(tmp_path, SMALL, time__duration=45, **source).problem()
    field = longer.grid.to_signal(longer.guess)
    assert field == pytest.approx(np.r_[stored.field, np.zeros(150)], abs=0.03 * np.abs(stored.field).max())


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
def test_an_automatic_step_meets_its_accuracy_and_is_not_wasteful(accuracy, tmp_path):
    best = run(tmp_path, AUTOMATIC, time__accuracy=accuracy, field__guess="0.01*gauss(w, 1, 0.2)").best()
    assert best.J_error <= accuracy * sum(map(abs, best.terms.values()))
    assert best.problem.evaluate(best.field_spectrum).J == best.J
    assert len(best.times) < 40 / accuracy**0.5


def test_halving_continues_the_better_half_and_then_perturbs(tmp_path):
    table = run(tmp_path, HALVING).table
    plain = run(tmp_path, SMALL, "plain", starts__count=4, optimizer__max_iterations=3).table
    first = table[table["start"] < 4]
    assert sorted(first["iterations"]) == [3, 3, 6, 20]
    assert set(first["start"][first["iterations"] > 3]) == set(plain["start"][:2])
    child = Folder(tmp_path / "out").read(table.index[table["start"] == 4][0])
    assert child["input"]["start"]["parent"] == first.index[0]


def test_a_failed_run_is_recorded_and_can_be_retried(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(FreeStarts, "random", lambda *arguments: 1 / 0)
        table = run(tmp_path, SCANNED).table
    assert list(table["status"]) == ["max_iterations"] * 2 + ["failed"] * 2
    assert "ZeroDivisionError" in table["message"].iloc[-1]
    assert run(tmp_path, SCANNED).table.equals(table)
    retried = hgdist.run(load(tmp_path, SCANNED), tmp_path / "out", workers=0, retry_failed=True)
    assert "failed" not in set(retried.table["status"])


@pytest.mark.parametrize(
    "damage",
    [lambda content: b"", lambda content: content[:-30], lambda content: content[:2000] + b"x" + content[2001:]],
)
def test_damaged_files_are_named_set_aside_and_recomputed(damage, tmp_path, capsys):
    first, second = run(tmp_path, SCANNED).table.index[:2]
    folder, before = Folder(tmp_path / "out"), fingerprint(tmp_path / "out")
    folder.record(first).write_bytes(damage(folder.record(first).read_bytes()))
    folder.checkpoint(second).parent.mkdir(exist_ok=True)
    folder.record(second).rename(folder.checkpoint(second))
    run(tmp_path, SCANNED)
    log = capsys.readouterr().err
    assert f"{folder.record(first)} is damaged" in log
    assert f"{folder.checkpoint(second)} is damaged" in log
    assert len(list((folder.path / "damaged").iterdir())) == 2
    assert fingerprint(folder.path) == before


@pytest.mark.parametrize("room", [0, 3, 6, 12])
def test_a_full_disk_stops_the_campaign_and_spoils_nothing(room, tmp_path, monkeypatch):
    calls, fsync = [], os.fsync

    def filling(descriptor):
        calls.append(1)
        if len(calls) > room:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="cannot be written: No space left"):
        patch.setattr(os, "fsync", filling)
        run(tmp_path, SCANNED)
    assert not list((tmp_path / "out").rglob("*.partial"))
    run(tmp_path, SCANNED)
    run(tmp_path, SCANNED, "unbroken")
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_a_folder_that_holds_something_else_is_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "campaign.json").write_text("mine")
    with pytest.raises(hgdist.InputError, match="holds other files"):
        run(tmp_path, SMALL)
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["mine"]
    with pytest.raises(hgdist.InputError, match="cannot be the output folder"):
        run(tmp_path, SMALL, "campaign.toml")


def test_a_later_format_is_refused_and_left_alone(tmp_path):
    run(tmp_path, SMALL)
    manifest = tmp_path / "out" / "campaign.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"hgdist": 99}))
    for action in (lambda: run(tmp_path, SMALL), lambda: hgdist.open_results(tmp_path / "out")):
        with pytest.raises(hgdist.InputError, match="format 99.*Upgrade"):
            action()
