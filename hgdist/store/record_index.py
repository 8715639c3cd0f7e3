"""This module caches the metrics of the records that have been read, so that a launch need not read them again.

The records remain the source of truth. A cached row counts only while its record's file is unchanged. An index that is
missing, damaged or from another release costs one reading of all the records.
"""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hgdist.errors import InputError
from hgdist.store.archive import DamagedError, read_archive, write_archive
from hgdist.store.columns import Row, collect, ranked
from hgdist.store.folder import Entry, Folder
from hgdist.store.metrics import METRICS
from hgdist.store.stress import read_stress, with_stress


def read_rows(folder: Path, identifiers: Sequence[str], *, read_arrays: bool = True) -> list[Row | DamagedError]:
    """Return the row of each record, or its `DamagedError`. Damage to arrays is found only with `read_arrays`."""
    store = Folder(folder)
    rows: list[Row | DamagedError] = []
    for identifier in identifiers:
        try:
            # The fingerprint is taken first, so that a change during the reading makes the row stale.
            fingerprint = store.record_fingerprint(identifier)
            record = store.read(identifier, arrays=read_arrays)
            rows.append(Row.of(record["result"], fingerprint))
        except DamagedError as error:
            rows.append(error)
    return rows


def _saved_rows(folder: Folder) -> dict[str, Row]:
    """Return the rows in the index file by run id, or none if the file is unusable."""
    try:
        saved = read_archive(folder.record_index, optional=True)
    except (OSError, DamagedError):
        return {}
    if saved["figures"] != list(METRICS):
        return {}
    identifiers, texts = json.loads(saved["texts"].tobytes())
    rows = map(Row, saved["stamps"].tolist(), texts, map(bytes, saved["numbers"]))
    return dict(zip(identifiers, rows))


class RecordIndex:
    """A `RecordIndex` knows the ids of all records (`stored`), and the metrics that are up to date (`rows`)."""

    def __init__(self, folder: Folder, *, from_scratch: bool = False) -> None:
        self._folder = folder
        self.stored = folder.record_ids()
        self._saved = {} if from_scratch else _saved_rows(folder)
        self.rows: dict[str, Row] = {}
        self._changed = False

    def unread(self, identifiers: Iterable[str]) -> list[str]:
        """Return the ids whose record is new, or has changed since it was read. Add the other records to `rows`."""
        unread = []
        for identifier in identifiers:
            if identifier in self.stored and identifier not in self.rows:
                row = self._saved.pop(identifier, None)
                if row and row.fingerprint == self._folder.record_fingerprint(identifier):
                    self.rows[identifier] = row
                else:
                    unread.append(identifier)
        return unread

    def note(self, identifier: str, row: Row) -> None:
        """Add the row of a record that has just been read or written."""
        self.stored.add(identifier)
        self.rows[identifier] = row
        self._changed = True

    def forget(self, identifier: str) -> None:
        """Drop a record that is no longer in the folder."""
        self.stored.discard(identifier)
        self.rows.pop(identifier, None)

    def finished(self) -> tuple[list[Entry], list[Row]]:
        """Return the campaign's runs that have a row, and those rows.

        Until a run has finished, its record with a lower iteration limit stands for it, if there is one.
        """
        stand_ins = self._folder.manifest.about["stand_ins"]
        entries = []
        for entry in self._folder.manifest.entries:
            if entry.id in self.rows:
                entries.append(entry)
            elif stand_ins.get(entry.id) in self.rows:
                entries.append(entry._replace(id=stand_ins[entry.id]))
        return entries, [self.rows[entry.id] for entry in entries]

    def save(self) -> None:
        """Write the index file, if any row has been added."""
        rows = {identifier: row for identifier, row in (self._saved | self.rows).items() if identifier in self.stored}
        if self._changed and rows:
            texts = json.dumps([list(rows), [row.texts for row in rows.values()]]).encode()
            numbers = b"".join(row.numbers for row in rows.values())
            saved = {
                "figures": list(METRICS),
                "stamps": np.array([row.fingerprint for row in rows.values()], np.int64),
                "texts": np.frombuffer(texts, np.uint8),
                "numbers": np.frombuffer(numbers, np.uint8).reshape(len(rows), -1),
            }
            write_archive(self._folder.record_index, saved)
            self._changed = False


def finished_runs(folder: Folder) -> tuple[list[Entry], list[Row], list[str]]:
    """Return the campaign's finished runs, their rows, and a message for each damaged record. Write nothing."""
    record_index = RecordIndex(folder)
    damaged = []
    identifiers = [entry.id for entry in folder.manifest.entries]
    unread = record_index.unread([*identifiers, *folder.manifest.about["stand_ins"].values()])
    for identifier, row in zip(unread, read_rows(folder.path, unread, read_arrays=False)):
        if isinstance(row, Row):
            record_index.note(identifier, row)
        else:
            damaged.append(str(row))
    return *record_index.finished(), damaged


def stored_run(path: Path, run: str | None) -> dict[str, Any]:
    """Return the record of the run whose id begins with `run`, or by default that of the best one."""
    folder = Folder(path)
    if run is None:
        entries, rows, _ = finished_runs(folder)
        columns = with_stress(collect(entries, rows), read_stress(folder))
        if not np.isfinite(columns["J"]).any():
            raise InputError(f"{path}: holds no finished run to take a field from.")
        run = columns["run"][ranked(columns)[0]]
    return folder.read_finished(folder.find(run))
