"""A fault of the file system is never a run's failure, and never costs stored work."""

import errno
import re
import shutil

import pytest
import xarray
from fault_injection import FaultInjector, injected
from support import SMALL, command, fingerprint, run, write

from hgdist import retry
from hgdist.engine import stages, task
from hgdist.engine.worker_context import halt
from hgdist.monitor import Interrupted
from hgdist.store.folder import Folder

TINY = SMALL.replace("max_iterations = 12", "max_iterations = 2").replace("step = 0.1", "step = 0.5")
TINY += "[starts]\ncount = 3\n"


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retry, "PAUSES", (0, 0, 0))


@pytest.fixture
def halfway(tmp_path, monkeypatch):
    """A campaign with one record, one checkpoint and one run not begun; and what it must end in."""
    run(tmp_path, TINY, "unbroken")
    advance, compute, launches = stages.StagedRun.advance, task._compute, []

    def halting(self):
        if len(launches) == 2 and self.state and self.state.iterations:
            halt(launches[0])
            raise Interrupted
        return advance(self)

    with monkeypatch.context() as patch:
        patch.setattr(task, "_compute", lambda *a: (launches.append(a[0].launch), a[3].clear(), compute(*a))[-1])
        patch.setattr(stages.StagedRun, "advance", halting)
        run(tmp_path, TINY, "half")
    half = Folder(tmp_path / "half")
    assert (len(half.record_ids()), len(half.checkpoint_ids())) == (1, 1)
    return fingerprint(tmp_path / "unbroken")


def resume(tmp_path, injector=None, status=0):
    with injected(injector or FaultInjector("nowhere")):
        return command("run", tmp_path / "campaign.toml", "-o", tmp_path / "out", "--workers", 0, status=status)


def fresh_copy(tmp_path):
    shutil.rmtree(tmp_path / "out", ignore_errors=True)
    shutil.copytree(tmp_path / "half", tmp_path / "out")


def operations(tmp_path):
    """The index of each, but for the summary's many arrays, of which one column and one series stand for all."""
    fresh_copy(tmp_path)
    resume(tmp_path, counter := FaultInjector(tmp_path / "out"))
    assert {"open", "os.rename", "os.listdir", "os.stat", "os.fsync"} <= {name for name, _ in counter.seen}
    repeated = re.compile(r"(partial|results.zarr)/(?!J\b|field\b|zarr.json|\.)")
    return [index for index, (_, path) in enumerate(counter.seen) if not repeated.search(path)]


def assert_whole(tmp_path, unbroken):
    assert fingerprint(tmp_path / "out") == unbroken
    assert not (tmp_path / "out" / "damaged").exists()
    assert (tmp_path / "out" / "results.zarr" / "zarr.json").read_text().count('"shape": [3]') > 20


@pytest.mark.slow
def test_a_passing_error_at_each_operation_changes_nothing(halfway, tmp_path, iterations):
    for index in operations(tmp_path):
        fresh_copy(tmp_path)
        iterations.clear()
        resume(tmp_path, FaultInjector(tmp_path / "out", lambda at, *_, index=index: at == index))
        assert len(iterations) == 3
        assert_whole(tmp_path, halfway)


@pytest.mark.slow
def test_an_outage_from_each_operation_on_loses_nothing(halfway, tmp_path, iterations):
    for index in operations(tmp_path):
        fresh_copy(tmp_path)
        done = resume(tmp_path, FaultInjector(tmp_path / "out", lambda at, *_, index=index: at >= index), (0, 3))
        if done.returncode:
            assert "Stale file handle" in done.stderr
            iterations.clear()
            resume(tmp_path)
            assert len(iterations) <= 3
        assert_whole(tmp_path, halfway)


@pytest.mark.parametrize("part", ["checkpoints/[^.]", "runs/../[^.]", "runs/..$", "campaign.json", "partial/"])
@pytest.mark.parametrize("number", [errno.ESTALE, errno.EIO])
@pytest.mark.slow
def test_one_place_that_stays_unreadable_stops_the_campaign(part, number, halfway, tmp_path):
    fresh_copy(tmp_path)
    kept = [*(tmp_path / "out").glob("runs/*/*")]
    done = resume(tmp_path, FaultInjector(tmp_path / "out", lambda _, __, path: re.search(part, path), number), 3)
    assert "Stale file handle" in done.stderr or "Input/output error" in done.stderr
    assert all(path.exists() for path in kept)
    assert Folder(tmp_path / "out").checkpoint_ids() or part == "partial/"
    resume(tmp_path)
    assert_whole(tmp_path, halfway)
    assert xarray.open_zarr(tmp_path / "out" / "results.zarr").sizes["run"] == 3


def test_a_record_that_cannot_be_read_is_not_hidden_from_a_reader(tmp_path):
    run(tmp_path, TINY)
    shutil.rmtree(tmp_path / "out" / "results.zarr")
    Folder(tmp_path / "out").record_index.unlink()
    with injected(FaultInjector(tmp_path / "out" / "runs", lambda _, name, path: name == "open")):
        assert "Stale file handle" in command("summary", tmp_path / "out", status=3).stderr


def test_a_passing_error_on_the_campaign_file(tmp_path):
    with injected(FaultInjector(write(tmp_path, TINY), lambda at, *_: at < 2)):
        assert "3 runs" in command("check", tmp_path / "campaign.toml").stdout
