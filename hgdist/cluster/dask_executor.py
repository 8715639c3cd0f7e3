"""Tasks on a Dask cluster, whoever formed it."""

import queue
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from hgdist.cluster.executor import Lost, WorkerDied
from hgdist.errors import InputError
from hgdist.version import __version__

LOOK_EVERY = 1.0
CALL_SECONDS = 20.0


def _inspector() -> Callable[[str], tuple[str | None, bool]]:
    """A function that travels by value, so that it also runs on a worker that lacks hgdist."""

    def inspect(path: str) -> tuple[str | None, bool]:
        import importlib
        import os

        try:
            version = importlib.import_module("hgdist.version").__version__
        except ImportError:
            version = None
        return version, os.access(path, os.W_OK)

    return inspect


class DaskExecutor:
    """Each worker is checked when it is first seen. `landmark` is a path that it must be able to write to."""

    def __init__(self, client: Client, landmark: Path, note: Callable[[str], None]) -> None:
        self._client: Any = client
        self._landmark, self._note = landmark.absolute(), note
        self._ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._flying: dict[Future, str] = {}
        self._checked: set[str] = set()
        self._slots, self._looked, self._gone = -1, -LOOK_EVERY, ""

    def _check(self, workers: list[str]) -> None:
        answers = self._client.run(
            _inspector(), str(self._landmark), workers=workers, on_error="ignore", callback_timeout=CALL_SECONDS
        )
        for worker, (version, sees) in answers.items():
            if version != __version__:
                has = f"hgdist {version}" if version else "no hgdist"
                raise InputError(f"The worker {worker} has {has}. Install hgdist {__version__} on every worker.")
            if not sees:
                raise InputError(
                    f"The worker {worker} cannot write to {self._landmark.parent}. Choose an output folder on a "
                    "file system that all workers share under the same path."
                )
            self._checked.add(worker)

    def slots(self) -> int:
        if time.monotonic() - self._looked >= LOOK_EVERY and not self._gone:
            try:
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=CALL_SECONDS)
                if new := [worker for worker in threads if worker not in self._checked]:
                    self._check(new)
            except InputError:
                raise
            except Exception as error:  # Dask has many ways to say that the scheduler is gone
                if self._client.status != "running":
                    self._gone = f"the scheduler does not answer: {type(error).__name__}"
            else:
                if not threads and self._slots < 0:
                    self._note("The cluster has no workers yet. Waiting for one.")
                self._slots = sum(threads.values())
            self._looked = time.monotonic()
        # One task is offered even without workers: an adaptive cluster grows only when there is work.
        return max(self._slots, 1)

    def submit(self, key: str, function: Callable[[Any], Any], argument: Any) -> None:
        # Wrapped, since Dask searches plain arguments for tasks and keys.
        future = self._client.submit(_Call(function, argument), key=f"run-0{uuid.uuid4().hex}", pure=False)
        self._flying[future] = key
        future.add_done_callback(self._ended.put)

    def _answer(self, future: Future) -> Any:
        try:
            return future.result(timeout=CALL_SECONDS)
        except (KilledWorker, TimeoutError):  # the second: it died after the task, with the answer
            return WorkerDied()
        except Exception as error:  # the task catches its own errors, so this is the cluster's
            return Lost(f"{type(error).__name__}: {error}")
        finally:
            future.release()

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        if self._gone:
            return [(self._flying.pop(future), Lost(self._gone)) for future in list(self._flying)]
        try:
            ended = [self._ended.get(timeout=timeout)]
        except queue.Empty:
            return []
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        return [(self._flying.pop(future), self._answer(future)) for future in ended]

    def everywhere(self, function: Callable[[Any], None], argument: Any) -> bool:
        try:
            self._client.run(function, argument, on_error="ignore", callback_timeout=CALL_SECONDS)
        except Exception:  # as in `slots`
            return False
        return self._slots > 0


class _Call:
    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self._function, self._argument = function, argument

    def __call__(self) -> Any:
        return self._function(self._argument)
