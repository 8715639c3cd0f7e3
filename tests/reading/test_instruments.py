"""Spectra and pulses as instruments save them give the right pulse, and so does every remedy that is suggested."""

import re
import struct
import tomllib

import numpy as np
import pytest
import scipy.io
from support import command, evaluated, load, run, write

import hgdist
from hgdist.physics.description.pulse_facts import pulse_facts
from hgdist.reading.units import size_of

LASER = """
[system]
energies = [0, "790 nm"]
dipole = [[0, 1], [1, 0]]

[time]
duration = "300 fs"
step = "100 as"

[field]
spectrum = "laser.txt"
peak = "1e11 W/cm^2"

[target]
kind = "final"
state = 1
"""
# This is a Gaussian pulse of 25 fs at 790 nm, which 300 fs^2 stretch to 41.62 fs.
NM = np.linspace(660, 960, 301)
W = 2 * np.pi * 299.792458 / NM
DETUNING = W - 2 * np.pi * 299.792458 / 790
PER_FREQUENCY = np.exp(-((25 * DETUNING) ** 2) / (4 * np.log(2)))
LIGHT = PER_FREQUENCY * (790 / NM) ** 2
PHASE = 150 * DETUNING**2
SHORT, CHIRPED = 25.0, 41.62
NOISE = np.random.default_rng(0).normal(size=(2, len(NM)))
COUNTS = 1400 + 45000 * LIGHT + 3 * NOISE[0]
DARK = 1400 + 3 * NOISE[1]
DBM = 10 * np.log10(LIGHT + 1e-6) - 9


def rows(*columns, separator=",", form=".7g"):
    return "".join(separator.join(format(value, form) for value in row) + "\n" for row in np.transpose(columns))


def frog(power):
    w = np.linspace(W[-1], W[0], 128)
    nm, detuning = 2 * np.pi * 299.792458 / w, w - 2 * np.pi * 299.792458 / 790
    field = np.exp(-((25 * detuning) ** 2) / (8 * np.log(2)) + 150j * detuning**2)
    return rows(nm, np.abs(field) ** 2 * (nm / 790) ** power, 150 * detuning**2, field.real, field.imag, separator="\t")


OCEAN = "Data from USB4F01234.txt Node\nIntegration Time (sec): 1,0E-1\nXAxis mode: {}\n>>>>>Begin Spectral Data<<<<<\n"
THORLABS = "#Thorlabs FTS\r\n[SpectrumHeader]\r\n#Length;301\r\n#XAxisUnit;{}\r\n#YAxisUnit;{}\r\n[Data]\r\n"
YOKOGAWA = '70CSV\n// OPTICAL SPECTRUM ANALYZER //\n3\n"CTRWL",810.0\n"{}",10.0\n"SMPL",301\n\n"[TRACE DATA]"\n'
ANDOR = "\n\nDate and Time:  Fri Jun 29 18:42:06 2018\nTemperature (C):  -30\nExposure Time (secs):  0.5\n"
AVANTES = (
    "\nIntegration time [ms]: 6,00\nData measured with spectrometer [name]: 1209167U1\0\0\0\0\n"
    "Wave   ;Sample   ;Dark     ;Reference;Scope Corrected for Dark\n[nm]   ;[counts] ;[counts] ;[counts]\n\n"
)
IS_DEAD = np.isin(np.arange(len(NM)), [0, 1, 128, 141, 142])

