"""A quantum system has states, eigenstates and a propagator, and responds with expectation values.

The state follows i dpsi/dt = (H0 - mu e(t)) psi, or Lindblad's equation, in atomic units. A wave function is a row of
`size` numbers in the system's own representation, and an operator is a function that acts on each row of an array.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from hgdist.arrays import Complex, Real
from hgdist.errors import InputError, expect
from hgdist.physics import checks, operators
from hgdist.physics.operators import Operator
from hgdist.physics.systems.adjoint import BatchSweep, Propagation
from hgdist.physics.systems.interface import AnyAtom, Coupling, Observable, Readout, Request, Response, System
from hgdist.physics.systems.state_terms import MAX_KEPT_IMAGES, Contribution, Probe, TermAccumulator
from hgdist.physics.timegrid import NodeSampler, TimeGrid
from hgdist.propagate import choice
from hgdist.propagate.interface import Dynamics, Propagator

# Beyond this size, finding the lowest eigenstates takes too long for `hgdist check` or for a warning.
MAX_QUICK_SIZE = 20_000


class Eigenstates(NamedTuple):
    """`Eigenstates` holds the lowest eigenstates of H0, in the order of their energies."""

    energies: Real
    vectors: Complex  # one in each row


class LevelUse(NamedTuple):
    """A `LevelUse` says how a key treats the lowest eigenstates: as a state's amplitudes, or with a weight each."""

    weights: Real
    is_state: bool = False
    is_listed: bool = False  # The user has listed the levels, so that even degenerate ones are told apart.


def is_wave_function(given: Any) -> bool:
    """Return whether a state is given in the system's own basis, as a function or a ket, and not over eigenstates."""
    return callable(given) or (isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 1)


def require_quantum(system: System, user: str) -> "QuantumSystem":
    """Return the system, or raise an `InputError` that names the `user` if it has no quantum states."""
    if not isinstance(system, QuantumSystem):
        if isinstance(system, AnyAtom):
            raise InputError(f"{user}: needs a system with quantum states, and {system.why_no_states}.")
        raise InputError(f"{user}: needs a system with quantum states, and {type(system).__name__} has none.")
    return system


def _identity(states: Complex) -> Complex:
    return states


