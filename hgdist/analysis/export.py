"""A run's series as CSV, in atomic or laboratory units."""

import math
from typing import NamedTuple

import numpy as np

from hgdist.analysis.run_result import RunResult
from hgdist.arrays import Real
from hgdist.campaign.build import pulse_of
from hgdist.errors import InputError
from hgdist.physics.fields.interface import component
from hgdist.physics.fields.pair import PairSpace
from hgdist.physics.fields.shaped import ShapedSpace
from hgdist.reading import units
from hgdist.store.folder import field_rows, series_rows


class Column(NamedTuple):
    name: str
    values: Real


def _mask(run: RunResult) -> list[Column]:
    """At each pixel, and closely enough between them for straight lines. Shapers are set by wavelength."""
    space, out = run.problem.space, list[Column]()
    parts = dict(enumerate(space.parts if isinstance(space, PairSpace) else [space]))
    shapers = {row: part for row, part in parts.items() if isinstance(part, ShapedSpace) and part.size}
    if not shapers:
        raise InputError("--what mask: this run has no field.shaper. `--what time` gives its pulse.")
    lines = [
        np.linspace(
            each.pixels[0],
            each.pixels[-1],
            (len(each.pixels) - 1) * max(4, math.ceil(1000 / (len(each.pixels) - 1))) + 1,
        )
        for each in shapers.values()
    ]
    frequencies = np.unique(np.concatenate(lines))[::-1]
    for row, shaper in shapers.items():
        values = shaper.unknowns(component(pulse_of(run._record, run.problem), row)) * shaper.scale
        (phase, modulus), axis = shaper.mask(values, frequencies), "_y" * row
        out += [Column(f"phase{axis} (rad)", phase), Column(f"transmission{axis}", modulus.clip(0, 1))]
    return [Column("wavelength (nm)", units.frequency_of(frequencies) / units.size_of("nm")), *out]


def _series(run: RunResult, series: str, name: str, unit: str = "", size: float = 1.0) -> list[Column]:
    """Along x, and along y if the run has that."""
    rows = series_rows(run._record, series)
    return [
        Column(f"{name}{axis} ({unit})" if unit else name + axis, row / size) for axis, row in zip(("", "_y"), rows)
    ]


def columns(run: RunResult, what: str, laboratory: bool) -> list[Column]:
    """`what` is "field", "time", "spectrum" or "mask". The response stays in atomic units: it may be any observable."""
    if what == "mask":
        return _mask(run)

    def unit(*names: str) -> tuple[str, float]:
        return ("*".join(names), math.prod(map(units.size_of, names))) if laboratory else ("", 1.0)

    label, size = unit("fs" if what == "time" else "eV")
    axis = Column(
        ("t" if what == "time" else "w") + (f" ({label})" if label else ""),
        (run.times if what == "time" else run.frequencies) / size,
    )
    if what == "time":
        return [
            axis,
            *_series(run, "field", "field", *unit("V/m")),
            *_series(run, "response", "response", *unit("a.u.")),
        ]
    out = [axis, *_series(run, "field_spectrum", "amplitude", *unit("V/m", "fs"))]
    if what == "spectrum":
        return out + _series(run, "response_spectrum", "response", *unit("a.u."))
    return [
        Column(name, values[: field_rows(series_rows(run._record, "field_spectrum")).shape[-1]]) for name, values in out
    ]


def as_csv(table: list[Column]) -> str:
    """Every digit is written, so that the field read back is the field that was stored."""
    rows = zip(*(column.values.tolist() for column in table))
    return "\n".join([",".join(column.name for column in table), *(",".join(map(repr, row)) for row in rows), ""])
