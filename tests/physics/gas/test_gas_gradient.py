"""The gradient of a gas, for every form of field and every kind of unknown."""

import numpy as np
import pytest
from support import gaussian

import hgdist
from hgdist import (
    Atom,
    BurstTarget,
    Control,
    Ensemble,
    Field,
    Gas,
    Laser,
    LaserPulse,
    Penalties,
    PhotonTarget,
    PowerTarget,
    Problem,
    Pulses,
    ResponseTarget,
    Shaper,
    SpectrumTarget,
    StrongFieldAtom,
    Waveform,
)
from hgdist.optimize.interface import evaluate_point
from hgdist.physics.evaluation import Evaluation
from hgdist.physics.gas import atoms, driver, passage

ARGON = StrongFieldAtom("Ar")
BAND = ("28 eV", "38 eV")
WAIST = Control(start="50 um")
VALUES = {"pressure": Control(start="40 mbar"), "length": Control(start="1 mm"), "position": Control(start="-1 mm")}


def two_colours(**blue):
    common = {"envelope": "cos2", "fwhm": "3 fs"}
    pump = LaserPulse(wavelength="800 nm", energy=Control(start="22 uJ"), cep=Control(start=0.4), **common)
    second = LaserPulse(harmonic_of="pump", order=2, energy="2 uJ", cep=Control(start=1.0), **common, **blue)
    return Pulses(pulses={"pump": pump, "blue": second}, waist=WAIST)


def waveform(t, height):
    return height * np.sin(np.pi * t / 400) ** 4 * np.cos(0.057 * (t - 200))


class Swing(ResponseTarget):
    observable = "acceleration"

    def score(self, times, response):
        return times[1] * np.sum(response**2), 2 * times[1] * response


def problem_with(**changes):
    parts = {"system": ARGON, "field": two_colours(), "gas": Gas(**VALUES), "target": PhotonTarget(band=BAND)}
    return Problem(**parts | changes)


def assert_gradient_of_unknowns(problem, each_alone=False, tolerance=2e-6):
    space = problem.space
    unknowns = space.unknowns(problem.first_pulse)
    gradient = evaluate_point(problem, unknowns).gradient
    sizes = np.abs(gradient) if each_alone else [np.linalg.norm(gradient)]
    directions = np.eye(space.size) if each_alone else np.random.default_rng(0).normal(size=(1, space.size))
    for direction, size in zip(space.constraints.project(directions), sizes):
        step = 1e-4 * space.unit * direction / np.linalg.norm(direction)
        values = [Evaluation(problem.evaluator, space.pulse(unknowns + k * step)).J for k in (-2, -1, 1, 2)]
        assert size > 0
        assert abs(np.dot([1, -8, 8, -1], values) / 12 - gradient @ step) <= tolerance * 1e-4 * space.unit * size


def test_each_control_alone():
    problem = problem_with(field=two_colours(waist=Control(start="40 um")))
    assert {"gas.pressure", "gas.length", "gas.position", "field.waist", "blue.waist"} < {*problem.first_pulse.controls}
    assert_gradient_of_unknowns(problem, each_alone=True)


CASES = {
    "axis": {"target": PhotonTarget(band=BAND, detector="axis")},
    "aperture": {"target": PhotonTarget(band=BAND, detector="1.5 mrad", flat=True)},
    "burst": {"target": BurstTarget(band=BAND)},
    "power of the dipole": {"target": PowerTarget(filter=gaussian(1.2, 0.1))},
    "spectrum": {"target": SpectrumTarget(filter=gaussian(1.2, 0.1), detector="axis")},
    "own target": {"target": Swing()},
    "jet": {"gas": Gas(**VALUES, profile="jet")},
    "formula": {"gas": Gas(pressure=lambda x: 1.4e-10 * x, length=lambda x: 2e7 / x, controls={"x": Control(start=1)})},
    "penalty": {"penalties": Penalties(ionisation=lambda p: -1e9 * p**2)},
    "limit": {"penalties": Penalties(max_ionisation=0.02)},
    "worst": {"ensemble": Ensemble(intensity=[0.95, 1.05], combine="worst")},
    "spread of the gas": {
        "ensemble": Ensemble(
            phase=[0.0, 0.2],
            parameters={"kelvin": [280, 300]},
            member=lambda kelvin: {"gas": Gas(**VALUES, temperature=f"{kelvin} K")},
        )
    },
    "waveform": {
        "duration": 400,
        "field": Waveform(waveform=waveform, controls={"height": Control(start=0.07)}, waist=WAIST),
    },
    "free field": {
        "duration": 400,
        "field": Field(
            filter=gaussian(0.057, 0.015, 1e-6),
            waist=WAIST,
            guess=lambda w: 2.5 * gaussian(0.057, 0.018)(w) * np.cos(200 * w),
        ),
    },
    "shaper": {
        "field": Laser(
            spectrum=gaussian(0.057, 0.012), energy="35 uJ", waist=WAIST, shaper=Shaper(pixels=4, band=(0.04, 0.075))
        )
    },
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_gradient_matches_differences(case):
    assert_gradient_of_unknowns(problem_with(**CASES[case]))


def test_the_gradient_with_atoms_of_the_schrodinger_equation():
    atom = Atom("Ar", r_max=30, points=36, l_max=7)
    problem = problem_with(system=atom, penalties=Penalties(max_ionisation=0.01), step=1.0)
    few = problem.system.resolution.with_atoms(2, 2)
    assert_gradient_of_unknowns(problem.with_resolution(few), tolerance=2e-5)


def test_the_gradient_is_the_same_without_tapes(monkeypatch):
    problem = problem_with()
    kept = problem.evaluate(gradient=True).control_gradient
    for module, name in (atoms, "TAPE_BYTES"), (driver, "TAPE_BYTES"), (passage, "MAX_KEPT_TERMS"):
        monkeypatch.setattr(module, name, 0)
    assert problem.evaluate(gradient=True).control_gradient == kept
    assert hgdist.check_gradient(problem)
