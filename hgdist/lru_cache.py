"""This module provides a small least-recently-used cache that an object can own."""

import threading
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class LruCache(Generic[Value]):
    """An `LruCache` keeps the `max_size` most recently used values. Threads may share it; a copy starts empty."""

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self._lock = threading.Lock()
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the value for `key`, calling `make` if it is not cached. Two threads may both call `make`."""
        with self._lock:
            if key in self._values:
                # Inserting the key again moves it to the end, which is evicted last.
                value = self._values.pop(key)
                self._values[key] = value
                return value
        value = make()
        with self._lock:
            self._values[key] = value
            if len(self._values) > self._max_size:
                del self._values[next(iter(self._values))]
        return value

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return LruCache, (self._max_size,)