class QuantumSystem(System):
    """A `QuantumSystem` is H0, the dipole and an initial state.

    Final and path targets, the penalties, Krotov's methods, `verify` and the population plots all need one, which
    `require_quantum` checks.

    Attributes:
        size: the count of numbers in a wave function.
        axes: the coordinates of a state, as `as_given` returns it.
        apply_dipole_y: the operator that a second field couples to, if there is one.
        observables_commute: whether every observable commutes with the dipole, as functions of the position do.
        degenerate_within: levels are degenerate if they differ by less than this fraction of the levels' range.
        unambiguous_state: the remedy for a state that is named by the index of a degenerate level.
        no_dipole_y: the remedy for asking for a dipole along y that is not there.
    """

    size: int
    axes: dict[str, Real]
    apply_dipole_y: Operator | None = None
    observables_commute = False
    degenerate_within = 1e-8
    unambiguous_state = "Give the state as a formula."
    no_dipole_y = "Give system.dipole_y."
    _given_initial: Any

    # Each kind of quantum system supplies these members.

    @abstractmethod
    def propagator(self, grid: TimeGrid, channels: int, request: Request) -> Propagator:
        """Return the propagator for the request's batch, in so many fields each."""

    @cached_property
    @abstractmethod
    def apply_dipole(self) -> Operator:
        """The operator mu."""

    @abstractmethod
    def apply_hamiltonian(self, states: Complex) -> Complex:
        """Apply H0, without any absorber, to wave functions."""

    @abstractmethod
    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        """Apply the operator function(mu) to wave functions."""

    @abstractmethod
    def eigenstates(self, count: int) -> Eigenstates:
        """Return the lowest `count` eigenstates of H0, without any absorber.

        Their `energies`, of shape (count,), are in hartree.

        Args:
            count: how many.
        """

    @abstractmethod
    def as_given(self, states: Complex) -> Complex:
        """Return rows of states as the user would write them: in the basis of the matrices, or as psi(x)."""

    @abstractmethod
    def _observable(self, given: Any, key: str) -> Operator:
        """Return the operator of an observable other than the two dipoles."""

    @abstractmethod
    def _wave_function(self, given: Any, key: str) -> Complex:
        """Return a state that the user gave as a function or a ket, in the system's own representation."""

    @property
    def continuum(self) -> float:
        """The energy from which the particle is free."""
        return 0.0

    # These members compute the response.

    def propagation(self, grid: TimeGrid, channels: int, request: Request) -> Propagation:
        """Return the request's propagator with the sampler of its fields. Both are made only once."""

        def make() -> Propagation:
            propagator = self.propagator(grid, channels, request)
            return Propagation(grid, propagator, NodeSampler(grid, propagator.nodes))

        return request.cached("propagation", make)

    def accumulator(self, grid: TimeGrid, request: Request, index: int = 0) -> TermAccumulator:
        """Return a new accumulator for the request's readout with this index."""
        readout = request.readouts[index]
        probes = request.cached(
            ("probes", index, len(readout.observables)),
            lambda: [self.probe(operator) for operator in self.response_operators(readout)],
        )
        keep_images = request.gradient and grid.steps * self.size <= MAX_KEPT_IMAGES
        return TermAccumulator(grid, self.expectation, probes, readout.terms, keep_images)

    def respond(self, grid: TimeGrid, fields: Real, request: Request) -> Response:
        systems = [require_quantum(readout.system, "system") for readout in request.readouts]
        accumulators = [system.accumulator(grid, request, index) for index, system in enumerate(systems)]
        propagation = self.propagation(grid, fields.shape[1], request)
        initial = np.concatenate([system.initial for system in systems])
        sweep = BatchSweep(propagation, fields, initial, accumulators, keep=request.gradient)
        if request.diagnostics:
            metrics = _sweep_with_diagnostics(sweep, grid, fields, request.readouts)
        else:
            for _ in sweep.forward():
                pass
            metrics = [system.final_populations(final) for system, final in zip(systems, sweep.finals)]
        return Response(
            series=[each.series for each in accumulators],
            pull_back=sweep.pull_back,
            terms=[each.terms for each in accumulators],
            metrics=[diagnosed | each.metrics for diagnosed, each in zip(metrics, accumulators)],
            sampled_pull_back=self._sampled_pull_back(sweep, propagation.propagator),
        )

    def _sampled_pull_back(
        self, sweep: BatchSweep, propagator: Propagator
    ) -> Callable[[Sequence[Real]], tuple[Real, Real]] | None:
        return None

    def strain_metrics(self, states: Complex) -> dict[str, float]:
        """Return signs that any of `states` strains the model. A run stores the largest value of each."""
        return {}

    def final_populations(self, final: Complex) -> dict[str, float]:
        """Return those of the `final_metrics` that the check in a larger model compares. Every sweep computes them."""
        return {}

    def final_metrics(self, grid: TimeGrid, field: Real, final: Complex) -> dict[str, float]:
        """Return further metrics to store, from e(t), of shape (channels, M + 1), and the final state."""
        return {}

    # These members differ for a density matrix, where what is propagated is not the wave function.

    @property
    def state_size(self) -> int:
        return self.size

    @property
    def matrix_bytes(self) -> int:
        # A dense propagator holds about ten complex matrices, and one with tables some hundreds.
        return 16 * self.size**2 * (10 if self.size > choice.MAX_TABULATED_STATES else 300)

    def expectation(self, states: Complex, images: Complex) -> Real:
        """Return <O> in each state, from the images that the lifted operator O has made of them."""
        return operators.overlap(states, images)

    def lifted(self, operator: Operator) -> Operator:
        """Turn an operator on wave functions into the one that gives the images of what is propagated."""
        return operator

    def lifted_in_time(self, probe: Probe) -> Probe:
        """Do what `lifted` does, for an operator that changes from one grid point to the next."""
        return probe

    def decay_of(self, operator: Operator) -> Operator | None:
        """Return what decay adds to the operator's rate of change, if the system decays."""
        return None

    def populations(self, states: Complex, count: int) -> Real:
        """Return the populations of the lowest `count` eigenstates, of shape (states, count)."""
        return np.abs(self.level_amplitudes(states, count)) ** 2

    def level_amplitudes(self, states: Complex, count: int) -> Complex:
        """Return <n|psi> for the lowest `count` eigenstates, of shape (states, count)."""
        return states @ self.eigenstates(count).vectors.conj().T

    # These members make operators.

    def observable(self, given: Any, key: str) -> Operator:
        """Return the operator that the user means by `given`. None means the dipole."""
        if given is None or (isinstance(given, str) and given == "dipole"):
            return self.apply_dipole
        if isinstance(given, str) and given == "dipole_y":
            if self.apply_dipole_y is None:
                raise InputError(f"{key}: this system has no dipole along y. {self.no_dipole_y}")
            return self.apply_dipole_y
        return self._observable(given, key)

    def check_observable(self, observable: Observable) -> None:
        self.observable(*observable)

    @property
    def dipoles(self) -> list[Operator]:
        """The dipole along x, and that along y if there is one."""
        return [self.apply_dipole, self.apply_dipole_y] if self.apply_dipole_y else [self.apply_dipole]

    def projected(self, operator: Operator, max_level: int | None) -> Operator:
        """Return the operator projected on the levels up to `max_level`. None stands for all levels."""
        if max_level is None:
            return operator
        vectors = self.eigenstates(max_level + 1).vectors
        return operators.within(vectors, operators.matrix_elements(operator, vectors))

    def response_operators(self, readout: Readout) -> list[Operator]:
        """Return the operators whose expectations are the rows of the readout's response."""
        max_level = readout.max_level if readout.is_projected else None
        return [self.projected(self.observable(*each), max_level) for each in readout.observables]

    def probe(self, operator: Operator) -> Probe:
        """Return the probe of an operator that does not change in time."""
        lifted = self.lifted(operator)
        return lambda points, states: lifted(states)

    def rate_of_change(self, observable: Operator, state: Complex, field: Real) -> Contribution:
        """Return d<O>/dt = <i[H, O]>, with what decay adds, and its derivatives by the state and the field.

        `field` has one value for each channel, and enters through i[mu, O].
        """

        def commutator(other: Operator) -> Complex:
            return self.lifted(lambda states: 1j * (other(observable(states)) - observable(other(states))))(state)

        with_dipoles = [commutator(dipole) for dipole in self.dipoles[: len(field)]]
        image = commutator(self.apply_hamiltonian) - sum(value * part for value, part in zip(field, with_dipoles))
        if decay := self.decay_of(observable):
            image = image + self.lifted(decay)(state)
        field_derivative = -np.array([self.expectation(state, part) for part in with_dipoles])
        return Contribution(float(self.expectation(state, image)), dJ_dfinal=image, dJ_dend_field=field_derivative)

    def coupling(self) -> Coupling:
        reached = self._reached_from_initial()
        dipole = float(np.linalg.norm(reached))
        energy = operators.overlap(self.initial, self.apply_hamiltonian(self.initial))
        return Coupling(dipole, float(np.linalg.norm(self.apply_hamiltonian(reached) - energy * reached)) / dipole)

    def _reached_from_initial(self) -> Complex:
        """Return the part of mu |initial> that is orthogonal to the initial state."""
        reached = self.apply_dipole(self.initial)
        return reached - np.vdot(self.initial, reached) * self.initial

    # These members read the states that users give.

    @property
    def levels(self) -> int:
        """The number of eigenstates that can be had."""
        return self.size

    def check_level(self, level: int, key: str) -> None:
        """Raise an `InputError` unless `level` is the index of an eigenstate that can be had."""
        expect(level, int | np.integer, key, "a level's index")
        if not 0 <= level < self.levels:
            raise InputError(
                f"{key}: there is no level {level}. Levels count from 0, and the last that this system "
                f"offers is {self.levels - 1}."
            )

    def check_count(self, count: int, key: str) -> None:
        """Raise an `InputError` unless `count` can be a number of levels."""
        expect(count, int | np.integer, key, "a number of levels")
        if count < 1:
            raise InputError(f"{key}: is {count}. It is a number of levels, and must be at least 1.")

    def coefficients(self, given: Any, key: str) -> Complex:
        """Return a state as the user gave it, checked and normalised: on the grid for a function, and else by level."""
        if is_wave_function(given):
            values = self._wave_function(given, key)
        elif isinstance(given, int | np.integer):
            self.check_level(int(given), key)
            values = np.eye(1, int(given) + 1, int(given))[0]
        else:
            values = checks.finite(given, key)
            if values.ndim != 1 or not len(values):
                raise InputError(f"{key}: must be a level's index, or one list of amplitudes over the levels.")
            self.check_level(len(values) - 1, f"{key} (a list of {len(values)} amplitudes)")
        largest = np.abs(values).max()
        if largest == 0:
            raise InputError(f"{key}: is zero everywhere, and cannot be normalised. Give it a non-zero amplitude.")
        return (values / largest / np.linalg.norm(values / largest)).astype(complex)

    def state(self, given: Any, key: str) -> Complex:
        """Return a state that the user gave as a normalised wave function in the system's own representation."""
        values = self.coefficients(given, key)
        return values if is_wave_function(given) else values @ self.eigenstates(len(values)).vectors

    def state_use(self, given: Any, key: str) -> dict[str, LevelUse]:
        """Return how a state rests on the eigenstates, under its key. The result is empty if it does not."""
        if given is None or is_wave_function(given):
            return {}
        return {key: LevelUse(np.abs(self.coefficients(given, key)), is_state=True)}

    def level_uses(self) -> dict[str, LevelUse]:
        """Return how each of the system's own keys rests on the eigenstates."""
        return self.state_use(self._given_initial, "system.initial")

    @cached_property
    def initial(self) -> Complex:
        """The state at t = 0, as it is propagated."""
        return self.state(self._given_initial, "system.initial")


