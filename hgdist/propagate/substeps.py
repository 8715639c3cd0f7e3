"""This module runs any splitting that is given as a list of substeps, and holds two wrappers for propagators.

A substep is a diagonal kick by the field and then a fixed linear map M, in atomic units:

    psi -> M (factor * exp(i time e mu) psi)

This serves whatever has no single diagonal dipole, or no dense H0: atoms, large grids, two fields, density matrices,
and batches of states. `fields` has the shape (steps, nodes) or (steps, nodes, channels), and a state has the shape
(size,). As in `splitting`, the backward sweep carries the conjugate of the costate.

The wrapper `BasisChange` runs a propagator in another basis. `Subdivided` takes a step that is too long for a
propagator in equal parts.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from hgdist.arrays import DOUBLE, PRECISIONS, Complex, Real, as_reals, rounded
from hgdist.monitor import tick
from hgdist.propagate.interface import BackwardBlock, Block, Propagator
from hgdist.propagate.maps import Map
from hgdist.propagate.splitting import MIN_KICKS, ChebyshevKicks, EvenKicks, Kicks

# The phases that are made at once hold about this many complex numbers, so that they stay in a cache.
PIECE_ELEMENTS = 80_000
# The states of a block hold about this many complex numbers.
BLOCK_ELEMENTS = 131_072
# The field is sampled at these Chebyshev points of a step wherever it has to be interpolated within the step.
NODES = (1 + chebyshev.chebpts2(7)) / 2


class Kick(Protocol):
    """A `Kick` is a diagonal factor that depends on the field, which has the shape (steps,) or (steps, channels)."""

    def fill(self, fields: Real, out: Complex) -> None:
        """Fill `out`, of shape (steps, size), with the factor of each step."""

    def gradient(self, products: Complex) -> Real:
        """Return dJ/de, of shape (steps, channels), from the conjugate costate times the state at the kick."""


class DipoleKick:
    """A `DipoleKick` is factor * exp(i time e dipole). With several fields, the unit vector `channel` picks e."""

    def __init__(
        self,
        time: float,
        dipole: Real,
        factor: Complex | None = None,
        channel: Real | None = None,
        *,
        precision: str = DOUBLE,
        has_large_angles: bool = False,
    ) -> None:
        self._time = time
        self._channel = channel
        self._kicks: Kicks | EvenKicks | ChebyshevKicks
        if has_large_angles or precision != DOUBLE:
            self._kicks = ChebyshevKicks(dipole, [factor], precision)
        else:
            self._kicks = (EvenKicks if EvenKicks.applies(dipole) else Kicks)(dipole, [factor])
        # On interleaved real and imaginary parts, these weights give dJ/de = -2 time Im <costate|mu|psi>.
        self._weights = rounded(np.stack([0 * dipole, -2 * time * dipole], axis=-1).ravel(), precision)

    def fill(self, fields: Real, out: Complex) -> None:
        field = fields if self._channel is None else fields @ self._channel
        self._kicks.fill(0, self._time * field.ravel(), out.reshape(field.size, -1))

    def gradient(self, products: Complex) -> Real:
        interleaved = as_reals(products).reshape(-1, len(self._weights))
        gradient = (interleaved @ self._weights).reshape(len(products), -1)
        return gradient if self._channel is None else gradient * self._channel


class Substep(NamedTuple):
    """A `Substep` holds a kick and the map that follows it."""

    node: int  # the index of the node whose field the kick takes
    kick: Kick
    then: Map | None  # None after the last kick of a step


class SubstepSplitting(Propagator):
    """A `SubstepSplitting` propagates by a list of substeps, which begins and ends with the same kick.

    The maps see a state in its `shape`, and everything else sees it flat. Give `last_kick_time` for a single state
    whose last kick is exp(i time e mu): the coupling then follows from the gradient at that kick.
    """

    def __init__(
        self,
        form: str,
        substeps: Sequence[Substep],
        nodes: Real,
        shape: tuple[int, ...],
        span: int = 1,
        last_kick_time: float | None = None,
        precision: str = DOUBLE,
        min_piece_steps: int = MIN_KICKS,
    ) -> None:
        self.form = form
        self.dtype = PRECISIONS[precision]
        self.nodes = nodes
        self.tape_rows = len(substeps) - 1
        self.gives_coupling = last_kick_time is not None
        self._last_kick_time = last_kick_time
        self._substeps = substeps
        self._shape = shape
        size = math.prod(shape)
        # A block is a whole number of pieces, and the phases of one piece are made at once.
        self._piece_steps = max(min_piece_steps, PIECE_ELEMENTS // (size * self.tape_rows))
        wanted_span = max(span, BLOCK_ELEMENTS // size)
        self.span = self._piece_steps * max(1, wanted_span // self._piece_steps)

    def _shaped(self, rows: Complex) -> Complex:
        """Return `rows` with the last axis unflattened to the shape that the maps take."""
        return rows.reshape(*rows.shape[:-1], *self._shape)

    def _phases(self, fields: Real, size: int) -> list[Complex]:
        """Return the factors of each substep's kick, as arrays of shape (steps, *shape)."""
        first, *inner, last = self._substeps
        # A step's last kick equals the next step's first, so one array serves both.
        edges = np.empty((len(fields) + 1, size), self.dtype)
        phases = np.empty((len(inner), len(fields), size), self.dtype)
        first.kick.fill(np.concatenate([fields[:, first.node], fields[-1:, last.node]]), edges)
        for substep, out in zip(inner, phases):
            substep.kick.fill(fields[:, substep.node], out)
        return [self._shaped(each) for each in (edges[:-1], *phases, edges[1:])]

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        """Propagate `state` through the steps. The tape holds the fields, and the state after each inner kick."""
        size = len(state)
        multiply = np.multiply
        states = np.empty((len(fields) + 1, size), self.dtype)
        kicked = np.empty((len(self._substeps) - 2, len(fields) if keep else 0, size), self.dtype)
        states[0] = state
        state = self._shaped(states[0])
        ends = self._shaped(states[1:])
        taped = self._shaped(kicked)
        maps: list[Callable[[Complex], Complex]] = [substep.then.apply for substep in self._substeps if substep.then]
        for start in range(0, len(fields), self._piece_steps):
            steps = slice(start, start + self._piece_steps)
            tick()
            first, *inner, last = self._phases(fields[steps], size)
            for i, end in enumerate(ends[steps]):
                state = maps[0](first[i] * state)
                for k, phases in enumerate(inner):
                    out = taped[k, start + i] if keep else state
                    state = maps[k + 1](multiply(state, phases[i], out))
                state = multiply(state, last[i], end)
        return Block(states, (fields, kicked))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        fields, kicked = block.tape
        states_at_kicks = (block.states[:-1], *kicked, block.states[1:])
        multiply = np.multiply
        channels = fields[0, 0].size
        gradient = np.zeros((*fields.shape[:2], channels))
        now = self._shaped(np.conjugate(costate, dtype=self.dtype))
        maps = [substep.then.transposed for substep in self._substeps if substep.then]
        for start in reversed(range(0, len(fields), self._piece_steps)):
            steps = slice(start, start + self._piece_steps)
            tick()
            phases = self._phases(fields[steps], now.size)
            added = self._shaped(np.conjugate(sources[steps], dtype=self.dtype))
            # This gets the conjugate costate just after each kick, except that for the first it is just before.
            at_kicks = np.empty((len(phases), *added.shape), self.dtype)
            for i in reversed(range(len(added))):
                now = np.add(now, added[i], at_kicks[-1, i])
                for k in range(len(maps), 0, -1):
                    now = maps[k - 1](now * phases[k][i], at_kicks[k - 1, i])
                now = multiply(now, phases[0][i], now)
            # `now` is a row of `at_kicks`, which the products below overwrite.
            now = now.copy()
            costates_at_kicks = at_kicks.reshape(len(at_kicks), len(added), -1)
            for substep, costates, states in zip(self._substeps, costates_at_kicks, states_at_kicks):
                products = multiply(costates, states[steps], costates)
                gradient[steps, substep.node] += substep.kick.gradient(products)
        gradient = gradient.reshape(fields.shape)
        coupling = None if self._last_kick_time is None else gradient[:, -1] / (-2 * self._last_kick_time)
        return BackwardBlock(now.conj().ravel(), gradient, coupling)


