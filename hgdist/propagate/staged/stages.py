"""Any splitting, as a list of diagonal kicks by the field and of fixed linear maps between them.

This serves whatever has no one diagonal dipole, or no dense H0: atoms, two fields, density matrices, and members side
by side. As in `splitting`, the backward sweep carries the conjugate of the costate.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Map, Propagator
from hgdist.propagate.kicks import MIN_KICKS, EvenKicks, Kicks

# Complex numbers in the phases that are made at once, which should stay in a cache; and in the states of a block.
PIECE = 80_000
BLOCK = 131_072


class Kick(Protocol):
    """`fields` has a row for each step: one number, or one for each channel."""

    def fill(self, fields: Real, out: Complex) -> None:
        """The diagonal factor of each step."""

    def gradient(self, products: Complex) -> Real:
        """dJ by `fields`, from the conjugate costate times the state."""


class DipoleKick:
    """factor * exp(i time e dipole). With a `channel`, e is that one of several fields."""

    def __init__(self, time: float, dipole: Real, factor: Complex | None = None, channel: Real | None = None) -> None:
        self._time, self._channel = time, channel
        self._kicks = (EvenKicks if EvenKicks.applies(dipole) else Kicks)(dipole, [factor])
        self._weights = np.stack([0 * dipole, -2 * time * dipole], axis=-1).ravel()

    def fill(self, fields: Real, out: Complex) -> None:
        own = fields if self._channel is None else fields @ self._channel
        self._kicks.fill(0, self._time * own.ravel(), out.reshape(own.size, -1))

    def gradient(self, products: Complex) -> Real:
        found = (products.view(float).reshape(-1, len(self._weights)) @ self._weights).reshape(len(products), -1)
        return found if self._channel is None else found * self._channel


class Substep(NamedTuple):
    node: int
    kick: Kick
    then: Map | None  # None after the last kick of a step


class SubstepSplitting:
    """A step begins and ends with the same kick. The maps see a state in its `shape`, and all else sees it flat."""

    batched_replay = False

    def __init__(self, stages: Sequence[Substep], nodes: Real, shape: tuple[int, ...], span: int = 1) -> None:
        self._stages, self.nodes, self.tape_rows = stages, nodes, len(stages) - 1
        self._shape, size = shape, math.prod(shape)
        self._piece = max(MIN_KICKS, PIECE // (size * self.tape_rows))
        self.span = self._piece * max(1, max(span, BLOCK // size) // self._piece)

    def _shaped(self, rows: Complex) -> Complex:
        return rows.reshape(*rows.shape[:-1], *self._shape)

    def _phases(self, fields: Real, size: int) -> list[Complex]:
        """For each stage, a row for each step."""
        first, *inner, last = self._stages
        edges, phases = np.empty((len(fields) + 1, size), complex), np.empty((len(inner), len(fields), size), complex)
        first.kick.fill(np.concatenate([fields[:, first.node], fields[-1:, last.node]]), edges)
        for stage, out in zip(inner, phases):
            stage.kick.fill(fields[:, stage.node], out)
        return [self._shaped(each) for each in (edges[:-1], *phases, edges[1:])]

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        """The tape holds the state after each inner kick."""
        size, multiply = len(state), np.multiply
        states = np.empty((len(fields) + 1, size), complex)
        kicked = np.empty((len(self._stages) - 2, len(fields) if keep else 0, size), complex)
        states[0] = state
        state, ends, passed = state.reshape(self._shape), self._shaped(states[1:]), self._shaped(kicked)
        moves: list[Callable[[Complex], Complex]] = [stage.then.apply for stage in self._stages if stage.then]
        for start in range(0, len(fields), self._piece):
            steps = slice(start, start + self._piece)
            first, *inner, last = self._phases(fields[steps], size)
            for i, end in enumerate(ends[steps]):
                state = moves[0](first[i] * state)
                for k, phases in enumerate(inner):
                    state = moves[k + 1](multiply(state, phases[i], passed[k, start + i] if keep else state))
                state = multiply(state, last[i], end)
        return Block(states, (fields, kicked))

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        return self.advance(fields, anchors[0], keep=True)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        (fields, kicked), states, multiply = block.tape, block.states, np.multiply
        gradient, now = np.zeros((*fields.shape[:2], fields[0, 0].size)), self._shaped(costate.conj())
        moves = [stage.then.transposed for stage in self._stages if stage.then]
        for start in reversed(range(0, len(fields), self._piece)):
            steps = slice(start, start + self._piece)
            phases, added = self._phases(fields[steps], now.size), self._shaped(sources[steps].conj())
            # The conjugate costate just after each kick; for the first, just before it.
            met = np.empty((len(phases), *added.shape), complex)
            for i in reversed(range(len(added))):
                now = np.add(now, added[i], met[-1, i])
                for k in range(len(moves), 0, -1):
                    now = moves[k - 1](now * phases[k][i], met[k - 1, i])
                now = multiply(now, phases[0][i], now)
            now = now.copy()
            for stage, costates, passed in zip(
                self._stages, met.reshape(len(met), len(added), -1), (states[:-1], *kicked, states[1:])
            ):
                gradient[steps, stage.node] += stage.kick.gradient(multiply(costates, passed[steps], costates))
        return BackwardBlock(now.conj().ravel(), gradient.reshape(fields.shape), None)


class BasisChange:
    """A propagator that works in another basis: `inward` leads there, and `outward` back."""

    batched_replay = False

    def __init__(self, inner: Propagator, inward: Map, outward: Map) -> None:
        self._inner, self._inward, self._outward = inner, inward, outward
        self.nodes, self.span, self.tape_rows = inner.nodes, inner.span, inner.tape_rows + 1

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        block = self._inner.advance(fields, self._inward.apply(state), keep)
        return Block(self._outward.apply(block.states), block)

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        return self.advance(fields, anchors[0], keep=True)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        found = self._inner.backward(block.tape, self._outward.adjoint(sources), self._outward.adjoint(costate))
        return BackwardBlock(self._inward.adjoint(found.costate), found.gradient, None)
