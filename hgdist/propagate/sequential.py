"""This module runs the splitting as a Python loop over the substeps.

It solves i dpsi/dt = (H0 - mu e(t)) psi in atomic units, with the step that `splitting` describes. A drift is a dense
product for a medium system, and a pair of FFTs for a large one. The phases of a block, and the states after its kicks,
have the shape (steps, SUBSTEPS, size).
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.maps import in_place
from hgdist.propagate.splitting import SUBSTEPS, Kicks, Splitting

# A block's phases hold this many complex numbers, so that they and the kicked states share the processor's cache.
DENSE_BLOCK = 16_384
FFT_BLOCK = 147_456

# A drift takes a state, and the array that gets the result.
Drift = Callable[[Complex, Complex], object]


class _Tape(NamedTuple):
    """A `_Tape` holds what `SequentialSplitting.backward` needs of a block."""

    phases: Complex  # (steps, SUBSTEPS, size); substep 0 holds both edge phases, except in the first step
    edges: Complex  # (steps, size): the edge phase at each step's end
    kicked: Complex  # (steps, SUBSTEPS, size): the state after each kick


class _Workspace:
    """A `_Workspace` holds buffers with their rows listed beforehand, so that a substep costs just two numpy calls.

    Attributes:
        forward: for each substep, (phase, state before, state after the kick, drift, state after).
        backward: for each step, its source and a list of (phase, costate after the drift, drift), last substep first.
    """

    def __init__(self, span: int, size: int, forward: list[Drift], backward: list[Drift]) -> None:
        self.phases = np.empty((span, SUBSTEPS, size), complex)
        self.substeps = np.empty((span, SUBSTEPS, size), complex)
        self.ends = np.empty((span + 1, size), complex)
        self.current = np.empty(size, complex)
        ends = list(self.ends)
        self.forward = []
        self.backward = []
        for i, (phases, substeps) in enumerate(zip(self.phases, self.substeps)):
            backward_substeps = []
            for substep, (phase, row) in enumerate(zip(phases, substeps)):
                before = ends[i] if substep == 0 else self.current
                after = ends[i + 1] if substep == SUBSTEPS - 1 else self.current
                self.forward.append((phase, before, row, forward[substep], after))
                backward_substeps.append((phase, row, backward[substep]))
            self.backward.append((ends[i + 1], backward_substeps[::-1]))


class SequentialSplitting(Splitting, Propagator):
    """A `SequentialSplitting` propagates one wave function, one substep after another."""

    form = "sequential"
    batched_replay = True
    gives_coupling = True
    tape_rows = 2 * SUBSTEPS + 2

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        super().__init__(dynamics, step)
        block_elements = DENSE_BLOCK if self.dense else FFT_BLOCK
        self.span = max(1, block_elements // (SUBSTEPS * dynamics.size))
        self._local = threading.local()
        # The scheme is symmetric, so four kinds of kick serve its seven.
        factors = [None] * 4 if self.static is None else list(self.static[:4])
        self._kicks = Kicks(dynamics.dipole, factors)

    def _workspace(self, steps: int) -> _Workspace:
        """Return this thread's workspace, with room for at least `steps` steps."""
        space = getattr(self._local, "space", None)
        if space is None or len(space.phases) < steps:
            half = self.drifts[: SUBSTEPS // 2]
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
        """Fill `out` with the phases of each substep, and return the edge phase at each step's end."""
        areas = (fields * self.kick_times).T
        for substep in range(1, SUBSTEPS):
            self._kicks.fill(min(substep, SUBSTEPS - substep), areas[substep], out[:, substep])
        edges = np.empty((len(fields) + 1, self.dynamics.size), complex)
        self._kicks.fill(0, np.append(areas[0], areas[SUBSTEPS, -1]), edges)
        out[0, 0] = edges[0]
        np.multiply(edges[1:-1], edges[1:-1], out[1:, 0])
        return edges[1:]

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        steps = len(fields)
        space = self._workspace(steps)
        edges = self._phases(fields, space.phases[:steps])
        space.ends[0] = state
        multiply = np.multiply
        for phase, before, kicked, drift, after in space.forward[: steps * SUBSTEPS]:
            multiply(phase, before, kicked)
            drift(kicked, after)
        states = space.ends[: steps + 1].copy()
        states[1:] *= edges
        tape = _Tape(space.phases[:steps].copy(), edges, space.substeps[:steps].copy()) if keep else None
        return Block(states, tape)

    def replay(self, fields: Real, anchors: Complex, stride: int) -> Block:
        """Rebuild a block by advancing from all anchors together, which is cheaper than the first pass was."""
        steps = len(fields)
        phases = np.empty((steps, SUBSTEPS, self.dynamics.size), complex)
        edges = self._phases(fields, phases)
        kicked = np.empty_like(phases)
        states = np.empty((steps + 1, self.dynamics.size), complex)
        states[0] = anchors[0]
        # An anchor has had the first of its two edge phases already.
        now = anchors * np.concatenate([phases[:1, 0], edges[stride - 1 : -1 : stride]])
        for offset in range(min(stride, steps)):
            rows = slice(offset, None, stride)
            # The stretch after the last anchor may be shorter than the others.
            now = now[: len(range(offset, steps, stride))]
            for substep in range(SUBSTEPS):
                if offset or substep:
                    now *= phases[rows, substep]
                kicked[rows, substep] = now
                now = self.drift(substep, now)
            np.multiply(now, edges[rows], out=states[1:][rows])
        return Block(states, _Tape(phases, edges, kicked))

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        tape: _Tape = block.tape
        steps = len(sources)
        dipole = self.dynamics.dipole
        space = self._workspace(steps)
        sources = sources.conj()
        space.phases[:steps] = tape.phases
        np.multiply(sources, tape.edges, out=space.ends[1 : steps + 1])
        now = np.multiply(costate.conj(), tape.edges[-1], out=space.current)
        multiply = np.multiply
        add = np.add
        for source, substeps in space.backward[steps - 1 :: -1]:
            add(now, source, now)
            for phase, drifted, drift in substeps:
                drift(now, drifted)
                multiply(drifted, phase, now)
        products = multiply(space.substeps[:steps], tape.kicked, out=space.substeps[:steps])
        couplings = np.empty((steps, SUBSTEPS + 1))
        matrix_elements = products.reshape(-1, len(dipole)) @ dipole.astype(complex)
        couplings[:, :SUBSTEPS] = matrix_elements.imag.reshape(steps, SUBSTEPS)
        # The coupling does not change across a kick, so that at a step's end follows from the next step's.
        couplings[:-1, SUBSTEPS] = couplings[1:, 0]
        couplings[-1, SUBSTEPS] = (costate.conj() * block.states[-1]).imag @ dipole
        couplings[:, SUBSTEPS] += (sources * block.states[1:]).imag @ dipole
        return BackwardBlock(now.conj(), -2 * self.kick_times * couplings, couplings[:, SUBSTEPS])