# Each of these is read as it is, and with no warning.
CLEAR = {
    "Ocean Optics": (
        OCEAN.format("Wavelengths") + rows(NM, COUNTS, separator="\t", form=".3f").replace(".", ","),
        SHORT,
    ),
    "Ocean Optics in wavenumbers": (OCEAN.format("Wavenumbers") + rows(1e7 / NM, PER_FREQUENCY, separator="\t"), SHORT),
    "Avantes": (AVANTES + rows(NM, COUNTS, DARK, 0 * NM, COUNTS - DARK, separator=";").replace(".", ","), SHORT),
    "Thorlabs": (THORLABS.format("nm_air", "intensity") + rows(NM, LIGHT, separator=";") + "[EndOfFile]\r\n", SHORT),
    "Thorlabs in dBm": (THORLABS.format("nm_vac", "dBm") + rows(NM, DBM, separator=";") + "[EndOfFile]\r\n", SHORT),
    "Thorlabs in THz": (THORLABS.format("THz", "mW") + rows(500 / np.pi * W, PER_FREQUENCY, separator=";"), SHORT),
    "Yokogawa in dBm": (YOKOGAWA.format("LSCL") + rows(NM, DBM, separator=", "), SHORT),
    "Yokogawa": (YOKOGAWA.format("BASEL") + rows(NM, 1e-3 * LIGHT, separator=", "), SHORT),
    "Andor": (rows(NM, COUNTS, separator="\t") + ANDOR, SHORT),
    "Andor with its settings above": (ANDOR + "\n\n" + rows(NM, COUNTS, separator="\t"), SHORT),
    "Trebino's FROG": (frog(0), CHIRPED),
    "Femtosoft's FROG": (frog(-2), CHIRPED),
    "decibels in a name": ("wavelength_nm,power_dbm\n" + rows(NM, DBM), SHORT),
    "decibels in a comment": ("# levels in dBm\n# RBW 3 dB\nnm,y\n" + rows(NM, DBM), SHORT),
    "dead pixels": ("Wavelength (nm),Counts\n" + rows(NM, COUNTS * ~IS_DEAD), SHORT),
    "hot pixels": ("Wavelength (nm),Counts\n" + rows(NM, np.where(IS_DEAD, 65535, COUNTS)), SHORT),
    "a tilted background": ("Wavelength (nm),Counts\n" + rows(NM, COUNTS + NM), SHORT),
    "a bright background": ("Wavelength (nm),Counts\n" + rows(NM, DARK / 10 + 1260 + 1100 * LIGHT), SHORT),
    "a sample": ("Wavelength (nm),Sample (a.u.)\n" + rows(NM, LIGHT), SHORT),
    "a modulus": ("Wavelength (nm),|E| (arb. u.)\n" + rows(NM, LIGHT**0.5), SHORT),
    "a squared modulus": ("Wavelength (nm),|E|²\n" + rows(NM, LIGHT), SHORT),
    "an electric field": ("Wavelength (nm),Electric field\n" + rows(NM, LIGHT**0.5), SHORT),
    "a phase in one word": ("Wavelength (nm),Intensity,SpectralPhase (rad)\n" + rows(NM, LIGHT, PHASE), CHIRPED),
    "an argument": ("Wavelength (nm),Intensity,arg(E) (deg)\n" + rows(NM, LIGHT, np.degrees(PHASE)), CHIRPED),
    "a group delay": ("Wavelength (nm),Intensity,Group delay (fs)\n" + rows(NM, LIGHT, 900 + 300 * DETUNING), CHIRPED),
    "no phase in the dark": (
        "Wavelength (nm),Intensity,Phase (rad)\n" + rows(NM, LIGHT, np.where(LIGHT > 3e-3, PHASE, np.nan)),
        CHIRPED,
    ),
    "empty cells in the dark": (
        "nm,Intensity,Phase (rad)\n" + rows(NM, LIGHT, np.where(LIGHT > 3e-3, PHASE, np.nan)).replace("nan", ""),
        CHIRPED,
    ),
    "a pulse at the edge of an FFT's window": (
        "omega (rad/fs),Intensity,Phase (rad)\n"
        + rows(
            even := np.linspace(2, 2.8, 256),
            np.exp(-((25 * (even - 2.3844)) ** 2) / (4 * np.log(2))),
            np.unwrap(150 * (even - 2.3844) ** 2 + np.pi * np.arange(256)),
        ),
        CHIRPED,
    ),
    "a logarithm": ("nm,log10(counts)\n" + rows(NM, np.log10(1e4 * LIGHT + 1e-3)), SHORT),
    "a far field": ("nm,Far field\n" + rows(NM, LIGHT), SHORT),
    "zeros for no phase": ("nm,Intensity,Phase (rad)\n" + rows(NM, LIGHT, PHASE * (LIGHT > 0.01)), CHIRPED),
    "degrees in a comment": ("# phase in degrees\nnm,Intensity,Phase\n" + rows(NM, LIGHT, np.degrees(PHASE)), CHIRPED),
    "an angular frequency": ("Angular frequency (PHz),Intensity\n" + rows(W, PER_FREQUENCY), SHORT),
}
# Each of these gets a warning or a refusal with these words. Its first remedy gives the right pulse.
UNCLEAR = {
    "bare decibels": ("nm,y\n" + rows(NM, DBM), "decibels", SHORT),
    "a magnitude": ("nm,Magnitude\n" + rows(NM, LIGHT**0.5), "may be the field's amplitude", SHORT),
    "metres": (rows(1e-9 * NM, LIGHT, PHASE), 'x_unit = "m"', CHIRPED),
    "micrometres": ("wavelength,counts\n" + rows(1e-3 * NM, LIGHT), 'x_unit = "um"', SHORT),
    "micrometres called nm": ("wavelength (nm),counts\n" + rows(1e-3 * NM, LIGHT), "lies at 0.79 nm", SHORT),
    "petahertz": ("frequency,counts\n" + rows(W / (2 * np.pi), PER_FREQUENCY), 'x_unit = "PHz"', SHORT),
    "omega in hertz": ("omega (THz),counts\n" + rows(1e3 * W, PER_FREQUENCY), "2 pi", SHORT),
    "a letter": ("W\tS\n" + rows(NM, LIGHT, separator="\t"), "taken for wavelengths in nm", SHORT),
    "two shots": (rows(NM, LIGHT, 0.97 * LIGHT), "column 3 is not used", SHORT),
    "dark counts": (rows(NM, COUNTS, DARK), "column 3 is not used", SHORT),
    "dark counts first": (rows(NM, DARK, COUNTS), "looks more like a spectrum", SHORT),
    "pixels": (rows(np.arange(1, 302), NM, COUNTS), "column 1 is not used", SHORT),
    "the axis last": (rows(LIGHT, NM**1.00001), "Say which is the axis", SHORT),
    "a bare phase": (rows(NM, LIGHT, PHASE), "column 3 is taken for the phase", CHIRPED),
    "a dispersion": ("nm,counts,GDD (fs^2)\n" + rows(NM, LIGHT, 0 * NM), "'GDD (fs^2)' is not used", SHORT),
    "two traces": ("First:\n" + rows(NM, LIGHT) + "Second:\n" + rows(NM, LIGHT**2), "block = 2", SHORT),
    "some logarithm": ("nm,Log intensity\n" + rows(NM, DBM / 10), "not to which base", SHORT),
    "an amplitude in a comment": ("# amplitude\nnm,value\n" + rows(NM, LIGHT**0.5), "speaks of an amplitude", SHORT),
    "two rows": (rows(*np.transpose([NM, LIGHT])), "taken for wavelengths in nm", SHORT),
    "the error of a phase": ("nm,counts,Phase error (rad)\n" + rows(NM, LIGHT, PHASE), "is not used", SHORT),
    "a size first": ("301,2\n" + rows(NM, LIGHT), "taken for wavelengths in nm", SHORT),
}


