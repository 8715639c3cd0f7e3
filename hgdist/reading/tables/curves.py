"""This module reads and interpolates tabulated potentials, dipoles and observables.

A curve holds `x` in bohr, in rising order, and `values` in atomic units. Both have the shape (rows,).
"""

import numpy as np

from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.reading import units
from hgdist.reading.tables.source import TableFile, in_atomic_units


def _axis_column(file: TableFile) -> int:
    """Return the column of x: the user's choice, or else the likeliest by its heading, or else the first."""
    if (picked := file.picked_column("x_column")) is not None:
        return picked
    columns = file.data_columns()
    lengths = [column for column in columns if file.kind_in_heading(column) == units.LENGTH]
    named = file.columns_with_role("x")
    named_lengths = [column for column in named if column in lengths]
    return (named_lengths or named or lengths or [file.unnamed_axis()])[0]


def read_curve(file: TableFile, kind: str | None) -> dict[str, Real]:
    """Return a function of x as the arrays `x` and `values`, in atomic units."""
    axis = _axis_column(file)
    column = file.choose_column(file.value_columns(axis), axis)
    x, values = file.sorted_columns(axis, column, what="x")
    if len(x) < 4:
        raise InputError(f"has {len(x)} rows, and a spline needs at least 4.")
    return {
        "x": in_atomic_units(x, file.choose_unit(axis, "x_unit", units.LENGTH, "x")),
        "values": in_atomic_units(values, file.choose_unit(column, "unit", kind, "the value")),
    }


class Spline:
    """A `Spline` interpolates a curve with a cubic spline. It refuses to extrapolate."""

    def __init__(self, curve: dict[str, Real], key: str) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

        self._spline = CubicSpline(curve["x"], curve["values"])
        self._key = key
        self.span: tuple[float, float] = (curve["x"][0], curve["x"][-1])

    def __call__(self, x: Real, y: Real | None = None) -> Real:
        if y is not None:
            raise InputError(f"{self._key}: a table gives a function of x alone. In two dimensions, use a formula.")
        low, high = self.span
        # Rounding may put the grid's end a hair outside, and so does taking the force by differences.
        slack = 1e-9 * (high - low) + 2.1e-3 * np.ptp(x) / max(x.size - 1, 1)
        if x.min() < low - slack or x.max() > high + slack:
            raise InputError(
                f"{self._key}: the table covers x from {low:.6g} to {high:.6g} bohr, and the grid goes beyond it "
                f"({x.min():.6g} to {x.max():.6g}). If the table is not in bohr, give its x_unit. Otherwise set "
                "system.x.min and max inside it, or extend it."
            )
        return self._spline(x)


class RadialSpline:
    """A `RadialSpline` interpolates a central potential V(r).

    The spline goes through r V(r), which keeps its end values outside the table.
    """

    def __init__(self, curve: dict[str, Real], key: str) -> None:
        positive = curve["x"] > 0
        radii = curve["x"][positive]
        charges = (curve["x"] * curve["values"])[positive]
        if len(radii) < 4 or radii[0] > 0.3 or radii[-1] < 5:
            raise InputError(
                f"{key}: the table covers r from {curve['x'][0]:.4g} to {curve['x'][-1]:.4g} bohr, and must cover 0.3 "
                "to 5 at least."
            )
        self._charge = Spline({"x": radii, "values": charges}, key)

    def __call__(self, r: Real) -> Real:
        return self._charge(np.clip(r, *self._charge.span)) / r
