import csv
import io
import json
import os
import pty
import resource
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from support import CAMPAIGNS, GRID, HGDIST, SCANNED, SMALL, THESIS, command, evaluated, load, run, write

from hgdist.cli.init import bundled_campaigns


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored é")
    assert (
        "The best run at each scan point" in command("run", write(folder, SCANNED), "--workers", 0, cwd=folder).stdout
    )
    return folder / "campaign.toml", folder / "results" / "campaign"


def test_the_summary_follows_the_contract(stored):
    runs = json.loads(command("summary", stored[1], "--json").stdout)["runs"]
    keys = {
        "id",
        "status",
        "parameters",
        "start",
        "J",
        "terms",
        "iterations",
        "evaluations",
        "seconds",
        "J_error",
        "message",
    }
    assert [run["J"] for run in runs] == sorted((run["J"] for run in runs), reverse=True)
    assert {(run["parameters"]["alpha"], run["start"]) for run in runs} == {(0.1, 0), (0.1, 1), (1, 0), (1, 1)}
    for each in runs:
        assert keys <= each.keys()
        assert list(each["terms"]) == ["target", "energy", "forbidden", "boundary", "survival"]
        assert sum(each["terms"].values()) == each["J"]


def test_an_exported_field_gives_the_stored_j(stored, tmp_path):
    last = json.loads(command("summary", stored[1], "--json").stdout)["runs"][-1]
    command("export", stored[1], "--run", last["id"], "-o", tmp_path / "field.csv")
    assert (tmp_path / "field.csv").read_text().startswith("w,amplitude\n")
    found = evaluated(stored[0], "--field", tmp_path / "field.csv", "--set", f"alpha={last['parameters']['alpha']}")
    assert found == {"J": last["J"], "terms": last["terms"]}
    for change, message in (
        ("time.duration=19", "are not this problem's"),
        ("field.filter=band(w, 0, 1)/alpha", "field.filter is zero"),
    ):
        assert (
            message
            in command("evaluate", stored[0], "--field", tmp_path / "field.csv", "--set", change, status=2).stderr
        )


def test_exports_in_both_systems_of_units(stored):
    def table(*options):
        return np.loadtxt(io.StringIO(command("export", stored[1], *options).stdout), delimiter=",", skiprows=1)

    assert table("--what", "time", "--units", "lab") == pytest.approx(
        table("--what", "time") * [0.02418884, 5.142207e11, 1], rel=1e-6
    )
    assert table("--what", "spectrum", "--units", "lab") == pytest.approx(
        table("--what", "spectrum") * [27.211386, 1.2438404e10, 1], rel=1e-6
    )


def test_evaluate_gives_the_gradient_by_each_free_amplitude(stored, tmp_path):
    found, problem = evaluated(stored[0], "--gradient"), load(tmp_path, SMALL).problem()
    nudge = 1e-5 * (problem.frequencies == found["w"][9])
    slope = (problem.evaluate(problem.guess + nudge).J - problem.evaluate(problem.guess - nudge).J) / 2e-5
    assert found["gradient"][9] == pytest.approx(slope, rel=1e-6)
    assert len(found["w"]) == len(found["gradient"]) == 25


def test_the_csv_summary_is_safe_in_a_spreadsheet(tmp_path):
    results = run(tmp_path, SMALL + '[scan]\n"field.guess" = ["-1+0*w", "+gauss(w,1,1)"]')
    rows = list(csv.DictReader(io.StringIO(command("summary", results.path, "--csv").stdout)))
    assert {row["field.guess"] for row in rows} == {"'-1+0*w", "'+gauss(w,1,1)"}
    assert float(rows[0]["energy"]) == results.best().terms["energy"]


def test_verify(stored, tmp_path):
    assert command("verify", stored[1]).stdout.count("agrees") == 3
    assert (
        "DISAGREES"
        in command(
            "verify",
            run(
                tmp_path,
                SMALL,
                time__step=0.75,
                field__guess="9*gauss(w, 1, 0.2)",
                optimizer__max_iterations=0,
                **THESIS,
            ).path,
            status=1,
        ).stdout
    )


