"""What the tasks of one launch share in one worker process."""

import dataclasses

from hgdist.campaign.build import Builder
from hgdist.lru_cache import LruCache


@dataclasses.dataclass
class WorkerContext:
    builder: Builder = dataclasses.field(default_factory=Builder)
    halted: bool = False


# Tasks come one by one, and have no other way to reach what those before them in their process have left.
_contexts: LruCache[WorkerContext] = LruCache(4)


def worker_context(launch: str) -> WorkerContext:
    return _contexts.get(launch, WorkerContext)


def halt(launch: str) -> None:
    """Make the runs of a launch in this process save themselves and return."""
    worker_context(launch).halted = True
