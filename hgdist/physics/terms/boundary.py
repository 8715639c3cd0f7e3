"""The penalty on the response's slope at the final time, which would ring through the whole spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Complex
from hgdist.errors import InputError, expect_numbers
from hgdist.physics.operators import Operator
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.interface import Contribution, Outcome, Term
from hgdist.physics.timegrid import TimeGrid


def end_slope(system: System, observable: Operator, state: Complex, field: Any) -> Contribution:
    """d<O>/dt = <i[H, O]> and what decay adds, with its derivatives. A field enters through i[mu, O]."""

    def commutator(other: Operator) -> Complex:
        return system.lifted(lambda states: 1j * (other(observable(states)) - observable(other(states))))(state)

    with_dipoles = [commutator(dipole) for dipole in system.dipoles[: np.size(field)]]
    image = commutator(system.apply_hamiltonian) - sum(
        each * part for each, part in zip(np.atleast_1d(field), with_dipoles)
    )
    if decay := system.decay_of(observable):
        image = image + system.lifted(decay)(state)
    by_field = -np.reshape([system.expectation(state, part) for part in with_dipoles], np.shape(field))
    return Contribution(float(system.expectation(state, image)), dJ_dfinal=image, dJ_dend_field=by_field)


@dataclass(frozen=True, kw_only=True)
class Boundary:
    boundary: float = 0.0

    def check(self, system: System) -> None:
        expect_numbers(boundary=self.boundary)
        if not 0 <= self.boundary < math.inf:
            raise InputError(f"penalties.boundary: is {self.boundary:g}. It must be zero or positive.")

    def term(self, system: System, grid: TimeGrid, observable: Operator) -> Term | None:
        def score(outcome: Outcome) -> Contribution:
            slope = end_slope(system, observable, outcome.final, outcome.end_field)
            assert slope.dJ_dfinal is not None
            factor = -self.boundary * slope.value
            return Contribution(factor * slope.value / 2, None, factor * slope.dJ_dfinal, factor * slope.dJ_dend_field)

        return Term("boundary", score) if self.boundary else None
