"""This module chooses the network address that an MPI rank listens on."""

import os
import socket
from contextlib import suppress

import psutil

from hgdist.errors import InputError, shown, suggest


def host_identity() -> str:
    """Return a name that is equal for processes that can reach one another over loopback."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/net')}"
    return socket.gethostname()


def own_address(interface: str | None) -> str:
    """Return the IPv4 address of `interface`; by default that of the host's name, or else the first outward one."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    addresses = {
        name: entry.address
        for name, entries in psutil.net_if_addrs().items()
        for entry in reversed(entries)
        if entry.family == socket.AF_INET and name in up
    }
    host = socket.gethostname()
    if interface is not None:
        if interface not in addresses:
            raise InputError(
                f"--interface: {host} has no IPv4 network {shown(interface)}. {suggest(interface, addresses)}"
            )
        return addresses[interface]
    outward = [address for address in addresses.values() if not address.startswith("127.")]
    if not outward:
        raise InputError(f"The ranks are on several hosts, and {host} has no network but loopback.")
    if len(outward) > 1:
        with suppress(OSError):
            if (named := socket.gethostbyname(host)) in outward:
                return named
    return outward[0]
