"""This module defines what a propagator is given, and what it offers.

A propagator solves i dpsi/dt = (H0 - mu e(t)) psi in atomic units, in a basis where the dipole mu is diagonal. A state
is a flat array of shape (size,), and several states are the rows of an array.

The gradient of the objective J comes from the adjoint equation, which carries a costate backward in time. A costate is
dJ/d(conj psi), so a small change of the state changes J by 2 Re <costate|dpsi>. A source is what a term of J at one
grid time adds to the costate. A tape is whatever the forward pass saves for the backward pass.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.maps import through_momentum


@dataclass(frozen=True)
class Dynamics:
    """A `Dynamics` holds H0 and the diagonal of the dipole.

    H0 is either the Hermitian `matrix`, or `potential` plus `kinetic`, which is diagonal after an FFT and
    has the grid's shape. `absorption`, where given, adds -i times itself to the diagonal of H0.

    `forces` serves the force-gradient splitting, and exists only on an absorbing grid with a linear dipole. It is the
    pair F^2 / m and F . grad(mu) / m, where F is the potential's force and m is the mass.
    """

    dipole: Real
    matrix: Complex | None = None
    potential: Real | None = None
    kinetic: Real | None = None
    absorption: Real | None = None
    forces: tuple[Real, Real] | None = None

    @property
    def size(self) -> int:
        """The number of components of a state."""
        return len(self.dipole)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a state before it is flattened."""
        return (self.size,) if self.kinetic is None else self.kinetic.shape

    def hamiltonian(self, states: Complex) -> Complex:
        """Return the Hermitian part of H0 applied to a state, or to each row."""
        if self.matrix is not None:
            return states @ self.matrix.T
        assert self.kinetic is not None
        return self.potential * states + through_momentum(states, self.kinetic)


class Block(NamedTuple):
    """A `Block` holds the result of consecutive time steps."""

    states: Complex  # (steps + 1, size), beginning with the initial state
    tape: Any  # what `backward` needs, in the propagator's own format
    final: Complex | None = None  # the last state in double precision, if rounding it would harm the next block


class BackwardBlock(NamedTuple):
    """A `BackwardBlock` holds the result of carrying a costate back through a `Block`."""

    costate: Complex  # at the block's start, without the source there
    gradient: Real  # (steps, nodes): dJ/de at each node
    coupling: Real | None  # (steps,): Im <costate|mu|psi> at each step's end, with the source there


class Propagator(ABC):
    """A `Propagator` carries a state through time steps, and carries its costate back.

    The argument `fields` holds the field at the fractions `nodes` of each step. Its shape is (steps, nodes), or
    (steps, nodes, channels) for two fields or for a batch of states.

    Attributes:
        form: the method's name in docs/theory/numerics.md.
        nodes: 0 comes first and 1 last, and nodes[k] + nodes[-1 - k] = 1.
        span: the number of steps in a block at which the method is fastest.
        tape_rows: how many state-sized rows a block holds for each step.
        batched_replay: whether a long sweep should keep many states to replay its blocks from, and not long tapes.
        gives_coupling: whether `backward` returns Im <costate|mu|psi> at the grid times.
        dtype: the type of the states that it computes. It takes states and sources of either precision.
    """

    form: str
    nodes: Real
    span: int
    tape_rows: int
    batched_replay = False
    gives_coupling = False
    dtype: type[np.complexfloating[Any, Any]] = np.complex128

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
    """Return Im <costate|mu|psi> for each row."""
    return (np.conj(costates) * states).imag @ dipole
