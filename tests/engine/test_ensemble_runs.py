"""Ensembles in campaign files, and the stress test."""

import json

import numpy as np
import pytest
from support import CAMPAIGNS, GRID, SMALL, THESIS, WAVEFORM, command, evaluated, fingerprint, load, run, write

import hgdist
from hgdist import InputError

DETUNED = (
    SMALL.replace("[1, 1.9, 3]", '["1 au", "1.9 au + Delta", "3 au"]')
    .replace("alpha = 0.1", 'alpha = 0.1\nDelta = "1 eV"')
    .replace("duration = 30", 'duration = "30 au"')
)


@pytest.mark.parametrize(
    ("text", "entry", "key", "values", "weights"),
    [
        (DETUNED, 'Delta = ["-0.1 au", "0.2 au"]', "Delta", ["-0.1 au", "0.2 au"], [1, 1]),
        (
            DETUNED,
            'Delta = { from = "-1 eV", to = "2 eV", count = 3 }',
            "Delta",
            ["-1 eV", "0.5 eV", "2 eV"],
            [1, 1, 1],
        ),
        (DETUNED, 'Delta = { sigma = "0.5 eV", count = 2 }', "Delta", ["0.5 eV", "1.5 eV"], [1, 1]),
        (DETUNED, 'Delta = { sigma = "500 meV", count = 2 }', "Delta", ["0.5 eV", "1.5 eV"], [1, 1]),
        (GRID, "system.mass = { values = [1, 1.2], weights = [3, 1] }", "system.mass", [1, 1.2], [3, 1]),
        (GRID, '"system.dipole" = ["x", "tanh(x)"]', "system.dipole", ["x", "tanh(x)"], [1, 1]),
        (GRID, "system.initial = [0, 1]", "system.initial", [0, 1], [1, 1]),
        (WAVEFORM, "field.fluence = [0.1, 0.2]", "field.fluence", [0.1, 0.2], [1, 1]),
    ],
)
@pytest.mark.slow
def test_a_member_is_the_file_with_that_value(text, entry, key, values, weights, tmp_path):
    singles = [load(tmp_path, text, **{key: value, "time.step": 0.05}).problem().evaluate().J for value in values]
    results = run(tmp_path, f"{text}\n[ensemble]\n{entry}", time__step=0.05, optimizer__max_iterations=0)
    assert pytest.approx(np.average(singles, weights=weights), rel=1e-6) == results.best().J
    assert pytest.approx(results.best().J, rel=1e-12) == results.best().problem.evaluate().J
    assert f"{len(values)} members" in command("check", tmp_path / "campaign.toml").stdout


def test_fitting_to_the_members_is_a_doubt(tmp_path):
    text = SMALL + "[ensemble]\nintensity = [0.1, 3]\ncombine = 'worst'"
    run(tmp_path, text, optimizer__max_iterations=3)
    results = run(tmp_path, text)
    run(tmp_path, text, "unbroken")
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")
    command("export", tmp_path / "out", "-o", tmp_path / "f.csv")
    between = evaluated(
        tmp_path / "campaign.toml", "--field", tmp_path / "f.csv", "--set", "ensemble.intensity=[1.55]"
    )["J"]
    assert json.loads(command("summary", tmp_path / "out", "--json").stdout)["runs"][0]["J_unseen"] == pytest.approx(
        between, rel=1e-9
    )
    assert "agrees" in command("verify", tmp_path / "out").stdout
    results = run(
        tmp_path,
        DETUNED + '[ensemble]\nDelta = ["-0.45 au", "0.45 au"]',
        "fitted",
        **THESIS,
        target__filter="gauss(w, 0.45, 0.05) + gauss(w, 1.35, 0.05)",
    )
    assert "The pulse is fitted to the members" in " ".join(results.warnings)


