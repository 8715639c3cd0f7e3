"""This module sends the manager occasional updates on a running optimisation."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hgdist.engine.stages import StagedRun
from hgdist.monitor import Monitor

TREND_OVER = 10  # iterations


class ProgressUpdate(NamedTuple):
    """A `ProgressUpdate` says how far one run has come."""

    id: str
    iteration: int
    limit: int  # of all its stages together
    J: float  # NaN until the start has been evaluated, and for a fixed pulse
    rise: float  # of J, over the last `TREND_OVER` iterations of the stage or as many as it has had
    seconds: float  # on this worker
    seconds_left: float  # to the limit; infinite until an iteration has been timed
    activity: str = ""  # what the run is doing, unless that is an iteration
    fraction: float | None = None  # how much of the present evaluation is done


class Reporter:
    """A `Reporter` sends a run's progress at most every `interval` seconds, and nothing for a shorter run."""

    def __init__(self, identifier: str, send: Callable[[Any], None], interval: float) -> None:
        self._id = identifier
        self._send = send
        self._interval = interval
        self._started = self._last_sent = time.monotonic()
        self._first: tuple[float, int] | None = None  # the time and the iteration at the first report

    def report(self, run: StagedRun | None, monitor: Monitor) -> None:
        """Send an update on `run`, if one is due. Before its first stage has begun, that says only what it is doing."""
        now = time.monotonic()
        state = run.state if run else None
        if run and state and self._first is None:
            self._first = (now, run.iterations()[0])
        if now - self._last_sent < self._interval:
            return
        update = ProgressUpdate(
            self._id, 0, 0, math.nan, 0.0, now - self._started, math.inf, monitor.activity, monitor.fraction
        )
        if run and state and self._first and state.status != "simulated":
            iteration, limit = run.iterations()
            first_time, first_iteration = self._first
            recent = state.history[-TREND_OVER - 1 :]
            update = update._replace(
                iteration=iteration, limit=limit, J=float(recent[-1]), rise=float(recent[-1] - recent[0])
            )
            # The iterations so far say nothing of how long the checks at the end will take.
            if first_iteration < iteration < limit and not state.status:
                seconds_each = (now - first_time) / (iteration - first_iteration)
                update = update._replace(seconds_left=seconds_each * (limit - iteration))
        # Dask can carry a plain tuple in an event.
        self._send(tuple(update))
        self._last_sent = now
