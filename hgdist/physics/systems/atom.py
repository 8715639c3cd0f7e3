"""An atom with one active electron, in three dimensions: a radial grid times partial waves."""

import copy
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import constants

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.physics import checks
from hgdist.physics.operators import Operator
from hgdist.physics.systems import radial
from hgdist.physics.systems.elements import ELEMENTS, symbol_of
from hgdist.physics.systems.grid import Absorber
from hgdist.physics.systems.interface import Eigenstates, LevelUse, System
from hgdist.physics.systems.trajectories import ClassicalTrajectories, classical_trajectories, size_for
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.choice import for_atom
from hgdist.propagate.interface import Propagator
from hgdist.propagate.partial_waves import Waves

CORES = ("frozen", "free")
_LETTERS = "spdfghik"
# The absorber's strength for each unit of the largest momentum over its width.
ABSORPTION = 8.0


class Model(NamedTuple):
    r_max: float
    points: int
    l_max: int
    width: float  # of the absorber
    strength: float
    enlargements: int = 0


def _quantum_numbers(orbital: Any) -> tuple[int, int]:
    found = re.fullmatch(rf"(\d{{1,2}})([{_LETTERS}])", str(orbital).strip().lower())
    if not found or int(found[1]) <= _LETTERS.index(found[2]):
        raise InputError(
            f'system.orbital: is {shown(orbital)}. Give n and the letter of l, with l below n, as in "3p".'
        )
    return int(found[1]), _LETTERS.index(found[2])


