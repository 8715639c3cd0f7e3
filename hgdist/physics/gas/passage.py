"""This module takes one pulse through the gas, from the focus to the detector, and the gradient back again."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from hgdist.arrays import Complex, Real
from hgdist.physics.gas.arguments import Cell
from hgdist.physics.gas.driver import Driver, real_product, to_spectra, to_times
from hgdist.physics.gas.grids import gauss_nodes
from hgdist.physics.gas.harmonics import Block, Collector, Sources
from hgdist.physics.gas.resolution import GasResolution
from hgdist.physics.systems.interface import Readout
from hgdist.physics.systems.state_terms import Outcome
from hgdist.physics.timegrid import TimeGrid

# The carrier's delay is read from the frequencies below this many times the carrier.
FIRST_COLOUR = 1.45
# The most ionised atom is sought where the density is at least this fraction of the highest.
MIN_DENSITY = 0.1
# Each place counts with this power of its ionisation towards the highest.
SHARPNESS = 100
# The parts of the harmonics' sum are kept for the way back if they have no more than so many terms.
MAX_KEPT_TERMS = 1_500_000


def _smooth_maximum(values: Real) -> tuple[float, Real]:
    """Return a mean of the values that lies within about 1% below the largest, and its derivative by each.

    A best gas is often ionised equally in several places, where the largest value itself would have a kink.
    """
    if not 0 < (largest := values.max()) < math.inf:
        return float(largest), np.zeros(len(values))
    ratios = values / largest
    total = (ratios**SHARPNESS).sum()
    mean = (ratios ** (SHARPNESS + 1)).sum() / total
    return float(largest * mean), ratios ** (SHARPNESS - 1) * ((SHARPNESS + 1) * ratios - SHARPNESS * mean) / total


class Passage:
    """A `Passage` is one pulse on its way through the gas, and then the gradient on its way back.

    Attributes:
        fields: the laser's spectrum at each atom, of shape (planes, rings, frequencies).
        ionisation: that of the most ionised atom.
        sources: the atoms' light, once `collect` has been given it.
    """

    sources: Sources

    def __init__(
        self,
        resolution: GasResolution,
        parts: tuple[Driver, Collector],
        grid: TimeGrid,
        amplitudes: Real,
        cell: Cell,
        keep: bool,
    ) -> None:
        self.resolution = resolution
        self.grid = grid
        self.cell = cell
        self._keep = keep
        self.driver, self.collector = parts
        grids = resolution.chosen
        samples = grid.to_signal(amplitudes)
        samples[0] = (samples[0] + samples[-1]) / 2
        self.focus = to_spectra(samples[:-1], len(self.driver.frequencies))
        self.beam = self.driver.propagate(self.focus, cell, keep)
        self._to_rings = self.driver.at_radii(np.sqrt(grids.extent * gauss_nodes(grids.rings)[0]))
        self.fields = real_product(self._to_rings, self.beam.modes[self.driver.planes])
        # On the axis every mode is 1.
        depletions, self._depletion_pull_back = self.driver.depletion(self.beam.modes.sum(axis=1))
        has_gas = resolution.profile.density(self.driver.places) >= MIN_DENSITY
        self._depletion, self._by_place = _smooth_maximum(depletions * has_gas)
        self.ionisation = -math.expm1(-self._depletion)
        self._by_depletion = 0.0

    def score(self, readout: Readout) -> dict[str, float]:
        """Return the terms of J that depend on the ionisation. To them, the final state is what is left of one atom."""
        final = np.array([math.exp(-self._depletion / 2)], complex)
        terms: dict[str, float] = {}
        for term in readout.terms:
            contribution = term.score(Outcome(np.empty(0), final, np.empty(0)))
            terms[term.name] = terms.get(term.name, 0.0) + contribution.value
            if contribution.dJ_dfinal is not None:
                self._by_depletion -= float((contribution.dJ_dfinal[0] * final[0]).real)
        return terms

    def _blocks(self) -> Iterator[Block] | list[Block]:
        return self._kept_blocks or self.collector.blocks(self.sources, self.cell, self._directions)

    def collect(self, spectra: Complex, readout: Readout) -> Real:
        """Return the response, from the spectra of the atoms' accelerations, which have a row for each atom."""
        assert readout.view
        grids = self.resolution.chosen
        self._reference = self.focus * (self.driver.frequencies < FIRST_COLOUR * grids.carrier)
        self._overlaps = self.fields @ self._reference.conj() + 1e-300
        angles = np.angle(self._overlaps)
        angles[:, 0] = np.unwrap(angles[:, 0])
        self.sources = Sources(spectra.T.reshape(-1, *angles.shape), -np.unwrap(angles) / grids.carrier)
        self._directions = self.collector.directions(readout.view.detector)
        self._kept_blocks: list[Block] = []
        if self._keep and len(self.collector.orders) * grids.fine_planes * grids.fine_rings <= MAX_KEPT_TERMS:
            self._kept_blocks = list(self._blocks())
        is_dipole = readout.observables[0].given == "dipole"
        self._of_observable = -(self.collector.frequencies**-2) if is_dipole else 1.0
        return self.in_time(self._of_observable * self.collector.light(self._blocks()))

    def in_time(self, light: Complex) -> Real:
        """Return rows of light at the grid's times, from their spectra."""
        spectra = np.zeros((len(light), self.grid.steps + 1), complex)
        spectra[:, self.collector.orders] = light
        return scipy.fft.irfft(spectra)[:, : self.grid.steps + 1]

    def to_atoms(self, cotangent: Real) -> Complex:
        """Pull the cotangent of the response back to the atoms' spectra, and keep what goes past the atoms."""
        of_light = scipy.fft.rfft(cotangent, 2 * self.grid.steps)[:, self.collector.orders] / self.grid.steps
        of_sources, self._by_collector = self.collector.pull_back(
            self._blocks(), self.cell, self._directions, self._of_observable * of_light
        )
        self._of_overlaps = -1j * of_sources.delays / (self.resolution.chosen.carrier * self._overlaps.conj())
        return of_sources.spectra.reshape(len(of_sources.spectra), -1).T

    def to_focus(self, of_fields: Complex | None) -> tuple[Real, Cell]:
        """Return dJ by the amplitudes and by the cell, from the cotangent of the atoms' fields, if they were driven."""
        by_depletions = self._by_depletion * self._by_place
        of_modes = np.repeat(self._depletion_pull_back(by_depletions)[:, None], len(self.driver.radii), axis=1)
        if of_fields is not None:
            of_fields = of_fields.reshape(self.fields.shape) + self._of_overlaps[..., None] * self._reference
            of_modes[self.driver.planes] += real_product(self._to_rings.T, of_fields)
        of_focus, by_cell = self.beam.pull_back(of_modes)
        if of_fields is not None:
            of_focus += np.tensordot(self._of_overlaps.conj(), self.fields, 2) * (self._reference != 0)
            by_cell = by_cell.plus(self._by_collector)
        of_samples = to_times(of_focus, self.grid.steps) / (2 * self.grid.steps)
        of_samples[0] /= 2
        return self.grid.spectrum_gradient(np.append(of_samples, of_samples[0])), by_cell
