import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest

from streamsep import Subscriber, UsageError, limits
from tests.wire.peers import WAIT, await_subscription, frames, plain_publisher, publisher, until


def test_topics_filter_and_end_always_comes():
    with publisher() as out, Subscriber(out.endpoint, "audio/2/", timeout=WAIT) as subscriber:
        out.wait_for_subscribers(1)
        out.audio(np.float32([[1, 2], [3, 4]]), 7, 9.5)
        out.close()
        audio, end = subscriber
    assert (audio.kind, audio.source, audio.start, audio.time, audio.rate) == ("audio", 2, 7, 9.5, 16000)
    assert audio.data.tolist() == [2, 4] and audio.data.flags.writeable
    assert (end.topic, end.source, end.data.size) == ("end/", 0, 0)


def test_silence_times_out_and_a_closed_subscriber_says_so():
    with publisher() as out, Subscriber(out.endpoint, timeout=0.05) as subscriber:
        assert subscriber.receive(0) is None
        with pytest.raises(TimeoutError, match=out.endpoint):
            list(subscriber)
    with pytest.raises(UsageError, match="closed"):
        subscriber.receive(0)


def test_closing_from_another_thread_ends_iteration():
    with publisher() as out, Subscriber(out.endpoint, timeout=WAIT) as subscriber, ThreadPoolExecutor() as pool:
        messages = pool.submit(list, subscriber)
        until(lambda: subscriber.connected)
        subscriber.close()
        assert messages.result() == []


def test_gaps_tell_lost_messages_from_lost_input():
    with plain_publisher() as (socket, endpoint), Subscriber(endpoint) as subscriber:
        await_subscription(socket)
        for stream, seq, start in [("a", 5, 10), ("a", 6, 12), ("a", 9, 18), ("a", 10, 120), ("b", 20, 500)]:
            socket.send_multipart(frames(stream=stream, seq=seq, start=start))
        received = [subscriber.receive(WAIT) for _ in range(5)]
    assert [(m.lost, m.gap) for m in received] == [(0, 0), (0, 0), (2, 4), (0, 100), (0, 0)]


def test_follow_goes_on_through_restarts():
    with (
        ThreadPoolExecutor(1) as pool,
        publisher() as out,
        Subscriber(out.endpoint, timeout=WAIT, follow=True) as subscriber,
    ):
        messages = iter(subscriber)
        for _ in range(3):
            both = pool.submit(list, islice(messages, 2))  # ZeroMQ subscribes again only while the socket is read
            with out:
                assert out.wait_for_subscribers(1)
                out.audio(np.ones((4, 1), np.float32), 0, 0.0)
            assert [(m.kind, m.stream) for m in both.result()] == [("audio", out.stream), ("end", out.stream)]
            out = publisher(out.endpoint)
        out.close()
        assert subscriber.rejected == 0


def test_malformed_messages_are_counted_and_rarely_logged(caplog):
    with plain_publisher() as (socket, endpoint), Subscriber(endpoint) as subscriber:
        await_subscription(socket)
        for _ in range(50):
            socket.send(b"audio/1/")
            socket.send_multipart(frames(shape=[3]))
        socket.send_multipart(frames(seq=7))
        assert subscriber.receive(WAIT).seq == 7
        assert subscriber.rejected == 100
    assert len(caplog.records) == 6 and "1 frames, not 3" in caplog.text


def test_an_oversized_message_is_rejected_and_the_stream_goes_on(caplog):
    with plain_publisher() as (socket, endpoint), Subscriber(endpoint) as subscriber:
        await_subscription(socket)
        socket.send_multipart([*frames()[:2], bytes(limits.MESSAGE_BYTES + 1)])
        until(lambda: subscriber.receive(0.05) is None and subscriber.rejected == 1)
        await_subscription(socket)
        socket.send_multipart(frames(seq=1))
        assert subscriber.receive(WAIT).seq == 1
    assert str(limits.MESSAGE_BYTES) in caplog.text


def test_a_subscriber_left_open_exits_cleanly_and_needs_no_numba():
    code = "import sys, streamsep; s = streamsep.Subscriber(sys.argv[1]); print({'numba', 'scipy'} & set(sys.modules))"
    with publisher() as out:
        result = subprocess.run([sys.executable, "-c", code, out.endpoint], capture_output=True, timeout=WAIT)
    assert (result.returncode, result.stdout.strip(), result.stderr) == (0, b"set()", b"")
