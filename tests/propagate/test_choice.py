"""Which form of propagator each kind of problem gets."""

from dataclasses import replace

import numpy as np
import pytest
from support import gaussian

import hgdist
from hgdist import Absorber, Atom, Axis, GridSystem, LevelSystem, OpenSystem
from hgdist.propagate.choice import batch_size, for_batch


def levels(count):
    ladder = np.eye(count, k=1)
    return LevelSystem(np.arange(count), ladder + ladder.T, dipole_y=1j * (ladder - ladder.T))


def grid(points, **options):
    return GridSystem(lambda x: x**2 / 2, lambda x: x, x=Axis(min=-9, max=9, points=points), dipole_y=np.sin, **options)


def decaying(count, rate):
    return OpenSystem(levels(count), decay=[{"from": 1, "to": 0, "rate": rate}])


def problem_of(system, *, step=0.05, two_fields=False, **options):
    field = hgdist.Field(filter=gaussian(1, 0.1), guess=gaussian(1, 0.1, 0.01))
    return hgdist.Problem(
        system=system,
        duration=20,
        step=step,
        field=field,
        field_y=field if two_fields else None,
        target=hgdist.FinalTarget(state=1),
        **options,
    )


ABSORBER = Absorber(width=2, strength=1)
# The system, the problem's options, and the form for each of "splitting", "forward" and "semi-global".
FORMS = [
    (lambda: levels(3), {}, "tabulated", "tabulated", "semi-global"),
    (lambda: levels(40), {}, "tabulated", "tabulated", "semi-global"),
    (lambda: levels(14), {"step": 0.5}, "chunked", "chunked", "semi-global"),
    (lambda: levels(15), {"step": 0.5}, "sequential", "sequential", "semi-global"),
    (lambda: levels(41), {}, "sequential", "sequential", "semi-global"),
    (lambda: grid(32), {}, "tabulated", "tabulated", "semi-global"),
    (lambda: grid(128), {}, "sequential", "sequential", "semi-global"),
    (lambda: grid(256), {}, "large grid", "large grid", "semi-global"),
    (lambda: grid(256, absorber=ABSORBER), {}, "large grid", "forward", "semi-global"),
    (lambda: levels(3), {"two_fields": True}, "two fields", "two fields", "Runge-Kutta"),
    (lambda: grid(128), {"two_fields": True}, "two fields", "two fields", "Runge-Kutta"),
    (lambda: decaying(5, 0.01), {}, "tabulated", "tabulated", "Runge-Kutta"),
    (lambda: decaying(6, 0.01), {}, "slow decay", "slow decay", "Runge-Kutta"),
    (lambda: decaying(6, 5), {}, "decay", "decay", "Runge-Kutta"),
    (lambda: decaying(3, 0.01), {"two_fields": True}, "decay", "decay", "Runge-Kutta"),
    (lambda: Atom("H"), {}, "partial waves", "partial waves", "exponential"),
]


@pytest.mark.parametrize("case", FORMS)
def test_the_form_for_each_kind_of_problem(case):
    make_system, options, *expected = case
    problem = problem_of(make_system(), **options)
    names = ("splitting", "forward", "semi-global")
    assert [replace(problem, propagator=name).member.propagation.propagator.form for name in names] == expected


@pytest.mark.parametrize("case", FORMS)
@pytest.mark.parametrize("name", ["semiglobal", None])
def test_an_unknown_name_is_refused_for_every_kind(case, name):
    make_system, options, *_ = case
    with pytest.raises(hgdist.InputError, match=r"time.propagator: .* is unknown. .*semi-global"):
        problem_of(make_system(), propagator=name, **options)


def test_which_systems_are_propagated_in_batches():
    small, medium, large = (levels(count).dynamics for count in (14, 15, 41))
    assert [batch_size("splitting", [each] * 4) for each in (small, medium, grid(128).dynamics)] == [1, 16, 8]
    assert batch_size("splitting", [levels(15).dynamics for _ in range(4)]) == 1
    assert batch_size("splitting", [levels(41).dynamics for _ in range(4)]) == 16
    assert batch_size("splitting", [large] * 3) == batch_size("semi-global", [large] * 4) == 1
    assert batch_size("splitting", [large] * 3 + [medium]) == 1
    absorbing = [grid(128, absorber=ABSORBER).dynamics] * 4
    assert [for_batch(name, absorbing, 0.1).form for name in ("splitting", "forward")] == ["batched", "batched forward"]
