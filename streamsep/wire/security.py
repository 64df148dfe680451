"""Who may hear or steer a stream: loopback by default, and beyond it only listed CURVE keys or `insecure`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import zmq

from streamsep.errors import UsageError
from streamsep.wire.endpoints import Endpoint, parse_endpoint
from streamsep.wire.keys import KeyFile, read_allowed, read_pair, read_public


@dataclass(frozen=True)
class Security:
    """One key serves both sides of a process: `allow` secures what it publishes, `server_key` what it receives."""

    key: KeyFile | None = None
    allow: Sequence[KeyFile] = ()
    server_key: KeyFile | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.key is None and (self.allow or self.server_key):
            option = "--allow" if self.allow else "--server-key"
            raise UsageError(f"{option} needs your own secret key too: give --key, made by `streamsep keys`.")
        if self.key is not None and not (self.allow or self.server_key):
            raise UsageError(
                "--key needs the other side's public key too: give --allow to publish, or --server-key to receive."
            )
        if self.insecure and self.allow:
            raise UsageError("--insecure and --allow contradict each other: give one of them.")

    def permit(self, endpoint: str, to_control: bool = False) -> Endpoint:
        """The endpoint, if it may be bound. No socket is opened."""
        parsed = parse_endpoint(endpoint, binding=True)
        if not (parsed.is_local or self.allow or self.insecure):
            risk = "could steer the stream: take commands" if to_control else "would hear the microphones: publish"
            raise UsageError(
                f"Anyone who can reach {endpoint} {risk} on 127.0.0.1, "
                "give --key and --allow (see `streamsep keys`), or accept that with --insecure."
            )
        return parsed

    @contextmanager
    def guarding(self, socket: zmq.Socket) -> Iterator[None]:
        """Admit only the allowed keys, if there are any. Bind inside this."""
        if not self.allow or self.key is None:
            yield
            return
        from zmq.auth.thread import ThreadAuthenticator  # brings in asyncio, which is slow to import

        socket.curve_publickey, socket.curve_secretkey = read_pair(self.key)
        socket.curve_server = True
        authenticator = ThreadAuthenticator(socket.context)
        authenticator.configure_curve_callback("*", _AllowList(read_allowed(self.allow)))
        authenticator.start()
        try:
            yield
        finally:
            authenticator.stop()

    def identify(self, socket: zmq.Socket) -> None:
        """Set a client's keys, if it has any."""
        if self.key is not None and self.server_key is not None:
            socket.curve_publickey, socket.curve_secretkey = read_pair(self.key)
            socket.curve_serverkey = read_public(self.server_key)


@dataclass(frozen=True)
class _AllowList:
    keys: set[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self.keys
