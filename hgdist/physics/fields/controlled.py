"""This module has what the fields share that a few controls make, at no cost.

Such a field is the cosine series through its samples e(t_i), in one channel. `values` stands for the controls in atomic
units, and each unknown is a control divided by its scale.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.fields.bounded import BoundedConstraints, BoundedSpace
from hgdist.physics.fields.control import Control
from hgdist.physics.fields.fitting import fit
from hgdist.physics.fields.interface import FieldSpace, Pulse, Starts
from hgdist.physics.fields.resampling import resample
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


class Ranges(NamedTuple):
    """`Ranges` holds the start and the bounds of every control, in atomic units."""

    start: Real
    lower: Real
    upper: Real


class ControlledSpace(BoundedSpace):
    """A `ControlledSpace` maps the controls to the field's samples in time, and those to the amplitudes."""

    has_cost = False
    has_controls = True

    def __init__(self, grid: TimeGrid, ranges: Mapping[str, Sequence[float]], max_amplitude: float | None) -> None:
        """`ranges` has the start, the least and the largest value of each control."""
        self.grid = grid
        self._given = ranges
        self.names = list(ranges)
        self.places = {name: place for place, name in enumerate(ranges)}
        self.size = len(ranges)
        self.free = np.arange(grid.steps + 1)
        self.ranges = Ranges(*np.array(list(ranges.values()), float).reshape(-1, 3).T)
        self.constraints = BoundedConstraints(self, max_amplitude)
        self.starts = ControlStarts(self)

    @abstractmethod
    def samples(self, values: Real) -> Real:
        """Return e(t_i) for these values of the controls, of shape (M + 1,)."""

    @abstractmethod
    def pull_back_samples(self, values: Real, dJ_dsamples: Real) -> Real:
        """Return dJ by the controls from dJ by the samples, along the last axis."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Real:
        """Return random unknowns."""

    @property
    def named_controls(self) -> dict[str, Control]:
        return {name: Control(start=start, min=low, max=high) for name, (start, low, high) in self._given.items()}

    def own_controls(self, controls: dict[str, float] | None) -> dict[str, float] | None:
        """Return the controls of a pulse from elsewhere under this space's names, or None if they are foreign."""
        return controls if controls and controls.keys() & self.places.keys() else None

    def set_scale(self, scale: Real) -> None:
        """Set the scale to the nearest powers of two, so that controls and unknowns convert without rounding."""
        self.scale = 2.0 ** np.round(np.log2(scale))
        self.start, self.lower, self.upper = np.array(self.ranges) / self.scale

    def amplitudes(self, unknowns: Real) -> Real:
        return self.grid.to_spectrum(self.samples(unknowns * self.scale))[None]

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        dJ_dsamples = self.grid.signal_gradient(gradient[..., 0, :])
        return self.pull_back_samples(unknowns * self.scale, dJ_dsamples) * self.scale

    def unknowns(self, pulse: Pulse) -> Real:
        if pulse.controls is None:
            return self._fitted(pulse)
        values = [pulse.controls.get(name, start) for name, start in zip(self.names, self.ranges.start)]
        return np.array(values) / self.scale

    def _fitted(self, pulse: Pulse) -> Real:
        """Return the unknowns that come nearest to a free field, by least squares."""
        start = self.constraints.feasible_start
        wanted = resample(pulse.frequencies, pulse.amplitudes[0], self.grid)
        return fit(self, wanted[None], start).unknowns if self.size and wanted.any() else start

    def refine(self, pulse: Pulse) -> Pulse:
        if pulse.controls is None:
            return Pulse(self.grid.frequencies, self.grid.resized(pulse.amplitudes))
        return self.pulse(self.unknowns(pulse))

    def shares_unknowns(self, other: FieldSpace) -> bool:
        return isinstance(other, ControlledSpace) and other.names == self.names

    @cached_property
    def max_frequency(self) -> float:  # type: ignore[override]
        """The highest frequency in the start and in a few random settings."""
        random = np.random.default_rng(0)
        tried = [self.start]
        if self.size:
            tried += [self.draw(random) for _ in range(6)]
        sizes = np.nan_to_num(np.abs([self.amplitudes(unknowns)[0] for unknowns in tried])).max(axis=0)
        return self.grid.frequencies[sizes >= 1e-6 * sizes.max()][-1]

    def energy(self, amplitudes: Real) -> float:
        return 0.0

    def energy_gradient(self, amplitudes: Real) -> Real:
        return np.zeros_like(amplitudes)

    def extent(self, unknowns: Real) -> float:
        return math.sqrt(self.size)

    def relative_change(self, old: Real, new: Real) -> float:
        return float(np.abs(new - old).max())

    def advice(self, system: System) -> Iterator[str]:
        if not np.array_equal(self.constraints.feasible_start, self.start):
            yield "field.max_amplitude: the start exceeds it, and is moved to a setting that does not."

    def description(self) -> str:
        if not self.size:
            return "the pulse is fixed, and a run only simulates it"
        return f"{self.size} controls" if self.size > 1 else "one control"


class ControlStarts(Starts):
    """`ControlStarts` are the controls' own start, and random settings that the space draws."""

    def __init__(self, space: ControlledSpace) -> None:
        self._space = space

    def _feasible_pulse(self, unknowns: Real) -> Pulse:
        return self._space.pulse(self._space.constraints.make_feasible(unknowns))

    def check_guess(self) -> None:
        constraints = self._space.constraints
        constraints.make_feasible(constraints.feasible_start)

    def guess(self, system: System) -> Pulse:
        return self._space.pulse(self._space.constraints.feasible_start)

    default_guess = guess

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        return self._feasible_pulse(self._space.draw(random))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        """Return a pulse that lies from a tenth to all of the way from `parent` towards a random start."""
        unknowns = self._space.unknowns(parent)
        fraction = 10 ** -random.uniform()
        return self._feasible_pulse(unknowns + fraction * (self._space.draw(random) - unknowns))

    def inherit(self, pulse: Pulse) -> Pulse:
        pulse = pulse._replace(controls=self._space.own_controls(pulse.controls))
        return self._feasible_pulse(self._space.unknowns(pulse))
