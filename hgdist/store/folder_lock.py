"""One manager for each output folder, on any shared file system.

File locks are unreliable across nodes, so a claim is a numbered file, created exclusively, whose owner
rewrites it every second. The highest number holds the folder. A claim whose process is seen to be gone, or
that stops changing, is taken over by creating the next number: of two rivals only one can. No clocks are
compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from hgdist.errors import BadPathError, InputError, StorageError
from hgdist.retry import names_in_folder, with_retries
from hgdist.store.folder import Folder, fingerprint

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 12.0

# A claim that could not be removed must not lock its own process out.
_held_tokens: set[str] = set()


def _machine() -> str:
    """Equal only where process ids mean the same."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _process_start_time(pid: int) -> float | None:
    """Tells a live process from a later one with its id; None if it is gone."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


def _lock_numbers(folder: Folder) -> list[int]:
    return sorted(int(name) for name in names_in_folder(folder.locks) if name.isdecimal())


def _read_owner(path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, ValueError):
        owner = json.loads(with_retries(path.read_bytes, path, "read", FileNotFoundError))
        if isinstance(owner, dict) and {"machine", "pid", "mark", "beat"} <= owner.keys():
            return owner
    return {}


def _is_alive_locally(owner: dict[str, Any]) -> bool | None:
    """None if the owner is on another machine."""
    if owner.get("machine") != _machine():
        return None
    if owner["pid"] == os.getpid():
        return owner.get("token") in _held_tokens
    mark = _process_start_time(owner["pid"])
    return mark is not None and abs(mark - owner["mark"]) < 2


def _describe_owner(owner: dict[str, Any]) -> str:
    return f"process {owner['pid']} on {owner['machine'].split()[0]}"


def current_manager(folder: Folder) -> str | None:
    """The manager that seems to be at work. This only looks, and for another node it trusts the clocks."""
    with suppress(OSError, IndexError):
        path = folder.locks / str(_lock_numbers(folder)[-1])
        owner = _read_owner(path)
        alive = _is_alive_locally(owner)
        if owner and (time.time() - path.stat().st_mtime < 5 * SILENCE_SECONDS if alive is None else alive):
            return _describe_owner(owner)
    return None


class FolderLock:
    """Holds the folder while it is entered. `lost` turns true if another manager has taken over."""

    def __init__(self, folder: Folder, note: Callable[[str], None]) -> None:
        self._folder, self._note, self._released = folder, note, threading.Event()
        self._token = uuid.uuid4().hex
        self._identity = {
            "machine": _machine(),
            "pid": os.getpid(),
            "mark": _process_start_time(os.getpid()),
            "token": self._token,
        }
        self.lost = False

    def _refuse_if_held(self, path: Path) -> None:
        owner = _read_owner(path)
        alive = _is_alive_locally(owner)
        if alive is None:
            self._note(
                f"{self._folder.path} is claimed from elsewhere. Watching {SILENCE_SECONDS:.0f} s for a sign of life."
            )
            deadline = time.monotonic() + SILENCE_SECONDS
            while not alive and time.monotonic() < deadline and fingerprint(path):
                time.sleep(BEAT_SECONDS / 4)
                if (now := _read_owner(path)) and now != owner:
                    alive, owner = True, now
        if alive:
            raise InputError(
                f"{self._folder.path}: is in use by another `hgdist run` ({_describe_owner(owner)}). Wait for it or "
                "stop it, or choose another folder with -o."
            )

    def _write(self, beat: int, flags: int = 0) -> None:
        """In place and at a fixed length, so that a full disk does not silence the heartbeat."""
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
        beat = absences = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with suppress(OSError):
                holder = _read_owner(self._path)
                highest = max(_lock_numbers(self._folder), default=0)
                # One listing that lacks the claim may be the file system's mistake.
                absences = absences + 1 if highest < int(self._path.name) else 0
                if highest > int(self._path.name) or absences > 2 or (holder and holder | self._identity != holder):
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
                with_retries(
                    lambda: self._write(0, os.O_CREAT | os.O_EXCL), self._folder.path, "written", FileExistsError
                )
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
        """A claim that stays behind does no harm: it has no heartbeat."""
        with suppress(StorageError):
            with_retries(lambda: path.unlink(missing_ok=True), path, "removed")

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heartbeat_thread.join(5)
        if not self.lost:
            self._remove(self._path)
        _held_tokens.discard(self._token)
