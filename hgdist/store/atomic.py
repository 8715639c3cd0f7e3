"""Writing a file, or replacing a folder, so that it is whole whenever the process or the machine dies."""

import ctypes
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path

from hgdist.errors import StorageError
from hgdist.retry import names_in_folder, with_retries

PARTIAL = ".partial"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


def sync_folder(path: Path) -> None:
    # Some file systems cannot sync a folder. A rename is atomic there all the same.
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def partial_name(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")


def write_atomically(path: Path, content: bytes) -> None:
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
    """To a name that is free. Over a network a rename may succeed and still report an error."""

    def rename() -> None:
        try:
            source.rename(target)
        except FileNotFoundError:
            target.stat()

    with_retries(rename, source, "moved")


def _exchange(first: Path, second: Path) -> bool:
    """Swap two names in one step, where the system and the file system can."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    return renameat2 is not None and not renameat2(
        _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE
    )


def replace_folder(path: Path, new: Path) -> None:
    """Put `new` in the place of `path`. Without an exchange, `path` is absent between two renames."""
    old = new
    if path.name not in names_in_folder(path.parent):
        move(new, path)
    elif not _exchange(new, path):
        move(path, old := partial_name(path))
        try:
            move(new, path)
        except StorageError:
            move(old, path)
            raise
    sync_folder(path.parent)
    shutil.rmtree(old, ignore_errors=True)
