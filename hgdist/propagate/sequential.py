"""Splitting as a Python loop over the stages: dense products for medium systems, FFTs for large ones."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.maps import in_place
from hgdist.propagate.splitting import STAGES, Kicks, Splitting

# Complex numbers in one array of stages. The phases and the stage states then share the processor's cache.
DENSE_BLOCK = 16_384
FFT_BLOCK = 147_456

Drift = Callable[[Complex, Complex], object]


class _Tape(NamedTuple):
    phases: Complex  # (steps, STAGES, size); stage 0 holds both edge phases, except in the first step
    edges: Complex  # (steps, size): the edge phase at each step's end
    kicked: Complex  # (steps, STAGES, size): the state after each kick


class _Workspace:
    """Buffers with their rows listed beforehand: a stage then costs two numpy calls and nothing else."""

    def __init__(self, span: int, size: int, forward: list[Drift], backward: list[Drift]) -> None:
        self.phases = np.empty((span, STAGES, size), complex)
        self.stages = np.empty((span, STAGES, size), complex)
        self.ends = np.empty((span + 1, size), complex)
        self.current = np.empty(size, complex)
        ends, now = list(self.ends), self.current
        self.forward = []
        self.backward = []
        for i, (phases, stages) in enumerate(zip(self.phases, self.stages)):
            rows = list(zip(phases, stages))
            for s, (phase, stage) in enumerate(rows):
                before, after = ends[i] if s == 0 else now, ends[i + 1] if s == STAGES - 1 else now
                self.forward.append((phase, before, stage, forward[s], after))
            self.backward.append((ends[i + 1], [(*rows[s], backward[s]) for s in reversed(range(STAGES))]))


class SequentialSplitting(Splitting, Propagator):
    form = "sequential"
    batched_replay = True
    gives_coupling = True
    tape_rows = 2 * STAGES + 2

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        super().__init__(dynamics, step)
        self.span = max(1, (DENSE_BLOCK if self.dense else FFT_BLOCK) // (STAGES * dynamics.size))
        self._local = threading.local()
        # The scheme is symmetric, so four kinds of kick serve its seven.
        self._kicks = Kicks(dynamics.dipole, [None] * 4 if self.static is None else list(self.static[:4]))

    def _workspace(self, steps: int) -> _Workspace:
        space = getattr(self._local, "space", None)
        if space is None or len(space.phases) < steps:
            half = self.drifts[: STAGES // 2]
            forward: list[Drift]
            backward: list[Drift]
            if self.dense:
                # BLAS multiplies a vector by a matrix fastest in column order.
                forward = [np.asfortranarray(matrix).dot for matrix in half]
                backward = [matrix.T.dot for matrix in half]
            else:
                forward = backward = [in_place(factor) for factor in half]
            space = _Workspace(steps, self.dynamics.size, forward + forward[::-1], backward + backward[::-1])
            self._local.space = space
        return space

    def _phases(self, fields: Real, out: Complex) -> Complex:
        """Fill `out` with the phases of each stage, and return the edge phase at each step's end."""
        areas = (fields * self.kick_times).T
        for stage in range(1, STAGES):
            self._kicks.fill(min(stage, STAGES - stage), areas[stage], out[:, stage])
        edges = np.empty((len(fields) + 1, self.dynamics.size), complex)
        self._kicks.fill(0, np.append(areas[0], areas[STAGES, -1]), edges)
        out[0, 0] = edges[0]
        np.multiply(edges[1:-1], edges[1:-1], out[1:, 0])
        return edges[1:]

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        steps = len(fields)
        space = self._workspace(steps)
        edges = self._phases(fields, space.phases[:steps])
        space.ends[0] = state
        multiply = np.multiply
        for phase, before, kicked, drift, after in space.forward[: steps * STAGES]:
            multiply(phase, before, kicked)
            drift(kicked, after)
        states = space.ends[: steps + 1].copy()
        states[1:] *= edges
        tape = _Tape(space.phases[:steps].copy(), edges, space.stages[:steps].copy()) if keep else None
        return Block(states, tape)

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        """All the stretches between anchors advance together, which is cheaper than the first pass was."""
        steps = len(fields)
        phases = np.empty((steps, STAGES, self.dynamics.size), complex)
        edges = self._phases(fields, phases)
        kicked = np.empty_like(phases)
        states = np.empty((steps + 1, self.dynamics.size), complex)
        states[0] = anchors[0]
        # An anchor has had the first of its two edge phases already.
        now = anchors * np.concatenate([phases[:1, 0], edges[stride - 1 : -1 : stride]])
        for offset in range(min(stride, steps)):
            rows = slice(offset, None, stride)
            now = now[: len(range(offset, steps, stride))]
            for stage in range(STAGES):
                if offset or stage:
                    now *= phases[rows, stage]
                kicked[rows, stage] = now
                now = self.drift(stage, now)
            np.multiply(now, edges[rows], out=states[1:][rows])
        return Block(states, _Tape(phases, edges, kicked))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        tape: _Tape = block.tape
        steps, dipole = len(sources), self.dynamics.dipole
        space = self._workspace(steps)
        sources = sources.conj()
        space.phases[:steps] = tape.phases
        np.multiply(sources, tape.edges, out=space.ends[1 : steps + 1])
        now = np.multiply(costate.conj(), tape.edges[-1], out=space.current)
        multiply, add = np.multiply, np.add
        for source, stages in space.backward[steps - 1 :: -1]:
            add(now, source, now)
            for phase, drifted, drift in stages:
                drift(now, drifted)
                multiply(drifted, phase, now)
        products = multiply(space.stages[:steps], tape.kicked, out=space.stages[:steps])
        couplings = np.empty((steps, STAGES + 1))
        couplings[:, :STAGES] = (products.reshape(-1, len(dipole)) @ dipole.astype(complex)).imag.reshape(steps, STAGES)
        # The coupling does not change across a kick, so that at a step's end follows from the next step's.
        couplings[:-1, STAGES] = couplings[1:, 0]
        couplings[-1, STAGES] = (costate.conj() * block.states[-1]).imag @ dipole
        couplings[:, STAGES] += (sources * block.states[1:]).imag @ dipole
        return BackwardBlock(now.conj(), -2 * self.kick_times * couplings, couplings[:, STAGES])
