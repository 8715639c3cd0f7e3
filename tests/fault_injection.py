"""Making the file operations under a folder fail, as a shared file system's do."""

import errno
import os
import sys
import threading
from contextlib import contextmanager
from unittest import mock

_EVENTS = {"open", "os.rename", "os.listdir", "os.scandir", "os.mkdir", "os.remove", "os.link", "os.rmdir"}
_active = []


class FaultInjector:
    """Counts the operations of the thread that made it. `fails(index, operation, path)` chooses those that fail."""

    def __init__(self, folder, fails=lambda *_: False, number=errno.ESTALE, every_thread=False):
        self._folder, self._fails, self._number = str(folder), fails, number
        self._thread = None if every_thread else threading.get_ident()
        self.seen, self.raised = [], 0
        self._last_opened = ""

    def meet(self, operation, path):
        if isinstance(path, int):
            path = self._last_opened if operation == "os.fsync" else ""
        elif operation == "open" and self._thread in (None, threading.get_ident()):
            self._last_opened = path  # hgdist syncs each file or folder before it opens another.
        if self._thread in (None, threading.get_ident()) and os.fsdecode(path or "").startswith(self._folder):
            self.seen.append((operation, os.fsdecode(path)))
            if self._fails(len(self.seen) - 1, *self.seen[-1]):
                self.raised += 1
                raise OSError(self._number, os.strerror(self._number), os.fsdecode(path))


def _audit(event, arguments):
    if _active and event in _EVENTS:
        _active[0].meet(event, arguments[0])


sys.addaudithook(_audit)


@contextmanager
def injected(injector):
    def watched(name):
        original = getattr(os, name)

        def call(path, *others, **options):
            injector.meet(f"os.{name}", path)
            return original(path, *others, **options)

        return mock.patch.object(os, name, call)

    _active.append(injector)
    try:
        with watched("stat"), watched("fsync"):
            yield injector
    finally:
        _active.clear()
