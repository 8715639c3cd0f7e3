"""A free field that is handed from one problem to another."""

from dataclasses import replace

import numpy as np
import pytest
from support import CAMPAIGNS

import hgdist


@pytest.fixture(scope="module")
def problem():
    return hgdist.load_campaign(CAMPAIGNS / "hydrogen.toml").problem()


def record(problem):
    amplitudes = np.loadtxt(CAMPAIGNS / "records" / "hydrogen-13-robust.csv", delimiter=",", skiprows=1)[:, 1]
    return problem.pulse_of(problem.grid.resized(amplitudes))


def test_an_optimum_keeps_its_costly_wings_on_a_finer_grid(problem):
    pulse = record(problem)
    inherited = problem.with_steps(2 * problem.grid.steps).space.starts.inherit(pulse)
    assert inherited.amplitudes[0, :100] == pytest.approx(pulse.amplitudes[0, :100], abs=1e-12)


def test_what_leaks_from_a_cut_pulse_is_clipped(problem):
    pulse, shorter = record(problem), replace(problem, duration=600).space
    assert shorter.energy(shorter.starts.inherit(pulse).amplitudes) > 3 * problem.space.energy(pulse.amplitudes)
