"""This module lets numerical code hand independent tasks to other workers, of which it knows nothing.

Outside `sharing`, the tasks are computed in this process. Where a task is computed must have no effect on its result.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from hgdist import monitor

# A `Map` returns the value of a function for each item, in order. Both can be pickled.
Map: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def map_here(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Compute all the items in this process."""
    results = []
    for index, item in enumerate(items):
        with monitor.part(index, len(items)):
            results.append(function(item))
    return results


_current: ContextVar[Map] = ContextVar("map", default=map_here)


@contextmanager
def sharing(workers_map: Map) -> Iterator[None]:
    """Let `shared_map` use this map within the block."""
    token = _current.set(workers_map)
    try:
        yield
    finally:
        _current.reset(token)


def shared_map(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return the value of the function for each item, with the help of whatever workers there are."""
    return _current.get()(function, items)
