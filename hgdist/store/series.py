"""The series in results.zarr, in chunks of whole rows, made at the cost of what has changed.

A chunk that holds the same runs as before is linked from the last summary. Rows that have only moved are copied
from its chunks, and the rest are read from their records.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hgdist.lru_cache import LruCache
from hgdist.store.archive import DamagedError
from hgdist.store.atomic import write_atomically
from hgdist.store.folder import Folder, fingerprint
from hgdist.store.zarr_format import chunk_name, compress, decompress

CHUNK_VALUES = 2**18
# Each series with its second dimension and its meaning.
SERIES = {
    "history": ("iteration", "J of the start, and after each iteration"),
    "history_propagations": ("iteration", "sweeps spent so far"),
    "history_stage": ("iteration", "the stage that the entry belongs to"),
    "time": ("sample", "t"),
    "field": ("sample", "e(t)"),
    "response": ("sample", "<O>(t)"),
    "frequency": ("mode", "w"),
    "field_spectrum": ("mode", "the amplitudes a(w)"),
    "response_spectrum": ("mode", "the cosine transform of <O>(t)"),
}
_ALONG_Y = {
    f"{name}_y": (dimension, f"{meaning}, along y")
    for name, (dimension, meaning) in SERIES.items()
    if name.startswith(("field", "response"))
}
SERIES |= _ALONG_Y


def series_names(polarisations: int) -> list[str]:
    return [name for name in SERIES if polarisations > 1 or name not in _ALONG_Y]


def _series_of(record: dict[str, Any]) -> dict[str, np.ndarray]:
    result = record["result"]
    indices = np.arange(result["steps"] + 1)
    grids = {"time": indices * result["duration"] / result["steps"], "frequency": indices * np.pi / result["duration"]}
    return {name: grids[name] if name in grids else record.get(name, np.zeros(0)) for name in SERIES}


def _rounded_up(length: int) -> int:
    """By an eighth at most, so that a run which is a little longer than the others seldom changes the chunks."""
    unit = 2 ** max(length.bit_length() - 4, 0)
    return -(-length // unit) * unit


class Chunking(NamedTuple):
    rows: int
    widths: dict[str, int]  # by dimension

    @classmethod
    def of(cls, count: int, lengths: dict[str, int]) -> "Chunking":
        widths = {dimension: _rounded_up(length) for dimension, length in lengths.items()}
        fitting = max(CHUNK_VALUES // max(widths.values()), 1)
        return cls(min(2 ** (fitting.bit_length() - 1), 2 ** max(count - 1, 0).bit_length()), widths)

    def shape(self, name: str) -> tuple[int, int]:
        return self.rows, self.widths[SERIES[name][0]]


class PreviousSummary(NamedTuple):
    """The last summary, as far as a stretch needs it."""

    chunking: Chunking
    runs: int
    fingerprints: dict[str, int]  # of its chunks, as they were written


class ChunkRange(NamedTuple):
    """Consecutive chunks of every series: a piece of work for any process."""

    folder: Path
    destination: Path
    chunking: Chunking
    names: list[str]  # of the series
    first: int  # the index of the first chunk
    ids: list[str]  # empty for a failed run
    previous_rows: np.ndarray  # each row's place in the last summary, or -1
    previous: PreviousSummary


class WriteResult(NamedTuple):
    fingerprints: dict[str, int]
    damaged: dict[str, str]  # the error of each record, by its id


class _ChunkWriter:
    def __init__(self, chunk_range: ChunkRange) -> None:
        self._range, self._folder = chunk_range, Folder(chunk_range.folder)
        self._old_chunks: LruCache[np.ndarray | None] = LruCache(2 * len(SERIES))
        self._records: dict[str, dict[str, np.ndarray]] = {}
        self.damaged: dict[str, str] = {}

    def _is_intact(self, chunk: str) -> bool:
        return fingerprint(self._folder.summary / chunk, of_content=True) == self._range.previous.fingerprints.get(
            chunk
        )

    def _try_link(self, name: str, index: int, previous_rows: np.ndarray) -> bool:
        previous, chunking, chunk = self._range.previous, self._range.chunking, chunk_name(name, index, 0)
        held = np.arange(index * chunking.rows, min((index + 1) * chunking.rows, previous.runs))
        if np.array_equal(previous_rows, held) and previous.chunking.shape(name) == chunking.shape(name):
            with suppress(OSError):  # not every file system has links
                if self._is_intact(chunk):
                    os.link(self._folder.summary / chunk, self._range.destination / chunk)
                    return True
        return False

    def _old_chunk(self, name: str, index: int) -> np.ndarray | None:
        def read() -> np.ndarray | None:
            try:
                content = (self._folder.summary / chunk_name(name, index, 0)).read_bytes()
                return decompress(content, "float64").reshape(self._range.previous.chunking.shape(name))
            except (OSError, RuntimeError, ValueError):  # the records hold the same
                return None

        return self._old_chunks.get((name, index), read)

    def _from_record(self, identifier: str, name: str) -> np.ndarray:
        if identifier not in self._records:
            try:
                self._records[identifier] = _series_of(self._folder.read(identifier))
            except DamagedError as error:
                self._records[identifier], self.damaged[identifier] = dict.fromkeys(SERIES, np.zeros(0)), str(error)
        return self._records[identifier][name]

    def _values(self, name: str, ids: list[str], previous_rows: np.ndarray) -> np.ndarray:
        values, missing = np.full(self._range.chunking.shape(name), np.nan), previous_rows < 0
        old_indices, old_rows = np.divmod(previous_rows, self._range.previous.chunking.rows)
        for index in np.unique(old_indices[~missing]):
            rows, old = np.flatnonzero(old_indices == index), self._old_chunk(name, index)
            if old is None:
                missing[rows] = True
            else:
                width = min(old.shape[1], values.shape[1])
                values[rows, :width] = old[old_rows[rows], :width]
        for row in np.flatnonzero(missing):
            if ids[row]:
                series = self._from_record(ids[row], name)
                values[row, : len(series)] = series
        return values

    def write(self) -> Iterator[str]:
        chunk_range, rows = self._range, self._range.chunking.rows
        for index, first in enumerate(range(0, len(chunk_range.ids), rows), chunk_range.first):
            ids, previous_rows = chunk_range.ids[first : first + rows], chunk_range.previous_rows[first : first + rows]
            self._records = {}
            for name in chunk_range.names:
                chunk = chunk_name(name, index, 0)
                if not self._try_link(name, index, previous_rows):
                    write_atomically(chunk_range.destination / chunk, compress(self._values(name, ids, previous_rows)))
                yield chunk


def write_chunk_range(chunk_range: ChunkRange) -> WriteResult:
    writer = _ChunkWriter(chunk_range)
    fingerprints = {chunk: fingerprint(chunk_range.destination / chunk, of_content=True) for chunk in writer.write()}
    return WriteResult(fingerprints, writer.damaged)
