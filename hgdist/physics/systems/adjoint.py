"""The forward and the backward sweep of a batch of quantum states, which give a response and its pull-back.

The states of a batch are laid end to end in one row. The backward sweep solves the adjoint of the discrete dynamics,
so the gradient is exact for the discrete J. Gradients are by the fields' amplitudes, of shape (batch, channels, M + 1).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.systems.state_terms import Probe, TermAccumulator
from hgdist.physics.timegrid import NodeSampler, TimeGrid
from hgdist.propagate.interface import Propagator, coupling
from hgdist.propagate.sweep import Sweep


class Propagation(NamedTuple):
    """A `Propagation` holds what a sweep needs apart from the fields."""

    grid: TimeGrid
    propagator: Propagator
    sampler: NodeSampler

    def sweep(self, fields: Real, initial: Complex, keep: bool = False) -> Sweep:
        """Return the sweep for these amplitudes. With `keep`, it can be walked back."""
        return Sweep(self.propagator, self.sampler.sample(fields), initial, keep)


class BatchSweep:
    """A `BatchSweep` takes a batch forward through its accumulators, one for each field, and then back."""

    def __init__(
        self,
        propagation: Propagation,
        fields: Real,
        initial: Complex,
        accumulators: Sequence[TermAccumulator],
        keep: bool,
    ) -> None:
        self._propagation = propagation
        self._fields = fields
        self._initial = initial
        self._accumulators = accumulators
        self._sweep = propagation.sweep(fields, initial, keep)

    def _split(self, states: Complex) -> Sequence[Complex]:
        """Return the part of each row that belongs to each field."""
        if len(self._fields) == 1:
            return [states]
        by_field = states.reshape(*states.shape[:-1], len(self._fields), -1)
        return list(np.ascontiguousarray(np.moveaxis(by_field, -2, 0)))

    def forward(self) -> Iterator[Sequence[Complex]]:
        """Run the sweep, and yield each field's states at one stretch of grid points after another."""
        for points, states in self._sweep.forward():
            parts = self._split(states)
            for accumulator, part in zip(self._accumulators, parts):
                accumulator.add(points, part)
            yield parts
        for accumulator, final, amplitudes in zip(self._accumulators, self.finals, self._fields):
            accumulator.close(final, amplitudes)

    @property
    def finals(self) -> Sequence[Complex]:
        """Each field's state at T, once the forward sweep has ended."""
        return self._split(self._sweep.final)

    def _scale(self, cotangents: Sequence[Real]) -> float:
        """Return the power of two that brings the costate near 1. A small J would underflow in single precision."""
        if self._propagation.propagator.dtype == np.complex128:
            return 1.0
        largest = 0.0
        for accumulator, cotangent in zip(self._accumulators, cotangents):
            for part in (*accumulator.weights(cotangent), accumulator.final_costate()):
                largest = max(largest, float(np.abs(part).max()))
        return 2.0 ** -max(math.frexp(largest)[1], -1000)

    def _sources(self, cotangents: Sequence[Real], scale: float) -> Probe:
        functions = [
            accumulator.sources([scale * row for row in accumulator.weights(cotangent)])
            for accumulator, cotangent in zip(self._accumulators, cotangents)
        ]
        if len(functions) == 1:
            return functions[0]

        def joined(points: slice, states: Complex) -> Complex:
            parts = np.split(states, len(functions), axis=-1)
            return np.hstack([function(points, part) for function, part in zip(functions, parts)])

        return joined

    def _backward(self, sources: Probe, scale: float) -> tuple[Real, Real | None, Complex]:
        """Return the exact gradient, Im <costate|mu|psi> at the end of each step, and the costate at t = 0.

        The `sources` have been multiplied by `scale`, and so are the last two results.
        """
        final_costate = scale * np.concatenate([each.final_costate() for each in self._accumulators])
        dJ_dnodes, couplings, first_costate = self._sweep.backward(final_costate, sources)
        gradient = self._propagation.sampler.transpose(dJ_dnodes).reshape(self._fields.shape) / scale
        for accumulator, row in zip(self._accumulators, gradient):
            accumulator.add_explicit_gradient(row)
        return gradient, couplings, first_costate

    def pull_back(self, cotangents: Sequence[Real]) -> Real:
        """Return dJ/d(fields) from dJ/d(series)."""
        scale = self._scale(cotangents)
        return self._backward(self._sources(cotangents, scale), scale)[0]

    def sampled_pull_back(self, dipole: Real, cotangents: Sequence[Real]) -> tuple[Real, Real]:
        """Return the exact gradient, and the thesis's form of it, which samples -Im <chi|mu|psi> at the grid times.

        This applies to one wave function in one field. `dipole` is the diagonal of mu.
        """
        grid = self._propagation.grid
        scale = self._scale(cotangents)
        plain_sources = self._sources(cotangents, scale)
        source_couplings = np.empty(grid.steps + 1)

        def sources(points: slice, states: Complex) -> Complex:
            added = plain_sources(points, states)
            source_couplings[points] = coupling(added, dipole, states)
            return added

        exact, at_step_ends, first_costate = self._backward(sources, scale)
        assert at_step_ends is not None
        first_costate = first_costate + sources(slice(0, 1), self._initial[None])[0]
        at_start = coupling(first_costate, dipole, self._initial)
        # The source at a grid point stands for half a step on each side of it, and at T for one side.
        couplings = np.concatenate([[at_start], at_step_ends - source_couplings[1:] / 2])
        couplings[-1] -= source_couplings[-1] / 2
        sampled = (-2 / scale * grid.dw * grid.to_spectrum(couplings)).reshape(exact.shape)
        self._accumulators[0].add_explicit_gradient(sampled[0])
        return exact, sampled
