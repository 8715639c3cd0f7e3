"""Fields to start from: the default guess, random fields, and a field moved to another grid."""

import math

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.field import FieldSpace, FilteredSpace
from hgdist.physics.operators import overlap
from hgdist.physics.system import System
from hgdist.physics.timegrid import NORM, TimeGrid


def rms(amplitudes: Real, grid: TimeGrid) -> float:
    """The root mean square of the field in time."""
    return math.sqrt(float(grid.dw @ amplitudes**2) / grid.duration)


def _coupling(system: System) -> tuple[float, float]:
    """How strongly the dipole couples the initial state to others, and their typical energy from it."""
    dynamics, state = system.dynamics, system.initial
    reached = dynamics.dipole * state
    reached = reached - np.vdot(state, reached) * state
    spread = float(np.linalg.norm(reached))
    if spread <= 1e-10 * np.abs(dynamics.dipole).max():
        return float(dynamics.dipole.std()) or 1.0, 0.0
    energy = overlap(state, dynamics.hamiltonian(state))
    return spread, float(np.linalg.norm(dynamics.hamiltonian(reached) - energy * reached)) / spread


def _band(system: System, space: FieldSpace) -> Real:
    """Where a field should lie: in the filter, or without one, up to about twice the first transition."""
    if isinstance(space, FilteredSpace):
        return space.amplitudes(space.softness / space.scale) / space.softness.max()
    width = 2 * max(_coupling(system)[1], 2 * space.grid.spacing)
    return np.exp(-0.5 * (space.grid.frequencies / width) ** 2)


def strength_range(system: System, space: FieldSpace) -> tuple[float, float]:
    """The rms fields whose Rabi frequencies are pi / T, and the middle of the band."""
    band, grid = _band(system, space), space.grid
    middle = max(float(band @ grid.frequencies / band.sum()), grid.spacing)
    spread = _coupling(system)[0]
    return grid.spacing / spread, middle / spread


def default_guess(system: System, space: FieldSpace) -> Real:
    """The shape of the band, at the weakest of the usual strengths."""
    band = _band(system, space)
    if space.zero_ends:
        # The band's own shape is a pulse at t = 0, of which the constraint would leave nothing.
        band = band * np.cos(space.grid.frequencies * space.grid.duration / 2)
    return band * (strength_range(system, space)[0] / (rms(band, space.grid) or 1.0))


def noise(system: System, space: FieldSpace, random: np.random.Generator) -> Real:
    """Random amplitudes in the band, for a field of rms 1 that vanishes at the ends if it must."""
    amplitudes = _band(system, space) * random.normal(size=space.grid.steps + 1)
    if not isinstance(space, FilteredSpace):
        amplitudes = space.grid.to_spectrum(space.grid.to_signal(amplitudes) * space.softness / space.softness.max())
    amplitudes = space.amplitudes(space.project(space.scaled(amplitudes)))
    return amplitudes / rms(amplitudes, space.grid)


def random_start(
    system: System, space: FieldSpace, seed: int, index: int, strengths: tuple[float, float] | None = None
) -> Real:
    """Start number `index`. Its rms is log-uniform over `strengths`: good optima lie at very different ones."""
    random = np.random.default_rng([seed, index])
    low, high = strengths or strength_range(system, space)
    return low * (high / low) ** random.uniform() * noise(system, space, random)


def perturbed_start(system: System, space: FieldSpace, seed: int, index: int, parent: Real) -> Real:
    """`parent` plus noise, whose rms is log-uniform between a tenth of the parent's and all of it."""
    random = np.random.default_rng([seed, index])
    return parent + 10 ** -random.uniform() * rms(parent, space.grid) * noise(system, space, random)


def on_grid(frequencies: Real, amplitudes: Real, grid: TimeGrid) -> Real | None:
    """The amplitudes over all of `grid.frequencies`, or None if a frequency is not one of them."""
    places = frequencies / grid.spacing
    index = np.rint(np.minimum(places, grid.steps + 1)).astype(int)
    used = amplitudes != 0
    if (np.abs(places - index)[used] > 0.02).any() or (index[used] > grid.steps).any():
        return None
    out = np.zeros(grid.steps + 1)
    out[index[used]] = amplitudes[used]
    return out


def resample(frequencies: Real, amplitudes: Real, grid: TimeGrid) -> Real:
    """A field from any grid: the same e(t) while both last, and zero after the old one has ended."""
    inside = frequencies < grid.frequencies[-1] + grid.spacing / 2
    spacing = float(np.diff(frequencies).min()) if len(frequencies) > 1 else grid.spacing
    if abs(spacing / grid.spacing - 1) < 0.02:
        same = on_grid(frequencies[inside], amplitudes[inside], grid)
        if same is not None:
            return same
    weights = NORM * spacing * np.where(frequencies == 0, 0.5, 1.0) * amplitudes
    used = np.flatnonzero(inside & (amplitudes != 0))
    signal = np.zeros(grid.steps + 1)
    for group in np.array_split(used, 1 + len(used) * grid.steps // 2**22):
        signal += np.cos(np.outer(grid.times, frequencies[group])) @ weights[group]
    return grid.to_spectrum(signal * (grid.times <= math.pi / spacing * (1 + 1e-9)))


def inherit(frequencies: Real, amplitudes: Real, space: FieldSpace) -> Real:
    """A field from elsewhere, as a guess.

    Cutting a pulse off leaks into every frequency, and far out in a smooth filter's tails that would cost
    far more than the whole pulse. Such amplitudes are clipped to the largest cost inside the band.
    """
    moved = resample(frequencies, amplitudes, space.grid)
    scaled = space.scaled(moved)
    if isinstance(space, FilteredSpace):
        most = np.abs(scaled[space.softness >= 1e-3 * space.softness.max()]).max()
        scaled = np.clip(scaled, -most, most)
    return space.amplitudes(scaled)