def test_one_key_of_a_spread_can_be_set_or_scanned(tmp_path):
    text = (
        GRID
        + '[ensemble]\n"system.mass" = { from = 1, to = 2, count = 2 }\n'
        + 'intensity = { focus = "thin", from = 0.5, count = 2 }'
    )
    assert len(load(tmp_path, text, ensemble__system__mass__count=3).problem().evaluator.emitters) == 6
    assert len(load(tmp_path, text + '\n[scan]\n"ensemble.intensity.count" = [2, 3]')) == 2


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        (DETUNED, "delta = [1, 2]", 'is no parameter. Did you mean "Delta"'),
        (DETUNED, "alpha = [1, 2]", "A free field can differ only"),
        (SMALL, "time.duration = [1, 2]", "members may differ in a parameter"),
        (DETUNED, 'intensity = ["1e14 W/cm^2"]', "ensemble.intensity"),
        (DETUNED, "combine = 'mean'", "has no members"),
        (DETUNED, 'Delta = "3 eV"', "must be a list"),
        (DETUNED, 'Delta = { sigma = "5 nm", count = 3 }', "same unit"),
        (GRID, "system.mass = [1, -1]", "system.mass: is -1"),
        (WAVEFORM, "p = [1, 2]", "A control is the same for all members"),
    ],
)
def test_bad_input(text, entry, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"{text}\n[ensemble]\n{entry}")


def test_a_long_stress_test_shows_its_progress(tmp_path, monkeypatch):
    run(tmp_path, GRID)
    monkeypatch.setattr("hgdist.cli.stress.PROGRESS_SECONDS", 0)
    assert "4 of 7 parts are done" in command("stress", tmp_path / "out", "--workers", 0).stderr


@pytest.mark.slow
def test_stress_replaces_the_guess_from_the_edges(tmp_path):
    results = run(tmp_path, GRID, system__x={"min": -4, "max": 4, "points": 12}, **THESIS)
    assert "edge-" in results.table["doubts"].iloc[0]
    found = json.loads(command("stress", tmp_path / "out", "--json", "--workers", 0).stdout)
    best, (factors, targets) = results.best(), np.transpose(found["intensity"])
    assert factors == pytest.approx(np.linspace(0.8, 1.2, 21))
    assert (found["target"], targets[10]) == pytest.approx((best.terms["target"],) * 2)
    assert targets[0] == pytest.approx(best.problem.evaluate(0.8**0.5 * best.field_spectrum).terms["target"])
    assert results.table["fragility"].iloc[0] == pytest.approx(1 - min(targets[[8, 12]]) / targets[10])
    assert abs(found["larger_model"] / found["target"] - 1) > 0.05
    after = hgdist.open_results(tmp_path / "out")
    assert "edge-" not in after.table["doubts"].iloc[0]
    assert any(warning.startswith("larger") for warning in after.best().warnings)
    assert "FAILS  With a larger and finer model" in command("stress", tmp_path / "out").stdout
    command("report", tmp_path / "out")
    assert "The pulse is not robust" in (tmp_path / "out" / "report.html").read_text().partition("<dl>")[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kept", "larger"),
    [("hcl-second", (0.92, 0.97, 1.02, 1.02), 1.01), ("toda-sixth", (0.47, 0.89, 0.91, 0.58), 0.99)],
)
def test_the_fragility_of_records(name, kept, larger, tmp_path):
    overrides = {"field.guess": CAMPAIGNS / "records" / f"{name}.csv", "optimizer.max_iterations": 0}
    hgdist.run(hgdist.load_campaign(CAMPAIGNS / f"{name}.toml", overrides), tmp_path, workers=0, quiet=True)
    found = json.loads(command("stress", tmp_path, "--json", "--workers", 0).stdout)
    assert np.interp(np.square([0.95, 0.98, 1.02, 1.05]), *np.transpose(found["intensity"])) / found[
        "target"
    ] == pytest.approx(kept, abs=0.011)
    assert found["larger_model"] / found["target"] == pytest.approx(larger, abs=0.02)


@pytest.mark.cluster
def test_members_on_any_number_of_workers(tmp_path):
    path = write(
        tmp_path,
        GRID.replace("points = 32", "points = 128") + "[ensemble]\nintensity = { from = 0.9, to = 1.1, count = 16 }",
    )
    for workers in (0, 2):
        command("run", path, "-o", tmp_path / str(workers), "--workers", workers, "--set", "time.step=0.1")
    assert fingerprint(tmp_path / "0") == fingerprint(tmp_path / "2")
    assert (
        len(
            {
                command("stress", tmp_path / str(count), "--json", "--workers", count, env=None).stdout
                for count in (0, 2)
            }
        )
        == 1
    )
