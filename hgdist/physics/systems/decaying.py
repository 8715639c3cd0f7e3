"""A system that decays and dephases follows Lindblad's equation for the density matrix of its lowest N levels.

In atomic units, drho/dt = -i [H0 - mu e(t), rho] + sum of (L rho L^+ - {L^+ L, rho} / 2) over the operators L. What is
propagated is rho over the eigenstates, flattened to N^2 numbers.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Complex, Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers, shown
from hgdist.physics import checks, operators
from hgdist.physics.arguments import takes_units
from hgdist.physics.operators import Operator, matrix_elements
from hgdist.physics.systems.grid import GridSystem
from hgdist.physics.systems.interface import Coupling, Request
from hgdist.physics.systems.levels import LevelSystem
from hgdist.physics.systems.quantum import DiagonalDipoleSystem, Eigenstates, LevelUse, QuantumSystem
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.systems.state_terms import Probe
from hgdist.physics.timegrid import TimeGrid
from hgdist.propagate.choice import for_density_matrix, longest_step_with_decay
from hgdist.propagate.decay import Lindblad
from hgdist.propagate.interface import Propagator
from hgdist.reading import python_values as given_in

NO_WAVE_FUNCTION = "A system that decays has no wave function. `populations` and `density_matrix` apply."
_RATES = {"rate": lambda rate: rate, "lifetime": lambda time: 1 / time, "dephasing_time": lambda time: 2 / time}


def _decay_channel(entry: Any, levels: int) -> tuple[int, int, float]:
    """Return the level that is reached, the level that is left, and the rate."""
    if not (isinstance(entry, Mapping) and len(entry) == 3 and {"from", "to"} < entry.keys() < {"from", "to", *_RATES}):
        raise InputError(f"is {shown(entry, 100)}. Give from, to, and one of rate, lifetime and dephasing_time.")
    for end in ("from", "to"):
        if not (isinstance(entry[end], int | np.integer) and 0 <= entry[end] < levels):
            raise InputError(
                f"{end}: there is no level {shown(entry[end])}. The levels that are kept count from 0 to {levels - 1}."
            )
    (key,) = entry.keys() & _RATES.keys()
    expect_numbers(**{key: entry[key]})
    if not (0 < entry[key] < math.inf or (key == "rate" and entry[key] == 0)):
        raise InputError(f"{key}: is {entry[key]:g}. It must be a positive number.")
    if key != "rate" and (key == "lifetime") == (entry["from"] == entry["to"]):
        raise InputError("a lifetime goes with two different levels, and a dephasing_time with from equal to to.")
    return entry["to"], entry["from"], _RATES[key](entry[key])


def _decay_in_atomic_units(decay: Any) -> Any:
    of_times = given_in.in_entries(given_in.TIME, ("lifetime", "dephasing_time"))
    of_rates = given_in.in_entries(given_in.RATE, ("rate",))
    return [of_rates(of_times(entry)) for entry in decay] if isinstance(decay, list | tuple) else decay


@takes_units(
    "system", remembers=True, decay=_decay_in_atomic_units, dephasing_time=given_in.TIME, temperature=given_in.ENERGY
)
class OpenSystem(QuantumSystem):
    """An `OpenSystem` decays, and its expectations are traces with its density matrix. It uses atomic units.

    Args:
        system: a `LevelSystem`, or a `GridSystem` with no absorber.
        decay: dictionaries with "from", "to" and "rate", each for the Lindblad operator sqrt(rate) |to><from| on the
            eigenstates. A "lifetime" is 1 / rate. With "from" equal to "to" it dephases, and a "dephasing_time" is 2 /
            rate.
        lindblad: further operators, as matrices: in the basis of a level system's matrices, or on a grid's eigenstates.
        dephasing_time: over which every coherence between two eigenstates falls by 1 / e.
        temperature: kT, for a thermal initial state in place of the system's own.
        levels: how many of the lowest eigenstates to keep; by default all.
    """

    def __init__(
        self,
        system: DiagonalDipoleSystem,
        *,
        decay: Sequence[Mapping[str, Any]] = (),
        lindblad: Sequence[ArrayLike] = (),
        dephasing_time: float | None = None,
        temperature: float | None = None,
        levels: int | None = None,
    ) -> None:
        expect(system, LevelSystem | GridSystem, "system", "a LevelSystem or a GridSystem")
        expect(levels, int | np.integer | None, "system.levels", "a whole number")
        expect(decay, Sequence, "system.decay", "a list of dictionaries")
        self.closed = system
        self.size = system.size if levels is None else levels
        self._temperature = temperature
        self._given: dict[str, Any] = checks.own(
            {"decay": list(decay), "lindblad": list(lindblad), "dephasing_time": dephasing_time}
        )
        most = min(system.levels, limits.LEVELS_WITH_JUMPS if len(lindblad) else limits.LEVELS_WITH_DECAY)
        if not 2 <= self.size <= most:
            raise InputError(
                f"system.levels: the density matrix would have {self.size} levels, and here it can have from 2 to "
                f"{most}. Keep the lowest, as with levels = {min(most, 20)}."
            )
        if system.dynamics.absorption is not None:
            raise InputError("system.absorber: does not go with decay, which keeps only the lowest levels. Remove it.")
        errors = ErrorCollector()
        self._rates = np.zeros((self.size, self.size))
        for index, entry in enumerate(decay):
            with errors.gather(f"system.decay.{index}: "):
                to, start, rate = _decay_channel(entry, self.size)
                self._rates[to, start] += rate
        for key, value in ("dephasing_time", dephasing_time), ("temperature", temperature):
            if value is not None:
                expect_numbers(**{key: value})
                if not (value > 0 or (key == "temperature" and value == 0)):
                    errors.add(f"system.{key}: is {value:g}. It must be a positive number.")
        for index, jump in enumerate(self._given["lindblad"]):
            side = system.size if isinstance(system, LevelSystem) else self.size
            with errors.gather():
                if (shape := checks.finite(jump, f"system.lindblad.{index}").shape) != (side, side):
                    raise InputError(f"system.lindblad.{index}: has the shape {shape}, and must be {side} by {side}.")
        errors.raise_any()
        self._rates += np.eye(self.size) / (dephasing_time or math.inf)
        self.axes = {"level": np.arange(self.size)}
        self.degenerate_within = system.degenerate_within
        if system.apply_dipole_y:
            self.apply_dipole_y = self._kept(system.apply_dipole_y)

    # Wave functions here are amplitudes over the levels that are kept.

    @cached_property
    def _spectrum(self) -> Eigenstates:
        return self.closed.eigenstates(self.size)

    def _kept(self, operator: Operator) -> Operator:
        """Return an operator of the closed system on the levels that are kept."""
        return operators.dense(matrix_elements(operator, self._spectrum.vectors))

    def _matrix(self, operator: Operator) -> Complex:
        return operator(np.eye(self.size, dtype=complex)).T

    def eigenstates(self, count: int) -> Eigenstates:
        self.check_count(count, "count")
        return Eigenstates(self._spectrum.energies[:count], np.eye(self.size)[:count])

    @cached_property
    def apply_dipole(self) -> Operator:
        return self._kept(self.closed.apply_dipole)

    def apply_hamiltonian(self, states: Complex) -> Complex:
        return states * self._spectrum.energies

    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        values, basis = np.linalg.eigh(self._matrix(self.apply_dipole))
        return (function(values) * (states @ basis.conj())) @ basis.T

    def _observable(self, given: Any, key: str) -> Operator:
        return self._kept(self.closed.observable(given, key))

    def _kept_state(self, state: Complex, key: str) -> Complex:
        amplitudes = self._spectrum.vectors.conj() @ state
        if (kept := float(np.linalg.norm(amplitudes))) < 0.999:
            raise InputError(
                f"{key}: only {kept**2:.1%} of it lies in the {self.size} levels that are kept. Raise system.levels."
            )
        return amplitudes / kept

    def _wave_function(self, given: Any, key: str) -> Complex:
        return self._kept_state(self.closed.state(given, key), key)

    @property
    def continuum(self) -> float:
        return self.closed.continuum

    def coupling(self) -> Coupling:
        return self.closed.coupling()

    def state_use(self, given: Any, key: str) -> dict[str, LevelUse]:
        return self.closed.state_use(given, key)

    def level_uses(self) -> dict[str, LevelUse]:
        named = np.zeros(self.size)
        named[[entry[end] for entry in self._given["decay"] for end in ("from", "to")]] = 1
        uses = self.closed.state_use(named, "system.decay") if named.any() else {}
        return uses | (self.closed.level_uses() if self._temperature is None else {})

    # What is propagated is the flattened density matrix.

    @property
    def state_size(self) -> int:
        return self.size**2

    @cached_property
    def initial(self) -> Complex:
        if self._temperature is None:
            state = self._kept_state(self.closed.initial, "system.initial")
            return np.outer(state, state.conj()).ravel()
        weights = np.exp((self._spectrum.energies[0] - self._spectrum.energies) / (self._temperature or 1e-14))
        return np.diag(weights / weights.sum()).astype(complex).ravel()

    @cached_property
    def _lindblad(self) -> Lindblad:
        basis = np.eye(self.size)
        if isinstance(self.closed, LevelSystem):
            basis = self.closed.as_given(self._spectrum.vectors)
        jumps = [basis.conj() @ np.asarray(jump) @ basis.T for jump in self._given["lindblad"]]
        jumps = [jump * (np.abs(jump) > 1e-14 * np.abs(jump).max()) for jump in jumps]
        return Lindblad(self._spectrum.energies, [self._matrix(dipole) for dipole in self.dipoles], self._rates, jumps)

    def propagator(self, grid: TimeGrid, channels: int, request: Request) -> Propagator:
        lindblad = replace(self._lindblad, dipoles=self._lindblad.dipoles[:channels])
        return for_density_matrix(request.propagator, lindblad, grid.step, request.max_frequency)

    @cached_property
    def resolution(self) -> "OpenResolution":  # type: ignore[override]
        return OpenResolution(self)

    def with_resolution(self, resolution: Resolution) -> Self:
        assert isinstance(resolution, OpenResolution) and isinstance(resolution.system, type(self))
        return resolution.system

    def lifted(self, operator: Operator) -> Operator:
        """Return the map to one image for all states, since tr(O rho) is linear in the state."""
        image = self._matrix(operator).ravel() / 2
        return lambda states: np.broadcast_to(image, states.shape)

    def lifted_in_time(self, probe: Probe) -> Probe:
        def images(points: slice, states: Complex) -> Complex:
            columns = [probe(points, np.tile(unit, (len(states), 1))) for unit in np.eye(self.size, dtype=complex)]
            return np.stack(columns, axis=-1).reshape(states.shape) / 2

        return images

    def expectation(self, states: Complex, images: Complex) -> Real:
        is_one_image = images.ndim > 1 and not images.strides[0]
        return 2 * (states @ images[0].conj() if is_one_image else np.vecdot(images, states)).real

    def decay_of(self, operator: Operator) -> Operator:
        flattened = self._lindblad.dissipator.conj().T @ self._matrix(operator).ravel()
        return operators.dense(flattened.reshape(self.size, -1))

    def populations(self, states: Complex, count: int) -> Real:
        return states[:, :: self.size + 1][:, :count].real.copy()

    def level_amplitudes(self, states: Complex, count: int) -> Complex:
        raise InputError(NO_WAVE_FUNCTION)

    def as_given(self, states: Complex) -> Complex:
        return states.reshape(-1, self.size, self.size)

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        return {"top_level": float(states[..., -1].real.max())} if self.size < self.closed.size else {}

    def description(self) -> list[str]:
        return [
            *self.closed.description(),
            f"a density matrix of {self.size} levels; the fastest decay has the rate {self._lindblad.fastest:.4g}",
        ]

    def advice(self) -> Iterator[str]:
        return self.closed.advice()


@dataclass(frozen=True, eq=False)
class OpenResolution(Resolution):
    """An `OpenResolution` is the levels that one `OpenSystem` keeps, with the resolution of its closed system."""

    system: OpenSystem

    @property
    def sizes(self) -> Hashable:
        return self.system.size, self.system.closed.resolution.sizes

    def for_check(self, drive: Callable[[], Drive]) -> Self:
        return self._grown(self.system.closed.resolution.for_check(drive), max(2, self.system.size // 4))

    def larger(self) -> Self:
        return self._grown(self.system.closed.resolution.larger(), max(4, self.system.size // 2))

    def _grown(self, of_closed: Resolution, more_levels: int) -> Self:
        """Return the resolution with the closed system at another one, and with more levels if it has them."""
        system = self.system
        closed = system.closed.with_resolution(of_closed)
        levels = system.size
        if not system._given["lindblad"]:  # The user's own operators exist on these levels alone.
            levels = min(levels + more_levels, closed.levels, limits.LEVELS_WITH_DECAY)
        if closed is system.closed and levels == system.size:
            if levels < closed.levels:
                raise InputError("system.levels: cannot be raised, because of system.lindblad or the limit")
            return self
        return replace(
            self, system=type(system)(closed, **system._given, temperature=system._temperature, levels=levels)
        )

    @property
    def longest_step(self) -> float:
        return longest_step_with_decay(self.system._lindblad)

    def check_step(self, step: float) -> None:
        if step > self.longest_step:
            raise InputError(
                f"time.step: is too long for decay at the rate {self.system._lindblad.fastest:.3g}. Lower it below "
                f"{self.longest_step:.3g}, or check the rate's unit."
            )
