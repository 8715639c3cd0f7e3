"""This module retries after transient errors of a shared file system, such as a stale handle or a server restart."""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hgdist.errors import BadPathError, StorageError

Value = TypeVar("Value")

# These are the seconds to wait before each further attempt.
PAUSES = (0.02, 0.1, 0.4, 1.5, 4.0)
# These errors come from the path that the user chose, and not from the file system's health.
_PATH_ERRORS = {
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ELOOP,
    errno.EEXIST,
}
# Waiting seldom cures these errors, so they get only the first few retries.
_PERSISTENT_ERRORS = _PATH_ERRORS | {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_QUICK_RETRIES = 2


def with_retries(action: Callable[[], Value], path: str | Path, verb: str, *expected_errors: type[OSError]) -> Value:
    """Repeat `action` until it succeeds, or else raise a `StorageError` that says `path` cannot be `verb`.

    The `expected_errors` are passed on at once. Unless `FileNotFoundError` is among them, a missing file is waited for,
    because what another node has just written may take a moment to appear.
    """
    attempt = 0
    while True:
        try:
            return action()
        except OSError as error:
            if isinstance(error, (StorageError, *expected_errors)):
                raise
            if attempt >= len(PAUSES) or (attempt >= _QUICK_RETRIES and error.errno in _PERSISTENT_ERRORS):
                kind = BadPathError if error.errno in _PATH_ERRORS else StorageError
                raise kind(f"{path}: cannot be {verb}: {error.strerror or error}.") from None
        time.sleep(PAUSES[attempt])
        attempt += 1


def names_in_folder(path: Path) -> list[str]:
    """Return the names in a folder, or an empty list if there is no such folder.

    `Path.glob` is no substitute, because it takes an error for an empty folder.
    """
    try:
        return with_retries(lambda: os.listdir(path), path, "listed", FileNotFoundError, NotADirectoryError)
    except (FileNotFoundError, NotADirectoryError):
        return []
