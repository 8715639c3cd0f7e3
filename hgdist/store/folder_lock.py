"""This module ensures that only one manager works in an output folder, on any shared file system.

The system's file locks are unreliable across nodes, so the lock is a numbered file that is created exclusively. Its
owner rewrites it every second, as a heartbeat, and the highest number holds the folder. If the owner's process is seen
to be gone, or the file stops changing, another manager takes over by creating the next number, which only one of two
contenders can do. Taking the lock compares no clocks.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import psutil

from hgdist.errors import BadPathError, InputError, StorageError
from hgdist.retry import names_in_folder, with_retries
from hgdist.store.folder import Folder, fingerprint

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 12.0

# These are the locks that this process holds now. A lock file that it failed to remove must not lock it out.
_held_tokens: set[str] = set()


def _machine() -> str:
    """Return a name that is equal only for processes among which a process id has the same meaning."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _process_start_time(pid: int) -> float | None:
    """Return the seconds from boot to the start of a process, or None if it is gone.

    The time tells a process from a later one that reuses its id. A lock file stores it as "mark".
    """
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


def _lock_numbers(folder: Folder) -> list[int]:
    return sorted(int(name) for name in names_in_folder(folder.locks) if name.isdecimal())


def _read_owner(path: Path) -> dict[str, Any]:
    """Return the content of a lock file, or an empty dict if it is missing or incomplete."""
    with suppress(FileNotFoundError, ValueError):
        owner = json.loads(with_retries(path.read_bytes, path, "read", FileNotFoundError))
        if isinstance(owner, dict) and {"machine", "pid", "mark", "beat"} <= owner.keys():
            return owner
    return {}


def _is_alive_locally(owner: dict[str, Any]) -> bool | None:
    """Return whether the owner of a lock is still running, or None if it is not known to be on this machine."""
    if owner.get("machine") != _machine():
        return None
    if owner["pid"] == os.getpid():
        return owner.get("token") in _held_tokens
    start_time = _process_start_time(owner["pid"])
    return start_time is not None and abs(start_time - owner["mark"]) < 2


def _describe_owner(owner: dict[str, Any]) -> str:
    return f"process {owner['pid']} on {owner['machine'].split()[0]}"


def current_manager(folder: Folder) -> str | None:
    """Return a description of the manager that seems to be working in the folder, or None.

    This changes nothing and does not wait, so for a manager on another node it has to trust the clocks.
    """
    with suppress(OSError, IndexError):
        path = folder.locks / str(_lock_numbers(folder)[-1])
        owner = _read_owner(path)
        alive = _is_alive_locally(owner)
        if owner and alive is None:
            alive = time.time() - path.stat().st_mtime < 5 * SILENCE_SECONDS
        if owner and alive:
            return _describe_owner(owner)
    return None


class FolderLock:
    """A `FolderLock` holds the folder while it is entered. `lost` turns true if another manager takes over."""

    def __init__(self, folder: Folder, note: Callable[[str], None]) -> None:
        self._folder = folder
        self._note = note
        self._released = threading.Event()
        self._token = uuid.uuid4().hex
        self._identity = {
            "machine": _machine(),
            "pid": os.getpid(),
            "mark": _process_start_time(os.getpid()),
            "token": self._token,
        }
        self.lost = False

    def _refuse_if_held(self, path: Path) -> None:
        """Raise an `InputError` if the lock file's owner is alive. For a remote owner, watch for a heartbeat."""
        owner = _read_owner(path)
        alive = _is_alive_locally(owner)
        if alive is None:
            self._note(
                f"{self._folder.path} is claimed from elsewhere. Watching {SILENCE_SECONDS:.0f} s for a sign of life."
            )
            deadline = time.monotonic() + SILENCE_SECONDS
            while not alive and time.monotonic() < deadline and fingerprint(path):
                time.sleep(BEAT_SECONDS / 4)
                latest = _read_owner(path)
                if latest and latest != owner:
                    alive = True
                    owner = latest
        if alive:
            raise InputError(
                f"{self._folder.path}: is in use by another `hgdist run` ({_describe_owner(owner)}). Wait for it or "
                "stop it, or choose another folder with -o."
            )

    def _write(self, beat: int, flags: int = 0) -> None:
        """Write the lock file in place and at a fixed length, so that a full disk does not stop the heartbeat."""
        descriptor = os.open(self._path, os.O_WRONLY | flags, 0o666)
        try:
            os.write(descriptor, json.dumps(self._identity | {"beat": f"{beat:012d}"}).encode())
        except OSError:
            if flags & os.O_EXCL:
                self._path.unlink()
            raise
        finally:
            os.close(descriptor)

    def _run_heartbeat(self) -> None:
        """Rewrite the lock file regularly, until the lock is released or lost."""
        beat = absences = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with suppress(OSError):
                holder = _read_owner(self._path)
                highest = max(_lock_numbers(self._folder), default=0)
                own_number = int(self._path.name)
                # One listing that lacks the lock file may be the file system's mistake.
                absences = absences + 1 if highest < own_number else 0
                overwritten = holder and (holder | self._identity) != holder
                if highest > own_number or absences > 2 or overwritten:
                    self.lost = True
                    return
                self._write(beat)

    def __enter__(self) -> Self:
        for _ in range(10):
            numbers = _lock_numbers(self._folder)
            if numbers:
                self._refuse_if_held(self._folder.locks / str(numbers[-1]))
            if _lock_numbers(self._folder) != numbers:
                continue
            self._path = self._folder.locks / str(max(numbers, default=0) + 1)
            try:
                _held_tokens.add(self._token)
                create = partial(self._write, 0, os.O_CREAT | os.O_EXCL)
                with_retries(create, self._folder.path, "written", FileExistsError)
            except FileExistsError:
                continue
            except BadPathError as error:
                raise InputError(f"{error} Fix that, or choose another folder.") from None
            for number in numbers:
                self._remove(self._folder.locks / str(number))
            self._heartbeat_thread = threading.Thread(target=self._run_heartbeat, daemon=True)
            self._heartbeat_thread.start()
            return self
        raise InputError(f"{self._folder.path}: other launches keep claiming it. Start only one.")

    @staticmethod
    def _remove(path: Path) -> None:
        """Try to remove a lock file. One that stays behind does no harm, because it has no heartbeat."""
        with suppress(StorageError):
            with_retries(lambda: path.unlink(missing_ok=True), path, "removed")

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heartbeat_thread.join(5)
        if not self.lost:
            self._remove(self._path)
        _held_tokens.discard(self._token)
