"""How far and how fast a field drives a freed electron, by classical paths, and the size of model that this needs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hgdist.arrays import Real
from hgdist.physics import optics
from hgdist.physics.timegrid import TimeGrid

# Paths begin where the field has this share of its peak, and are followed for so many cycles.
BIRTH_FROM, CYCLES = 0.5, 1.5
SAMPLES_IN_A_CYCLE = 64


class ClassicalTrajectories(NamedTuple):
    peak: float = 0.0  # the field's
    ponderomotive: float = 0.0
    distance: float = 0.0  # the farthest that an electron goes and still returns
    energy: float = 0.0  # the most that it returns with
    speed: float = 0.0  # the highest of any electron
    wanted: tuple[float, float] = (0.0, 0.0)  # the frequencies that the target's band lies between

    def cut_off(self, binding: float) -> float:
        return 1.32 * binding + self.energy


def classical_trajectories(grid: TimeGrid, field: Real, band: Real | None) -> ClassicalTrajectories:
    inside = [0.0] if band is None else grid.frequencies[band >= 0.1 * band.max()]
    # A filter without an end, such as w^4, asks for no frequency in particular.
    wanted = (float(inside[0]), float(inside[-1] if inside[-1] < grid.frequencies[-1] else inside[0]))
    if not (peak := float(np.abs(field).max())) > 0:
        return ClassicalTrajectories(wanted=wanted)
    carrier = optics.carrier(grid, field)
    cycle = min(2 * math.pi / carrier, grid.duration) if carrier > 0 else grid.duration
    stride = max(1, int(cycle / SAMPLES_IN_A_CYCLE / grid.step))
    potential = (np.cumsum(field) - field / 2)[::stride] * grid.step
    length = math.ceil(CYCLES * cycle / (stride * grid.step)) + 1
    born = np.abs(field[::stride]) >= BIRTH_FROM * np.abs(field[::stride]).max()
    speeds = sliding_window_view(np.pad(potential, (0, length - 1), mode="edge"), length)[born] - potential[born, None]
    places = (np.cumsum(speeds, axis=1) - speeds / 2) * (stride * grid.step)
    crossed = places[:, 2:] * places[:, 1:-1] < 0
    farthest = np.maximum.accumulate(np.abs(places), axis=1)[:, 2:]
    share = np.abs(places[:, 1:-1]) / (np.abs(np.diff(places)[:, 1:]) + 1e-300)
    energy = float(((speeds[:, 1:-1] + share * np.diff(speeds)[:, 1:])[crossed] ** 2).max(initial=0)) / 2
    ponderomotive = float(np.ptp(potential)) ** 2 / 16
    return ClassicalTrajectories(
        peak, ponderomotive, float(farthest[crossed].max(initial=0)), energy, float(np.abs(speeds).max()), wanted
    )


class Size(NamedTuple):
    """What an atom's model must hold."""

    free: float  # the radius at which the absorber begins
    width: float  # of the absorber
    momentum: float
    waves: float  # beyond the initial one


def size_for(reach: ClassicalTrajectories, binding: float) -> Size:
    """Fitted to converged runs of the noble gases and hydrogen, from 400 to 1200 nm."""
    decay = math.sqrt(2 * binding)
    free, width = 2 / decay**2 + 22 / decay + reach.distance, 40.0
    returning = math.sqrt(2 * reach.energy)
    escaping = min(reach.speed, math.sqrt(2 * reach.peak * (free + width)))
    momentum = max(1.4 * returning + 0.75, escaping, math.sqrt(2 * max(reach.wanted[1] - binding, 0)) + 0.6, 1.3)
    return Size(free, width, momentum, 10 + 5 * escaping + 0.3 * returning * reach.distance)
