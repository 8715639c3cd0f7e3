"""A cluster that someone else formed, with dask-jobqueue or dask-mpi for example."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from hgdist.cluster.workers import close_in_time
from hgdist.errors import InputError

CONNECT_SECONDS = 10


def _address(scheduler: str) -> str:
    if not os.path.isfile(scheduler):
        if ":" not in scheduler:
            raise InputError(f"--scheduler: {scheduler} is no file, and no address such as tls://host:8786.")
        return scheduler
    try:
        with open(scheduler, "rb") as file:
            return str(json.load(file)["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"--scheduler: {scheduler} is not a Dask scheduler file: no address can be read.") from None


@contextmanager
def existing_cluster(scheduler: str) -> Iterator[Client]:
    """`scheduler` is an address or a scheduler file. Credentials come from Dask's own configuration."""
    address = _address(scheduler)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a bad address, a refusal and a TLS failure all differ
        raise InputError(
            f"--scheduler: cannot connect to {address}: {error}. Check the address, and for TLS the credentials in "
            "Dask's configuration."
        ) from None
    try:
        yield client
    finally:
        close_in_time(client.close)
