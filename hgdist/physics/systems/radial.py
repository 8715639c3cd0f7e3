"""This module builds an atom's radial grid, whose density of points follows the electron's local wavelength.

The radial function u(r) is an odd polynomial in s, which runs from -1 at the nucleus to 0 at the wall, and is held at
the Gauss-Lobatto points. Those crowd towards -1 just as a Coulomb wave's nodes do, and are evenly spaced near 0, so
none is wasted. The map r(s) makes arccos(-s) proportional to the phase of the fastest wave,

    phase(r) = integral from 0 to r of p(r') dr',

where p(r) is the largest momentum that the electron can have at r. There is about one point for each pi of that phase.
The helpers work in sqrt(r), in which the integrand is finite at the nucleus. All quantities are in atomic units.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from hgdist.arrays import Real

# The bound states need momenta of their own: within a few bohr, and more where the nucleus shows through the core.
# With these values the noble gases' valence energies are right to 1e-6.
MARGIN = 40.0
VALENCE_RADIUS = 5.0
CORE_FRACTION = 0.2
CORE_RADIUS = 1.0
_NODES, _WEIGHTS = legendre.leggauss(128)


class RadialGrid(NamedTuple):
    """A `RadialGrid` has the points between the nucleus and the wall. The function u is zero at both of those.

    Attributes:
        radii: the points r, of shape (points,).
        weights: their quadrature weights for integrals over r.
        kinetic: the matrix of -1/2 d^2/dr^2, of shape (points, points). It acts on u(r) sqrt(weights).
    """

    radii: Real
    weights: Real
    kinetic: Real


def _phase_rate(root: Real, momentum: float, charge: float) -> Real:
    """Return the derivative of the phase by sqrt(r), at sqrt(r) = `root`."""
    valence = 1 / (1 + root**2 / VALENCE_RADIUS) ** 2
    core = CORE_FRACTION * (charge - 1) / (1 + root**2 / CORE_RADIUS) ** 2
    return 2 * np.sqrt((momentum * root) ** 2 + 2 + MARGIN * (valence + core))


def _phase(root: Real, momentum: float, charge: float) -> Real:
    """Return the phase from the nucleus to sqrt(r) = `root`, by Gauss-Legendre quadrature."""
    return root / 2 * (_phase_rate(np.multiply.outer(root, (1 + _NODES) / 2), momentum, charge) @ _WEIGHTS)


def points_for(radius: float, momentum: float, charge: float) -> int:
    """Return how many points within `radius` resolve this momentum far from a nucleus of this charge."""
    return math.ceil(_phase(np.sqrt(radius), momentum, charge) / math.pi)


def momentum_of(radius: float, points: int, charge: float) -> float:
    """Return the momentum that this many points resolve. This function is the inverse of `points_for`."""
    momenta = np.linspace(0.3, max(math.pi * points / radius, 0.4), 40)
    phases = [_phase(np.sqrt(radius), momentum, charge) for momentum in momenta]
    return float(np.interp(math.pi * points, phases, momenta))


def radial_grid(radius: float, points: int, charge: float) -> RadialGrid:
    """Return the grid with this many points between a nucleus of this charge and a wall at `radius`."""
    from scipy.special import eval_legendre, roots_jacobi  # This import is slow.

    # The nodes in s are the lower half of a Gauss-Lobatto rule, with both ends.
    degree = 2 * points + 2
    inner_nodes = roots_jacobi(degree - 1, 1, 1)[0][:points]
    nodes = np.concatenate([[-1], inner_nodes, [0]])
    values = eval_legendre(degree, nodes)
    weights = 2 / (degree * (degree + 1) * values**2)
    weights[-1] /= 2

    # Column j has d/ds, at every node, of the odd polynomial that is 1 at inner node j and 0 at the others.
    gaps = nodes[:, None] - inner_nodes
    ratios = values[:, None] / values[1:-1]
    derivatives = ratios * (1 / np.where(gaps == 0, np.inf, gaps) - 1 / (nodes[:, None] + inner_nodes))

    # Newton's method solves phase = phase_per_angle * angle for sqrt(r) at each node, from an interpolated guess.
    momentum = momentum_of(radius, points, charge)
    angles = np.arccos(-nodes)
    phase_per_angle = _phase(np.sqrt(radius), momentum, charge) / (math.pi / 2)
    phases = phase_per_angle * angles
    trial_roots = np.linspace(0, math.sqrt(radius), 200)
    roots = np.interp(phases, _phase(trial_roots, momentum, charge), trial_roots)
    for _ in range(6):
        roots -= (_phase(roots, momentum, charge) - phases) / _phase_rate(roots, momentum, charge)

    # At the nucleus, sqrt(r) / sin(angle) is 0 / 0, and takes its limit.
    root_per_angle = phase_per_angle / _phase_rate(roots, momentum, charge)
    dr_ds = 2 * root_per_angle * np.concatenate([root_per_angle[:1], roots[1:] / np.sin(angles[1:])])
    radial_weights = (weights * dr_ds)[1:-1]
    derivatives = derivatives / np.sqrt(radial_weights)
    kinetic = 0.5 * derivatives.T @ ((weights / dr_ds)[:, None] * derivatives)
    return RadialGrid(radii=roots[1:-1] ** 2, weights=radial_weights, kinetic=kinetic)
