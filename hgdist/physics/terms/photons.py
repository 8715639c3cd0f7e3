"""The photon target counts the photons that one atom emits in a band, or in one harmonic.

By Larmor's formula, a charge with the acceleration a(t) emits 2 |F(w)|^2 / (3 pi c^3 w) photons for each unit of the
frequency w, where F is the Fourier transform of a. All quantities are in atomic units.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect, expect_numbers
from hgdist.physics import optics
from hgdist.physics.arguments import takes_units
from hgdist.physics.filters import check_below_nyquist, checked_band
from hgdist.physics.systems.grid import GridSystem
from hgdist.physics.systems.interface import AnyAtom, System
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.terms.detector import as_detector
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Score, Scorer
from hgdist.physics.timegrid import TimeGrid
from hgdist.reading import python_values as given_in

# A flat band has so many parts of equal width.
PARTS = 4
# Simpson's rule takes so many intervals for each spacing pi/T of the grid's frequencies.
INTERVALS_PER_SPACING = 8
# A pulse drives no more harmonics once its field has fallen to this fraction of its peak.
END_OF_PULSE = 0.1


def photons_per_power(frequencies: Real, observable: Any) -> Real:
    """Return the photons for each unit of frequency that |F(w)|^2 = 1 of the dipole or the acceleration means."""
    is_dipole = observable is None or (isinstance(observable, str) and observable == "dipole")
    if not (is_dipole or (isinstance(observable, str) and observable == "acceleration")):
        raise InputError('target.observable: photons can be counted only from "acceleration" or "dipole".')
    return 2 / (3 * math.pi * optics.SPEED_OF_LIGHT**3) * frequencies ** (3.0 if is_dipole else -1.0)


def is_one_electron(system: System) -> bool:
    """Return whether the system's "acceleration", which is a force, is that of its dipole."""
    if isinstance(system, GridSystem):
        return system.mass == 1 and abs(abs(system.dipole_slope) - 1) < 1e-3
    return isinstance(system, AnyAtom)


def check_radiates(system: System, observable: Any) -> None:
    """Raise an `InputError` if a grid's "acceleration" is the force on something other than an electron."""
    is_force = isinstance(observable, str) and observable == "acceleration"
    if is_force and isinstance(system, GridSystem) and not is_one_electron(system):
        raise InputError(
            f'target.observable: "acceleration" counts the photons of one electron, and system.mass is {system.mass:g} '
            f'and the slope of system.dipole {system.dipole_slope:.4g}. Use "dipole".'
        )


