"""Each of these inputs once gave a wrong number with no warning, or failed after its work was done."""

import io
import json
import tracemalloc

import numpy as np
import pytest
from support import DATA, GRID, SMALL, THESIS, command, evaluated, load, run

import hgdist
from hgdist import limits
from hgdist.analysis import plots
from hgdist.engine.pulse_description import describe_pulse
from hgdist.reading.units import size_of


def fault(name):
    return (DATA / "faults" / f"{name}.toml").read_text()


def doubts(results):
    return results.table["doubts"].iloc[0].split()


@pytest.mark.slow
def test_an_atom_of_a_given_size_is_checked(tmp_path):
    """The converged J is 6.1e-5, and this model gives twelve times as much."""
    campaign = load(tmp_path, fault("given-atom-size"))
    assert any(
        "system.r.points: is 50, and for this field hgdist would choose 96" in each for each in campaign.warnings
    )
    results = hgdist.run(campaign, tmp_path / "out", workers=0, quiet=True)
    assert "model" in doubts(results)
    assert results.best().J / (1 + results.table["model_error"].iloc[0]) == pytest.approx(6.1e-5, rel=0.1)


@pytest.mark.parametrize("size", [{"l_max": 1}, {"r": {"max": 11}}], ids=str)
def test_one_given_size_is_checked_while_the_others_are_chosen(size, tmp_path):
    strong = fault("hydrogen").replace("0.01*", "0.5*").replace("gauss(w, 0.6, 0.2)", "gauss(w, 2.5, 0.2)")
    strong += "window = 'sin(pi*t/10)^2'\n"
    changes = {f"system__{key}": value for key, value in size.items()}
    assert "model" in doubts(run(tmp_path, strong, **changes))
    done = command("evaluate", tmp_path / "campaign.toml", *(f"--set={each}" for each in as_settings(size)))
    assert "warning: model: a larger and finer model" in done.stderr


def as_settings(table, prefix="system"):
    for key, value in table.items():
        yield from as_settings(value, f"{prefix}.{key}") if isinstance(value, dict) else [f"{prefix}.{key}={value}"]


def test_a_grid_and_a_density_matrix_are_checked(tmp_path):
    assert "model" not in doubts(run(tmp_path, GRID, optimizer__max_iterations=0, field__guess="0.3*band(w, 0, 1.4)"))
    assert "model" in doubts(run(tmp_path, GRID, system__x__points=10, **THESIS))
    assert "model" in doubts(run(tmp_path, GRID, system__levels=3, system__dephasing_time=50, **THESIS))


def test_a_system_that_has_no_larger_model_says_so():
    x = np.linspace(-7, 7, 32, endpoint=False)
    problem = hgdist.Problem(
        system=hgdist.GridSystem(x**2 / 2, x, x=hgdist.Axis(min=-7, max=7, points=32)),
        duration=10,
        step=0.1,
        field=hgdist.Field(penalty=1, guess=0.1),
        target=hgdist.FinalTarget(state=1),
    )
    (warning,) = hgdist.maximize(problem, max_iterations=2).warnings
    assert warning.startswith("unchecked: the result was not checked in a larger model: system: is given as values")


def test_an_atom_whose_larger_model_is_beyond_the_limit_keeps_its_result(tmp_path, monkeypatch):
    assert any(
        "cannot be checked" in each for each in load(tmp_path, fault("mid-infrared"), carrier="2200 nm").warnings
    )
    monkeypatch.setattr(limits, "ATOM_ELEMENTS", 20_000)
    results = run(tmp_path, fault("small-atom"))
    assert (results.best().status, results.best().controls) == ("converged", {"a": 0.02})
    assert np.isnan(results.table["model_error"].iloc[0])
    assert {"unchecked", "bound"} <= set(doubts(results))


def test_a_high_orbital_is_refused_before_it_is_solved(tmp_path, monkeypatch):
    monkeypatch.delattr("hgdist.physics.systems.radial.radial_grid")
    with pytest.raises(hgdist.InputError, match="system.orbital: an orbital with n = 99 needs"):
        load(tmp_path, fault("hydrogen"), system__orbital="99s")


def test_a_field_with_a_penalty_keeps_its_frequencies(tmp_path):
    text = fault("penalty-field")
    best = run(tmp_path, text).best()
    path = tmp_path / "campaign.toml"
    assert best.history[0] == pytest.approx(evaluated(path)["J"]) == pytest.approx(-0.006465, abs=1e-6)
    command("export", tmp_path / "out", "-o", tmp_path / "w.csv")
    command("export", tmp_path / "out", "-o", tmp_path / "t.csv", "--what", "time")
    for guess in ('{ results = "out" }', "w.csv", "t.csv"):
        assert evaluated(path, "--set", f"field.guess={guess}")["J"] == pytest.approx(best.J, abs=1e-5)
    staged = run(tmp_path, text + "[[stages]]\n[[stages]]\n", "stages").best()
    assert staged.history[staged.history_stage == 1][0] == pytest.approx(best.J, abs=1e-5)
    coarse = load(tmp_path, text, field__guess="w.csv", time__step=2.5)
    assert any("lies above the frequencies that time.step resolves" in each for each in coarse.warnings)


