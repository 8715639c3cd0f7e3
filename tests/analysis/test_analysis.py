"""The thesis's observations, from stored results."""

import re

import numpy as np
import pytest
from support import CAMPAIGNS, GRID, SCANNED, SMALL, THESIS, WAVEFORM, command, random_hermitian, run

import hgdist
from hgdist import analysis
from hgdist.analysis.stress import findings, verdict
from hgdist.physics.accuracy.diagnostics import warnings_of


def thesis(name, tmp_path):
    hgdist.run(CAMPAIGNS / f"{name}.toml", tmp_path / "out", workers=0)
    return hgdist.open_results(tmp_path / "out").best()


def test_a_costly_field_makes_an_equal_superposition_and_dies_away(tmp_path):
    best = thesis("three-level-weak", tmp_path)
    assert best.populations().sel(time=slice(50, 100)).mean("time").values == pytest.approx([0.5, 0, 0.5], abs=0.02)
    assert np.abs(best.field[best.times > 50]).max() < 0.05 * np.abs(best.field).max()
    assert best.largest_amplitudes()[0] == pytest.approx(1)


def test_a_cheap_field_beats_the_yardstick_with_a_share_from_component_1(tmp_path):
    best = thesis("three-level-strong", tmp_path)
    parts = best.components()
    assert 0 < parts["target"][1] < 0.05 * parts["target"][2]
    assert parts["target"][2] < 23.9894 < best.terms["target"]
    assert parts["response"].sum("n").values == pytest.approx(best.response, abs=1e-12)


@pytest.mark.parametrize(("name", "expected"), [("three-level-weak", 23.9894), ("hcl-second", 1.9223)])
def test_the_yardsticks(name, expected):
    problem = hgdist.load_campaign(CAMPAIGNS / f"{name}.toml").problem()
    assert analysis.free_superposition_target(problem, [0, 2]) == pytest.approx(expected, abs=5e-5)


def test_components_are_hermitian_bands_that_sum_to_the_operator():
    matrix = random_hermitian(np.random.default_rng(0), 5)
    parts = analysis.hermitian_components(matrix)
    assert parts.sum(axis=0) == pytest.approx(matrix)
    assert parts[2] == pytest.approx(np.diag(np.diag(matrix, 2), 2) + np.diag(np.diag(matrix, -2), -2))


def test_couplings_and_bohr_frequencies_of_an_oscillator():
    problem = hgdist.load_campaign(CAMPAIGNS / "oscillator-shift.toml").problem()
    assert analysis.couplings(problem, 1, levels=6) == pytest.approx(np.sqrt(np.arange(1, 6) / 2))
    assert analysis.bohr_frequencies(problem, 3, levels=6) == pytest.approx([3, 3, 3])


def test_wave_functions_give_the_stored_response(tmp_path):
    best = run(tmp_path, GRID).best()
    psi = best.wave_function(every=7)
    assert (abs(psi) ** 2 * psi["x"]).sum("x").values * 14 / 32 == pytest.approx(best.response[::7], abs=1e-12)
    best = run(tmp_path, SMALL).best()
    psi = best.wave_function().values
    assert np.einsum("ti,ij,tj->t", psi.conj(), 1 - np.eye(3), psi) == pytest.approx(best.response, abs=1e-12)


def test_the_table_and_the_best_runs(tmp_path):
    results = run(tmp_path, SCANNED, name="<b>x</b>")
    table, best = results.table, results.best(alpha=1)
    assert table["J"][table["alpha"] == 1].max() == best.J == results[best.id[:8]].J
    assert list(results.best_per_point()["alpha"]) == [0.1, 1]
    row = table.loc[best.id]
    assert row["fluence"] == pytest.approx(np.trapezoid(best.field**2, best.times))
    assert row["gain"] == pytest.approx(
        best.terms["target"] / hgdist.load_campaign(tmp_path / "campaign.toml").problem().evaluate().terms["target"]
    )
    assert best.J_error == pytest.approx(
        abs(best.problem.with_steps(600).evaluate(np.r_[best.field_spectrum, np.zeros(300)]).J - best.J)
    )
    assert "&lt;b&gt;x" in results._repr_html_()
    for wrong in ({"alpha": 7}, {"beta": 1}):
        with pytest.raises(hgdist.InputError):
            results.best(wrong)


