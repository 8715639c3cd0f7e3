"""A relaunch costs what has changed, and the records stay the truth."""

import os

import numpy as np
import pytest
import xarray
import zarr
from fault_injection import FaultInjector, injected
from support import SCANNED, SMALL, command, load, run

import hgdist
from hgdist.store import series, swap
from hgdist.store.folder import Folder

QUICK = {"optimizer__max_iterations": 1, "time__step": 0.5}


def summary(path):
    return xarray.open_zarr(path / "results.zarr").load().drop_vars("seconds").drop_attrs()


@pytest.mark.parametrize("change", [{"starts__count": 11}, {"scan__alpha": [0.1, 0.5, 1]}, {"scan__alpha": [1]}])
@pytest.mark.parametrize("exchange", [True, False])
@pytest.mark.slow
def test_only_new_records_are_read(change, exchange, tmp_path, monkeypatch):
    monkeypatch.setattr(series, "CHUNK_VALUES", 256)
    if not exchange:
        monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    settings = QUICK | {"starts__count": 9}
    old = set(run(tmp_path, SCANNED, **settings).table.index)
    with injected(FaultInjector(tmp_path / "out" / "runs")) as watch:
        run(tmp_path, SCANNED, **settings | change)
    assert not [path for name, path in watch.seen if name == "open" and os.path.basename(path)[:20] in old]
    run(tmp_path, SCANNED, "afresh", **settings | change)
    xarray.testing.assert_identical(summary(tmp_path / "out"), summary(tmp_path / "afresh"))


@pytest.mark.parametrize("victim", ["results.zarr/field/c.0.0", ".hgdist/ledger.zarr.zip", ".hgdist/layout.zarr.zip"])
def test_what_is_derived_is_mended_from_the_records(victim, tmp_path, iterations):
    run(tmp_path, SCANNED, **QUICK)
    before, path = summary(tmp_path / "out"), tmp_path / "out" / victim
    path.write_bytes(path.read_bytes()[:-40] + bytes(40))
    iterations.clear()
    run(tmp_path, SCANNED, **QUICK)
    xarray.testing.assert_identical(summary(tmp_path / "out"), before)
    assert not iterations


def test_damage_that_leaves_no_trace_is_found_by_a_recheck(tmp_path, monkeypatch):
    monkeypatch.setattr(Folder, "record_fingerprint", lambda *_: 1)
    best = run(tmp_path, SMALL, **QUICK).best()
    path = Folder(tmp_path / "out").record(best.id)
    path.write_bytes(path.read_bytes().replace(best.field.tobytes()[:16], bytes(16)))
    with pytest.raises(hgdist.InputError, match="is damaged.*--recheck"):
        run(tmp_path, SMALL, **QUICK).best()
    repaired = hgdist.run(load(tmp_path, SMALL, **QUICK), tmp_path / "out", workers=0, recheck=True)
    np.testing.assert_array_equal(repaired.best().field, best.field)
    assert "finished" in command("status", tmp_path / "out").stdout


@pytest.mark.filterwarnings("error")
def test_everyday_xarray(tmp_path):
    results = run(tmp_path, SCANNED, **QUICK, scan__optimizer__method=["bfgs", "lbfgs"])
    plain = xarray.open_zarr(results.path / "results.zarr").load()
    plain = plain.assign({name: v.astype(object) for name, v in plain.variables.items() if v.dtype.kind == "T"})
    for data in (results.dataset, results.dataset.copy().load(), plain):
        assert data.where(data.status == "max_iterations", drop=True).sizes["run"] == 8
        assert data.where(data["optimizer.method"] == "bfgs", drop=True)["field"].shape == (4, 61)
        best = data.J.idxmax().item()
        assert data.sel(run=best).J == results.best().J
        assert data.J.groupby(data.alpha).max().sel(alpha=0.1) == results.best(alpha=0.1).J
        assert len(data.groupby("method")) == 2


@pytest.mark.filterwarnings("error")
def test_xarray_opens_a_record(tmp_path):
    best = run(tmp_path, SMALL, **QUICK).best()
    with zarr.storage.ZipStore(Folder(tmp_path / "out").record(best.id), mode="r") as store:
        record = xarray.open_zarr(store)
        assert record["field"].dims == record["response"].dims == ("sample",)
        np.testing.assert_array_equal(record["field"], best.field)
