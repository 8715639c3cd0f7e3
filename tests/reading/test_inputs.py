"""Files as physicists bring them, each with the value that it stands for."""

import re

import numpy as np
import pytest
from support import DATA, SMALL, command, evaluated, load, run, write

import hgdist
from hgdist import InputError

INPUTS = DATA / "inputs"
WAVENUMBER = 4.556335e-6


def campaign(name, **overrides):
    return hgdist.load_campaign(INPUTS / name, {key.replace("__", "."): value for key, value in overrides.items()})


def levels(name, count=3, **overrides):
    return campaign(name, **overrides).problem().system.eigenstates(count).energies


def test_level_files_carry_their_units():
    for name in ("energies", "named"):
        assert levels(f"level-files-ignore-units/{name}.toml") == pytest.approx([0, 0.0551240, 0.113923], rel=1e-5)
    expected = np.linalg.eigvalsh(np.loadtxt(INPUTS / "level-files-ignore-units/h.txt")) * WAVENUMBER
    assert levels("level-files-ignore-units/hamiltonian.toml") == pytest.approx(expected, rel=1e-6)
    dipole = campaign("level-files-ignore-units/dipole.toml").problem().system.dynamics.dipole
    assert dipole == pytest.approx(0.393430 * np.array([-1, -1, 2]), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        *(
            ("unknown-header-unit-means-atomic/c.toml", file)
            for file in ("good.csv", "ry.csv", "kcal.csv", "kj.csv", "cm.csv", "angs.csv", "inA.dat")
        ),
        *(("messages-miss-the-cause/mol.toml", file) for file in ("prose.dat", "hartrees.csv", "scan.out")),
        *(("several-columns/c.toml", {"file": "curves.csv", "column": each}) for each in ("E", 2, "e (Hartree)")),
        ("headerless-angstrom-scan/c.toml", {"file": "scan.dat", "x_unit": "angstrom", "unit": "au"}),
    ],
)
def test_one_curve_in_many_spellings(name, source):
    assert np.diff(levels(name, 2, system__potential=source)) / WAVENUMBER == pytest.approx(2875.8, abs=0.2)
    assert not any("unit" in warning.split(": ", 1)[1] for warning in campaign(name, system__potential=source).warnings)


def test_a_table_without_units_is_refused_and_the_remedy_is_right():
    name = INPUTS / "headerless-angstrom-scan/c.toml"
    remedy = re.search(r"scan.dat names no unit.*?(\{.*?\})", command("check", name, status=2).stderr)[1]
    assert "cm^-1: 2875.8" in command("check", name, "--set", f"system.potential={remedy}").stdout
    assert "names no unit" in command("evaluate", name, status=2).stderr


def test_several_columns_are_listed():
    with pytest.raises(InputError, match=r"1 'R \(Angstrom\)', 2 'E \(hartree\)', 3 'dipole \(Debye\)'. Pick one"):
        campaign("several-columns/c.toml")
    with pytest.raises(InputError, match="debye is a unit of dipole"):
        campaign("several-columns/c.toml", system__potential={"file": "curves.csv", "column": 3})


@pytest.mark.parametrize(
    "file", ["tlist.dat", "spaced.dat", '{ file = "fs.dat", unit = "au" }', '{ file = "bare.dat", axis = "time" }']
)
def test_a_pulse_in_time(file):
    folder = INPUTS / "time-series-read-as-spectrum"
    expected = evaluated(INPUTS / "pulse-in-time-refused/c.toml")["J"]
    assert expected == pytest.approx(1.6, abs=0.05)
    for option in (("--set", f"field.guess={file}"), ("--field", file)):
        assert float(command("evaluate", "c.toml", *option, cwd=folder).stdout.split()[1]) == pytest.approx(
            expected, rel=1e-3
        )


def test_what_does_not_say_its_axis_is_asked():
    with pytest.raises(InputError, match='bare.dat", axis = "time" }'):
        campaign("time-series-read-as-spectrum/c.toml", field__guess="bare.dat")
    with pytest.raises(InputError, match="field.spectrum"):
        campaign("pulse-in-time-refused/c.toml", field__guess="frog.dat")


