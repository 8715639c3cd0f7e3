"""Pulses from a data sheet are compared with their closed forms, in SI units."""

import numpy as np
import pytest
from scipy import constants
from scipy.optimize import brentq
from support import DATA_SHEET, TWO_COLOURS, load

import hgdist

SECOND = 1 / constants.value("atomic unit of time")
VOLT_PER_METRE = 1 / constants.value("atomic unit of electric field")
FS = 1e-15
IMPEDANCE = 1 / (constants.c * constants.epsilon_0)
W0 = 2 * np.pi * constants.c / 800e-9
SHAPES = {
    "gaussian": lambda x: np.exp(-(x**2)),
    "sech2": lambda x: 1 / np.cosh(x),
    "cos2": lambda x: np.cos(x) ** 2 * (np.abs(x) < np.pi / 2),
}


def pump(**keys):
    return {f"field__pulses__pump__{key}": value for key, value in keys.items()}


def field_of(folder, text, **overrides):
    """Return the times from T/2 in s, and the field in V/m."""
    problem = load(folder, text, time__step=1, **overrides).problem()
    return (problem.times - problem.duration / 2) / SECOND, problem.grid.to_signal(problem.guess) / VOLT_PER_METRE


def closed_form(s, envelope, fwhm, intensity, w=W0, phase=0.0):
    shape = SHAPES[envelope]
    half_width = brentq(lambda x: shape(x) ** 2 - 0.5, 0, 1.5)

    def potential(s):
        return -np.sqrt(2e4 * intensity * IMPEDANCE) / w * shape(2 * half_width * s / fwhm) * np.sin(w * s + phase)

    return -(potential(s + 1e-20) - potential(s - 1e-20)) / 2e-20


@pytest.mark.parametrize("envelope", SHAPES)
def test_each_envelope_has_its_closed_form(envelope, tmp_path):
    s, field = field_of(tmp_path, DATA_SHEET, **pump(envelope=envelope, cep="40 deg", delay="2 fs"))
    expected = closed_form(s - 2 * FS, envelope, 6 * FS, 2e12, phase=np.radians(40))
    assert np.abs(field - expected).max() < 1e-7 * expected.max()
    assert np.abs(field[[0, -1]]).max() < 1e-3 * field.max()


@pytest.mark.parametrize("envelope", SHAPES)
def test_dispersion_multiplies_the_spectrum(envelope, tmp_path):
    s, field = field_of(tmp_path, DATA_SHEET, **pump(envelope=envelope, gdd="20 fs^2", tod="-30 fs3", cep=1))
    padded = s[0] + (s[1] - s[0]) * np.arange(-3 * len(s), 4 * len(s))
    offsets = 2 * np.pi * np.fft.rfftfreq(len(padded), s[1] - s[0]) - W0
    phase = 20 * FS**2 * offsets**2 / 2 - 30 * FS**3 * offsets**3 / 6
    # numpy's parts are exp(iwt), so the phase has the other sign here.
    spectrum = np.fft.rfft(closed_form(padded, envelope, 6 * FS, 2e12, phase=1)) * np.exp(-1j * phase)
    expected = np.fft.irfft(spectrum, len(padded))[3 * len(s) : 4 * len(s)]
    assert np.abs(field - expected).max() < (3e-3 if envelope == "cos2" else 1e-5) * expected.max()
    assert np.abs(field[[0, -1]]).max() < 2e-3 * field.max()


def test_a_chirp_has_the_sign_of_a_lasers_phase(tmp_path):
    keys = pump(fwhm="20 fs", gdd="200 fs2") | {"time__duration": "200 fs"}
    _, field = field_of(tmp_path, DATA_SHEET, **keys)
    laser = {"spectrum": "gauss(w, 800 nm, sqrt(4*log(2))/(20 fs))", "peak": "2e12 W/cm^2"}
    text = DATA_SHEET.split("[field")[0] + "[target" + DATA_SHEET.split("[target")[1]
    overrides = {f"field__{key}": value for key, value in laser.items()}
    _, expected = field_of(
        tmp_path, text, field__phase="200 fs2*(w - 800 nm)^2/2", time__duration="200 fs", **overrides
    )
    assert np.abs(field - expected).max() < 0.04 * expected.max()


@pytest.mark.parametrize("envelope", SHAPES)
@pytest.mark.parametrize("gdd", [0, "15 fs2"])
def test_an_energy_gives_its_fluence(envelope, gdd, tmp_path):
    text = DATA_SHEET.replace('intensity = "2e12 W/cm^2"', 'energy = "1 uJ"')
    s, field = field_of(tmp_path, text, field__waist="60 um", **pump(envelope=envelope, gdd=gdd))
    assert np.trapezoid(field**2, s) / IMPEDANCE == pytest.approx(2e-6 / (np.pi * 60e-6**2), rel=1e-4)


def test_a_spectrum_takes_an_energy_and_needs_no_duration(tmp_path):
    text = DATA_SHEET.split("[field")[0] + "[target" + DATA_SHEET.split("[target")[1]
    laser = {
        "spectrum": "gauss(w, 800 nm, 0.1 eV)",
        "energy": "1 uJ",
        "waist": "0.06 mm",
        "phase": "50 fs2*(w - 800 nm)^2",
    }
    s, field = field_of(tmp_path, text, **{f"field__{key}": value for key, value in laser.items()})
    assert np.trapezoid(field**2, s) / IMPEDANCE == pytest.approx(2e-6 / (np.pi * 60e-6**2), rel=3e-4)


