"""A whole sweep over the time grid, block by block, in bounded memory."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import Block, Propagator

MEMORY_BUDGET = 128 * 2**20
# Where a replay costs a whole sweep, more memory is worth it.
DEAR_REPLAY = 4.5


class Layout(NamedTuple):
    """How a sweep is cut up. With a `stride`, only every stride-th state is kept, and blocks are replayed."""

    span: int
    stride: int | None
    whole: int = 0  # the last so many steps keep their tape all the same


def plan(span: int, tape_rows: int, steps: int, size: int) -> Layout:
    rows = MEMORY_BUDGET // (16 * size)
    if steps * tape_rows <= rows:
        return Layout(span, None)
    # Past the square root, the one replayed block would take more than the anchors save.
    stride = min(math.ceil(steps / max(rows, 1)), math.ceil(math.sqrt(steps / tape_rows)))
    return Layout(stride * max(1, span // stride), stride)


def plan_dear_replay(span: int, tape_rows: int, steps: int, size: int) -> Layout:
    """As much of the tape as fits, and of the earlier blocks their first state."""
    whole = int(DEAR_REPLAY * MEMORY_BUDGET) // (16 * size * tape_rows)
    if steps <= whole:
        return Layout(span, None)
    span *= math.ceil(math.sqrt(steps / tape_rows) / span)
    return Layout(span, span, whole - 2 * span)


def bytes_needed(steps: int, size: int) -> int:
    """About the peak memory of a sweep with its gradient."""
    rows = 40
    span, stride, _ = plan(1, rows, steps, size)
    kept = steps * rows if stride is None else steps // stride + span * rows
    return 16 * size * kept + 400 * steps


@cache
def keep_freed_memory() -> None:
    """Freeing one large block teaches glibc's allocator to keep freed memory up to that size.

    Otherwise it returns each sweep's arrays to the system, and faulting them in again doubles a small system's cost.
    """
    np.empty(30 * 2**20, np.uint8)


class Sweep:
    """The state driven by `fields`, shape (steps, nodes). With `keep`, the sweep can be walked back."""

    def __init__(self, propagator: Propagator, fields: Real, initial: Complex, keep: bool) -> None:
        keep_freed_memory()
        self._propagator, self._fields, self._keep = propagator, fields, keep
        self._layout = (plan if propagator.batched_replay else plan_dear_replay)(
            propagator.span, propagator.tape_rows, len(fields), len(initial)
        )
        self._kept: list[Block] = []
        self.final = initial

    def forward(self) -> Iterator[tuple[slice, Complex]]:
        """Yield each stretch of grid points with its states. Every point comes once."""
        span, stride, whole = self._layout
        for start in range(0, len(self._fields), span):
            fields = self._fields[start : start + span]
            is_whole = stride is None or len(self._fields) - start <= whole
            block = self._propagator.advance(fields, self.final, self._keep and is_whole)
            if self._keep:
                self._kept.append(block if is_whole else Block(block.states[:-1:stride].copy(), None))
            self.final = block.states[-1].copy()
            first = 1 if start else 0
            yield slice(start + first, start + len(fields) + 1), block.states[first:]

    def backward(
        self, costate: Complex, sources: Callable[[slice, Complex], Complex]
    ) -> tuple[Real, Real | None, Complex]:
        """Walk back from `costate` at the end, adding `sources(points, states)` at each point but the first.

        Returns dJ by the field at each node, Im <costate|mu|psi> at the end of each step if the propagator gives that,
        and the costate at the start.
        """
        span, stride, _ = self._layout
        gradient, couplings = np.empty(self._fields.shape), list[Real]()
        for index in reversed(range(len(self._kept))):
            block, steps = self._kept[index], slice(index * span, (index + 1) * span)
            if stride is not None and block.tape is None:
                block = self._propagator.replay(self._fields[steps], block.states, stride)
            points = slice(steps.start + 1, steps.start + len(block.states))
            costate, gradient[steps], coupling = self._propagator.backward(
                block, sources(points, block.states[1:]), costate
            )
            couplings += [] if coupling is None else [coupling]
        return gradient, np.concatenate(couplings[::-1]) if couplings else None, costate
