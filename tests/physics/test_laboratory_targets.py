"""The targets in a laboratory's terms: photons, an isolated burst at any time, and the limit on ionisation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import quad
from support import DATA_SHEET, TWO_COLOURS, assert_control_gradient, assert_gradient, gaussian, load

import hgdist
from hgdist.physics.timegrid import TimeGrid
from hgdist.physics.tunnelling import Tunnelling

GRID = TimeGrid(400, 2000)


def burst(centre, width=6.0, carrier=1.5, grid=GRID):
    return (np.exp(-0.5 * ((grid.times - centre) / width) ** 2) * np.cos(carrier * (grid.times - centre)))[None]


def value(target, response, grid=GRID):
    return target.scorer(grid)(response).value


def larmor(low, high, power=-1):
    """Return the photons of `burst`, whose transform is a Gaussian."""
    spectrum = quad(lambda w: 18 * np.pi * np.exp(-36 * (w - 1.5) ** 2) * w**power, low, high, epsabs=0)[0]
    return 2 * constants.alpha**3 / (3 * np.pi) * spectrum


@pytest.mark.parametrize("duration", [400, 401.7, 433])
@pytest.mark.parametrize("band", [(1.4, 1.7), (1.7, 1.403), (1.5, 1.501)])
def test_photons_are_larmors_whatever_the_grid(duration, band):
    grid = TimeGrid(duration, 2000)
    response = burst(duration / 2, grid=grid)
    assert value(hgdist.PhotonTarget(band=band, observable="acceleration"), response, grid) / larmor(
        *sorted(band)
    ) == pytest.approx(1, rel=1e-6)


def test_the_dipole_and_a_harmonic_give_their_photons():
    target = hgdist.PhotonTarget(harmonic=15, fundamental=0.1, observable="dipole")
    assert value(target, burst(200)) / larmor(1.45, 1.55, power=3) == pytest.approx(1, rel=1e-6)


def test_a_flat_band_is_the_geometric_mean_of_its_quarters():
    quarters = [larmor(low, low + 0.1) for low in (1.4, 1.5, 1.6, 1.7)]
    found = value(hgdist.PhotonTarget(band=(1.4, 1.8), flat=True, observable="acceleration"), burst(200))
    assert found / (4 * np.prod(quarters) ** 0.25) == pytest.approx(1, rel=1e-6)


def test_an_isolated_burst_counts_wherever_it_falls():
    target = hgdist.BurstTarget(band=(1.0, 2.0))
    alone = value(target, burst(200))
    assert value(target, burst(163)) / alone == pytest.approx(1, rel=1e-3)
    assert value(target, 3 * burst(200)) / alone == pytest.approx(9)
    assert value(target, burst(200) + burst(255)) / alone == pytest.approx(2 / 2**4, rel=0.02)
    assert value(target, burst(200, width=24) / 2) < 0.05 * alone  # This one has the same energy.


@pytest.mark.parametrize(
    "target",
    [
        hgdist.PhotonTarget(band=(1.8, 2.4), observable="dipole", polarisation="clockwise"),
        hgdist.PhotonTarget(harmonic=2, flat=True, observable="dipole", polarisation="both"),
        hgdist.BurstTarget(band=(1.6, 2.6)),
        hgdist.BurstTarget(filter=gaussian(2, 0.3), polarisation="anticlockwise"),
    ],
)
def test_the_gradient_is_that_of_differences(target):
    system = hgdist.LevelSystem(
        [0, 1, 2.1], [[0, 1, 0.3], [1, 0, 1], [0.3, 1, 0]], dipole_y=[[0, 1j, 0], [-1j, 0, 1], [0, 1, 0]]
    )
    field = hgdist.Field(
        filter=lambda w: 1e9 * gaussian(1, 0.2)(w), guess=lambda w: gaussian(1, 0.2)(w) * np.cos(15 * w)
    )
    assert_gradient(hgdist.Problem(system=system, duration=30, step=0.1, field=field, field_y=field, target=target))


@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "gradient"])
@pytest.mark.parametrize("combine", ["mean", "worst"])
def test_no_optimiser_depends_on_the_scale_of_j(method, combine, tmp_path):
    controls = {"field__pulses__blue__cep": {"start": 1}, "field__pulses__blue__delay": {"start": "1 fs"}}
    ensemble = {"ensemble__intensity": [0.9, 1.1], "ensemble__combine": combine}
    problem = load(tmp_path, TWO_COLOURS, time__step=3, **controls, **ensemble).problem()
    found = []
    for factor in (2.0**-10, 2.0**40):
        target = replace(problem.target, window=lambda t, factor=factor: factor + 0 * t)
        best = hgdist.maximize(replace(problem, target=target), method=method, max_iterations=30)
        found.append((best.J / factor**2, *best.controls.values(), best.iterations))
    assert found[0] == pytest.approx(found[1], rel=1e-5, abs=0)


IONISED = """
[system]
potential = "-2/sqrt(2 + x^2)*exp(-x^2/30)"
dipole = "x"
x = { min = -30, max = 30, points = 64 }
absorber = { width = 12, strength = 0.6 }

