"""This module has the unknowns that have bounds and names, and the limits on a field that are not linear in them.

Each such limit is a function of the unknowns, called its excess, which must not be positive. Newton's method on the
excesses moves unknowns back inside the limits.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.fields.interface import Binding, Constraints, FieldSpace, Pulse
from hgdist.physics.fields.peaks import Peaks, check_limit, field_rows, limit_breaches
from hgdist.reading.python_values import WithUnit

MAX_PEAKS = 20
NEWTON_STEPS = 40
HALVINGS = 30
# Newton's method aims this far inside a limit, so that it arrives.
INSIDE = 1e-7
# An unknown lies on its bound if it is this near. A change of 1 in an unknown makes a noticeably different pulse.
ON_BOUND = 1e-4


class BoundedSpace(FieldSpace):
    """A `BoundedSpace` has a start and bounds for each unknown. An unknown may be a control divided by its scale.

    Attributes:
        places: the index of each control among the unknowns, by name.
        scale: for each unknown, the change in its control that makes a noticeably different pulse.
        start: the first unknowns, which may break a limit. `lower` and `upper` are the bounds.
    """

    places: dict[str, int]
    scale: Real
    start: Real
    lower: Real
    upper: Real
    constraints: "BoundedConstraints"

    def own_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """Return the gradients and the excesses at `origin` of the form's own limits that `unknowns` break."""
        return np.empty((0, self.size)), np.empty(0)

    def own_binding(self, unknowns: Real) -> list[str]:
        """Return the names of the form's own limits that these unknowns touch."""
        return []

    def user_controls(self) -> list[str]:
        """Return the names of the controls whose bounds the user has chosen."""
        return []

    def _by_name(self, values: Real) -> dict[str, float]:
        return {name: WithUnit(values[place]) for name, place in self.places.items()}

    def pulse(self, unknowns: Real) -> Pulse:
        controls = self._by_name(unknowns * self.scale) if self.has_controls else None
        return Pulse(self.grid.frequencies, self.amplitudes(unknowns), controls)

    def with_controls(self, controls: Mapping[str, float]) -> Pulse:
        first = self.pulse(self.constraints.feasible_start)
        return self.refine(first._replace(controls={**(first.controls or {}), **controls}))

    def control_gradient(self, pulse: Pulse, gradient: Real) -> dict[str, float]:
        if not pulse.controls:
            return {}
        return self._by_name(self.pull_back(self.unknowns(pulse), gradient) / self.scale)

    def pull_back_controls(self, control_gradient: Mapping[str, float], unknowns: Real, gradient: Real) -> Real:
        out = self.pull_back(unknowns, gradient) if len(self.places) < self.size else np.empty(self.size)
        for name, place in self.places.items():
            out[place] = control_gradient[name] * self.scale[place]
        return out


