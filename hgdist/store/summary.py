"""This module writes and reads results.zarr, the summary of all runs, which plain xarray can open.

The summary holds nothing that the records do not, so it can always be built again.
"""

import json
import shutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hgdist.errors import StorageError
from hgdist.retry import with_retries
from hgdist.store.archive import FORMAT, DamagedError, read_archive, write_archive
from hgdist.store.atomic import partial_name, sync_folder, write_atomically
from hgdist.store.columns import Columns, Row, collect, parameter_columns
from hgdist.store.folder import Entry, Folder
from hgdist.store.metrics import ATOMIC, METRICS, unit_of
from hgdist.store.record_index import RecordIndex, finished_runs
from hgdist.store.series import SERIES, Chunking, ChunkRange, PreviousSummary, series_names, write_chunk_range
from hgdist.store.swap import replace_group
from hgdist.store.zarr_format import array_metadata, chunk_name, compress, decompress, group_metadata
from hgdist.version import __version__

CHUNKS_PER_RANGE = 8
# Copying a row from the previous summary takes about this fraction of the time that reading its record does.
_MOVING_COST = 0.2

# A `MapFunction` applies a function to each argument, in any process. Its third argument estimates the work, in units
# of reading one record.
MapFunction: TypeAlias = Callable[[Callable[[Any], Any], list[Any], float], list[Any]]


def map_in_process(function: Callable[[Any], Any], arguments: list[Any], cost: float) -> list[Any]:
    """Apply `function` to each argument in this process. This is the simplest `MapFunction`."""
    return [function(argument) for argument in arguments]


class _Layout(NamedTuple):
    """A `_Layout` says which version of which record each row of a summary holds."""

    launch: str
    chunking: Chunking
    rows: list[tuple[str, int]]  # each run's id, and its record's fingerprint
    fingerprints: dict[str, int]  # of its chunks


_NO_LAYOUT = _Layout("", Chunking(1, {}), [], {})


def _metadata(folder: Folder) -> dict[str, Any]:
    return json.loads((folder.summary / "zarr.json").read_bytes())


def _read_previous_layout(folder: Folder) -> _Layout:
    """Return the layout of the existing summary, or `_NO_LAYOUT` if none is saved that belongs to it."""
    try:
        saved = read_archive(folder.summary_layout, optional=True)
        launch, chunking, rows, fingerprints = json.loads(saved["layout"].tobytes())
        if _metadata(folder)["attributes"]["launch"] == launch:
            return _Layout(launch, Chunking(*chunking), list(map(tuple, rows)), fingerprints)
    except (OSError, DamagedError, ValueError, KeyError, TypeError):  # The records hold the same data.
        pass
    return _NO_LAYOUT


def _checksum(path: Path, arrays: dict[str, Any]) -> int:
    """Return the CRC-32 of the columns in the summary at `path`, by which a reader knows that none was edited."""
    checksum = 0
    for name, metadata in sorted(arrays.items()):
        if len(metadata["shape"]) == 1 and metadata["shape"][0]:
            column = path / chunk_name(name, 0)
            checksum = zlib.crc32(with_retries(column.read_bytes, column, "read", FileNotFoundError), checksum)
    return checksum


def _series_in(columns: Columns) -> list[str]:
    return series_names(int(columns["polarisations"].max(initial=1)))


