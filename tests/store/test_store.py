import json
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
import zarr
from support import SMALL, run

import hgdist
from hgdist.store import folder_lock
from hgdist.store.archive import read_archive, write_archive
from hgdist.store.folder import Folder
from hgdist.store.folder_lock import FolderLock


def test_the_zarr_library_reads_an_archive(tmp_path):
    arrays = {
        "a": np.arange(6.0).reshape(2, 3).T,
        "b": np.array([1j, 2]),
        "c": np.arange(3),
        "d": np.array(0.5),
        "e": np.zeros(0),
    }
    write_archive(tmp_path / "x.zarr.zip", {"note": "é", "deep": [arrays]})
    with zarr.storage.ZipStore(tmp_path / "x.zarr.zip", mode="r") as store:
        group = zarr.open_group(store, mode="r")
        assert group.attrs["note"] == "é"
        for name, values in arrays.items():
            np.testing.assert_array_equal(group[f"deep.0.{name}"][...], values)
            np.testing.assert_array_equal(read_archive(tmp_path / "x.zarr.zip")["deep"][0][name], values, strict=True)


def test_plain_xarray_opens_the_summary_without_a_warning(tmp_path):
    text = (
        SMALL.replace("alpha", "energy")
        + '[scan]\nenergy = [0.1]\n"time.duration" = [20, 30]\n"optimizer.method" = ["bfgs"]'
    )
    results = run(tmp_path, text)
    script = (
        "import sys, json, xarray; data = xarray.open_zarr(sys.argv[1]).load(); assert 'hgdist' not in sys.modules;"
        "print(json.dumps({name: values.values.tolist() for name, values in data.variables.items()}))"
    )
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", script, results.path / "results.zarr"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    data = json.loads(done.stdout)
    assert (data["time.duration"], data["parameter_energy"], data["optimizer.method"]) == (
        [20, 30],
        [0.1] * 2,
        ["bfgs"] * 2,
    )
    short = results[data["run"][0]]
    assert (data["J"][0], data["energy"][0], data["status"][0]) == (short.J, short.terms["energy"], short.status)
    for name in ("field", "field_spectrum", "response", "response_spectrum"):
        np.testing.assert_array_equal(data[name][0], np.r_[getattr(short, name), [np.nan] * 100])
    assert (data["time"][0][200], data["history"][0][-1]) == (20, short.J)


def test_results_open_without_their_summary_and_nothing_is_written(tmp_path):
    table = run(tmp_path, SMALL, starts__count=3).table
    shutil.rmtree(tmp_path / "out" / "results.zarr")
    before = set((tmp_path / "out").rglob("*"))
    results = hgdist.open_results(tmp_path / "out")
    assert results.table.equals(table)
    assert results.dataset["J"].max() == table["J"].max()
    assert set((tmp_path / "out").rglob("*")) == before


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(folder_lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(folder_lock, "SILENCE_SECONDS", 1.5)
    made = Folder(tmp_path / "out")
    made.prepare()
    return made


@pytest.mark.parametrize("machine", [None, "another-node"])
def test_a_live_claim_is_respected(machine, folder, monkeypatch):
    with FolderLock(folder, print):
        if machine:
            monkeypatch.setattr(folder_lock, "_machine", lambda: machine)
        assert folder_lock.current_manager(folder)
        with pytest.raises(hgdist.InputError, match="in use by another"), FolderLock(folder, print):
            pass
    assert folder_lock.current_manager(folder) is None


@pytest.mark.parametrize("content", ["", json.dumps({"machine": "gone", "pid": 1, "mark": 0, "beat": "7"})])
def test_of_two_rivals_one_takes_over_a_dead_claim(content, folder):
    (folder.locks / "4").write_text(content)
    outcomes, both_tried = [], threading.Barrier(2)

    def rival():
        try:
            with FolderLock(folder, print):
                outcomes.append("held")
                both_tried.wait(20)
        except hgdist.InputError:
            outcomes.append("refused")
            both_tried.wait(20)

    threads = [threading.Thread(target=rival) for _ in range(2)]
    for action in (threading.Thread.start, threading.Thread.join):
        for thread in threads:
            action(thread)
    assert sorted(outcomes) == ["held", "refused"]
