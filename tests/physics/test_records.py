"""The fields in campaigns/records beat the best values known before, on the unchanged problems."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import CAMPAIGNS, command

import hgdist
from hgdist.physics.accuracy.robustness import larger_problem

KNOWN_BEFORE = {
    "two-level": 22.576,
    "three-level-weak": 19.934,
    "three-level-strong": 24.508,
    "eleven-level": 13.81,
    "hcl-second": 40.16,
    "hcl-third": 0.546,
    "toda-sixth": 7.49,
    "two-level-transfer": 0.850,
    "toda-transfer": 0.973,
    "hydrogen-13": 6.0239e-3,
    "hydrogen-14": 7.6440e-3,
    "hydrogen-15": 2.4627e-3,
    "hydrogen-17": 1.8765e-3,
}


@pytest.mark.parametrize("name", KNOWN_BEFORE)
@pytest.mark.slow
def test_record(name):
    problem, options = name, ()
    if name.startswith("hydrogen"):
        problem, options = "hydrogen", ("--set", f"harmonic={name[-2:]}")
    field = CAMPAIGNS / "records" / f"{name}.csv"
    done = command("evaluate", CAMPAIGNS / f"{problem}.toml", "--field", field, "--json", *options)
    assert done.stderr == "", "the field breaks a constraint"
    assert json.loads(done.stdout)["J"] >= KNOWN_BEFORE[name]


def amplitudes_of(name, problem):
    return problem.grid.resized(np.loadtxt(CAMPAIGNS / "records" / f"{name}.csv", delimiter=",", skiprows=1)[:, 1])


def test_the_third_harmonic_of_hcl_holds_in_a_larger_model():
    problem = hgdist.load_campaign(CAMPAIGNS / "hcl-third.toml").problem()
    small, large = (each.evaluate(amplitudes_of("hcl-third", each)) for each in (problem, larger_problem(problem)))
    assert large.terms["target"] == pytest.approx(small.terms["target"], rel=0.05)


@pytest.mark.slow
def test_the_robust_record_holds_between_its_members():
    problem = hgdist.load_campaign(CAMPAIGNS / "hydrogen.toml", {"time.step": 0.5}).problem()
    amplitudes = amplitudes_of("hydrogen-13-robust", problem)
    found = [
        replace(problem, ensemble=hgdist.Ensemble(intensity=[intensity])).evaluate(amplitudes)
        for intensity in np.linspace(0.902, 1.098, 20)
    ]
    assert np.mean([each.J for each in found]) > 2.6e-3
    assert min(each.terms["target"] for each in found) > 1e-3
