"""This module finds the controls that make a given field, by least squares on its amplitudes."""

from typing import NamedTuple

import numpy as np

from hgdist.arrays import Real
from hgdist.physics.fields.bounded import BoundedSpace
from hgdist.physics.fields.interface import FieldSpace, Pulse
from hgdist.physics.systems.interface import System

# Controls reproduce a field if the two differ by no more than this fraction, in the root mean square.
MAX_MISFIT = 1e-4
# A fit is local. With up to so many controls, one that fails is tried again from so many random settings.
MAX_CONTROLS_FOR_RESTARTS = 16
RESTARTS = 30


class Fit(NamedTuple):
    """A `Fit` holds the unknowns that were found."""

    unknowns: Real
    misfit: float  # the distance of their field from the wanted one, over the size of that


def fit(space: BoundedSpace, wanted: Real, start: Real, *, to_rounding: bool = False) -> Fit:
    """Return the best fit near `start` to amplitudes of shape (channels, M + 1).

    With `to_rounding`, the search goes on until only rounding errors are left.
    """
    from scipy.optimize import minimize  # It is slow to import, and seldom needed.

    norm = np.linalg.norm(wanted) or 1.0

    def squared_distance(unknowns: Real) -> tuple[float, Real]:
        residual = (space.amplitudes(unknowns) - wanted) / norm
        return residual.ravel() @ residual.ravel(), space.pull_back(unknowns, 2 * residual / norm)

    unknowns = start
    if space.size:
        bounds = list(zip(space.lower, space.upper))
        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 300}
        if to_rounding:
            options = {"ftol": 0.0, "gtol": 1e-14, "maxiter": 2000}
        unknowns = minimize(squared_distance, start, jac=True, bounds=bounds, options=options).x
    return Fit(unknowns, float(np.linalg.norm(space.amplitudes(unknowns) - wanted) / norm))


def with_its_controls(space: FieldSpace, system: System, amplitudes: Real) -> Pulse | None:
    """Return the pulse of the controls that reproduce these amplitudes, or None if none are found."""
    if space.has_cell:
        found = with_its_controls(space.parts[0], system, amplitudes)
        return found and space.refine(found)
    if not isinstance(space, BoundedSpace):
        return None
    random = np.random.default_rng(0)
    start = space.constraints.feasible_start
    for _ in range(RESTARTS if 0 < space.size <= MAX_CONTROLS_FOR_RESTARTS else 1):
        unknowns, misfit = fit(space, amplitudes, start)
        if misfit <= MAX_MISFIT:
            # A free field beside the controls is known exactly, also in the costly tails that a fit cannot see.
            return space.pulse(fit(space, amplitudes, unknowns, to_rounding=True).unknowns)._replace(
                amplitudes=amplitudes
            )
        start = space.unknowns(space.starts.random(system, random, None))
    return None
