"""This module forms a Dask cluster from an MPI job: the scheduler on rank 0, and a worker on every rank.

MPI carries only the start-up and the shutdown, as four commands from rank 0. "where" asks each rank for its host.
"start" gives the scheduler's address and the job's own TLS credentials, and is answered with any error. "stop" closes
the workers, and "end" says whether the manager succeeded.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distributed import Client, Nanny, Scheduler, Worker
from distributed.security import Security

from hgdist.cluster import open_files
from hgdist.cluster import workers as setup
from hgdist.cluster.allocation import idle_node_warnings
from hgdist.cluster.credentials import job_security
from hgdist.cluster.launcher import World
from hgdist.cluster.network import host_identity, own_address
from hgdist.errors import InputError, root_cause

REACH_SECONDS = 10.0
# A worker inside rank 0 shares the GIL with the scheduler. From this many ranks on, that is a loss.
MANAGER_ONLY_FROM = 32


class _Servers:
    """A `_Servers` runs this rank's Dask servers, on an event loop in a thread of their own."""

    def __init__(self, in_rank: bool) -> None:
        self._in_rank = in_rank
        self._loop = asyncio.new_event_loop()
        self._started: list[Any] = []
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def _ensure_loop_running(self) -> None:
        if not self._thread.is_alive():
            with setup.stop_signals_blocked(for_processes=not self._in_rank):
                self._thread.start()

    def _call(self, action: Callable[[], Awaitable[Any]], timeout: float) -> Any:
        """Await `action()` on the event loop, and return its result to the calling thread."""

        async def on_loop() -> Any:
            return await action()

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result(timeout)

    def start(self, make: Callable[[], Any]) -> None:
        """Create a server with `make`, and wait until it has started."""
        self._ensure_loop_running()
        self._started.append(self._call(make, setup.START_SECONDS))

    @property
    def last(self) -> Any:
        """The server that was started most recently."""
        return self._started[-1]

    def start_worker(self, scheduler: str, security: Security, address: str, rank: int) -> None:
        """Start this rank's worker. Raise an `InputError` first if the scheduler cannot be reached."""

        async def reach() -> None:
            from distributed.comm import connect

            comm = await connect(scheduler, timeout=REACH_SECONDS, **security.get_connection_args("worker"))
            await comm.close()

        self._ensure_loop_running()
        try:
            self._call(reach, 2 * REACH_SECONDS)
        except OSError as error:
            cause = root_cause(error)
            remedy = "Name a network that all nodes share with --interface."
            if "SSL" in cause:
                remedy = "The network is there, and TLS failed: compare the nodes' clocks and their OpenSSL."
            raise InputError(f"cannot reach the scheduler at {scheduler} ({cause}). {remedy}") from None
        http: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{setup.LOOPBACK}:0"}
        # A nanny runs its worker in a child process, and replaces it if it dies.
        server_class = Worker if self._in_rank else Nanny
        self.start(
            lambda: server_class(
                scheduler,
                nthreads=1,
                host=address,
                protocol="tls",
                security=security,
                name=f"rank-{rank}",
                **http,
                **setup.NANNY_OPTIONS,
            )
        )

    def close_last(self) -> None:
        if self._started:
            server = self._started.pop()
            setup.close_in_time(lambda: self._call(server.close, setup.CLOSE_SECONDS + 1))


def _error_from(rank: int, in_rank: bool, action: Callable[[], None]) -> str | None:
    """Call `action`, and return a message that names the rank if it fails, or else None."""
    try:
        action()
    except Exception as error:  # Every rank must answer, whatever happened to it.
        if isinstance(error, InputError):
            return f"rank {rank}: {error}"
        hint = "" if in_rank else ". If this site forbids a rank to start processes, add --in-rank."
        return f"rank {rank}: {root_cause(error)}{hint}"
    return None


def _gather_replies(world: World) -> list[Any]:
    """Return one reply from each rank above 0."""
    try:
        return [world.receive(rank, 2 * setup.START_SECONDS) for rank in range(1, world.size)]
    except TimeoutError as error:
        raise InputError(f"The cluster did not start: {error}.") from None


@contextmanager
def mpi_cluster(
    world: World, interface: str | None, dashboard: int | None, in_rank: bool, note: Callable[[str], None]
) -> Iterator[Client]:
    """Form the cluster, and yield its client. Rank 0 calls this while the other ranks are in `follow`."""
    open_files.ensure_enough(world.size, open_files.FOR_RANK, "start fewer ranks")
    http = setup.scheduler_http(dashboard)
    world.broadcast("where")
    hosts = {host_identity(), *_gather_replies(world)}
    for warning in idle_node_warnings(len(hosts), "Give the launcher more ranks, or the job's list of hosts."):
        note(f"warning: {warning}")
    one_host = len(hosts) == 1 and interface is None
    address = setup.LOOPBACK if one_host else own_address(interface)
    security = job_security()
    with setup.worker_environment(dashboard), ExitStack() as stack:
        servers = _Servers(in_rank)

        def start_scheduler() -> None:
            servers.start(lambda: Scheduler(host=address, port=0, protocol="tls", security=security, **http))

        if failure := _error_from(0, in_rank, start_scheduler):
            raise InputError(failure)
        stack.callback(servers.close_last)
        scheduler = servers.last.address
        local_failure = None
        # Workers must end before the scheduler does, or they print tracebacks.
        stack.callback(_gather_replies, world)
        world.broadcast("start", scheduler, security, one_host, interface, in_rank)
        if not in_rank or world.size < MANAGER_ONLY_FROM:
            local_failure = _error_from(0, in_rank, lambda: servers.start_worker(scheduler, security, address, 0))
            if local_failure is None:
                stack.callback(servers.close_last)
        stack.callback(world.broadcast, "stop")
        if failures := [failure for failure in (local_failure, *_gather_replies(world)) if failure]:
            raise InputError(*failures[:10])
        client = Client(scheduler, security=security, set_as_default=False)
        stack.callback(setup.close_in_time, client.close)
        yield client


def follow(world: World) -> None:
    """Run a worker on a rank above 0, once rank 0 has sent "where". Return when the job ends."""
    world.send(host_identity(), 0)
    command, *details = world.next_command()
    if command != "start":
        return
    scheduler, security, one_host, interface, in_rank = details
    with setup.worker_environment():
        servers = _Servers(in_rank)

        def start() -> None:
            address = setup.LOOPBACK if one_host else own_address(interface)
            servers.start_worker(scheduler, security, address, world.rank)

        world.send(_error_from(world.rank, in_rank, start), 0)
        world.next_command()  # This waits for "stop".
        servers.close_last()
        world.send(None, 0)
    world.next_command()  # This waits for "end".
