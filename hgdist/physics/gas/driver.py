"""This module propagates the laser through the gas, and pulls a gradient back through that.

The beam has cylindrical symmetry, and is expanded in modes J0(k r) that vanish at a wall. Their spectra U obey

    dU/dz = i (c k^2 / (2 w) - w (n - 1) / c) U - (2 pi / c) J,

where the current J has three parts. With the density N, the ionisation rate W and the ionised fraction eta, they are

    the free electrons':  dJ/dt = N eta E,
    the loss by ionisation:  J = N Ip W (1 - eta) / E,
    the bound electrons':  J = dP/dt, with P from the Kerr effect, and from the refraction that an ion lacks.

The linear part is solved exactly, in halves about a midpoint step of the rest. The time is periodic in the duration.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from hgdist.arrays import Complex, Real, as_reals
from hgdist.monitor import tick
from hgdist.physics.gas.arguments import Cell, Profile
from hgdist.physics.gas.grids import Grids, gauss_nodes
from hgdist.physics.gas.media import STANDARD_DENSITY, Medium, kerr_in_atomic_units
from hgdist.physics.optics import SPEED_OF_LIGHT
from hgdist.physics.tunnelling import Tunnelling

# Below this fraction of the carrier, the paraxial equation has no meaning, and the current is left out.
LOWEST_ORDER = 0.25
# What the way back needs of each step is kept up to so many bytes, and beyond that is computed again.
TAPE_BYTES = 2**27


def real_product(matrix: Real, spectra: Complex) -> Complex:
    """Return a real matrix times complex rows, which takes half the work of a complex product."""
    return (matrix @ as_reals(np.ascontiguousarray(spectra))).view(complex)


def inner(cotangent: Complex, change: Complex) -> float:
    """Return the change in J that goes with a change of a complex array."""
    return float(np.vdot(cotangent, change).real)


def to_times(spectra: Complex, count: int) -> Real:
    """Return so many samples of a periodic field, from its harmonics 1, 2, ... along the last axis."""
    padded = np.zeros((*spectra.shape[:-1], count // 2 + 1), complex)
    padded[..., 1 : spectra.shape[-1] + 1] = spectra
    return scipy.fft.irfft(padded, count, norm="forward")


def to_spectra(samples: Real, terms: int) -> Complex:
    """Return so many harmonics of a periodic field. With n samples, 2 n times this is the pull-back of `to_times`."""
    return scipy.fft.rfft(samples, norm="forward")[..., 1 : terms + 1]


class Beam(NamedTuple):
    """A `Beam` is the laser throughout the gas."""

    modes: Complex  # (places, modes, frequencies)
    pull_back: Callable[[Complex], tuple[Complex, Cell]]  # from the cotangent of `modes` to those of the focus and cell


class Driver:
    """A `Driver` holds what the laser's propagation needs apart from the field and the cell.

    Attributes:
        frequencies: the multiples of 2 pi / T that the laser keeps.
        places: where each step ends, after the entrance at 0. `planes` indexes those that have atoms.
        radii: where the current is computed, in waists.
    """

    def __init__(
        self, grids: Grids, duration: float, medium: Medium, profile: Profile, tunnelling: Tunnelling, kerr: float
    ) -> None:
        from scipy.special import jn_zeros  # It is slow to import.

        self._profile = profile
        self._tunnelling = tunnelling
        spacing = 2 * math.pi / duration
        self.frequencies = w = spacing * np.arange(1, max(math.floor(grids.laser_top / spacing), 1) + 1)
        self.samples = scipy.fft.next_fast_len(max(math.ceil(grids.sampling / spacing), 3 * len(w)), real=True)
        self._interval = duration / self.samples

        stops = [0.0, *gauss_nodes(grids.planes)[0], 1.0]
        parts = [np.linspace(a, b, math.ceil((b - a) * grids.steps) + 1)[1:] for a, b in pairwise(stops)]
        self.places = np.concatenate([[0.0], *parts])
        self.planes = np.cumsum([len(part) for part in parts[:-1]])

        *zeros, last = jn_zeros(0, grids.modes + 1)
        self._wavenumbers = np.array(zeros) / grids.wall
        self.radii = self._wavenumbers * grids.wall**2 / last
        self._to_radii = self.at_radii(self.radii)
        self._to_modes = np.linalg.inv(self._to_radii)

        # These are the rates for each atom, and for each inverse squared waist.
        refraction = w / SPEED_OF_LIGHT / STANDARD_DENSITY
        self._refraction = -1j * refraction * medium.refraction(w)
        self._diffraction = 0.5j * SPEED_OF_LIGHT * np.outer(self._wavenumbers**2, 1 / w)
        susceptibility = SPEED_OF_LIGHT * kerr_in_atomic_units(kerr) / (3 * math.pi)
        of_plasma = 2j * math.pi / (SPEED_OF_LIGHT * w) + 1j * refraction * medium.refraction(grids.carrier)
        of_loss = np.full(len(w), -2 * math.pi * tunnelling.binding / SPEED_OF_LIGHT)
        of_kerr = -0.5j * refraction * susceptibility
        self._currents = (np.array([of_plasma, of_loss, of_kerr]) * (w > LOWEST_ORDER * grids.carrier))[:, None]

    def at_radii(self, radii: Real) -> Real:
        """Return the matrix that gives the field at these radii, in waists, from the modes."""
        from scipy.special import j0  # It is slow to import.

        return j0(np.outer(radii, self._wavenumbers))

    def depletion(self, spectra: Complex) -> tuple[Real, Callable[[Real], Complex]]:
        """Return the integral of the ionisation rate in each field, and the pull-back of that."""
        rate, slope = self._tunnelling.rate_and_slope(to_times(spectra, self.samples))

        def pull_back(cotangent: Real) -> Complex:
            return 2 * self.samples * self._interval * cotangent[..., None] * to_spectra(slope, len(self.frequencies))

        return self._interval * rate.sum(axis=-1), pull_back

    def _nonlinear(self, modes: Complex) -> tuple[Complex, Callable[[Complex], Complex]]:
        """Return what the current of one atom in a unit volume adds to dU/dz, and the pull-back of that."""
        terms = len(self.frequencies)
        field = to_times(real_product(self._to_radii, modes), self.samples)
        rate, slope = self._tunnelling.rate_and_slope(field)
        neutral = np.exp(-self._interval * (np.cumsum(rate, axis=-1) - rate / 2))
        inverse = field / (field * field + 1e-30)
        loss = rate * neutral * inverse
        sources = to_spectra(np.array([(1 - neutral) * field, loss, field * field * field]), terms)

        def pull_back(cotangent: Complex) -> Complex:
            of_sources = self._currents.conj() * real_product(self._to_modes.T, cotangent)
            of_plasma, of_loss, of_kerr = to_times(of_sources, self.samples)
            of_exponent = self._interval * (of_plasma * field * neutral - of_loss * loss)
            of_rate = np.cumsum(of_exponent[:, ::-1], axis=-1)[:, ::-1] - of_exponent / 2 + of_loss * neutral * inverse
            of_field = of_plasma * (1 - neutral) - of_loss * loss * inverse + 3 * of_kerr * field * field
            return real_product(self._to_radii.T, to_spectra(of_field + of_rate * slope, terms))

        return real_product(self._to_modes, (self._currents * sources).sum(axis=0)), pull_back

    def _step(
        self, modes: Complex, column: float, depth: float
    ) -> tuple[Complex, Callable[[Complex], tuple[Complex, float, float]]]:
        """Take one step, which has `column` atoms for each unit of area, and whose length is `depth` squared waists.

        The pull-back also gives the derivatives by the logarithms of those two.
        """
        refraction, diffraction = column / 2 * self._refraction, depth / 2 * self._diffraction
        half = np.exp(refraction + diffraction)
        start = half * modes
        first, first_pull_back = self._nonlinear(start)
        second, second_pull_back = self._nonlinear(start + column / 2 * first)
        end = half * (start + column * second)

        def pull_back(of_end: Complex) -> tuple[Complex, float, float]:
            of_sum = half.conj() * of_end
            of_middle = column * second_pull_back(of_sum)
            of_start = of_sum + of_middle + column / 2 * first_pull_back(of_middle)
            of_exponent = of_end * end.conj() + of_start * start.conj()
            by_column = inner(of_exponent.sum(axis=0), refraction)
            by_column += column * (inner(of_sum, second) + inner(of_middle, first) / 2)
            return half.conj() * of_start, by_column, inner(of_exponent, diffraction)

        return end, pull_back

    def propagate(self, focus: Complex, cell: Cell, keep: bool) -> Beam:
        """Return the beam that has the spectrum `focus` on the axis at the focus in vacuum."""
        span = self._profile.span * cell.length
        waist = cell.waists[0]
        # A Gaussian beam is exp(-r^2 / (waist^2 q)) / q, at each frequency and for each waist.
        shares = cell.shares(self.frequencies)[:, None]
        per_length = -2j * SPEED_OF_LIGHT / np.outer(cell.waists**2, self.frequencies)[:, None]
        q = 1 + per_length * (cell.position - span / 2)
        exponents = -((self.radii[:, None] * waist / cell.waists[:, None, None]) ** 2) / q
        shapes = shares * np.exp(exponents) / q
        modes = [real_product(self._to_modes, focus * shapes.sum(axis=0))]

        columns = -np.diff(self._profile.remaining(self.places)) * cell.density * span
        depths = np.diff(self.places) * span / waist**2
        is_taped = keep and 80 * len(columns) * len(self.radii) * self.samples <= TAPE_BYTES
        tape = []
        for column, depth in zip(columns, depths):
            tick()
            end, back = self._step(modes[-1], column, depth)
            modes.append(end)
            tape.append(back if is_taped else None)

        def pull_back(of_modes: Complex) -> tuple[Complex, Cell]:
            cotangent = of_modes[-1]
            by_column = by_depth = 0.0
            for index in reversed(range(len(columns))):
                tick()
                if cotangent.any():
                    back = tape[index] or self._step(modes[index], columns[index], depths[index])[1]
                    cotangent, of_column, of_depth = back(cotangent)
                    by_column += of_column
                    by_depth += of_depth
                cotangent = cotangent + of_modes[index]
            of_entrance = real_product(self._to_modes.T, cotangent)
            # This is the derivative by the logarithm of each shape.
            of_shapes = of_entrance.conj() * focus * shapes
            of_q = -of_shapes * (1 + exponents) / q
            by_distance = float((of_q * per_length).sum().real)
            by_ratios = 2 * (of_shapes * exponents).sum(axis=(1, 2)).real
            by_waists = -2 * (of_q * (q - 1)).sum(axis=(1, 2)).real - by_ratios
            by_waists[0] += by_ratios.sum() - 2 * by_depth
            by_length = (by_column + by_depth - by_distance * span / 2) / cell.length
            gradient = Cell(by_column / cell.density, by_length, by_distance, by_waists / cell.waists, cell.colours)
            return (of_entrance * shapes.sum(axis=0).conj()).sum(axis=0), gradient

        return Beam(np.array(modes), pull_back)
