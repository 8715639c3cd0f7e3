"""Outlasting the passing errors of a shared file system, such as a stale handle or a server that restarts."""

import errno
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hgdist.errors import BadPathError, StorageError

Value = TypeVar("Value")

# The seconds between attempts.
PAUSES = (0.02, 0.1, 0.4, 1.5, 4.0)
# These speak of the path that the user chose, and not of the file system's health.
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
_PERSISTENT_ERRORS = _PATH_ERRORS | {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_QUICK_RETRIES = 2


def with_retries(action: Callable[[], Value], path: str | Path, verb: str, *expected_errors: type[OSError]) -> Value:
    """Repeat `action` until it succeeds, or else raise a `StorageError` that says `path` cannot be `verb`.

    The errors in `answers` are passed on at once. Without FileNotFoundError among them, a missing file is waited
    for: what another node has just written may take a moment to show.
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
    """Empty if there is no such folder. `Path.glob` would take an error for an empty folder."""
    try:
        return with_retries(lambda: os.listdir(path), path, "listed", FileNotFoundError, NotADirectoryError)
    except (FileNotFoundError, NotADirectoryError):
        return []
