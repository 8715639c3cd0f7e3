"""This module sends the manager occasional updates on a running optimisation."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hgdist.engine.stages import StagedRun

TREND_OVER = 10  # iterations


class ProgressUpdate(NamedTuple):
    """A `ProgressUpdate` says how far one run has come."""

    id: str
    iteration: int
    limit: int  # of all its stages together
    J: float
    rise: float  # of J, over the last `TREND_OVER` iterations of the stage or as many as it has had
    seconds: float  # on this worker
    seconds_left: float  # to the limit; infinite until an iteration has been timed


class Reporter:
    """A `Reporter` sends a run's progress at most every `interval` seconds, and nothing for a shorter run."""

    def __init__(self, identifier: str, send: Callable[[Any], None], interval: float) -> None:
        self._id = identifier
        self._send = send
        self._interval = interval
        self._started = self._last_sent = time.monotonic()
        self._first: tuple[float, int] | None = None  # the time and the iteration at the first report

    def report(self, run: StagedRun) -> None:
        """Send an update on `run`, if one is due."""
        if run.state is None:
            return
        now = time.monotonic()
        iteration, limit = run.iterations()
        if self._first is None:
            self._first = (now, iteration)
        if now - self._last_sent >= self._interval:
            first_time, first_iteration = self._first
            timed_iterations = iteration - first_iteration
            left = (now - first_time) / timed_iterations * (limit - iteration) if timed_iterations else math.inf
            recent = run.state.history[-TREND_OVER - 1 :]
            rise = recent[-1] - recent[0]
            seconds = now - self._started
            update = ProgressUpdate(self._id, iteration, limit, float(recent[-1]), float(rise), seconds, left)
            # Dask can carry a plain tuple in an event.
            self._send(tuple(update))
            self._last_sent = now
