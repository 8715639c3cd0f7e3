"""This module knows the layout of an output folder, and reads its manifest and its run records."""

import json
import os
import shutil
import uuid
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hgdist import upgrade
from hgdist.errors import BadPathError, InputError, StorageError, shown
from hgdist.retry import names_in_folder, with_retries
from hgdist.store.archive import FORMAT, DamagedError, LaterFormatError, check_format, read_archive
from hgdist.store.atomic import PARTIAL, move, write_atomically

_MARKER = ".hgdist"
_SUFFIX = ".zarr.zip"
# Beside the manifest, these belong to the runs that the folder holds.
_RESULTS = ("runs", "checkpoints", "stress", "damaged", "results.zarr", "figures", "report.html")


class Entry(NamedTuple):
    """An `Entry` gives a run's place in the campaign as it was last launched."""

    id: str
    point: int
    start: int


class Manifest(NamedTuple):
    """A `Manifest` holds the content of campaign.json: the campaign as last launched, and the list of its runs."""

    about: dict[str, Any]  # name, description, source, overrides, launch, searching
    points: list[dict[str, Any]]  # the scanned values at each scan point
    entries: list[Entry]


def _ids_in(folder: Path) -> list[str]:
    return [name.removesuffix(_SUFFIX) for name in names_in_folder(folder) if name.endswith(_SUFFIX) and name[0] != "."]


def fingerprint(path: str | Path, *, of_content: bool = False) -> int:
    """Return a number that changes whenever the file is written, or 0 if there is no such file.

    Unless `of_content` is set, the number also changes when the file is linked or its times are set back.
    """
    try:
        status = with_retries(lambda: os.stat(path), path, "read", FileNotFoundError)
    except FileNotFoundError:
        return 0
    changed = 0 if of_content else status.st_ctime_ns
    return 1 + (status.st_size * 6364136223846793005 + status.st_mtime_ns * 1000003 + changed) % 2**62