def test_the_members_get_the_controls_of_an_exported_field(tmp_path):
    results = run(tmp_path, fault("spread-carrier"))
    command("export", results.path, "-o", tmp_path / "field.csv")
    arguments = (tmp_path / "campaign.toml", "--field", tmp_path / "field.csv")
    best = results.best()
    assert evaluated(*arguments)["J"] == pytest.approx(0.21805, abs=1e-5)
    assert pytest.approx(0.21805, abs=1e-5) == best.problem.evaluate(best.field_spectrum).J
    assert "ensemble.carrier: each member" in command("evaluate", *arguments, "--set=carrier=1.2", status=2).stderr


def test_a_guess_that_the_controls_cannot_make_gets_a_warning(tmp_path):
    command("export", run(tmp_path, fault("spread-carrier")).path, "-o", tmp_path / "field.csv")
    for carrier, count in ((1, 0), (1.2, 1)):
        campaign = load(tmp_path, fault("spread-carrier"), field__guess="field.csv", carrier=carrier)
        assert sum("no controls near their start make this pulse" in each for each in campaign.warnings) == count


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, {"system__m": 1}, {"penalties__ionisation": "-1e-12*p"}], ids=str)
def test_the_ionisation_of_an_ensemble_is_the_mean_of_its_members(change, tmp_path):
    ionisation = run(tmp_path, fault("neon-sublevels"), **change).table["ionisation"].iloc[0]
    # These are the values in a box of 200 bohr with 190 radii.
    assert ionisation == pytest.approx((6.040e-4 + 2 * 2.527e-5) / 3, rel=0.01)


def test_the_strain_of_an_ensemble_is_that_of_its_worst_member(tmp_path):
    text = GRID.replace("= 8", "= 0") + "[penalties]\nmax_level = 2\n"
    strongest = run(tmp_path, text, field__guess="2*band(w, 0, 1.4)").table.iloc[0]
    spread = run(tmp_path, text, ensemble__intensity=[0.5, 4]).table.iloc[0]
    names = ["edge_x", "edge_p", "forbidden_population"]
    assert list(spread[names]) == pytest.approx(list(strongest[names]), rel=1e-4)


@pytest.mark.slow
def test_a_false_line_is_marked(tmp_path):
    """Over twice its cut-off, as at 104 eV, this spectrum holds only what a finer calculation lacks.

    The step is given, since the automatic one ends where rounding decides, and the false lines move with it.
    """
    results = run(tmp_path, fault("false-line"), time__step=0.3)
    assert 55 < results.table["resolved_up_to"].iloc[0] / size_of("eV") < 175
    done = command("export", results.path, "--what", "spectrum", "--units", "lab")
    assert "may hold false lines" in done.stderr
    energies, *_, resolved = np.loadtxt(io.StringIO(done.stdout), delimiter=",", skiprows=1).T
    assert resolved[energies < 55].all()
    assert not resolved[np.abs(energies - 104) < 5].any()
    ax = plots.harmonics(results.best())
    veils = [(each.get_x(), each.get_x() + each.get_width()) for each in ax.patches if each.get_hatch()]
    assert any(55 < first < 100 and last == pytest.approx(ax.get_xlim()[1]) for first, last in veils)


def test_a_resolved_spectrum_is_exported_as_it_always_was(tmp_path):
    done = command("export", run(tmp_path, SMALL).path, "--what", "spectrum")
    assert (done.stdout.splitlines()[0], done.stderr) == ("w,amplitude,response", "")


@pytest.mark.slow
def test_two_colours_have_the_duration_of_their_envelope(tmp_path):
    runs = json.loads(command("summary", run(tmp_path, fault("two-colours")).path, "--json").stdout)["runs"]
    assert [each["pulse_duration"] / size_of("fs") for each in runs] == pytest.approx([7, 7], rel=1e-3)


def test_the_cut_off_is_the_classical_one(tmp_path):
    (line,) = [each for each in describe_pulse(load(tmp_path, fault("long-argon"))._plan) if "cut-off" in each]
    assert "Ip + 3.17 Up" in line
    assert float(line.split("cut-off")[1].split()[0]) == pytest.approx(15.82 + 3.17 * 5.959, abs=0.1)


def test_the_members_of_an_ensemble_of_shapers_are_small(tmp_path):
    problem = load(tmp_path, fault("many-shapers"), ensemble__chirp__count=20)._plan.base_problem(checked=False)
    problem.evaluate(gradient=True)  # This imports what it needs.
    problem = load(tmp_path, fault("many-shapers"), ensemble__chirp__count=21)._plan.base_problem(checked=False)
    tracemalloc.start()
    try:
        assert len(problem.evaluate(gradient=True).control_gradient) == 1024
        assert tracemalloc.get_traced_memory()[1] < 21 * 4 * 2**20
    finally:
        tracemalloc.stop()


