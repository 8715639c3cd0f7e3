"""`ResponseTarget` is the base class for a user's own objective."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError, shown
from hgdist.physics import checks
from hgdist.physics.differences import slope_error
from hgdist.physics.systems.interface import System
from hgdist.physics.terms.interface import Score, Scorer, Target
from hgdist.physics.timegrid import TimeGrid

_ROWS = {"x": 1, "both": 2}
# The derivative of a score earns a warning if it differs from differences by more than this fraction.
MAX_DERIVATIVE_ERROR = 1e-3


class ResponseTarget(Target):
    """A `ResponseTarget` is your own objective: subclass it, and write `score`. The optimiser maximises its value.

    Attributes:
        observable: what the response is the expectation of. The default is the dipole. It may be "acceleration", a
            matrix for levels, or a function of the coordinates on a grid.
        polarisation: "x", or "both" for a response with a row along x and a row along y.
        observable_y: the part along y, unless `observable` is the dipole or the acceleration.

    >>> import numpy as np
    >>> class Swing(ResponseTarget):
    ...     def score(self, times, response):
    ...         step = times[1]
    ...         return step * np.sum(response**2), 2 * step * response
    """

    observable: Any = None
    observable_y: Any = None
    polarisation: str = "x"
    is_projected: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """Leave the fields of a subclass that is a dataclass as they were given."""

    @abstractmethod
    def score(self, times: Real, response: Real) -> tuple[float, Real]:
        """Return the value, and its derivative by each sample of the response, in atomic units.

        The checks of a result call this with finer steps too, so it must work for any number of samples.

        Args:
            times: equally spaced times from 0 to the duration, of shape (M + 1,).
            response: the expectation of the observable then, of shape (M + 1,), or (2, M + 1) for both polarisations.
        """

    @property
    def polarisations(self) -> int:
        return _ROWS[self.polarisation]

    def _partner_along_y(self) -> Any:
        return super()._partner_along_y() if self.observable_y is None else self.observable_y

    def check(self, system: System, grid: TimeGrid) -> None:
        if not (isinstance(self.polarisation, str) and self.polarisation in _ROWS):
            raise InputError(f'target.polarisation: is {shown(self.polarisation)}. Give "x" or "both".')
        if self.polarisations > 1 and self._partner_along_y() is None:
            raise InputError("target.observable_y: is missing. Give the observable's part along y.")
        for observable in self.observables()[: self.polarisations]:
            system.check_observable(observable)

    def observables(self) -> Any:
        return tuple(each._replace(given=checks.own(each.given)) for each in super().observables())

    def scorer(self, grid: TimeGrid) -> Scorer:
        rows = self.polarisations

        def scored(response: Real) -> Score:
            given = response[0] if rows == 1 else response
            returned = self.score(grid.times.copy(), given.copy())
            value, derivative = _checked(returned, given.shape, f"{type(self).__name__}.score")
            # A run stores the response along y too, even where the score does not read it.
            gradient = np.zeros(response.shape)
            gradient[:rows] = derivative
            return Score(value, lambda: gradient)

        return scored


def check_names(target: Target) -> None:
    """Raise an `InputError` if a user's target has an attribute that hides one which hgdist needs."""
    if not isinstance(target, ResponseTarget):
        return
    own_classes = [each for each in type(target).__mro__ if each not in ResponseTarget.__mro__]
    names = {name for each in (target, *own_classes) for name in vars(each) if not name.startswith("_")}
    if "polarization" in names and "polarisation" not in names:
        raise InputError(f"target: {type(target).__name__}.polarization has no effect. Spell it polarisation.")
    if taken := sorted(names.intersection(dir(Target)) - {"observable"}):
        raise InputError(f"target: {type(target).__name__}.{taken[0]} has a name that hgdist uses itself. Rename it.")


def _checked(returned: Any, shape: tuple[int, ...], name: str) -> tuple[float, Real]:
    """Return the value and the derivative that a score has returned, or raise an `InputError` if they are unfit."""
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise InputError(f"{name}: returned {shown(returned)}. It must return the value and its derivative, as a pair.")
    value = checks.numbers(returned[0], f"{name}: its value")
    derivative = checks.numbers(returned[1], f"{name}: its derivative")
    if value.ndim:
        raise InputError(f"{name}: its value has the shape {value.shape}, and must be one number.")
    if derivative.shape != shape:
        raise InputError(f"{name}: its derivative has the shape {derivative.shape}, and the response has {shape}.")
    for what, numbers in (("value", value), ("derivative", derivative)):
        if np.abs(numbers.imag).max() > 1e-10 * np.abs(numbers).max():
            raise InputError(f"{name}: its {what} is complex, and must be real. Take its real part if you mean that.")
    return float(value.real), derivative.real


def derivative_error(target: ResponseTarget, grid: TimeGrid, response: Real) -> tuple[float, float]:
    """Return the relative error of the score's derivative at a response, and the factor by which it is too large."""
    scorer = target.scorer(grid)

    def error_at(point: Real) -> tuple[float, float]:
        return slope_error(lambda each: scorer(each).value, point, scorer(point).gradient())

    found = error_at(response)
    if not 1e-6 < found[0] < math.inf:
        return found
    # A response often begins at exactly zero, where a score such as its absolute value has a kink.
    nudge = 0.01 * np.abs(response).max() * np.random.default_rng(1).uniform(0.5, 1, response.shape)
    nudged = error_at(response + nudge)
    return nudged if nudged[0] < 1e-3 * found[0] else found


def advice_on(target: Target, grid: TimeGrid) -> Iterator[str]:
    """Yield warnings about a user's score, from trying it on made-up responses. That takes no propagation."""
    if not isinstance(target, ResponseTarget):
        return
    name = f"{type(target).__name__}.score"
    finer = TimeGrid(grid.duration, 2 * grid.steps)
    # Only the lower frequencies are filled, so that a sum over the samples is close to the integral on both grids.
    amplitudes = np.random.default_rng(0).normal(size=(target.polarisations, grid.steps + 1))
    amplitudes[:, grid.steps // 4 + 1 :] = 0
    amplitudes /= np.abs(grid.to_signal(amplitudes)).max()
    # A score may refuse a response that no system would give. If it fails on a real one, the run reports that.
    with suppress(Exception), np.errstate(all="ignore"):
        response = grid.to_signal(amplitudes)
        value = target.scorer(grid)(response).value
        if (error := derivative_error(target, grid, response)[0]) > MAX_DERIVATIVE_ERROR:
            yield (
                f"target: the derivative that {name} returns differs from differences of its value by {error:.1%} for "
                "a made-up response, so the optimiser may stop short. hgdist.check_gradient tries the real one."
            )
        try:
            ratio = target.scorer(finer)(finer.to_signal(finer.resized(amplitudes))).value / (value or math.nan)
        except (ValueError, IndexError) as failure:
            yield (
                f"target: {name} fails with twice as many samples ({failure}), which the check of each result needs. "
                "Compute its weights from `times`."
            )
            return
        if any(math.isclose(ratio, factor, rel_tol=0.03) for factor in (0.25, 0.5, 2, 4)):
            yield (
                f"target: half the time step multiplies the value of {name} by {ratio:.2g}. If it is a sum over "
                "the samples, multiply it by the step, times[1]."
            )
