"""What hgdist believes to be misread is refused, with the spelling of each meaning."""

import re
import shutil
from dataclasses import replace

import pytest
from support import DATA, SMALL, command, default_case, evaluated, load, run, write

import hgdist
from hgdist import Control, InputError, LaserPulse, PhotonTarget, Problem, Pulses, StrongFieldAtom


@pytest.mark.parametrize(
    ("name", "setting", "spellings", "mended", "J"),
    [
        (
            "laboratory-levels",
            "system.dephasing_time=100",
            ["100 fs", "100 au"],
            "system.dephasing_time=100 fs",
            3.45e-14,
        ),
        (
            "laboratory-levels",
            "system.energies=[0,4.65]",
            ["4.65 eV", "4.65 au"],
            "system.energies=[0,'4.65 eV']",
            3.92e-14,
        ),
        (
            "laboratory-levels",
            "target.band=[4.4,4.9]",
            ["4.4 eV", "4.4 au"],
            "target.band=['4.4 eV','4.9 eV']",
            3.92e-14,
        ),
        ("laboratory-levels", "I=0.5*I0", ["5e11 W/cm^2", "2.5e11 W/cm^2"], "I=5e11 W/cm^2", 5.12e-15),
        ("bare-chirp", "name=bare", ["20 fs2", "20 au"], "field.pulses.pump.gdd=20 fs2", 6.24e-12),
        (
            "bare-table",
            "name=bare",
            ["angstrom", "au"],
            "system.potential={file='co.dat',x_unit='angstrom',unit='eV'}",
            0.0317,
        ),
    ],
)
def test_a_likely_slip_is_refused_and_its_spelling_is_right(name, setting, spellings, mended, J, tmp_path):
    shutil.copy(DATA / "defaults" / "co.dat", tmp_path)
    path = write(tmp_path, default_case(name))
    refusal = command("run", path, "-o", tmp_path / "out", "--workers", 0, "--set", setting, status=2).stderr
    assert all(f'"{each}"' in refusal for each in spellings)
    assert not (tmp_path / "out").exists()
    assert evaluated(path, "--set", mended)["J"] / J == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("key", "value", "spelling"),
    [
        ("field.waveform", "I*sin(pi*t/(30 fs))^2*cos(800 nm/2*t)", "400 nm"),
        ("field.waveform", "I*sin(pi*t/(30 fs))^2*cos(1.55 eV*t + 90)", "90 deg"),
        ("field.waveform", "I*sin(pi*t/30)^2*cos(1.55 eV*t)", "30 fs"),
        ("field.max_amplitude", 1e14, "1e+14 W/cm^2"),
        ("target.window", "gauss(t, 15, 5)", "15 fs"),
        ("time.duration", "30 fs + 20", "20 fs"),
        ("system.dipole", [[0, 2], ["2 D", 0]], "2 D"),
    ],
)
def test_a_slip_inside_a_formula_or_a_matrix_is_refused(key, value, spelling, tmp_path):
    with pytest.raises(InputError, match=re.escape(f'Write "{spelling}"')):
        load(tmp_path, default_case("laboratory-levels"), **{key: value})


def test_a_bare_number_stays_where_no_slip_is_likely(tmp_path):
    text = default_case("laboratory-levels")
    assert load(tmp_path, text, system__dephasing_time="100 au", time__step=0.5).warnings == []
    in_atomic_units = {"field__waveform": "0.005*sin(pi*t/1240)^2*cos(0.057*t)", "time__duration": 1240}
    assert load(tmp_path, text.split("[system]")[1].join(["[system]", ""]), **in_atomic_units).warnings == []


def test_a_lifetime_in_femtoseconds_leaves_a_model_in_atomic_units(tmp_path):
    decay = [{"from": 2, "to": 0, "lifetime": "1 fs"}]
    problem = load(tmp_path, SMALL, system__decay=decay).problem()
    levels = hgdist.LevelSystem([1, 1.9, 3], [[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    assert replace(problem, system=hgdist.OpenSystem(levels, decay=decay)).evaluate().J == problem.evaluate().J
    with pytest.raises(InputError, match='Write "100 fs"'):
        load(tmp_path, SMALL, system__decay=decay, system__dephasing_time=100)
    with pytest.raises(InputError, match='Write "100 fs"'):
        replace(problem, system=hgdist.OpenSystem(levels, decay=decay, dephasing_time=100))


def test_a_level_that_changes_its_number_in_a_scan_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"target\.state: .* \[\[0\], \[1\], \[0\]\]"):
        load(tmp_path, default_case("crossing-levels"))
    results = run(tmp_path, default_case("crossing-levels"), target__state=[[0], [1], [0]])
    assert list(results.table["J"]) == pytest.approx([0.99981] * 4, abs=1e-5)


def test_a_level_that_changes_its_number_in_an_ensemble_is_refused(tmp_path):
    with pytest.raises(InputError, match="two of them cross"):
        load(tmp_path, default_case("crossing-levels").replace("[scan]", "[ensemble]"))


def argon(band=("25 eV", "35 eV"), **changes):
    pulse = LaserPulse(**{"wavelength": "800 nm", "fwhm": "10 fs", "intensity": "2e14 W/cm^2"} | changes)
    return Problem(system=StrongFieldAtom("Ar"), field=Pulses(pulses={"pump": pulse}), target=PhotonTarget(band=band))


def test_a_bare_number_is_refused_in_python_too(tmp_path):
    campaign = hgdist.Campaign.from_function(lambda gdd: argon(gdd=gdd), scan={"gdd": [0, 40]})
    with pytest.raises(InputError, match='Write "40 fs2", or "40 au"'):
        hgdist.run(campaign, tmp_path, workers=0, quiet=True)
    assert pytest.approx(1, rel=0.005) == argon(gdd="40 fs2").evaluate().J / 6.283e-11


def test_a_bare_phase_in_degrees_is_refused_in_python():
    for phase in 90, Control(start=0, min=-180, max=180):
        with pytest.raises(InputError, match='deg", or'):
            argon(cep=phase)
    problem = argon(cep=Control(start="90 deg"))
    with pytest.raises(InputError, match='Write "90 deg"'):
        problem.evaluate(controls={"pump.cep": 90})
    assert pytest.approx(1) == problem.evaluate(controls={"pump.cep": "450 deg"}).J / problem.evaluate().J


def test_evaluate_holds_a_control_to_its_bounds():
    problem = argon(fwhm=Control(start="5 fs", min="4 fs", max="6 fs"))
    with pytest.raises(InputError, match='outside its bounds 4 fs to 6 fs.* "5 fs"'):
        problem.evaluate(controls={"pump.fwhm": 5})
    assert pytest.approx(1) == problem.evaluate(controls={"pump.fwhm": "5 fs"}).J / problem.evaluate().J
