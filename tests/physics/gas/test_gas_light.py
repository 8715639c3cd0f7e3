"""The light of a gas, against closed forms. The values in data/gas.json come from an independent program."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support import DATA

import hgdist
from hgdist import Gas, LaserPulse, PhotonTarget, Problem, Pulses, StrongFieldAtom
from hgdist.physics.gas import media
from hgdist.physics.gas.arguments import Cell, Profile
from hgdist.physics.gas.grids import gauss_nodes
from hgdist.physics.gas.harmonics import Collector, Sources
from hgdist.physics.optics import SPEED_OF_LIGHT
from hgdist.reading.units import frequency_of, size_of

ARGON = StrongFieldAtom("Ar")
EV, MM = size_of("eV"), size_of("mm")


def cell(pressure=40.0, length=2.0, position=-1.0, waist=50.0, detector="beam", band=("30 eV", "40 eV"), **others):
    pump = LaserPulse(wavelength="800 nm", fwhm="3.5 fs", envelope="cos2", intensity="2e14 W/cm^2")
    return Problem(
        system=ARGON,
        field=Pulses(pulses={"pump": pump}, waist=f"{waist} um"),
        gas=Gas(pressure=f"{pressure} mbar", length=f"{length} mm", position=f"{position} mm", **others),
        target=PhotonTarget(band=band, detector=detector),
    )


def photons(**values):
    return cell(**values).evaluate().J


@pytest.mark.parametrize("detector", ["beam", "axis"])
@pytest.mark.parametrize("case", json.loads((DATA / "gas.json").read_text()), ids=["one colour", "two colours"])
@pytest.mark.slow
def test_the_reference_cells(case, detector):
    tables = case["campaign"] | {"target": case["campaign"]["target"] | {"detector": detector}}
    problem = hgdist.Campaign.from_dict(tables).problem()
    assert abs(problem.evaluate().J / case[detector] - 1) < 0.03
    finer = problem.with_resolution(problem.system.resolution.larger())
    assert abs(finer.evaluate().J / case[detector] - 1) < 0.01


def test_the_light_of_a_thin_gas_grows_as_the_pressure_squared():
    assert photons(pressure=2e-4) / photons(pressure=1e-4) == pytest.approx(4, rel=1e-4)


def test_two_electrons_give_four_times_the_light_of_a_thin_gas():
    assert photons(pressure=1e-4) / photons(pressure=1e-4, electrons=1) == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("mismatch", [0.0, 4.0, -9.0])
def test_a_uniform_source_gives_the_formula_of_constant(mismatch):
    problem = cell()
    grids = problem.system.resolution.chosen._replace(planes=3, rings=2)
    medium, length = media.MEDIA["Ar"], 2 * MM
    own = Cell(problem.space.cell(problem.first_pulse).density, length, 0.0, np.array([0.05 * MM]), np.ones(1))
    collector = Collector(grids, problem.grid, medium, Profile(False), 1)
    index = int(np.abs(collector.frequencies - 35 * EV).argmin())
    frequency = collector.frequencies[index]
    # The source comes later along the gas, by as much as leaves this mismatch over the length.
    refraction = 2 * math.pi * own.density * medium.scattering_factor(frequency).real / (SPEED_OF_LIGHT * frequency)
    delays = np.outer(gauss_nodes(3)[0], np.ones(2)) * (mismatch - refraction * length) / frequency
    sources = Sources(np.exp(-1j * collector.frequencies[:, None, None] * delays), delays)
    light = collector.light(collector.blocks(sources, own, collector.directions("axis")))[0, index]

    depth = length / medium.absorption_length(frequency, own.density)
    squared = 4 * (1 + math.exp(-depth) - 2 * math.cos(mismatch) * math.exp(-depth / 2)) / (depth**2 + 4 * mismatch**2)
    atoms = own.density * length * math.pi * grids.extent * own.waists[0] ** 2
    # A dipole sends 3 / (8 pi) of its photons into a steradian at right angles to it.
    assert abs(light) ** 2 == pytest.approx(3 / (8 * math.pi) * atoms**2 * squared, rel=1e-6)


@pytest.mark.parametrize(("detector", "power"), [("beam", 2), ("axis", 4)])
@pytest.mark.parametrize("profile", ["cell", "jet"])
def test_the_scaling_law_of_heyl(detector, power, profile):
    scaled = photons(pressure=40 / 9, length=18, position=-9, waist=150, detector=detector, profile=profile)
    assert scaled / photons(detector=detector, profile=profile) == pytest.approx(3**power, rel=1e-5)


def test_an_aperture_lies_between_the_axis_and_the_beam():
    assert photons(detector="0.02 mrad") == pytest.approx(photons(detector="axis") * math.pi * 2e-5**2, rel=1e-3)
    assert photons(detector="100 mrad") == pytest.approx(photons(), rel=1e-6)
    metrics = hgdist.maximize(cell())._measures.metrics
    assert photons(detector=metrics["divergence"]) / photons() == pytest.approx(1 - math.exp(-2), abs=0.02)
    assert metrics["beam_photons"] == pytest.approx(metrics["photons"], rel=0.01)


def test_a_thin_jet_is_a_cell_of_as_many_atoms():
    thin = {"length": 0.005, "pressure": 400}
    as_cell = photons(**thin | {"pressure": 400 * math.sqrt(math.pi / math.log(16))})
    assert photons(**thin, profile="jet") == pytest.approx(as_cell, rel=0.01)


def test_without_a_gas_the_problem_is_that_of_one_atom():
    assert 1e-12 < replace(cell(), gas=None).evaluate().J < 1e-8


# These are the usual round values of n - 1 at 800 nm, 1 atm and 273 K.
@pytest.mark.parametrize(
    ("symbol", "refraction"), [("He", 3.48e-5), ("Ne", 6.69e-5), ("Ar", 2.80e-4), ("Kr", 4.24e-4), ("Xe", 6.85e-4)]
)
def test_the_index_for_the_laser(symbol, refraction):
    found = 1.01325 * media.MEDIA[symbol].refraction(frequency_of(800 * size_of("nm")))
    assert found == pytest.approx(refraction, rel=0.025)


# For helium the two differ by up to 0.53, and the continuation is bent to meet the table.
@pytest.mark.parametrize("symbol", ["Ne", "Ar", "Kr", "Xe"])
def test_kramers_kronig_continues_the_table_of_henke(symbol):
    energies, real, _ = media.henke_table(symbol)
    known = np.isfinite(real) & (energies < 45 * EV)
    found = media.kramers_kronig(media.MEDIA[symbol], energies[known])
    assert np.abs(found - real[known]).max() < 0.15 * np.abs(real[known]).max()


@pytest.mark.parametrize("symbol", media.MEDIA)
def test_the_scattering_factor_has_no_jump_where_the_table_begins(symbol):
    values = media.MEDIA[symbol].scattering_factor(np.linspace(28, 31, 31) * EV).real
    assert np.abs(np.diff(values)).max() < 0.25


def test_a_band_below_the_table_of_f1():
    optimum = hgdist.maximize(cell(band=("18 eV", "28 eV")))
    assert optimum.J > 0
    assert optimum._measures.metrics["model_error"] < 0.03


def test_the_first_rings_resolve_the_phase_of_a_high_harmonic():
    """With one ring for each turn of it, this cell was 15% too bright, and one at 1.8 um three times too dim."""
    pump = {"wavelength": "800 nm", "fwhm": "8 fs", "envelope": "cos2", "intensity": "4e14 W/cm^2"}
    tables = {
        "system": {"atom": "Ne", "approximation": "qrs"},
        "field": {"waist": "40 um", "pulses": {"pump": pump}},
        "gas": {"length": "2 mm", "pressure": "200 mbar"},
        "target": {"kind": "photons", "band": ["60 eV", "70 eV"]},
    }
    problem = hgdist.Campaign.from_dict(tables).problem(check=False)
    resolution = problem.system.resolution
    finer = problem.with_resolution(resolution.with_atoms(resolution.chosen.planes, 2 * resolution.chosen.rings))
    assert pytest.approx(finer.evaluate().J, rel=0.01) == problem.evaluate().J
