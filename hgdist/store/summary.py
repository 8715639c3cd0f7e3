"""results.zarr: all the runs in one store that plain xarray opens. It holds nothing that the records do not."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hgdist.errors import StorageError
from hgdist.store.archive import FORMAT, DamagedError, read_archive, write_archive
from hgdist.store.atomic import partial_name, replace_folder, sync_folder, write_atomically
from hgdist.store.columns import Columns, Row, absent_column, collect, parameter_columns
from hgdist.store.folder import Entry, Folder, fingerprint
from hgdist.store.metrics import METRICS
from hgdist.store.record_index import RecordIndex, finished_runs
from hgdist.store.series import SERIES, Chunking, ChunkRange, PreviousSummary, series_names, write_chunk_range
from hgdist.store.zarr_format import array_metadata, chunk_name, compress, decompress, group_metadata
from hgdist.version import __version__

CHUNKS_PER_RANGE = 8
# Copying a row from the last summary takes about this share of the time that reading its record does.
_MOVING_COST = 0.2

# Applies a function to each argument, anywhere. It is told about how many records' worth of reading that is.
MapFunction: TypeAlias = Callable[[Callable[[Any], Any], list[Any], float], list[Any]]


def map_in_process(function: Callable[[Any], Any], arguments: list[Any], cost: float) -> list[Any]:
    return [function(argument) for argument in arguments]


class _Layout(NamedTuple):
    """Which version of which record each row of a summary holds."""

    launch: str
    chunking: Chunking
    rows: list[tuple[str, int]]
    fingerprints: dict[str, int]  # of its chunks


_NO_LAYOUT = _Layout("", Chunking(1, {}), [], {})


def _metadata(folder: Folder) -> dict[str, Any]:
    return json.loads((folder.summary / "zarr.json").read_bytes())


def _read_previous_layout(folder: Folder) -> _Layout:
    try:
        saved = read_archive(folder.summary_layout, optional=True)
        launch, chunking, rows, fingerprints = json.loads(saved["layout"].tobytes())
        if _metadata(folder)["attributes"]["launch"] == launch:
            return _Layout(launch, Chunking(*chunking), list(map(tuple, rows)), fingerprints)
    except (OSError, DamagedError, ValueError, KeyError, TypeError):  # the records hold the same
        pass
    return _NO_LAYOUT


def _series_in(columns: Columns) -> list[str]:
    return series_names(int(columns["polarisations"].max(initial=1)))


def _chunk_ranges(
    folder: Folder, path: Path, layout: _Layout, columns: Columns, previous_layout: _Layout
) -> list[ChunkRange]:
    known = {row: place for place, row in enumerate(previous_layout.rows)}
    previous_rows = np.array([known.get(row, -1) for row in layout.rows], int)
    ids = np.where(columns["status"] == "failed", "", columns["run"]).tolist()
    rows, chunk_ranges, names = layout.chunking.rows, [], _series_in(columns)
    for first in range(0, len(ids), rows * CHUNKS_PER_RANGE):
        part, index = slice(first, first + rows * CHUNKS_PER_RANGE), first // rows
        chunks = (chunk_name(name, index + k, 0) for name in names for k in range(CHUNKS_PER_RANGE))
        previous = PreviousSummary(
            previous_layout.chunking,
            len(previous_layout.rows),
            {chunk: previous_layout.fingerprints.get(chunk, -1) for chunk in chunks},
        )
        chunk_ranges.append(
            ChunkRange(
                folder.path.absolute(),
                path.absolute(),
                layout.chunking,
                names,
                index,
                ids[part],
                previous_rows[part],
                previous,
            )
        )
    return chunk_ranges


def _cost(chunk_range: ChunkRange) -> float:
    moved = chunk_range.previous_rows != chunk_range.first * chunk_range.chunking.rows + np.arange(len(chunk_range.ids))
    return float(np.where(chunk_range.previous_rows < 0, 1, moved * _MOVING_COST).sum())


def _build(
    folder: Folder,
    path: Path,
    entries: list[Entry],
    rows: list[Row],
    previous_layout: _Layout,
    map_function: MapFunction,
) -> tuple[_Layout, dict[str, str]]:
    """The new summary's layout, and the records that turned out to be damaged."""
    about, columns, count = folder.manifest.about, collect(entries, rows), len(rows)
    samples = int(columns["steps"].max(initial=0)) + 1
    lengths = {"iteration": int(columns["history_length"].max(initial=1)), "sample": samples, "mode": samples}
    chunking, arrays = Chunking.of(count, lengths), {}
    layout = _Layout(about["launch"], chunking, [(entry.id, row.fingerprint) for entry, row in zip(entries, rows)], {})
    for name, values in (columns | parameter_columns(folder, columns["point"])).items():
        meaning = METRICS[name].meaning if name in METRICS else name
        arrays[name] = array_metadata(values.dtype, [count], [count], ["run"], compressed=True, meaning=meaning)
        if count:
            write_atomically(path / chunk_name(name, 0), compress(values))
    for name in _series_in(columns):
        dimension, meaning = SERIES[name]
        shape, axes = [count, lengths[dimension]], ["run", dimension]
        arrays[name] = array_metadata(
            np.dtype(float), shape, chunking.shape(name), axes, compressed=True, meaning=meaning
        )
    for name, metadata in arrays.items():
        write_atomically(path / name / "zarr.json", json.dumps(metadata).encode())
    chunk_ranges, damaged = _chunk_ranges(folder, path, layout, columns, previous_layout), dict[str, str]()
    for written in map_function(write_chunk_range, chunk_ranges, sum(map(_cost, chunk_ranges))):
        layout.fingerprints.update(written.fingerprints)
        damaged |= written.damaged
    for name in _series_in(columns):
        sync_folder(path / name)
    attributes = {"format": FORMAT, "hgdist": __version__, "units": "atomic"}
    attributes |= {key: about[key] for key in ("name", "description", "launch")}
    write_atomically(path / "zarr.json", json.dumps(group_metadata(attributes, arrays)).encode())
    return layout, damaged


