"""Pulses by their data sheet, in a campaign file: their errors, and how they go with the other tables."""

from dataclasses import replace

import numpy as np
import pytest
from support import CAMPAIGNS, DATA_SHEET, SMALL_ATOM, TWO_COLOURS, command, load, run, write

import hgdist

PUMP = "field__pulses__pump__"
BLUE = "field__pulses__blue__"
NO_INTENSITY = DATA_SHEET.replace('intensity = "2e12 W/cm^2"', "")
NO_HARMONIC = DATA_SHEET.replace("harmonic = 3", 'band = ["4 eV", "5 eV"]')
NO_WAVELENGTH = TWO_COLOURS.replace('wavelength = "800 nm"', "")


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (DATA_SHEET, {PUMP + "energy": "1 mJ"}, "field.pulses.pump: has both energy and intensity"),
        (
            NO_INTENSITY,
            {PUMP + "energy": "1 mJ"},
            "field.pulses.pump: has an energy, which gives no intensity without a waist",
        ),
        (NO_INTENSITY, {}, "field.pulses.pump: needs an energy"),
        (
            DATA_SHEET,
            {PUMP + "fwhm": "1 fs"},
            r"field.pulses.pump.fwhm: is 1 fs, which is less than half an optical cycle \(1.33 fs",
        ),
        (DATA_SHEET, {PUMP + "fwhm": {"start": "5 fs", "min": "1 fs"}}, "is 1 fs within the controls' bounds"),
        (
            NO_WAVELENGTH,
            {PUMP + "harmonic_of": "blue", PUMP + "order": 2},
            "harmonic_of: makes a loop, since blue is a harmonic of pump is",
        ),
        (TWO_COLOURS, {BLUE + "harmonic_of": "blue"}, "makes a loop"),
        (
            TWO_COLOURS,
            {BLUE + "harmonic_of": "pmup"},
            'no pulse is called .pmup. in this same field. Did you mean "pump"',
        ),
        (TWO_COLOURS, {BLUE + "wavelength": "400 nm"}, "has both wavelength and harmonic_of"),
        (
            DATA_SHEET,
            {PUMP + "wavelength": 800},
            'field.pulses.pump.wavelength: 800 has no unit. Add one, as in "800 nm"',
        ),
        (DATA_SHEET, {PUMP + "intensity": "1 mJ"}, "is a pulse's energy, and an intensity is needed here"),
        (DATA_SHEET, {PUMP + "tod": "5 fs2"}, "is a group-delay dispersion, and a third-order"),
        (DATA_SHEET, {PUMP + "intensity": "-1e12 W/cm^2"}, "intensity: is negative"),
        (DATA_SHEET, {PUMP + "intensity": {"start": 0}}, "starts at zero, which says nothing of its range"),
        (DATA_SHEET, {PUMP + "fwmh": "5 fs"}, 'field.pulses.pump: .fwmh. is not one of its keys. Did you mean "fwhm"'),
        (DATA_SHEET, {PUMP + "envelope": "flat"}, "field.pulses.pump.envelope: 'flat' is unknown"),
        (DATA_SHEET, {"field__fwhm": "5 fs"}, r"It belongs in a pulse's own table, such as \[field.pulses.pump"),
        (DATA_SHEET, {"field__pulses": {"fwhm": "5 fs"}}, "field.pulses: give each pulse a name"),
        (
            DATA_SHEET,
            {PUMP + "wavelength": {"start": "800 nm"}},
            "target.harmonic: the laser's wavelength is a control",
        ),
        (DATA_SHEET, {"target__band": ["4 eV", "5 eV"]}, "takes exactly one of band, harmonic"),
        (NO_HARMONIC, {"target__band": ["4 eV", "4 eV"]}, "target.band: give two different"),
        (NO_HARMONIC, {"target__band": ["4 eV", "5 fs"]}, "target.band: '5 fs' is a time"),
        (DATA_SHEET, {"time__step": 40}, "samples a cycle of field.pulses.pump fewer than four times"),
        (SMALL_ATOM, {PUMP + "cep": {"start": 0}}, "target: is missing, and only a fixed pulse on an atom needs none"),
        (SMALL_ATOM, {"penalties__max_ionization": 5}, "write 0.05 for 5%"),
    ],
)
def test_bad_input_names_its_place_and_its_cause(text, changes, message, tmp_path):
    with pytest.raises(hgdist.InputError, match=message):
        load(tmp_path, text, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({PUMP + "gdd": 100}, 'gdd: 100 has no unit, and in atomic units would mean 0.0585 fs2. Write "100 fs2", or'),
        ({PUMP + "cep": 90}, 'Write "90 deg", or "90 rad"'),
        ({"target__band": [30, 40]}, "target.band: 30 has no unit, and in atomic units would mean 816 eV"),
    ],
)
def test_a_likely_slip_is_refused(changes, message, tmp_path):
    with pytest.raises(hgdist.InputError, match=message):
        load(tmp_path, NO_HARMONIC, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time__duration": "10 fs"}, "so their ends are cut off"),
        (
            {"target__band": ["3*800 nm", "5*800 nm"]},
            "A multiple of a wavelength is a longer wavelength",
        ),
    ],
)
def test_a_doubtful_pulse_or_band_gets_a_warning(changes, message, tmp_path):
    assert load(tmp_path, DATA_SHEET).warnings == []
    assert any(message in each for each in load(tmp_path, NO_HARMONIC, **changes).warnings)


