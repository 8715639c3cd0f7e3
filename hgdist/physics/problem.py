"""A problem is a system, its fields, a target and penalties on one time grid. It never changes once it is made."""

import hashlib
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits, monitor
from hgdist.arrays import DOUBLE, Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers
from hgdist.lru_cache import LruCache
from hgdist.notebook import html_summary
from hgdist.physics import checks, defaults
from hgdist.physics.arguments import takes_units
from hgdist.physics.ensembles.ensemble import Ensemble
from hgdist.physics.evaluation import Detail, EnsembleEvaluator, Evaluation
from hgdist.physics.fields.control import MAX_WIDENINGS, Control, filled_bounds
from hgdist.physics.fields.fitting import with_its_controls
from hgdist.physics.fields.interface import FIELD_KEYS, FieldForm, FieldSpace, Pulse, squeezed
from hgdist.physics.fields.pair import joined_forms, split_form
from hgdist.physics.gas.arguments import Gas
from hgdist.physics.gas.space import InGas
from hgdist.physics.gas.system import GasSystem
from hgdist.physics.given_values import checked_controls, refuse_bare_numbers
from hgdist.physics.member import Member
from hgdist.physics.systems.interface import AnyAtom, Observable, System
from hgdist.physics.systems.resolution import Drive, Resolution
from hgdist.physics.terms.detector import BEAM
from hgdist.physics.terms.emission import EmissionTarget
from hgdist.physics.terms.interface import Target
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.terms.photons import PhotonTarget
from hgdist.physics.terms.response import check_names
from hgdist.physics.timegrid import TimeGrid, coarsest_grid
from hgdist.propagate.choice import check_precision, check_propagator
from hgdist.propagate.sweep import bytes_needed
from hgdist.reading import display
from hgdist.reading import python_values as given_in
from hgdist.reading.python_values import WithUnit
from hgdist.text import listed

# The revision of the physics that every kind of problem shares. It is part of each run's id. Raise it whenever the same
# input would give other numbers, and say so in the changelog. An atom and a gas have revisions of their own.
REVISION = 1
# A plain problem is evaluated as this ensemble, which has one emitter.
_NO_SPREAD = Ensemble()
# An emitter holds its response and its gradient, and in the checks also those with half the step.
EMITTER_BYTES_PER_STEP = 200
# A member with parts of its own holds about this much beside its system's matrices.
MEMBER_BYTES = 2**20
# The checks of a result hold each member again, in a larger model and then with half the step or other values.
MODEL_COPIES = 5
# A free field is dead below this fraction of the cost of the default guess.
DEAD_COST = 1e-8


