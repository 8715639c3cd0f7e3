"""This module tracks why and when a launch stops early: on a signal, at the time limit, or after a fault."""

import math
import signal
import threading
import time
import uuid
from types import FrameType
from typing import Any, Self

from hgdist.monitor import Interrupted, Monitor
from hgdist.signals import STOP_SIGNALS

PREPARATION_SECONDS = 2.0


class Stopper:
    """A `Stopper` holds the request to stop a launch.

    While it is entered, the stop signals make that request, and do not end the process.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self.launch = uuid.uuid4().hex  # the launch's id
        self.reason = ""
        self.signals: list[int] = []
        self._deadline = None if time_limit is None else time.monotonic() + time_limit
        self._handlers: dict[int, Any] = {}

    def request(self, reason: str) -> None:
        """Ask the launch to stop. Only the first reason is kept."""
        self.reason = self.reason or reason

    @property
    def requested(self) -> bool:
        """Whether the launch has been asked to stop, or has reached its time limit."""
        if self._deadline is not None and time.monotonic() >= self._deadline:
            self.request("the time limit was reached")
        return bool(self.reason)

    def monitor(self) -> Monitor:
        """Return a monitor for the manager's own preparations, which interrupts them if they outlast a stop.

        They get a moment to end, since a launch that has begun also leaves a summary.
        """
        noticed = math.inf

        def check() -> None:
            nonlocal noticed
            if self.requested:
                noticed = min(noticed, time.monotonic())
                if time.monotonic() - noticed > PREPARATION_SECONDS:
                    raise Interrupted

        return Monitor(check)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.signals.append(number)
        self.request(f"{signal.Signals(number).name} was received")

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._on_signal) for number in STOP_SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