def build_copy(folder: Folder, path: Path) -> None:
    """A summary of the finished runs, outside the folder."""
    entries, rows, _ = finished_runs(folder)
    if damaged := _build(folder, path, entries, rows, _NO_LAYOUT, map_in_process)[1]:
        raise StorageError(f"{next(iter(damaged.values()))}. Run the campaign with --recheck to recompute it.")


def write_summary(
    folder: Folder, record_index: RecordIndex, map_function: MapFunction, *, from_scratch: bool = False
) -> dict[str, str]:
    """Build it beside the old one, and swap the two. If records are found damaged, their errors come back instead."""
    new = partial_name(folder.summary)
    try:
        layout, damaged = _build(
            folder,
            new,
            *record_index.finished(),
            _NO_LAYOUT if from_scratch else _read_previous_layout(folder),
            map_function,
        )
        if not damaged:
            replace_folder(folder.summary, new)
            write_archive(folder.summary_layout, {"layout": np.frombuffer(json.dumps(layout).encode(), np.uint8)})
        return damaged
    finally:
        shutil.rmtree(new, ignore_errors=True)


def _column(folder: Folder, name: str, metadata: dict[str, Any]) -> np.ndarray:
    separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
    path, (count,) = folder.summary / chunk_name(name, 0, separator=separator), metadata["shape"]
    # Release 0.1 wrote through the zarr library, which leaves out a chunk that holds only its fill value.
    may_be_left_out = separator == "/" and name not in ("run", "status")
    if not count or (may_be_left_out and not fingerprint(path)):
        return np.full(
            count, metadata["fill_value"], object if metadata["data_type"] == "string" else metadata["data_type"]
        )
    return decompress(path.read_bytes(), metadata["data_type"]).reshape(count)


def current_columns(folder: Folder) -> Columns | None:
    """The columns in results.zarr, if that was written by the last launch and can be read."""
    launch = folder.manifest.about["launch"]
    try:
        metadata = _metadata(folder)
        if metadata["attributes"]["launch"] != launch:
            return None
        arrays = metadata["consolidated_metadata"]["metadata"]
        runs = _column(folder, "run", arrays["run"])
        return {"run": runs} | {
            name: _column(folder, name, arrays[name]) if name in arrays else absent_column(name, len(runs))
            for name in METRICS
        }
    except (OSError, RuntimeError, ValueError, KeyError, TypeError):  # the records hold the same
        return None
