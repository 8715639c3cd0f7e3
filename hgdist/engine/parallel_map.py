"""Sharing the reading of records, and the writing of the summary, with the workers."""

from collections import deque
from collections.abc import Callable
from typing import Any

from hgdist.cluster.executor import Executor, Lost, Unfit, WorkerDied

# If no worker answers for so long, the manager lends a hand.
SILENCE_SECONDS = 3.0


def parallel_map(
    executor: Executor,
    function: Callable[[Any], Any],
    arguments: list[Any],
    silence: float = SILENCE_SECONDS,
    on_done: Callable[[int], None] = lambda count: None,
) -> list[Any]:
    """The function's value for each argument. It must bear being called twice.

    What a worker cannot do, for whatever reason, the manager does, and so meets any error itself.
    """
    answers: dict[int, Any] = {}
    waiting, in_flight = deque(range(len(arguments))), list[int]()
    try:
        while waiting or in_flight:
            while waiting and len(in_flight) < 2 * executor.slots():
                in_flight.append(index := waiting.popleft())
                executor.submit(str(index), function, arguments[index])
            ended = {int(key): answer for key, answer in executor.collect(silence if in_flight else 0)}
            for index in list(ended) or [waiting.pop() if waiting else in_flight[-1]]:
                if index not in answers:
                    failed = index not in ended or isinstance(ended[index], Lost | WorkerDied | Unfit)
                    answers[index] = function(arguments[index]) if failed else ended[index]
            in_flight = [index for index in in_flight if index not in answers]
            on_done(len(answers))
    finally:
        executor.cancel()
    return [answers[index] for index in range(len(arguments))]
