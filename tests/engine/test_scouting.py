"""Starts are tried on a coarser model, and only the real one is reported."""

import json

import pytest
from support import WAVEFORM, command, fingerprint, load, run, write

from hgdist import InputError
from hgdist.engine import stages
from hgdist.physics.accuracy.scouting import scout_of

ATOM = """
[system]
potential = "-1/sqrt(1 + x^2)"
dipole = "x"
x = { min = -120, max = 120, points = 512 }
absorber = { width = 20, strength = 0.6 }
[time]
duration = 100
step = 0.2
[field]
filter = "300*gauss(w, 0.2, 0.03)"
guess = "gauss(w, 0.2, 0.03)*cos(50*w)"
max_amplitude = 0.1
[target]
kind = "power"
observable = "acceleration"
filter = "gauss(w, 0.6, 0.05)"
[optimizer]
max_iterations = 8
[starts]
count = 3
scout = true
"""


def test_the_stand_in_is_cheaper_and_alike(tmp_path):
    real = load(tmp_path, ATOM).problem()
    scout = scout_of(real)
    assert 5 * scout.system.size * scout.grid.steps < real.system.size * real.grid.steps
    assert scout.evaluate().terms["target"] == pytest.approx(real.evaluate().terms["target"], rel=0.15)


@pytest.mark.slow
def test_only_the_real_model_is_reported_and_a_stop_changes_nothing(tmp_path, monkeypatch):
    best = run(tmp_path, ATOM, "unbroken").best()
    assert (best.problem.system.size, best.problem.evaluate(best.field_spectrum).J) == (512, best.J)
    calls, outcome = [], stages.StagedRun.outcome

    def interrupted(self):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return outcome(self)

    monkeypatch.setattr(stages.StagedRun, "outcome", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, ATOM)
    assert json.loads(command("summary", tmp_path / "out", "--json").stdout)["runs"] == []
    assert "3 scouts come first" in command("status", tmp_path / "out").stdout
    done = command("run", write(tmp_path, ATOM), "-o", tmp_path / "out", "--workers", 0)
    assert "1 of 3 scouts to do.\n1 of 1 runs to do." in done.stderr
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_with_stages_searches_and_scans(tmp_path):
    text = WAVEFORM + "[[stages]]\n[[stages]]\n[scan]\n'controls.A.max' = [0.1, 0.15]\n"
    text += "[starts]\ncount = 3\nscout = true\npolished = 2\nsearch = 'halving'\nfirst_iterations = 2\ngenerations = 1"
    results = run(tmp_path, text)
    assert (len(results), results.complete) == (4, True)
    assert (results.table["gain"] > 1).all()
    with pytest.raises(InputError, match="no effect without scout"):
        load(tmp_path, text, starts__scout=False)