@pytest.mark.parametrize(
    ("file", "J", "within"),
    [
        ("two.csv", 1.687977, 1e-6),
        ("two-with-zeros.csv", 1.687977, 1e-6),
        ("even.csv", 6.13, 0.01),
        ("uneven.csv", 6.13, 0.01),
    ],
)
def test_a_file_is_one_field_as_a_guess_and_as_a_field(file, J, within):
    folder = INPUTS / "guess-file-spacing"
    as_guess = evaluated(folder / "c.toml", "--set", f"field.guess={file}")["J"]
    assert as_guess == pytest.approx(J, abs=within)
    assert evaluated(folder / "c.toml", "--field", folder / file)["J"] == pytest.approx(as_guess, rel=1e-9)


@pytest.mark.parametrize("units", ["atomic", "lab"])
@pytest.mark.parametrize("what", ["field", "time", "spectrum"])
@pytest.mark.parametrize("step", ["step = 0.1", ""])
@pytest.mark.slow
def test_every_export_reads_back(what, units, step, tmp_path):
    text = SMALL.replace("step = 0.1", step)
    best = run(tmp_path, text).best()
    command("export", tmp_path / "out", "--what", what, "--units", units, "-o", tmp_path / "pulse.csv")
    for option in (("--field", tmp_path / "pulse.csv"), ("--set", "field.guess=pulse.csv")):
        assert evaluated(tmp_path / "campaign.toml", *option)["J"] == pytest.approx(best.J, rel=1e-9 if step else 1e-4)


def test_a_pulse_centred_on_zero_is_shifted_whole(tmp_path):
    t = np.sort(np.random.default_rng(0).uniform(-15, 15, 600))
    t[[0, -1]] = -15, 15
    np.savetxt(tmp_path / "p.dat", np.c_[t, np.exp(-(t**2) / 20) * np.cos(t)], header="time field")
    loaded = load(
        tmp_path, SMALL, field__guess="p.dat", field__filter="band(w, 0, 4)", target__filter="gauss(w, 6, 0.2)"
    )
    problem = loaded.problem()
    expected = np.exp(-((problem.times - 15) ** 2) / 20) * np.cos(problem.times - 15)
    assert problem.grid.to_signal(problem.guess) == pytest.approx(expected, abs=1e-4)
    assert "shifted to begin at 0" in loaded.warnings[0]


@pytest.mark.parametrize("file", ["fortran.txt", "printed.txt", "triplets.dat", "pandas.csv"])
def test_matrices_as_programs_write_them(file):
    assert levels("messages-miss-the-cause/c.toml", system__hamiltonian=file) == pytest.approx(
        [0.990098, 2.0099, 3], rel=1e-5
    )


def test_the_automatic_domain_with_a_table():
    x, expected = (
        campaign(f"automatic-domain-with-table/{name}.toml").problem().system.axes["x"] for name in ("c", "formula")
    )
    assert x == pytest.approx(expected, abs=2e-3)
    finer = campaign("automatic-domain-with-table/c.toml", system__x__points=2000).problem().system.axes["x"]
    assert np.ptp(x) <= np.ptp(finer) < 5 * np.ptp(x)


def test_total_energies_hide_no_spacing():
    assert "hartree: 0.013103" in command("check", INPUTS / "total-energies/scan.toml").stdout
    done = command("check", INPUTS / "total-energies/c.toml")
    assert "hartree: 1.85e-06" in done.stdout
    assert "-510.59999815" in done.stdout
    assert "degenerate" not in done.stderr


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({}, "target.state"),
        ({"system.x.points": 21}, "target.state"),
        ({"target.state": [1, 0, 1]}, "target.state"),
        ({"target": {"kind": "path", "levels": [0, 1]}}, "target.levels"),
        ({"target.state": 0, "penalties.max_level": 4}, "penalties.max_level"),
        ({"target.state": 0, "system.initial": 2}, "system.initial"),
        ({"target.state": 0, "penalties.max_level": 2}, None),
        ({"target": {"kind": "path", "levels": [1, 2]}}, None),
        ({"target.state": "x*exp(-(x^2 + y^2)/2)"}, None),
    ],
)
def test_any_use_of_a_degenerate_level_is_warned_about(overrides, key, tmp_path):
    text = (INPUTS / "degenerate-target/c.toml").read_text()
    if "target" in overrides:
        text = text.replace('kind="final"\nstate=1', f'kind="path"\nlevels={overrides["target"]["levels"]}')
    found = hgdist.load_campaign(write(tmp_path, text), {} if "target" in overrides else overrides).warnings
    assert [warning.split(": ")[1] for warning in found if "degenerate" in warning] == [key] * bool(key)
