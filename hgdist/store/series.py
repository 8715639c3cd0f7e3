"""This module writes the series in results.zarr, at a cost that grows only with what has changed.

Each series is an array with one row for each run, padded with NaN and stored in chunks of whole rows. A chunk that
holds the same runs as before is hard-linked from the previous summary. Rows that have only moved are copied from that
summary's chunks, and the rest are read from their records.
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
# This maps the name of each series to its second dimension and its meaning.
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
    """Return the names of the series that a summary holds for this number of polarisations."""
    return [name for name in SERIES if polarisations > 1 or name not in _ALONG_Y]


def _series_of(record: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return every series of a record, with its time and frequency grids. A series that it lacks is empty."""
    result = record["result"]
    indices = np.arange(result["steps"] + 1)
    grids = {"time": indices * result["duration"] / result["steps"], "frequency": indices * np.pi / result["duration"]}
    return {name: grids[name] if name in grids else record.get(name, np.zeros(0)) for name in SERIES}


def _rounded_up(length: int) -> int:
    """Round `length` up by at most an eighth, so that a slightly longer run seldom changes the chunks' shape."""
    unit = 2 ** max(length.bit_length() - 4, 0)
    return -(-length // unit) * unit


class Chunking(NamedTuple):
    """A `Chunking` gives the shape of the chunks of every series."""

    rows: int
    widths: dict[str, int]  # by dimension

    @classmethod
    def of(cls, count: int, lengths: dict[str, int]) -> "Chunking":
        """Return the chunking for `count` runs: the rows are a power of two, and fit `CHUNK_VALUES` if possible."""
        widths = {dimension: _rounded_up(length) for dimension, length in lengths.items()}
        fitting = max(CHUNK_VALUES // max(widths.values()), 1)
        most_rows = 2 ** (fitting.bit_length() - 1)
        needed_rows = 2 ** max(count - 1, 0).bit_length()
        return cls(min(most_rows, needed_rows), widths)

    def shape(self, name: str) -> tuple[int, int]:
        return self.rows, self.widths[SERIES[name][0]]


class PreviousSummary(NamedTuple):
    """A `PreviousSummary` holds what a `ChunkRange` needs to know to reuse the previous summary's chunks."""

    chunking: Chunking
    runs: int
    fingerprints: dict[str, int]  # of its chunks, as they were written


class ChunkRange(NamedTuple):
    """A `ChunkRange` describes consecutive chunks of every series, which any process can write as one task."""

    folder: Path
    destination: Path
    chunking: Chunking
    names: list[str]  # of the series
    first: int  # the index of the first chunk
    ids: list[str]  # empty for a failed run
    previous_rows: np.ndarray  # each row's index in the previous summary, or -1
    previous: PreviousSummary


class WriteResult(NamedTuple):
    """A `WriteResult` reports the chunks that were written, and the damaged records that were met."""

    fingerprints: dict[str, int]
    damaged: dict[str, str]  # the error of each record, by its id


class _ChunkWriter:
    """A `_ChunkWriter` writes the chunks of one `ChunkRange`, taking each from its cheapest source."""

    def __init__(self, chunk_range: ChunkRange) -> None:
        self._range = chunk_range
        self._folder = Folder(chunk_range.folder)
        self._old_chunks: LruCache[np.ndarray | None] = LruCache(2 * len(SERIES))
        self._records: dict[str, dict[str, np.ndarray]] = {}
        self.damaged: dict[str, str] = {}

    def _is_intact(self, chunk: str) -> bool:
        """Return whether a chunk of the previous summary is unchanged since it was written."""
        expected = self._range.previous.fingerprints.get(chunk)
        return fingerprint(self._folder.summary / chunk, of_content=True) == expected

    def _try_link(self, name: str, index: int, previous_rows: np.ndarray) -> bool:
        """Hard-link the previous summary's chunk if it holds the same rows, and return whether that was done."""
        previous = self._range.previous
        chunking = self._range.chunking
        chunk = chunk_name(name, index, 0)
        held = np.arange(index * chunking.rows, min((index + 1) * chunking.rows, previous.runs))
        if np.array_equal(previous_rows, held) and previous.chunking.shape(name) == chunking.shape(name):
            with suppress(OSError):  # Not every file system has hard links.
                if self._is_intact(chunk):
                    os.link(self._folder.summary / chunk, self._range.destination / chunk)
                    return True
        return False

    def _old_chunk(self, name: str, index: int) -> np.ndarray | None:
        """Return the values in a chunk of the previous summary, or None if it has changed or cannot be read."""

        def read() -> np.ndarray | None:
            try:
                if not self._is_intact(chunk_name(name, index, 0)):
                    return None
                content = (self._folder.summary / chunk_name(name, index, 0)).read_bytes()
                return decompress(content, "float64").reshape(self._range.previous.chunking.shape(name))
            except (OSError, RuntimeError, ValueError):  # The records hold the same data.
                return None

        return self._old_chunks.get((name, index), read)

    def _from_record(self, identifier: str, name: str) -> np.ndarray:
        """Return one series of a run. A damaged record is noted in `damaged`, and gives empty series."""
        if identifier not in self._records:
            try:
                self._records[identifier] = _series_of(self._folder.read(identifier))
            except DamagedError as error:
                self._records[identifier] = dict.fromkeys(SERIES, np.zeros(0))
                self.damaged[identifier] = str(error)
        return self._records[identifier][name]

    def _values(self, name: str, ids: list[str], previous_rows: np.ndarray) -> np.ndarray:
        """Return one chunk of a series, from the previous summary where possible and otherwise from the records."""
        values = np.full(self._range.chunking.shape(name), np.nan)
        missing = previous_rows < 0
        old_indices, old_rows = np.divmod(previous_rows, self._range.previous.chunking.rows)
        for index in np.unique(old_indices[~missing]):
            rows = np.flatnonzero(old_indices == index)
            old = self._old_chunk(name, index)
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
        """Write each chunk of the range, and yield its name."""
        chunk_range = self._range
        rows = chunk_range.chunking.rows
        for index, first in enumerate(range(0, len(chunk_range.ids), rows), chunk_range.first):
            ids = chunk_range.ids[first : first + rows]
            previous_rows = chunk_range.previous_rows[first : first + rows]
            self._records = {}
            for name in chunk_range.names:
                chunk = chunk_name(name, index, 0)
                if not self._try_link(name, index, previous_rows):
                    write_atomically(chunk_range.destination / chunk, compress(self._values(name, ids, previous_rows)))
                yield chunk


def write_chunk_range(chunk_range: ChunkRange) -> WriteResult:
    """Write the chunks of one range. This is the task that a worker is given."""
    writer = _ChunkWriter(chunk_range)
    fingerprints = {chunk: fingerprint(chunk_range.destination / chunk, of_content=True) for chunk in writer.write()}
    return WriteResult(fingerprints, writer.damaged)