class Folder:
    """A `Folder` gives the paths within a campaign's output folder, and reads what is stored there."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.summary = self.path / "results.zarr"
        self.locks = self.path / _MARKER
        self.record_index = self.path / _MARKER / f"ledger{_SUFFIX}"
        self.summary_layout = self.path / _MARKER / f"layout{_SUFFIX}"
        self._manifest_path = self.path / "campaign.json"

    def record(self, identifier: str) -> Path:
        """Return the path of a run's record, which holds its final result."""
        return self.path / "runs" / identifier[:2] / (identifier + _SUFFIX)

    def record_fingerprint(self, identifier: str) -> int:
        """Return the fingerprint of a run's record, or 0 if it has none."""
        # This is called for every run of a campaign, and making a Path would take longer than the system call.
        return fingerprint(f"{self.path}/runs/{identifier[:2]}/{identifier}{_SUFFIX}")

    def checkpoint(self, identifier: str) -> Path:
        """Return the path of the state that an unfinished run saves."""
        return self.path / "checkpoints" / (identifier + _SUFFIX)

    def attempt_marker(self, identifier: str, attempt: str) -> Path:
        """Return the path of the file that marks an attempt at a run. It stays behind if the worker dies."""
        return self.path / "checkpoints" / f".{identifier}.{attempt}{PARTIAL}"

    def prepare(self) -> None:
        """Create the folder, or raise an `InputError` if it holds something other than results.

        The first entry that is created in it marks it as hgdist's.
        """
        try:
            names = set(names_in_folder(self.path)) - {".DS_Store", "lost+found"}
            # A copy made with `cp folder/*` has lost the marker.
            if names and _MARKER not in names and not self._has_manifest():
                raise InputError(
                    f"{self.path}: holds other files ({shown(sorted(names)[0])}, for one), and is no results "
                    "folder. Choose a new or empty folder with -o."
                )
            for folder in (self.locks, self.path / "checkpoints"):
                make = partial(folder.mkdir, parents=True, exist_ok=True)
                with_retries(make, self.path, "the output folder", FileNotFoundError)
        except BadPathError as error:
            raise InputError(f"{error} Choose another with -o.") from None
        except FileNotFoundError as error:
            raise InputError(
                f"{self.path}: cannot be the output folder: {error.strerror}. Choose another with -o."
            ) from None

    def _manifest_bytes(self) -> bytes:
        path = self._manifest_path
        return with_retries(path.read_bytes, path, "read", FileNotFoundError, NotADirectoryError, IsADirectoryError)

    def _has_manifest(self) -> bool:
        with suppress(FileNotFoundError, IsADirectoryError):
            return self._manifest_bytes().startswith(b'{"hgdist": ')
        return False

    def _record_folders(self) -> list[Path]:
        return [self.path / "runs" / name for name in names_in_folder(self.path / "runs")]

    def remove_partial_files(self, *, records: bool = True) -> None:
        """Remove what a killed job left half written. Without `records`, skip the folders of the records."""
        folders = [self.path, self.locks, self.path / "checkpoints"]
        if records:
            folders += self._record_folders()
        for folder in folders:
            for name in names_in_folder(folder):
                if name.endswith(PARTIAL) and name.startswith("."):
                    with suppress(OSError):
                        if (folder / name).is_dir():
                            shutil.rmtree(folder / name)
                        else:
                            (folder / name).unlink()

    def set_aside(self, path: Path) -> Path:
        """Move a damaged file into the subfolder `damaged`, and return its new path."""
        aside = self.path / "damaged" / f"{uuid.uuid4().hex[:8]}-{path.name}"
        with_retries(lambda: aside.parent.mkdir(exist_ok=True), aside.parent, "made")
        move(path, aside)
        return aside

    def supersede(self) -> Path:
        """Move all the results to a results folder of their own below this one, and return its path.

        The manifest goes last, so a move that was cut short is found again, and goes on into the same folder.
        """
        numbers = [int(name) for name in names_in_folder(self.path / "superseded") if name.isdecimal()]
        new = Folder(self.path / "superseded" / str(max(numbers, default=1)))
        if new._has_manifest():
            new = Folder(new.path.with_name(str(max(numbers) + 1)))
        with_retries(lambda: new.locks.mkdir(parents=True, exist_ok=True), new.path, "made")
        present = names_in_folder(self.path)
        for name in (*_RESULTS, self._manifest_path.name):
            if name in present and not (new.path / name).exists():
                move(self.path / name, new.path / name)
        vars(self).pop("manifest", None)
        self.prepare()
        return new.path

    def record_ids(self) -> set[str]:
        """Return the ids of all records, including those of earlier launches."""
        return {identifier for folder in self._record_folders() for identifier in _ids_in(folder)}

    def checkpoint_ids(self) -> set[str]:
        return set(_ids_in(self.path / "checkpoints"))

    def write_manifest(self, manifest: Manifest) -> None:
        """Write campaign.json, and update the cached `manifest`."""
        content = {"hgdist": FORMAT, **manifest.about, "points": manifest.points, "runs": manifest.entries}
        write_atomically(self._manifest_path, json.dumps(content).encode())
        self.__dict__["manifest"] = manifest

    def earlier_manifest(self) -> Manifest | None:
        """Return the manifest of the previous launch, or None if there is no readable one.

        Call this before changing anything in the folder, because it refuses a folder in a later format.
        """
        try:
            return self.manifest
        except LaterFormatError:
            raise
        except InputError:
            return None

    @cached_property
    def manifest(self) -> Manifest:
        """The content of campaign.json. Reading it raises an `InputError` if the file is missing or damaged."""
        try:
            content = json.loads(self._manifest_bytes())
            check_format(version := content.pop("hgdist"), self._manifest_path)
            if version < FORMAT:
                content = upgrade.manifest(content)
            points = content.pop("points")
            entries = [Entry(*entry) for entry in content.pop("runs")]
        except (InputError, StorageError):
            raise
        except OSError as error:
            raise InputError(
                f"{self.path}: is not a results folder (campaign.json: {error.strerror}). Give the folder that "
                "`hgdist run` wrote."
            ) from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{self._manifest_path}: is damaged. Run the campaign again: its runs are kept.") from None
        return Manifest(content, points, entries)

    def find(self, prefix: str) -> str:
        """Return the one record id that begins with `prefix`, preferring the campaign's runs to earlier records."""
        stored = {identifier for identifier in self.record_ids() if identifier.startswith(prefix.lower())}
        matches = sorted(stored & {entry.id for entry in self.manifest.entries} or stored)
        if len(matches) != 1:
            found = f"{len(matches)} runs have" if matches else "no finished run has"
            raise InputError(
                f"{self.path}: {found} an id that begins with {shown(prefix)}. `hgdist summary` lists the ids."
            )
        return matches[0]

    def read(self, identifier: str, *, arrays: bool = True) -> dict[str, Any]:
        """Return the record of a run that has one, or raise a `DamagedError` or a `StorageError`."""
        record = read_archive(self.record(identifier), arrays=arrays)
        if record.get("id") != identifier or "result" not in record:
            raise DamagedError(f"{self.record(identifier)} is damaged (it is not this run's record)")
        return record if record["format"] == FORMAT else upgrade.record(record, has_arrays=arrays)

    def read_checkpoint(self, identifier: str, *, optional: bool = True) -> dict[str, Any]:
        """Return a run's checkpoint, or raise a `DamagedError`. If `optional`, a missing one is not waited for."""
        saved = read_archive(self.checkpoint(identifier), optional=optional)
        if saved.get("id") != identifier or "course" not in saved:
            raise DamagedError(f"{self.checkpoint(identifier)} is damaged (it is not this run's checkpoint)")
        return (
            saved if saved["format"] == FORMAT else upgrade.checkpoint(saved, partial(self._sibling_input, identifier))
        )

    def _sibling_input(self, identifier: str) -> dict[str, Any] | None:
        """Return the input of a finished run at the same scan point as this one, if there is such a run."""
        entries = self.manifest.entries
        point = next((entry.point for entry in entries if entry.id == identifier), None)
        siblings = (self.read(each.id) for each in entries if each.point == point and self.record_fingerprint(each.id))
        return next((each["input"] for each in siblings if each["result"]["status"] != "failed"), None)

    def read_finished(self, identifier: str) -> dict[str, Any]:
        """Return the record of a run that a user asked for. Raise an `InputError` if it is damaged or failed."""
        try:
            record = self.read(identifier)
        except DamagedError as error:
            raise InputError(f"{error}. Run the campaign again with --recheck to recompute it.") from None
        if record["result"]["status"] == "failed":
            raise InputError(
                f"{self.path}: the run {identifier} failed, and has no field: {record['result']['message']}"
            )
        return record


