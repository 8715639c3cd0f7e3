"""This module writes and moves files so that a crash of the process or machine leaves them whole."""

import os
import uuid
from contextlib import suppress
from pathlib import Path

from hgdist.retry import with_retries

PARTIAL = ".partial"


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