@pytest.mark.parametrize(
    ("table", "entry", "message"),
    [
        ("scan", '"field.pulses.pump.cep" = { from = 0, to = 180, count = 5 }', 'Write "45 deg"'),
        ("scan", '"field.pulses.pump.gdd" = { from = 0, to = 200, count = 3 }', "gdd: 100 has no unit"),
        ("scan", '"field.pulses.pump.gdd" = ["1 fs2", 100, "2 fs2", "3 fs2", "4 fs2"]', "gdd: 100 has no unit"),
        ("ensemble", "phase = { sigma = 5, count = 3 }", "ensemble.phase: 5 has no unit, and is large for a phase"),
        ("ensemble", '"field.pulses.pump.gdd" = [-50, 50]', "ensemble.field.pulses.pump.gdd: -50 has no unit"),
    ],
)
def test_a_bare_number_in_a_scan_or_an_ensemble_is_refused_once(table, entry, message, tmp_path):
    with pytest.raises(hgdist.InputError, match=message) as caught:
        load(tmp_path, f"{DATA_SHEET}\n[{table}]\n{entry}")
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(("sigma", "message"), [("5", "would mean 0.00293 fs2"), ('"5 %"', "no fraction")])
def test_the_spread_of_a_parameter_needs_its_unit(sigma, message, tmp_path):
    text = f'{DATA_SHEET}\n[parameters]\nG = "0 fs2"\n[ensemble]\nG = {{ sigma = {sigma}, count = 2 }}'
    with pytest.raises(hgdist.InputError, match=message):
        load(tmp_path, text, **{PUMP + "gdd": "G"})
    text = text.replace(f"sigma = {sigma}", 'sigma = "5 fs2"')
    assert load(tmp_path, text, **{PUMP + "gdd": "G"}).warnings == []
    printed = command("check", write(tmp_path, text), "--set", "field.pulses.pump.gdd=G").stdout
    assert 'ensemble.G = { sigma = "5 fs2", count = 2 }' in printed


def test_a_range_may_begin_at_a_plain_zero(tmp_path):
    campaign = load(
        tmp_path, DATA_SHEET + '\n[scan]\n"field.pulses.pump.cep" = { from = 0, to = "180 deg", count = 3 }'
    )
    assert campaign._plan.scan.axes[0].values == ["0 deg", "90 deg", "180 deg"]
    assert campaign.warnings == []


def test_a_band_may_be_given_in_wavelengths(tmp_path):
    edges = [
        load(tmp_path, NO_HARMONIC, target__band=band).problem().target.edges
        for band in (["800 nm/3.5", "320 nm"], ["3.8745 eV", "5.4243 eV"])
    ]
    assert edges[0] == pytest.approx(edges[1], rel=1e-4)
    assert edges[0] == pytest.approx(load(tmp_path, DATA_SHEET).problem().target.edges, rel=1e-6)


def test_a_default_that_is_written_out_changes_no_id(tmp_path):
    written = {PUMP + "envelope": "Gaussian", PUMP + "gdd": "0 fs2", PUMP + "cep": 0, "target__flat": False}
    assert load(tmp_path, DATA_SHEET, **written)._plan.run(0, 0).id == load(tmp_path, DATA_SHEET)._plan.run(0, 0).id


