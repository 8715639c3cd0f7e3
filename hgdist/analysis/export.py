"""This module writes a run's series as CSV for `hgdist export`, in atomic or laboratory units."""

import math
from typing import NamedTuple

from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Real
from hgdist.errors import InputError
from hgdist.physics.accuracy.resolved import is_resolved
from hgdist.reading import display, units
from hgdist.store.folder import field_of, series_rows


class Column(NamedTuple):
    """A `Column` is one column of the CSV file. Its name includes the unit, if one is stated."""

    name: str
    values: Real


def _series(run: RunResult, series: str, name: str, unit: str = "", size: float = 1.0) -> list[Column]:
    """Return the columns of a stored series along x and, if the run has it, along y.

    `size` is the size of `unit` in atomic units.
    """
    rows = series_rows(run._record, series)
    return [
        Column(f"{name}{axis} ({unit})" if unit else name + axis, row / size) for axis, row in zip(("", "_y"), rows)
    ]


def columns(run: RunResult, what: str, laboratory: bool) -> list[Column]:
    """Return the columns to export, where `what` is "field", "time", "spectrum", "harmonics" or "mask".

    With `laboratory`, the units are fs, eV and V/m. The response stays in atomic units, since it may be any observable.
    """
    if what == "mask":
        if not run._outline.mask:
            raise InputError("--what mask: this run has no field.shaper. `--what time` gives its pulse.")
        return [Column(*each) for each in run._outline.mask]
    if what == "harmonics":
        counted = "photons per eV" if run._gas is None else f"photons per eV {run._counted}"
        return list(map(Column, ("photon energy (eV)", "harmonic order", counted), run._harmonics()))

    def unit(*names: str) -> tuple[str, float]:
        """Return the label of a product of laboratory units and its size in atomic units, or else ("", 1.0)."""
        return ("*".join(names), math.prod(map(units.size_of, names))) if laboratory else ("", 1.0)

    def axis_column(name: str, values: Real, unit_name: str) -> Column:
        label, size = unit(unit_name)
        return Column(f"{name} ({label})" if label else name, values / size)

    if what == "time":
        return [
            axis_column("t", run.times, "fs"),
            *_series(run, "field", "field", *unit("V/m")),
            *_series(run, "response", "response", *unit("a.u.")),
        ]
    out = [axis_column("w", run.frequencies, "eV"), *_series(run, "field_spectrum", "amplitude", *unit("V/m", "fs"))]
    if what == "spectrum":
        out += _series(run, "response_spectrum", "response", *unit("a.u."))
        if ranges := run._unresolved:
            out.append(Column("resolved", is_resolved(run.frequencies, ranges).astype(int)))
        return out
    # A field file omits the trailing zeros of the amplitudes.
    length = len(field_of(run._record)["w"])
    return [Column(name, values[:length]) for name, values in out]


def unresolved_ranges(run: RunResult) -> str:
    """Return in words the photon energies at which the response cannot be trusted."""
    top = run.frequencies[-1]
    return ", and ".join(
        f"from {display.photon_energy(low)} " + (f"to {display.photon_energy(high)}" if high < top else "on")
        for low, high in run._unresolved
    )


def about_low_orders(run: RunResult) -> str:
    """Return a sentence on the lowest rows of the harmonic spectrum if they are not the emitted light, or else none."""
    if run.approximation or run._gas is not None:
        return "The rows below the ionisation energy lie outside this model."
    if run._outline.target.observable == "acceleration":
        return (
            "The rows at the laser's own colours are not the emitted light. With a frozen core, neither are those "
            'below half the ionisation energy. For such orders, set target.observable = "dipole".'
        )
    return ""


def about_unresolved(run: RunResult) -> str:
    """Return a sentence on the frequencies at which the response cannot be trusted, or none if there are none."""
    if not (ranges := run._unresolved):
        return ""
    return (
        f"The response is not resolved by the step and the model {unresolved_ranges(run)}, and may hold false lines "
        f"there. That begins at w = {ranges[0][0]:.4g} in atomic units."
    )


def as_csv(table: list[Column]) -> str:
    """Return the table as CSV text. Every digit is written, so that the field read back is the one that was stored."""
    rows = zip(*(column.values.tolist() for column in table))
    header = ",".join(column.name for column in table)
    lines = [",".join(map(repr, row)) for row in rows]
    return "\n".join([header, *lines, ""])
