"""This module turns the spread of one parameter across an ensemble into values and weights.

Each spread also has held-out values between its members, which show how a pulse does where it was not optimised.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hgdist import limits
from hgdist.arrays import Real
from hgdist.errors import InputError, expect, expect_numbers, shown
from hgdist.physics import checks

FOCI = ("thin", "volume")
_FORMS = (
    "a list, { from, to, count }, { sigma, count }, { values, weights }, or for the intensity { focus, from, count }"
)


class Sample(NamedTuple):
    """A `Sample` is a list of values of one parameter, with weights that sum to 1."""

    values: list[float]
    weights: list[float]


class Spread(NamedTuple):
    """A `Spread` has the `members` that are optimised for, and the held-out values `between` them."""

    members: Sample
    between: Sample


def _sample(values: Real, weights: Real) -> Sample:
    """Return the sample with its weights normalised."""
    return Sample(values.tolist(), (weights / weights.sum()).tolist())


def _listed(given_values: Any, given_weights: Any) -> Spread:
    """Return the spread of explicit values, without those of zero weight. Their midpoints are held out."""
    values = checks.finite(given_values, "values")
    weights = np.ones(values.size) if given_weights is None else checks.finite(given_weights, "weights")
    if values.ndim != 1 or not values.size or np.iscomplexobj(values):
        raise InputError(f"is {shown(given_values)}. Give {_FORMS}.")
    if weights.shape != values.shape or np.iscomplexobj(weights) or weights.min() < 0 or not weights.any():
        raise InputError(
            f"weights: is {shown(given_weights)}. Give one for each of the {values.size} values, none negative and "
            "not all zero."
        )
    values, weights = values[weights > 0], weights[weights > 0]
    if len(values) == 1:
        return Spread(_sample(values, weights), _sample(values, weights))
    order = np.argsort(values)
    lower, upper = order[:-1], order[1:]
    between = _sample((values[upper] + values[lower]) / 2, weights[upper] + weights[lower])
    return Spread(members=_sample(values, weights), between=between)


def _normal(centre: float, sigma: float, count: int) -> Sample:
    """Sample a normal distribution by Gauss-Hermite quadrature. The nodes for `count + 1` interlace with these."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return _sample(centre + sigma * nodes, weights)


def _focus(kind: str, min_fraction: float, count: int) -> Sample:
    """Sample the intensity in a Gaussian beam, as a fraction I of its peak, in equal bins from `min_fraction` to 1.

    A bin's weight is the area of the focal plane ("thin"), or the volume ("volume"), that has its intensities. The area
    above I is proportional to -ln I. The volume is proportional to 2 z / 3 + z^3 / 9 - 2 arctan(z) / 3, where
    z = sqrt(1 / I - 1) is the distance along the axis, in Rayleigh lengths, at which the intensity has fallen to I.
    """
    edges = np.linspace(min_fraction, 1, count + 1)
    depth = np.sqrt(1 / edges - 1)
    above = -np.log(edges) if kind == "thin" else 2 * depth / 3 + depth**3 / 9 - 2 * np.arctan(depth) / 3
    return _sample((edges[1:] + edges[:-1]) / 2, -np.diff(above))


def spread_of(given: Any, centre: float | None) -> Spread:
    """Return the spread that the user gave in one of the `_FORMS`.

    `centre` is the parameter's nominal value. A normal spread lies about it, unless it names its own centre.
    """
    if isinstance(given, Spread):
        return given
    if not isinstance(given, Mapping):
        return _listed(given, None)
    if given.keys() in ({"values"}, {"values", "weights"}):
        return _listed(given["values"], given.get("weights"))
    if given.keys() - {"centre"} not in ({"from", "to", "count"}, {"sigma", "count"}, {"focus", "from", "count"}):
        raise InputError(f"has the keys {', '.join(map(str, given))}. Give {_FORMS}.")
    count = given["count"]
    expect(count, int | np.integer, "count", "a whole number")
    expect_numbers(**{key: value for key, value in given.items() if key != "focus"})
    max_count = 100 if "sigma" in given else limits.MEMBERS
    if not 2 <= count <= max_count:
        raise InputError(f"count: is {count}. It must be from 2 to {max_count}.")
    if "focus" in given:
        if given["focus"] not in FOCI or not 0 < given["from"] < 1:
            raise InputError(
                'focus must be "thin" or "volume", and from, the least share of the peak intensity that counts, '
                "between 0 and 1."
            )
        return Spread(
            members=_focus(given["focus"], given["from"], count),
            between=_focus(given["focus"], given["from"], count + 1),
        )
    if "sigma" in given:
        centre = given.get("centre", centre)
        if centre is None or not given["sigma"] > 0:
            raise InputError("a normal spread needs a positive sigma, and a centre.")
        return Spread(
            members=_normal(centre, given["sigma"], count), between=_normal(centre, given["sigma"], count + 1)
        )
    return _listed(np.linspace(given["from"], given["to"], count), None)
