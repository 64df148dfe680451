"""Each recipe of docs/recipes.md with the real programs, and what the page says of the pipe. Only the ports differ."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from streamsep.sample import MEETING
from streamsep.wire.endpoints import DEFAULT_ENDPOINT
from streamsep.wire.publisher import Publisher
from tests.cli.processes import ANY_PORT, PATIENCE, ROOT, Streamsep, wait_until

RATE, SECONDS = 16000, 4
LOOPBACK = "127.0.0.1"
RTP_HEADER_BYTES = 12
BIN = Path(sys.executable).parent
PATH = f"{BIN}{os.pathsep}{os.environ['PATH']}"
TONE = (0.25 * np.sin(np.arange(RATE // 2) / 5)).astype(np.float32)


def need(*programs):
    if not os.environ.get("CI") and not all(shutil.which(program, path=PATH) for program in programs):
        pytest.skip(f"needs {' and '.join(programs)}")


@contextmanager
def recipe(title, folder, endpoint, ports=()):
    """Runs the script under this heading. `ports` pairs those of the page with free ones."""
    section = (ROOT / "docs/recipes.md").read_text("utf-8").split(f"\n## {title}\n")[1]
    script = section.split("```sh\n")[1].split("```")[0]
    for theirs, ours in ((DEFAULT_ENDPOINT, endpoint), *((f":{page}", f":{free}") for page, free in ports)):
        assert theirs in script
        script = script.replace(theirs, ours)
    command, environment = ["bash", "-o", "pipefail", "-c", script], os.environ | {"PATH": PATH}
    with subprocess.Popen(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, process_group=0) as shell:
        try:
            yield shell
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


@contextmanager
def rtp_receiver():
    """It also holds the next port, to which RTCP goes."""
    for _ in range(20):
        with socket.socket(type=socket.SOCK_DGRAM) as media, socket.socket(type=socket.SOCK_DGRAM) as control:
            media.bind((LOOPBACK, 0))
            try:
                control.bind((LOOPBACK, media.getsockname()[1] + 1))
            except OSError:
                continue
            media.settimeout(PATIENCE)
            yield media
            return
    pytest.fail("no two free ports in a row")


def rtp_audio(media, samples):
    payload = b""
    while len(payload) < 2 * samples:
        payload += media.recv(2**16)[RTP_HEADER_BYTES:]
    return np.frombuffer(payload, ">i2")[:samples] / 2**15


@contextmanager
def satellite(folder, endpoint):
    """Asks the recipe's satellite for audio, as Home Assistant does. Gives a function that reads so many samples."""
    from wyoming.audio import AudioChunk
    from wyoming.event import read_event, write_event
    from wyoming.pipeline import RunPipeline
    from wyoming.satellite import RunSatellite

    with socket.create_server((LOOPBACK, 0)) as free:
        port = free.getsockname()[1]

    def connect():
        assert shell.poll() is None
        with suppress(ConnectionRefusedError):
            return socket.create_connection((LOOPBACK, port), PATIENCE)

    def read(samples):
        payload = b""
        while len(payload) < 2 * samples:
            chunk = AudioChunk.from_event(read_event(peer))
            assert (chunk.rate, chunk.width, chunk.channels) == (RATE, 2, 1)
            payload += chunk.audio
        return np.frombuffer(payload, "<i2")[:samples] / 2**15

    with (
        recipe("Home Assistant, with Wyoming", folder, endpoint, [(10700, port)]) as shell,
        wait_until(connect, "the satellite") as connection,
        connection.makefile("rwb") as peer,
    ):
        write_event(RunSatellite().event(), peer)
        assert RunPipeline.is_type(read_event(peer).type)
        yield read


