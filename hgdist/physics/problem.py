"""One control problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import ErrorCollector, InputError, expect, expect_numbers
from hgdist.lru_cache import LruCache
from hgdist.physics import checks
from hgdist.physics.ensembles.ensemble import Ensemble
from hgdist.physics.ensembles.team import Combined, EnsembleEvaluator, Share, here
from hgdist.physics.evaluation import Adjoint, Evaluation
from hgdist.physics.fields.interface import FieldForm, FieldSpace, Pulse
from hgdist.physics.fields.pair import FieldPair
from hgdist.physics.member import Member
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.interface import Target
from hgdist.physics.terms.penalties import Penalties
from hgdist.physics.timegrid import TimeGrid, coarsest_grid
from hgdist.propagate.choice import check_propagator
from hgdist.propagate.sweep import bytes_needed

Value = TypeVar("Value")


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Maximise J over the field e(t), where i dpsi/dt = (H0 - mu e(t)) psi. All in atomic units.

    A field is given by its amplitudes a_j at `frequencies`: e(t) = sqrt(2/pi) sum_j dw_j a_j cos(w_j t).

    Args:
        system: H0, the dipole mu and the initial state.
        duration: T.
        step: the time step, which is rounded so that M of them make T. An atom needs none.
        field: the fields that are allowed, their cost and the first guess.
        target: what the field should achieve.
        penalties: the other terms of J.
        propagator: "splitting", "forward" or "semi-global".
        ensemble: the members that the one pulse is for.
        field_y: a second field, which couples to the system's `dipole_y`. Amplitudes then have the shape (2, M + 1).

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
    duration: float
    step: float | None = None
    field: FieldForm
    target: Target
    penalties: Penalties = Penalties()  # noqa: RUF009 (it is frozen)
    propagator: str = "splitting"
    ensemble: Ensemble | None = None
    field_y: FieldForm | None = None

    def __post_init__(self) -> None:
        expect(self.system, System, "system", "a system, such as a LevelSystem, a GridSystem or an Atom")
        expect(self.field, FieldForm, "field", "a Field, a Waveform or a Laser")
        expect(self.target, Target, "target", "a target, such as a SpectrumTarget")
        expect(self.penalties, Penalties, "penalties", "a Penalties")
        expect(self.field_y, FieldForm | None, "field_y", "a Field, a Waveform or a Laser")
        if self.field_y:
            self.system.observable("dipole_y", "field_y")
        expect(self.ensemble, Ensemble | None, "ensemble", "an Ensemble")
        check_propagator(self.propagator)
        expect_numbers(duration=self.duration)
        chooses_step = self.step is None and self.system.model is not None
        if chooses_step:
            self._choose_step()
        expect_numbers(step=self.step)
        problems, grid = ErrorCollector(), self.grid
        needed = bytes_needed(grid.steps, self.system.state_size)
        if needed > limits.RUN_BYTES:
            raise InputError(
                f"time.step: {grid.steps:,} steps on {self.system.size:,} points need {needed / 2**30:.0f} GiB for "
                f"each run, and the limit is {limits.RUN_BYTES / 2**30:.0f} GiB. Use fewer steps or points."
            )
        with problems.gather():
            self.system.check_step(grid.step)
        with problems.gather():
            self.space.check_guess()
        with problems.gather():
            self.target.check(self.system, grid)
        with problems.gather():
            self.penalties.check(self.system)
        problems.raise_any()
        if self.system.awaits_field:
            object.__setattr__(self, "system", self.fitted_system(self.first_pulse))
            if chooses_step:
                self._choose_step()
        if self.ensemble:
            self.ensemble.variants(self.member, self.form)

    def _choose_step(self) -> None:
        """An atom's step rests on its size, which rests on the field. So both are filled in here."""
        wanted = (part.min_steps(self.duration) for part in (self.field, self.target))
        object.__setattr__(
            self, "step", coarsest_grid(self.duration, *wanted, longest_step=self.system.longest_step).step
        )
        for name in ("grid", "space", "first_pulse", "member"):
            vars(self).pop(name, None)

    def fitted_system(self, pulse: Pulse) -> System:
        if self.system.model is None:
            return self.system
        strongest = max(self.ensemble.spreads[0].members.values) if self.ensemble else 1.0
        return self.system.fitted(
            self.grid, strongest**0.5 * self.grid.to_signal(pulse.amplitudes), self.target.band(self.grid)
        )

    @cached_property
    def grid(self) -> TimeGrid:
        assert self.step is not None
        return TimeGrid.with_step(self.duration, self.step)

    @property
    def form(self) -> FieldForm:
        return FieldPair(self.field, self.field_y) if self.field_y else self.field

    def _with_form(self, form: FieldForm, **changes: Any) -> "Problem":
        return replace(
            self, **({"field": form.x, "field_y": form.y} if isinstance(form, FieldPair) else {"field": form}) | changes
        )

    @cached_property
    def space(self) -> FieldSpace:
        return self.form.space(self.grid)

    @property
    def times(self) -> Real:
        """t_i = i T / M, shape (M + 1,)."""
        return self.grid.times

    @property
    def frequencies(self) -> Real:
        """w_j = j pi / T, shape (M + 1,)."""
        return self.grid.frequencies

    @cached_property
    def first_pulse(self) -> Pulse:
        return self.space.guess(self.system)

    @property
    def guess(self) -> Real:
        """The amplitudes of the first guess, shape (M + 1,), made to satisfy the field's constraints."""
        return self.first_pulse.amplitudes

    @cached_property
    def member(self) -> Member:
        return Member(self.system, self.space, self.target, self.penalties, self.propagator)

    @cached_property
    def halved(self) -> Member:
        """With half the step. No limit on size applies, so that every problem can have its error measured."""
        grid = TimeGrid(self.duration, 2 * self.grid.steps)
        space = self.form.on_grid(self.grid, grid).space(grid)
        return replace(self.member, space=space, target=self.target.on_grid(self.grid, grid))

    @property
    def numerics(self) -> dict[str, Any]:
        """What a run may have chosen by itself."""
        return {"steps": self.grid.steps, "model": self.system.model, "propagator": self.propagator}

    def with_steps(self, steps: int) -> "Problem":
        """The same problem on another time grid. What was given as samples is interpolated."""
        old, new = self.grid, TimeGrid(self.duration, steps)
        return self._with_form(self.form.on_grid(old, new), step=new.step, target=self.target.on_grid(old, new))

    def with_system(self, system: System) -> "Problem":
        return replace(self, system=system)

    def starting_from(self, pulse: Pulse) -> "Problem":
        return self._with_form(self.form.starting_from(pulse, self.grid))

    def checked(self, amplitudes: ArrayLike | None) -> Real:
        """The amplitudes as an array, with those that are not free set to zero; the guess for None."""
        if amplitudes is None:
            return self.guess
        frequencies = np.tile(self.frequencies, (2, 1)) if self.field_y else self.frequencies
        return self.space.allowed(checks.sample(amplitudes, "amplitudes", w=frequencies))

    def pulse_of(self, amplitudes: ArrayLike | None = None, controls: Mapping[str, float] | None = None) -> Pulse:
        """What a user means by either; by default the guess."""
        if controls is None:
            return self.first_pulse if amplitudes is None else Pulse(self.frequencies, self.checked(amplitudes))
        if amplitudes is not None:
            raise InputError("Give amplitudes or controls, and not both.")
        return self.space.with_controls(controls)

    def evaluate(
        self,
        amplitudes: ArrayLike | None = None,
        *,
        gradient: bool = False,
        controls: Mapping[str, float] | None = None,
    ) -> Evaluation | Combined:
        """J of one field.

        Args:
            amplitudes: a_j, shape (M + 1,); by default the guess. Those outside the field's filter count as zero.
            gradient: true saves a sweep if the result's `gradient` is going to be read.
            controls: in place of amplitudes, values by name. The others keep their start.
        """
        pulse = self.pulse_of(amplitudes, controls)
        return (
            Combined(self.team, pulse, keep=gradient)
            if self.ensemble
            else Evaluation(self.member, pulse, keep=gradient)
        )

    @cached_property
    def _known(self) -> LruCache[Any]:
        return LruCache(6)

    def remembered(self, what: str, pulse: Pulse, compute: Callable[[], Value]) -> Value:
        """The checks of a result ask for the same sweeps again and again."""
        return self._known.get((what, pulse.amplitudes.tobytes(), repr(pulse.controls)), compute)

    def terms_of(self, pulse: Pulse) -> dict[str, float]:
        return self.remembered("terms", pulse, lambda: self.score(self.member, pulse).terms)

    def team_of(self, member: Member, *, unseen: bool = False) -> EnsembleEvaluator:
        assert self.ensemble
        return EnsembleEvaluator(
            member, self.ensemble.variants(member, self.form, unseen=unseen), self.ensemble.combine
        )

    @cached_property
    def team(self) -> EnsembleEvaluator:
        return self.team_of(self.member)

    def score(self, member: Member, pulse: Pulse) -> Evaluation | Combined:
        """J alone, with `member` as the nominal one."""
        if self.ensemble is None:
            return Evaluation(member, pulse, keep=False)
        return Combined(self.team if member is self.member else self.team_of(member), pulse, keep=False)

    def adjoint(self, unknowns: Real, share: Share = here) -> Adjoint | Combined:
        """J for an optimiser. How many members there are, and how they combine, stays behind this call."""
        pulse = self.space.pulse(unknowns)
        return (
            Combined(self.team, pulse, keep=True, share=share)
            if self.ensemble
            else Adjoint(self.member, pulse, keep=True)
        )
