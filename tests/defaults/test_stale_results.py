"""A launch reuses no result that the user's code, or this release's physics, would no longer give."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from support import SMALL, command, run, write

import hgdist
from hgdist.physics import problem
from hgdist.store.folder import Folder


def transfer(band):
    system = hgdist.LevelSystem([0, 1, 2.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    field = hgdist.Field(filter=band, zero_ends=False)
    return hgdist.Problem(system=system, duration=30, step=0.2, field=field, target=hgdist.FinalTarget(state=1))


def launched(make, folder, **optimizer):
    return hgdist.run(hgdist.Campaign.from_function(make, optimizer=optimizer), folder, workers=0, quiet=True)


class Swing(hgdist.ResponseTarget):
    def score(self, times, response):
        weights = times[1] * np.exp(-(((times - np.loadtxt("centre.txt")) / 3) ** 2))
        return weights @ response**2, 2 * weights * response


def test_a_file_that_the_objective_reads_has_changed(tmp_path, monkeypatch, iterations):
    def make():
        field = hgdist.Field(filter=lambda w: np.exp(-8 * (w - 1) ** 2), zero_ends=False)
        system = hgdist.LevelSystem([0, 1], [[0, 1], [1, 0]])
        return hgdist.Problem(system=system, duration=30, step=0.1, field=field, target=Swing())

    monkeypatch.chdir(tmp_path)
    for centre, J in (20, 2.5818), (1, 0.4854):
        write(tmp_path, str(centre), "centre.txt")
        assert pytest.approx(J, abs=1e-4) == launched(make, "out").best().J
    assert pytest.approx(2.5818, abs=1e-4) == hgdist.open_results("out/superseded/1").best().J
    iterations.clear()
    launched(make, "out")
    assert not iterations


def test_the_arguments_of_a_named_partial_count(tmp_path):
    def bell(w, centre):
        return np.exp(-8 * (w - centre) ** 2)

    found = []
    for centre in 1.0, 1.25:
        band = functools.update_wrapper(functools.partial(bell, centre=centre), bell)
        found.append(launched(lambda band=band: transfer(band), tmp_path, max_iterations=0).best())
    assert [each.J for each in found] == pytest.approx([0.03272, -0.09144], abs=1e-5)
    assert not (tmp_path / "superseded").exists()


FROZEN = """
import sys, numba, numpy as np, hgdist
CENTRE = float(sys.argv[1])

@numba.njit
def bell(w):
    return np.exp(-8 * (w - CENTRE) ** 2)

def make():
    system = hgdist.LevelSystem([0, 1, 2.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    field = hgdist.Field(filter=bell, zero_ends=False)
    return hgdist.Problem(system=system, duration=30, step=0.2, field=field, target=hgdist.FinalTarget(state=1))

for CENTRE in map(float, sys.argv[1:]):
    campaign = hgdist.Campaign.from_function(make, optimizer={"max_iterations": 0})
    J = hgdist.run(campaign, "out", workers=0, quiet=True).best().J
print(J)
"""


@pytest.mark.slow
def test_a_new_process_does_not_take_what_a_frozen_global_gave(tmp_path):
    pytest.importorskip("numba")
    script = write(tmp_path, FROZEN, "script.py")
    for centres in ["1", "1.25"], ["1.25"]:
        done = subprocess.run([sys.executable, script, *centres], cwd=tmp_path, capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(-0.09144, abs=1e-5)


def test_a_record_holds_its_defaults_and_its_revisions(tmp_path):
    results = run(tmp_path, SMALL)
    (stage,) = Folder(results.path).read(results.best().id)["input"]["stages"]
    assert (stage["field"]["zero_ends"], stage["target"]["window"]) == ("smooth", "smooth")
    assert (stage["optimizer"]["tolerance"], stage["revisions"]) == (1e-4, {"core": 1})
    assert run(tmp_path, SMALL, field__zero_ends="smooth", optimizer__tolerance=1e-4).best().id == results.best().id


def test_a_launch_never_mixes_two_revisions(tmp_path, monkeypatch):
    folder, old = tmp_path / "out", []
    for revision in 1, 2, 3:
        monkeypatch.setattr(problem, "REVISION", revision)
        path = write(tmp_path, SMALL)
        done = command("run", path, "-o", folder, "--workers", 0, "--set", f"starts.count={revision}")
        assert (f"superseded/{revision - 1}" in done.stdout + done.stderr) == (revision > 1)
        old.append(hgdist.open_results(folder).table)
        assert len(Folder(folder).record_ids()) == revision
    for number in 1, 2:
        assert hgdist.open_results(folder / "superseded" / str(number)).table.equals(old[number - 1])
