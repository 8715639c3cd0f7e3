"""Search directions that respect `max_amplitude`.

The bound is a linear constraint at every time. The direction maximises the method's quadratic model under
the constraints at the peaks that would break it, which are added until none does. A method can therefore
slide along the bound, where merely shortening its steps would leave it stuck.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.field import FieldSpace

# The inverse of a method's model of the curvature, applied to a vector or to each row.
Metric: TypeAlias = Callable[[Real], Real]

ROUNDS = 12
PEAKS_MOST = 200
SLACK = 1e-7


def _peaks_above(space: FieldSpace, field: Real, level: float) -> Real:
    """The rows that give the field, signed to be positive, at its highest peaks above `level`."""
    times, values = space.envelope(space.amplitudes(field))
    height = np.pad(np.abs(values), 1)
    peaks = np.flatnonzero((height[1:-1] > level) & (height[1:-1] >= height[:-2]) & (height[1:-1] > height[2:]))
    peaks = peaks[np.argsort(-height[peaks + 1], kind="stable")[:PEAKS_MOST]]
    return space.project(space.rows(times[peaks])) * (np.sign(values[peaks]) / space.peak_margin)[:, None]


def ascent(space: FieldSpace, field: Real, gradient: Real, metric: Metric) -> tuple[Real, bool]:
    """The step to the model's maximum among the allowed fields, and whether the bound shaped it."""
    free = direction = metric(gradient)
    if space.limit is None:
        return free, False
    from scipy.optimize import nnls  # slow to import, and seldom needed

    rows = np.empty((0, len(field)))
    for _ in range(ROUNDS):
        broken = _peaks_above(space, field + direction, space.limit * (1 + SLACK))
        if not len(broken):
            break
        rows = np.concatenate([rows, broken])
        pushed = metric(rows)
        gram = rows @ pushed.T
        try:
            factor = np.linalg.cholesky(gram + 1e-11 * np.trace(gram) * np.eye(len(rows)))
            excess = np.linalg.solve(factor, rows @ (field + free) - space.limit)
            multipliers = nnls(factor.T, excess, maxiter=30 * len(rows))[0]
        except (np.linalg.LinAlgError, RuntimeError):
            break  # The direction so far will do: every trial field is shrunk to fit in any case.
        direction = free - multipliers @ pushed
    return direction, len(rows) > 0