def pulse_of(campaign):
    problem = campaign.problem()
    facts = pulse_facts(problem, problem.first_pulse)
    return pytest.approx(facts.fwhm / size_of("fs"), rel=0.015), pytest.approx(45.56335 / facts.frequency, rel=2e-3)


def first_remedy(message):
    return tomllib.loads("remedy = " + re.search(r"\{ file = .*? \}", message)[0])["remedy"]


@pytest.mark.parametrize("name", CLEAR)
def test_a_clear_file_is_read_as_it_is(name, tmp_path):
    text, duration = CLEAR[name]
    (tmp_path / "laser.txt").write_text(text)
    campaign = load(tmp_path, LASER)
    assert pulse_of(campaign) == (duration, 790)
    assert campaign.warnings == []


@pytest.mark.parametrize("name", UNCLEAR)
def test_following_the_remedies_gives_the_right_pulse_and_ends_the_warnings(name, tmp_path):
    text, words, duration = UNCLEAR[name]
    (tmp_path / "laser.txt").write_text(text)
    source, said = "laser.txt", ""
    for _ in range(6):
        try:
            campaign = load(tmp_path, LASER, field__spectrum=source)
            messages = campaign.warnings
        except hgdist.InputError as refusal:
            messages = refusal.problems
        messages = [each for each in messages if "x_unit overrides that" not in each]
        if not messages:
            break
        said += " ".join(messages)
        source = first_remedy(messages[0])
    assert words in said
    assert not messages
    assert pulse_of(campaign) == (duration, 790)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("nm,counts\n" + rows(NM, np.minimum(COUNTS, 30000)), "saturated"),
        ("nm,counts\n" + rows(NM, np.minimum(COUNTS, 30000) - 10 * DARK + 12600), "saturated"),
        ("nm,counts\n" + rows(NM, (255 * LIGHT).round()), "rounded to 0.39% of the peak"),
        (
            "nm,counts\n" + rows(NM[np.abs(NM - 810) > 20], LIGHT[np.abs(NM - 810) > 20]),
            "no rows from 789 nm to 831 nm",
        ),
        ("nm,counts\n" + rows(NM[90:170], LIGHT[90:170]), "at an end of its axis"),
        ("nm,counts\n" + rows(NM, LIGHT + 0.01 * NOISE[0]), "lost in the noise"),
        ("nm,counts\n" + rows(NM, COUNTS * (np.abs(NM - 800) > 2.5)), "dead or hot pixels side by side"),
        ("nm,counts\n" + rows(NM, LIGHT + 0.01 * np.exp(-(((NM - 900) / 5) ** 2)) + 1e-4 * NOISE[0]), "faint bands"),
        ("nm,counts\n" + rows(NM, LIGHT) + "961\n", "line 303, '961', is not as wide"),
        ("nm,counts\n" + rows(NM, LIGHT) + "Zoom\n" + rows(NM[:9], LIGHT[:9]), "lines 304 to 312 are not used"),
    ],
)
def test_a_doubtful_spectrum_is_warned_about_by_its_cause(text, words, tmp_path):
    (tmp_path / "laser.txt").write_text(text)
    assert words in " ".join(load(tmp_path, LASER).warnings)