def _chunk_ranges(
    folder: Folder, path: Path, layout: _Layout, columns: Columns, previous_layout: _Layout
) -> list[ChunkRange]:
    """Split the writing of the series to `path` into ranges of chunks, each of which is one task."""
    known = {row: place for place, row in enumerate(previous_layout.rows)}
    previous_rows = np.array([known.get(row, -1) for row in layout.rows], int)
    ids = np.where(columns["status"] == "failed", "", columns["run"]).tolist()
    names = _series_in(columns)
    rows_per_range = layout.chunking.rows * CHUNKS_PER_RANGE
    chunk_ranges = []
    for first_row in range(0, len(ids), rows_per_range):
        part = slice(first_row, first_row + rows_per_range)
        first_chunk = first_row // layout.chunking.rows
        sources = np.unique(previous_rows[part][previous_rows[part] >= 0] // previous_layout.chunking.rows)
        chunks = (chunk_name(name, index, 0) for name in names for index in sources)
        fingerprints = {chunk: previous_layout.fingerprints.get(chunk, -1) for chunk in chunks}
        chunk_range = ChunkRange(
            folder=folder.path.absolute(),
            destination=path.absolute(),
            chunking=layout.chunking,
            names=names,
            first=first_chunk,
            ids=ids[part],
            previous_rows=previous_rows[part],
            previous=PreviousSummary(previous_layout.chunking, len(previous_layout.rows), fingerprints),
        )
        chunk_ranges.append(chunk_range)
    return chunk_ranges


def _cost(chunk_range: ChunkRange) -> float:
    """Return the work of writing a range, in units of reading one record."""
    new_rows = chunk_range.first * chunk_range.chunking.rows + np.arange(len(chunk_range.ids))
    moved = chunk_range.previous_rows != new_rows
    return float(np.where(chunk_range.previous_rows < 0, 1, moved * _MOVING_COST).sum())


def _build(
    folder: Folder,
    path: Path,
    entries: list[Entry],
    rows: list[Row],
    previous_layout: _Layout,
    map_function: MapFunction,
) -> tuple[_Layout, dict[str, str]]:
    """Write a summary to `path`. Return its layout, and the error of each damaged record by its id."""
    about = folder.manifest.about
    columns = collect(entries, rows)
    count = len(rows)
    samples = int(columns["steps"].max(initial=0)) + 1
    lengths = {"iteration": int(columns["history_length"].max(initial=1)), "sample": samples, "mode": samples}
    chunking = Chunking.of(count, lengths)
    record_versions = [(entry.id, row.fingerprint) for entry, row in zip(entries, rows)]
    layout = _Layout(about["launch"], chunking, record_versions, {})

    arrays = {}
    for name, values in (columns | parameter_columns(folder, columns["point"])).items():
        meaning = METRICS[name].meaning if name in METRICS else name
        # A scanned value that has a unit is text, and holds that unit itself.
        unit = "" if values.dtype == object else unit_of(name) if name in METRICS else ATOMIC
        arrays[name] = array_metadata(
            values.dtype, [count], [count], ["run"], compressed=True, meaning=meaning, unit=unit
        )
        if count:
            write_atomically(path / chunk_name(name, 0), compress(values))
    for name in _series_in(columns):
        dimension, meaning = SERIES[name]
        shape = [count, lengths[dimension]]
        axes = ["run", dimension]
        arrays[name] = array_metadata(
            np.dtype(float), shape, chunking.shape(name), axes, compressed=True, meaning=meaning, unit=unit_of(name)
        )
    for name, metadata in arrays.items():
        write_atomically(path / name / "zarr.json", json.dumps(metadata).encode())

    chunk_ranges = _chunk_ranges(folder, path, layout, columns, previous_layout)
    damaged: dict[str, str] = {}
    for written in map_function(write_chunk_range, chunk_ranges, sum(map(_cost, chunk_ranges))):
        layout.fingerprints.update(written.fingerprints)
        damaged |= written.damaged
    for name in _series_in(columns):
        sync_folder(path / name)

    attributes = {"format": FORMAT, "hgdist": __version__, "units": "atomic", "checksum": _checksum(path, arrays)}
    attributes |= {key: about[key] for key in ("name", "description", "launch")}
    write_atomically(path / "zarr.json", json.dumps(group_metadata(attributes, arrays)).encode())
    return layout, damaged


def build_copy(folder: Folder, path: Path) -> None:
    """Write a summary of the finished runs to `path`, leaving the folder unchanged."""
    entries, rows, _ = finished_runs(folder)
    _, damaged = _build(folder, path, entries, rows, _NO_LAYOUT, map_in_process)
    if damaged:
        raise StorageError(f"{next(iter(damaged.values()))}. Run the campaign with --recheck to recompute it.")


def write_summary(
    folder: Folder, record_index: RecordIndex, map_function: MapFunction, *, from_scratch: bool = False
) -> dict[str, str]:
    """Build a new summary beside the old one, and swap the two.

    Return the error of each damaged record by its id. If there is any, the old summary stays.
    """
    new = partial_name(folder.summary)
    try:
        entries, rows = record_index.finished()
        previous_layout = _NO_LAYOUT if from_scratch else _read_previous_layout(folder)
        layout, damaged = _build(folder, new, entries, rows, previous_layout, map_function)
        if not damaged:
            replace_group(folder.summary, new)
            write_archive(folder.summary_layout, {"layout": np.frombuffer(json.dumps(layout).encode(), np.uint8)})
        return damaged
    finally:
        shutil.rmtree(new, ignore_errors=True)


def _column(folder: Folder, name: str, metadata: dict[str, Any]) -> np.ndarray:
    """Return one column of the existing summary, given the column's Zarr metadata."""
    separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
    path = folder.summary / chunk_name(name, 0, separator=separator)
    (count,) = metadata["shape"]
    if not count:
        return np.empty(0, object if metadata["data_type"] == "string" else metadata["data_type"])
    return decompress(path.read_bytes(), metadata["data_type"]).reshape(count)


def current_columns(folder: Folder) -> Columns | None:
    """Return the columns in results.zarr, or None unless they are as the last launch wrote them."""
    launch = folder.manifest.about["launch"]
    try:
        metadata = _metadata(folder)
        if (metadata["attributes"]["launch"], metadata["attributes"]["format"]) != (launch, FORMAT):
            return None
        arrays = metadata["consolidated_metadata"]["metadata"]
        if metadata["attributes"]["checksum"] != _checksum(folder.summary, arrays):
            return None
        return {name: _column(folder, name, arrays[name]) for name in ("run", *METRICS)}
    except (OSError, RuntimeError, ValueError, KeyError, TypeError):  # The records hold the same data.
        return None
