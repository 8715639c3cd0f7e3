"""This module sends line-search trials, and the batches of an ensemble or of a gas's atoms, to idle Dask workers.

A run splits the items into chunks, sends one to each idle worker, and computes its own chunk meanwhile. It never gives
up its thread or waits without bound: if a chunk is late or lost, the run computes it itself. So no number of runs and
workers can deadlock, and where a chunk was computed has no effect on the result.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeAlias

from hgdist.arrays import Real
from hgdist.campaign.schema import Stage
from hgdist.engine.worker_context import worker_context
from hgdist.monitor import Interrupted, Monitor, monitored, tick
from hgdist.optimize.interface import Point, in_process
from hgdist.physics.evaluation import EmitterResult, EnsembleEvaluator, Job
from hgdist.physics.problem import Problem
from hgdist.sharing import map_here, sharing
from hgdist.threads import one_thread

# An item is sent away only if it takes this many seconds. A round trip through the scheduler takes about a quarter.
WORTH_A_TASK = 0.04
# The scheduler is asked for the idle workers at most once in this many seconds.
POLL_INTERVAL = 2.0
# A run that waits for a chunk attends to its monitor this often.
TICK_SECONDS = 0.2
# The results of a finished chunk must arrive within this time, or its worker has died with them.
FETCH_SECONDS = 10.0

# A `Work` function takes the problem, if it needs one, and returns one result for each item, in order.
Work: TypeAlias = Callable[[Any, Sequence[Any]], list[Any]]


def _evaluate_batches(job: Job, problem: Problem, indices: Sequence[int]) -> list[list[EmitterResult]]:
    return problem.evaluator.evaluate_batches(job, indices)


def _evaluate_tasks(function: Callable[[Any], Any], problem: None, items: Sequence[Any]) -> list[Any]:
    return map_here(function, items)


def evaluate_share(
    launch: str, problem: tuple[Stage, dict[str, Any]] | None, work: Work, items: Sequence[Any]
) -> list[Any] | None:
    """Compute one chunk on a worker, which builds the problem from its stage and its numerics.

    The result is None if the launch is halted meanwhile. Dask names the task after this function, and
    `IdleWorkerPool` recognises such tasks by that name.
    """
    context = worker_context(launch)
    with one_thread(), suppress(Interrupted), monitored(Monitor(context.raise_if_halted)):
        return work(problem and context.builder.problem(*problem), items)
    return None


def _ends_in_time(future: Any, deadline: float) -> bool:
    """Wait for a chunk's task to end, and return whether it has done so by the deadline.

    This must not wait in `future.result`. If that times out just as it begins to fetch, Dask's client keeps the
    cancelled request, and never fetches anything again. `future.exception` waits without fetching.
    """
    while True:
        tick()
        try:
            future.exception(timeout=TICK_SECONDS)
            return True
        except TimeoutError:
            if time.monotonic() >= deadline:
                return False
        except Exception:  # Dask has many ways to say that a task is lost.
            return False


def _awaited(future: Any, deadline: float) -> list[Any] | None:
    """Return a chunk's results, or None if its task is late or cancelled, or its worker has died."""
    if _ends_in_time(future, deadline):
        with suppress(Exception):  # The run computes the chunk itself, and so meets any error that is its own.
            return future.result(timeout=FETCH_SECONDS)
    future.cancel()
    return None


class IdleWorkerPool:
    """An `IdleWorkerPool` spreads work over the idle workers, if there are any. Only `tasks` needs no problem."""

    def __init__(self, launch: str, stage: Stage | None = None, problem: Problem | None = None) -> None:
        self._launch = launch
        self._problem = problem
        self._stage = stage
        self._seconds_per_item = 0.0
        self._polled_at = -POLL_INTERVAL
        self._client: Any = None
        self._idle: list[str] = []

    def _idle_workers(self) -> list[str]:
        """Return the addresses of the other workers that have no tasks except chunks."""
        if time.monotonic() - self._polled_at >= POLL_INTERVAL:
            from distributed import get_client, get_worker

            self._idle = []
            self._polled_at = time.monotonic()
            # These errors mean that this process is not a worker, or that the scheduler is gone.
            with suppress(ValueError, OSError):
                own = get_worker().address
                self._client = get_client()
                tasks_by_worker = self._client.processing()
                idle = sorted(
                    address
                    for address, keys in tasks_by_worker.items()
                    if address != own and all(str(key).startswith("evaluate_share") for key in keys)
                )
                # Each busy worker begins at a different place in the list, so that runs seldom pick the same workers.
                busy = [address for address in tasks_by_worker if address not in idle]
                rank = len([address for address in busy if address < own])
                shift = rank * len(idle) // max(1, len(busy))
                self._idle = idle[shift:] + idle[:shift]
        return self._idle

    def trials(self, problem: Problem, fields: Sequence[Real]) -> list[Point]:
        """Evaluate several fields of the pool's own problem. This method is a `TrialEvaluator`."""
        return self._parallel_map(in_process, fields)

    def batches(self, evaluator: EnsembleEvaluator, job: Job) -> list[list[EmitterResult]]:
        """Evaluate all the batches of the pool's own problem. This method is a `BatchMap`."""
        return self._parallel_map(partial(_evaluate_batches, job), range(len(evaluator.batches)))

    def tasks(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Return the value of a function for each item. This method is a `sharing.Map`."""
        work = partial(_evaluate_tasks, function)
        timed = [] if self._seconds_per_item else self._parallel_map(work, items[:1])
        return timed + (self._parallel_map(work, items[len(timed) :]) if len(items) > len(timed) else [])

    def _parallel_map(self, work: Work, items: Sequence[Any]) -> list[Any]:
        """Return the results of all the items in order. The first call computes them all here, to time them."""
        problem = self._problem
        workers = []
        if len(items) > 1 and self._seconds_per_item >= WORTH_A_TASK:
            workers = self._idle_workers()[: len(items) - 1]
        chunk_count = len(workers) + 1
        own_chunk, *sent_chunks = [items[k::chunk_count] for k in range(chunk_count)]
        futures = [
            self._client.submit(
                evaluate_share,
                self._launch,
                problem and (self._stage, problem.numerics),
                work,
                chunk,
                workers=[worker],
                pure=False,
                priority=1,
            )
            for worker, chunk in zip(workers, sent_chunks)
        ]
        started = time.monotonic()
        with sharing(map_here) if futures else nullcontext():  # The other workers are no longer idle.
            results = [work(problem, own_chunk)]
        own_seconds = time.monotonic() - started
        self._seconds_per_item = own_seconds / len(own_chunk)
        deadline = time.monotonic() + 2 * own_seconds + 0.5
        for future, chunk in zip(futures, sent_chunks):
            results.append(_awaited(future, deadline) or work(problem, chunk))
        # The items were dealt to the chunks in turn.
        return [results[k % chunk_count][k // chunk_count] for k in range(len(items))]
