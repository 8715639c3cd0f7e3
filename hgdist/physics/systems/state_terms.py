"""The terms of J that need a quantum state, and how they are gathered during a sweep.

A term follows the expectation of one Hermitian operator, its probe, through time, and may also read the final state.
An operator applied to a state gives that state's image. States and images are rows, of shape (points, state size).
A costate is dJ/d(conj psi), so a term that weighs <O> at a grid point adds that weight times the image to it there.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.physics.timegrid import TimeGrid

# A probe is given a stretch of grid points with their states, and returns their images. So it may change in time.
Probe: TypeAlias = Callable[[slice, Complex], Complex]

# Up to this many steps times numbers in a state, the images are kept for the backward sweep, and not made twice.
MAX_KEPT_IMAGES = 300_000


class Outcome(NamedTuple):
    """An `Outcome` is what a sweep tells a term."""

    series: Real  # the expectation of the term's probe, of shape (M + 1,); empty without a probe
    final: Complex  # the state at T
    end_field: Real  # e(T), of shape (channels,)


class Contribution(NamedTuple):
    """A `Contribution` is a term's value, with its derivative by each part of the `Outcome`."""

    value: float
    dJ_dseries: Real | None = None
    dJ_dfinal: Complex | None = None  # by the conjugate of the final state
    dJ_dend_field: Real | None = None
    metrics: dict[str, float] | None = None  # to be stored with the run


class Term(NamedTuple):
    """A `Term` adds its score to the term of J that has its name."""

    name: str
    score: Callable[[Outcome], Contribution]
    probe: Probe | None = None


class TermAccumulator:
    """A `TermAccumulator` is shown the states of one system during a sweep, and is then closed.

    After that it holds the response and the terms, and supplies the backward sweep with its sources.

    Attributes:
        series: the expectations of the observables, of shape (observables, M + 1).
        terms: the values of the terms by name, once it is closed. So are `metrics`.
    """

    def __init__(
        self,
        grid: TimeGrid,
        expectation: Callable[[Complex, Complex], Real],
        observables: Sequence[Probe],
        terms: Sequence[Term],
        keep_images: bool,
    ) -> None:
        self._grid = grid
        self._expectation = expectation
        self._terms = terms
        self._probes = [*observables, *(term.probe for term in terms if term.probe)]
        self._expectations = np.empty((len(self._probes), grid.steps + 1))
        self._keep_images = keep_images
        self._images: dict[int, list[Complex]] = {}
        self._contributions: list[Contribution] = []
        self.series = self._expectations[: len(observables)]
        self.terms: dict[str, float] = {}
        self.metrics: dict[str, float] = {}

    def add(self, points: slice, states: Complex) -> None:
        """Record the expectations at a stretch of grid points."""
        images = [probe(points, states) for probe in self._probes]
        for row, image in zip(self._expectations, images):
            row[points] = self._expectation(states, image)
        if self._keep_images:
            self._images[points.stop] = images

    def close(self, final: Complex, amplitudes: Real) -> None:
        """Score the terms. `amplitudes` are those of the field, of shape (channels, M + 1)."""
        self._final = final
        if not self._terms:
            return
        end_field = amplitudes @ self._grid.end_row
        term_series = iter(self._expectations[len(self.series) :])
        for term in self._terms:
            series = next(term_series) if term.probe else np.empty(0)
            contribution = term.score(Outcome(series, final, end_field))
            self._contributions.append(contribution)
            self.terms[term.name] = self.terms.get(term.name, 0.0) + contribution.value
            self.metrics |= contribution.metrics or {}

    def final_costate(self) -> Complex:
        """Return the costate at T, without the source there."""
        parts = (each.dJ_dfinal for each in self._contributions if each.dJ_dfinal is not None)
        return sum(parts, np.zeros_like(self._final))

    def weights(self, cotangent: Real) -> list[Real]:
        """Return dJ by each probe's expectation: the rows of dJ/d(series), and then the terms' own derivatives."""
        return [*cotangent, *(each.dJ_dseries for each in self._contributions if each.dJ_dseries is not None)]

    def sources(self, weights: Sequence[Real]) -> Probe:
        """Return the function that gives what these `weights` add to the costate at a stretch of grid points."""

        def at(points: slice, states: Complex) -> Complex:
            if points.stop in self._images:
                images = [image[-len(states) :] for image in self._images[points.stop]]
            else:
                images = [probe(points, states) for probe in self._probes]
            parts = [row[points, None].astype(image.dtype) * image for row, image in zip(weights, images, strict=True)]
            return sum(parts[1:], parts[0]) if parts else np.zeros_like(states)

        return at

    def add_explicit_gradient(self, gradient: Real) -> None:
        """Add to `gradient`, of shape (channels, M + 1), what the terms owe to the amplitudes at fixed states."""
        for contribution in self._contributions:
            if contribution.dJ_dend_field is not None:
                gradient += np.outer(contribution.dJ_dend_field, self._grid.end_row)
