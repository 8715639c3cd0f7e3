"""What the field should achieve: emission in a band, a final state, or a path in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from hgdist.errors import InputError, Problems
from hgdist.physics import checks, operators
from hgdist.physics.checks import Profile
from hgdist.physics.filters import sample_filter
from hgdist.physics.operators import Operator
from hgdist.physics.system import System
from hgdist.physics.terms import Contribution, Outcome, Probe, Term, constant
from hgdist.physics.timegrid import TimeGrid


def _exactly_one(target: object, kind: str, *keys: str) -> None:
    given = [key for key in keys if getattr(target, key) is not None]
    if len(given) != 1:
        raise InputError(
            f'target: the kind "{kind}" takes exactly one of {", ".join(keys)}, '
            f"and has {' and '.join(given) or 'none'}."
        )


@dataclass(frozen=True, kw_only=True)
class SpectrumTarget:
    """1/2 integral of filter(w) C[<O>](w)^2 dw, where C is the cosine transform.

    O is `observable`: the dipole by default, a matrix for levels, and on a grid a function or "acceleration".
    """

    filter: Profile
    observable: Any = None

    def check(self, system: System, grid: TimeGrid) -> None:
        problems = Problems()
        with problems.gather():
            sample_filter(self.filter, "target.filter", grid)
        with problems.gather():
            system.observable(self.observable, "target.observable")
        problems.raise_any()

    def term(self, system: System, grid: TimeGrid, observed: Operator) -> Term:
        weights = sample_filter(self.filter, "target.filter", grid)

        def score(outcome: Outcome) -> Contribution:
            spectrum = grid.to_spectrum(outcome.series)
            filtered = weights * spectrum
            return Contribution(0.5 * float((grid.dw * filtered) @ spectrum), grid.dt * grid.to_signal(filtered))

        return Term("target", score, constant(observed))


@dataclass(frozen=True, kw_only=True)
class FinalTarget:
    """At the final time: the population of `state`, or the expectation of `observable`."""

    state: Any = None
    observable: Any = None

    def check(self, system: System, grid: TimeGrid) -> None:
        _exactly_one(self, "final", "state", "observable")
        if self.state is not None:
            system.coefficients(self.state, "target.state")
        system.observable(self.observable, "target.observable")

    def term(self, system: System, grid: TimeGrid, observed: Operator) -> Term:
        if self.state is None:
            operator = system.observable(self.observable, "target.observable")
        else:
            operator = operators.within(system.state(self.state, "target.state")[None], np.eye(1))

        def score(outcome: Outcome) -> Contribution:
            image = operator(outcome.final)
            return Contribution(float(operators.overlap(outcome.final, image)), by_final=image)

        return Term("target", score)


@dataclass(frozen=True, kw_only=True)
class PathTarget:
    """The integral of weight(t) <O(t)> dt, plus final_weight <O(T)>. `weight` is scaled to the integral 1.

    O(t) is one of: the projector on `state` as it evolves freely; the projector on the `levels`; the fixed
    `observable`; the Gaussian sqrt(b/pi) exp(-b (mu - trajectory(t))^2) of the dipole, with b = `sharpness`.
    """

    state: Any = None
    levels: Sequence[int] | None = None
    observable: Any = None
    trajectory: Profile | None = None
    sharpness: float | None = None
    weight: Profile = 1.0
    final_weight: float = 0.0

    def check(self, system: System, grid: TimeGrid) -> None:
        _exactly_one(self, "path", "state", "levels", "observable", "trajectory")
        problems = Problems()
        with problems.gather():
            if checks.non_negative(self.weight, "target.weight", t=grid.times).max() == 0:
                problems.add("target.weight: is zero at every time. Give it a positive value somewhere.")
        if not 0 <= self.final_weight < math.inf:
            problems.add(f"target.final_weight: is {self.final_weight:g}. It must be zero or positive.")
        if (self.trajectory is None) != (self.sharpness is None) or (self.sharpness or 0) < 0 or self.sharpness == 0:
            problems.add("target.sharpness: a trajectory needs a positive sharpness, and nothing else takes one.")
        if callable(self.state) and system.levels < system.size:
            problems.add("target.state: on so large a grid, give the state as amplitudes over the eigenstates.")
        if self.levels is not None and not len(self.levels):
            problems.add("target.levels: is empty. List the levels of the subspace.")
        with problems.gather():
            system.observable(self.observable, "target.observable")
            if self.state is not None:
                system.coefficients(self.state, "target.state")
            if self.trajectory is not None:
                checks.sample(self.trajectory, "target.trajectory", t=grid.times)
            for level in () if self.levels is None else self.levels:
                system.check_level(level, "target.levels")
        problems.raise_any()

    def _free_state(self, system: System, grid: TimeGrid) -> Probe:
        amplitudes = system.coefficients(self.state, "target.state")
        energies, vectors = system.eigenstates(len(amplitudes))
        if callable(self.state):
            amplitudes = vectors.conj() @ amplitudes
        present = np.flatnonzero(amplitudes)
        energies, kets = energies[present], amplitudes[present, None] * vectors[present]

        def project(points: slice, states: np.ndarray) -> np.ndarray:
            wanted = np.exp(-1j * np.outer(grid.times[points], energies)) @ kets
            return wanted * np.vecdot(wanted, states)[:, None]

        return project

    def _probe(self, system: System, grid: TimeGrid) -> Probe:
        if self.state is not None:
            return self._free_state(system, grid)
        if self.levels is not None:
            levels = sorted(set(self.levels))
            return constant(operators.within(system.eigenstates(levels[-1] + 1).vectors[levels], np.eye(len(levels))))
        if self.trajectory is None or self.sharpness is None:
            return constant(system.observable(self.observable, "target.observable"))
        path, b = checks.sample(self.trajectory, "target.trajectory", t=grid.times), self.sharpness
        dipole, height = system.dynamics.dipole, math.sqrt(b / math.pi)
        return lambda points, states: height * np.exp(-b * (dipole - path[points, None]) ** 2) * states

    def term(self, system: System, grid: TimeGrid, observed: Operator) -> Term:
        weights = grid.dt * checks.non_negative(self.weight, "target.weight", t=grid.times)
        weights /= weights.sum()
        probe = self._probe(system, grid)

        def score(outcome: Outcome) -> Contribution:
            value = float(weights @ outcome.series + self.final_weight * outcome.series[-1])
            at_end = probe(slice(grid.steps, grid.steps + 1), outcome.final[None])[0]
            return Contribution(value, weights, self.final_weight * at_end)

        return Term("target", score, probe)


Target: TypeAlias = SpectrumTarget | FinalTarget | PathTarget
