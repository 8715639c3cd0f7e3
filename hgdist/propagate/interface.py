"""What a propagator is given, and what it offers.

States are rows, in a basis where the dipole is diagonal. A costate is dJ/d(conj psi), so that a small
change of the state changes J by 2 Re <costate|dpsi>.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.maps import through_momentum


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


class Block(NamedTuple):
    """Consecutive steps: `states` has shape (steps + 1, size); `tape` is what `backward` needs of them."""

    states: Complex
    tape: Any


class BackwardBlock(NamedTuple):
    costate: Complex  # at the block's start, without the source there
    gradient: Real  # (steps, nodes): dJ by the field at each node
    coupling: Real | None  # (steps,): Im <costate|mu|psi> at each step's end, with the source there


class Propagator(ABC):
    """A method that carries a state through time steps, and carries its costate back.

    The argument `fields` holds the field at the fractions `nodes` of each step. Its shape is (steps, nodes), or
    (steps, nodes, channels) for two fields or for a batch of states.

    Attributes:
        form: the method's name in docs/method.md.
        nodes: 0 comes first and 1 last, and nodes[k] + nodes[-1 - k] = 1.
        span: the number of steps in a block at which the method is fastest.
        tape_rows: how many state-sized rows a block holds for each step.
        batched_replay: whether a long sweep should keep many states to replay its blocks from, and not long tapes.
        gives_coupling: whether `backward` returns Im <costate|mu|psi> at the grid times.
    """

    form: str
    nodes: Real
    span: int
    tape_rows: int
    batched_replay = False
    gives_coupling = False

    @abstractmethod
    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        """Propagate `state` through the steps. Without `keep`, the tape may be left out."""

    @abstractmethod
    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        """Carry `costate` back through a block, adding `sources[i]` at the end of step i."""

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        """Rebuild a block from `anchors`, which are the states at the start of every `stride`-th step."""
        return self.advance(fields, anchors[0], keep=True)

    def step(self, fields: Real, state: Complex, adjoint: bool = False) -> Complex:
        """Apply one step, or its adjoint, to a state. `fields` has the shape (nodes,).

        Krotov's methods use this. Most propagators have a quicker way than this general one.
        """
        block = self.advance(fields[None], state, keep=adjoint)
        if adjoint:
            return self.backward(block, np.zeros((1, len(state)), complex), state).costate
        return block.states[-1]


def coupling(costates: Complex, dipole: Real, states: Complex) -> Real:
    """Im <costate|mu|psi> for each row."""
    return (np.conj(costates) * states).imag @ dipole
