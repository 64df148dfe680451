import json
import re
import signal
import subprocess
import sys
from base64 import b64decode
from contextlib import closing
from http.client import HTTPConnection
from itertools import takewhile
from urllib.parse import urlsplit

import numpy as np
import pytest

from streamsep import UsageError
from streamsep.monitor import Monitor
from streamsep.monitor.feed import Feed
from streamsep.monitor.spectrogram import TILE_COLUMNS, Picture, Spectrogram
from streamsep.wire.message import decode
from tests.wire.peers import WAIT, frames, publisher


@pytest.fixture(scope="module")
def served():
    with publisher() as out, Monitor(out.endpoint) as monitor:
        yield out.endpoint, urlsplit(monitor.url).port


def get(port, path, headers):
    with closing(HTTPConnection("127.0.0.1", port, timeout=WAIT)) as connection:
        connection.request("GET", path, headers={name: value.format(port) for name, value in headers.items()})
        with connection.getresponse() as response:
            return response.status


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 200),
        ("/", {"Sec-Fetch-Site": "cross-site"}, 200),  # a link to the page
        ("/events", {"Origin": "http://127.0.0.1:{}"}, 200),
        ("/audio/1", {"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # through a tunnel
        ("/", {"Host": "other.example:{}"}, 403),
        ("/events", {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"}, 403),
        ("/audio/1", {"Origin": "http://other.example"}, 403),
        ("/audio/1", {"Origin": "http://127.0.0.1:1"}, 403),
        ("/audio/1", {"Origin": "null"}, 403),
        ("/audio/1", {"Sec-Fetch-Site": "same-site"}, 403),
        ("/../server.py", {}, 404),
    ],
)
def test_only_the_page_itself_is_answered(served, path, headers, status):
    assert get(served[1], path, headers) == status


def test_a_port_in_use_is_named(served):
    with pytest.raises(UsageError, match=f"Port {served[1]} is in use"):
        Monitor(*served)


def test_the_command_serves_until_it_is_stopped(served):
    command = [sys.executable, "-m", "streamsep", "monitor", served[0], "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert get(int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1]), "/", {}) == 200
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(WAIT) == 0


def test_a_page_that_stops_reading_holds_little_and_misses_nothing_but_sound():
    feed = Feed("ipc://stream")
    with closing(feed.snapshots()) as view, closing(feed.sound("1")) as sound:
        next(view), next(sound)
        for seq in range(2000):
            feed.take(decode(frames(seq=seq)), True)
            feed.take(decode(frames("status/", [], seq=seq, resets=seq)), True)
        assert json.loads(next(view).partition(b"data:")[2])["figures"]["resets"] == 1999
        assert 0 < len(list(takewhile(lambda event: b"audio" in event, sound))) <= 500


def test_the_snapshot_is_no_larger_after_ten_hours_than_after_one():
    feed, sizes, noise = Feed("ipc://stream"), [], np.random.default_rng(0).standard_normal(20_000)
    for second in range(20, 36_001, 20):
        at = {"rate": 1000, "start": 1000 * second}
        told = {"max_sources": 8, "azimuths_deg": [second % 360], "warnings": [f"At {second}."]}
        turn = {"turn_start": 1000 * second - 9000, "turn_end": 1000 * second}
        sound = frames(samples=noise if second % 3600 == 0 else noise[:100], **at)
        for message in sound, frames("turns/", [], **turn, **at), frames("status/", [], **told, **at):
            feed.take(decode(message), True)
        sizes += [len(json.dumps(feed.snapshot()))] if second % 3600 == 0 else []
    assert max(sizes) < 1.01 * sizes[0] < 200_000
    assert feed.snapshot()["conversation"]["talkers"][0]["seconds"] == 9 * 1800


@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_a_tone_lies_on_its_label_at_any_rate_and_however_it_is_cut(rate):
    tone = np.sin(2 * np.pi * 2000 * np.arange(rate) / rate)
    _, whole = Spectrogram(rate).push(tone, 0)
    spectrogram = Spectrogram(rate)
    pieces = [spectrogram.push(tone[start : start + 100], start)[1] for start in range(0, rate, 100)]
    np.testing.assert_allclose(np.concatenate(pieces), whole, atol=1)
    assert (whole[5].argmax() + 0.5) / 128 == pytest.approx(0.536, abs=0.01)
    assert spectrogram.push(tone, 4 * rate)[0] == pytest.approx(250, abs=1)


def test_tiles_hold_the_columns_however_the_sound_is_cut():
    noise, picture = np.random.default_rng(0).standard_normal(32_000), Picture(16000)
    for start in range(0, len(noise), 1111):
        picture.add(noise[start : start + 1111], 256 * 5 + start)
    _, whole = Spectrogram(16000).push(noise, 0)
    tiled = np.frombuffer(b"".join(map(b64decode, picture.tiles.values())), np.uint8).reshape(-1, 128)
    assert len(tiled) == TILE_COLUMNS * len(picture.tiles) and not tiled[:5].any()
    np.testing.assert_allclose(tiled[5 : 5 + len(whole)], whole, atol=1)
