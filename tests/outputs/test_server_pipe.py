"""The virtual microphone's pipe, with the test as the server."""

import os

import numpy as np

from streamsep.outputs.playback.server_pipe import ServerPipe


def test_only_the_latest_sound_waits_and_a_reader_that_is_late_now_and_then_loses_none(tmp_path):
    ticks = np.linspace(0, 1, 200 * 384, dtype=np.float32).reshape(200, 384)
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDWR | os.O_NONBLOCK), "rb", buffering=0) as server:
        pipe, heard = ServerPipe(server.fileno(), 48000), b""
        for tick in ticks[:100]:
            pipe.write(tick)
        assert pipe.is_unread
        for burst in np.split(ticks[100:], 20):
            heard += server.read(ticks[0].nbytes)
            for tick in burst:
                pipe.write(tick)
            heard += server.read(burst[1:].nbytes)
        heard += server.read()
    assert heard == ticks[89:].tobytes() and not pipe.is_unread