class BasisChange(Propagator):
    """A `BasisChange` runs the propagator `inner` in another basis. `inward` leads there, and `outward` leads back."""

    def __init__(self, inner: Propagator, inward: Map, outward: Map) -> None:
        self.form = inner.form
        self.nodes = inner.nodes
        self.span = inner.span
        self.tape_rows = inner.tape_rows + 1
        self.dtype = inner.dtype
        self._inner = inner
        self._inward = inward
        self._outward = outward

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        block = self._inner.advance(fields, self._inward.apply(state), keep)
        final = None
        if block.states.dtype != complex:
            # `inward` may magnify rounding errors, so a state passes from block to block in double precision.
            final = self._outward.apply(block.states[-1].astype(complex))
        return Block(self._outward.apply(block.states), block, final)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        result = self._inner.backward(block.tape, self._outward.adjoint(sources), self._outward.adjoint(costate))
        return BackwardBlock(self._inward.adjoint(result.costate.astype(complex)), result.gradient, None)


def interpolation(nodes: Real, places: Real) -> Real:
    """Return the matrix that interpolates values at `nodes` to `places` by a polynomial. Both lie in [0, 1]."""
    degree = len(nodes) - 1
    return chebyshev.chebvander(2 * places - 1, degree) @ np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, degree))


def subdivided(inner: Propagator, parts: int) -> Propagator:
    """Return a propagator whose step is `parts` steps of `inner`."""
    return inner if parts == 1 else Subdivided(inner, parts)


class Subdivided(Propagator):
    """A `Subdivided` takes each step as `parts` steps of `inner`, and interpolates the field to their nodes."""

    nodes = NODES

    def __init__(self, inner: Propagator, parts: int) -> None:
        self.form = inner.form
        self.span = max(1, inner.span // parts)
        self.tape_rows = parts * inner.tape_rows
        self.dtype = inner.dtype
        self._inner = inner
        self._parts = parts
        inner_nodes = (np.arange(parts)[:, None] + inner.nodes).ravel() / parts
        self._to_parts = interpolation(NODES, inner_nodes)

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        interpolated = np.einsum("pn,sn...->sp...", self._to_parts, fields)
        inner_fields = interpolated.reshape(len(fields) * self._parts, -1, *fields.shape[2:])
        block = self._inner.advance(inner_fields, state, keep)
        return Block(block.states[:: self._parts], block, block.final)

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        inner_sources = np.zeros((len(sources) * self._parts, sources.shape[1]), self.dtype)
        inner_sources[self._parts - 1 :: self._parts] = sources
        costate, gradient, _ = self._inner.backward(block.tape, inner_sources, costate)
        by_step = gradient.reshape(len(sources), -1, *gradient.shape[2:])
        return BackwardBlock(costate, np.einsum("pn,sp...->sn...", self._to_parts, by_step), None)
