"""Zero field is a local maximum of J, from which a default run escapes by itself."""

import tomllib

import numpy as np
import pytest
from support import CAMPAIGNS, command, default_case, fingerprint, load, run, write

import hgdist

FAINT = """
[system]
energies = [0, 1.07, 2, 3]
dipole = [[0, 1, 0, 0.5], [1, 0, 1, 0], [0, 1, 0, 1], [0.5, 0, 1, 0]]

[time]
duration = 60
step = 0.1

[field]
filter = "5*band(w, 0.6, 1.4)"
guess = "1e-3*band(w, 0.6, 1.4)*cos(30*w)"

[target]
kind = "spectrum"
filter = "band(w, 2.8, 3.2)"
"""


def with_defaults(name):
    """Return a problem of the thesis without its conventions, its guess and its optimiser."""
    tables = tomllib.loads((CAMPAIGNS / f"{name}.toml").read_text())
    del tables["field"]["zero_ends"], tables["field"]["guess"], tables["target"]["window"], tables["optimizer"]
    return hgdist.Campaign.from_dict(tables)


@pytest.mark.parametrize(
    ("name", "least"),
    [("two-level", 15), ("three-level-weak", 13), ("eleven-level", 4.5), ("hcl-second", 12), ("hcl-third", 0.12)],
)
@pytest.mark.slow
def test_the_problems_of_the_thesis_from_no_guess(name, least, tmp_path):
    results = hgdist.run(with_defaults(name), tmp_path, workers=0, quiet=True)
    assert least <= results.best().J
    assert results.best().trusted


@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "gradient", "relaxation", "relaxation-search", "krotov-filtered"])
def test_every_method_escapes_from_a_weak_guess(method, tmp_path):
    problem = load(tmp_path, FAINT).problem()
    weaker = problem.evaluate(0.5 * problem.guess).J
    assert problem.evaluate().J < weaker < 0
    assert hgdist.maximize(problem, method=method, max_iterations=120).J > 0.3


def test_the_slope_of_a_penalty_does_not_keep_a_dying_field_alive(tmp_path):
    """A weak field moves a little population out of a forbidden level, so J has a maximum just beside zero field."""
    dipole = np.zeros((6, 6))
    dipole[:4, :4] = tomllib.loads(FAINT)["system"]["dipole"]
    dipole[4, 5] = dipole[5, 4] = 1
    system = {"energies": [0, 1.07, 2, 3, 10, 11], "dipole": dipole.tolist(), "initial": [1, 0, 0, 0, 0.02, 0.02]}
    changes = {f"system.{key}": value for key, value in system.items()}
    assert run(tmp_path, FAINT + "[penalties]\nmax_level = 4\nforbidden = 0.001", **changes).best().J > 0.3


# The escape from the default guess ends on a local maximum that does not pay.
TRAPPED = """
system.energies = [0, 1.07, 2.03, 3.05]
system.dipole = [[0, 1, 0, 0.3], [1, 0, 1.2, 0], [0, 1.2, 0, 1], [0.3, 0, 1, 0]]
time = { duration = 70, step = 0.1 }
field.filter = "3*gauss(w, 1, 0.15)"
target = { kind = "spectrum", filter = "gauss(w, 3.05, 0.1)" }
"""


def test_an_escape_tries_other_fields(tmp_path):
    assert pytest.approx(0.1476, abs=1e-3) == run(tmp_path, TRAPPED).best().J


@pytest.mark.parametrize("guess", [0, "1e-200*gauss(w, 1, 0.1)", "1e-9*gauss(w, 1, 0.1)"])
def test_a_dead_guess_gives_what_no_guess_gives(guess, tmp_path):
    cheap = {"field__filter": "50*gauss(w, 1, 0.15)"}
    expected = run(tmp_path, TRAPPED, "default", **cheap).best().J
    assert pytest.approx(expected, rel=1e-3) == run(tmp_path, TRAPPED, field__guess=guess, **cheap).best().J


def test_an_escape_goes_on_from_every_iteration_as_if_unbroken(tmp_path):
    history = run(tmp_path, FAINT, "unbroken", optimizer__max_iterations=24).best().history
    assert history[0] < 0 < history[-1]
    for limit in range(1, 25):
        run(tmp_path, FAINT, optimizer__max_iterations=limit)
    assert fingerprint(tmp_path / "out") == fingerprint(tmp_path / "unbroken")


def test_an_escape_keeps_the_limit_on_the_field_and_serves_an_ensemble(tmp_path):
    text = FAINT + "[ensemble]\nintensity = [0.9, 1.1]\ncombine = 'worst'"
    best = run(tmp_path, text, field__max_amplitude=0.12, optimizer__max_iterations=80).best()
    assert best.J > 0.1
    assert np.abs(best.field).max() <= 0.12


@pytest.mark.slow
def test_a_dead_field_is_named_and_is_no_guess(tmp_path):
    dead = run(tmp_path, default_case("dead-guess"), "dead", cheap=0.1)
    assert dead.best().doubts == "dead"
    (warning,) = dead.warnings
    assert "no pulse was found that pays for its cost" in warning
    settings = "--set", "cheap=10", "--set", "target.window=1", "--set", "field.guess={ results = 'dead' }"
    path = write(tmp_path, default_case("dead-guess"))
    assert "is a dead field" in command("run", path, "-o", "out", "--workers", 0, *settings, cwd=tmp_path).stderr
    assert pytest.approx(18.2, abs=0.1) == hgdist.open_results(tmp_path / "out").best().J


@pytest.mark.slow
def test_the_power_of_a_third_harmonic_lives():
    tables = tomllib.loads((CAMPAIGNS / "hcl-third.toml").read_text())
    del tables["field"]["zero_ends"], tables["penalties"]["boundary"]
    tables["target"] |= {"kind": "power", "window": "1 - cos(pi*t/10000)^8"}
    found = hgdist.maximize(hgdist.Campaign.from_dict(tables).problem(), max_iterations=80)
    assert found.J > 0.1


@pytest.mark.slow
def test_random_starts_begin_where_the_model_holds(tmp_path):
    table = run(tmp_path, default_case("strong-starts")).table
    assert table["J"].min() > 5