def test_the_memory_limit_counts_the_members(tmp_path):
    text = "[parameters]\nk = 1\n" + GRID.replace("x**2/2", "k*x**2/2").replace("points = 32", "points = 2048")
    assert len(load(tmp_path, text, ensemble__k=[0.9, 1.1])) == 1
    with pytest.raises(hgdist.InputError, match=r"ensemble: its 100 members need about \d+ GiB"):
        load(tmp_path, text, ensemble__k={"from": 0.9, "to": 1.1, "count": 100})


def test_a_control_on_its_bound_and_a_binding_limit_are_doubts(tmp_path):
    text = fault("spread-carrier")
    assert doubts(run(tmp_path, text)) == []
    bounded = run(tmp_path, text, controls__a__max=0.085)
    assert "bound: the optimum has a at its max" in bounded.best().warnings[0]
    assert "bound" not in doubts(run(tmp_path, text, controls__a={"start": 0.08, "min": 0.08, "max": 0.08}))
    for limited in (run(tmp_path, text, field__max_amplitude=0.085), run(tmp_path, SMALL, field__max_amplitude=0.1)):
        assert "limit: the optimum is held back by field.max_amplitude" in "".join(limited.best().warnings)
    assert "limit" not in doubts(run(tmp_path, SMALL, field__max_amplitude=50))


def test_a_scan_may_have_negative_ends_with_units(tmp_path):
    text = SMALL.replace("alpha = 0.1", "alpha = 0.1\ndelay = 0").replace('0.2)"\n\n[t', '0.2)*cos(w*delay)"\n\n[t')
    campaign = load(
        tmp_path,
        text,
        time__duration="30 au",
        system__energies=["1 au", "1.9 au", "3 au"],
        scan__delay={"from": "-1 fs", "to": "1 fs", "count": 3},
    )
    assert campaign._plan.scan.axes[0].values == ["-1 fs", "0 fs", "1 fs"]


def test_krotov_gives_the_true_reason_for_refusing_two_fields(tmp_path):
    two = {"system__dipole_y": np.eye(4).tolist(), "field_y__penalty": 1, "optimizer__method": "krotov"}
    with pytest.raises(hgdist.InputError, match="it is made for one field, and this problem has field_y as well"):
        load(tmp_path, fault("penalty-field"), **two)


SHORT_PULSE = """
[time]
duration = 220
[field]
vector_potential = "1.3*sin(pi*t/220)^2*sin(0.057*t)"
[target]
kind = "power"
observable = "acceleration"
filter = "gauss(w, 0.171, 0.03)"
window = "sin(pi*t/220)^2"
"""


def test_a_box_too_small_for_its_check_is_a_doubt(tmp_path):
    results = run(tmp_path, SHORT_PULSE + '[system]\natom = "H"\nr = { max = 8 }')
    assert "size" in results.table["doubts"].iloc[0].split()
    assert any("system.r.max is 8, where hgdist would choose" in each for each in results.best().warnings)


def test_the_ionisation_of_a_grid_is_checked(tmp_path):
    system = """
    [system]
    potential = "-1/sqrt(2 + x^2)"
    dipole = "x"
    x = { min = -28, max = 28, points = 112 }
    absorber = { width = 12, strength = 0.3 }
    [penalties]
    ionisation = "-0.1*p"
    """
    small = run(tmp_path, SHORT_PULSE + system).table.iloc[0]
    large = run(tmp_path, SHORT_PULSE + system, "large", **{"system.x": {"min": -100, "max": 100, "points": 300}})
    assert small["ionisation"] > 1.2 * large.table["ionisation"].iloc[0]
    assert "ionisation" in small["doubts"].split()


ROOTED = """
[system]
energies = [0, 1.05, 2.0, 3.0]
dipole = [[0, 1, 0, 0.5], [1, 0, 1, 0], [0, 1, 0, 1], [0.5, 0, 1, 0]]
[time]
duration = 60
[field]
waveform = "sqrt(a)*sin(pi*t/60)^2*cos(t)"
[controls]
a = { start = 0.01, min = -1, max = 0.01 }
[target]
kind = "spectrum"
filter = "gauss(w, 3, 0.1)"
[optimizer]
max_iterations = 0
"""


def test_a_start_with_a_complex_field_fails_at_once(tmp_path):
    table = run(tmp_path, ROOTED, **{"starts.count": 2}).table
    assert "field: is complex or not finite for a = -" in table["message"].iloc[1]


@pytest.mark.parametrize("start", [1e-14, 1e-22])
def test_the_step_is_not_refined_into_rounding(start, tmp_path):
    assert run(tmp_path, ROOTED, **{"controls.a.start": start}).table["steps"].iloc[0] < 100_000


def test_a_bad_option_reaches_the_status_file(tmp_path):
    status = tmp_path / "status"
    status.write_text("0\n")
    command("run", "campaign.toml", "--status-file", status, "--time-limit", "soon", status=2)
    assert status.read_text() == "2\n"