class BoundedConstraints(Constraints):
    """`BoundedConstraints` hold a space's bounds, its own limits, and |e(t)| <= `max_amplitude`."""

    def __init__(self, space: BoundedSpace, max_amplitude: float | None) -> None:
        check_limit(max_amplitude)
        self._space = space
        self.max_amplitude = max_amplitude

    @cached_property
    def _peaks(self) -> Peaks:
        grid = self._space.grid
        return Peaks(grid, round(self._space.max_frequency / grid.spacing))

    def _linearised(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        """Return the gradients and the excesses at `origin` of all the limits that `unknowns` break."""
        space = self._space
        rows, excesses = space.own_limits(unknowns, origin)
        if self.max_amplitude is not None:
            times, directions = self._peaks.above(space.amplitudes(unknowns), self.max_amplitude, MAX_PEAKS)
            if len(times):
                # Each peak's height, over the limit, is linear in the amplitudes.
                gradients = np.einsum("pc,pj->pcj", directions / self.max_amplitude, field_rows(space.grid, times))
                heights = gradients.reshape(len(times), -1) @ space.amplitudes(origin).ravel()
                rows = np.concatenate([rows, space.pull_back(origin, gradients)])
                excesses = np.concatenate([excesses, heights - 1])
        return self.project(np.nan_to_num(rows)), excesses

    def _broken_bounds(self, unknowns: Real) -> tuple[Real, Real]:
        """Return the bounds that the unknowns break, in the form of `broken_limits`."""
        space = self._space
        beyond = np.flatnonzero((unknowns > space.upper) | (unknowns < space.lower))
        signs = np.where(unknowns > space.upper, 1.0, -1.0)[beyond]
        rows = signs[:, None] * (beyond[:, None] == np.arange(space.size))
        return rows, np.where(signs > 0, space.upper[beyond], -space.lower[beyond])

    def broken_limits(self, unknowns: Real, origin: Real) -> tuple[Real, Real]:
        limit_rows, excesses = self._linearised(unknowns, origin)
        box_rows, box_bounds = self._broken_bounds(unknowns)
        rows = np.concatenate([limit_rows, box_rows])
        bounds = np.concatenate([limit_rows @ origin - excesses, box_bounds])
        is_broken = rows @ unknowns > bounds + 1e-9
        return rows[is_broken], bounds[is_broken]

    def _clipped(self, unknowns: Real) -> Real:
        return np.clip(self.project(unknowns), self._space.lower, self._space.upper)

    def _restored(self, unknowns: Real) -> Real | None:
        """Return nearby unknowns within all the limits, or None if Newton's method finds none."""
        space = self._space
        for _ in range(NEWTON_STEPS):
            rows, excesses = self._linearised(unknowns, unknowns)
            if not len(rows):
                return unknowns
            if not space.size or not np.isfinite(excesses).all():
                return None
            for _ in range(2):  # The second pass leaves out the unknowns that their bounds hold back.
                step = -np.linalg.lstsq(rows, excesses + INSIDE, rcond=1e-3)[0]
                is_held = ((unknowns <= space.lower) & (step < 0)) | ((unknowns >= space.upper) & (step > 0))
                rows = rows * ~is_held
            longest = 0.3 * space.extent(unknowns)
            length = float(np.linalg.norm(step)) or longest
            unknowns = self._clipped(unknowns + step * min(1.0, longest / length))
        return None

    def _nearest_inside(self, inside: Real, outside: Real) -> Real:
        """Return the last allowed point on the way from `inside` to `outside`, by bisection."""
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            broken, _ = self._linearised(middle, middle)
            if len(broken):
                outside = middle
            else:
                inside = middle
        return inside

    @cached_property
    def feasible_start(self) -> Real:
        """The space's start, moved inside the limits."""
        space = self._space
        random = np.random.default_rng(0)
        # Newton's method is lost on a summit, as a flat phase is for the peak. So it is also tried from nearby.
        for distance in (0, *np.geomspace(0.1, 3, 12)):
            found = self._restored(self._clipped(space.start + distance * random.normal(size=space.size)))
            if found is not None:
                return self._nearest_inside(found, self._clipped(space.start)) if distance else found
        peak = self._peaks.highest(space.amplitudes(space.start))
        remedy = "No setting nearby stays below it. Change the start" if space.size else "Weaken the pulse"
        raise InputError(
            f"field.max_amplitude: is {self.max_amplitude:.6g}, and the pulse reaches {peak:.6g}. {remedy}, or raise "
            "the limit."
        )

    def make_feasible(self, unknowns: Real) -> Real:
        clipped = self._clipped(unknowns)
        found = self._restored(clipped)
        return self._nearest_inside(self.feasible_start, clipped) if found is None else found

    def binding(self, unknowns: Real) -> Binding:
        space = self._space
        bounds = []
        for name in space.user_controls():
            value, lower, upper = (each[space.places[name]] for each in (unknowns, space.lower, space.upper))
            if lower < upper and min(value - lower, upper - value) <= ON_BOUND:
                bounds.append(f"{name} at its {'min' if value - lower < upper - value else 'max'}")
        limits = space.own_binding(unknowns)
        if self.max_amplitude is not None:
            limits += self._peaks.binding(space.amplitudes(unknowns), self.max_amplitude)
        return Binding(bounds, limits)

    def breaches(self, amplitudes: Real) -> Iterator[str]:
        return limit_breaches(self._space.grid.to_signal(amplitudes), self.max_amplitude)
