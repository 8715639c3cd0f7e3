"""This module sums the light of the atoms at a detector, and pulls a gradient back through that.

Light of the frequency w and the transverse wavenumber k gathers, from its atom to the exit, the factor

    exp(i (2 pi (f1 + i f2) column / (c w) + c k^2 distance / (2 w))),

where `column` counts the atoms in a unit area on that way. The atoms are few, and their light oscillates from one to
the next, mostly because the laser's carrier comes later or earlier. So that delay is taken out, the rest is
interpolated to a fine grid by polynomials, and the delay is put back there.

The result has a row for each of some directions. It is scaled as the acceleration of one atom that would emit as many
photons as that row brings to the detector, so every target of emission applies to it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hgdist.arrays import Complex, Real
from hgdist.monitor import tick
from hgdist.physics.gas.arguments import Cell, Profile
from hgdist.physics.gas.driver import inner
from hgdist.physics.gas.grids import Grids, gauss_nodes
from hgdist.physics.gas.media import Medium
from hgdist.physics.optics import SPEED_OF_LIGHT
from hgdist.physics.terms.detector import AXIS, BEAM, Detector
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.splitting import unit_phases

# The light is faded out over this range of frequencies at each end of those that are summed.
FADE = 0.08
# The fine rings resolve transverse wavenumbers up to this many times their number, over the sources' radius.
WAVENUMBERS_FOR_A_RING = 1.4
# The arrays of one block of frequencies hold about so many numbers.
BLOCK_ELEMENTS = 30_000


def _interpolation(count: int, places: Real) -> Real:
    """Return the matrix that interpolates from so many of Gauss's nodes to these places."""
    nodes, _ = gauss_nodes(count)
    return legendre.legvander(2 * places - 1, count - 1) @ np.linalg.inv(legendre.legvander(2 * nodes - 1, count - 1))


def _phases(angles: Real) -> Complex:
    return unit_phases(angles / 2, np.empty(angles.shape, complex))


class Sources(NamedTuple):
    """`Sources` holds the atoms' light, or the derivatives of J by it."""

    spectra: Complex  # of the accelerations, of shape (frequencies, planes, rings)
    delays: Real  # of the laser's carrier, of shape (planes, rings)


class Directions(NamedTuple):
    """`Directions` says in which directions the light is summed, and how much each counts.

    Attributes:
        fractions: the transverse wavenumber of each, over the widest.
        weights: the factor on each one's amplitude.
        half_angle: that of the widest direction, or infinity for the widest that is resolved.
        is_per_steradian: whether a row gives the photons for each steradian, and not those in a ring of directions.
    """

    fractions: Real
    weights: Real
    half_angle: float
    is_per_steradian: bool


class Block(NamedTuple):
    """A `Block` holds the sum's parts for some frequencies. The light is the sum of factors * waves over the planes."""

    rows: slice  # of the frequencies
    advance: Complex  # (frequencies, planes, rings): takes the delay out
    smooth: Complex  # the light without its delay
    delay: Complex  # (frequencies, fine planes, fine rings): puts it back
    fine: Complex  # the light on the fine grid
    arguments: Real  # of J0, of shape (frequencies or 1, fine rings, directions)
    hankel: Real  # J0 there, with the weight of each ring
    waves: Complex  # (frequencies, fine planes, directions): the Hankel transform of each plane's light
    factors: Complex  # from each plane to the detector
    of_gas: Complex  # (frequencies, fine planes): the gas's part of the exponent in that
    of_diffraction: Real  # the phase that the rest is
    follows_radius: Real  # (frequencies,): 1 where the angles are fixed, and 0 where the arguments of J0 are


