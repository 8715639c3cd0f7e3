"""This module runs a propagator over the whole time grid, block by block, in bounded memory.

The backward pass needs the tape of the forward pass. If the whole tape does not fit in memory, the sweep keeps only
some states, called anchors, and replays each block from them on the way back. This is gradient checkpointing.

Fields have the shape (steps, nodes) or (steps, nodes, channels), in atomic units, and the gradient dJ/de has the same
shape. Memory is counted in bytes, or in rows, where a row is one complex state of shape (size,).
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.monitor import tick
from hgdist.propagate.interface import Block, Propagator

MEMORY_BUDGET = 128 * 2**20  # bytes
# Where a replay costs as much as a whole sweep, the budget is this many times larger.
COSTLY_REPLAY_FACTOR = 4.5
COMPLEX_BYTES = 16
# The way forward takes about this fraction of the time of a sweep with its gradient.
FORWARD_FRACTION = 0.4


class Layout(NamedTuple):
    """A `Layout` says how a sweep is cut into blocks, and what is kept of them."""

    span: int  # steps in a block
    stride: int | None  # steps between anchors, or None if the whole tape is kept
    taped_steps: int = 0  # steps at the end that keep their tape in spite of a stride


def plan(span: int, tape_rows: int, steps: int, size: int) -> Layout:
    """Return the layout for a cheap replay: the whole tape if it fits, and otherwise closely spaced anchors."""
    rows = MEMORY_BUDGET // (COMPLEX_BYTES * size)
    if steps * tape_rows <= rows:
        return Layout(span, None)
    # Past the square root, the one replayed block would take more than the anchors save.
    stride = min(math.ceil(steps / max(rows, 1)), math.ceil(math.sqrt(steps / tape_rows)))
    return Layout(stride * max(1, span // stride), stride)


def plan_costly_replay(span: int, tape_rows: int, steps: int, size: int) -> Layout:
    """Return the layout that keeps as much of the tape's end as fits, and one anchor for each earlier block."""
    taped_steps = int(COSTLY_REPLAY_FACTOR * MEMORY_BUDGET) // (COMPLEX_BYTES * size * tape_rows)
    if steps <= taped_steps:
        return Layout(span, None)
    span *= math.ceil(math.sqrt(steps / tape_rows) / span)
    return Layout(span, span, taped_steps - 2 * span)


def bytes_needed(steps: int, size: int) -> int:
    """Return an estimate of the peak memory of a sweep with its gradient."""
    tape_rows = 40
    span, stride, _ = plan(1, tape_rows, steps, size)
    kept_rows = steps * tape_rows if stride is None else steps // stride + span * tape_rows
    return COMPLEX_BYTES * size * kept_rows + 400 * steps


@cache
def keep_freed_memory() -> None:
    """Allocate and free one large block, after which glibc's allocator keeps freed memory up to that size.

    Otherwise it returns each sweep's arrays to the system, and faulting them in again doubles a small system's cost.
    """
    np.empty(30 * 2**20, np.uint8)


class Sweep:
    """A `Sweep` propagates the state `initial` through `fields`. With `keep`, `backward` can follow `forward`."""

    def __init__(self, propagator: Propagator, fields: Real, initial: Complex, keep: bool) -> None:
        keep_freed_memory()
        self._propagator = propagator
        self._fields = fields
        self._keep = keep
        make_plan = plan if propagator.batched_replay else plan_costly_replay
        size = math.ceil(len(initial) * np.dtype(propagator.dtype).itemsize / COMPLEX_BYTES)
        self._layout = make_plan(propagator.span, propagator.tape_rows, len(fields), size)
        if not keep:
            self._layout = Layout(self._layout.span if propagator.batched_replay else propagator.span, None)
        self._kept: list[Block] = []
        self.final = initial

    def forward(self) -> Iterator[tuple[slice, Complex]]:
        """Yield each stretch of grid points with its states. Every point comes once."""
        span, stride, taped_steps = self._layout
        whole = FORWARD_FRACTION if self._keep else 1.0
        for start in range(0, len(self._fields), span):
            tick(whole * start / len(self._fields))
            fields = self._fields[start : start + span]
            is_taped = stride is None or len(self._fields) - start <= taped_steps
            block = self._propagator.advance(fields, self.final, self._keep and is_taped)
            if self._keep and is_taped:
                self._kept.append(block)
            elif self._keep:
                anchors = np.vstack([self.final, block.states[stride:-1:stride]])
                self._kept.append(Block(anchors, None))
            self.final = block.states[-1].astype(complex) if block.final is None else block.final
            # A later block begins with the state that the block before it has already yielded.
            first = 1 if start else 0
            yield slice(start + first, start + len(fields) + 1), block.states[first:]

    def backward(
        self, costate: Complex, sources: Callable[[slice, Complex], Complex]
    ) -> tuple[Real, Real | None, Complex]:
        """Walk back from `costate` at the end, adding `sources(points, states)` at each point but the first.

        Return dJ/de at each node, Im <costate|mu|psi> at the end of each step (or None if the propagator does not
        give it), and the costate at the start.
        """
        span, stride, _ = self._layout
        gradient = np.empty(self._fields.shape)
        couplings: list[Real] = []
        for index in reversed(range(len(self._kept))):
            tick(1 - (1 - FORWARD_FRACTION) * (index + 1) / len(self._kept))
            block = self._kept[index]
            steps = slice(index * span, (index + 1) * span)
            if stride is not None and block.tape is None:
                block = self._propagator.replay(self._fields[steps], block.states, stride)
            points = slice(steps.start + 1, steps.start + len(block.states))
            result = self._propagator.backward(block, sources(points, block.states[1:]), costate)
            costate = result.costate
            gradient[steps] = result.gradient
            if result.coupling is not None:
                couplings.append(result.coupling)
        all_couplings = np.concatenate(couplings[::-1]) if couplings else None
        return gradient, all_couplings, costate
