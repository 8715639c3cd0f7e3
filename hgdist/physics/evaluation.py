"""J of one field, and its gradient from one backward sweep."""

from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.fields.interface import Pulse
from hgdist.physics.member import Member
from hgdist.physics.terms import TERM_NAMES
from hgdist.physics.terms.interface import Contribution, Outcome
from hgdist.propagate.interface import coupling

IMAGES_KEPT = 300_000
# Is shown each stretch of grid points with its states.
Watcher: TypeAlias = Callable[[slice, Complex], object]


class Slopes(NamedTuple):
    """dJ by the unknowns."""

    exact: Real
    sampled: Real  # the thesis's form
    member_objectives: Real  # where J is the least of several: a row for each, with its value and then its gradient


class TermAccumulator:
    """The terms of one member that depend on its state: it is shown the states of a sweep, and then closed."""

    parts: list[Contribution]

    def __init__(self, member: Member, keep: bool) -> None:
        """With `keep`, the sources will be asked for. A small system's images are then kept, and not made twice."""
        self._member, self._images = member, dict[int, list[Complex]]()
        self._keep = keep and member.grid.steps * member.system.size <= IMAGES_KEPT
        self.series = [
            np.empty((2,) * bool(term.probe_y) + (member.grid.steps + 1 if term.probe else 0,)) for term in member.terms
        ]

    def _images_of(self, points: slice, states: Complex) -> list[Complex]:
        return [probe(points, states) for term in self._member.terms for probe in term.probes]

    def see(self, points: slice, states: Complex) -> None:
        images = self._images_of(points, states)
        for row, image in zip((row for values in self.series if values.size for row in np.atleast_2d(values)), images):
            row[points] = self._member.system.expectation(states, image)
        if self._keep:
            self._images[points.stop] = images

    def close(self, final: Complex, amplitudes: Real) -> dict[str, float]:
        """The terms by name, with no `energy`."""
        terms, end_field = self._member.terms, self._member.grid.end_row @ amplitudes.T
        self.parts = [term.score(Outcome(values, final, end_field)) for term, values in zip(terms, self.series)]
        self._zero, totals = np.zeros_like(final), dict.fromkeys(TERM_NAMES, 0.0)
        for term, part in zip(terms, self.parts):
            totals[term.name] += part.value
        return totals

    @property
    def metrics(self) -> dict[str, float]:
        return {name: value for part in self.parts for name, value in (part.metrics or {}).items()}

    def final_costate(self) -> Complex:
        return sum((part.dJ_dfinal for part in self.parts if part.dJ_dfinal is not None), self._zero)

    def sources(self, points: slice, states: Complex) -> Complex:
        """What the terms add to the costate at a stretch of grid points."""
        images = [image[-len(states) :] for image in self._images.get(points.stop, ())] or self._images_of(
            points, states
        )
        rows = [row for part in self.parts if part.dJ_dseries is not None for row in np.atleast_2d(part.dJ_dseries)]
        sources = [row[points, None].astype(complex) * image for row, image in zip(rows, images, strict=True)]
        return sum(sources[1:], sources[0]) if sources else np.zeros_like(states)

    def explicit_gradient(self) -> Real:
        """By the amplitudes, with the states held fixed."""
        return np.multiply.outer(sum(part.dJ_dend_field for part in self.parts), self._member.grid.end_row)