def test_a_harmonic_is_locked_to_its_pump(tmp_path):
    blue = {"field__pulses__blue__cep": 0.2, "field__pulses__blue__delay": "-1 fs"}
    s, field = field_of(tmp_path, TWO_COLOURS, **pump(cep=0.5), **blue)
    expected = closed_form(s, "gaussian", 6 * FS, 2e12, phase=0.5)
    expected += closed_form(s + FS, "gaussian", 5 * FS, 5e11, 2 * W0, 2 * 0.5 + 0.2)
    assert np.abs(field - expected).max() < 1e-7 * expected.max()


EVERY_KEY = (
    DATA_SHEET.split("[field")[0]
    + """
[time]
step = 2

[field]
waist = { start = "60 um" }

[field.pulses.pump]
wavelength = { start = "800 nm" }
fwhm = { start = "6 fs" }
energy = { start = "1 uJ" }
cep = { start = "20 deg" }
gdd = { start = "3 fs2" }
tod = { start = "5 fs3" }
delay = { start = "0.3 fs" }

[field.pulses.blue]
harmonic_of = "pump"
order = { start = 2 }
fwhm = { start = "5 fs" }
intensity = { start = "5e11 W/cm^2" }
cep = { start = 1 }
delay = { start = "-1 fs" }

[field.pulses.seed]
harmonic_of = "blue"
order = 0.75
fwhm = "4 fs*(1 + share)"
energy = "share*total"
waist = { start = "80 um" }

[controls]
share = { start = 0.2, min = 0.1, max = 0.5 }
total = { start = "0.5 uJ", min = "0.1 uJ", max = "1 uJ" }

[target]
kind = "photons"
band = ["4 eV", "5.5 eV"]
"""
)


@pytest.mark.parametrize("envelope", SHAPES)
@pytest.mark.parametrize("ensemble", [{}, {"ensemble__phase": [-0.4, 0.5], "ensemble__combine": "coherent"}])
@pytest.mark.slow
def test_the_gradient_by_every_key_is_that_of_differences(envelope, ensemble, tmp_path):
    problem = load(tmp_path, EVERY_KEY, **pump(envelope=envelope), **ensemble).problem()
    start = problem.first_pulse.controls
    assert len(start) == 16
    found = problem.evaluate(gradient=True)
    for name, scale in zip(start, problem.space.scale):
        step = 1e-5 * scale
        above, below = (problem.evaluate(controls={name: start[name] + sign * step}).J for sign in (1, -1))
        assert (above - below) / 2e-5 == pytest.approx(found.control_gradient[name] * scale, abs=1e-6 * found.J), name


def test_an_ensembles_phase_shifts_a_harmonic_by_its_order(tmp_path):
    drifted = load(tmp_path, TWO_COLOURS, time__step=2, ensemble__phase=[0.3]).problem().evaluate().J
    assert drifted == pytest.approx(
        load(tmp_path, TWO_COLOURS, time__step=2, **pump(cep=0.3)).problem().evaluate().J, rel=1e-10, abs=0
    )


def test_a_colour_that_starts_with_no_light_is_switched_on(tmp_path):
    blue = {"start": 0, "max": "1e12 W/cm^2"}
    problem = load(
        tmp_path, TWO_COLOURS, field__pulses__blue__intensity=blue, field__pulses__blue__cep="pi", time__step=2
    ).problem()
    best = hgdist.maximize(problem)
    assert 1.05 * problem.evaluate().J < best.J
    assert any("blue.intensity at its max" in each for each in best.warnings)


def test_a_phase_needs_no_bounds(tmp_path):
    problem = load(tmp_path, TWO_COLOURS, field__pulses__blue__cep={"start": "1000 deg"}, time__step=2).problem()
    random = np.random.default_rng(0)
    drawn = [problem.space.starts.random(problem.system, random, None).controls["blue.cep"] for _ in range(200)]
    assert np.histogram(drawn, 4, (-np.pi, np.pi))[0].min() > 35
    best = hgdist.maximize(problem)
    assert abs(best.controls["blue.cep"]) <= np.pi
    assert max(problem.evaluate(controls={"blue.cep": each}).J for each in drawn[:20]) * (1 - 1e-4) <= best.J
    assert not any(each.startswith("bound") for each in best.warnings)


def test_the_duration_holds_every_pulse_within_the_bounds(tmp_path):
    bounds = pump(gdd={"start": 0, "min": "-40 fs2", "max": "10 fs2"}, delay={"start": 0, "min": 0, "max": "15 fs"})
    problem = load(tmp_path, DATA_SHEET, time__step=2, **bounds).problem()
    pulse = problem.pulse_of(controls={"pump.gdd": -40 * (FS * SECOND) ** 2, "pump.delay": 15 * FS * SECOND})
    field = problem.grid.to_signal(pulse.amplitudes[0])
    assert np.abs(field[-20:]).max() < 1.2e-3 * field.max()


def test_python_makes_the_same_problem_as_a_file(tmp_path):
    nm, fs = 1e-9 / constants.value("Bohr radius"), FS * SECOND
    intensity = 2e16 / constants.value("Hartree energy") / SECOND * constants.value("Bohr radius") ** 2
    from_file = load(tmp_path, DATA_SHEET, time__step=2, controls__p=0.1, **pump(cep="3*p")).problem()
    pulse = hgdist.LaserPulse(wavelength=800 * nm, fwhm=6 * fs, intensity=intensity, cep=lambda p: 3 * p)
    field = hgdist.Pulses(pulses={"pump": pulse}, controls={"p": hgdist.Control(start=0.1)})
    target = hgdist.PhotonTarget(harmonic=3, observable="dipole")
    found = hgdist.Problem(system=from_file.system, step=2, field=field, target=target).evaluate()
    expected = from_file.evaluate()
    assert pytest.approx(1, rel=1e-9) == found.J / expected.J
    assert found.control_gradient["p"] / expected.control_gradient["p"] == pytest.approx(1, rel=1e-5)
