"""The summary holds only what the records do, is valid Zarr, and is whole at every moment on every file system."""

import json
import os
import shutil
from contextlib import suppress

import numpy as np
import pytest
import xarray
import zarr
from support import DATA, command, run

from hgdist.store import swap

THREE_LEVELS = (DATA / "faults" / "three-levels.toml").read_text()


def test_an_edited_series_is_not_carried_into_the_next_summary(tmp_path):
    run(tmp_path, THREE_LEVELS, starts__count=2)
    group = zarr.open(tmp_path / "out" / "results.zarr")
    group["field"][:] = group["field"][:] * 5.14e11
    peaks = run(tmp_path, THREE_LEVELS, starts__count=3).dataset.field.max("sample").values
    assert np.array_equal(peaks, run(tmp_path, THREE_LEVELS, "fresh", starts__count=3).dataset.field.max("sample"))


def test_an_edited_column_is_not_reported(tmp_path):
    best = run(tmp_path, THREE_LEVELS).best()
    zarr.open(tmp_path / "out" / "results.zarr")["J"][:] = 1e6
    assert json.loads(command("summary", tmp_path / "out", "--json").stdout)["runs"][0]["J"] == best.J


def test_every_fill_value_has_its_arrays_type(tmp_path):
    results = run(tmp_path, THREE_LEVELS, scan__field__zero_ends=[False, True])
    arrays = json.loads((results.path / "results.zarr" / "zarr.json").read_text())["consolidated_metadata"]["metadata"]
    found = {(each["data_type"], json.dumps(each["fill_value"])) for each in arrays.values()}
    assert found == {("bool", "false"), ("int64", "0"), ("float64", '"NaN"'), ("string", '""')}


class Killed(BaseException):
    """Nothing catches this, and so nothing tidies up after it."""


def small_group(source, path):
    """Copy a few arrays of a summary, which are enough to show each step of a replacement."""
    metadata = json.loads((source / "zarr.json").read_text())
    arrays = metadata["consolidated_metadata"]["metadata"]
    for name in list(arrays):
        if name in ("run", "J", "field", "alpha"):
            shutil.copytree(source / name, path / name)
        else:
            del arrays[name]
    (path / "zarr.json").write_text(json.dumps(metadata))
    return path


@pytest.mark.parametrize("has_links", [True, False])
def test_without_an_exchange_of_folders_a_kill_leaves_a_whole_summary(has_links, tmp_path, monkeypatch):
    """NFS and macOS cannot exchange two folders. Each replacement here is cut off one operation later than the last."""
    sources = [
        run(tmp_path, THREE_LEVELS, "a", scan__alpha=[1, 2]).path / "results.zarr",
        run(tmp_path, THREE_LEVELS, "b", starts__count=3, time__step=0.1).path / "results.zarr",
    ]
    versions = [xarray.open_zarr(source).field.values for source in sources]
    live = small_group(sources[0], tmp_path / "live")
    allowed = [0]

    def mortal(function):
        def call(*arguments, **options):
            allowed[0] -= 1
            if allowed[0] < 0:
                raise Killed
            return function(*arguments, **options)

        return call

    def no_links(*_):
        raise PermissionError

    monkeypatch.setattr(swap, "_exchange", lambda *_: False)
    for attempt in range(200):
        new = small_group(sources[attempt % 2], tmp_path / f"new-{attempt}")
        allowed[0] = attempt // 2
        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(os, "link", mortal(os.link if has_links else no_links))
            for name in ("rename", "replace", "unlink"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            swap.replace_group(live, new)
        found = xarray.open_zarr(live).load()
        assert any(np.array_equal(found.field.values, each, equal_nan=True) for each in versions)
        assert np.isfinite(found.J).all()
        if allowed[0] >= 0 and attempt % 2:
            break
    assert 20 < attempt < 199
    assert sorted(os.listdir(live)) == ["J", "field", "run", "zarr.json"]
    assert sorted(os.listdir(live / "field")) == ["c.0.0", "zarr.json"]