def _sweep_with_diagnostics(
    sweep: BatchSweep, grid: TimeGrid, fields: Real, readouts: Sequence[Readout]
) -> list[dict[str, float]]:
    """Run the forward sweep, and return for each field the metrics that a finished run stores."""
    systems = [require_quantum(readout.system, "system") for readout in readouts]
    allowed = [each.lifted(each.projected(_identity, readout.max_level)) for each, readout in zip(systems, readouts)]
    metrics: list[dict[str, float]] = [{} for _ in readouts]
    for parts in sweep.forward():
        for index, (system, states) in enumerate(zip(systems, parts)):
            seen = system.strain_metrics(states)
            if readouts[index].max_level is not None:
                forbidden = system.lifted(_identity)(states) - allowed[index](states)
                seen["forbidden_population"] = float(system.expectation(states, forbidden).max())
            metrics[index] |= {name: max(value, metrics[index].get(name, 0.0)) for name, value in seen.items()}
    for index, (system, final) in enumerate(zip(systems, sweep.finals)):
        field = grid.to_signal(fields[index])
        observable = system.response_operators(readouts[index])[0]
        metrics[index]["norm_loss"] = 1 - float(system.expectation(final, system.lifted(_identity)(final)))
        metrics[index]["end_slope"] = system.rate_of_change(observable, final, field[:, -1]).value
        metrics[index] |= system.final_metrics(grid, field, final)
    return metrics


