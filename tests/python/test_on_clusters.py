"""A user's script gives the same bits wherever it runs, and a notebook runs in a real kernel."""

import sys

import nbclient
import nbformat
import pytest
from support import MPIRUN, ROOT, Job, fingerprint, needs_mpi, wait_for

import hgdist

pytestmark = pytest.mark.cluster

SCRIPT = """
import sys
import numpy as np
import hgdist

WIDTH = 0.08

class Swing(hgdist.ResponseTarget):
    def score(self, times, response):
        weights = times[1] * np.sin(np.pi * times / times[-1]) ** 2
        return weights @ response**2, 2 * weights * response

def make(cost):
    def allowed(w):
        return np.exp(-((w - 1) ** 2) / WIDTH) / cost

    return hgdist.Problem(
        system=hgdist.LevelSystem([1, 1.9, 3], 1 - np.eye(3)),
        duration=30,
        step=0.1,
        field=hgdist.Field(filter=allowed, guess=lambda w: cost * allowed(w)),
        target=Swing(),
        ensemble=hgdist.Ensemble(intensity=[0.9, 1.1], combine="coherent"),
    )

optimizer = {"max_iterations": 40, "tolerance": 0, "method": "gradient"}
campaign = hgdist.Campaign.from_function(make, scan={"cost": [0.1, 0.4]}, starts={"count": 2}, optimizer=optimizer)
options = {"workers": int(sys.argv[2])} if sys.argv[2:] else {}
assert hgdist.run(campaign, sys.argv[1], checkpoint_interval=0, **options).complete
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("script") / "script.py"
    path.write_text(SCRIPT)
    return path


def started(script, *arguments, launcher=()):
    return Job(arguments, launcher, [sys.executable, str(script)])


def finished(*arguments, **options):
    job = started(*arguments, **options)
    try:
        return job.finish(0)
    finally:
        job.kill()


@pytest.fixture(scope="module")
def expected(script):
    finished(script, script.parent / "out", 0)
    found = fingerprint(script.parent / "out")
    assert [result["status"] for result, _, _ in found.values()].count("failed") == 0
    return found


def test_two_workers(script, expected, tmp_path):
    finished(script, tmp_path, 2)
    assert fingerprint(tmp_path) == expected


@needs_mpi
def test_mpirun_and_a_relaunch_on_other_ranks(script, expected, tmp_path):
    assert "4 of 4 runs to do" in finished(script, tmp_path, launcher=[MPIRUN, "-n", "3"])
    assert fingerprint(tmp_path) == expected
    assert "runs to do" not in finished(script, tmp_path, launcher=[MPIRUN, "-n", "2"])


def test_kill_9(script, expected, tmp_path):
    job = started(script, tmp_path, 2)
    try:
        wait_for(lambda: list(tmp_path.glob("checkpoints/**/*.zip")))
    finally:
        job.kill()
        job.process.stdout.close()
    assert not hgdist.open_results(tmp_path).complete
    finished(script, tmp_path, 0)
    assert fingerprint(tmp_path) == expected


def test_a_users_own_client(script, expected, tmp_path):
    own = SCRIPT.replace("options = {", "options = {'client': client} or {")
    cluster = (
        "from distributed import Client\n"
        "client = Client(processes=False, protocol='tcp', host='127.0.0.1', dashboard_address='127.0.0.1:0')\n"
    )
    (tmp_path / "own.py").write_text(cluster + own + "client.close()\n")
    finished(tmp_path / "own.py", tmp_path / "out")
    assert fingerprint(tmp_path / "out") == expected


def test_the_notebook_runs_in_a_kernel(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "docs" / "how-to" / "own-objective.ipynb", 4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    # The bar was first shown empty, so a full one has been updated in place.
    assert '<progress value="1.000"' in pages
    assert "6/6 runs" in pages
    assert "The best run at each scan point" in pages
    assert "Problem, in atomic units" in pages
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert "warning" not in "".join(output.get("text", "") for output in outputs)
    assert len(hgdist.open_results(tmp_path / "ringing")) == 6
