"""Line-search trials, and groups of an ensemble's members, as Dask tasks.

A run shares them with the workers that are idle, and computes its own share meanwhile. It never gives
up its thread or waits without bound: a share that is late or lost it computes itself. So no number of runs
and workers can deadlock, and where a share was computed has no effect on the result.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

from hgdist.arrays import Real
from hgdist.campaign.schema import Stage
from hgdist.engine.worker_context import worker_context
from hgdist.optimize.interface import Point, in_process
from hgdist.physics.evaluation import EmitterResult, EnsembleEvaluator, Job
from hgdist.physics.problem import Problem
from hgdist.threads import one_thread

# A round trip through the scheduler takes about a quarter of this.
WORTH_A_TASK = 0.04
LOOK_EVERY = 2.0

Work: TypeAlias = Callable[[Problem, Sequence[Any]], list[Any]]


def _evaluate_batches(job: Job, problem: Problem, indices: Sequence[int]) -> list[list[EmitterResult]]:
    return problem.evaluator.evaluate_batches(job, indices)


def evaluate_share(launch: str, problem: tuple[Stage, dict[str, Any]], work: Work, items: Sequence[Any]) -> list[Any]:
    with one_thread():
        return work(worker_context(launch).builder.problem(*problem), items)


class IdleWorkerPool:
    def __init__(self, launch: str, stage: Stage, problem: Problem) -> None:
        self._launch, self._problem = launch, problem
        self._stage, self._cost, self._looked = stage, 0.0, -LOOK_EVERY
        self._client: Any = None
        self._idle: list[str] = []

    def _helpers(self) -> list[str]:
        if time.monotonic() - self._looked >= LOOK_EVERY:
            from distributed import get_client, get_worker

            self._idle, self._looked = [], time.monotonic()
            with suppress(ValueError, OSError):  # not on a worker, or the scheduler is gone
                own = get_worker().address
                self._client = get_client()
                busy = self._client.processing()
                self._idle = sorted(
                    address
                    for address, keys in busy.items()
                    if address != own and all(str(key).startswith("evaluate_share") for key in keys)
                )
                # Runs on different workers begin at different helpers.
                shift = sum(address < own for address in busy if address not in self._idle) * len(self._idle)
                shift //= max(1, len(busy) - len(self._idle))
                self._idle = self._idle[shift:] + self._idle[:shift]
        return self._idle

    def trials(self, problem: Problem, fields: Sequence[Real]) -> list[Point]:
        return self._share(in_process, fields)

    def batches(self, evaluator: EnsembleEvaluator, job: Job) -> list[list[EmitterResult]]:
        return self._share(partial(_evaluate_batches, job), range(len(evaluator.batches)))

    def _share(self, work: Work, items: Sequence[Any]) -> list[Any]:
        problem = self._problem
        helpers = self._helpers()[: len(items) - 1] if len(items) > 1 and self._cost >= WORTH_A_TASK else []
        shares = [items[k :: len(helpers) + 1] for k in range(len(helpers) + 1)]
        futures = [
            self._client.submit(
                evaluate_share,
                self._launch,
                (self._stage, problem.numerics),
                work,
                share,
                workers=[helper],
                pure=False,
                priority=1,
            )
            for helper, share in zip(helpers, shares[1:])
        ]
        started = time.monotonic()
        done = [work(problem, shares[0])]
        own = time.monotonic() - started
        self._cost = own / len(shares[0])
        deadline = time.monotonic() + 2 * own + 0.5
        for future, share in zip(futures, shares[1:]):
            try:
                done.append(future.result(timeout=max(deadline - time.monotonic(), 0.1)))
            except Exception:  # late, cancelled, or its worker died
                future.cancel()
                done.append(work(problem, share))
        return [done[k % len(shares)][k // len(shares)] for k in range(len(items))]