class Atom(System):
    """One electron in a central potential, driven along z. All in atomic units. Give one of the first two arguments.

    The last four are chosen from the field and the target where they are left out.

    Args:
        element: "H", "He", "Ne", "Ar" or "Xe".
        radial_potential: V(r), which tends to zero far away.
        orbital: the initial state, such as "3p"; by default an element's valence orbital, or "1s".
        m: its magnetic quantum number.
        core: "frozen" keeps the states below the valence orbital out of the dynamics; "free" lets them take part.
        r_max: the radius of the box.
        points: the number of radii.
        l_max: the last partial wave.
        absorber: at the wall of the box.
    """

    is_plain, observables_commute = False, True
    accuracy, verify_tolerance = 1e-3, 5e-3
    no_dipole_y = "An atom is driven along z alone. For two polarisations, use a grid in two dimensions, or levels."
    sizes = "box", "momentum", "waves"
    degenerate_within, unambiguous_state = 1e-6, "Name the whole set, with target.levels."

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
        self._element = None if element is None else ELEMENTS[symbol_of(element)]
        self._potential: Any = self._element or radial_potential
        expect(self._potential, Callable, "system.radial_potential", "a function of r")
        expect(absorber, Absorber | None, "absorber", "an Absorber(width=, strength=)")
        expect_numbers(r_max=r_max or 0, **(vars(absorber) if absorber else {}))
        for key, value in ("m", m), ("r.points", points), ("l_max", l_max):
            expect(value, int | np.integer | None, f"system.{key}", "a whole number")
        self._orbital = orbital or (self._element.orbital if self._element else "1s")
        (self._n, self._l), self._m = _quantum_numbers(self._orbital), abs(m)
        if self._m > self._l:
            raise InputError(
                f"system.m: is {m}, and the orbital {self._orbital} has l = {self._l}. |m| cannot exceed l."
            )
        if core not in CORES:
            raise InputError(f'system.core: is {shown(core)}. Give "frozen" or "free".')
        self._charge = min(max(-1e-4 * float(self._values(np.array([1e-4]))[0]), 1.0), 150.0)
        self.binding = -self._energy_of(self._n, self._l)
        if not self.binding > 0:
            raise InputError(
                f"system.orbital: this potential binds no {self._orbital} state. Check its sign, and that it tends to "
                "zero."
            )
        valence = self._energy_of(*_quantum_numbers(self._element.orbital)) if self._element else 0.0
        self._core_below = min(valence, -self.binding) * (1 + 1e-3) if core == "frozen" else -math.inf
        self._given = r_max, points, l_max, absorber
        self.reach: ClassicalTrajectories | None = None
        self._adopt(self._model_for(ClassicalTrajectories()))

    def _values(self, radii: Real) -> Real:
        return checks.sample(self._potential, "system.radial_potential", r=radii)

    def _hamiltonians(self, grid: radial.RadialGrid, waves: Real) -> Real:
        diagonals = self._values(grid.radii) + np.multiply.outer(waves * (waves + 1) / 2, grid.radii**-2)
        return grid.kinetic + diagonals[:, :, None] * np.eye(len(grid.radii))

    def _energy_of(self, n: int, wave: int) -> float:
        radius = 60.0 + 4 * n**2
        grid = radial.radial_grid(radius, radial.points_for(radius, 1.0, self._charge), self._charge)
        return float(np.linalg.eigvalsh(self._hamiltonians(grid, np.array([wave])))[0, n - wave - 1])

    # The size of the model.

    def _completed(self, free: float, width: float, momentum: float, l_max: float) -> Model:
        """With what the user has given in place of what would be chosen."""
        r_max, points, last, absorber = self._given
        width = absorber.width if absorber else width if r_max is None else min(max(width, r_max - free), r_max / 2)
        r_max = math.ceil(free + width) if r_max is None else r_max
        if not (0 < width < r_max < math.inf and (absorber is None or 0 <= absorber.strength < math.inf)):
            raise InputError(
                f"system.r: max is {r_max:g}, and the absorber's width {width:g}. Both must be positive, with max the "
                "larger, and the strength 0 or more."
            )
        points = radial.points_for(r_max, momentum, self._charge) if points is None else points
        strength = absorber.strength if absorber else round(ABSORPTION * momentum / width, 2)
        return Model(float(r_max), int(points), int(math.ceil(l_max) if last is None else last), float(width), strength)

    def _model_for(self, reach: ClassicalTrajectories) -> Model:
        size = size_for(reach, self.binding)
        return self._completed(size.free, size.width, size.momentum, self._l + size.waves)

    def _adopt(self, model: Model) -> None:
        least = self._n + 10
        if model.points < least or model.l_max <= self._l:
            raise InputError(
                f"system: has {model.points} radii and l_max = {model.l_max}. Give at least {least} and {self._l + 1}."
            )
        if (model.l_max + 1) * model.points**2 > limits.ATOM_ELEMENTS:
            raise InputError(
                f"system: {model.points} radii to r = {model.r_max:.4g}, with l up to {model.l_max}, are beyond the "
                "limit. Check the "
                "field's units, or give smaller r and l_max yourself."
            )
        self.model, self._waves = model, np.arange(self._m, model.l_max + 1)
        self.size = len(self._waves) * model.points

    def with_model(self, model: Sequence[Any]) -> Self:
        other = copy.copy(self)
        for name in vars(self).keys() & {
            name
            for kind in type(self).__mro__
            for name, each in vars(kind).items()
            if isinstance(each, cached_property)
        }:
            delattr(other, name)
        other._adopt(Model(*model))
        return other

    @property
    def awaits_field(self) -> bool:
        return self.reach is None

    def _momentum(self, model: Model) -> float:
        return radial.momentum_of(model.r_max, model.points, self._charge)

    def fitted(self, grid: TimeGrid, field: Real, band: Real | None) -> Self:
        reach = classical_trajectories(grid, field, band)
        now, needed = self.model, self._model_for(reach)
        if not self.awaits_field:
            if all(wanted <= 1.08 * had for wanted, had in zip(needed[:3], now)):
                return self
            free, momentum = (
                max(each.r_max - each.width for each in (now, needed)),
                max(map(self._momentum, (now, needed))),
            )
            needed = self._completed(free, now.width, momentum, max(now.l_max, needed.l_max))._replace(
                enlargements=now.enlargements
            )
        other = self.with_model(needed)
        other.reach = reach
        return other

    def _scaled(self, box: float, momentum: float, waves: float) -> Model:
        now = self.model
        return self._completed(
            box * (now.r_max - now.width), box * now.width, momentum * self._momentum(now), waves * now.l_max
        )

    def sized_like(self, other: System) -> Self:
        model = other.model
        return self.with_model(
            self._completed(model.r_max - model.width, model.width, self._momentum(model), model.l_max)
        )

    def enlarged(self) -> Self | None:
        if None not in self._given[:3]:
            return None
        return self.with_model(self._scaled(1.25, 1.15, 1.3)._replace(enlargements=self.model.enlargements + 1))

    def _resized(self, box: float, momentum: float, waves: float) -> Self:
        """Whatever the user has given."""
        free = self.with_model(self.model)
        free._given = None, None, None, None
        model = free._scaled(box, momentum, waves)
        if min(box, momentum, waves) < 1 and model.points * model.l_max >= self.model.points * self.model.l_max:
            raise InputError("system: cannot be made smaller.")
        return free.with_model(model)

    def larger(self) -> Self:
        return self._resized(1.5, 1.25, 1.5)

    def coarser(self, size: str) -> Self:
        return self._resized(*(0.85 if each == size else 1.0 for each in self.sizes))

    @property
    def longest_step(self) -> float:
        reach = self.reach or ClassicalTrajectories()
        return 1 / max(self.binding + reach.energy, reach.wanted[1], 1.6)

    # The dynamics.

    @cached_property
    def _grid(self) -> radial.RadialGrid:
        return radial.radial_grid(self.model.r_max, self.model.points, self._charge)

    @property
    def axes(self) -> dict[str, Real]:  # type: ignore[override]
        return {"l": self._waves, "r": self._grid.radii}

    @cached_property
    def _solved(self) -> Waves:
        radii, model, upper = self._grid.radii, self.model, self._waves[1:]
        energies, vectors = np.linalg.eigh(self._hamiltonians(self._grid, self._waves))
        energies = np.where(energies < self._core_below, np.inf, energies)
        # The last lobe is positive, as on a grid.
        last = (
            len(radii)
            - 1
            - (np.abs(vectors) > 1e-2 * np.abs(vectors).max(axis=1, keepdims=True))[:, ::-1].argmax(axis=1)
        )
        vectors *= np.sign(np.take_along_axis(vectors, last[:, None], axis=1))
        couplings = np.sqrt((upper**2 - self._m**2) / (4 * upper**2 - 1))
        absorption = model.strength * np.clip(1 - (model.r_max - radii) / model.width, 0, None) ** 2
        return Waves(radii, np.diag(couplings, 1) + np.diag(couplings, -1), energies, vectors, absorption)

    @property
    def _place(self) -> tuple[int, int]:
        return self._l - self._m, self._n - self._l - 1

    def propagator(self, name: str, step: float, fastest: float, channels: int = 1) -> Propagator:
        waves = self._solved._replace(energies=self._solved.energies - self._solved.energies[self._place])
        return for_atom(name, waves, step, self.longest_step)

    def _shaped(self, states: Complex) -> Complex:
        return np.ascontiguousarray(states, complex).reshape(-1, len(self._waves), self.model.points)

    def _angular(self, matrix: Real, states: Complex) -> Complex:
        return (matrix @ self._shaped(states).view(float)).view(complex)

    def _times_cosine(self, values: Real) -> Operator:
        factors = np.tile(values, len(self._waves)).astype(complex)
        return lambda states: self._angular(self._solved.cosine, states).reshape(states.shape) * factors

    @cached_property
    def apply_dipole(self) -> Operator:
        return self._times_cosine(self._grid.radii)

    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        cosines, to_waves = np.linalg.eigh(self._solved.cosine)
        on_angles = self._angular(to_waves.T, states).reshape(states.shape)
        return self._angular(to_waves, function(np.outer(cosines, self._grid.radii).ravel()) * on_angles).reshape(
            states.shape
        )

    def apply_hamiltonian(self, states: Complex) -> Complex:
        vectors, energies = self._solved.vectors, np.nan_to_num(self._solved.energies, posinf=0)
        return (
            vectors @ (energies[..., None] * (vectors.transpose(0, 2, 1) @ self._shaped(states)[..., None]))
        ).reshape(states.shape)

    def _observable(self, given: Any, key: str) -> Operator:
        if not (isinstance(given, str) and given == "acceleration"):
            raise InputError(f'{key}: an atom has the observables "dipole" and "acceleration".')
        radii = self._grid.radii
        nudge = 1e-3 * np.minimum(radii, 1)
        near, far = (self._values(radii - by) - self._values(radii + by) for by in (nudge, 2 * nudge))
        return self._times_cosine((8 * near - far) / (12 * nudge))

    # The eigenstates.

    @property
    def levels(self) -> int:
        return min(limits.LEVELS, self.size // 2)

    def _eigenstate(self, wave: int, index: int) -> Real:
        state = np.zeros((len(self._waves), self.model.points))
        state[wave] = self._solved.vectors[wave, :, index]
        return state.ravel()

    def eigenstates(self, count: int) -> Eigenstates:
        self.check_count(count, "count")
        energies = self._solved.energies
        order = np.argsort(energies.round(7), axis=None, kind="stable")[: min(count, self.levels)]
        return Eigenstates(
            energies.ravel()[order], np.array([self._eigenstate(*divmod(each, self.model.points)) for each in order])
        )

    @cached_property
    def initial(self) -> Complex:
        return self._eigenstate(*self._place).astype(complex)

    def level_uses(self) -> dict[str, LevelUse]:
        return {}

    def _wave_function(self, given: Any, key: str) -> Complex:
        raise InputError(f"{key}: an atom takes a level's index, or a list of amplitudes over its levels.")

    def as_given(self, states: Complex) -> Complex:
        return self._shaped(states) / np.sqrt(self._grid.weights)

    def density(self, states: Complex, angles: Real) -> Real:
        """|psi|^2 at the polar `angles` and the radii, as the mean over `states`."""
        from scipy.special import sph_harm_y  # slow to import

        harmonics = sph_harm_y(self._waves, self._m, angles[:, None], 0).real
        return sum(np.abs(harmonics @ state) ** 2 for state in self.as_given(states)) / (
            len(states) * self._grid.radii**2
        )

    # What to tell the user.

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """What reaches the outer tenth of the absorber is about what its wall reflects."""
        waves, outer = self._shaped(states), self._grid.radii > self.model.r_max - self.model.width / 10
        return {
            name: float((np.abs(part) ** 2).sum(axis=(1, 2)).max())
            for name, part in (("edge_l", waves[:, -2:]), ("edge_r", waves[:, :, outer]))
        }

    def metrics(self, grid: TimeGrid, field: Real, final: Complex) -> dict[str, float]:
        model, amplitudes = self.model, np.einsum("lre,lr->le", self._solved.vectors, self._shaped(final)[0])
        return {
            "r_max": model.r_max,
            "r_points": model.points,
            "l_max": model.l_max,
            "cut_off": classical_trajectories(grid, field, None).cut_off(self.binding),
            "ionisation": 1 - float((np.abs(amplitudes[self._solved.energies < 0]) ** 2).sum()),
        }

    def description(self) -> list[str]:
        model, reach, frozen = (
            self.model,
            self.reach or ClassicalTrajectories(),
            int(np.isinf(self._solved.energies).sum()),
        )
        source = f" ({self._element.source})" if self._element else ""
        keldysh = math.sqrt(self.binding / (2 * reach.ponderomotive)) if reach.ponderomotive else math.inf
        return [
            f"orbital {self._orbital}{source}, with {frozen} core states frozen; ionisation energy "
            f"{_with_ev(self.binding)}",
            f"Up {_with_ev(reach.ponderomotive)}; Keldysh parameter {keldysh:.3g}; cut-off "
            f"{_with_ev(reach.cut_off(self.binding))}",
            f"to begin with, {model.points} radii to {model.r_max:g} and l up to {model.l_max}; an absorber of width "
            f"{model.width:g} and strength {model.strength:g}",
        ]

    def advice(self) -> Iterator[str]:
        if self.reach and self.reach.wanted[0] > (cut_off := self.reach.cut_off(self.binding)):
            yield (
                f"target.filter: begins at {_with_ev(self.reach.wanted[0])}, beyond the starting pulse's cut-off of "
                f"{_with_ev(cut_off)}, where "
                "little is emitted and numerical noise may count. Raise the intensity or the wavelength, or lower the "
                "band."
            )


def _with_ev(energy: float) -> str:
    return f"{energy:.6f} ({energy * constants.value('Hartree energy in eV'):.4g} eV)"
