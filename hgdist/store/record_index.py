"""The figures of the records that have been read, so that a launch need not read them again.

The records stay the truth. A row counts only while its record's file is unchanged, and a ledger that is
missing, damaged or from another release costs one reading of them all.
"""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hgdist.errors import InputError
from hgdist.store.archive import DamagedError, read_archive, write_archive
from hgdist.store.columns import Row
from hgdist.store.folder import Entry, Folder, field_of
from hgdist.store.metrics import METRICS


def read_rows(folder: Path, identifiers: Sequence[str], *, read_arrays: bool = True) -> list[Row | DamagedError]:
    """Only if read `whole` is a record checked for damage throughout."""
    store, rows = Folder(folder), list[Row | DamagedError]()
    for identifier in identifiers:
        try:
            before = store.record_fingerprint(identifier)
            rows.append(Row.of(store.read(identifier, arrays=read_arrays)["result"], before))
        except DamagedError as error:
            rows.append(error)
    return rows


def _saved_rows(folder: Folder) -> dict[str, Row]:
    try:
        saved = read_archive(folder.record_index, optional=True)
    except (OSError, DamagedError):
        return {}
    if saved["figures"] != list(METRICS):
        return {}
    identifiers, texts = json.loads(saved["texts"].tobytes())
    return dict(zip(identifiers, map(Row, saved["stamps"].tolist(), texts, map(bytes, saved["numbers"]))))


class RecordIndex:
    """`stored` holds the ids of all records, and `rows` those figures that are known to be current."""

    def __init__(self, folder: Folder, *, from_scratch: bool = False) -> None:
        self._folder, self.stored = folder, folder.record_ids()
        self._saved = {} if from_scratch else _saved_rows(folder)
        self.rows: dict[str, Row] = {}
        self._changed = False

    def unread(self, identifiers: Iterable[str]) -> list[str]:
        """Those with a record that is new, or has changed since it was read. The other records get their `rows`."""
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
        self.stored.add(identifier)
        self.rows[identifier], self._changed = row, True

    def forget(self, identifier: str) -> None:
        self.stored.discard(identifier)
        self.rows.pop(identifier, None)

    def finished(self) -> tuple[list[Entry], list[Row]]:
        """The campaign's runs that have a row, with those rows."""
        entries = [entry for entry in self._folder.manifest.entries if entry.id in self.rows]
        return entries, [self.rows[entry.id] for entry in entries]

    def save(self) -> None:
        rows = {each: row for each, row in (self._saved | self.rows).items() if each in self.stored}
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
    """The campaign's finished runs, their rows, and the records that are damaged. Nothing is written."""
    record_index, damaged = RecordIndex(folder), []
    unread = record_index.unread(entry.id for entry in folder.manifest.entries)
    for identifier, row in zip(unread, read_rows(folder.path, unread, read_arrays=False)):
        if isinstance(row, Row):
            record_index.note(identifier, row)
        else:
            damaged.append(str(row))
    return *record_index.finished(), damaged


def stored_field(path: Path, run: str | None) -> dict[str, np.ndarray]:
    """The field of a stored run; by default of the one with the highest J."""
    folder = Folder(path)
    if run is None:
        finished = [(row.J, entry.id) for entry, row in zip(*finished_runs(folder)[:2]) if row.J is not None]
        if not finished:
            raise InputError(f"{path}: holds no finished run to take a field from.")
        run = max(finished)[1]
    return field_of(folder.read_finished(folder.find(run)))
