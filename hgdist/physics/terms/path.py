"""The path target is the expectation of an operator that may change in time, averaged over the pulse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hgdist.arrays import Complex
from hgdist.errors import ErrorCollector
from hgdist.physics import checks, operators
from hgdist.physics.checks import Profile
from hgdist.physics.systems.interface import System
from hgdist.physics.systems.quantum import LevelUse, QuantumSystem, is_wave_function, require_quantum
from hgdist.physics.systems.state_terms import Contribution, Outcome, Probe, Term
from hgdist.physics.terms.interface import Target
from hgdist.physics.timegrid import TimeGrid, resampled

_KEY = 'target.kind = "path"'


@dataclass(frozen=True, kw_only=True)
class PathTarget(Target):
    """A `PathTarget` is the integral of weight(t) <O(t)> dt, plus final_weight <O(T)>, in atomic units.

    One of the first four arguments gives O(t). Functions of t may also be their values at the problem's `times`.

    Args:
        state: the projector on this state as it evolves freely; written like the system's `initial`.
        levels: the projector on the eigenstates with these indices.
        observable: this operator; written like the system's dipole.
        trajectory: a function of t, for the Gaussian sqrt(b/pi) exp(-b (mu - trajectory(t))^2) of the dipole mu.
        sharpness: b, with a trajectory.
        weight: a function of t, zero or positive. It is scaled to the integral 1.
        final_weight: zero or positive.
    """

    state: Any = None
    levels: Sequence[int] | None = None
    observable: Any = None
    trajectory: Profile | None = None
    sharpness: float | None = None
    weight: Profile = 1.0
    final_weight: float = 0.0

    def check(self, system: System, grid: TimeGrid) -> None:
        system = require_quantum(system, _KEY)
        self._exactly_one("path", "state", "levels", "observable", "trajectory")
        errors = ErrorCollector()
        with errors.gather():
            if checks.non_negative(self.weight, "target.weight", t=grid.times).max() == 0:
                errors.add("target.weight: is zero at every time. Give it a positive value somewhere.")
        if not 0 <= self.final_weight < math.inf:
            errors.add(f"target.final_weight: is {self.final_weight:g}. It must be zero or positive.")
        if (self.trajectory is None) != (self.sharpness is None) or (self.sharpness or 0) < 0 or self.sharpness == 0:
            errors.add("target.sharpness: a trajectory needs a positive sharpness, and nothing else takes one.")
        if is_wave_function(self.state) and system.levels < system.size:
            errors.add("target.state: on so large a grid, give the state as amplitudes over the eigenstates.")
        if self.levels is not None and not len(self.levels):
            errors.add("target.levels: is empty. List the levels of the subspace.")
        with errors.gather():
            system.observable(self.observable, "target.observable")
            if self.state is not None:
                system.coefficients(self.state, "target.state")
            if self.trajectory is not None:
                checks.sample(self.trajectory, "target.trajectory", t=grid.times)
            for level in () if self.levels is None else self.levels:
                system.check_level(level, "target.levels")
        errors.raise_any()

    def level_uses(self, system: QuantumSystem) -> dict[str, LevelUse]:
        if self.levels is None:
            return system.state_use(self.state, "target.state")
        return {"target.levels": LevelUse(np.bincount(self.levels).clip(max=1))}

    def _free_state(self, system: QuantumSystem, grid: TimeGrid) -> Probe:
        """Return the projector on the state as it evolves without a field."""
        amplitudes = system.coefficients(self.state, "target.state")
        energies, vectors = system.eigenstates(len(amplitudes))
        if is_wave_function(self.state):
            amplitudes = vectors.conj() @ amplitudes
        present = np.flatnonzero(amplitudes)
        energies = energies[present]
        kets = amplitudes[present, None] * vectors[present]

        def project(points: slice, states: np.ndarray) -> np.ndarray:
            wanted = np.exp(-1j * np.outer(grid.times[points], energies)) @ kets
            return wanted * np.vecdot(wanted, states)[:, None]

        return project

    def _probe(self, system: QuantumSystem, grid: TimeGrid) -> Probe:
        if self.state is not None:
            return system.lifted_in_time(self._free_state(system, grid))
        if self.levels is not None:
            levels = sorted(set(self.levels))
            vectors = system.eigenstates(levels[-1] + 1).vectors[levels]
            return system.probe(operators.within(vectors, np.eye(len(levels))))
        if self.trajectory is None or self.sharpness is None:
            return system.probe(system.observable(self.observable, "target.observable"))
        path = checks.sample(self.trajectory, "target.trajectory", t=grid.times)
        b = self.sharpness
        height = math.sqrt(b / math.pi)

        def near_path(points: slice, states: Complex) -> Complex:
            return system.function_of_dipole(
                lambda dipole: height * np.exp(-b * (dipole - path[points, None]) ** 2), states
            )

        return system.lifted_in_time(near_path)

    def terms(self, system: System, grid: TimeGrid) -> list[Term]:
        weights = grid.dt * checks.non_negative(self.weight, "target.weight", t=grid.times)
        weights /= weights.sum()
        probe = self._probe(require_quantum(system, _KEY), grid)

        def score(outcome: Outcome) -> Contribution:
            value = float(weights @ outcome.series + self.final_weight * outcome.series[-1])
            at_end = probe(slice(grid.steps, grid.steps + 1), outcome.final[None])[0]
            return Contribution(value, weights, self.final_weight * at_end)

        return [Term("target", score, probe)]

    def on_grid(self, old: TimeGrid, new: TimeGrid) -> Self:
        return resampled(self, old, new, in_time=["weight", "trajectory"])
