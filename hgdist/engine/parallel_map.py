"""This module maps a function over the workers, for jobs such as reading records and writing the summary."""

from collections import deque
from collections.abc import Callable
from typing import Any

from hgdist.cluster.executor import Executor, Lost, Unfit, WorkerDied

# If no worker answers for this long, the manager makes one of the calls itself.
SILENCE_SECONDS = 3.0


def parallel_map(
    executor: Executor,
    function: Callable[[Any], Any],
    arguments: list[Any],
    silence: float = SILENCE_SECONDS,
    on_done: Callable[[int], None] = lambda count: None,
) -> list[Any]:
    """Return the value of `function` for each argument. Calling it twice with one argument must be harmless.

    This process makes any call that a worker fails at, and so meets any error itself. It also makes a call whenever no
    worker has answered for `silence` seconds. `on_done` is told how many values are known so far.
    """
    answers: dict[int, Any] = {}
    waiting = deque(range(len(arguments)))
    in_flight: list[int] = []
    try:
        while waiting or in_flight:
            while waiting and len(in_flight) < 2 * executor.slots():
                index = waiting.popleft()
                in_flight.append(index)
                executor.submit(str(index), function, arguments[index])
            ended = {int(key): answer for key, answer in executor.collect(silence if in_flight else 0)}
            to_settle = list(ended)
            if not to_settle:
                to_settle.append(waiting.pop() if waiting else in_flight[-1])
            for index in to_settle:
                if index not in answers:
                    failed = index not in ended or isinstance(ended[index], Lost | WorkerDied | Unfit)
                    answers[index] = function(arguments[index]) if failed else ended[index]
            in_flight = [index for index in in_flight if index not in answers]
            on_done(len(answers))
    finally:
        executor.cancel()
    return [answers[index] for index in range(len(arguments))]
