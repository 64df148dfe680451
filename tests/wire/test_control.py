import json
from contextlib import contextmanager

import pytest
import zmq

from streamsep import UsageError
from streamsep.commands import Command
from streamsep.wire.control import ControlSocket, send_command
from streamsep.wire.endpoints import ANY_LOCAL_PORT
from streamsep.wire.keys import create_keys
from streamsep.wire.security import Security

RESET = b'{"command": "reset"}'
MALFORMED = [
    *[b"", b"reset", b"\xff\xfe", b"[]", b"null", b"{}", b'{"command": 1}', b'{"command": ["reset"]}', RESET * 2],
    *[b"[" * 8000, b'{"a":' * 1000, RESET + b" " * 5_000_000, b'{"command": "\\ud800"}', b'{"command": "restart"}'],
    *[b'{"command": "reset", "source": 1}', b'{"command": "mute"}', b'{"command": "mute", "source": 1, "x": 1}'],
    *[b'{"command": "mute", "source": %s}' % each for each in b'0 1.5 true null "1" [1] 99'.split()],
    *[b'{"command": "heading", "degrees": %s}' % each for each in (b"NaN", b"-Infinity", b"1e999", b"9" * 5000)],
    *[b'{"command": "ignore", "zones": %s}' % each for each in b'null 5 "x" "9-9" [[]] {"0-9":1} [0,NaN]'.split()],
    *[b'{"command": "ignore", "zones": %s}' % each for each in b'[[true,9]] [[1,2,3]] [[0,9],"1-2"] [{}]'.split()],
]


@contextmanager
def served(security=None):
    """An endpoint, and the commands that reach its handler."""
    commands = []
    with (
        ControlSocket(ANY_LOCAL_PORT, security or Security()) as control,
        control.serving(lambda command: commands.append(command) or {}),
    ):
        yield control.endpoint, commands


@contextmanager
def client(endpoint, kind=zmq.REQ, security=None):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.rcvtimeo = socket.linger = 20_000
        (security or Security()).identify(socket)
        socket.connect(endpoint)
        yield socket


def test_a_malformed_request_gets_an_error_and_changes_nothing():
    with served() as (endpoint, commands), client(endpoint) as socket:
        for frames in [*([each] for each in MALFORMED), [RESET, RESET], [RESET, b""]]:
            socket.send_multipart(frames)
            reply = socket.recv_json()
            assert reply["ok"] is False and 0 < len(reply["error"]) < 300, frames[0][:80]
        assert not commands
        for zones in "-30-30", [[330, 30]], ["330-30"]:
            socket.send_json({"command": "listen-to", "zones": zones})
            assert socket.recv_json() == {"ok": True}
        assert commands == [Command("listen-to", zones=((330, 30),))] * 3


def test_clients_that_say_nothing_or_vanish_do_not_hold_up_another():
    with served() as (endpoint, commands), client(endpoint):
        with client(endpoint, zmq.DEALER) as careless:
            careless.send(RESET)  # without the envelope of a request
            for _ in range(200):
                careless.send_multipart([b"", json.dumps({"command": "heading", "degrees": 1}).encode()])
        assert send_command(endpoint, Command("mute", 2), Security(), 20) == {"ok": True}
    assert Command("mute", 2) in commands and Command("reset") not in commands


def test_only_an_allowed_key_may_command(tmp_path):
    server, friend, stranger = create_keys(tmp_path, ["server", "friend", "stranger"])
    with served(Security(server[1], [friend[0]])) as (endpoint, commands):
        with pytest.raises(UsageError, match="refused your key"):
            send_command(endpoint, Command("reset"), Security(stranger[1], server_key=server[0]), 20)
        with pytest.raises(UsageError, match="did not answer"):
            send_command(endpoint, Command("reset"), Security(), 0.3)
        assert not commands
        with client(endpoint, security=Security(friend[1], server_key=server[0])) as socket:
            for _ in range(10):
                socket.send(RESET)
                assert socket.recv_json() == {"ok": True}


def test_beyond_loopback_it_needs_keys():
    with pytest.raises(UsageError, match="could steer the stream"):
        Security().permit("tcp://*:5557", to_control=True)
