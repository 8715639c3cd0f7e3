"""This module estimates the size of an atom's model from the classical trajectories of a freed electron.

As in the three-step model of Corkum, and of Kulander, Schafer and Krause, the electron is born at rest at the nucleus
at a time t0, and then feels only the field. Up to a sign that does not matter here,

    v(t) = A(t) - A(t0),  where A(t) is the integral of e(t).

All quantities are in atomic units.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hgdist.arrays import Real
from hgdist.physics import optics
from hgdist.physics.timegrid import TimeGrid

# A trajectory begins wherever the field has at least this fraction of its peak.
MIN_BIRTH_FRACTION = 0.5
# Each trajectory is followed for this many optical cycles.
CYCLES = 1.5
SAMPLES_IN_A_CYCLE = 64


class ClassicalTrajectories(NamedTuple):
    """`ClassicalTrajectories` holds the extremes of the electron's motion in one field.

    Attributes:
        peak: the largest |e(t)|.
        ponderomotive: the ponderomotive energy Up = A0^2 / 4, where A0 is half the range of A(t).
        distance: the farthest that an electron goes and still returns.
        energy: the highest kinetic energy with which an electron returns.
        speed: the highest speed of any electron.
        wanted: the lowest and the highest frequency of the target's band.
        cycles: the number of optical cycles in which electrons are freed.
    """

    peak: float = 0.0
    ponderomotive: float = 0.0
    distance: float = 0.0
    energy: float = 0.0
    speed: float = 0.0
    wanted: tuple[float, float] = (0.0, 0.0)
    cycles: float = 0.0

    def cut_off(self, binding: float) -> float:
        """Return the classical cut-off photon energy. For a long pulse of one colour it is Ip + 3.17 Up."""
        return binding + self.energy


def classical_trajectories(grid: TimeGrid, field: Real, band: Real | None) -> ClassicalTrajectories:
    """Follow the electrons that a field frees. `field` is e(t) and `band` the target's filter, of shape (M + 1,)."""
    inside = [0.0] if band is None else grid.frequencies[band >= 0.1 * band.max()]
    # A filter without an end, such as w^4, asks for no frequency in particular.
    highest = inside[-1] if inside[-1] < grid.frequencies[-1] else inside[0]
    wanted = (float(inside[0]), float(highest))
    peak = float(np.abs(field).max())
    if not peak > 0:
        return ClassicalTrajectories(wanted=wanted)

    carrier = optics.carrier(grid, field)
    cycle = min(2 * math.pi / carrier, grid.duration) if carrier > 0 else grid.duration
    stride = max(1, int(cycle / SAMPLES_IN_A_CYCLE / grid.step))
    step = stride * grid.step
    vector_potential = (np.cumsum(field) - field / 2)[::stride] * grid.step
    length = math.ceil(CYCLES * cycle / step) + 1
    strength = np.abs(field[::stride])
    is_birth = strength >= MIN_BIRTH_FRACTION * strength.max()

    # These arrays have a row for each time of birth, and a column for each step since then.
    padded = np.pad(vector_potential, (0, length - 1), mode="edge")
    velocities = sliding_window_view(padded, length)[is_birth] - vector_potential[is_birth, None]
    positions = (np.cumsum(velocities, axis=1) - velocities / 2) * step
    farthest = np.maximum.accumulate(np.abs(positions), axis=1)[:, 2:]

    # An electron returns where its position changes sign. Its velocity is interpolated to that moment.
    is_return = positions[:, 2:] * positions[:, 1:-1] < 0
    fraction = np.abs(positions[:, 1:-1]) / (np.abs(np.diff(positions)[:, 1:]) + 1e-300)
    return_velocities = (velocities[:, 1:-1] + fraction * np.diff(velocities)[:, 1:])[is_return]
    return ClassicalTrajectories(
        peak=peak,
        ponderomotive=float(np.ptp(vector_potential)) ** 2 / 16,
        distance=float(farthest[is_return].max(initial=0)),
        energy=float((return_velocities**2).max(initial=0)) / 2,
        speed=float(np.abs(velocities).max()),
        wanted=wanted,
        cycles=float(np.ptp(np.flatnonzero(is_birth))) * step / cycle,
    )


class Size(NamedTuple):
    """A `Size` says what an atom's model must hold.

    Attributes:
        free: the radius at which the absorber begins.
        width: the width of the absorber.
        momentum: the largest momentum that the radial grid must resolve.
        waves: the number of partial waves above the initial one.
        damping: the rate at which the fastest electrons are absorbed, or zero.
    """

    free: float
    width: float
    momentum: float
    waves: float
    damping: float = 0.0


def undamped_size_for(trajectories: ClassicalTrajectories, binding: float) -> Size:
    """Return the size that these trajectories need if the radii must resolve every electron until it is at the wall.

    The coefficients here and in `size_for` were fitted to converged runs of the noble gases and hydrogen, from 400 to
    1200 nm.
    """
    decay = math.sqrt(2 * binding)  # The bound state falls off as exp(-decay r).
    free = 2 / decay**2 + 22 / decay + trajectories.distance
    width = 40.0
    return_momentum = math.sqrt(2 * trajectories.energy)
    escape_momentum = min(trajectories.speed, math.sqrt(2 * trajectories.peak * (free + width)))
    _, highest_frequency = trajectories.wanted
    target_momentum = math.sqrt(2 * max(highest_frequency - binding, 0))
    momentum = max(1.4 * return_momentum + 0.75, escape_momentum, target_momentum + 0.6, 1.3)
    waves = 10 + 5 * escape_momentum + 0.3 * return_momentum * trajectories.distance
    return Size(free, width, momentum, waves)


def size_for(trajectories: ClassicalTrajectories, binding: float, level: float = 0.0) -> Size:
    """Return the size at which the light of these trajectories is right to about 1%, if fast electrons are absorbed.

    Each unit of `level` makes that error about three times smaller.
    """
    undamped = undamped_size_for(trajectories, binding)
    if not trajectories.distance:
        return undamped  # The field is static or zero, and what it frees is all fast.
    _, highest_frequency = trajectories.wanted
    highest_energy = max(trajectories.energy + 0.3 * binding, highest_frequency - binding)
    # In a long pulse, slow electrons stay for many cycles, and their quiver far from the nucleus needs high waves.
    for_length = min(max(0.9 + 0.04 * (trajectories.cycles - 3), 0.9), 1.45)
    # Where several photons ionise the atom, they also fill wide bound states, which the absorber must not take.
    keldysh = math.sqrt(binding / (2 * trajectories.ponderomotive))
    for_bound_states = 25 * min(max(keldysh - 1.3, 0), 0.7)
    return Size(
        free=undamped.free + 3 + 8 * level + for_bound_states,
        width=18 * 1.15**level,
        momentum=max(math.sqrt(2 * highest_energy), 1.25) + 0.65 + 0.1 * level,
        waves=undamped.waves * for_length * 1.33**level,
        damping=round(max(20 * trajectories.peak, 0.1), 2),
    )
