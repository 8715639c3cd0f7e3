"""What the benchmarks share. Import this first: it holds the numerical libraries to one thread."""

import os
import platform
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

CAMPAIGNS = Path(__file__).resolve().parent.parent / "campaigns"


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def seconds(action: Callable[[], object], budget: float = 1.0, at_least: int = 3) -> float:
    """The best time of several calls, after one that is not counted."""
    action()
    times: list[float] = []
    while len(times) < at_least or sum(times) < budget:
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return min(times)


def in_turns(*actions: Callable[[], object], rounds: int = 5) -> Any:
    """The best time of each. They take turns, so that a shared machine's changes of speed meet them alike."""
    import numpy

    return numpy.min([[seconds(action, 0.3, at_least=1) for action in actions] for _ in range(rounds)], axis=0)


def bare_fft() -> Callable[..., object]:
    from hgdist.propagate.maps import bare_transform

    return bare_transform() or sys.exit("This scipy's bare FFT was not found, so its floor cannot be timed.")


def machine() -> str:
    import numpy
    import threadpoolctl

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    return f"{model}, Python {platform.python_version()}, numpy {numpy.__version__}, BLAS kernel {', '.join(kernels)}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)
