"""An atom with one active electron, in three dimensions, driven along z in the length gauge.

In atomic units, i dpsi/dt = (p^2/2 + V(r) - z e(t)) psi. The wave function is the sum over the partial waves l of
u_l(r) Y_lm / r. A state is the array u of shape (partial waves, radii), times the radial weights' roots, flattened.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hgdist import limits
from hgdist.arrays import Complex, Real, as_reals, in_each_precision
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.lru_cache import LruCache
from hgdist.monitor import tick
from hgdist.physics import checks
from hgdist.physics.arguments import takes_units
from hgdist.physics.differences import central_difference
from hgdist.physics.operators import Operator
from hgdist.physics.systems import radial
from hgdist.physics.systems.atom_resolution import AtomResolution, GivenSize, Orbital, with_electronvolts
from hgdist.physics.systems.elements import ELEMENTS, Element, symbol_of
from hgdist.physics.systems.grid import Absorber
from hgdist.physics.systems.interface import AnyAtom, Request
from hgdist.physics.systems.quantum import Eigenstates, LevelUse, QuantumSystem
from hgdist.physics.systems.resolution import Resolution
from hgdist.physics.systems.trajectories import classical_trajectories
from hgdist.physics.timegrid import TimeGrid
from hgdist.physics.tunnelling import Tunnelling
from hgdist.propagate.choice import ATOM_BATCH, REFERENCE, for_atom
from hgdist.propagate.interface import Propagator
from hgdist.propagate.partial_waves import Waves
from hgdist.reading import python_values as given_in

# Raise this whenever the same input would give an atom other numbers. It is part of the id of each run with an atom.
REVISION = 1
CORES = ("frozen", "free")
_LETTERS = "spdfghik"
# An orbital that needs more points has no model within the limit on an atom's size, and is refused before it is solved.
MAX_ORBITAL_POINTS = 3800
# The matrix products of a large atom, which are bound by memory, make about so many operations in a second.
USUAL_FLOPS = 2e10
# The absorber of fast electrons covers this range below the highest momentum, and sets in between these radii.
DAMPED_MOMENTA = 0.5
DAMPED_RADII = (6.0, 14.0)
# The ion's charge is read from the potential at this radius.
FAR_RADIUS = 50.0


def _quantum_numbers(orbital: Any) -> tuple[int, int]:
    """Return n and l of an orbital such as "3p"."""
    found = re.fullmatch(rf"(\d{{1,2}})([{_LETTERS}])", str(orbital).strip().lower())
    if not found or int(found[1]) <= _LETTERS.index(found[2]):
        raise InputError(
            f'system.orbital: is {shown(orbital)}. Give n and the letter of l, with l below n, as in "3p".'
        )
    return int(found[1]), _LETTERS.index(found[2])


@dataclass(frozen=True)
class _Species:
    """A `_Species` is the part of an atom that does not depend on its resolution."""

    potential: Callable[[Real], Any]
    source: str  # of the potential, or empty for the user's own
    orbital_name: str
    m: int  # its absolute value
    core_below: float  # states of a lower energy are frozen


def _potential_values(potential: Callable[[Real], Any], radii: Real) -> Real:
    return checks.sample(potential, "system.radial_potential", r=radii)


def _radial_hamiltonian(potential: Callable[[Real], Any], grid: radial.RadialGrid, wave: int) -> Real:
    """Return H0 for the angular momentum `wave`, of shape (radii, radii)."""
    return grid.kinetic + np.diag(_potential_values(potential, grid.radii) + wave * (wave + 1) / 2 * grid.radii**-2)


def _orbital_energy(potential: Callable[[Real], Any], charge: float, n: int, wave: int) -> float:
    """Return the energy of one orbital, on a grid of its own."""
    radius = 60.0 + 4 * n**2
    points = radial.points_for(radius, 1.0, charge)
    if points > MAX_ORBITAL_POINTS:
        raise InputError(
            f"system.orbital: an orbital with n = {n} needs {points:,} radii, and the limit is "
            f"{MAX_ORBITAL_POINTS:,}. Choose a lower one."
        )
    grid = radial.radial_grid(radius, points, charge)
    return float(np.linalg.eigvalsh(_radial_hamiltonian(potential, grid, wave))[n - wave - 1])


@takes_units("system", remembers=True, r_max=given_in.LENGTH)
class Atom(AnyAtom, QuantumSystem):
    """An `Atom` is one electron in a central potential, driven along z. A bare number is in atomic units.

    Give one of the first two arguments. The last four are chosen from the field and the target where they are left out.

    Args:
        element: "H", "He", "Ne", "Ar", "Kr" or "Xe".
        radial_potential: V(r), which tends to zero far away.
        orbital: the initial state, such as "3p"; by default an element's valence orbital, or "1s".
        m: its magnetic quantum number.
        core: "frozen" keeps the states below the valence orbital out of the dynamics; "free" lets them take part.
        r_max: the radius of the box.
        points: the number of radii.
        l_max: the last partial wave.
        absorber: at the wall of the box.
    """

    resolution: AtomResolution
    observables_commute = True
    gains_from_single_precision = True
    approximation = "tdse"
    degenerate_within = 1e-6
    unambiguous_state = "Name the whole set, with target.levels."

    def __init__(
        self,
        element: str | None = None,
        *,
        radial_potential: Callable[[Real], Any] | None = None,
        orbital: str | None = None,
        m: int = 0,
        core: str = "frozen",
        r_max: float | None = None,
        points: int | None = None,
        l_max: int | None = None,
        absorber: Absorber | None = None,
    ) -> None:
        if (element is None) == (radial_potential is None):
            raise InputError("system: give exactly one of atom and radial_potential.")
        known = None if element is None else ELEMENTS[symbol_of(element)]
        potential: Any = known or radial_potential
        expect(potential, Callable, "system.radial_potential", "a function of r")
        expect(absorber, Absorber | None, "absorber", "an Absorber(width=, strength=)")
        expect_numbers(r_max=r_max or 0, **(vars(absorber) if absorber else {}))
        for key, value in ("m", m), ("r.points", points), ("l_max", l_max):
            expect(value, int | np.integer | None, f"system.{key}", "a whole number")
        name = orbital or (known.orbital if known else "1s")
        n, wave = _quantum_numbers(name)
        if abs(m) > wave:
            raise InputError(f"system.m: is {m}, and the orbital {name} has l = {wave}. |m| cannot exceed l.")
        if core not in CORES:
            raise InputError(f'system.core: is {shown(core)}. Give "frozen" or "free".')
        charge = min(max(-1e-4 * float(_potential_values(potential, np.array([1e-4]))[0]), 1.0), 150.0)
        binding = -_orbital_energy(potential, charge, n, wave)
        if not binding > 0:
            raise InputError(
                f"system.orbital: this potential binds no {name} state. Check its sign, and that it tends to zero."
            )
        valence = _orbital_energy(potential, charge, *_quantum_numbers(known.orbital)) if known else 0.0
        core_below = min(valence, -binding) * (1 + 1e-3) if core == "frozen" else -math.inf
        self._assemble(
            _Species(potential, known.source if known else "", name, abs(m), core_below),
            AtomResolution.without_field(Orbital(n, wave, binding, charge), GivenSize(r_max, points, l_max, absorber)),
        )

    def _assemble(self, species: _Species, resolution: AtomResolution) -> None:
        self._species = species
        self.resolution = resolution
        self.binding = resolution.orbital.binding
        self._size = resolution.size
        self._waves = np.arange(species.m, self._size.l_max + 1)
        self.size = len(self._waves) * self._size.points
        self._propagators: LruCache[Callable[[int], Propagator]] = LruCache(2)

    def with_resolution(self, resolution: Resolution) -> Self:
        if resolution is self.resolution:
            return self
        assert isinstance(resolution, AtomResolution)
        other = object.__new__(type(self))
        other.arguments = self.arguments
        other._assemble(self._species, resolution)
        return other

    # These members give the dynamics.

    @cached_property
    def _grid(self) -> radial.RadialGrid:
        return radial.radial_grid(self._size.r_max, self._size.points, self.resolution.orbital.charge)

    @property
    def axes(self) -> dict[str, Real]:  # type: ignore[override]
        return {"l": self._waves, "r": self._grid.radii}

    @cached_property
    def _solved(self) -> Waves:
        """The eigenstates of each partial wave, the couplings and the absorber. Frozen states have infinite energy."""
        radii = self._grid.radii
        energies = np.empty((len(self._waves), len(radii)))
        vectors = np.empty((len(self._waves), len(radii), len(radii)))
        for index, wave in enumerate(self._waves.tolist()):
            tick()
            hamiltonian = _radial_hamiltonian(self._species.potential, self._grid, wave)
            energies[index], vectors[index] = np.linalg.eigh(hamiltonian)
            # The sign makes the last lobe positive, as on a grid.
            sizes = np.abs(vectors[index])
            last = len(radii) - 1 - (sizes > 1e-2 * sizes.max(axis=0))[::-1].argmax(axis=0)
            vectors[index] *= np.sign(vectors[index, last, np.arange(len(radii))])
        energies = np.where(energies < self._species.core_below, np.inf, energies)
        upper = self._waves[1:]
        couplings = np.sqrt((upper**2 - self._species.m**2) / (4 * upper**2 - 1))
        depth = np.clip(1 - (self._size.r_max - radii) / self._size.width, 0, None)
        cosine = np.diag(couplings, 1) + np.diag(couplings, -1)
        return Waves(
            radii,
            cosine,
            energies,
            vectors,
            self._size.strength * depth**2,
            *self._absorber_of_fast_electrons(energies),
        )

    def _absorber_of_fast_electrons(self, energies: Real) -> tuple[Real, Real]:
        """Return the rate at which each eigenstate is absorbed, and how far each radius takes part in that."""
        highest = self.resolution.momentum
        layer = min(DAMPED_MOMENTA, highest / 4)
        momenta = np.sqrt(2 * np.nan_to_num(energies, posinf=0).clip(0))
        depth = np.clip(1 - (highest - momenta) / layer, 0, 1)
        first, last = DAMPED_RADII
        rise = np.clip((self._grid.radii - first) / (last - first), 0, 1)
        return self._size.damping * depth**2, np.sin(np.pi / 2 * rise) ** 2

    @property
    def _initial_index(self) -> tuple[int, int]:
        """The index of the initial state's partial wave, and its index among that wave's eigenstates."""
        orbital = self.resolution.orbital
        return orbital.l - self._species.m, orbital.n - orbital.l - 1

    def batch_size(self, request: Request) -> int:
        is_one_atom = all(readout.system is self for readout in request.readouts)
        return ATOM_BATCH if is_one_atom and request.propagator != REFERENCE else 1

    def propagator(self, grid: TimeGrid, channels: int, request: Request) -> Propagator:
        def make() -> Callable[[int], Propagator]:
            energies = self._solved.energies
            waves = self._solved._replace(energies=energies - energies[self._initial_index])
            return for_atom(request.propagator, waves, grid.step, self.resolution.undivided_step, request.precision)

        return self._propagators.get((request.propagator, grid.step, request.precision), make)(len(request.readouts))

    @property
    def matrix_bytes(self) -> int:
        # Each partial wave has real eigenvectors and a complex drift.
        return 24 * self.size * self._size.points

    def _shaped(self, states: Complex) -> Complex:
        """Return states in the shape (states, partial waves, radii)."""
        return np.ascontiguousarray(states, complex).reshape(-1, len(self._waves), self._size.points)

    def _angular(self, matrix: Real, states: Complex) -> Complex:
        """Apply a real matrix over the partial waves, and keep the shape of `states`."""
        return (matrix @ self._shaped(states).view(float)).view(complex).reshape(states.shape)

    def _times_cosine(self, values: Real) -> Operator:
        """Return the operator values(r) cos(theta). It keeps single precision."""
        # Since cos(theta) couples only neighbouring waves, the operator is two diagonals of the flattened state.
        diagonal = in_each_precision(np.repeat(np.outer(np.diag(self._solved.cosine, 1), values), 2))
        shift = 2 * self._size.points

        def apply(states: Complex) -> Complex:
            states = np.asarray(states, np.result_type(states, np.complex64))
            given = as_reals(states if states.strides[-1] == states.itemsize else states.copy())
            images = np.empty(given.shape, given.dtype)
            np.multiply(given[..., shift:], diagonal[states.dtype], images[..., :-shift])
            images[..., -shift:] = 0
            images[..., shift:] += given[..., :-shift] * diagonal[states.dtype]
            return images.view(states.dtype)

        return apply

    @cached_property
    def apply_dipole(self) -> Operator:
        return self._times_cosine(self._grid.radii)

    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        cosines, to_waves = np.linalg.eigh(self._solved.cosine)
        values = function(np.outer(cosines, self._grid.radii).ravel())
        return self._angular(to_waves, values * self._angular(to_waves.T, states))

    def apply_hamiltonian(self, states: Complex) -> Complex:
        vectors = self._solved.vectors
        energies = np.nan_to_num(self._solved.energies, posinf=0)
        amplitudes = vectors.transpose(0, 2, 1) @ self._shaped(states)[..., None]
        return (vectors @ (energies[..., None] * amplitudes)).reshape(states.shape)

    def _observable(self, given: Any, key: str) -> Operator:
        if not (isinstance(given, str) and given == "acceleration"):
            raise InputError(f'{key}: an atom has the observables "dipole" and "acceleration".')
        return self._times_cosine(-self.potential_slope(self._grid.radii))

    @property
    def omitted_laser_force(self) -> float:
        return 1.0

    @property
    def core_force_below(self) -> float:
        # From half the ionisation energy on, the noble gases' acceleration and dipole give the same light to 7%.
        return self.binding / 2 if np.isinf(self._solved.energies).any() else 0.0

    # These members give the eigenstates.

    @property
    def levels(self) -> int:
        return min(limits.LEVELS, self.size // 2)

    def _eigenstate(self, wave: int, index: int) -> Real:
        state = np.zeros((len(self._waves), self._size.points))
        state[wave] = self._solved.vectors[wave, :, index]
        return state.ravel()

    def eigenstates(self, count: int) -> Eigenstates:
        self.check_count(count, "count")
        energies = self._solved.energies
        order = np.argsort(energies.round(7), axis=None, kind="stable")[: min(count, self.levels)]
        vectors = [self._eigenstate(*divmod(each, self._size.points)) for each in order]
        return Eigenstates(energies.ravel()[order], np.array(vectors))

    @cached_property
    def initial(self) -> Complex:
        return self._eigenstate(*self._initial_index).astype(complex)

    def level_uses(self) -> dict[str, LevelUse]:
        return {}

    def _wave_function(self, given: Any, key: str) -> Complex:
        raise InputError(f"{key}: an atom takes a level's index, or a list of amplitudes over its levels.")

    def as_given(self, states: Complex) -> Complex:
        return self._shaped(states) / np.sqrt(self._grid.weights)

    def density(self, states: Complex, angles: Real) -> Real:
        """Return |psi|^2 at the polar `angles` and the radii, as the mean over `states`."""
        from scipy.special import sph_harm_y  # It is slow to import.

        harmonics = sph_harm_y(self._waves, self._species.m, angles[:, None], 0).real
        total = sum(np.abs(harmonics @ state) ** 2 for state in self.as_given(states))
        return total / (len(states) * self._grid.radii**2)

    # These members report to the user.

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """Return the most in the last two partial waves, and in the absorber's outer tenth, which its wall reflects."""
        waves = states.reshape(-1, len(self._waves), self._size.points)
        is_outer = self._grid.radii > self._size.r_max - self._size.width / 10
        parts = {"edge_l": waves[:, -2:], "edge_r": waves[:, :, is_outer]}
        return {name: float((np.abs(part) ** 2).sum(axis=(1, 2)).max()) for name, part in parts.items()}

    def final_populations(self, final: Complex) -> dict[str, float]:
        amplitudes = np.einsum("lre,lr->le", self._solved.vectors, self._shaped(final)[0])
        return {"ionisation": 1 - float((np.abs(amplitudes[self._solved.energies < 0]) ** 2).sum())}

    def final_metrics(self, grid: TimeGrid, field: Real, final: Complex) -> dict[str, float]:
        return {
            "r_max": self._size.r_max,
            "r_points": self._size.points,
            "l_max": self._size.l_max,
            "cut_off": classical_trajectories(grid, field[0], None).cut_off(self.binding),
            **self.final_populations(final),
        }

    @property
    def tunnelling(self) -> Tunnelling:
        wave = self.resolution.orbital.l
        if element := self.element:
            return Tunnelling(self.binding, wave, self._species.m, element.tail, element.suppression)
        charge = max(round(-FAR_RADIUS * float(self.potential(np.array([FAR_RADIUS]))[0]), 1), 0.0)
        return Tunnelling.hydrogen_like(self.binding, wave, self._species.m, charge)

    @property
    def element(self) -> Element | None:
        """The element, if the initial state is the valence orbital of one."""
        potential = self._species.potential
        return potential if isinstance(potential, Element) and potential.orbital == self._species.orbital_name else None

    @property
    def symbol(self) -> str | None:
        """The symbol of `element`."""
        return next((symbol for symbol, each in ELEMENTS.items() if each is self.element), None)

    def potential(self, radii: Real) -> Real:
        """Return V(r), in atomic units."""
        return _potential_values(self._species.potential, radii)

    def potential_slope(self, radii: Real) -> Real:
        """Return dV/dr, in atomic units."""
        return central_difference(lambda by: self.potential(radii + by), 1e-3 * np.minimum(radii, 1))

    def sweep_seconds(self, steps: int) -> float:
        """Return about how long a sweep of so many steps takes on a usual core. It is the same on every machine."""
        return 16 * steps * self.size * (self._size.points + len(self._waves)) / USUAL_FLOPS

    def description(self) -> list[str]:
        size = self._size
        frozen = int(np.isinf(self._solved.energies).sum())
        source = f" ({self._species.source})" if self._species.source else ""
        return [
            f"orbital {self._species.orbital_name}{source}, with {frozen} core states frozen; ionisation energy "
            f"{with_electronvolts(self.binding)}",
            f"to begin with, {size.points} radii to {size.r_max:g} and l up to {size.l_max}; an absorber of width "
            f"{size.width:g} and strength {size.strength:g}",
        ]
