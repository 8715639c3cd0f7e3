"""Steps that are too long for a propagator, taken in equal parts."""

import numpy as np
from numpy.polynomial import chebyshev

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Propagator

NODES = (1 + chebyshev.chebpts2(7)) / 2


def interpolation(nodes: Real, places: Real) -> Real:
    """The matrix from values at `nodes` to their polynomial at `places`. Both lie between 0 and 1."""
    degree = len(nodes) - 1
    return chebyshev.chebvander(2 * places - 1, degree) @ np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, degree))


def subdivided(inner: Propagator, parts: int) -> Propagator:
    """`inner` is made for the length of a part."""
    return inner if parts == 1 else Subdivided(inner, parts)


class Subdivided:
    nodes, batched_replay = NODES, False

    def __init__(self, inner: Propagator, parts: int) -> None:
        self._inner, self._parts = inner, parts
        self.span, self.tape_rows = max(1, inner.span // parts), parts * inner.tape_rows
        self._to_parts = interpolation(NODES, (np.arange(parts)[:, None] + inner.nodes).ravel() / parts)

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        finer = np.einsum("pn,sn...->sp...", self._to_parts, fields).reshape(
            len(fields) * self._parts, -1, *fields.shape[2:]
        )
        block = self._inner.advance(finer, state, keep)
        return Block(block.states[:: self._parts], block)

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        return self.advance(fields, anchors[0], keep=True)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        spread = np.zeros((len(sources) * self._parts, sources.shape[1]), complex)
        spread[self._parts - 1 :: self._parts] = sources
        first, gradient, _ = self._inner.backward(block.tape, spread, costate)
        by_step = gradient.reshape(len(sources), -1, *gradient.shape[2:])
        return BackwardBlock(first, np.einsum("pn,sp...->sn...", self._to_parts, by_step), None)
