"""A particle on a Fourier grid, in one or two dimensions."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers, suggest
from hgdist.physics import checks, operators
from hgdist.physics.checks import Profile
from hgdist.physics.operators import Operator
from hgdist.physics.systems.domain import balanced_domain
from hgdist.physics.systems.interface import Eigenstates, System
from hgdist.propagate.choice import MAX_DENSE_POINTS
from hgdist.propagate.interface import Dynamics

ACCELERATIONS = {"acceleration": 0, "acceleration_y": 1}


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One axis of a grid. Leave out both ends to have them chosen from the potential.

    Args:
        points: the number of equally spaced points.
        min: the first point, in bohr.
        max: the end, in bohr, which is excluded.
    """

    points: int
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True, kw_only=True)
class Absorber:
    """Adds -i strength d^2 to the potential, where d goes from 0 to 1 across `width` at each edge.

    Args:
        width: in bohr.
        strength: in hartree.
    """

    width: float
    strength: float


class GridSystem(System):
    """H0 = p^2 / (2 mass) + potential, on a periodic grid. All in atomic units.

    Args:
        potential: a function of x (and y), or its values, of shape (x.points,) or (x.points, y.points).
        dipole: given like the potential. So are observables.
        x: the first axis.
        y: the second axis, in two dimensions.
        mass: in electron masses.
        absorber: takes out what reaches the edges.
        initial: an eigenstate's index, amplitudes over the eigenstates, or a function of x (and y).
        dipole_y: what a second field couples to; given like the potential.
    """

    observables_commute, sizes = True, ("box", "momentum")

    def __init__(
        self,
        potential: Profile,
        dipole: Profile,
        *,
        x: Axis,
        y: Axis | None = None,
        mass: float = 1.0,
        absorber: Absorber | None = None,
        initial: int | ArrayLike | Callable[..., Any] = 0,
        dipole_y: Profile | None = None,
    ) -> None:
        potential, dipole, initial, self._given_dipole_y = checks.own([potential, dipole, initial, dipole_y])
        given = {"x": x} if y is None else {"x": x, "y": y}
        for name, axis in given.items():
            expect(axis, Axis, name, "an Axis(min=, max=, points=)")
            expect(axis.points, int | np.integer, f"{name}.points", "a whole number")
            expect_numbers(**{key: end for key in ("min", "max") if (end := getattr(axis, key)) is not None})
        expect(absorber, Absorber | None, "absorber", "an Absorber(width=, strength=)")
        expect_numbers(mass=mass, **(vars(absorber) if absorber else {}))
        if not 0 < mass < math.inf:
            raise InputError(f"system.mass: is {mass:g}. It must be a positive number.")
        self.shape = tuple(axis.points for axis in given.values())
        self.size = math.prod(self.shape)
        if min(self.shape) < 4 or self.size > limits.GRID_POINTS:
            raise InputError(
                f"system.x: the grid has {' by '.join(map(str, self.shape))} points. Give each axis at least 4, "
                f"and the whole grid at most {limits.GRID_POINTS:,}."
            )
        self._mass, self._given_potential, self._given_initial = mass, potential, initial
        self._given_dipole, self._absorber = dipole, absorber
        self._domains = {name: self._domain(name, axis) for name, axis in given.items()}
        self.axes = {
            name: np.linspace(*self._domains[name], axis.points, endpoint=False) for name, axis in given.items()
        }
        self._mesh = dict(zip(given, np.meshgrid(*self.axes.values(), indexing="ij")))
        self._found: dict[int, Eigenstates] = {}
        if y is not None:
            self.degenerate_within = 1e-4  # A square grid splits the levels of a round potential a little.
        problems = ErrorCollector()
        with problems.gather():
            self.potential = self._values(potential, "system.potential")
        with problems.gather():
            self._dipole = self._values(dipole, "system.dipole")
        if dipole_y is not None:
            with problems.gather():
                self._second_dipole = self._values(self._given_dipole_y, "system.dipole_y")
                self.apply_dipole_y = operators.diagonal(self._second_dipole)
        with problems.gather():
            self._absorption = None if absorber is None else self._absorb(absorber)
        with problems.gather():
            self.coefficients(initial, "system.initial")
        problems.raise_any()

    def _domain(self, name: str, axis: Axis) -> tuple[float, float]:
        potential = self._given_potential
        if axis.min is None and axis.max is None and callable(potential):

            def cut(line: Real) -> Real:
                """The potential along this axis, with the other coordinate at zero."""
                return potential(*(line if other == name else 0 * line for other in "xy"[: len(self.shape)]))

            return balanced_domain(cut, axis.points, self._mass, f"system.{name}", getattr(potential, "span", None))
        if axis.min is None or axis.max is None:
            raise InputError(f"system.{name}: give both min and max, or neither with a potential formula.")
        if not -math.inf < axis.min < axis.max < math.inf:
            raise InputError(f"system.{name}: min is {axis.min:g} and max is {axis.max:g}. Make max the larger.")
        return axis.min, axis.max

    def _values(self, profile: Profile, key: str, real: bool = True) -> np.ndarray:
        return checks.sample(profile, key, real=real, **self._mesh).ravel()

    def _absorb(self, absorber: Absorber) -> Real:
        narrowest = min(high - low for low, high in self._domains.values())
        if not (0 < absorber.width <= narrowest / 2 and 0 <= absorber.strength < math.inf):
            raise InputError(
                f"system.absorber: has the width {absorber.width:g} and the strength {absorber.strength:g}. The "
                f"width must lie between 0 and half the grid ({narrowest / 2:g}), the strength at 0 or above."
            )
        total = np.zeros(self.shape)
        for name, (low, high) in self._domains.items():
            to_edge = np.minimum(self._mesh[name] - low, high - self._mesh[name])
            total += np.clip(1 - to_edge / absorber.width, 0, None) ** 2
        return absorber.strength * total.ravel()

    @cached_property
    def _kinetic(self) -> Real:
        momenta = [2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in self.axes.values()]
        return np.sum([p**2 for p in np.meshgrid(*momenta, indexing="ij")], axis=0) / (2 * self._mass)

    def _matrix(self) -> Real:
        return scipy.linalg.circulant(np.fft.ifft(self._kinetic).real) + np.diag(self.potential)

    def _forces(self) -> tuple[Real, Real] | None:
        if self._absorption is None:
            return None
        slopes = [
            np.gradient(self._dipole.reshape(self.shape), axis, axis=index)
            for index, axis in enumerate(self.axes.values())
        ]
        if max(map(np.ptp, slopes)) > 1e-9 * np.abs(slopes).max():
            return None
        try:
            forces = np.array([self._force(index, "") for index in range(len(self.shape))])
        except InputError:  # The potential is finite at the points alone.
            return None
        return (forces**2).sum(axis=0) / self._mass, np.mean(
            np.reshape(slopes, (len(slopes), -1)), axis=1
        ) @ forces / self._mass

    @cached_property
    def dynamics(self) -> Dynamics:
        if len(self.shape) == 1 and self.size <= MAX_DENSE_POINTS:
            return Dynamics(self._dipole, matrix=self._matrix().astype(complex), absorption=self._absorption)
        return Dynamics(
            self._dipole,
            potential=self.potential,
            kinetic=self._kinetic,
            absorption=self._absorption,
            forces=self._forces(),
        )

    @property
    def cheapest(self) -> str:
        return "splitting" if self._absorption is None or self.dynamics.forces is None else "forward"

    @property
    def levels(self) -> int:
        if len(self.shape) == 1 and self.size <= limits.LEVELS:
            return self.size
        return min(limits.ITERATIVE_EIGENSTATES, self.size - 2)

    def eigenstates(self, count: int) -> Eigenstates:
        self.check_count(count, "count")
        # Each batch size is solved for afresh, so that a result never depends on what was asked before.
        batch = self.size if self.levels == self.size else min(count, self.levels)
        if batch not in self._found:
            self._found[batch] = self._diagonalise(batch)
        return Eigenstates(self._found[batch].energies[:count], self._found[batch].vectors[:count])

    def _diagonalise(self, count: int) -> Eigenstates:
        if count == self.size:
            energies, columns = np.linalg.eigh(self._matrix())
            vectors = columns.T.copy()
        else:
            from hgdist.physics.systems.eigensolver import lowest

            width = np.ptp(self.potential) + self._kinetic.max()
            energies, vectors = lowest(lambda v: self.dynamics.hamiltonian(v).real, self.size, count, width)
        # The sign is that of the usual oscillator states: the last lobe is positive.
        for vector in vectors:
            vector *= np.sign(vector[np.abs(vector) > 1e-2 * np.abs(vector).max()][-1])
        return Eigenstates(energies, vectors)

    def as_given(self, states: Complex) -> Complex:
        cell = math.prod(axis[1] - axis[0] for axis in self.axes.values())
        return states.reshape(-1, *self.shape) / math.sqrt(cell)

    def _wave_function(self, given: Any, key: str) -> Complex:
        on_grid = given if callable(given) or given.size != self.size else given.reshape(self.shape)
        return self._values(on_grid, key, real=False)

    def _force(self, index: int, key: str) -> Real:
        """Minus the derivative of the static potential along an axis."""
        axis, potential = list(self.axes.values())[index], self._given_potential
        if not callable(potential):
            from scipy.interpolate import CubicSpline

            return -CubicSpline(axis, self.potential.reshape(self.shape), axis=index)(axis, 1).ravel()
        nudge = 1e-3 * (axis[1] - axis[0])

        def shifted(by: float) -> Real:
            mesh = {name: grid + (by if i == index else 0) for i, (name, grid) in enumerate(self._mesh.items())}
            return checks.sample(potential, key, real=True, **mesh).ravel()

        return (8 * (shifted(-nudge) - shifted(nudge)) + shifted(2 * nudge) - shifted(-2 * nudge)) / (12 * nudge)

    def _observable(self, given: Any, key: str) -> Operator:
        if not isinstance(given, str):
            return operators.diagonal(self._values(given, key))
        ready = list(ACCELERATIONS)[: len(self.shape)]
        if given not in ready:
            raise InputError(f'{key}: "{given}" is not known on this grid. {suggest(given, ["dipole", *ready])}')
        return operators.diagonal(self._force(ACCELERATIONS[given], key))

    def _wider(self, name: str, by: float) -> tuple[float, float]:
        """An axis with each end moved out by a share of its length, but not up a wall or past the end of a table."""
        low, high = self._domains[name]
        line, functions = np.linspace(0, by * (high - low), 257), (self._given_potential, self._given_dipole)
        wall = self.potential.min() + 2 * max(np.ptp(self.potential), self._kinetic.max())
        spans = [getattr(each, "span", (-math.inf, math.inf)) for each in functions]
        ends = []
        for places in (low - line, high + line):
            places = np.clip(places, max(span[0] for span in spans), min(span[1] for span in spans))
            with np.errstate(all="ignore"):
                potential, dipole = (
                    each(*(places * (other == name) for other in self.axes)) + 0 * places
                    if callable(each)
                    else 0 * places + each
                    for each in functions
                )
            is_sound = (
                (potential.real <= wall) & (np.imag(potential) == 0) & np.isfinite(dipole) & (np.imag(dipole) == 0)
            )
            ends.append(float(places[max(np.logical_and.accumulate(is_sound).sum() - 1, 0)]))
        return ends[0], ends[1]

    def larger(self) -> Self:
        (by, finer), axes = (0.5, 1.5) if len(self.shape) == 1 else (0.2, 1.25), {}
        growth = math.inf
        for (name, (low, high)), points in zip(self._domains.items(), self.shape):
            first, last = self._wider(name, by)
            growth = min(growth, (last - first) / (high - low))
            axes[name] = Axis(
                min=first,
                max=last,
                points=scipy.fft.next_fast_len(math.ceil(finer * points * (last - first) / (high - low))),
            )
        return self._on(axes, growth)

    def _on(self, axes: dict[str, Axis], absorber_growth: float) -> Self:
        absorber = self._absorber and replace(self._absorber, width=absorber_growth * self._absorber.width)
        return type(self)(
            self._given_potential,
            self._given_dipole,
            **axes,
            mass=self._mass,
            absorber=absorber,
            initial=self._given_initial,
            dipole_y=self._given_dipole_y,
        )

    def coarser(self, size: str) -> Self | None:
        """Only a box with an absorber is cut, about its middle."""
        if (size == "box" and self._absorber is None) or min(self.shape) < 24:
            return None
        axes = {}
        for (name, (low, high)), points in zip(self._domains.items(), self.shape):
            fewer = 2 * scipy.fft.prev_fast_len(int(0.45 * points), real=True)
            cut = (high - low) * (1 - fewer / points) / 2 if size == "box" else 0.0
            axes[name] = Axis(min=low + cut, max=high - cut, points=fewer)
        return self._on(axes, 1.0)

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """The most that any of `states` has in the outer sixty-fourth of each side, in x and in p."""
        on_grid = states.reshape(-1, *self.shape)
        axes = tuple(range(1, on_grid.ndim))
        in_momentum = np.fft.fftshift(np.fft.fftn(on_grid, axes=axes, norm="ortho"), axes=axes)
        rim = np.ones(self.shape, bool)
        rim[tuple(slice(max(1, n // 64), -max(1, n // 64)) for n in self.shape)] = False
        in_x, in_p = ((np.abs(waves[:, rim]) ** 2).sum(axis=1).max() for waves in (on_grid, in_momentum))
        return {"edge_x": float(in_x), "edge_p": float(in_p)}

    def description(self) -> list[str]:
        domains = zip(self._domains.items(), self.shape)
        return [f"{name}: {points} points on [{low:.6g}, {high:.6g})" for (name, (low, high)), points in domains]

    def advice(self) -> Iterator[str]:
        remedies = ("the grid's edge", "Widen the grid."), ("the grid's largest momentum", "Use more points.")
        for population, (place, remedy) in zip(self.strain_metrics(self.initial).values(), remedies):
            if population > 1e-6:
                yield f"system.x: the initial state touches {place}, with {population:.1g} of it there. {remedy}"