@pytest.fixture(scope="module")
def received(tmp_path_factory):
    """What each recipe made of one replay of the meeting, and the speech.wav of that replay."""
    need("ffmpeg", "gst-launch-1.0", "wyoming-satellite")
    folder, samples = tmp_path_factory.mktemp("recipes"), SECONDS * RATE
    options = "--sources", "auto", "--latency", 32, "--duration", SECONDS, "--out", folder / "run"
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor())
        replay = Streamsep("replay", MEETING.mixture, *options, "--publish", ANY_PORT, "--wait-subscribers", 4)
        endpoint = stack.enter_context(replay).endpoint
        read, media = stack.enter_context(satellite(folder, endpoint)), stack.enter_context(rtp_receiver())
        shells = [
            stack.enter_context(recipe("An Opus file, with ffmpeg", folder, endpoint)),
            stack.enter_context(recipe("RTP, with ffmpeg", folder, endpoint, [(5004, media.getsockname()[1])])),
            stack.enter_context(recipe("GStreamer", folder, endpoint)),
        ]
        over_rtp = pool.submit(rtp_audio, media, samples)
        audio = {"wyoming": read(samples - 1024), "rtp": over_rtp.result()}  # the satellite sends only whole chunks
        replay.finish()
        assert [shell.wait(PATIENCE) for shell in shells] == [0, 0, 0]
    assert f"L16/{RATE}/1" in (folder / "speech.sdp").read_text()
    for name in ("speech.opus", "speech.ogg", "run/speech.wav"):
        audio[name] = soxr.resample(*soundfile.read(folder / name), RATE)
    assert len(audio["run/speech.wav"]) == samples and audio["run/speech.wav"].std() > 0.005
    return audio


@pytest.mark.parametrize("name", ["wyoming", "rtp"])
def test_the_speech_arrives_from_its_first_sample(received, name):
    np.testing.assert_allclose(received[name], received["run/speech.wav"][: len(received[name])], atol=2**-15)


@pytest.mark.parametrize("name", ["speech.opus", "speech.ogg"])
def test_the_speech_is_in_the_opus_file(received, name):
    speech = received["run/speech.wav"]
    assert len(received[name]) == pytest.approx(len(speech), abs=0.02 * RATE)
    assert np.corrcoef(received[name][: len(speech)], speech[: len(received[name])])[0, 1] > 0.95


def publish_tone(publisher, start=0):
    """As a stream does before it has found a talker."""
    for first in range(0, len(TONE), 250):
        piece = TONE[first : first + 250]
        publisher.speech(piece, piece, start + first, time.time())


def test_the_satellite_is_not_kept_waiting_and_takes_up_the_next_stream(tmp_path):
    need("ffmpeg", "wyoming-satellite")
    with ExitStack() as stack:
        with Publisher(ANY_PORT, RATE) as first:
            read = stack.enter_context(satellite(tmp_path, first.endpoint))
            first.wait_for_subscribers(1)
            publish_tone(first)
            np.testing.assert_allclose(read(6 * 1024), TONE[: 6 * 1024], atol=2**-15)
        read(1024)
        with Publisher(first.endpoint, RATE) as second:
            second.wait_for_subscribers(1)
            publish_tone(second)
            np.testing.assert_allclose(read(6 * 1024), TONE[: 6 * 1024], atol=2**-15)


def test_the_pipe_outlives_a_publisher_and_ends_with_its_reader():
    with ExitStack() as stack:
        with Publisher(ANY_PORT, RATE) as first:
            arguments = "listen", first.endpoint, "--stdout", "speech", "--raw", "--follow"
            listen = stack.enter_context(Streamsep(*arguments, stdout=subprocess.PIPE))
            first.wait_for_subscribers(1)
            publish_tone(first)
            assert listen.stdout.read(TONE.nbytes) == TONE.tobytes()
            listen.line_with(f"Receiving at {RATE} Hz")
        with Publisher(first.endpoint, RATE) as second:
            second.wait_for_subscribers(1)
            publish_tone(second)
            silence = 0
            while (sample := listen.stdout.read(4)) == bytes(4):
                silence += 1
            assert silence > 1 and sample + listen.stdout.read(TONE.nbytes - 8) == TONE[1:].tobytes()
            listen.stdout.close()
            publish_tone(second, len(TONE))
            listen.finish()
    assert "Broken" not in "".join(listen.lines)
