"""This module brings what the workers log to the manager's process, where the user has configured `logging`."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

# A message to the manager that begins with this word is a line of the log. No run has such an id.
LOG = "log"
_LOGGER = logging.getLogger("hgdist")


def _process() -> str:
    return f"{socket.gethostname()} {os.getpid()}"


class LogRequest(NamedTuple):
    """A `LogRequest` names the lowest level that the manager wants, and the process that the manager runs in."""

    level: int
    process: str


def log_request() -> LogRequest | None:
    """Return the request of this process, or None if its log would show nothing that the workers write."""
    return LogRequest(_LOGGER.getEffectiveLevel(), _process()) if _LOGGER.isEnabledFor(logging.INFO) else None


class _Forwarder(logging.Handler):
    """A `_Forwarder` sends what its own thread logs, with the id of the run that the thread computes."""

    def __init__(self, send: Callable[[Any], None], identifier: str) -> None:
        super().__init__()
        self._send = send
        self._identifier = identifier
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._send((LOG, record.name, record.levelno, f"{self._identifier[:8]}: {record.getMessage()}"))


@contextmanager
def forwarded_log(request: LogRequest | None, send: Callable[[Any], None], identifier: str) -> Iterator[None]:
    """Send what a run logs within the block to the manager, unless the run is in the manager's own process."""
    if request is None or request.process == _process():
        yield
        return
    forwarder = _Forwarder(send, identifier)
    _LOGGER.setLevel(request.level)
    _LOGGER.addHandler(forwarder)
    try:
        yield
    finally:
        _LOGGER.removeHandler(forwarder)


def log_from_worker(message: Sequence[Any]) -> None:
    """Log a worker's message in this process."""
    _, name, level, text = message
    logging.getLogger(name).log(level, "%s", text)
