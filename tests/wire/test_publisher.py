import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamsep import Subscriber, UsageError
from streamsep.wire import publisher as publishing
from streamsep.wire.message import encode, encode_rows
from streamsep.wire.status import StatusReport, decibels
from tests.wire.peers import WAIT, plain_subscriber, publisher, until

BLOCK = np.ones((4096, 1), np.float32)


def test_plain_pyzmq_reads_every_topic():
    rng = np.random.default_rng(0)
    audio = rng.standard_normal((32, 2), np.float32)
    spectra = rng.standard_normal((4, 2, 18), np.float32).view(np.complex64)
    with publisher() as out, plain_subscriber(out.endpoint) as socket:
        assert out.wait_for_subscribers(1)
        out.audio(audio, 100, 50.0)
        out.stft(spectra, -8, 49.0, fft=16, hop=8, window="hann", rate=8000)
        out.status(StatusReport(levels_db=decibels(np.array([0.01, 0])), active=np.array([True, False]), cost=np.nan))
        out.close()
        received = [socket.recv_multipart() for _ in range(6)]
    assert [m[0] for m in received] == [b"audio/1/", b"audio/2/", b"stft/1/", b"stft/2/", b"status/", b"end/"]
    headers = [json.loads(m[1], parse_constant=pytest.fail) for m in received]
    common = {"version": 1, "stream": out.stream, "seq": 0, "source": 2}
    assert headers[1] == common | {"start": 100, "time": 50.0, "rate": 16000, "dtype": "float32", "shape": [32]}
    assert headers[3] == common | {"start": -8, "time": 49.0, "rate": 8000, "dtype": "complex64", "shape": [4, 9]} | {
        "fft": 16,
        "hop": 8,
        "window": "hann",
    }
    assert received[1][2] == audio[:, 1].astype("<f4").tobytes()
    assert received[3][2] == spectra[:, 1].astype("<c8").tobytes()
    assert [headers[4][name] for name in ("levels_db", "active", "cost")] == [[-20, -120], [True, False], None]
    assert (headers[5]["start"], headers[5]["time"], received[4][2], received[5][2]) == (132, 50.002, b"", b"")


def test_long_images_are_split_without_gaps_and_never_carry_nan():
    images = np.random.default_rng(0).standard_normal((40_000, 1, 4), np.float32)
    images[5, 0, 2] = np.nan
    with publisher() as out, Subscriber(out.endpoint, timeout=WAIT) as subscriber:
        out.wait_for_subscribers(1)
        out.audio(images, 0, 0.0)
        out.close()
        *parts, _ = subscriber
    assert len(parts) == 3
    assert [(m.gap, m.lost, m.time) for m in parts] == [(0, 0, m.start / 16000) for m in parts]
    np.testing.assert_array_equal(np.concatenate([m.data for m in parts]), np.nan_to_num(images[:, 0]))


def test_a_subscriber_counts_once_whatever_its_topics_and_only_while_connected():
    with publisher() as out, plain_subscriber(out.endpoint, "audio/1/", "audio/2/", "end/") as first:
        assert out.wait_for_subscribers(1)
        assert out.subscribers == 1
        with plain_subscriber(out.endpoint, "audio/1/"):
            assert out.wait_for_subscribers(2)
        until(lambda: out.subscribers == 1)
        out.audio(np.ones((8, 2), np.float32), 0, 0.0)
        out.close()
        assert [first.recv_multipart()[0] for _ in range(3)] == [b"audio/1/", b"audio/2/", b"end/"]


def test_waiting_can_be_stopped():
    with publisher(stopping=lambda: True) as out:
        assert out.wait_for_subscribers(0)
        assert not out.wait_for_subscribers(1)


def test_a_stalled_subscriber_loses_messages_instead_of_stalling_a_live_stream(monkeypatch):
    monkeypatch.setattr(publishing, "PATIENCE_SECONDS", 1e6)
    with publisher(stopping=lambda: False) as out, plain_subscriber(out.endpoint, stalled=True) as stalled:
        out.wait_for_subscribers(1)
        for index in range(3000):
            out.audio(BLOCK, index * len(BLOCK), 0.0)
        kept = 0
        while stalled.poll(300):
            kept += bool(stalled.recv_multipart())
    assert 0 < kept < 2000


