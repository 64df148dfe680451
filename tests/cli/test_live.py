"""`live` and `capture` as processes, on a real PortAudio device."""

import signal
import time

import numpy as np
import pytest
import soundfile

from streamsep import cli
from tests.cli.processes import ANY_PORT, Streamsep, read_run, subscribed
from tests.signals import gain_db, mixture
from tests.virtual_array import VirtualArray, needs_pulseaudio

pytestmark = needs_pulseaudio

RATE = 16000


def on_device(command, array, *arguments):
    common = "--device", array.device, "--publish", ANY_PORT, "--wait-subscribers", 1
    return Streamsep(command, *common, *arguments, env=array.environment)


@pytest.fixture
def running(tmp_path):
    outputs = "--out", tmp_path, "--record", tmp_path / "raw.wav"
    with (
        VirtualArray(4) as array,
        on_device("live", array, "--channels", 4, *outputs) as live,
        subscribed(live.endpoint) as received,
    ):
        received.wait_for("audio/1/")
        yield array, live, received


def sources_of(received):
    return np.stack([received.signal(f"audio/{number}/") for number in (1, 2)], 1)


def play_through(array, received, mix):
    """Play, and wait until the subscriber has all of it."""
    array.play(mix).wait()
    played = time.time()
    received.wait_for("audio/2/", lambda header: header["time"] > played + 0.1)


def start_of(piece, recorded):
    """Where these samples lie in a bit-exact recording."""
    (starts,) = np.nonzero((recorded == piece[0]).all(1))
    return int(starts[0])


def test_live_separates_what_is_played_into_the_array(running, tmp_path):
    mix, references = mixture(4, seconds=10)
    array, live, received = running
    play_through(array, received, mix)
    live.send_signal(signal.SIGINT)
    live.finish()
    received.wait_for("end/")
    summary, written = read_run(tmp_path)
    sources, recorded = sources_of(received), soundfile.read(tmp_path / "raw.wav", dtype="float32")[0]
    late = slice(6 * RATE, int(9.5 * RATE))
    heard = slice(start := start_of(mix[late], recorded), start + late.stop - late.start)
    assert gain_db(sources[heard], references[late], mix[late]) > 8
    assert np.array_equal(recorded[heard], mix[late])
    assert np.array_equal(sources, written)
    assert summary["latency_ms"] == 32 and summary["samples"] == len(written) == len(recorded)
    assert [header["seq"] for header in received.headers("audio/1/")] == list(range(len(received.headers("audio/1/"))))


def test_capture_resumes_after_an_unplug_with_the_model_kept(running, tmp_path):
    mix, references = mixture(4, seconds=10)
    array, live, received = running
    play_through(array, received, mix[: 8 * RATE])
    array.unplug()
    lost = received.wait_for("status/", lambda header: header["device"] == "lost")
    array.plug()
    received.wait_for("status/", lambda header: header["device"] == "ok" and header["seq"] > lost["seq"])
    play_through(array, received, mix[8 * RATE :])
    live.terminate()
    live.finish()
    received.wait_for("end/")
    summary, written = read_run(tmp_path)
    # Reports come ten a second, so counting them times the loss whatever the machine's load.
    assert sum(header["start"] == lost["start"] for header in received.headers("status/")[: lost["seq"]]) < 20
    gaps = received.gaps("audio/1/")
    assert gaps and summary["dropped_samples"] == sum(length for _, length in gaps)
    assert np.array_equal(sources_of(received), written)
    # A new model would have learned nothing from so little.
    after = slice(int(8.2 * RATE), int(9.2 * RATE))
    start = start_of(mix[after], soundfile.read(tmp_path / "raw.wav", dtype="float32")[0])
    assert gain_db(written[start : start + RATE], references[after], mix[after]) > 6
    assert any("is lost" in warning for warning in summary["warnings"])
    assert all(line.startswith(("Publishing", "Compiling", "The default is 2", "Warning", "0:")) for line in live.lines)


def test_a_server_separates_the_microphones_that_capture_publishes(tmp_path):
    """The preset picks channels 1-4 of a 6-channel device, and the server takes them as they come."""
    mix, _ = mixture(4, seconds=2)
    keys = tmp_path / "keys"
    assert cli.run(["keys", "room", "server", "--out", str(keys)]) == 0
    sending = "--key", keys / "room.key_secret", "--allow", keys / "server.key"
    receiving = "--key", keys / "server.key_secret", "--server-key", keys / "room.key"
    server = "--array", "respeaker-usb", "--publish", ANY_PORT, "--out", tmp_path, "--record", tmp_path / "raw.wav"
    with (
        VirtualArray(6) as array,
        on_device("capture", array, "--array", "respeaker-usb", *sending) as capture,
        Streamsep("live", "--device", capture.endpoint, *server, *receiving) as live,
        subscribed(live.endpoint) as received,
    ):
        received.wait_for("audio/1/")
        play_through(array, received, np.pad(mix, ((0, 0), (1, 1)), constant_values=0.5))
        capture.terminate()
        capture.finish()
        live.finish()
    summary, written = read_run(tmp_path)
    recorded = soundfile.read(tmp_path / "raw.wav", dtype="float32")[0]
    start = start_of(mix[RATE:], recorded)
    assert np.array_equal(recorded[start : start + RATE // 2], mix[RATE : 3 * RATE // 2])
    assert written.sum(1) == pytest.approx(recorded[:, 0], abs=1e-3)
    assert len(summary["azimuths_deg"]) == 2
