"""This module runs the splitting for a few levels, vectorised over chunks of time.

It solves i dpsi/dt = (H0 - mu e(t)) psi in atomic units, with the step that `splitting` describes. A Python loop over
all substeps would spend its time on calls. So a block is cut into `chunks` of `length` steps, and takes three passes:

1. The propagator matrices of all chunks advance together.
2. A short loop chains them, which gives the state at the start of each chunk.
3. The states inside all chunks are filled in together.

An array of shape (steps, n) is held as (length, n, chunks). The chunk comes last, to give numpy long inner loops.
"""

import math
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.splitting import SUBSTEPS, Splitting, unit_phases

# The matrices of all chunks hold at most this many complex numbers, so that they stay in the processor's cache.
MAX_MATRIX_ELEMENTS = 16_384


class _Tape(NamedTuple):
    """A `_Tape` holds what `ChunkedSplitting.backward` needs of a block."""

    phases: Complex  # (length, SUBSTEPS, size, chunks); substep 0 holds both edge phases
    edges: Complex  # (length, size, chunks): the edge phase at each step's end
    matrices: Complex  # (chunks, size, size): each chunk's propagator
    kicked: Complex  # (length, SUBSTEPS, size, chunks): the state after each kick


def _by_chunk(rows: np.ndarray, length: int, chunks: int) -> np.ndarray:
    """Return `rows`, of shape (steps, n), padded with zeros and rearranged to (length, n, chunks)."""
    padded = np.zeros((chunks * length, rows.shape[1]), rows.dtype)
    padded[: len(rows)] = rows
    return np.ascontiguousarray(padded.reshape(chunks, length, -1).transpose(1, 2, 0))


def _by_step(values: np.ndarray, steps: int) -> np.ndarray:
    """Return `values`, of shape (length, n, chunks), rearranged to (steps, n). This undoes `_by_chunk`."""
    return values.transpose(2, 0, 1).reshape(-1, values.shape[1])[:steps]


class ChunkedSplitting(Splitting, Propagator):
    """A `ChunkedSplitting` propagates a few levels through many chunks of time at once."""

    form = "chunked"
    batched_replay = True
    gives_coupling = True
    tape_rows = 2 * SUBSTEPS + 3
    span = 4096

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        super().__init__(dynamics, step)
        self._transposed = [np.ascontiguousarray(matrix.T) for matrix in self.drifts]

    def _shape(self, steps: int) -> tuple[int, int]:
        """Return the number of steps in a chunk, and the number of chunks."""
        # One more step in a chunk costs about 64 times the calls that one more chunk does.
        chunks = min(round((64 * steps) ** 0.5), MAX_MATRIX_ELEMENTS // self.dynamics.size**2, steps)
        length = math.ceil(steps / chunks)
        return length, math.ceil(steps / length)

    def _phases(self, fields: Real) -> tuple[Complex, Complex]:
        """Return the `phases` and the `edges` of the tape."""
        length, chunks = self._shape(len(fields))
        dipole = self.dynamics.dipole[:, None]
        half_areas = _by_chunk(fields * (self.kick_times / 2), length, chunks)
        # Inside a chunk, a step's last kick joins the next step's first.
        half_areas[1:, 0] += half_areas[:-1, SUBSTEPS]
        phases = np.empty((length, SUBSTEPS + 1, len(dipole), chunks), complex)
        group = max(1, MAX_MATRIX_ELEMENTS // phases[0].size)
        for i in range(0, length, group):
            unit_phases(half_areas[i : i + group, :, None] * dipole, phases[i : i + group])
        return phases[:, :SUBSTEPS], phases[:, SUBSTEPS]

    def _chunk_matrices(self, phases: Complex, edges: Complex) -> Complex:
        """Return the propagator matrix of each chunk, with the shape (chunks, size, size)."""
        size = phases.shape[2]
        matrices = self.drifts[0][:, :, None] * phases[0, 0]
        kicked = np.empty_like(matrices)
        flat = matrices.reshape(size, -1)
        flat_kicked = kicked.reshape(size, -1)
        for i, step_phases in enumerate(phases[:, :, :, None]):
            first = 1 if i == 0 else 0  # `matrices` begins with the very first substep applied
            for substep in range(first, SUBSTEPS):
                np.multiply(matrices, step_phases[substep], kicked)
                self.drifts[substep].dot(flat_kicked, flat)
        matrices *= edges[-1, :, None]
        return np.ascontiguousarray(matrices.transpose(2, 0, 1))

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        phases, edges = self._phases(fields)
        matrices = self._chunk_matrices(phases, edges)
        starts = [state]
        for matrix in matrices[:-1]:
            starts.append(matrix.dot(starts[-1]))
        now = np.array(starts).T.copy()
        # Without a tape, all steps share one step's buffer.
        kicked = np.empty(phases.shape if keep else (1, *phases.shape[1:]), complex)
        ends = np.empty(edges.shape, complex)
        for i, (step_phases, end) in enumerate(zip(phases, ends)):
            for phase, out, drift in zip(step_phases, kicked[i if keep else 0], self.drifts):
                now = drift.dot(np.multiply(now, phase, out), end)
        ends *= edges
        states = np.concatenate([state[None], _by_step(ends, len(fields))])
        return Block(states, _Tape(phases, edges, matrices, kicked) if keep else None)

    def _back_through_chunks(self, tape: _Tape, sources: Complex, ends: Complex, out: Complex) -> Complex:
        """Return each chunk's conjugate costate at its start, from that at its end. `out` gets it at each kick."""
        now = ends * tape.edges[-1]
        for phases, source, drifted in zip(tape.phases[::-1], sources[::-1], out[::-1]):
            now += source
            for substep in reversed(range(SUBSTEPS)):
                np.multiply(self._transposed[substep].dot(now, drifted[substep]), phases[substep], now)
        return now

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        tape: _Tape = block.tape
        steps = len(sources)
        dipole = self.dynamics.dipole
        length, _, size, chunks = tape.phases.shape
        # The last chunk may run past the block's end, so the incoming costate enters as a source.
        sources = sources.conj()
        sources[-1] += costate.conj()
        by_chunk = _by_chunk(sources, length, chunks) * tape.edges
        drifted = np.empty_like(tape.kicked)
        # The first pass finds what each chunk's own sources contribute at its start.
        from_sources = self._back_through_chunks(tape, by_chunk, np.zeros((size, chunks), complex), drifted)
        # Chaining those gives the true costate at each chunk's end, from which the second pass starts.
        ends = [np.zeros(size, complex)]
        for matrix, contribution in zip(tape.matrices[:0:-1], from_sources.T[:0:-1]):
            ends.append(ends[-1].dot(matrix) + contribution)
        starts = self._back_through_chunks(tape, by_chunk, np.array(ends[::-1]).T, drifted)
        drifted *= tape.kicked
        couplings = np.zeros((steps, SUBSTEPS + 1))
        imaginary_parts = (dipole @ drifted.view(float))[:, :, 1::2]
        couplings[:, :SUBSTEPS] = _by_step(imaginary_parts, steps)
        # The coupling does not change across a kick, so that at a step's end follows from the next step's.
        couplings[:-1, SUBSTEPS] = couplings[1:, 0]
        couplings[:, SUBSTEPS] += (sources * block.states[1:]).imag @ dipole
        return BackwardBlock(starts[:, 0].conj(), -2 * self.kick_times * couplings, couplings[:, SUBSTEPS])