TIMES = np.arange(-192, 192, 3.0)
ENVELOPE = np.exp(-((TIMES / 25) ** 2) + 4e-4j * TIMES**2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (rows(TIMES, np.abs(ENVELOPE) ** 2, 4e-4 * TIMES**2, ENVELOPE.real, ENVELOPE.imag), "envelope in time.*Speck"),
        (rows(TIMES, np.abs(ENVELOPE)), "a time or a detuning"),
        (OCEAN.format("Pixels") + rows(np.arange(301), COUNTS, separator="\t"), "only numbers the pixels"),
        ("Raman shift (cm-1),counts\n" + rows(10 * NM, LIGHT), "counts from a frequency"),
        ("nm,Phase (rad)\n" + rows(NM, PHASE), "no intensity"),
        ("nm,counts\n" + rows(NM, LIGHT).replace("\n800,", "\n8OO,") + "[EndOfFile]", "line 142, column 1: '8OO'"),
        ("nm,counts\n" + rows(NM, LIGHT).replace("\n800,", "\nnm,counts\n800,"), "line 142, column 1: 'nm'"),
        ("nm,counts\n" + rows(NM, LIGHT).replace("\n800,", "\n80\0\0,"), "is not a text file"),
    ],
)
def test_what_is_no_spectrum_is_refused(text, words, tmp_path):
    (tmp_path / "laser.txt").write_text(text)
    with pytest.raises(hgdist.InputError, match=words):
        load(tmp_path, LASER)


@pytest.mark.parametrize("header", ["nm,Re(E),Im(E)", "nm,E"])
def test_a_complex_field(header, tmp_path):
    field = LIGHT**0.5 * np.exp(1j * PHASE)
    columns = [field] if header == "nm,E" else [field.real, field.imag]
    (tmp_path / "laser.txt").write_text(f"{header}\n" + rows(NM, *columns))
    campaign = load(tmp_path, LASER)
    assert pulse_of(campaign) == (CHIRPED, 790)
    assert "the pulse runs backwards in time" in campaign.warnings[0]


def test_an_amplitude_keeps_its_sign(tmp_path):
    (tmp_path / "laser.txt").write_text("nm,amplitude\n" + rows(NM, LIGHT**0.5 * np.cos(50 * DETUNING)))
    assert pulse_of(load(tmp_path, LASER))[0] == 100 + SHORT


