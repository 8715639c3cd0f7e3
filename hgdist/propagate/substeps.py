"""Any splitting, as a list of diagonal kicks by the field and of fixed linear maps between them.

This serves whatever has no one diagonal dipole, or no dense H0: atoms, two fields, density matrices, and members side
by side. As in `splitting`, the backward sweep carries the conjugate of the costate.

Steps that are too long for a propagator, taken in equal parts.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.maps import Map
from hgdist.propagate.splitting import MIN_KICKS, EvenKicks, Kicks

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


class SubstepSplitting(Propagator):
    """A step begins and ends with the same kick. The maps see a state in its `shape`, and all else sees it flat."""

    def __init__(
        self,
        form: str,
        stages: Sequence[Substep],
        nodes: Real,
        shape: tuple[int, ...],
        span: int = 1,
        last_kick_time: float | None = None,
    ) -> None:
        """`last_kick_time` is given for one state whose last kick is exp(i time e mu), which yields the coupling."""
        self.form = form
        self.gives_coupling = last_kick_time is not None
        self._last_kick_time = last_kick_time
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
        gradient = gradient.reshape(fields.shape)
        coupling = None if self._last_kick_time is None else gradient[:, -1] / (-2 * self._last_kick_time)
        return BackwardBlock(now.conj().ravel(), gradient, coupling)


class BasisChange(Propagator):
    """A propagator that works in another basis: `inward` leads there, and `outward` back."""

    def __init__(self, inner: Propagator, inward: Map, outward: Map) -> None:
        self.form = inner.form
        self._inner, self._inward, self._outward = inner, inward, outward
        self.nodes, self.span, self.tape_rows = inner.nodes, inner.span, inner.tape_rows + 1

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        block = self._inner.advance(fields, self._inward.apply(state), keep)
        return Block(self._outward.apply(block.states), block)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        found = self._inner.backward(block.tape, self._outward.adjoint(sources), self._outward.adjoint(costate))
        return BackwardBlock(self._inward.adjoint(found.costate), found.gradient, None)


NODES = (1 + chebyshev.chebpts2(7)) / 2


def interpolation(nodes: Real, places: Real) -> Real:
    """The matrix from values at `nodes` to their polynomial at `places`. Both lie between 0 and 1."""
    degree = len(nodes) - 1
    return chebyshev.chebvander(2 * places - 1, degree) @ np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, degree))


def subdivided(inner: Propagator, parts: int) -> Propagator:
    """`inner` is made for the length of a part."""
    return inner if parts == 1 else Subdivided(inner, parts)


class Subdivided(Propagator):
    nodes = NODES

    def __init__(self, inner: Propagator, parts: int) -> None:
        self.form = inner.form
        self._inner, self._parts = inner, parts
        self.span, self.tape_rows = max(1, inner.span // parts), parts * inner.tape_rows
        self._to_parts = interpolation(NODES, (np.arange(parts)[:, None] + inner.nodes).ravel() / parts)

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        finer = np.einsum("pn,sn...->sp...", self._to_parts, fields).reshape(
            len(fields) * self._parts, -1, *fields.shape[2:]
        )
        block = self._inner.advance(finer, state, keep)
        return Block(block.states[:: self._parts], block)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        spread = np.zeros((len(sources) * self._parts, sources.shape[1]), complex)
        spread[self._parts - 1 :: self._parts] = sources
        first, gradient, _ = self._inner.backward(block.tape, spread, costate)
        by_step = gradient.reshape(len(sources), -1, *gradient.shape[2:])
        return BackwardBlock(first, np.einsum("pn,sp...->sn...", self._to_parts, by_step), None)