def test_exit_statuses_and_messages(stored, tmp_path):
    path, out = write(tmp_path, SMALL), tmp_path / "out"
    for arguments, message in (
        (("run", path, "-o", out, "--set", "time.step=0"), "time.step"),
        (("run", path, "-o", out, "--time-limit", "1:30"), "HH:MM:SS"),
        (("run", path, "-o", out, "--set", "alpha"), "KEY=VALUE"),
        (("check", tmp_path / "none.toml"), "cannot be read"),
        (("summary", tmp_path), "not a results folder"),
        (("export", stored[1], "--run", "zz"), "no finished run"),
        (("export", stored[1], "-o", path / "field.csv"), "cannot be written"),
        (("init", "quikstart"), 'Did you mean "quickstart"'),
    ):
        assert message in command(*arguments, status=2).stderr
    assert not out.exists()
    failing = command(
        "run", path, "-o", out, "--workers", 0, "--set", "field.guess=1e200", "--set", "starts.count=2", status=1
    )
    assert "not finite" in failing.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
def test_a_huge_problem_is_refused_under_a_memory_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))

    for setting, message in (
        ("system.x.points=1e10", "at most"),
        ("time.duration=1e12", "limit"),
        ("starts.count=1e12", "limit"),
    ):
        assert message in command("check", write(tmp_path, GRID), "--set", setting, status=2, preexec_fn=cap).stderr


def test_init_never_overwrites(tmp_path):
    command("init", cwd=tmp_path)
    assert (tmp_path / "quickstart.toml").read_bytes() == (CAMPAIGNS / "quickstart.toml").read_bytes()
    assert "exists already" in command("init", "hydrogen", "-o", "quickstart.toml", cwd=tmp_path, status=2).stderr


def test_the_list_has_each_bundled_campaign_once():
    lines = command("init", "--list").stdout.splitlines()
    assert sorted(line.split()[0] for line in lines if line.startswith("  ")) == sorted(bundled_campaigns())


def test_the_list_fits_the_terminal(monkeypatch):
    whole = command("init", "--list").stdout
    monkeypatch.setenv("COLUMNS", "80")
    fitted = command("init", "--list").stdout
    assert max(map(len, fitted.splitlines())) <= 80 < max(map(len, whole.splitlines()))
    assert fitted.split() == whole.split()


@pytest.mark.parametrize("name", bundled_campaigns())
@pytest.mark.slow
def test_every_bundled_campaign_checks_clean(name):
    done = command("check", CAMPAIGNS / f"{name}.toml")
    assert "Estimated time" in done.stdout
    coarse_on_purpose = ["Use more points."] if name == "records/hydrogen-scout" else []
    assert [line[-16:] for line in done.stderr.splitlines()] == coarse_on_purpose, done.stderr


@pytest.mark.parametrize("arguments", [["--help"], ["check", str(CAMPAIGNS / "quickstart.toml")]])
def test_help_and_check_import_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hgdist", *arguments], capture_output=True, text=True, check=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"dask", "distributed", "matplotlib", "zarr", "xarray", "pandas", "mpi4py"}


def test_a_bar_on_a_terminal_and_plain_lines_in_a_log(tmp_path):
    arguments = ["run", str(write(tmp_path, SCANNED)), "--workers", "0", "-o"]
    log = command(*arguments, tmp_path / "log").stderr
    assert "4/4 runs, best J" in log and "\x1b" not in log
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*HGDIST, *arguments, str(tmp_path / "bar")], stdout=subprocess.DEVNULL, stderr=terminal, env=environment
    ):
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(reader, 4096):
                shown += chunk
    os.close(reader)
    assert "━" in shown.decode() and "4/4 runs" in shown.decode()


def test_mistaken_outputs_and_units_are_refused(stored, tmp_path):
    assert "looks like a campaign file" in command("export", stored[1], "-o", stored[0], status=2).stderr
    assert "-o names a folder" in command("plot", stored[1], "-o", tmp_path / "figure.png", status=2).stderr
    assert "write its unit" in command("plot", stored[1], "--fundamental", 800, status=2).stderr


def test_a_stop_ends_a_long_validation(tmp_path, monkeypatch):
    monkeypatch.setattr("hgdist.engine.stopping.PREPARATION_SECONDS", 0)
    done = command("run", write(tmp_path, SCANNED), "-o", tmp_path / "out", "--workers", 0, "--time-limit", 0, status=3)
    assert "while the campaign was being validated, because the time limit was reached" in done.stderr
