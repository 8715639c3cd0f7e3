"""The figures of all finished runs, as columns."""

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
_ABSENT = {str: "", int: 0, float: np.nan}
_DTYPES = {str: object, int: np.int64, float: float}
# The other names in results.zarr, which a scanned parameter must not take.
_RESERVED_NAMES = {
    *METRICS,
    *("run", "id", "iteration", "sample", "mode", "time", "frequency", "field", "field_spectrum", "response"),
    *("response_spectrum", "history", "history_propagations", "history_stage", "doubts"),
    *("field_y", "field_spectrum_y", "response_y", "response_spectrum_y", "larger_model"),
}


class Row(NamedTuple):
    """The figures of one record, packed: a manager holds a row for every run."""

    fingerprint: int  # of the record's file when it was read
    texts: Sequence[str]
    numbers: bytes

    @classmethod
    def of(cls, result: dict[str, Any], fingerprint: int = 0) -> "Row":
        numbers = [result.get(name, _ABSENT[METRICS[name].kind]) for name in _NUMERIC_METRICS]
        return cls(fingerprint, [result.get(name, "") for name in _TEXT_METRICS], np.array(numbers, "<f8").tobytes())

    @property
    def status(self) -> str:
        return self.texts[_TEXT_METRICS.index("status")]

    @property
    def message(self) -> str:
        return self.texts[_TEXT_METRICS.index("message")]

    @property
    def J(self) -> float | None:
        """None for a failed run."""
        return (
            None
            if self.status == "failed"
            else struct.unpack_from("<d", self.numbers, 8 * _NUMERIC_METRICS.index("J"))[0]
        )


def absent_column(name: str, count: int) -> np.ndarray:
    """For a figure that the release which stored the runs did not have."""
    return np.full(count, _ABSENT[METRICS[name].kind], _DTYPES[METRICS[name].kind])


def collect(entries: Sequence[Entry], rows: Sequence[Row]) -> Columns:
    numbers = np.frombuffer(b"".join(row.numbers for row in rows), "<f8").reshape(len(rows), len(_NUMERIC_METRICS))
    values_by_name: dict[str, Any] = dict(zip(_NUMERIC_METRICS, numbers.T))
    values_by_name |= {name: [row.texts[index] for row in rows] for index, name in enumerate(_TEXT_METRICS)}
    values_by_name |= {"point": [entry.point for entry in entries], "start": [entry.start for entry in entries]}
    columns = {"run": np.array([entry.id for entry in entries], object)}
    columns |= {name: np.array(values_by_name[name], _DTYPES[metric.kind]) for name, metric in METRICS.items()}
    for name in ("guess_target", "guess_emission"):
        guesses, known = np.full(columns["point"].max(initial=0) + 1, np.nan), np.isfinite(columns[name])
        guesses[columns["point"][known]] = columns[name][known]
        columns[name] = guesses[columns["point"]]
    # A target term may hold what is to be suppressed, which is no part of the gain.
    emits = np.isfinite(columns["guess_emission"])
    now, before = (np.where(emits, columns[f"{whose}emission"], columns[f"{whose}target"]) for whose in ("", "guess_"))
    # A guess that achieves nothing has a target term made of rounding.
    columns["gain"] = now / np.where(before > 1e-20 * np.abs(now), before, np.nan)
    return columns


def column_names(parameters: Iterable[str]) -> dict[str, str]:
    """The column of each scanned parameter. Letter case may be all that differs, and some disks ignore it."""
    taken, names = {name.lower() for name in _RESERVED_NAMES}, {}
    for parameter in parameters:
        name = parameter
        while name.lower() in taken or name.startswith("__") or name == "zarr.json":
            name = "parameter_" + name
        taken.add(name.lower())
        names[parameter] = name
    return names


def parameter_columns(folder: Folder, points: np.ndarray) -> Columns:
    """The scanned values of the runs at `points`: as numbers where all are numbers, and else as text."""
    scanned, columns = folder.manifest.points, {}
    for parameter, name in column_names(scanned[0]).items():
        values = [point[parameter] for point in scanned]
        if all(isinstance(value, int | float) for value in values):
            column = np.array(values)
            columns[name] = (column.astype(float) if column.dtype == object else column)[points]
        else:
            columns[name] = np.array([each if isinstance(each, str) else json.dumps(each) for each in values], object)[
                points
            ]
    return columns
