"""This module runs tasks on a Dask cluster, whether hgdist or someone else formed it."""

import math
import queue
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker, get_worker

from hgdist.cluster.executor import Lost, Unfit, WorkerDied
from hgdist.cluster.fitness import with_environment_check
from hgdist.errors import InputError
from hgdist.version import __version__

POLL_SECONDS = 1.0
CALL_SECONDS = 20.0


def _send(topic: str, message: Any) -> None:
    get_worker().log_event(topic, message)


def _with_worker_address(call: Callable[[], tuple[str, Any]]) -> Callable[[], tuple[str, Any]]:
    """Wrap a checked call so that any problem which it reports names the worker.

    The wrapper is pickled by value, like the check itself, so the worker needs no hgdist to run it.
    """

    def call_on_worker() -> tuple[str, Any]:
        unfit, value = call()
        return unfit and f"The worker {get_worker().address} {unfit}", value

    return call_on_worker


class DaskExecutor:
    """A `DaskExecutor` is the `Executor` for a Dask cluster.

    Every task first checks its worker, which must have this version of hgdist and be able to write to
    `writable_folder`.
    """

    def __init__(self, client: Client, writable_folder: Path, note: Callable[[str], None], *, may_grow: bool) -> None:
        self._client: Any = client
        self._writable_folder = writable_folder.absolute()
        self._note = note
        self.may_grow = may_grow
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._in_flight: dict[Future, str] = {}
        self._refused: list[str] = []  # the keys of tasks that could not be submitted
        self._topic = f"hgdist-{uuid.uuid4().hex}"
        self._listening = False
        self._slots = -1  # until the scheduler first answers
        self._last_polled = -math.inf
        self._lost_reason = ""  # empty while the cluster works

    def check_scheduler(self) -> None:
        """Raise an `InputError` if the scheduler cannot run hgdist.

        The scheduler needs hgdist, because it unpickles the tasks that runs submit for their trials.
        """
        try:
            unfit, _ = self._client.run_on_scheduler(with_environment_check(__version__, None))
        except Exception as error:  # The scheduler may run another Python, or refuse pickles.
            unfit = f"cannot run hgdist's code ({type(error).__name__}: {error}). Start it from hgdist's environment."
        if unfit:
            raise InputError(f"The scheduler {self._client.scheduler.address} {unfit}")

    def slots(self) -> int:
        if time.monotonic() - self._last_polled >= POLL_SECONDS and not self._lost_reason:
            try:
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=CALL_SECONDS)
            except Exception as error:  # Dask has many ways to say that the scheduler is gone.
                if self._client.status != "running":
                    self._lost_reason = f"the scheduler does not answer: {type(error).__name__}"
            else:
                if not threads and self._slots < 0:
                    self._note("The cluster has no workers yet. Waiting for one.")
                self._slots = sum(threads.values())
            self._last_polled = time.monotonic()
        return 0 if self._lost_reason else max(self._slots, 0)

    def submit(self, key: str, function: Callable[[Any], Any], argument: Any) -> None:
        checked_call = with_environment_check(__version__, self._writable_folder, partial(function, argument))
        call = _with_worker_address(checked_call)
        # Dask expects a task to take as long as the earlier ones whose keys begin alike, and scales by that.
        family = "run" + self._topic[-8:].translate(str.maketrans("0123456789", "ghijklmnop"))
        try:
            future = self._client.submit(call, key=f"{family}-0{uuid.uuid4().hex}", pure=False)
        except Exception as error:  # A lost scheduler can raise any kind of error.
            self._lost_reason = self._lost_reason or f"it takes no tasks: {type(error).__name__}: {error}"
            self._refused.append(key)
            return
        self._in_flight[future] = key
        future.add_done_callback(self._ended.put)

    def _answer(self, future: Future) -> Any:
        """Return the value of an ended task, or else an `Unfit`, a `WorkerDied` or a `Lost`."""
        try:
            unfit, value = future.result(timeout=CALL_SECONDS)
            return Unfit(unfit) if unfit else value
        except (KilledWorker, TimeoutError):  # A timeout means that the worker died holding the answer.
            return WorkerDied()
        except Exception as error:  # A run catches its own errors, so this one is the cluster's.
            return Lost(f"{type(error).__name__}: {error}")
        finally:
            future.release()

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        if self._lost_reason:
            keys = [*self._in_flight.values(), *self._refused]
            self.cancel()
            return [(key, Lost(self._lost_reason)) for key in keys]
        try:
            ended = [self._ended.get(timeout=timeout)]
        except queue.Empty:
            return []
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        return [(self._in_flight.pop(future), self._answer(future)) for future in ended if future in self._in_flight]

    def run_on_all_workers(self, function: Callable[[Any], None], argument: Any) -> bool:
        try:
            self._client.run(function, argument, on_error="ignore", callback_timeout=CALL_SECONDS)
        except Exception:  # A lost scheduler can raise any kind of error.
            return False
        return self.slots() > 0

    def channel(self, listener: Callable[[Any], None]) -> Callable[[Any], None]:
        self._client.subscribe_topic(self._topic, lambda event: listener(event[1]))
        self._listening = True
        return partial(_send, self._topic)

    def _scheduler_has_dropped(self, keys: set[Any]) -> bool:
        held = self._client.sync(self._client.scheduler.get_task_status, keys=list(keys), callback_timeout=CALL_SECONDS)
        return not any(held.values())

    def cancel(self) -> None:
        futures = list(self._in_flight)
        self._in_flight = {}
        self._refused = []
        if futures and not self._lost_reason:
            with suppress(Exception):  # A lost scheduler can raise any kind of error.
                self._client.cancel(futures)
                # Cancelling only sends a message, and the caller's next step may be to add a worker.
                keys = {future.key for future in futures}
                deadline = time.monotonic() + 2
                while not self._scheduler_has_dropped(keys) and time.monotonic() < deadline:
                    time.sleep(0.02)

    def close(self) -> None:
        """Cancel the remaining tasks and stop listening to the workers. The client stays open."""
        self.cancel()
        if self._listening:
            with suppress(Exception):  # A lost scheduler can raise any kind of error.
                self._client.unsubscribe_topic(self._topic)
