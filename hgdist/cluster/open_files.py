"""This module makes sure that the manager may open as many files and sockets as its cluster needs."""

import resource
from contextlib import suppress

import psutil

from hgdist.errors import InputError

# The manager's process holds about this many descriptors for the scheduler, the client and the results folder.
FOR_MANAGER = 30
# It holds about this many more for each local worker, whose nanny it runs, and for each MPI rank.
FOR_LOCAL_WORKER = 13
FOR_RANK = 5
# macOS reports no hard limit, and then refuses more than the second of these.
_WANTED = (2**16, 10_240)


def raise_limit() -> None:
    """Raise this process's soft limit on open files towards its hard limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        if soft == resource.RLIM_INFINITY or soft >= allowed:
            return
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
            return


def ensure_enough(workers: int, for_each: int, remedy: str) -> None:
    """Raise the limit, and raise an `InputError` if it is still too low for so many workers."""
    raise_limit()
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = psutil.Process().num_fds() + FOR_MANAGER + for_each * workers
    if limit != resource.RLIM_INFINITY and limit < needed:
        raise InputError(
            f"{workers} workers need about {needed} open files, and the hard limit is {limit}. Have that raised "
            f"(`ulimit -Hn` shows it), or {remedy}."
        )
