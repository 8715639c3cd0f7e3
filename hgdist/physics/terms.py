"""The form that every state-dependent term of J takes."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from hgdist.arrays import Complex, Real
from hgdist.physics.operators import Operator

TERM_NAMES = ("target", "energy", "forbidden", "boundary", "survival")

# A Hermitian operator that may change in time: it is given a stretch of grid points, and their states.
Probe: TypeAlias = Callable[[slice, Complex], Complex]


class Outcome(NamedTuple):
    """What a sweep tells a term."""

    series: Real  # the expectation of the term's probe at each grid time; empty without a probe
    final: Complex
    end_field: float


class Contribution(NamedTuple):
    """A term's value, and its derivative by each part of the `Outcome`."""

    value: float
    by_series: Real | None = None
    by_final: Complex | None = None  # by the conjugate of the final state
    by_end_field: float = 0.0


class Term(NamedTuple):
    name: str
    score: Callable[[Outcome], Contribution]
    probe: Probe | None = None


def constant(operator: Operator) -> Probe:
    return lambda points, states: operator(states)