@pytest.mark.parametrize(
    ("text", "overrides", "label"),
    [
        (SMALL, {"time__step": 0.75}, "step"),
        (SMALL, {"penalties__max_level": 1}, "forbidden"),
        (SMALL, {"target__filter": "1e5*band(w, 8, 12)", "optimizer__max_iterations": 0}, "ringing"),
        (GRID, {"system__x": {"min": -3, "max": 3, "points": 32}}, "edge-x"),
        (GRID, {"system__x__points": 12}, "edge-p"),
        (GRID, {"system__absorber": {"width": 6.5, "strength": 2}}, "norm"),
    ],
)
def test_doubts_are_put_into_words(text, overrides, label, tmp_path):
    results = run(tmp_path, text, **THESIS, **overrides)
    assert label in results.table["doubts"].iloc[0].split()
    assert any(warning.startswith(label) for warning in results.warnings)
    assert any(warning.startswith(label) for warning in results.best().warnings)


def test_a_sound_run_raises_no_doubt(tmp_path):
    assert run(tmp_path, SMALL, optimizer__max_iterations=1000).warnings == []


@pytest.mark.parametrize("duration", [59.69, 60.21])
def test_emission_does_not_depend_on_where_the_frequencies_fall(duration, tmp_path):
    settings = {"time__duration": duration, "target__filter": "5*gauss(w, 3, 0.01)", "optimizer__max_iterations": 0}
    row = run(tmp_path, SMALL, **settings).table.iloc[0]
    assert row["emission"] == pytest.approx(row["target"] / 5, rel=1e-9)


def test_there_is_no_gain_over_a_guess_that_achieves_nothing(tmp_path):
    table = run(tmp_path, SMALL, field__guess=0, starts__count=2).table
    assert table["target"].iloc[0] > 1
    assert np.isnan(table["gain"].iloc[0])


def test_a_dying_field_is_named(tmp_path):
    warnings = " ".join(run(tmp_path, SMALL, alpha=1e4, optimizer__max_iterations=200).warnings)
    assert "no pulse was found that pays for its cost" in warnings
    assert "max_iterations" not in warnings


@pytest.mark.parametrize("name", ["fragility", "unseen_gap", "leakage", "ringing", "model_error", "larger_model"])
def test_no_warning_speaks_of_more_than_all(name):
    terms = {"target": 1.0, "energy": -1.0, "forbidden": 0, "boundary": 0, "survival": 0, "fluence": 1.0}
    (warning,) = warnings_of(terms | {name: 17.26})
    assert not re.search(r"\d{3,}(\.\d)?%", warning), warning


def test_no_verdict_speaks_of_less_than_nothing():
    stress = {"target": 1.0, "larger_model": None, "noise": [[1, 1.0]], "detuning": [[0.002, 1.0]], "phase": [[0, 1.0]]}
    holding = stress | {"intensity": [[1.0, 1.0]]}
    assert verdict(holding) == "The pulse holds against a drifting laser, but it could not be tried in a larger model."
    assert findings(stress | {"intensity": [[1.0, 1.0], [1.04, -16.0]]})[1].words == "can lose all of its target term"
    assert "it loses all of its target term" in verdict(None, 17.26)


@pytest.mark.slow
def test_a_simulation_reports_the_time_that_it_took(tmp_path):
    results = run(tmp_path, WAVEFORM.split("[field]")[0] + "[field]\nwaveform = '0.1*sin(pi*t/60)^2*cos(t)'")
    command("report", results.path)
    (seconds,) = re.findall(r"1 simulated.\s+That took (\S+) core-seconds", (results.path / "report.html").read_text())
    assert float(seconds) > 0