@takes_units("", duration=given_in.TIME, step=given_in.TIME)
@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A `Problem` asks for the field e(t) that maximises J, where i dpsi/dt = (H0 - mu e(t)) psi, in atomic units.

    A field is given by its amplitudes a_j at `frequencies`: e(t) = sqrt(2/pi) sum_j dw_j a_j cos(w_j t).
    The problem keeps its arguments as attributes.

    Args:
        system: H0, the dipole mu and the initial state.
        duration: the total time T. `Pulses` and a `Laser` need none.
        step: the time step, which is rounded so that M of them make T. An atom needs none.
        field: the fields that are allowed, their cost and the first guess.
        target: what the field should achieve. For a fixed pulse on an atom, the default counts all its high harmonics.
        penalties: the other terms of J.
        propagator: "splitting", "forward" or "semi-global".
        ensemble: the members that the one pulse is for.
        field_y: a second field, which couples to the system's `dipole_y`. Amplitudes then have the shape (2, M + 1).
        precision: "double", or "single" for faster sweeps. `maximize` and a campaign check their result in double.
        accuracy: for an atom, the relative error that its step and its size are chosen for, by default 1e-3.
        gas: a cell or a jet of the system's atom. The field is then that on the axis at the focus in vacuum.

    >>> import hgdist, numpy as np
    >>> problem = hgdist.Problem(
    ...     system=hgdist.LevelSystem([1, 2], [[0, 1], [1, 0]]),
    ...     duration=10,
    ...     step=0.1,
    ...     field=hgdist.Field(penalty=0.1, guess=1),
    ...     target=hgdist.FinalTarget(state=1),
    ... )
    >>> round(problem.evaluate().J, 5)
    -0.227
    """

    system: System
    duration: float = None  # type: ignore[assignment]
    step: float | None = None
    field: FieldForm
    target: Target = None  # type: ignore[assignment]
    penalties: Penalties = Penalties()  # noqa: RUF009 (it is frozen)
    propagator: str = "splitting"
    ensemble: Ensemble | None = None
    field_y: FieldForm | None = None
    precision: str = DOUBLE
    accuracy: float | None = None
    gas: Gas | None = None

    has_own_step = True  # It is false if the step was left out, and may then be refined.
    _first_reads = ()  # This becomes what `_target_reads` gave when the problem was made.

    def __post_init__(self) -> None:
        self._check_types()
        refuse_bare_numbers(self.system, self.fields, self.target, self.duration)
        self._fill_with_gas()
        self._fill_in_defaults()
        if self.accuracy is not None:
            self._complete(system=self.system.with_resolution(self.system.resolution.with_accuracy(self.accuracy)))
        chooses_step = self.step is None and self.system.resolution.follows_field
        if chooses_step:
            self._complete(step=self._longest_step(self.system), has_own_step=False)
        expect_numbers(step=self.step)
        grid = TimeGrid.with_step(self.duration, self.step)  # type: ignore[arg-type]
        space = self._checked_space(grid)
        # An atom's size rests on the first guess, and its step on its size. So both are filled in here.
        resolution = self.system.resolution.initial(lambda: self._drive(grid, space.starts.guess(self.system), space))
        self._complete(system=self.system.with_resolution(resolution))
        if chooses_step:
            self._complete(step=self._longest_step(self.system))
        if self.grid == grid:
            self._complete(space=space)
        self._complete(_first_reads=self._target_reads())
        self._check_memory_of_members()
        self.evaluator  # noqa: B018 (making the emitters checks the ensemble's members)

    def _complete(self, **attributes: Any) -> None:
        """Set attributes of the frozen problem while it is being made."""
        vars(self).update(attributes)

    def _target_reads(self) -> list[Any]:
        """Return the target's attributes that say which response it reads. A user may change those of their own."""
        return [getattr(self.target, name, None) for name in ("observable", "observable_y", "polarisation")]

    def _check_types(self) -> None:
        expect(self.system, System, "system", "a system, such as a LevelSystem, a GridSystem or an Atom")
        expect(self.field, FieldForm, "field", "Pulses, a Field, a Waveform or a Laser")
        expect(self.target, Target | None, "target", "a target, such as a SpectrumTarget or your ResponseTarget(...)")
        check_names(self.target)
        expect(self.penalties, Penalties, "penalties", "a Penalties")
        expect(self.field_y, FieldForm | None, "field_y", "Pulses, a Field, a Waveform or a Laser")
        if self.field_y:
            self.system.check_observable(Observable("dipole_y", "field_y"))
        expect(self.ensemble, Ensemble | None, "ensemble", "an Ensemble")
        check_propagator(self.propagator)
        check_precision(self.precision)
        if self.accuracy is not None:
            checks.check_accuracy(self.accuracy)

    def _fill_with_gas(self) -> None:
        """Make the system that of the gas, or else of one atom, and refuse what goes only with the other."""
        expect(self.gas, Gas | None, "gas", "a Gas")
        if self.gas is None:
            if isinstance(self.system, GasSystem):
                self._complete(system=self.system.atom)
            if isinstance(self.target, EmissionTarget) and self.target.detector != BEAM:
                raise InputError("target.detector: has no effect without a gas. Add [gas], or remove this key.")
            for key, form in zip(FIELD_KEYS, self.fields):
                if not form.pulse_names and isinstance(getattr(form, "waist", None), Control):
                    raise InputError(
                        f"{key}.waist: can be a control only for [field.pulses] or with a gas. Give one value."
                    )
            return
        if self.ensemble and self.ensemble.combine == "coherent":
            raise InputError('ensemble.combine: a gas already adds its atoms coherently. Give "mean" or "worst".')
        self._complete(system=GasSystem.of(self.system, self.gas))

    def _fill_in_defaults(self) -> None:
        if self.duration is None:
            self._complete(duration=defaults.default_duration(self.form))
        expect_numbers(duration=self.duration)
        if self.target is None:
            self._complete(target=PhotonTarget(band=defaults.default_band(self.system, self.form, self.duration)))
        self._complete(target=defaults.completed(self.target, self.system, joined_forms(self.fields), self.duration))

    def _checked_space(self, grid: TimeGrid) -> FieldSpace:
        """Return the fields' space on the grid, or raise an `InputError` with all that is wrong with the parts."""
        size = self.system.state_size
        needed = bytes_needed(grid.steps, size)
        if needed > limits.RUN_BYTES:
            raise InputError(
                f"time.step: {grid.steps:,} steps on {size:,} points need {needed / 2**30:.0f} GiB for "
                f"each run, and the limit is {limits.RUN_BYTES / 2**30:.0f} GiB. Use fewer steps or points."
                + ' For an atom, system.approximation = "qrs" needs far less.'
                * isinstance(self.system, AnyAtom)
            )
        errors = ErrorCollector()
        with errors.gather():
            self.system.resolution.check_step(grid.step)
        with errors.gather():
            space = self.form.space(grid)
            space.starts.check_guess()
        with errors.gather():
            self.target.check(self.system, grid)
        with errors.gather():
            self.penalties.check(self.system)
        errors.raise_any()
        return space

    def _check_memory_of_members(self) -> None:
        """Raise an `InputError` if the ensemble's members would together take more memory than a run may."""
        spreads = self.effective_ensemble.spreads
        own_systems = math.prod(len(each.members.values) for each in spreads.parameters.values())
        needed = bytes_needed(self.grid.steps, self.system.state_size)
        needed += (spreads.member_count - 1) * EMITTER_BYTES_PER_STEP * self.grid.steps
        needed += (own_systems - 1) * MODEL_COPIES * (self.system.matrix_bytes + MEMBER_BYTES)
        if needed > limits.RUN_BYTES:
            raise InputError(
                f"ensemble: its {spreads.member_count:,} members need about {needed / 2**30:.0f} GiB for each run, "
                f"and the limit is {limits.RUN_BYTES / 2**30:.0f} GiB. Use fewer members, steps or points."
            )

    def _longest_step(self, system: System) -> float:
        """Return the longest step that suits the system, the fields and the target."""
        wanted = (part.min_steps(self.duration) for part in (self.form, self.target))
        return coarsest_grid(self.duration, *wanted, longest_step=system.resolution.longest_step).step

    def _repr_html_(self) -> str:
        """Return the table that a notebook displays. Making it takes no propagation."""
        grid = self.grid
        system = [f"{type(self.system).__name__} of size {self.system.state_size:,}", *self.system.description()]
        penalties = [name for name, value in vars(self.penalties).items() if value is not None and np.any(value)]
        rows = {
            "system": "; ".join(each.strip() for each in system),
            "time": f"{grid.steps:,} steps of {grid.step:.4g} make {grid.duration:.6g} ({display.time(grid.duration)})",
            "field": f"{' and '.join(type(each).__name__ for each in self.fields)}: {self.space.description()}",
            "target": type(self.target).__name__,
            "penalties": ", ".join(penalties) or "none",
            "propagator": self.propagator,
        }
        if self.ensemble:
            rows["ensemble"] = f"{len(self.evaluator.emitters)} members, combined as {self.ensemble.combine!r}"
        return html_summary("Problem, in atomic units", rows)

    # These members describe the time grid and the fields.

    @cached_property
    def grid(self) -> TimeGrid:
        """The time grid."""
        assert self.step is not None
        return TimeGrid.with_step(self.duration, self.step)

    @property
    def times(self) -> Real:
        """The times t_i = i T / M, of shape (M + 1,)."""
        return self.grid.times

    @property
    def frequencies(self) -> Real:
        """The frequencies w_j = j pi / T, of shape (M + 1,)."""
        return self.grid.frequencies

    @property
    def fields(self) -> tuple[FieldForm, ...]:
        """The field of each channel."""
        return (self.field, self.field_y) if self.field_y else (self.field,)

    @property
    def forms(self) -> tuple[FieldForm, ...]:
        """The field of each channel, together with any gas."""
        return (InGas(self.field, self.gas),) if self.gas else self.fields

    @property
    def form(self) -> FieldForm:
        """The fields of all the channels, and any gas, as one form."""
        return joined_forms(self.forms)

    @cached_property
    def space(self) -> FieldSpace:
        """The map from the optimiser's unknowns to the fields."""
        return self.form.space(self.grid)

    @cached_property
    def first_pulse(self) -> Pulse:
        """The first guess."""
        return self.space.starts.guess(self.system)

    @cached_property
    def weak_pulse(self) -> Pulse:
        """The default guess. For a free field, its Rabi frequency is pi / T."""
        return self.space.starts.default_guess(self.system)

    @cached_property
    def weak_cost(self) -> float:
        """The cost of the `weak_pulse`, which sets the scale of J for a free field."""
        return -self.space.energy(self.weak_pulse.amplitudes)

    def is_dead(self, pulse: Pulse) -> bool:
        """Return whether the pulse is a free field that is too weak to do anything."""
        return self.space.has_cost and -self.space.energy(pulse.amplitudes) <= DEAD_COST * self.weak_cost

    @property
    def guess(self) -> Real:
        """The amplitudes of the first guess, of shape (M + 1,), made to satisfy the field's constraints."""
        return squeezed(self.first_pulse.amplitudes)

    def _given_pulse(self, amplitudes: ArrayLike) -> Pulse:
        """Return the pulse of a user's amplitudes, with those that are not free set to zero."""
        frequencies = np.tile(self.frequencies, (self.space.channels, 1))
        given = checks.sample(amplitudes, "amplitudes", w=squeezed(frequencies))
        return Pulse(self.frequencies, self.space.allowed(given.reshape(frequencies.shape)))

    def checked(self, amplitudes: ArrayLike | None) -> Real:
        """Return the amplitudes as an array, with those that are not free set to zero. None stands for the guess."""
        return squeezed(self.pulse_of(amplitudes).amplitudes)

    def pulse_of(self, amplitudes: ArrayLike | None = None, controls: Mapping[str, Any] | None = None) -> Pulse:
        """Return the pulse that a user means by either argument, which is by default the guess."""
        if controls is None:
            return self.first_pulse if amplitudes is None else self._given_pulse(amplitudes)
        if amplitudes is not None:
            raise InputError("Give amplitudes or controls, and not both.")
        return self.space.with_controls(checked_controls(controls, self.space))

    def for_members(self, pulse: Pulse) -> Pulse:
        """Return a pulse in the form that every member can use, or raise an `InputError`.

        Where the ensemble spreads a parameter of the field, each member makes its own field from the controls.
        """
        if pulse.controls is not None or not self.evaluator.varies_field:
            return pulse
        if found := with_its_controls(self.space, self.system, pulse.amplitudes):
            return found
        keys = listed((f"ensemble.{name}" for name in self.effective_ensemble.spreads.parameters or ["phase"]), "and")
        raise InputError(
            f"{keys}: each member makes its own field from the controls, and no controls were found that make the "
            "given field. Give the controls themselves, or remove that spread to evaluate the field as it is."
        )

    def drive(self, pulse: Pulse) -> Drive:
        """Return what the system's resolution must be fine enough for, with this pulse."""
        return self._drive(self.grid, pulse, self.space)

    def _drive(self, grid: TimeGrid, pulse: Pulse, space: FieldSpace) -> Drive:
        strongest = max(self.effective_ensemble.spreads.intensity.members.values)
        field = strongest**0.5 * grid.to_signal(pulse.amplitudes)
        return Drive(grid, field, self.target.band_on(grid), space.cell(pulse))

    # These members make other versions of the problem.

    @property
    def numerics(self) -> dict[str, Any]:
        """What a run may have chosen by itself, as checkpoints and records store it."""
        return {
            "duration": self.duration,
            "steps": self.grid.steps,
            "model": self.system.resolution.stored,
            "propagator": self.propagator,
            "precision": self.precision,
            "widenings": self.space.widenings,
        }

    def with_widenings(self, widenings: Mapping[str, int], grid: TimeGrid) -> "Problem":
        """Return the problem on this time grid, with the bounds that hgdist has filled in moved out so many times."""
        form = self.form.with_widenings(widenings, self.grid)
        return self.with_fields(split_form(form), duration=WithUnit(grid.duration), step=grid.step)

    def widened_for(self, pulse: Pulse) -> "Problem":
        """Return the problem with each filled-in bound that holds this pulse back moved out, or else itself.

        A duration that hgdist has chosen grows with the pulses. A bound stays where the result would be refused.
        """
        bounds = filled_bounds(self.space.named_controls)
        wider = self
        for name in self.space.constraints.binding(self.space.unknowns(pulse)).bounds if bounds else ():
            if name in bounds and bounds[name].widenings < MAX_WIDENINGS:
                with suppress(InputError):
                    wider = wider._widened(wider.space.widenings | {name: bounds[name].widenings + 1})
        return wider

    def _widened(self, widenings: Mapping[str, int]) -> "Problem":
        grid = self.grid
        form = self.form.with_widenings(widenings, grid)
        needed = form.natural_duration() or 0
        if needed > max(self.duration, self.form.natural_duration() or 0):
            if not math.isclose(self.duration, defaults.default_duration(self.form), rel_tol=1e-6):
                return self
            grid = coarsest_grid(defaults.default_duration(form), longest_step=grid.step)
        return self.with_widenings(widenings, grid)

    def with_fields(self, fields: Sequence[FieldForm], **changes: Any) -> "Problem":
        """Return the problem with these fields, one for each channel, and with any other `changes`."""
        if isinstance(first := fields[0], InGas):
            fields = [first.field]
            changes["gas"] = first.gas
        changes.update(zip_longest(FIELD_KEYS, fields))
        return replace(self, **changes)

    def with_steps(self, steps: int, **changes: Any) -> "Problem":
        """Return the problem on another time grid, with any other `changes`. Given samples are interpolated."""
        old, new = self.grid, TimeGrid(self.duration, steps)
        fields = [field.on_grid(old, new) for field in self.fields]
        return self.with_fields(fields, step=new.step, target=self.target.on_grid(old, new), **changes)

    def with_resolution(self, resolution: Resolution) -> "Problem":
        """Return the problem with its system at another resolution, or the problem itself for the present one."""
        if resolution is self.system.resolution:
            return self
        return replace(self, system=self.system.with_resolution(resolution))

    def in_precision(self, precision: str) -> "Problem":
        """Return the problem in this precision, with the sweeps that it has made in it before."""
        if precision == self.precision:
            return self
        return self._recent.get(precision, lambda: replace(self, precision=precision))

    def starting_from(self, pulse: Pulse) -> "Problem":
        """Return the problem with a pulse from anywhere as its first guess."""
        return self.with_fields(split_form(self.form.starting_from(pulse, self.grid)))

    # These members evaluate J.

    @cached_property
    def member(self) -> Member:
        """The nominal member, which is the problem without its ensemble."""
        return Member(self.system, self.space, self.target, self.penalties, self.propagator, self.precision)

    @cached_property
    def halved(self) -> Member:
        """The member with half the step. No limit on size applies, so that every problem's error can be measured."""
        grid = TimeGrid(self.duration, 2 * self.grid.steps)
        space = self.form.on_grid(self.grid, grid).space(grid)
        return replace(self.member, space=space, target=self.target.on_grid(self.grid, grid))

    @property
    def effective_ensemble(self) -> Ensemble:
        """The ensemble, or for a plain problem the ensemble of one emitter."""
        return self.ensemble or _NO_SPREAD

    def evaluator_for(self, nominal: Member, *, unseen: bool = False) -> EnsembleEvaluator:
        """Return the evaluator of the ensemble about a nominal member, or of the `unseen` members between its own."""
        ensemble = self.effective_ensemble
        return EnsembleEvaluator(nominal, ensemble.emitters(nominal, self.forms, unseen=unseen), ensemble.combine)

    @cached_property
    def evaluator(self) -> EnsembleEvaluator:
        """The evaluator of J."""
        return self.evaluator_for(self.member)

    @cached_property
    def nominal_evaluator(self) -> EnsembleEvaluator:
        """The evaluator of the nominal member alone."""
        return EnsembleEvaluator(self.member, _NO_SPREAD.emitters(self.member, self.forms), _NO_SPREAD.combine)

    def evaluate(
        self,
        amplitudes: ArrayLike | None = None,
        *,
        gradient: bool = False,
        controls: Mapping[str, Any] | None = None,
    ) -> Evaluation:
        """Return J of one field, with its terms and its gradient.

        Args:
            amplitudes: a_j, shape (M + 1,); by default the guess. Those outside the field's filter count as zero.
            gradient: true saves a sweep if the result's `gradient` is going to be read.
            controls: in place of amplitudes, numbers or quantities by name, within their bounds. The others keep their
                start.
        """
        if any(map(operator.is_not, self._target_reads(), self._first_reads)):
            return replace(self).evaluate(amplitudes, gradient=gradient, controls=controls)
        return Evaluation(self.evaluator, self.for_members(self.pulse_of(amplitudes, controls)), gradient=gradient)

    # The checks of a result repeat the same sweeps, so these members remember them.

    @cached_property
    def _recent(self) -> LruCache[Any]:
        return LruCache(16)

    def resized(self, resolution: Resolution, make: Callable[[], "Problem"]) -> "Problem":
        """Return the problem that `make` gave for a resolution of these sizes before, with the sweeps that it made."""
        return self._recent.get(resolution.sizes, make)

    def keep_resized(self, other: "Problem") -> None:
        """Let `resized` return this version of the problem, with the sweeps that it has made."""
        self.resized(other.system.resolution, lambda: other)

    def remembered(self, what: str, pulse: Pulse, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Return the plain data that `compute` gave for this pulse before, in this process or before a checkpoint."""
        key = (what, pulse.amplitudes.tobytes(), repr(pulse.controls))

        def lasting_key() -> str:
            version = (self.numerics, self.system.resolution.sizes, len(self.evaluator.emitters))
            return hashlib.sha256(repr((version, key)).encode()).hexdigest()[:16]

        return self._recent.get(key, lambda: monitor.kept(lasting_key, compute))

    def summary_of(self, pulse: Pulse) -> dict[str, Any]:
        """Return the pulse's `Evaluation.summary`."""
        return self.remembered(
            "summary", pulse, lambda: Evaluation(self.evaluator, pulse, detail=Detail.RESPONSE).summary()
        )

    def terms_of(self, pulse: Pulse) -> dict[str, float]:
        """Return the five terms of J by name."""
        return self.summary_of(pulse)["terms"]
