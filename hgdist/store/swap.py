"""This module puts a new Zarr group in the place of an old one, so that a whole group is there at every moment.

Linux can exchange two folders in one step, but not over NFS, and macOS lacks that call. There the group is changed in
place, by means of Zarr's two ways to name a chunk: "c.0.0" and "0.0". The new chunks are put beside the old ones under
the second kind of name, and one rename of the group's metadata makes them the valid ones. The same is then done again
with the first kind of name.
"""

import copy
import ctypes
import json
import os
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hgdist.retry import names_in_folder, with_retries
from hgdist.store.atomic import move, partial_name, sync_folder, write_atomically

# These are Linux's constants for the system call renameat2.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2
_METADATA = "zarr.json"
_OTHER_NAMES = {"name": "v2", "configuration": {"separator": "."}}


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, and return whether the system and the file system could do so."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False
    return renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0


def _metadata(group: Path) -> dict[str, Any]:
    path = group / _METADATA
    return json.loads(with_retries(path.read_bytes, path, "read", FileNotFoundError, NotADirectoryError))


def _arrays(metadata: dict[str, Any]) -> dict[str, Any]:
    return metadata["consolidated_metadata"]["metadata"]


def _publish(group: Path, metadata: dict[str, Any]) -> None:
    """Write the group's metadata, which is all that xarray reads, and then that of each array."""
    write_atomically(group / _METADATA, json.dumps(metadata).encode())
    for name, array in _arrays(metadata).items():
        write_atomically(group / name / _METADATA, json.dumps(array).encode())


def _duplicate(source: Path, target: Path) -> None:
    """Give `target` the content and the time of change of `source`, without a copy if there are hard links."""
    target.parent.mkdir(exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)
        with target.open("rb") as file:
            os.fsync(file.fileno())


def _put_chunks(group: Path, new: Path, chunks: dict[str, list[str]], prefix_to_drop: str) -> None:
    """Put the chunks of `new` into `group`, under names that its present metadata does not use."""
    for name, own in chunks.items():
        for chunk in own:
            target = group / name / chunk.removeprefix(prefix_to_drop)
            with_retries(partial(_duplicate, new / name / chunk, target), target, "written")
        sync_folder(group / name)


def _remove_all_but(folder: Path, kept: set[str]) -> None:
    for name in set(names_in_folder(folder)) - kept:
        shutil.rmtree(folder / name, ignore_errors=True)
        with suppress(OSError):
            (folder / name).unlink()


def _replace_in_place(group: Path, new: Path) -> bool:
    """Give `group` the content of `new`. Return False, with nothing changed, if `group` is no whole group."""
    try:
        present = _metadata(group)
        has_other_names = _arrays(present)["run"]["chunk_key_encoding"] == _OTHER_NAMES
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return False
    final = _metadata(new)
    chunks = {name: [each for each in names_in_folder(new / name) if each.startswith("c.")] for name in _arrays(final)}
    if not has_other_names:  # Otherwise an earlier replacement was cut off after this step.
        _put_chunks(group, new, chunks, prefix_to_drop="c.")
        present = copy.deepcopy(final)
        for array in _arrays(present).values():
            array["chunk_key_encoding"] = _OTHER_NAMES
    _publish(group, present)
    _put_chunks(group, new, chunks, prefix_to_drop="")
    _publish(group, final)
    _remove_all_but(group, {_METADATA, *chunks})
    for name, own in chunks.items():
        _remove_all_but(group / name, {_METADATA, *own})
    return True


def replace_group(group: Path, new: Path) -> None:
    """Put the Zarr group `new` in the place of `group`, and delete the old one."""
    if group.name not in names_in_folder(group.parent):
        move(new, group)
    elif not (_exchange(new, group) or _replace_in_place(group, new)):
        remains = partial_name(group)
        move(group, remains)
        move(new, group)
        new = remains
    sync_folder(group.parent)
    shutil.rmtree(new, ignore_errors=True)
