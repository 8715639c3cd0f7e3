"""A particle on a periodic Fourier grid, in one or two dimensions.

In atomic units, H0 = p^2 / (2 mass) + potential. A state is psi at the grid's points, flattened, with the norm 1.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, Self

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers, suggest
from hgdist.physics import checks, operators
from hgdist.physics.arguments import takes_units
from hgdist.physics.checks import Profile
from hgdist.physics.differences import central_difference
from hgdist.physics.operators import Operator
from hgdist.physics.systems.domain import chosen_domain
from hgdist.physics.systems.quantum import MAX_QUICK_SIZE, DiagonalDipoleSystem, Eigenstates
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.propagate.choice import FORWARD, MAX_DENSE_POINTS, SPLITTING
from hgdist.propagate.interface import Dynamics
from hgdist.reading import python_values as given_in

ACCELERATIONS = {"acceleration": 0, "acceleration_y": 1}


@takes_units("Axis", min=given_in.LENGTH, max=given_in.LENGTH)
@dataclass(frozen=True, kw_only=True)
class Axis:
    """An `Axis` is one coordinate of a grid. Leave out both ends to have them chosen from the potential.

    Args:
        points: the number of equally spaced points.
        min: the first point, in bohr.
        max: the end, in bohr, which is excluded.
    """

    points: int
    min: float | None = None
    max: float | None = None


@takes_units("Absorber", width=given_in.LENGTH, strength=given_in.ENERGY)
@dataclass(frozen=True, kw_only=True)
class Absorber:
    """An `Absorber` adds -i strength d^2 to the potential, where d goes from 0 to 1 across `width` at each edge.

    Args:
        width: in bohr.
        strength: in hartree.
    """

    width: float
    strength: float


@takes_units("system", remembers=True, mass=given_in.MASS)
class GridSystem(DiagonalDipoleSystem):
    """A `GridSystem` has H0 = p^2 / (2 mass) + potential, on a periodic grid. A bare number is in atomic units.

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

    observables_commute = True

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
        self.mass = mass
        self._given_potential = potential
        self._given_dipole = dipole
        self._given_initial = initial
        self._absorber = absorber
        self.domains = {name: self._domain(name, axis) for name, axis in given.items()}
        self.axes = {
            name: np.linspace(*self.domains[name], axis.points, endpoint=False) for name, axis in given.items()
        }
        self._mesh = dict(zip(given, np.meshgrid(*self.axes.values(), indexing="ij")))
        self._found: dict[int, Eigenstates] = {}
        if y is not None:
            self.degenerate_within = 1e-4  # A square grid splits the levels of a round potential a little.
        errors = ErrorCollector()
        with errors.gather():
            self.potential = self._values(potential, "system.potential")
        with errors.gather():
            self._dipole = self._values(dipole, "system.dipole")
        if dipole_y is not None:
            with errors.gather():
                self._second_dipole = self._values(self._given_dipole_y, "system.dipole_y")
                self.apply_dipole_y = operators.diagonal(self._second_dipole)
        with errors.gather():
            self._absorption = None if absorber is None else self._absorb(absorber)
        with errors.gather():
            self.coefficients(initial, "system.initial")
        errors.raise_any()

    @property
    def dipole_slope(self) -> float:
        """The derivative of the dipole by x in the middle of the grid, which is the particle's charge."""
        slopes = np.gradient(self._dipole.reshape(self.shape), self.axes["x"], axis=0)
        return float(slopes[tuple(points // 2 for points in self.shape)])

    @property
    def omitted_laser_force(self) -> float:
        return self.dipole_slope

    def _along(self, name: str, profile: Any, places: Real) -> Real:
        """Return a function's or a constant's values along one axis, with the other coordinate at zero."""
        if not callable(profile):
            return 0 * places + profile
        return profile(*(places if other == name else 0 * places for other in "xy"[: len(self.shape)])) + 0 * places

    @cached_property
    def continuum(self) -> float:
        """The lowest value that the potential has far away. Where that is unknown, the grid's edge stands for it."""
        potential = self._given_potential
        on_grid = self.potential.reshape(self.shape)
        values = []
        for (index, name), end in product(enumerate(self.axes), (0, -1)):
            value = on_grid.take(end, index).min()
            if span := getattr(potential, "span", None):
                value = self._along(name, potential, np.array(span))[end]
            elif callable(potential):
                with np.errstate(all="ignore"), suppress(ValueError):
                    far, farther = np.real(self._along(name, potential, np.array([1e9, 1e15]) * (1 if end else -1)))
                    if abs(farther - far) <= 1e-6 * np.ptp(on_grid):
                        value = round(farther, 12)
                    elif farther > on_grid.max():
                        value = math.inf
            values.append(value)
        return float(min(values)) + 0.0

    def _domain(self, name: str, axis: Axis) -> tuple[float, float]:
        potential = self._given_potential
        if axis.min is None and axis.max is None and callable(potential):
            cut = partial(self._along, name, potential)
            return chosen_domain(cut, axis.points, self.mass, f"system.{name}", getattr(potential, "span", None))
        if axis.min is None or axis.max is None:
            raise InputError(f"system.{name}: give both min and max, or neither with a potential formula.")
        if not -math.inf < axis.min < axis.max < math.inf:
            raise InputError(f"system.{name}: min is {axis.min:g} and max is {axis.max:g}. Make max the larger.")
        return axis.min, axis.max

    def _values(self, profile: Profile, key: str, real: bool = True) -> np.ndarray:
        return checks.sample(profile, key, real=real, **self._mesh).ravel()

    def _absorb(self, absorber: Absorber) -> Real:
        """Return the absorber's rate at each point."""
        narrowest = min(high - low for low, high in self.domains.values())
        if not (0 < absorber.width <= narrowest / 2 and 0 <= absorber.strength < math.inf):
            raise InputError(
                f"system.absorber: has the width {absorber.width:g} and the strength {absorber.strength:g}. The "
                f"width must lie between 0 and half the grid ({narrowest / 2:g}), the strength at 0 or above."
            )
        total = np.zeros(self.shape)
        for name, (low, high) in self.domains.items():
            to_edge = np.minimum(self._mesh[name] - low, high - self._mesh[name])
            total += np.clip(1 - to_edge / absorber.width, 0, None) ** 2
        return absorber.strength * total.ravel()

    @cached_property
    def _kinetic(self) -> Real:
        momenta = [2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in self.axes.values()]
        return np.sum([p**2 for p in np.meshgrid(*momenta, indexing="ij")], axis=0) / (2 * self.mass)

    def _matrix(self) -> Real:
        return scipy.linalg.circulant(np.fft.ifft(self._kinetic).real) + np.diag(self.potential)

    def _forces(self) -> tuple[Real, Real] | None:
        """Return |F|^2 / mass and F . grad(mu) / mass for the force-gradient splitting, if that applies.

        It is used only with an absorber, and needs a dipole that is linear in the coordinates.
        """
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
        dipole_slopes = np.mean(np.reshape(slopes, (len(slopes), -1)), axis=1)
        return (forces**2).sum(axis=0) / self.mass, dipole_slopes @ forces / self.mass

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

    @cached_property
    def resolution(self) -> "GridResolution":  # type: ignore[override]
        return GridResolution(self)

    def with_resolution(self, resolution: Resolution) -> Self:
        assert isinstance(resolution, GridResolution) and isinstance(resolution.system, type(self))
        return resolution.system

    @property
    def matrix_bytes(self) -> int:
        if self.size <= MAX_DENSE_POINTS:
            return super().matrix_bytes
        eigenvectors = self.size if self.levels == self.size else 20
        return self.size * (8 * eigenvectors + 400)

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
        """Return minus the derivative of the static potential along an axis."""
        axis = list(self.axes.values())[index]
        potential = self._given_potential
        if not callable(potential):
            from scipy.interpolate import CubicSpline

            return -CubicSpline(axis, self.potential.reshape(self.shape), axis=index)(axis, 1).ravel()

        def shifted(by: float) -> Real:
            mesh = {name: grid + (by if i == index else 0) for i, (name, grid) in enumerate(self._mesh.items())}
            return checks.sample(potential, key, real=True, **mesh).ravel()

        return -central_difference(shifted, 1e-3 * (axis[1] - axis[0]))

    def _observable(self, given: Any, key: str) -> Operator:
        if not isinstance(given, str):
            return operators.diagonal(self._values(given, key))
        ready = list(ACCELERATIONS)[: len(self.shape)]
        if given not in ready:
            raise InputError(f'{key}: "{given}" is not known on this grid. {suggest(given, ["dipole", *ready])}')
        return operators.diagonal(self._force(ACCELERATIONS[given], key))

    def _widened(self, name: str, fraction: float) -> tuple[float, float]:
        """Return an axis's ends, each moved out by a fraction of its length, but not up a wall or past a table."""
        low, high = self.domains[name]
        outward = np.linspace(0, fraction * (high - low), 257)
        profiles = self._given_potential, self._given_dipole
        wall = self.potential.min() + 2 * max(np.ptp(self.potential), self._kinetic.max())
        spans = [getattr(profile, "span", (-math.inf, math.inf)) for profile in profiles]

        ends = []
        for places in (low - outward, high + outward):
            places = np.clip(places, max(span[0] for span in spans), min(span[1] for span in spans))
            with np.errstate(all="ignore"):
                potential, dipole = (self._along(name, profile, places) for profile in profiles)
            is_real = (np.imag(potential) == 0) & (np.imag(dipole) == 0)
            is_sound = is_real & (potential.real <= wall) & np.isfinite(dipole)
            ends.append(float(places[max(np.logical_and.accumulate(is_sound).sum() - 1, 0)]))
        return ends[0], ends[1]

    def _on(self, axes: dict[str, Axis], absorber_growth: float) -> Self:
        """Return the same particle on other axes."""
        absorber = self._absorber and replace(self._absorber, width=absorber_growth * self._absorber.width)
        return type(self)(
            self._given_potential,
            self._given_dipole,
            **axes,
            mass=self.mass,
            absorber=absorber,
            initial=self._given_initial,
            dipole_y=self._given_dipole_y,
        )

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """Return the most that any of `states` has in the outer sixty-fourth of each side, in x and in p."""
        on_grid = states.reshape(-1, *self.shape)
        axes = tuple(range(1, on_grid.ndim))
        in_momentum = np.fft.fftshift(np.fft.fftn(on_grid, axes=axes, norm="ortho"), axes=axes)
        rim = np.ones(self.shape, bool)
        rim[tuple(slice(max(1, n // 64), -max(1, n // 64)) for n in self.shape)] = False
        in_x, in_p = ((np.abs(waves[:, rim]) ** 2).sum(axis=1).max() for waves in (on_grid, in_momentum))
        return {"edge_x": float(in_x), "edge_p": float(in_p)}

    def description(self) -> list[str]:
        domains = zip(self.domains.items(), self.shape)
        return [f"{name}: {points} points on [{low:.6g}, {high:.6g})" for (name, (low, high)), points in domains]

    def advice(self) -> Iterator[str]:
        if self.size > MAX_QUICK_SIZE:
            return
        remedies = ("the grid's edge", "Widen the grid."), ("the grid's largest momentum", "Use more points.")
        for population, (place, remedy) in zip(self.strain_metrics(self.initial).values(), remedies):
            if population > 1e-6:
                yield f"system.x: the initial state touches {place}, with {population:.1g} of it there. {remedy}"


@dataclass(frozen=True, eq=False)
class GridResolution(Resolution):
    """A `GridResolution` is the axes of one `GridSystem`. The user chooses them, so they never grow by themselves."""

    system: GridSystem

    dimensions = ("box", "momentum")

    @property
    def sizes(self) -> Hashable:
        return self.system.shape, *self.system.domains.values()

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        return self._grown(0.125, 1.15)

    def larger(self) -> Self:
        return self._grown(0.5, 1.5) if len(self.system.shape) == 1 else self._grown(0.2, 1.25)

    def _grown(self, widening: float, refinement: float) -> Self:
        """Return the grid with each end moved out by a fraction of its length, and `refinement` times the density."""
        system = self.system
        if any(np.ndim(profile) for profile in (system._given_potential, system._given_dipole)):
            raise InputError("system: is given as values on its own grid, and so has no larger one")
        axes = {}
        least_growth = math.inf
        for (name, (low, high)), points in zip(system.domains.items(), system.shape):
            first, last = system._widened(name, widening)
            least_growth = min(least_growth, (last - first) / (high - low))
            more = scipy.fft.next_fast_len(math.ceil(refinement * points * (last - first) / (high - low)))
            axes[name] = Axis(min=first, max=last, points=more)
        return replace(self, system=system._on(axes, least_growth))

    def coarser(self, dimension: str) -> Self:
        """Return a grid with fewer points. Only a box with an absorber is cut, about its middle."""
        system = self.system
        if (dimension == "box" and system._absorber is None) or min(system.shape) < 24:
            return self
        axes = {}
        for (name, (low, high)), points in zip(system.domains.items(), system.shape):
            fewer = 2 * scipy.fft.prev_fast_len(int(0.45 * points), real=True)
            cut = (high - low) * (1 - fewer / points) / 2 if dimension == "box" else 0.0
            axes[name] = Axis(min=low + cut, max=high - cut, points=fewer)
        return replace(self, system=system._on(axes, 1.0))

    @property
    def fastest_propagator(self) -> str:
        has_forces = self.system._absorber is not None and self.system.dynamics.forces is not None
        return FORWARD if has_forces else SPLITTING
