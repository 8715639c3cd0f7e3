"""This module holds what the tasks of one launch share within one worker process."""

import dataclasses

from hgdist.campaign.build import Builder
from hgdist.lru_cache import LruCache
from hgdist.monitor import Interrupted


@dataclasses.dataclass
class WorkerContext:
    """A `WorkerContext` holds a launch's builder of problems, and whether the launch has been halted."""

    builder: Builder = dataclasses.field(default_factory=Builder)
    halted: bool = False

    def raise_if_halted(self) -> None:
        """Interrupt the computation that calls this, if the launch has been halted."""
        if self.halted:
            raise Interrupted


# Tasks come one by one, and have no other way to reach what those before them in their process have left.
_contexts: LruCache[WorkerContext] = LruCache(4)


def worker_context(launch: str) -> WorkerContext:
    """Return this process's context for the launch with this id, creating it on first use."""
    return _contexts.get(launch, WorkerContext)


def halt(launch: str) -> None:
    """Make the runs of a launch in this process save themselves and return."""
    worker_context(launch).halted = True
