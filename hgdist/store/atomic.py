"""Writing a file so that it is either whole or absent, whenever the process or the machine dies."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hgdist.errors import StorageError

PARTIAL = ".partial"


@contextmanager
def storing(path: Path) -> Iterator[None]:
    """Turn a failure to write into a message."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror or error}.") from None


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def partial_name(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")


def write_atomically(path: Path, content: bytes) -> None:
    partial = partial_name(path)
    with storing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
    # Some file systems cannot sync a folder. The rename is atomic there all the same.
    with suppress(OSError):
        sync(path.parent)
