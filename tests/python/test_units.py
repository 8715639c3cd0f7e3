"""The public classes take quantities as text and from Pint."""

import math
from dataclasses import replace

import numpy as np
import pint
import pytest
from scipy import constants
from support import load

import hgdist
from hgdist import Control, InputError, LaserPulse

u = pint.UnitRegistry()
HARTREE = constants.value("Hartree energy in eV")
FS = 1e-15 / constants.value("atomic unit of time")
NM = 1e-9 / constants.value("Bohr radius")
FILE = """
[system]
energies = ["0 eV", "4.7 eV"]
dipole = [[0, "2 D"], ["2 D", 0]]
dephasing_time = "50 fs"
decay = [{ from = 1, to = 0, lifetime = "0.2 ps" }]
[time]
step = "10 as"
[field]
waist = "60 um"
[field.pulses.pump]
wavelength = "800 nm"
fwhm = { start = "6 fs", min = "5 fs", max = "8 fs" }
energy = "10 uJ"
cep = "30 deg"
gdd = "2 fs2"
[target]
kind = "photons"
band = ["4 eV", "240 nm"]
[ensemble]
phase = ["0 deg", "20 deg"]
"""


@pytest.mark.parametrize(
    "q", [str, lambda text: u.Quantity(text.replace(" as", " attosecond").replace("fs2", "fs**2"))]
)
def test_a_problem_with_units_is_that_of_the_file(q, tmp_path):
    levels = hgdist.LevelSystem([q("0 eV"), q("4.7 eV")], [[0, q("2 D")], [q("2 D"), 0]])
    decay = [{"from": 1, "to": 0, "lifetime": q("0.2 ps")}]
    fwhm = Control(start=q("6 fs"), min=q("5 fs"), max=q("8 fs"))
    pump = LaserPulse(wavelength=q("800 nm"), fwhm=fwhm, energy=q("10 uJ"), cep=q("30 deg"), gdd=q("2 fs2"))
    problem = hgdist.Problem(
        system=hgdist.OpenSystem(levels, decay=decay, dephasing_time=q("50 fs")),
        step=q("10 as"),
        field=hgdist.Pulses(pulses={"pump": pump}, waist=q("60 um")),
        target=hgdist.PhotonTarget(band=(q("4 eV"), q("240 nm")), observable="dipole"),
        ensemble=hgdist.Ensemble(phase=[q("0 deg"), q("20 deg")]),
    )
    expected = load(tmp_path, FILE).problem().evaluate().terms
    assert problem.evaluate().terms == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("given", "electronvolts"),
    [
        (2.5 * u.keV, 2500),
        (0.8 * u.um, 1239.842 / 800),
        (8e-7 * u.m, 1239.842 / 800),
        (3e14 * u.Hz, 3e14 * constants.h / constants.e),
        (3e15 * u.rad / u.s, 3e15 * constants.hbar / constants.e),
        (8065.544 / u.cm, 1),
        (806554.4 / u.m, 1),
    ],
)
def test_every_way_to_give_a_frequency(given, electronvolts):
    assert hgdist.PhotonTarget(harmonic=3, fundamental=given).fundamental == pytest.approx(electronvolts / HARTREE)


def test_arrays_and_other_units():
    system = hgdist.LevelSystem(np.array([[0, 1j], [-1j, 0]]) * u.eV, np.eye(2) * u.debye)
    assert system.eigenstates(2).energies == pytest.approx([-1 / HARTREE, 1 / HARTREE])
    axis = hgdist.Axis(points=8, min=-1 * u.nm, max="5 angstrom")
    assert (axis.min, axis.max) == pytest.approx((-NM, NM / 2))
    assert hgdist.Field(penalty=1, max_amplitude=3.509445e20 * u("W/m**2")).max_amplitude == pytest.approx(1)
    pulse = LaserPulse(fwhm=3e-5 * u.ns, energy=1e9 * u.pJ, cep=0.5 * u.turn)
    assert (pulse.fwhm, pulse.cep) == pytest.approx((30 * FS, math.pi))
    assert pulse.energy == pytest.approx(1e-3 / constants.value("Hartree energy"))
    assert replace(pulse, delay="1 fs").delay == pytest.approx(FS)


MISTAKES = {
    "fwhm: '30 nm' is a length, and a time is needed": lambda: LaserPulse(fwhm="30 nm"),
    "wavelength: '800' is a plain number": lambda: LaserPulse(fwhm=1, wavelength="800"),
    "factor 2 pi. Give Hz": lambda: hgdist.PhotonTarget(harmonic=3, fundamental=2 / u.fs),
    "the unit ampere": lambda: hgdist.Axis(points=8, min=1 * u.A),
    "as a length or as a frequency": lambda: hgdist.Waveform(controls={"w": Control(start="800 nm")}),
    "field.filter: has the unit": lambda: hgdist.Field(filter=np.ones(3) * u.eV),
    "where none is taken": lambda: hgdist.GridSystem(
        lambda x: x**2 * u.eV, np.sin, x=hgdist.Axis(points=8, min=-1, max=1)
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_no_unit_is_guessed_or_dropped(message):
    with pytest.raises(InputError, match=message):
        MISTAKES[message]()
