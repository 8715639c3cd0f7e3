"""This module holds the settings with which hgdist's own clusters start and end their worker processes."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask

from hgdist.errors import InputError
from hgdist.signals import STOP_SIGNALS

LOOPBACK = "127.0.0.1"
START_SECONDS = 120.0
CLOSE_SECONDS = 15.0

# A worker that inherits these takes itself for a rank, and crashes or hangs if anything there loads MPI.
_LAUNCHER_PREFIXES = ("PMI", "OMPI_", "PRTE_", "HYDRA", "HYDI", "MPI_LOCAL", "MV2_COMM", "PALS_", "ALPS_APP")

_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"),
    # Dask's own values make the allocator return every array to the system, which slows small problems.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}
_CONFIG = {
    # The manager decides what becomes of a run whose worker died.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}

# With its default memory_limit, Dask would give each worker an equal share of the memory, and kill it beyond that.
NANNY_OPTIONS: dict[str, Any] = {"memory_limit": 0, "silence_logs": logging.CRITICAL, "death_timeout": START_SECONDS}


def scheduler_http(dashboard: int | None) -> dict[str, Any]:
    """Return the scheduler's HTTP options. It opens a port even without a dashboard, so that is bound to loopback."""
    if dashboard is not None:
        try:
            import bokeh  # type: ignore[import-not-found, unused-ignore]  # noqa: F401
        except ImportError:
            raise InputError("--dashboard: Dask's dashboard needs bokeh. Run `pip install bokeh`.") from None
    return {"dashboard": dashboard is not None, "dashboard_address": f"{LOOPBACK}:{dashboard or 0}"}


@contextmanager
def stop_signals_blocked(*, for_processes: bool = True) -> Iterator[None]:
    """Block the stop signals for the threads that start in the block, and for the processes that they start.

    Terminals and batch systems signal every process of a job, and a worker must live to save its run.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        if for_processes:
            # Starting this helper unblocks signals, so it must not be left to the thread that starts workers.
            resource_tracker.ensure_running()
            signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def worker_environment(dashboard: int | None = None) -> Iterator[None]:
    """Set the environment and the Dask configuration that spawned workers inherit, and restore them afterwards.

    The block must last as long as the cluster, because a worker that dies is replaced.
    """
    environment = dict(os.environ)
    logger = logging.getLogger("distributed")
    level = logger.level
    # A spawned process runs the main script again, which would start the campaign again. It needs nothing of it.
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    for name in environment:
        if name.startswith(_LAUNCHER_PREFIXES):
            del os.environ[name]
    os.environ.update(_ENVIRONMENT)
    logger.setLevel(logging.CRITICAL + 1)
    config = {key: value for key, value in _CONFIG.items() if dashboard is None or "scheduler.http" not in key}
    try:
        with dask.config.set(config | {"distributed.nanny.pre-spawn-environ": _ENVIRONMENT}):
            yield
    finally:
        logger.setLevel(level)
        main.update(hidden)
        os.environ.clear()
        os.environ.update(environment)


def close_in_time(close: Callable[[], None]) -> None:
    """Call `close`, and kill this process's Dask workers if it takes longer than `CLOSE_SECONDS`.

    Dask can hang while closing after a fault. By then the workers hold nothing that is unsaved.
    """

    def quietly() -> None:
        with suppress(Exception):
            close()

    closer = threading.Thread(target=quietly, daemon=True)
    closer.start()
    closer.join(CLOSE_SECONDS)
    if closer.is_alive():
        for child in multiprocessing.active_children():
            if child.name.startswith("Dask Worker"):
                child.kill()