class Evaluation:
    """J of one field, in atomic units.

    Attributes:
        J: the functional.
        terms: its five terms by name, which sum to it.
        gradient: dJ by each amplitude, of the shape of the problem's `frequencies`. It is computed when first read.
        control_gradient: dJ by each control, by name, for a pulse that controls have made.
    """

    def __init__(self, member: Member, pulse: Pulse, *, keep: bool, watch: Watcher | None = None) -> None:
        self._pulse, amplitudes = pulse, pulse.amplitudes
        self._member, self._amplitudes, self._keep = member, amplitudes, keep
        self._accumulator = TermAccumulator(member, keep)
        # A wild trial field may overflow. Its J is then not finite, which the optimisers look for.
        with np.errstate(all="ignore"):
            self._sweep = member.sweep(amplitudes, keep)
            for points, states in self._sweep.forward():
                if watch:
                    watch(points, states)
                self._accumulator.see(points, states)
            self.terms = self._accumulator.close(self._sweep.final, amplitudes) | {
                "energy": member.space.energy(amplitudes)
            }
        self.J = sum(self.terms.values())

    def _walk_back(self, sources: Callable[[slice, Complex], Complex]) -> tuple[Real, Real | None, Complex]:
        """dJ by the amplitudes through the dynamics, the coupling at each step's end, and the first costate."""
        sweep = self._sweep
        if not self._keep:
            sweep = self._member.sweep(self._amplitudes, keep=True)
            deque(sweep.forward(), maxlen=0)
        by_nodes, at_ends, first = sweep.backward(self._accumulator.final_costate(), sources)
        return self._member.sampler.transpose(by_nodes), at_ends, first

    def _explicit_gradient(self) -> Real:
        return self._member.space.energy_gradient(self._amplitudes) + self._accumulator.explicit_gradient()

    @cached_property
    def gradient(self) -> Real:
        """dJ by each amplitude, over all the grid's frequencies; zero where an amplitude is not free."""
        with np.errstate(all="ignore"):
            return self._member.space.allowed(self._explicit_gradient() + self._walk_back(self._accumulator.sources)[0])

    @property
    def control_gradient(self) -> dict[str, float]:
        return self._member.space.by_controls(self._pulse, self.gradient)


class Adjoint(Evaluation):
    """An evaluation with the inner parts that optimisers use, which are no promise to users."""

    @cached_property
    def _gradients(self) -> tuple[Real, Real]:
        """The exact gradient, and the thesis's form of it, which samples -Im <chi|mu|psi> at the grid times."""
        grid, system = self._member.grid, self._member.system
        if not self._member.propagator.gives_coupling:
            with np.errstate(all="ignore"):
                exact = self._explicit_gradient() + self._walk_back(self._accumulator.sources)[0]
            return exact, exact
        initial, dipole = system.initial, system.dynamics.dipole
        from_sources = np.empty(grid.steps + 1)

        def sources(points: slice, states: Complex) -> Complex:
            total = self._accumulator.sources(points, states)
            from_sources[points] = coupling(total, dipole, states)
            return total

        with np.errstate(all="ignore"):
            driven, at_ends, first = self._walk_back(sources)
            assert at_ends is not None
            first = first + sources(slice(0, 1), initial[None])[0]
            # The source at a grid point stands for half a step on each side of it, and at T for one side.
            sampled = np.concatenate([[coupling(first, dipole, initial)], at_ends - from_sources[1:] / 2])
            sampled[-1] -= from_sources[-1] / 2
            explicit = self._explicit_gradient()
            return explicit + driven, explicit - 2 * grid.dw * grid.to_spectrum(sampled)

    def slopes(self, unknowns: Real) -> Slopes:
        exact, sampled = self._member.space.pull_back(unknowns, np.array(self._gradients))
        return Slopes(exact, sampled, np.empty(0))

    @property
    def metrics(self) -> dict[str, float]:
        return self._accumulator.metrics


class WithStates(Adjoint):
    """Keeps the state at every grid time, in place of what the gradient needs."""

    def __init__(self, member: Member, pulse: Pulse) -> None:
        self.states = np.empty((len(pulse.amplitudes), member.system.size), complex)
        super().__init__(member, pulse, keep=False, watch=self.states.__setitem__)

    def costate_sources(self) -> tuple[Complex, Complex]:
        """The costate at T, and the source at each grid point."""
        return self._accumulator.final_costate(), self._accumulator.sources(slice(0, len(self.states)), self.states)