def test_a_floor_that_is_too_low_leaves_the_warning(tmp_path):
    (tmp_path / "laser.txt").write_text("nm,counts\n" + rows(NM, COUNTS + 200 * (NM > 900)))
    warnings = load(tmp_path, LASER, field__spectrum={"file": "laser.txt", "floor": 0.031}).warnings
    cured = load(tmp_path, LASER, field__spectrum=first_remedy(" ".join(warnings)))
    assert cured.warnings == []
    assert SHORT < pulse_of(cured)[0].expected < 1.1 * SHORT


def test_check_and_run_say_what_came_out(tmp_path):
    (tmp_path / "laser.txt").write_text("nm,counts,Phase (rad)\n" + rows(NM, COUNTS * ~IS_DEAD, PHASE))
    path = write(tmp_path, LASER)
    for said in command("check", path).stdout, command("run", path, "-o", tmp_path / "out", "--workers", 0).stderr:
        assert re.search(r"centre 790 nm, bandwidth 36.8 nm .0.073\d* eV., Fourier limit 25\S* fs, duration 41", said)
        assert "a background of 3.1% of the peak is subtracted" in said
        assert "filled in from their neighbours, 5 in all" in said


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"field__spectrum": "gauss(w, 790 nm, 0.6 eV)"}, "less than one cycle"),
        ({"field__spectrum": "gauss(w, 790 nm, 0.1 eV)", "field__peak": 3}, "the peak intensity is 3.16e17 W/cm^2"),
    ],
)
def test_an_implausible_pulse_gets_a_warning(changes, words, tmp_path):
    assert words in " ".join(load(tmp_path, LASER, **changes).warnings)


def test_noise_does_not_make_the_unshaped_pulse_spill(tmp_path):
    nm = np.linspace(500, 1100, 2048)
    light = np.exp(-((18836.5 / nm - 23.8437) ** 2) / (4 * np.log(2))) * (790 / nm) ** 2
    noisy = 0.04 + light + 1e-3 * np.random.default_rng(1).normal(size=len(nm))
    (tmp_path / "laser.txt").write_text("nm,counts\n" + rows(nm, noisy))
    found = run(tmp_path, LASER, time__duration="50 fs").table.iloc[0]
    assert found["spill"] < 2e-5
    assert found["pulse_duration"] / size_of("fs") == pytest.approx(10, rel=0.015)


FREE = """
[system]
energies = [0, 0.3]
dipole = [[0, 1], [1, 0]]

[time]
duration = 440
step = 0.5

[field]
penalty = 1

[target]
kind = "final"
state = 1
"""
T = np.linspace(0, 440, 221)
POTENTIAL = 0.3 * np.sin(np.pi * T / 440) ** 2 * np.sin(0.057 * T)
FIELD = -0.3 * (
    np.pi / 440 * np.sin(np.pi * T / 220) * np.sin(0.057 * T) + 0.057 * np.sin(np.pi * T / 440) ** 2 * np.cos(0.057 * T)
)


def octopus(names, units, *columns):
    header = f"# HEADER\n# dt = 2.0 [hbar/H]\n# Iter  t  {names}\n#[Iter n.]  {units}\n" + "#" * 80 + "\n"
    return header + rows(np.arange(221), *columns, separator="  ", form=".10g")


PULSES = {
    "a vector potential": "# t (a.u.)   vector potential (a.u.)\n" + rows(T, POTENTIAL, separator="   "),
    "A(t)": "t,A(t)\n" + rows(T, POTENTIAL),
    "both": "t,A(t),E(t)\n" + rows(T, 0 * POTENTIAL, FIELD),
    "Octopus": octopus("E(1)  E(2)  E(3)", "[hbar/H]" + "  [H/b]" * 3, T, 0 * T, 0 * T, FIELD),
    "Octopus in eV": octopus("E(1)", "[hbar/eV]  [eV/A]", T / 27.211386, FIELD * 51.422067),
    "Octopus with two lasers": octopus("E(1)  E(1)", "[hbar/H]  [H/b]  [H/b]", T, FIELD / 4, 3 * FIELD / 4),
    "Octopus in the velocity gauge": octopus("A(1)", "[hbar/H]  [H]", T, 137.036 * POTENTIAL),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_in_time(name, tmp_path):
    (tmp_path / "pulse.dat").write_text(PULSES[name])
    problem = load(tmp_path, FREE, field__guess="pulse.dat").problem()
    assert problem.grid.to_signal(problem.guess)[::4] == pytest.approx(FIELD, abs=2e-6)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("t,A\n" + rows(T, POTENTIAL), {}, "may be a vector potential"),
        ("# the vector potential\nt,value\n" + rows(T, POTENTIAL), {}, "speaks of a vector potential"),
        (rows(np.arange(221), T, FIELD), {"axis": "time", "column": 3}, "column 1 is not used"),
        ("t,field (au)\n" + rows(T * 2.4188843e-17, FIELD), {}, 'x_unit = "s"'),
        ("t (au),field\n" + rows(T, FIELD * 5.1422067e11), {}, 'unit = "V/m"'),
    ],
)
def test_the_remedy_for_a_pulse_in_time(text, options, words, tmp_path):
    (tmp_path / "pulse.dat").write_text(text)
    try:
        message = load(tmp_path, FREE, field__guess={"file": "pulse.dat", **options}).warnings[0]
    except hgdist.InputError as refusal:
        message = str(refusal)
    assert words in message
    problem = load(tmp_path, FREE, field__guess=first_remedy(message)).problem()
    assert problem.grid.to_signal(problem.guess)[::4] == pytest.approx(FIELD, abs=2e-6)


