"""The little that the manager needs of a cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol


class WorkerDied:
    """The answer for a task whose worker died under it."""


class Lost(NamedTuple):
    """The answer for a task that the cluster can no longer run."""

    reason: str


class Unfit(NamedTuple):
    """The answer for a task that reached a worker which cannot run it."""

    reason: str


class StoppedWaiting(Exception):
    """The launch was stopped before there was a cluster."""


class Executor(Protocol):
    may_grow: bool  # it is someone else's cluster, which may add workers when it sees tasks waiting

    def slots(self) -> int:
        """How many tasks can run at once; 0 while there is no worker."""

    def submit(self, key: str, function: Callable[[Any], Any], argument: Any) -> None: ...

    def collect(self, timeout: float) -> list[tuple[str, Any]]:
        """The keys and answers of the tasks that have ended, after waiting up to `timeout` for one."""

    def run_on_all_workers(self, function: Callable[[Any], None], argument: Any) -> bool:
        """Call a quick function on every worker, beside its task. False if there is none to answer."""

    def channel(self, listener: Callable[[Any], None]) -> Callable[[Any], None]:
        """A function that a task can be given, to send plain data to `listener` while it runs."""

    def cancel(self) -> None:
        """Take back every task that has not been collected."""


class InProcess:
    """Runs each task in the calling thread, where a debugger can follow it."""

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
