"""Commands over ZeroMQ: a stream's REP socket, and one request to it."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Event, Thread
from typing import Any

import zmq

from streamsep import limits
from streamsep.closing import Closing
from streamsep.commands import Command, parse_request
from streamsep.errors import UsageError
from streamsep.wire import sockets
from streamsep.wire.endpoints import parse_endpoint
from streamsep.wire.security import Security

REQUEST_BYTES = 8192
_QUEUED_REQUESTS = 2  # of each client. With keys, its credentials take one place for good
_QUEUED_REPLIES = 100  # for a client that does not read them; further ones are dropped
_MOST_A_SECOND, _SHARE_OF_CORE = 1000, 0.1  # that a flood of requests gets
_BURST_SECONDS = 0.2  # so much of that allowance may be saved up
_POLL_MS = 20
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH

Reply = dict[str, Any]
Handler = Callable[[Command], Reply]  # gives what the reply has besides "ok", or raises UsageError


class ControlSocket(Closing):
    """Binds at once, or raises UsageError. Requests wait until it is `serving`."""

    def __init__(self, endpoint: str, security: Security) -> None:
        permitted = security.permit(endpoint, to_control=True)
        with ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            self._socket = socket = stack.enter_context(context.socket(zmq.REP))
            sockets.prepare(socket, permitted)
            # ZeroMQ hangs up on a frame over its limit, so that lies far beyond the one at which we still answer.
            socket.maxmsgsize, socket.rcvhwm, socket.sndhwm = limits.MESSAGE_BYTES, _QUEUED_REQUESTS, _QUEUED_REPLIES
            socket.rcvtimeo, socket.linger = round(1000 * limits.POLL_SECONDS), _POLL_MS
            stack.enter_context(security.guarding(socket))
            self.endpoint = sockets.bind(socket, permitted, "--control")  # with a wildcard port filled in
            self._resources = stack.pop_all()

    @contextmanager
    def serving(self, handle: Handler) -> Iterator[None]:
        """Answer on a thread of its own, which is the one that calls `handle`."""
        has_ended = Event()
        thread = Thread(target=self._serve, args=(handle, has_ended), name="streamsep-control", daemon=True)
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()

    def close(self) -> None:
        self._resources.close()

    def _serve(self, handle: Handler, has_ended: Event) -> None:
        due = 0.0
        while not has_ended.is_set():
            began = time.thread_time()
            try:
                reply = {"ok": True} | handle(parse_request(self._receive()))
            except zmq.Again:
                continue
            except UsageError as error:
                reply = {"ok": False, "error": str(error)}
            self._socket.send(json.dumps(reply).encode())
            cost = max(1 / _MOST_A_SECOND, (time.thread_time() - began) / _SHARE_OF_CORE)
            due = max(due, (now := time.monotonic()) - _BURST_SECONDS) + cost
            if due > now:
                has_ended.wait(due - now)

    def _receive(self) -> bytes:
        frame = self._socket.recv(copy=False)
        while self._socket.get(zmq.RCVMORE):
            self._socket.recv(copy=False)
        if frame.more:
            raise UsageError("A request is one frame: send the JSON object by itself.")
        if len(frame) > REQUEST_BYTES:
            raise UsageError(f"A request has at most {REQUEST_BYTES} bytes, not {len(frame)}: send one command.")
        return frame.bytes


def send_command(endpoint: str, command: Command, security: Security, timeout: float) -> Reply:
    """The stream's reply, which may be a refusal. Raises UsageError if none comes within `timeout` seconds."""
    parsed = parse_endpoint(endpoint, binding=False)
    advice = "give the --control endpoint of a stream that is running"
    with zmq.Context() as context, context.socket(zmq.REQ) as socket, ExitStack() as stack:
        sockets.prepare(socket, parsed)
        socket.maxmsgsize = limits.MESSAGE_BYTES
        security.identify(socket)
        watcher = stack.enter_context(sockets.watch(socket, _REFUSALS))
        stack.callback(socket.disable_monitor)
        try:
            socket.connect(parsed.address)
        except zmq.ZMQError as error:
            raise UsageError(f"Cannot connect to {endpoint} ({error.strerror}): check the endpoint.") from None
        socket.send_json(command.to_json())
        deadline = time.monotonic() + timeout
        while not socket.poll(_POLL_MS):
            for event, _ in sockets.pending_events(watcher):
                if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                    raise UsageError(f"{endpoint} refused your key: add its .key file to the stream's --allow.")
                advice = (
                    "the handshake failed, so give the stream's --control endpoint, "
                    "with --key and the right --server-key only if it uses keys"
                )
            if time.monotonic() > deadline:
                raise UsageError(f"{endpoint} did not answer within {timeout:g} s: {advice}.")
        try:
            reply = json.loads(socket.recv())
        except (ValueError, RecursionError):
            reply = None
    if not isinstance(reply, dict) or not isinstance(reply.get("ok"), bool):
        raise UsageError(f"What answered at {endpoint} is not streamsep: give a stream's --control endpoint.")
    return reply
