"""Splitting for a few levels, vectorised over chunks of time.

A Python loop over the stages would spend its time on calls. So time is cut into chunks, the propagator
matrices of all chunks advance together, a short loop chains them, and then the states inside all chunks
are filled in together. The chunk is the last axis of every array, to give numpy long inner loops.
"""

from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.propagate.interface import BackwardBlock, Block, Dynamics, Propagator
from hgdist.propagate.splitting import STAGES, Splitting, unit_phases

# Complex numbers in the matrices of all chunks, at most: they should stay in the processor's cache.
MATRIX_ELEMENTS = 16_384


class _Tape(NamedTuple):
    phases: Complex  # (length, STAGES, size, chunks); stage 0 holds both edge phases
    edges: Complex  # (length, size, chunks): the edge phase at each step's end
    matrices: Complex  # (chunks, size, size): each chunk's propagator
    kicked: Complex  # (length, STAGES, size, chunks): the state after each kick


def _by_chunk(rows: np.ndarray, length: int, chunks: int) -> np.ndarray:
    """(steps, n) as (length, n, chunks), filled up with zeros."""
    padded = np.zeros((chunks * length, rows.shape[1]), rows.dtype)
    padded[: len(rows)] = rows
    return np.ascontiguousarray(padded.reshape(chunks, length, -1).transpose(1, 2, 0))


def _by_step(values: np.ndarray, steps: int) -> np.ndarray:
    return values.transpose(2, 0, 1).reshape(-1, values.shape[1])[:steps]


class ChunkedSplitting(Splitting, Propagator):
    form = "chunked"
    batched_replay = True
    gives_coupling = True
    tape_rows = 2 * STAGES + 3
    span = 4096

    def __init__(self, dynamics: Dynamics, step: float) -> None:
        super().__init__(dynamics, step)
        self._transposed = [np.ascontiguousarray(matrix.T) for matrix in self.drifts]

    def _shape(self, steps: int) -> tuple[int, int]:
        """The steps in a chunk, and the chunks: a step costs about 64 times the calls that a chunk does."""
        chunks = min(round((64 * steps) ** 0.5), MATRIX_ELEMENTS // self.dynamics.size**2, steps)
        length = -(-steps // chunks)
        return length, -(-steps // length)

    def _phases(self, fields: Real) -> tuple[Complex, Complex]:
        length, chunks = self._shape(len(fields))
        dipole = self.dynamics.dipole[:, None]
        half_areas = _by_chunk(fields * (self.kick_times / 2), length, chunks)
        half_areas[1:, 0] += half_areas[:-1, STAGES]
        phases = np.empty((length, STAGES + 1, len(dipole), chunks), complex)
        group = max(1, MATRIX_ELEMENTS // phases[0].size)
        for i in range(0, length, group):
            unit_phases(half_areas[i : i + group, :, None] * dipole, phases[i : i + group])
        return phases[:, :STAGES], phases[:, STAGES]

    def _chunk_matrices(self, phases: Complex, edges: Complex) -> Complex:
        size = phases.shape[2]
        matrices = self.drifts[0][:, :, None] * phases[0, 0]
        kicked = np.empty_like(matrices)
        flat, flat_kicked = matrices.reshape(size, -1), kicked.reshape(size, -1)
        for i, step_phases in enumerate(phases[:, :, :, None]):
            for stage in range(i == 0, STAGES):
                np.multiply(matrices, step_phases[stage], kicked)
                self.drifts[stage].dot(flat_kicked, flat)
        matrices *= edges[-1, :, None]
        return np.ascontiguousarray(matrices.transpose(2, 0, 1))

    def advance(self, fields: Real, state: Complex, keep: bool) -> Block:
        phases, edges = self._phases(fields)
        matrices = self._chunk_matrices(phases, edges)
        starts = [state]
        for matrix in matrices[:-1]:
            starts.append(matrix.dot(starts[-1]))
        now = np.array(starts).T.copy()
        kicked = np.empty(phases.shape if keep else (1, *phases.shape[1:]), complex)
        ends = np.empty(edges.shape, complex)
        for i, (step_phases, end) in enumerate(zip(phases, ends)):
            for phase, out, drift in zip(step_phases, kicked[i if keep else 0], self.drifts):
                now = drift.dot(np.multiply(now, phase, out), end)
        ends *= edges
        states = np.concatenate([state[None], _by_step(ends, len(fields))])
        return Block(states, _Tape(phases, edges, matrices, kicked) if keep else None)

    def _back_through_chunks(self, tape: _Tape, sources: Complex, ends: Complex, out: Complex) -> Complex:
        """Carry each chunk's conjugate costate from its end to its start; `out` gets it before each kick."""
        now = ends * tape.edges[-1]
        for phases, source, drifted in zip(tape.phases[::-1], sources[::-1], out[::-1]):
            now += source
            for stage in reversed(range(STAGES)):
                np.multiply(self._transposed[stage].dot(now, drifted[stage]), phases[stage], now)
        return now

    def backward(self, block: Block, sources: Complex, costate: Complex) -> BackwardBlock:
        tape: _Tape = block.tape
        steps, dipole = len(sources), self.dynamics.dipole
        length, _, size, chunks = tape.phases.shape
        # The last chunk may run past the block's end, so the incoming costate enters as a source.
        sources = sources.conj()
        sources[-1] += costate.conj()
        by_chunk = _by_chunk(sources, length, chunks) * tape.edges
        drifted = np.empty_like(tape.kicked)
        own = self._back_through_chunks(tape, by_chunk, np.zeros((size, chunks), complex), drifted)
        ends = [np.zeros(size, complex)]
        for matrix, gathered in zip(tape.matrices[:0:-1], own.T[:0:-1]):
            ends.append(ends[-1].dot(matrix) + gathered)
        starts = self._back_through_chunks(tape, by_chunk, np.array(ends[::-1]).T, drifted)
        drifted *= tape.kicked
        couplings = np.zeros((steps, STAGES + 1))
        couplings[:, :STAGES] = _by_step((dipole @ drifted.view(float))[:, :, 1::2], steps)
        couplings[:-1, STAGES] = couplings[1:, 0]
        couplings[:, STAGES] += (sources * block.states[1:]).imag @ dipole
        return BackwardBlock(starts[:, 0].conj(), -2 * self.kick_times * couplings, couplings[:, STAGES])