[time]
step = 0.25

[field.pulses.pump]
wavelength = "150 nm"
fwhm = "0.6 fs"
envelope = "cos2"
intensity = { start = "1e14 W/cm^2", min = "1e13 W/cm^2", max = "4e15 W/cm^2" }
cep = { start = 0.5 }

[target]
kind = "photons"
harmonic = 3

[penalties]
max_ionisation = 0.02
"""
FAR_OVER = {"field__pulses__pump__intensity__start": "3e15 W/cm^2"}
ENSEMBLE = {"ensemble__intensity": [0.8, 1.1]}


@pytest.mark.parametrize(
    "changes", [{}, FAR_OVER, {"target__window": 1e11}, FAR_OVER | ENSEMBLE | {"ensemble__combine": "worst"}]
)
@pytest.mark.slow
def test_the_limit_on_ionisation_is_met_from_either_side_and_at_any_scale(changes, tmp_path):
    best = hgdist.maximize(load(tmp_path, IONISED, **changes).problem())
    plain = replace(
        best.problem,
        target=hgdist.FinalTarget(state=0),
        ensemble=None,
        penalties=hgdist.Penalties(ionisation=lambda p: p),
    )
    strongest = np.sqrt(max(changes.get("ensemble__intensity", [1])))
    assert plain.evaluate(strongest * best.amplitudes).terms["survival"] == pytest.approx(0.02, rel=0.02)
    assert any("held back by penalties.max_ionisation" in each for each in best.warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        ENSEMBLE,
        ENSEMBLE | {"ensemble__combine": "worst"},
        ENSEMBLE | {"ensemble__combine": "coherent"},
        {"ensemble": {"field.pulses.pump.fwhm": ["0.5 fs", "0.6 fs"]}},
    ],
)
def test_the_gradient_beyond_the_limit_is_that_of_differences(changes, tmp_path):
    text = IONISED + '[ensemble]\n"field.pulses.pump.fwhm" = ["0.5 fs", "0.6 fs"]' * ("ensemble" in changes)
    changes = {key: each for key, each in changes.items() if key != "ensemble"}
    problem = load(tmp_path, text, **FAR_OVER, **changes).problem()
    found = problem.evaluate()
    assert 0 < found.J < 1e-6 * found.terms["target"]
    assert_control_gradient(problem, 1e-5)
    unknowns = problem.space.unknowns(problem.first_pulse)
    assert found.by_unknowns(unknowns).exact == pytest.approx(
        np.array(list(found.control_gradient.values())) * problem.space.scale, rel=1e-9, abs=0
    )


def test_a_pulse_within_the_limit_keeps_its_count(tmp_path):
    found = load(tmp_path, IONISED).problem().evaluate()
    assert found.terms["target"] == found.J > 0


def test_a_level_system_counts_photons_from_its_dipole(tmp_path):
    assert load(tmp_path, DATA_SHEET).problem().target.observable == "dipole"


def test_the_tunnelling_rate_of_hydrogen():
    """In a weak field it is Landau's. The others are the known widths of the ground state in a static field."""
    hydrogen = hgdist.Atom("H").tunnelling
    assert hydrogen == pytest.approx(Tunnelling.hydrogen_like(0.5, 0, 0), rel=1e-5)
    assert hydrogen._replace(suppression=0).rate(0.02) / (4 / 0.02 * np.exp(-2 / 0.06)) == pytest.approx(1, rel=1e-3)
    assert hydrogen.rate(np.array([0.06, 0.08, 0.1])) == pytest.approx([5.15e-4, 4.54e-3, 1.45e-2], rel=0.1)