def series_rows(record: dict[str, Any], series: str) -> np.ndarray:
    """Return a series of a record with one row for each polarisation that it has."""
    return np.array([record[name] for name in (series, f"{series}_y") if name in record])


def field_rows(amplitudes: np.ndarray, stage: dict[str, Any]) -> np.ndarray:
    """Return the amplitudes that a field file holds for a field of this stage, which omits the trailing zeros.

    At least two remain, without gaps, so that the spacing of their frequencies gives the duration T. A field with a
    penalty keeps one zero. It is read on a grid that ends with its last row, and a grid's last amplitude counts half.
    """
    lengths = [len(np.trim_zeros(row, "b")) for row in amplitudes]
    has_penalty = any("penalty" in stage.get(table, {}) for table in ("field", "field_y"))
    return amplitudes[..., : max(2, max(lengths) + int(has_penalty))]


def field_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's field as the columns of a field file, with its controls if it has any."""
    amplitudes = field_rows(series_rows(record, "field_spectrum"), record["input"]["stages"][-1])
    result = record["result"]
    field = {
        "w": np.arange(amplitudes.shape[1]) * np.pi / result["duration"],
        **dict(zip(("amplitude", "amplitude_y"), amplitudes)),
    }
    if result.get("controls"):
        field["controls"] = json.loads(result["controls"])
    return field