class _BandTransform:
    """A `_BandTransform` gives F at nodes from one edge of a band to the other, whatever the grid's frequencies are."""

    def __init__(self, grid: TimeGrid, low: float, high: float) -> None:
        from scipy.signal import ZoomFFT  # It is slow to import.

        per_part = 2 * math.ceil((high - low) / PARTS / grid.spacing * INTERVALS_PER_SPACING / 2)
        self.nodes = np.linspace(low, high, PARTS * per_part + 1)
        spacing = (high - low) / (PARTS * per_part)
        simpson = np.append(np.tile([2.0, 4.0], per_part // 2), 1.0) * spacing / 3
        simpson[0] /= 2
        # This has a row for each part, with the weight of each node in that part's integral.
        self.weights = np.zeros((PARTS, len(self.nodes)))
        for part in range(PARTS):
            self.weights[part, part * per_part : (part + 1) * per_part + 1] = simpson
        cycles = spacing * grid.step / (2 * math.pi)
        times, nodes = grid.steps + 1, len(self.nodes)
        self._over_times = ZoomFFT(times, [0, nodes * cycles], nodes, fs=1)
        self._over_nodes = ZoomFFT(nodes, [0, times * cycles], times, fs=1)
        self._shift = grid.dt * np.exp(1j * low * grid.times)

    def apply(self, signal: Complex) -> Complex:
        """Return the integral of signal(t) exp(iwt) dt at each node, along the last axis."""
        return self._over_times((self._shift * signal).conj()).conj()

    def adjoint(self, light: Complex) -> Complex:
        """Apply the conjugate transpose of `apply`."""
        return self._shift.conj() * self._over_nodes(light)


@takes_units("target", band=given_in.FREQUENCY, fundamental=given_in.FREQUENCY, detector=as_detector)
@dataclass(frozen=True, kw_only=True)
class PhotonTarget(EmissionTarget):
    """A `PhotonTarget` counts the photons that one atom or a gas emits in a band. A bare number is in atomic units.

    Args:
        band: the two edges, such as ("30 eV", "40 eV"). Give this or `harmonic`.
        harmonic: an order, for the band from half an order below it to half an order above.
        fundamental: the frequency of the first order; by default the laser's.
        flat: if true, the value is four times the geometric mean of the photons in the band's four quarters.
        window: a function of t, or its values at the problem's `times`. It multiplies <O>(t) - <O>(0), and is by
            default "smooth".
        observable: "acceleration" or "dipole"; by default the first for one electron's high orders, else the second.
        polarisation: "x", "y", "both", or one helicity: "anticlockwise" or "clockwise".
        observable_y: is not needed, since the part along y follows from `observable`.
        detector: for a gas, "beam" for all its light, "axis" for that per steradian on the axis, or a half-angle.
    """

    band: tuple[float, float] | None = None
    harmonic: float | None = None
    fundamental: float | None = None
    flat: bool = False

    @property
    def edges(self) -> tuple[float, float]:
        """The lowest and the highest frequency that count."""
        self._exactly_one("photons", "band", "harmonic")
        if self.harmonic is None:
            if self.fundamental is not None:
                raise InputError("target.fundamental: has no effect without target.harmonic. Remove it.")
            return checked_band(self.band)
        expect_numbers(harmonic=self.harmonic, fundamental=self.fundamental)
        assert self.fundamental is not None
        if not 1 <= self.harmonic < math.inf:
            raise InputError(f"target.harmonic: is {self.harmonic:g}. Give an order of 1 or more.")
        if not 0 < self.fundamental < math.inf:
            raise InputError(f"target.fundamental: is {self.fundamental:g}. It must be a positive frequency.")
        return (self.harmonic - 0.5) * self.fundamental, (self.harmonic + 0.5) * self.fundamental

    def check(self, system: System, grid: TimeGrid) -> None:
        expect(self.flat, bool | np.bool_, "target.flat", "True or False")
        check_radiates(system, self.observable)
        super().check(system, grid)

    def min_steps(self, duration: float) -> int:
        return math.ceil(2 * self.edges[1] * duration / math.pi)

    def band_on(self, grid: TimeGrid) -> Real:
        """Return the fraction of each frequency's own interval that lies in the band, over the largest such."""
        low, high = self.edges
        check_below_nyquist(high, "target.band" if self.harmonic is None else "target.harmonic", grid)
        tops = np.minimum(grid.frequencies + grid.spacing / 2, high)
        overlaps = np.maximum(tops - np.maximum(grid.frequencies - grid.spacing / 2, low), 0)
        return overlaps / overlaps.max()

    def _counter(self, grid: TimeGrid) -> Callable[[Real], tuple[Real, Callable[[Real], Real]]]:
        """Return a function of the response, which gives the photons in each part of the band and their pull-back."""
        self.band_on(grid)  # This checks the band.
        transform = _BandTransform(grid, *self.edges)
        weights = transform.weights * photons_per_power(transform.nodes, self.observable)
        gate = self.gate(grid)

        def count(response: Real) -> tuple[Real, Callable[[Real], Real]]:
            light = transform.apply(gate.apply(response))

            def pull_back(dJ_dcounts: Real) -> Real:
                return gate.pull_back(2 * transform.adjoint(dJ_dcounts @ weights * light), len(response))

            return weights @ optics.power(light), pull_back

        return count

    def scorer(self, grid: TimeGrid) -> Scorer:
        count = self._counter(grid)

        def score(response: Real) -> Score:
            counts, pull_back = count(response)
            if not self.flat:
                return Score(float(counts.sum()), lambda: pull_back(np.ones(PARTS)))
            value = PARTS * float(np.prod(counts ** (1 / PARTS)))
            return Score(value, lambda: pull_back(value / PARTS / np.where(counts > 0, counts, 1)))

        return score

    def metrics(self, grid: TimeGrid, response: Real, value: float, end_slope: float) -> dict[str, float]:
        count = self._counter(grid)
        counts, _ = count(response)
        return {
            "emission": value,
            "photons": float(counts.sum()),
            "band_flatness": float(counts.min() / (counts.max() or math.nan)),
            "leakage": self.leakage(grid, response, lambda each: float(count(each)[0].sum())),
        }

    def timing_metrics(self, grid: TimeGrid, field: Real, response: Real) -> dict[str, float]:
        """Return the fraction of the band's light that comes after the pulse, which grows with the duration."""
        low, high = self.edges
        envelope = optics.envelope(grid, field)
        if not envelope.max() > 0:
            return {}
        # The band cannot tell times apart that are closer than this.
        end = grid.times[envelope >= END_OF_PULSE * envelope.max()][-1] + 2 * math.pi / (high - low)
        light = self.band_on(grid) * grid.fourier(self.gate(grid).apply(response))
        energies = grid.dt * optics.power(grid.from_fourier(light))
        return {"late_emission": float(energies[grid.times > end].sum() / (energies.sum() or math.nan))}


def plateau(binding: float, grid: TimeGrid, field: Real, fundamental: float) -> tuple[float, float]:
    """Return the band of an atom's high harmonics in the field e(t): from the ionisation energy to past the cut-off.

    Each edge is an even order, where one colour emits the least.
    """
    if not fundamental > 0:
        raise InputError("field: is zero at every time, so it makes no harmonics. Check its values.")
    # The plateau ends a little above the classical cut-off (Lewenstein et al., Phys. Rev. A 49, 1994).
    end = classical_trajectories(grid, field, None).cut_off(binding) + 0.32 * binding
    first = 2 * math.ceil(binding / fundamental / 2)
    last = max(2 * math.ceil(end / fundamental / 2), first + 2)
    return first * fundamental, last * fundamental
