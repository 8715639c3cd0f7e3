"""This module defines what the manager needs of a cluster, and an executor that needs no cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol


class WorkerDied:
    """A `WorkerDied` is the answer for a task whose worker died while it had the task."""


class Lost(NamedTuple):
    """A `Lost` is the answer for a task that the cluster can no longer run."""

    reason: str


class Unfit(NamedTuple):
    """An `Unfit` is the answer for a task that reached a worker which cannot run it."""

    reason: str


class StoppedWaiting(Exception):
    """A `StoppedWaiting` means that the launch was stopped before there was a cluster."""


class Executor(Protocol):
    """An `Executor` runs tasks, and hands back their answers under the keys that they were submitted with."""

    may_grow: bool  # true for someone else's cluster, which may add workers when it sees tasks waiting

    def slots(self) -> int:
        """Return how many tasks can run at once, which is 0 while there is no worker."""

    def submit(self, key: str, function: Callable[[Any], Any], argument: Any) -> None:
        """Start the task `function(argument)`, whose answer `collect` returns under `key`."""

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        """Return the keys and answers of the tasks that have ended, after waiting up to `timeout` seconds for one."""

    def run_on_all_workers(self, function: Callable[[Any], None], argument: Any) -> bool:
        """Call a quick function on every worker, beside its task. Return False if no worker can answer."""

    def channel(self, listener: Callable[[Any], None]) -> Callable[[Any], None]:
        """Return a function with which a running task can send plain data to `listener`."""

    def cancel(self) -> None:
        """Take back every task that has not been collected."""


class InProcess:
    """An `InProcess` executor runs each task in the calling thread, where a debugger can follow it."""

    may_grow = False

    def __init__(self) -> None:
        self._answers: list[tuple[str, Any]] = []

    def slots(self) -> int:
        return 1

    def submit(self, key: str, function: Callable[[Any], Any], argument: Any) -> None:
        self._answers.append((key, function(argument)))

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        answers, self._answers = self._answers, []
        return answers

    def run_on_all_workers(self, function: Callable[[Any], None], argument: Any) -> bool:
        function(argument)
        return True

    def channel(self, listener: Callable[[Any], None]) -> Callable[[Any], None]:
        return listener

    def cancel(self) -> None:
        self._answers = []
