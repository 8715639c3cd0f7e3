"""This module forms a cluster of single-threaded worker processes on this machine, on loopback and behind TLS."""

from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import cpu_count
from distributed import Client, LocalCluster

from hgdist.cluster import open_files
from hgdist.cluster import workers as setup
from hgdist.cluster.credentials import job_security
from hgdist.errors import InputError, root_cause


@contextmanager
def local_cluster(workers: int | None, max_tasks: int, dashboard: int | None) -> Iterator[Client]:
    """Start a cluster, and yield its client. By default it has a worker for each usable core, up to `max_tasks`."""
    count = workers or min(cpu_count(), max_tasks)
    open_files.ensure_enough(count, open_files.FOR_LOCAL_WORKER, "give fewer with --workers")
    http = setup.scheduler_http(dashboard)
    with setup.worker_environment(dashboard):
        try:
            with setup.stop_signals_blocked():
                cluster = LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host=setup.LOOPBACK,
                    protocol="tls",
                    security=job_security(),
                    scheduler_kwargs=http,
                    **setup.NANNY_OPTIONS,
                )
                client = Client(cluster, set_as_default=False)
        except Exception as error:  # Dask wraps the cause in several ways.
            raise InputError(
                f"The local cluster did not start: {root_cause(error)}. `--workers 0` runs without one."
            ) from None

        def close() -> None:
            client.close()
            cluster.close()

        try:
            yield client
        finally:
            setup.close_in_time(close)
