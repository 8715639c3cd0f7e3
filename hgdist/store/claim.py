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
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import psutil

from hgdist.errors import InputError
from hgdist.store.folder import Folder

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 12.0


def _machine() -> str:
    """Equal only where process ids mean the same."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [Path("/proc/sys/kernel/random/boot_id").read_text().strip(), os.readlink("/proc/self/ns/pid")]
    return " ".join(parts)


def _age_mark(pid: int) -> float | None:
    """Tells a live process from a later one with its id; None if it is gone."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


def _numbers(folder: Folder) -> list[int]:
    try:
        return sorted(int(name) for name in os.listdir(folder.claims) if name.isdecimal())
    except FileNotFoundError:
        return []


def _owner(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        owner = json.loads(path.read_bytes())
        if isinstance(owner, dict) and {"machine", "pid", "mark", "beat"} <= owner.keys():
            return owner
    return {}


def _alive_here(owner: dict[str, Any]) -> bool | None:
    """None if the owner is on another machine."""
    if owner.get("machine") != _machine():
        return None
    mark = _age_mark(owner["pid"])
    return mark is not None and abs(mark - owner["mark"]) < 2


def _named(owner: dict[str, Any]) -> str:
    return f"process {owner['pid']} on {owner['machine'].split()[0]}"


def current_manager(folder: Folder) -> str | None:
    """The manager that seems to be at work. This only looks, and for another node it trusts the clocks."""
    with suppress(OSError, IndexError):
        path = folder.claims / str(_numbers(folder)[-1])
        owner = _owner(path)
        alive = _alive_here(owner)
        if owner and (time.time() - path.stat().st_mtime < 5 * SILENCE_SECONDS if alive is None else alive):
            return _named(owner)
    return None


class Claim:
    """Holds the folder while it is entered. `lost` turns true if another manager has taken over."""

    def __init__(self, folder: Folder, note: Callable[[str], None]) -> None:
        self._folder, self._note, self._released = folder, note, threading.Event()
        self._me = {"machine": _machine(), "pid": os.getpid(), "mark": _age_mark(os.getpid())}
        self.lost = False

    def _refuse_if_held(self, path: Path) -> None:
        owner = _owner(path)
        alive = _alive_here(owner)
        if alive is None:
            self._note(
                f"{self._folder.path} is claimed from elsewhere. Watching {SILENCE_SECONDS:.0f} s for a sign of life."
            )
            deadline = time.monotonic() + SILENCE_SECONDS
            while not alive and time.monotonic() < deadline and path.exists():
                time.sleep(BEAT_SECONDS / 4)
                if (now := _owner(path)) and now != owner:
                    alive, owner = True, now
        if alive:
            raise InputError(
                f"{self._folder.path}: is in use by another `hgdist run` ({_named(owner)}). Wait for it or stop "
                "it, or choose another folder with -o."
            )

    def _write(self, beat: int, flags: int = 0) -> None:
        """In place and at a fixed length, so that a full disk does not silence the heartbeat."""
        descriptor = os.open(self._path, os.O_WRONLY | flags, 0o666)
        try:
            os.write(descriptor, json.dumps(self._me | {"beat": f"{beat:012d}"}).encode())
        finally:
            os.close(descriptor)

    def _beat(self) -> None:
        beat = 0
        while not self._released.wait(BEAT_SECONDS):
            beat += 1
            with suppress(OSError):
                holder = _owner(self._path)
                if _numbers(self._folder)[-1:] != [int(self._path.name)] or (holder and holder | self._me != holder):
                    self.lost = True
                    return
                self._write(beat)

    def __enter__(self) -> Self:
        for _ in range(10):
            numbers = _numbers(self._folder)
            if numbers:
                self._refuse_if_held(self._folder.claims / str(numbers[-1]))
            if _numbers(self._folder) != numbers:
                continue
            self._path = self._folder.claims / str(max(numbers, default=0) + 1)
            try:
                self._write(0, os.O_CREAT | os.O_EXCL)
            except FileExistsError:
                continue
            except OSError as error:
                with suppress(OSError):
                    self._path.unlink()
                raise InputError(
                    f"{self._folder.path}: cannot be written: {error.strerror}. Mend that, or choose another folder."
                ) from None
            for number in numbers:
                (self._folder.claims / str(number)).unlink(missing_ok=True)
            self._heart = threading.Thread(target=self._beat, daemon=True)
            self._heart.start()
            return self
        raise InputError(f"{self._folder.path}: other launches keep claiming it. Start only one.")

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join(5)
        if not self.lost:
            with suppress(OSError):
                self._path.unlink()
