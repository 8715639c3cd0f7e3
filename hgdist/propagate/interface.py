"""What a propagator is given, and what it offers.

States are rows, in a basis where the dipole is diagonal. A costate is dJ/d(conj psi), so that a small
change of the state changes J by 2 Re <costate|dpsi>.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.fourier import through_momentum


@dataclass(frozen=True)
class Dynamics:
    """H0 and the diagonal of the dipole.

    H0 is either the Hermitian `matrix`, or `potential` plus `kinetic`, which is diagonal after an FFT and
    has the grid's shape. `absorption`, where given, adds -i times itself to the diagonal of H0.
    """

    dipole: Real
    matrix: Complex | None = None
    potential: Real | None = None
    kinetic: Real | None = None
    absorption: Real | None = None
    # On an absorbing grid with a linear dipole: the static force squared, and times the field's, over the mass.
    forces: tuple[Real, Real] | None = None

    @property
    def size(self) -> int:
        return len(self.dipole)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) if self.kinetic is None else self.kinetic.shape

    def hamiltonian(self, states: Complex) -> Complex:
        """The Hermitian part of H0 applied to a state, or to each row."""
        if self.matrix is not None:
            return states @ self.matrix.T
        assert self.kinetic is not None
        return self.potential * states + through_momentum(states, self.kinetic)


class Map(NamedTuple):
    """A linear map and its transpose. Each takes a state, and perhaps an array to put the result in."""

    apply: Callable[..., Complex]
    transposed: Callable[..., Complex]

    def adjoint(self, states: Complex) -> Complex:
        return self.transposed(states.conj()).conj()


class Block(NamedTuple):
    """Consecutive steps: `states` has shape (steps + 1, size); `tape` is what `backward` needs of them."""

    states: Complex
    tape: Any


class BackwardBlock(NamedTuple):
    costate: Complex  # at the block's start, without the source there
    gradient: Real  # (steps, nodes): dJ by the field at each node
    coupling: Real | None  # (steps,): Im <costate|mu|psi> at each step's end, with the source there


class Propagator(Protocol):
    """`fields` holds the field at the fractions `nodes` of each step: (steps, nodes), or (steps, nodes, channels)."""

    nodes: Real  # 0 first and 1 last, with nodes[k] + nodes[-1 - k] = 1
    span: int  # the steps in a block that works best
    tape_rows: int  # state-sized rows that a block holds for each step
    batched_replay: bool  # further anchors make a replay cheaper

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        """Propagate `state` through the steps. Without `keep`, the tape may be left out."""

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        """Rebuild a block from `anchors`, the states at the start of every `stride`-th step."""

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        """Carry `costate` back through a block, adding `sources[i]` at the end of step i."""


@runtime_checkable
class Stepper(Protocol):
    """A propagator that Krotov's methods can use."""

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        """One step, or its adjoint, with `fields` of shape (nodes,)."""


def coupling(costates: Complex, dipole: Real, states: Complex) -> Real:
    """Im <costate|mu|psi> for each row."""
    return (np.conj(costates) * states).imag @ dipole
