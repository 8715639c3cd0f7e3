"""What a running optimisation tells the manager, now and then."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hgdist.engine.stages import StagedRun

TREND_OVER = 10  # iterations


class ProgressUpdate(NamedTuple):
    id: str
    iteration: int
    limit: int  # of all its stages together
    J: float
    rise: float  # of J, over the last `TREND_OVER` iterations of the stage or as many as it has had
    seconds: float  # on this worker
    seconds_left: float  # to the limit; infinite until an iteration has been timed


class Reporter:
    """Tells nothing of a run that ends within `interval`."""

    def __init__(self, identifier: str, send: Callable[[Any], None], interval: float) -> None:
        self._id, self._send, self._interval = identifier, send, interval
        self._started = self._last_sent = time.monotonic()
        self._first: tuple[float, int] | None = None

    def report(self, run: StagedRun) -> None:
        if run.state is None:
            return
        now, (iteration, limit), history = time.monotonic(), run.iterations(), run.state.history
        since, iteration_then = self._first = self._first or (now, iteration)
        if now - self._last_sent >= self._interval:
            timed, rise = iteration - iteration_then, history[-1] - history[-TREND_OVER - 1 :][0]
            left = (now - since) / timed * (limit - iteration) if timed else math.inf
            # As a plain tuple, which Dask can carry in an event.
            self._send(
                tuple(
                    ProgressUpdate(
                        self._id, iteration, limit, float(history[-1]), float(rise), now - self._started, left
                    )
                )
            )
            self._last_sent = now
