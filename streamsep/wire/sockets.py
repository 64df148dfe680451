"""What both ends do to their sockets, and binding with errors that a user can act on."""

import errno
import os
import socket as native
import stat
from collections.abc import Iterator
from contextlib import ExitStack

import zmq
from zmq.utils.monitor import parse_monitor_message

from streamsep.errors import UsageError
from streamsep.wire.endpoints import Endpoint

_EVENTS, _POLLIN = zmq.EVENTS.value, zmq.POLLIN.value  # arithmetic on an enum is slow


def prepare(socket: zmq.Socket, endpoint: Endpoint) -> None:
    socket.linger = 0
    socket.ipv6 = endpoint.is_ipv6
    # These notice a peer that lost power. ZeroMQ's own heartbeats would also cut off one that only reads slowly.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = 1, 5, 2, 5


def watch(socket: zmq.Socket, events: int) -> zmq.Socket:
    """A socket of connection events. Its queue has no limit, because ZeroMQ's I/O would stop at one."""
    address = f"inproc://events-{id(socket)}"
    watcher = socket.context.socket(zmq.PAIR)
    watcher.rcvhwm = watcher.linger = 0
    socket.monitor(address, events)
    watcher.connect(address)
    return watcher


def poller(*watched: zmq.Socket) -> zmq.Poller:
    """For input on any of these."""
    made = zmq.Poller()
    for socket in watched:
        made.register(socket, _POLLIN)
    return made


def has_input(socket: zmq.Socket) -> bool:
    return bool(int(socket.get(_EVENTS)) & _POLLIN)


async def until_signalled(descriptor: int, seconds: float) -> None:
    """Let the event loop run until a socket's `zmq.FD` is readable, or for `seconds` at most."""
    import asyncio  # slow to import, and most subscribers do without

    loop, woken = asyncio.get_running_loop(), asyncio.Event()
    with ExitStack() as stack:
        stack.callback(loop.call_later(seconds, woken.set).cancel)
        loop.add_reader(descriptor, woken.set)
        stack.callback(loop.remove_reader, descriptor)
        await woken.wait()


def pending_events(watcher: zmq.Socket) -> Iterator[tuple[int, int]]:
    """(event, its value) for each that has happened."""
    while has_input(watcher):
        event = parse_monitor_message(watcher.recv_multipart())
        yield event["event"], int(event["value"])


def bind(socket: zmq.Socket, endpoint: Endpoint, flag: str = "--publish") -> str:
    """Returns the endpoint with any wildcard filled in. `flag` is the one that gave it."""
    in_use = UsageError(f"{endpoint.address} is in use: stop the program that holds it, or give another {flag}.")
    if endpoint.path is not None and os.path.lexists(endpoint.path):  # ZeroMQ would delete whatever is there
        if not stat.S_ISSOCK(os.lstat(endpoint.path).st_mode):
            raise UsageError(f"{endpoint.path} exists and is not a socket: give another path to {flag}.")
        with native.socket(native.AF_UNIX) as probe:
            if probe.connect_ex(endpoint.path) == 0:
                raise in_use
    try:
        socket.bind(endpoint.address)
    except zmq.ZMQError as error:
        if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):  # which differ on Windows
            raise in_use from None
        raise UsageError(
            f"Cannot {'publish' if flag == '--publish' else 'take commands'} on {endpoint.address} "
            f"({zmq.strerror(error.errno or 0)}): "
            "give an address of this machine with a port above 1023, or a short path in a folder that exists."
        ) from None
    return socket.get_string(zmq.LAST_ENDPOINT)