def test_lossless_waits_for_a_slow_subscriber_but_passes_over_a_stalled_one(monkeypatch):
    monkeypatch.setattr(publishing, "PATIENCE_SECONDS", 3.0)

    def read_slowly(subscriber):
        time.sleep(0.5)  # long enough for every queue to fill
        return [message.seq for message in subscriber if message.kind == "audio"]

    with (
        publisher(lossless=True) as out,
        plain_subscriber(out.endpoint, stalled=True),
        Subscriber(out.endpoint, timeout=WAIT) as healthy,
        ThreadPoolExecutor() as pool,
    ):
        out.wait_for_subscribers(2)
        received = pool.submit(read_slowly, healthy)
        for index in range(4000):
            out.audio(BLOCK, index * len(BLOCK), 0.0)
        out.close()
        assert received.result() == list(range(4000))


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.1:*", "ipc://stream"])
def test_a_subscriber_that_is_behind_at_the_end_gets_the_rest(endpoint, tmp_path, monkeypatch):
    def read_late(subscriber):
        time.sleep(0.5)
        with subscriber:
            return len(list(subscriber))

    monkeypatch.chdir(tmp_path)
    with publisher(endpoint, lossless=True) as out, ThreadPoolExecutor() as pool:
        subscriber = Subscriber(out.endpoint, timeout=WAIT)
        out.wait_for_subscribers(1)
        for index in range(1040):  # a few more than the subscriber's own queue holds
            out.audio(BLOCK[:256], index * 256, 0.0)
        received = pool.submit(read_late, subscriber)
        out.close()
        assert received.result() == 1041


def test_a_port_in_use_is_named():
    with publisher() as first, pytest.raises(UsageError, match=f"{first.endpoint} is in use"):
        publisher(first.endpoint)


def test_ipc_replaces_neither_a_file_nor_a_running_publisher(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(UsageError, match="not a socket"):
        publisher("ipc://notes")
    assert (tmp_path / "notes").read_text() == "kept"
    with publisher("ipc://stream") as out, Subscriber(out.endpoint):
        assert out.wait_for_subscribers(1)
        with pytest.raises(UsageError, match="in use"):
            publisher("ipc://stream")
    with pytest.raises(UsageError, match="Cannot publish"):
        publisher("ipc://absent/stream")


def test_a_topic_that_nobody_takes_is_not_made_but_counted():
    hop = np.ones(8, np.float32)
    with publisher() as out:
        with plain_subscriber(out.endpoint, "speech/", "audio/"):
            until(lambda: out.subscribers == 1)
        until(lambda: out.subscribers == 0 and not out.takes("speech/"))
        for start in 0, 8:
            out.speech(lambda: pytest.fail("Nobody takes it."), hop, start, 0.0)
            out.audio(np.ones((start * 10_000, 1), np.float32), start, 0.0)  # no message, and then two
            out.status(StatusReport())
        with Subscriber(out.endpoint, ["s", "audio/1/"], timeout=WAIT) as late:
            out.wait_for_subscribers(1)
            out.speech(lambda: 2 * hop, hop, 16, 0.0)
            out.audio(hop[:, None], 16, 0.0)
            out.status(StatusReport())
            out.close()
            received = [(m.topic, m.seq, m.data.sum()) for m in late]
    assert received == [("speech/", 2, 16), ("audio/1/", 2, 8), ("status/", 2, 0), ("end/", 0, 0)]


def test_a_topic_goes_on_when_one_of_its_two_subscribers_leaves():
    with publisher() as out, plain_subscriber(out.endpoint, "audio/") as staying:
        with plain_subscriber(out.endpoint, "audio/"):
            out.wait_for_subscribers(2)
        until(lambda: out.subscribers == 1)
        out.audio(BLOCK, 0, 0.0)
        assert staying.recv_multipart()[2] == BLOCK.tobytes()


@pytest.mark.parametrize("data", [BLOCK[:, 0], np.ones((3, 4))[:, ::2], np.full((1, 9), 1j, np.complex64)])
def test_rows_are_encoded_byte_for_byte_like_any_message(data):
    fields = ("rate", 8000), ("window", '100% "é"'), ("source", 2)
    header = {"stream": "%d", "seq": 7, "start": -8, "time": 1e9 + 0.1} | dict(fields)
    assert encode_rows("a/", "%d", 7, -8, np.float64(1e9 + 0.1), fields, data) == encode("a/", header, data)