class Collector:
    """A `Collector` holds what the sum needs apart from the atoms' light and the cell.

    Attributes:
        orders: the indices of the time grid's frequencies that are summed. `frequencies` has their values.
        places: those of the fine planes, with their `place_weights` in an integral.
    """

    def __init__(self, grids: Grids, grid: TimeGrid, medium: Medium, profile: Profile, electrons: int) -> None:
        self._profile = profile
        self._radius = math.sqrt(grids.extent)
        first = min(max(math.ceil((grids.lowest - FADE) / grid.spacing), 1), grid.steps - 1)
        self.orders = range(first, max(min(math.ceil((grids.highest + FADE) / grid.spacing), grid.steps), first + 1))
        self.frequencies = w = grid.frequencies[self.orders]
        inside = np.minimum(w - grids.lowest, grids.highest - w) / FADE + 1
        fade = np.sin(np.pi / 2 * np.clip(inside, 0, 1)) ** 2
        # This turns a column of accelerated electrons into a field, and that into the acceleration of one atom.
        self._scale = fade * electrons * 2 * np.pi**2 * SPEED_OF_LIGHT / w * math.sqrt(3 / (8 * np.pi))
        self._of_atom = 2j * np.pi * medium.scattering_factor(w) / (SPEED_OF_LIGHT * w)
        self.places, self.place_weights = gauss_nodes(grids.fine_planes)
        areas, self._ring_weights = gauss_nodes(grids.fine_rings)
        self._ring_radii = np.sqrt(areas)
        self._along = _interpolation(grids.planes, self.places)
        self._across = _interpolation(grids.rings, areas)
        self._widest = WAVENUMBERS_FOR_A_RING * grids.fine_rings

    def directions(self, detector: Detector) -> Directions:
        """Return the directions whose rows add up to what a detector sees."""
        if detector == AXIS:
            return Directions(np.zeros(1), np.ones(1), 0.0, True)
        fractions, weights = gauss_nodes(math.ceil(0.6 * self._widest) + 6)
        half_angle = math.inf if detector == BEAM else float(detector)
        return Directions(fractions, np.sqrt(fractions * weights / (2 * np.pi)), half_angle, False)

    def widest_angle(self, cell: Cell, frequency: float) -> float:
        """Return the largest angle from the axis that the grid resolves at this frequency."""
        return self._widest * SPEED_OF_LIGHT / (frequency * self._radius * float(cell.waists[0]))

    def blocks(self, sources: Sources, cell: Cell, directions: Directions) -> Iterator[Block]:
        """Yield the parts of the sum, for one block of frequencies after another."""
        from scipy.special import j0  # It is slow to import.

        radius = self._radius * cell.waists[0]
        span = self._profile.span * cell.length
        column = cell.density * span
        fine_delays = self._along @ sources.delays @ self._across.T
        weights = column * self.place_weights * self._profile.density(self.places)
        remaining = column * self._profile.remaining(self.places)
        count = max(BLOCK_ELEMENTS // fine_delays.size, 1)
        hankel = None
        for first in range(0, len(self.frequencies), count):
            tick()
            rows = slice(first, first + count)
            w = self.frequencies[rows]
            advance = _phases(w[:, None, None] * sources.delays)
            smooth = sources.spectra[rows] * advance
            delay = _phases(-w[:, None, None] * fine_delays)
            fine = self._along @ (smooth @ self._across.T) * delay

            # This is the widest transverse wavenumber, times the radius.
            widest = w * directions.half_angle * radius / SPEED_OF_LIGHT
            follows_radius = widest < self._widest
            if directions.is_per_steradian:
                amplitudes = w * radius**2 / (2 * np.pi * SPEED_OF_LIGHT)
            else:
                widest = np.minimum(widest, self._widest)
                amplitudes = widest * radius
            is_constant = directions.half_angle in (0, math.inf)
            if hankel is None or not is_constant:
                arguments = np.multiply.outer(
                    widest[: 1 if is_constant else None], np.outer(self._ring_radii, directions.fractions)
                )
                hankel = j0(arguments) * self._ring_weights[:, None]

            of_gas = np.outer(self._of_atom[rows], remaining)
            rates = SPEED_OF_LIGHT * span / (2 * radius**2) * np.outer(widest**2 / w, directions.fractions**2)
            of_diffraction = rates[:, None] * (1 - self.places)[:, None]
            factors = _phases(of_diffraction)
            factors *= (np.exp(of_gas) * weights * (self._scale[rows] * amplitudes)[:, None])[..., None]
            factors *= directions.weights
            waves = _times_real(fine, hankel)
            yield Block(
                rows,
                advance,
                smooth,
                delay,
                fine,
                arguments,
                hankel,
                waves,
                factors,
                of_gas,
                of_diffraction,
                follows_radius,
            )

    def light(self, blocks: Iterator[Block] | list[Block]) -> Complex:
        """Return the spectrum in each direction, of shape (directions, frequencies)."""
        return np.concatenate([np.einsum("wzd,wzd->wd", block.factors, block.waves) for block in blocks]).T

    def pull_back(
        self, blocks: Iterator[Block] | list[Block], cell: Cell, directions: Directions, cotangent: Complex
    ) -> tuple[Sources, Cell]:
        """Return the derivatives of J by the sources and by the cell, from the cotangent of `light`."""
        from scipy.special import j1  # It is slow to import.

        of_spectra = []
        of_delays = np.zeros((self._along.shape[1], self._across.shape[1]))
        of_fine_delays = np.zeros((len(self._along), len(self._across)))
        # These are the derivatives by the logarithms of the column, of the length alone, and of the radius.
        by_column = by_length = by_radius = 0.0
        for block in blocks:
            w = self.frequencies[block.rows]
            # Within the block, the cotangents are held as their conjugates.
            of_waves = cotangent.T[block.rows, None].conj() * block.factors
            of_terms = of_waves * block.waves
            by_plane = of_terms.sum(axis=2)
            by_frequency = by_plane.sum(axis=1).real
            by_phase = -np.einsum("wzd,wzd->w", of_terms.imag, block.of_diffraction)
            by_column += by_frequency.sum() + inner(by_plane.conj(), block.of_gas)
            by_length += by_phase.sum()
            powers = 2 if directions.is_per_steradian else 1 + block.follows_radius
            by_radius += (powers * by_frequency - 2 * ~block.follows_radius * by_phase).sum()
            if 0 < directions.half_angle < math.inf:
                slopes = -block.arguments * j1(block.arguments) * self._ring_weights[:, None]
                by_radius += (of_waves * _times_real(block.fine, slopes)).real.sum(axis=(1, 2)) @ block.follows_radius
            of_fine = _times_real(of_waves, block.hankel.transpose(0, 2, 1))
            of_fine_delays += np.tensordot(w, (of_fine * block.fine).imag, 1)
            of_smooth = self._along.T @ (of_fine * block.delay) @ self._across
            of_delays -= np.tensordot(w, (of_smooth * block.smooth).imag, 1)
            of_spectra.append((of_smooth * block.advance).conj())
        of_delays += self._along.T @ of_fine_delays @ self._across
        by_waists = np.eye(len(cell.waists))[0] * by_radius / cell.waists[0]
        gradient = Cell(by_column / cell.density, (by_column + by_length) / cell.length, 0.0, by_waists, cell.colours)
        return Sources(np.concatenate(of_spectra), of_delays), gradient


def _times_real(values: Complex, matrices: Real) -> Complex:
    """Return a stack of complex matrices times a stack of real ones, or times one for all."""
    if len(matrices) > 1:
        return values @ matrices
    return (values.reshape(-1, values.shape[-1]) @ matrices[0]).reshape(*values.shape[:-1], -1)