class DiagonalDipoleSystem(QuantumSystem):
    """A `DiagonalDipoleSystem` holds its wave function in a basis where the dipole is diagonal.

    Levels and grids are of this kind. They can be propagated in batches, and the thesis's analysis and Krotov's methods
    apply to them.
    """

    _second_dipole: Complex  # the dipole along y in the same basis: its diagonal on a grid, and else its matrix

    @cached_property
    @abstractmethod
    def dynamics(self) -> Dynamics:
        """H0 and the dipole, as the propagators take them."""

    def _dynamics_of(self, request: Request) -> list[Dynamics]:
        """Return the dynamics of those of the request's systems that are of this system's kind."""
        kind = type(self)
        return [readout.system.dynamics for readout in request.readouts if isinstance(readout.system, kind)]

    def batch_size(self, request: Request) -> int:
        systems = self._dynamics_of(request)
        return choice.batch_size(request.propagator, systems) if len(systems) == len(request.readouts) else 1

    def propagator(self, grid: TimeGrid, channels: int, request: Request) -> Propagator:
        if len(request.readouts) > 1:
            return choice.for_batch(request.propagator, self._dynamics_of(request), grid.step, request.precision)
        if channels > 1:
            return choice.for_two_fields(request.propagator, self.dynamics, self._second_dipole, grid.step)
        return choice.for_wave_function(
            request.propagator, self.dynamics, grid.step, request.max_frequency, request.precision
        )

    def _sampled_pull_back(
        self, sweep: BatchSweep, propagator: Propagator
    ) -> Callable[[Sequence[Real]], tuple[Real, Real]] | None:
        return partial(sweep.sampled_pull_back, self.dynamics.dipole) if propagator.gives_coupling else None

    @cached_property
    def apply_dipole(self) -> Operator:
        return operators.diagonal(self.dynamics.dipole)

    def function_of_dipole(self, function: Callable[[Real], Real], states: Complex) -> Complex:
        return function(self.dynamics.dipole) * states

    def apply_hamiltonian(self, states: Complex) -> Complex:
        return self.dynamics.hamiltonian(states)

    def coupling(self) -> Coupling:
        dipole = self.dynamics.dipole
        if np.linalg.norm(self._reached_from_initial()) <= 1e-10 * np.abs(dipole).max():
            return Coupling(float(dipole.std()) or 1.0, 0.0)  # The initial state is dark.
        return super().coupling()
