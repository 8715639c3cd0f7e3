"""One control problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import InputError, Problems, expect, expect_numbers
from hgdist.physics import checks
from hgdist.physics.evaluation import Evaluation, Functional
from hgdist.physics.field import Field, FieldSpace, field_space
from hgdist.physics.guesses import default_guess
from hgdist.physics.operators import Operator
from hgdist.physics.penalties import Penalties
from hgdist.physics.system import System
from hgdist.physics.targets import SpectrumTarget, Target
from hgdist.physics.timegrid import NodeSampler, TimeGrid
from hgdist.propagate import make_propagator
from hgdist.propagate.sweep import bytes_needed


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """Maximise J over the field e(t), where i dpsi/dt = (H0 - mu e(t)) psi. All in atomic units.

    A field is given by its amplitudes a_j at `frequencies`: e(t) = sqrt(2/pi) sum_j dw_j a_j cos(w_j t).
    `propagator` is "splitting" or "semi-global".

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
    step: float
    field: Field
    target: Target
    penalties: Penalties = Penalties()  # noqa: RUF009 (it is frozen)
    propagator: str = "splitting"

    def __post_init__(self) -> None:
        expect(self.system, System, "system", "a LevelSystem or a GridSystem")
        expect(self.field, Field, "field", "a Field")
        expect(self.target, Target, "target", "a SpectrumTarget, FinalTarget or PathTarget")
        expect(self.penalties, Penalties, "penalties", "a Penalties")
        expect_numbers(duration=self.duration, step=self.step, boundary=self.penalties.boundary)
        if self.field.max_amplitude is not None:
            expect_numbers(max_amplitude=self.field.max_amplitude)
        problems, grid = Problems(), self.grid
        needed = bytes_needed(grid.steps, self.system.size)
        if needed > limits.RUN_BYTES:
            raise InputError(
                f"time.step: {grid.steps:,} steps on {self.system.size:,} points need {needed / 2**30:.0f} GiB for "
                f"each run, and the limit is {limits.RUN_BYTES / 2**30:.0f} GiB. Use fewer steps or points."
            )
        with problems.gather():
            space = self.space
            if self.field.guess is not None:
                space.sample_guess(self.field.guess)
        with problems.gather():
            self.target.check(self.system, grid)
        with problems.gather():
            self.penalties.check(self.system)
        problems.raise_any()

    @cached_property
    def grid(self) -> TimeGrid:
        return TimeGrid.with_step(self.duration, self.step)

    @cached_property
    def space(self) -> FieldSpace:
        return field_space(self.field, self.grid)

    @property
    def times(self) -> Real:
        return self.grid.times

    @property
    def frequencies(self) -> Real:
        return self.grid.frequencies

    @cached_property
    def guess(self) -> Real:
        """The amplitudes of the first guess, made to satisfy the field's constraints."""
        space, given = self.space, self.field.guess
        raw = default_guess(self.system, space) if given is None else space.sample_guess(given)
        return space.amplitudes(space.admit(space.scaled(raw)))

    @cached_property
    def observable(self) -> Operator:
        """The target's observable, or else the dipole."""
        return self.system.observable(self.target.observable, "target.observable")

    @cached_property
    def observed(self) -> Operator:
        """The operator whose expectation is the response."""
        if isinstance(self.target, SpectrumTarget):
            return self.penalties.allowed_part(self.observable, self.system)
        return self.observable

    @cached_property
    def functional(self) -> Functional:
        system, grid = self.system, self.grid
        propagator = make_propagator(self.propagator, system.dynamics, grid.step, self.space.fastest)
        terms = [self.target.term(system, grid, self.observed), *self.penalties.terms(system, grid, self.observable)]
        sampler = NodeSampler(grid, propagator.nodes)
        return Functional(self.space, terms, propagator, sampler, system.initial, system.dynamics.dipole)

    def with_steps(self, steps: int) -> "Problem":
        """The same problem on another time grid. What was given as samples is interpolated."""
        old, new = self.grid, TimeGrid(self.duration, steps)

        def moved(part: object, *keys: str, in_time: bool) -> dict[str, Any]:
            source, onto = (old.times, new.times) if in_time else (old.frequencies, new.frequencies)
            given = {key: getattr(part, key, None) for key in keys}
            return {
                key: np.interp(onto, source, np.asarray(values), right=0.0)
                for key, values in given.items()
                if not callable(values) and np.ndim(values) == 1  # type: ignore[arg-type]
            }

        field = moved(self.field, "filter", in_time=False) | moved(self.field, "penalty", in_time=True)
        field |= moved(self.field, "guess", in_time=self.field.filter is None)
        target = moved(self.target, "filter", in_time=False) | moved(self.target, "weight", "trajectory", in_time=True)
        # Made without the checks, so that a problem near a limit can still have its error measured.
        problem = object.__new__(Problem)
        vars(problem).update({name: getattr(self, name) for name in self.__dataclass_fields__})
        vars(problem).update(
            step=new.step, grid=new, field=replace(self.field, **field), target=replace(self.target, **target)
        )
        return problem

    @cached_property
    def halved(self) -> "Problem":
        return self.with_steps(2 * self.grid.steps)

    def checked(self, amplitudes: ArrayLike | None) -> Real:
        """The amplitudes as an array, with those that are not free set to zero; the guess for None."""
        if amplitudes is None:
            return self.guess
        values = checks.sample(amplitudes, "amplitudes", w=self.frequencies)
        allowed = np.zeros_like(values)
        allowed[self.space.free] = values[self.space.free]
        return allowed

    def evaluate(self, amplitudes: ArrayLike | None = None, *, gradient: bool = False) -> Evaluation:
        """J of a field; by default of the guess. `gradient=True` saves a sweep if `.gradient` is read."""
        return Evaluation(self.functional, self.checked(amplitudes), keep=gradient)