MU = np.array([[0, 1.0], [1, 0.5]])


def with_a_matlab_string(path):
    """Write the matrix after a variable of the class that MATLAB uses for strings, tables and dates."""
    scipy.io.savemat(path, {"mu": MU})
    content = path.read_bytes()
    names = b"".join(struct.pack("<2I", 1, len(name)) + name.ljust(8, b"\0") for name in (b"note", b"MCOS", b"string"))
    body = struct.pack("<4I", 6, 8, 17, 0) + names + struct.pack("<2I", 14, 0)
    path.write_bytes(content[:128] + struct.pack("<2I", 14, len(body)) + body + content[128:])


@pytest.mark.parametrize(
    "save",
    [
        with_a_matlab_string,
        lambda path: scipy.io.savemat(path, {"other": np.ones(5), "mu": MU}, format="4"),
        lambda path: scipy.io.savemat(path, {"big": np.zeros((3000, 3000), "u1"), "mu": MU}, do_compression=True),
        lambda path: np.savez(path.open("wb"), settings={"a": 1}, mu=MU),
    ],
    ids=["an object", "version 4", "a large array", "a dictionary"],
)
@pytest.mark.slow
def test_the_named_array_is_read_whatever_else_the_file_holds(save, tmp_path):
    save(tmp_path / "arrays.mat")
    stage = load(tmp_path, FREE, system__dipole={"file": "arrays.mat", "name": "mu"})._plan.stages(0)[0]
    assert stage["system"]["dipole"].tolist() == MU.tolist()


@pytest.mark.parametrize("mode", ["phase", "amplitude-phase"])
def test_a_mask_reads_back(mode, tmp_path):
    shaper = (
        'spectrum = "gauss(w, 0.3, 0.03)"\npeak = 0.05\nphase = "900*(w - 0.3)^2"\n'
        f'shaper = {{ from = 0.2, to = 0.4, pixels = 4, mode = "{mode}" }}'
    )
    best = run(tmp_path, FREE.replace("penalty = 1", shaper), optimizer__max_iterations=3).best()
    command("export", tmp_path / "out", "--what", "mask", "-o", tmp_path / "mask.csv")
    assert max(abs(value) for name, value in best.controls.items() if name.startswith("phase")) > 0.1
    for option in ("--field", tmp_path / "mask.csv"), ("--set", "field.guess=mask.csv"):
        assert evaluated(tmp_path / "campaign.toml", *option)["J"] == pytest.approx(best.J, rel=1e-8)
    with pytest.raises(hgdist.InputError, match="is a shaper's mask, and this field has no shaper"):
        load(tmp_path, FREE, field__guess="mask.csv")


def test_a_floor_within_the_noise_is_named(tmp_path):
    (tmp_path / "laser.txt").write_text("nm,counts\n" + rows(NM, COUNTS))
    (warning,) = load(tmp_path, LASER, field__spectrum={"file": "laser.txt", "floor": 1402 / COUNTS.max()}).warnings
    assert "floor lies within the noise" in warning
    assert load(tmp_path, LASER, field__spectrum=first_remedy(warning)).warnings == []