def test_a_scan_and_an_ensemble_are_spaced_as_they_are_written(tmp_path):
    text = (
        DATA_SHEET
        + """
    [scan]
    "field.pulses.pump.gdd" = { from = "0 fs^2", to = "20 fs^2", count = 3 }
    [ensemble]
    "field.pulses.pump.fwhm" = ["5 fs", "9 fs"]
    """
    )
    found = run(tmp_path, text, time__step=3).best({"field.pulses.pump.gdd": "1e1 fs^2"})
    common = {PUMP + "gdd": "10 fs2", "time__duration": f"{found.problem.duration} au", "time__step": 3}
    members = [load(tmp_path, DATA_SHEET, **common, **{PUMP + "fwhm": each}) for each in ("5 fs", "9 fs")]
    assert found.J / np.mean([each.problem().evaluate().J for each in members]) == pytest.approx(1, rel=1e-9)
    assert members[1].warnings == []


def test_a_stage_changes_one_value_of_a_pulse(tmp_path):
    text = (
        TWO_COLOURS
        + """
    cep = { start = 1 }
    [[stages]]
    [[stages]]
    field.pulses.blue = { energy = { start = "0.1 uJ" }, waist = "50 um" }
    """
    )
    best = run(tmp_path, text, time__step=3).best()
    first, second = (stage["field"]["pulses"] for stage in best._record["input"]["stages"])
    assert second["pump"] == first["pump"]
    assert second["blue"].keys() == first["blue"].keys() - {"intensity"} | {"energy", "waist"}
    assert best.controls.keys() == {"blue.cep", "blue.energy"}


def test_controls_are_shown_as_they_are_written(tmp_path):
    changes = {PUMP + "intensity": "2*I", PUMP + "gdd": {"start": "3 fs^2"}, "controls__I": "0.5 TW/cm^2"}
    run(tmp_path, DATA_SHEET, optimizer__max_iterations=0, time__step=3, **changes)
    assert "I = 0.5 TW/cm^2, pump.gdd = 3 fs^2" in command("summary", tmp_path / "out").stdout
    once = load(tmp_path, DATA_SHEET, time__step=3, **changes).problem()
    plain = load(
        tmp_path, DATA_SHEET, time__step=3, **{PUMP + "intensity": "1e12 W/cm^2", PUMP + "gdd": {"start": "3 fs2"}}
    )
    assert once.guess == pytest.approx(plain.problem().guess)


def test_a_control_cannot_be_both_an_intensity_and_a_field(tmp_path):
    text = DATA_SHEET + '[controls]\nI = "1e12 W/cm^2"\n[[stages]]\n[[stages]]\nfield.waveform = "I*sin(0.057*t)"'
    with pytest.raises(hgdist.InputError, match="controls.I: a pulse takes it as it is written"):
        load(tmp_path, text, time__duration="30 fs", **{PUMP + "intensity": "I"})


