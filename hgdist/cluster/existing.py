"""This module connects to a cluster that someone else formed, for example with dask-jobqueue or dask-mpi."""

import json
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import dask
from distributed import Client

from hgdist.cluster.executor import StoppedWaiting
from hgdist.cluster.workers import close_in_time
from hgdist.errors import InputError, root_cause

CONNECT_SECONDS = 10
POLL_SECONDS = 0.25


class _NotReadyError(InputError):
    """A `_NotReadyError` is a failure to connect that may pass once the scheduler has started."""


def _address_in(file: str) -> str:
    """Return the address in a Dask scheduler file."""
    try:
        with open(file, "rb") as opened:
            content = json.load(opened)
    except FileNotFoundError:
        raise _NotReadyError(f"--scheduler: {file} is no file, and no address such as tls://host:8786.") from None
    except (OSError, ValueError) as error:
        raise _NotReadyError(f"--scheduler: {file} is not a Dask scheduler file: {root_cause(error)}.") from None
    if not (isinstance(content, dict) and "address" in content):
        raise InputError(f"--scheduler: {file} is not a Dask scheduler file: it holds no address.")
    return str(content["address"])


def _connect(scheduler: str) -> Client:
    """Make one attempt to connect to `scheduler`, an address or a scheduler file."""
    is_file = os.path.isfile(scheduler) or not re.fullmatch(r"\w+://.*|[^/]*:\w+", scheduler)
    address = _address_in(scheduler) if is_file else scheduler
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # A bad address, a refusal and a TLS failure all raise different errors.
        # A file may be that of an earlier scheduler, which the new one is about to replace.
        error_class = _NotReadyError if is_file else InputError
        raise error_class(
            f"--scheduler: cannot connect to {address}: {root_cause(error)}. Check the address, and for TLS the "
            "credentials in Dask's configuration."
        ) from None


def _connect_with_retries(scheduler: str, note: Callable[[str], None], stopped: Callable[[], bool]) -> Client:
    """Connect to `scheduler`, waiting up to Dask's connection timeout for a scheduler file to become usable."""
    timeout = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    deadline = time.monotonic() + timeout
    noted = False
    while not stopped():
        try:
            return _connect(scheduler)
        except _NotReadyError as error:
            if time.monotonic() > deadline:
                raise InputError(f"{error} It was awaited for {timeout:g} s.") from None
        if not noted:
            note(f"Waiting up to {timeout:g} s for a scheduler to write {scheduler}.")
            noted = True
        time.sleep(POLL_SECONDS)
    raise StoppedWaiting


@contextmanager
def existing_cluster(scheduler: str, note: Callable[[str], None], stopped: Callable[[], bool]) -> Iterator[Client]:
    """Yield a client for `scheduler`, an address or a scheduler file. Dask's configuration gives the credentials."""
    client = _connect_with_retries(scheduler, note, stopped)
    try:
        yield client
    finally:
        close_in_time(client.close)
