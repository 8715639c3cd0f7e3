"""This module lets a caller watch and interrupt a long computation, of which the numerical code knows nothing.

The numerical code calls `tick` about once a second or more often, and names what it does with `activity`. Both do
nothing unless the thread is inside `monitored`.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# A result is kept for a checkpoint only if it took this many seconds.
MIN_KEPT_SECONDS = 0.5

_log = logging.getLogger(__name__)


class Interrupted(Exception):
    """An `Interrupted` is what a monitor raises to end a computation early."""


class Monitor:
    """A `Monitor` holds what a computation is doing now.

    Attributes:
        on_tick: is called at each tick, and may raise `Interrupted`.
        activity: a few words on the present work, or none during an ordinary iteration.
        fraction: how much of the present evaluation is done, or None before its first sweep.
        part: the start and the length, as fractions of that evaluation, of the sweep that is under way.
        kept: the results of slow sweeps by key, which a checkpoint saves so that a resumed run need not repeat them.
        scope: begins each of those keys.
    """

    def __init__(self, on_tick: Callable[[], None]) -> None:
        self.on_tick = on_tick
        self.activity = ""
        self.fraction: float | None = None
        self.part = (0.0, 1.0)
        self.kept: dict[str, dict[str, Any]] = {}
        self.scope = ""


_current: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


@contextmanager
def monitored(monitor: Monitor) -> Iterator[None]:
    """Let `monitor` watch what this thread computes within the block."""
    token = _current.set(monitor)
    try:
        yield
    finally:
        _current.reset(token)


def tick(fraction: float | None = None) -> None:
    """Give the monitor its turn. A sweep passes the `fraction` of itself that is done."""
    if monitor := _current.get():
        if fraction is not None:
            start, length = monitor.part
            monitor.fraction = start + length * fraction
        monitor.on_tick()


@contextmanager
def part(index: int, count: int) -> Iterator[None]:
    """Count the sweeps within the block as one of `count` equal parts of an evaluation."""
    monitor = _current.get() or Monitor(lambda: None)
    start, length = outer = monitor.part
    monitor.part = (start + length * index / count, length / count)
    try:
        yield
    finally:
        monitor.part = outer


@contextmanager
def activity(name: str) -> Iterator[None]:
    """Name the work within the block, for the progress display and the log."""
    monitor = _current.get() or Monitor(lambda: None)
    outer = monitor.activity
    monitor.activity = name
    monitor.fraction = None
    started = time.monotonic()
    try:
        yield
    finally:
        monitor.activity = outer
        monitor.fraction = None
    _log.debug("%s took %.3g s", name, time.monotonic() - started)


@contextmanager
def scope(name: object) -> Iterator[None]:
    """Keep the results within the block apart from those of other scopes, such as the other stages of a run."""
    monitor = _current.get() or Monitor(lambda: None)
    outer = monitor.scope
    monitor.scope = f"{name}-"
    try:
        yield
    finally:
        monitor.scope = outer


def kept(key: Callable[[], str], compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return the plain data that `compute` gives, unless the monitor has kept it under this key."""
    monitor = _current.get()
    if monitor is None:
        return compute()
    if monitor.kept and (found := monitor.kept.get(monitor.scope + key())):
        return found
    started = time.monotonic()
    found = compute()
    if time.monotonic() - started >= MIN_KEPT_SECONDS:
        monitor.kept[monitor.scope + key()] = found
    return found