def test_two_fields_have_controls_of_their_own(tmp_path):
    along_y = {"wavelength": "800 nm", "fwhm": "6 fs", "intensity": "1e12 W/cm^2", "cep": {"start": 1}}
    dipole = [[0, "1j", 0, 0], ["-1j", 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    changes = {"field_y__pulses__pump": along_y, "system__dipole_y": dipole, PUMP + "cep": {"start": 0.5}}
    results = run(tmp_path, DATA_SHEET, optimizer__max_iterations=0, time__step=3, **changes)
    assert results.best().controls == {"pump.cep": 0.5, "y.pump.cep": 1}


def test_check_says_what_the_pulse_is_and_draws_it(tmp_path):
    text = SMALL_ATOM.replace('"H"', '"Ar"').split("wavelength")[0]
    text += 'wavelength = "800 nm"\nfwhm = "8 fs"\nenergy = "0.3 mJ"\nwaist = "60 µm"'
    found = command("check", write(tmp_path, text), "--plot", cwd=tmp_path)
    # The fluence is 2 E / (pi w^2), the intensity 0.94 times that over the FWHM, and Up 9.33e-14 I lambda^2.
    for fact in (
        "centre wavelength 800 nm",
        "FWHM 8.0",
        "fluence 5.31 J/cm^2",
        "peak intensity 6.2",
        "Up 3",
        "cut-off 13",
    ):
        assert fact in found.stdout
    assert "by the tunnelling rate" in found.stdout
    assert "above this gas's saturation intensity" in found.stderr
    assert (tmp_path / "campaign-check.png").read_bytes().startswith(b"\x89PNG")


SOFT_ATOM = """
[system]
potential = "-1/sqrt(2 + x^2)"
dipole = "x"
x = { min = -48, max = 48, points = 96 }
absorber = { width = 15, strength = 0.3 }

[time]
step = 0.5

[field.pulses.pump]
wavelength = "800 nm"
fwhm = "4 fs"
intensity = "5e13 W/cm^2"

[target]
kind = "photons"
band = ["18 eV", "26 eV"]
"""


@pytest.mark.parametrize("delay", ["5 fs", "-12 fs"])
def test_a_delay_changes_no_count(delay, tmp_path):
    late = load(tmp_path, SOFT_ATOM, **{PUMP + "delay": delay})
    undelayed = load(tmp_path, SOFT_ATOM).problem().evaluate().J
    assert late.problem().evaluate().J / undelayed == pytest.approx(1, rel=0.02)
    assert not late.warnings


def test_a_window_that_cuts_into_the_pulse_gets_a_warning(tmp_path):
    warnings = load(tmp_path, SOFT_ATOM, time__duration="60 fs", **{PUMP + "delay": "20 fs"}).warnings
    assert any("target.window: takes about 5" in warning for warning in warnings)


@pytest.mark.parametrize(("band", "is_late"), [(["8 eV", "13 eV"], True), (["18 eV", "26 eV"], False)])
def test_light_that_outlasts_the_pulse_is_doubted(band, is_late, tmp_path):
    results = run(tmp_path, SOFT_ATOM, target__band=band, time__duration="50 fs")
    assert ("late" in results.table["doubts"].iloc[0]) == is_late


@pytest.mark.parametrize("observable", [{}, {"observable": "dipole"}])
def test_a_burst_has_the_same_observable_in_python(observable, tmp_path):
    changes = {f"target__{key}": value for key, value in observable.items()}
    problem = load(tmp_path, SOFT_ATOM, target__kind="burst", **changes).problem()
    own = replace(problem, target=hgdist.BurstTarget(band=problem.target.band, **observable))
    assert problem.target.observable == observable.get("observable", "acceleration")
    assert own.evaluate().J == problem.evaluate().J


def test_only_an_electron_radiates_by_its_force(tmp_path):
    with pytest.raises(hgdist.InputError, match=r"the slope of system\.dipole 2\."):
        load(tmp_path, SOFT_ATOM, system__dipole="2*x", target__observable="acceleration")


def test_jitter_lies_about_a_default_and_not_about_a_control(tmp_path):
    spread = {"ensemble__" + BLUE + "delay": {"sigma": "50 as", "count": 3}}
    assert len(load(tmp_path, TWO_COLOURS, **spread).problem().evaluator.emitters) == 3
    with pytest.raises(hgdist.InputError, match="mean \\+ jitter"):
        load(tmp_path, TWO_COLOURS, **spread, **{BLUE + "delay": {"start": "0 fs"}})


def test_a_scan_without_a_target_says_that_its_bands_differ(tmp_path):
    scan = {"scan__" + PUMP + "intensity": ["1e14 W/cm^2", "6e14 W/cm^2"]}
    assert any("up to its own cut-off" in warning for warning in load(tmp_path, SMALL_ATOM, **scan).warnings)


def test_degrees_and_percentages_as_the_report_prints_them(tmp_path):
    problem = load(tmp_path, SMALL_ATOM, penalties__max_ionisation="5%", **{PUMP + "cep": "90°"}).problem()
    assert (problem.penalties.max_ionisation, problem.field.pulses["pump"].cep) == pytest.approx((0.05, np.pi / 2))


def test_orders_count_from_the_carrier_of_a_vector_potential():
    problem = hgdist.load_campaign(CAMPAIGNS / "hydrogen-3d.toml").problem()
    assert replace(problem, target=hgdist.PhotonTarget(harmonic=19)).target.fundamental == pytest.approx(
        0.057, rel=2e-3
    )


def test_a_locked_harmonic_shows_its_whole_phase(tmp_path):
    path = write(tmp_path, TWO_COLOURS)
    phases = ["--set", "field.pulses.pump.cep=40 deg", "--set", "field.pulses.blue.cep=15 deg"]
    assert "CEP 95 deg, relative phase (its cep) 15 deg" in command("check", path, *phases).stdout
