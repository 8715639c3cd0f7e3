"""This module packs the metrics of each run into a row, and turns the rows of a campaign into columns."""

import json
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hgdist.store.folder import Entry, Folder
from hgdist.store.metrics import METRICS

Columns = dict[str, np.ndarray]

_TEXT_METRICS = [name for name, metric in METRICS.items() if metric.kind is str]
_NUMERIC_METRICS = [name for name in METRICS if name not in _TEXT_METRICS]
_ABSENT = {str: "", bool: False, int: 0, float: np.nan}
_DTYPES = {str: object, bool: bool, int: np.int64, float: float}
# A scanned parameter must not take any of the other names in results.zarr.
_RESERVED_NAMES = {
    *METRICS,
    *("run", "id", "iteration", "sample", "mode", "time", "frequency", "field", "field_spectrum", "response"),
    *("response_spectrum", "history", "history_propagations", "history_stage"),
    *("field_y", "field_spectrum_y", "response_y", "response_spectrum_y", "larger_model"),
}


class Row(NamedTuple):
    """A `Row` holds the metrics of one record. They are packed, because the manager keeps a row for every run."""

    fingerprint: int  # of the record's file when it was read
    texts: Sequence[str]  # in the order of _TEXT_METRICS
    numbers: bytes  # little-endian float64, in the order of _NUMERIC_METRICS

    @classmethod
    def of(cls, result: dict[str, Any], fingerprint: int = 0) -> "Row":
        """Return the row for a record's `result`, with placeholders for the metrics that it lacks."""
        numbers = [result.get(name, _ABSENT[METRICS[name].kind]) for name in _NUMERIC_METRICS]
        return cls(fingerprint, [result.get(name, "") for name in _TEXT_METRICS], np.array(numbers, "<f8").tobytes())

    def text(self, name: str) -> str:
        """Return a metric that is text."""
        return self.texts[_TEXT_METRICS.index(name)]

    def number(self, name: str) -> float:
        """Return a metric that is a number."""
        return struct.unpack_from("<d", self.numbers, 8 * _NUMERIC_METRICS.index(name))[0]

    @property
    def status(self) -> str:
        return self.text("status")

    @property
    def message(self) -> str:
        return self.text("message")

    @property
    def J(self) -> float | None:
        """The run's final J, or None if the run failed."""
        return None if self.status == "failed" else self.number("J")

    @property
    def merit(self) -> tuple[bool, float]:
        """What a run that has not failed is ranked by, as in `ranked`."""
        return bool(self.number("trusted")), self.number("J")


def ranked(columns: Columns) -> np.ndarray:
    """Return the order of the runs: the trusted ones by J, then the others by J, and last those that have failed."""
    return np.lexsort([-columns["J"], ~columns["trusted"]])


def collect(entries: Sequence[Entry], rows: Sequence[Row]) -> Columns:
    """Return the column of run ids and a column for each metric, with one element for each run."""
    numbers = np.frombuffer(b"".join(row.numbers for row in rows), "<f8").reshape(len(rows), len(_NUMERIC_METRICS))
    values_by_name: dict[str, Any] = dict(zip(_NUMERIC_METRICS, numbers.T))
    values_by_name |= {name: [row.texts[index] for row in rows] for index, name in enumerate(_TEXT_METRICS)}
    values_by_name |= {"point": [entry.point for entry in entries], "start": [entry.start for entry in entries]}
    columns = {"run": np.array([entry.id for entry in entries], object)}
    columns |= {name: np.array(values_by_name[name], _DTYPES[metric.kind]) for name, metric in METRICS.items()}
    # Every run of a scan point is compared with the same guess, whichever run evaluated it.
    for name in ("guess_target", "guess_emission"):
        guesses = np.full(columns["point"].max(initial=0) + 1, np.nan)
        known = np.isfinite(columns[name])
        guesses[columns["point"][known]] = columns[name][known]
        columns[name] = guesses[columns["point"]]
    # A target term may hold what is to be suppressed, which is no part of the gain.
    emits = np.isfinite(columns["guess_emission"])
    now = np.where(emits, columns["emission"], columns["target"])
    before = np.where(emits, columns["guess_emission"], columns["guess_target"])
    # A guess that achieves nothing has a target term made of rounding.
    columns["gain"] = now / np.where(before > 1e-20 * np.abs(now), before, np.nan)
    return columns


def column_names(parameters: Iterable[str]) -> dict[str, str]:
    """Return a column name for each scanned parameter that clashes with no other name in results.zarr.

    Names that differ only in letter case count as a clash, because some file systems ignore case.
    """
    taken = {name.lower() for name in _RESERVED_NAMES}
    names = {}
    for parameter in parameters:
        name = parameter
        while name.lower() in taken or name.startswith("__") or name == "zarr.json":
            name = "parameter_" + name
        taken.add(name.lower())
        names[parameter] = name
    return names


def parameter_columns(folder: Folder, points: np.ndarray) -> Columns:
    """Return the scanned values of the runs at `points`: as numbers where all are numbers, and otherwise as text."""
    scanned = folder.manifest.points
    columns = {}
    for parameter, name in column_names(scanned[0]).items():
        values = [point[parameter] for point in scanned]
        if all(isinstance(value, int | float) for value in values):
            column = np.array(values)
            if column.dtype == object:  # An integer is too large for 64 bits.
                column = column.astype(float)
        else:
            column = np.array([value if isinstance(value, str) else json.dumps(value) for value in values], object)
        columns[name] = column[points]
    return columns
