from dataclasses import replace

import numpy as np
import pytest
from support import assert_gradient, gaussian

import hgdist
from hgdist import Axis, Field, GridSystem, Penalties, SpectrumTarget

X, Y = Axis(min=-7, max=7, points=32), Axis(min=-6, max=6, points=24)


def problem(system, observable=None, **more):
    field = Field(filter=gaussian(1, 0.2, 3), guess=gaussian(1, 0.2, 0.7), zero_ends=False)
    target = SpectrumTarget(filter=gaussian(2.5, 0.6), observable=observable)
    return hgdist.Problem(system=system, duration=8, step=0.04, field=field, target=target, **more)


def well(x):
    return x**2 / 2 + 0.01 * x**4


@pytest.mark.parametrize("along_y", [False, True])
def test_a_separable_problem_equals_its_twin(along_y):
    line = problem(GridSystem(well, lambda x: x + 0.1 * x**2, x=X)).evaluate()
    if along_y:
        system = GridSystem(lambda x, y: well(y) + x**2, lambda x, y: y + 0.1 * y**2, x=Y, y=X)
    else:
        system = GridSystem(lambda x, y: well(x) + y**2, lambda x, y: x + 0.1 * x**2, x=X, y=Y)
    plane = problem(system).evaluate()
    assert plane.terms == pytest.approx(line.terms, rel=1e-6)
    assert plane.gradient == pytest.approx(line.gradient, abs=1e-6 * np.abs(line.gradient).max())


def test_gradient_with_everything_at_once():
    system = GridSystem(
        lambda x, y: x**2 / 2 + 2 * (y - 0.05 * x**2) ** 2,
        lambda x, y: x,
        x=X,
        y=Y,
        absorber=hgdist.Absorber(width=4, strength=0.5),
    )
    penalties = Penalties(max_level=4, forbidden=0.05, boundary=0.1, survival=lambda s: s**2)
    driven = problem(system, lambda x, y: y, penalties=penalties)
    assert_gradient(driven)
    assert replace(driven, propagator="semi-global").evaluate().terms == pytest.approx(
        driven.evaluate().terms, rel=1e-5
    )
    with pytest.raises(hgdist.InputError, match="one constant"):
        replace(driven, penalties=Penalties(max_level=4, forbidden=lambda n: n))


def test_degenerate_eigenstates_are_all_found():
    energies, vectors = GridSystem(lambda x, y: (x**2 + y**2) / 2, lambda x, y: x, x=X, y=X).eigenstates(10)
    assert energies == pytest.approx([1, 2, 2, 3, 3, 3, 4, 4, 4, 4], abs=1e-8)
    assert vectors @ vectors.T == pytest.approx(np.eye(10), abs=1e-10)
