"""What the fields share that a few settings make, at no cost: the cosine series through their samples in time."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, expect, expect_numbers, shown, suggest
from hgdist.physics.fields.fenced import ConstrainedSpace
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.fields.peaks import check_limit
from hgdist.physics.fields.resampling import resample
from hgdist.physics.systems.interface import System
from hgdist.physics.timegrid import TimeGrid


class ControlledSpace(ConstrainedSpace):
    """Each unknown is a control over its `scale`: the change in it that makes a noticeably different pulse."""

    has_cost, has_controls = False, True
    scale: Real

    def __init__(self, grid: TimeGrid, ranges: Mapping[str, Sequence[float]], limit: float | None) -> None:
        """`ranges` has the start, the least and the largest value of each control."""
        check_limit(limit)
        self.grid, self.limit, self.names = grid, limit, list(ranges)
        self.size, self.free = len(ranges), np.arange(grid.steps + 1)
        self.ranges = np.array(list(ranges.values()), float).reshape(-1, 3).T

    @abstractmethod
    def samples(self, values: Real) -> Real:
        """e(t_i) for these values of the controls."""

    @abstractmethod
    def by_values(self, values: Real, by_samples: Real) -> Real:
        """From derivatives by the samples to those by the controls, along the last axis."""

    @abstractmethod
    def draw(self, random: np.random.Generator) -> Real:
        """Random unknowns."""

    def set_scale(self, scale: Real) -> None:
        """To powers of two, so that controls and unknowns convert without rounding."""
        self.scale = 2.0 ** np.round(np.log2(scale))
        self.start, self.lower, self.upper = self.ranges / self.scale

    def amplitudes(self, unknowns: Real) -> Real:
        return self.grid.to_spectrum(self.samples(unknowns * self.scale))

    def pull_back(self, unknowns: Real, gradient: Real) -> Real:
        return self.by_values(unknowns * self.scale, self.grid.signal_gradient(gradient)) * self.scale

    def pulse(self, unknowns: Real) -> Pulse:
        controls = dict(zip(self.names, (unknowns * self.scale).tolist()))
        return Pulse(self.grid.frequencies, self.amplitudes(unknowns), controls)

    def unknowns(self, pulse: Pulse) -> Real:
        if pulse.controls is None:
            return self._fitted(pulse)
        return (
            np.array([pulse.controls.get(name, start) for name, start in zip(self.names, self.ranges[0])]) / self.scale
        )

    def _fitted(self, pulse: Pulse) -> Real:
        """The unknowns that come nearest to a free field."""
        from scipy.optimize import minimize  # slow to import, and seldom needed

        wanted = resample(pulse.frequencies, pulse.amplitudes, self.grid)
        if not (self.size and wanted.any()):
            return self.first

        def distance(unknowns: Real) -> tuple[float, Real]:
            miss = (self.amplitudes(unknowns) - wanted) / np.linalg.norm(wanted)
            return miss @ miss, self.pull_back(unknowns, 2 * miss / np.linalg.norm(wanted))

        bounds, options = list(zip(self.lower, self.upper)), {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 300}
        return minimize(distance, self.first, jac=True, bounds=bounds, options=options).x

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        expect(controls, Mapping, "controls", "a dictionary of names and values")
        for name in controls.keys() - set(self.names):
            raise InputError(f"controls: {shown(name)} is unknown. {suggest(str(name), self.names)}")
        expect_numbers(**controls)
        first = self.pulse(self.first)
        return self.refine(first._replace(controls={**(first.controls or {}), **controls}))

    def by_controls(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        if not pulse.controls:
            return {}
        return dict(zip(self.names, (self.pull_back(self.unknowns(pulse), gradient) / self.scale).tolist()))

    def shares_unknowns(self, other: FieldSpace) -> bool:
        return isinstance(other, ControlledSpace) and other.names == self.names

    def pull_back_controls(self, by_controls: Mapping[str, float]) -> Real:
        return np.array([by_controls[name] for name in self.names]) * self.scale

    @cached_property
    def fastest(self) -> float:  # type: ignore[override]
        """From the start and a few random settings."""
        random = np.random.default_rng(0)
        tried = [self.start, *(self.draw(random) for _ in range(6 if self.size else 0))]
        sizes = np.nan_to_num(np.abs([self.amplitudes(unknowns) for unknowns in tried])).max(axis=0)
        return self.grid.frequencies[sizes >= 1e-6 * sizes.max()][-1]

    def energy(self, amplitudes: Real) -> float:
        return 0.0

    def energy_gradient(self, amplitudes: Real) -> Real:
        return np.zeros_like(amplitudes)

    def extent(self, unknowns: Real) -> float:
        return math.sqrt(self.size)

    def relative_change(self, old: Real, new: Real) -> float:
        return float(np.abs(new - old).max())

    def check_guess(self) -> None:
        self.make_feasible(self.first)

    def guess(self, system: System) -> Pulse:
        return self.pulse(self.first)

    default_guess = guess

    def random(self, system: System, random: np.random.Generator, strengths: Sequence[float] | None) -> Pulse:
        return self.pulse(self.make_feasible(self.draw(random)))

    def perturbed(self, system: System, random: np.random.Generator, parent: Pulse) -> Pulse:
        """From a tenth to all of the way towards a random start."""
        unknowns = self.unknowns(parent)
        return self.pulse(self.make_feasible(unknowns + 10 ** -random.uniform() * (self.draw(random) - unknowns)))

    def inherit(self, pulse: Pulse) -> Pulse:
        if pulse.controls is not None and not pulse.controls.keys() & set(self.names):
            pulse = pulse._replace(controls=None)  # They are those of another form.
        return self.pulse(self.make_feasible(self.unknowns(pulse)))

    def refine(self, pulse: Pulse) -> Pulse:
        if pulse.controls is None:
            return Pulse(self.grid.frequencies, self.grid.resized(pulse.amplitudes))
        return self.pulse(self.unknowns(pulse))

    def advice(self, system: System) -> Iterator[str]:
        if not np.array_equal(self.first, self.start):
            yield "field.max_amplitude: the start exceeds it, and is moved to a setting that does not."

    def description(self) -> str:
        return f"{self.size} controls" if self.size else "the pulse is fixed, and a run only simulates it"
