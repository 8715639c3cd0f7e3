"""This module writes files and replaces folders so that a crash of the process or machine leaves them whole."""

import ctypes
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from hgdist.errors import StorageError
from hgdist.retry import names_in_folder, with_retries

PARTIAL = ".partial"
# These are Linux's constants for the system call renameat2.
_AT_FDCWD = -100
_RENAME_EXCHANGE = 2


def sync_folder(path: Path) -> None:
    """Flush a folder's entries to disk, so that a rename in it survives a crash."""
    # Some file systems cannot sync a folder. A rename is atomic there all the same.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def partial_name(path: Path) -> Path:
    """Return a unique hidden name beside `path`, for something that is still being written."""
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")


def write_atomically(path: Path, content: bytes) -> None:
    """Write `content` to a temporary file, flush it to disk, and rename it to `path`."""

    def write() -> None:
        partial = partial_name(path)
        try:
            try:
                file = partial.open("xb")
            except FileNotFoundError:
                path.parent.mkdir(parents=True, exist_ok=True)
                file = partial.open("xb")
            with file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise

    with_retries(write, path, "written")
    sync_folder(path.parent)


def move(source: Path, target: Path) -> None:
    """Rename `source` to `target`, which must not exist.

    Over a network a rename may succeed and still report an error, so a missing source is accepted if the target exists.
    """

    def rename() -> None:
        try:
            source.rename(target)
        except FileNotFoundError:
            target.stat()

    with_retries(rename, source, "moved")


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, and return whether the system and the file system could do so."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    if renameat2 is None:
        return False
    return renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0


def replace_folder(path: Path, new: Path) -> None:
    """Put the folder `new` in the place of `path`, and delete the old one.

    Where the two cannot be swapped in one step, `path` is briefly absent between two renames.
    """
    old = new
    if path.name not in names_in_folder(path.parent):
        move(new, path)
    elif not _exchange(new, path):
        old = partial_name(path)
        move(path, old)
        try:
            move(new, path)
        except StorageError:
            move(old, path)
            raise
    sync_folder(path.parent)
    shutil.rmtree(old, ignore_errors=True)
