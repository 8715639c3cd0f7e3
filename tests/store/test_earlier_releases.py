"""The folders of earlier releases open whole, before and after a launch into them.

No fixture is ever regenerated. Commit 6fc4a5d wrote format-1.zip and format-1-stopped.zip, 99bf679 release-0.2.zip, and
d10fd01 release-0.3.zip. In a stopped folder one run has finished, and the other has a checkpoint.
"""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from own_code import free_field, small
from support import DATA, command

import hgdist

STOPPED = [
    *(("release-0.2", name) for name in ("atom", "shaper", "two-fields")),
    *(("release-0.3", name) for name in ("levels", "grid", "data-sheet", "atom", "gas")),
]


def unpacked(archive, tmp_path, name="."):
    shutil.unpack_archive(DATA / f"{archive}.zip", tmp_path)
    return tmp_path / name


def recomputed(run):
    if run.controls:
        return run.problem.evaluate(controls=run.controls).J
    return run.problem.evaluate(
        run.field_spectrum if run.field_y is None else [run.field_spectrum, run.field_spectrum_y]
    ).J


def summary(store):
    return json.loads(command("summary", store, "--json").stdout)


def assert_whole(store, expected):
    """Each value that the release gave in its summary is there, and each run's problem gives its J."""
    results = hgdist.open_results(store)
    for row, old in zip(summary(store)["runs"], expected, strict=True):
        assert row.items() >= old.items()
        assert isinstance(row["trusted"], bool)
        run = results[row["id"]]
        assert recomputed(run) == pytest.approx(run.J, rel=1e-6, abs=0)
        np.testing.assert_array_equal(results.dataset["field"].sel(run=run.id)[: len(run.field)], run.field)


def relaunched(folder):
    """Launch the campaign again, and return where the old runs now are."""
    old_ids = set(hgdist.open_results(folder / "store").table.index)
    said = command("run", folder / "campaign.toml", "-o", folder / "store", "--workers", 0)
    assert "superseded" in said.stdout + said.stderr
    results = hgdist.open_results(folder / "store")
    assert results.complete
    assert old_ids.isdisjoint(results.table.index)
    return folder / "store" / "superseded" / "1"


def test_a_folder_of_release_0_1(tmp_path):
    folder = unpacked("format-1", tmp_path)
    expected = json.loads((folder / "summary.json").read_text())["runs"]
    assert_whole(folder / "store", expected)
    assert_whole(relaunched(folder), expected)


def test_a_stopped_folder_of_release_0_1(tmp_path):
    folder = unpacked("format-1-stopped", tmp_path)
    before = summary(folder / "store")
    assert (len(before["runs"]), len(before["unfinished"])) == (1, 1)
    assert_whole(folder / "store", before["runs"])
    assert summary(relaunched(folder)) == before


@pytest.mark.parametrize(("archive", "name"), STOPPED)
@pytest.mark.slow
def test_a_stopped_folder(archive, name, tmp_path):
    folder = unpacked(archive, tmp_path, name)
    expected = json.loads(next(folder.glob("*.json")).read_text())

    def check(store):
        assert_whole(store, expected["runs"])
        (unfinished,) = summary(store)["unfinished"]
        assert [unfinished] == expected.get("unfinished", [unfinished])
        assert pytest.approx(unfinished["J"], rel=1e-6, abs=0) == hgdist.open_results(store)[unfinished["id"]].J
        if "stress" in expected:
            assert json.loads(command("stress", store, "--json").stdout).items() >= expected["stress"].items()

    check(folder / "store")
    command("report", folder / "store")
    check(relaunched(folder))


def test_a_function_gives_the_problem_of_an_old_run_if_it_gives_its_j(tmp_path):
    def opened(make):
        return hgdist.open_results(folder / "store", hgdist.Campaign.from_function(make, scan={"cost": [0.1, 0.4]}))

    folder = unpacked("release-0.3", tmp_path, "function")
    runs = list(opened(lambda cost: small(field=replace(free_field(cost), zero_ends=False))))
    expected = [row["J"] for row in json.loads((folder / "summary.json").read_text())["runs"]]
    assert [recomputed(run) for run in runs] == pytest.approx(expected, rel=1e-9)
    with pytest.raises(hgdist.InputError, match="now gives the stored pulse J ="):
        recomputed(opened(lambda cost: small(field=free_field(2 * cost))).best())
