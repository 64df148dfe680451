"""`replay` as a process: sockets, signals, pipes and overload."""

import resource
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile

from streamsep.runs.streaming.loop import DROP_SECONDS
from tests.cli.processes import ANY_PORT, ROOT, Streamsep, read_run, subscribed
from tests.signals import mixture, stream

PUBLISHING = "--publish", ANY_PORT, "--wait-subscribers", 1


@pytest.mark.parametrize("rate, options", [(16000, ()), (44100, ("--rate", 16000, "--latency", 32))])
def test_a_subscriber_receives_what_the_files_hold(wav, tmp_path, rate, options):
    mix = mixture(4, seconds=3.01, rate=rate)[0]
    with (
        Streamsep("replay", wav(mix, rate), "--speed", "max", "--out", tmp_path, *PUBLISHING, *options) as replay,
        subscribed(replay.endpoint) as received,
    ):
        end = received.wait_for("end/")
        summary, written = read_run(tmp_path)  # complete by the time of end/
        replay.finish()
    assert len(written) == len(mix) == end["start"]
    for number in (1, 2):
        assert np.array_equal(received.signal(f"audio/{number}/"), written[:, number - 1])
    assert {header["rate"] for header in received.headers("audio/1/")} == {rate}
    frames = received.headers("stft/1/")
    assert {(header["rate"], header["fft"]) for header in frames} == {(16000, summary["fft"])}
    assert np.diff([header["start"] for header in frames]).tolist() == [h["shape"][0] * h["hop"] for h in frames[:-1]]
    status = received.headers("status/")[-1]
    assert status["latency_ms"] == summary["latency_ms"] and len(status["levels_db"]) == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_flushes_closes_and_publishes_the_end(wav, tmp_path, number):
    mix = mixture(4, seconds=60)[0]
    with (
        Streamsep("replay", wav(mix), "--out", tmp_path, "--save-model", tmp_path / "model", *PUBLISHING) as replay,
        subscribed(replay.endpoint) as received,
    ):
        received.wait_for("audio/1/")
        replay.send_signal(number)
        replay.finish()
        end = received.wait_for("end/")
    summary, written = read_run(tmp_path)
    assert summary["interrupted"] and 0 < summary["samples"] == len(written) == end["start"] < len(mix)
    assert written.sum(1) == pytest.approx(mix[: len(written), 0], abs=1e-4)
    assert (tmp_path / "model").exists()


def test_waiting_for_subscribers_can_be_interrupted(wav, tmp_path):
    with Streamsep("replay", wav(), "--out", tmp_path / "out", *PUBLISHING) as replay:
        replay.line_with("waiting for 1 subscriber")
        replay.terminate()
        assert replay.wait(60) in (0, 130)  # the second if it was still compiling
    assert not (tmp_path / "out").exists()


def test_files_are_readable_after_a_kill(wav, tmp_path):
    with (
        Streamsep("replay", wav(mixture(4, seconds=60)[0]), "--latency", 32, "--out", tmp_path, *PUBLISHING) as replay,
        subscribed(replay.endpoint) as received,
    ):
        received.wait_for("audio/1/", lambda header: header["start"] > 24000)
        replay.kill()
        replay.wait()
    published, written = received.signal("audio/1/"), soundfile.read(tmp_path / "source_1.wav", dtype="float32")[0]
    assert len(written) > len(published) - 16000 / 2
    assert np.array_equal(written[: len(published)], published[: len(written)])


def test_a_stalled_process_drops_and_counts_audio_rather_than_staying_late(wav, tmp_path):
    mix = mixture(4, seconds=6)[0]
    with (
        Streamsep("replay", wav(mix), "--out", tmp_path, *PUBLISHING) as replay,
        subscribed(replay.endpoint) as received,
    ):
        received.wait_for("audio/1/")
        replay.send_signal(signal.SIGSTOP)
        time.sleep(DROP_SECONDS + 0.6)
        replay.send_signal(signal.SIGCONT)
        replay.finish()
        received.wait_for("end/")
    summary, written = read_run(tmp_path)
    published = sum(header["shape"][0] for header in received.headers("audio/1/"))
    assert summary["dropped_samples"] == len(mix) - published > DROP_SECONDS * 16000
    assert any("dropped" in warning for warning in summary["warnings"])
    kept = written.any(1)
    assert len(written) == len(mix) and written.sum(1)[kept] == pytest.approx(mix[kept, 0], abs=1e-4)


def test_a_silent_pipe_does_not_hold_up_a_signal(tmp_path):
    mix = mixture(4, seconds=1.024)[0]
    arguments = "replay", "-", "--raw", "f32le:16000:4", "--speed", "max", "--out", tmp_path, *PUBLISHING
    with Streamsep(*arguments, stdin=subprocess.PIPE) as replay:
        replay.stdin.write(mix[:256].tobytes())
        replay.stdin.flush()
        with subscribed(replay.endpoint) as received:
            replay.stdin.write(mix[256:].tobytes())
            replay.stdin.flush()
            received.wait_for("audio/1/", lambda header: header["start"] + header["shape"][0] >= len(mix) - 3072)
        replay.terminate()
        replay.finish()
    assert np.array_equal(read_run(tmp_path)[1], stream(mix))


def test_a_write_that_fails_keeps_what_was_written(wav, tmp_path):
    """A limit on file size stands in for a full disk. numba's cache is filled first, as it would hit the limit."""
    mix = mixture(4, seconds=4)[0]
    expected = stream(mix)
    with Streamsep("replay", wav(mix), "--speed", "max", "--out", tmp_path, *PUBLISHING) as replay:
        endpoint = replay.endpoint
        resource.prlimit(replay.pid, resource.RLIMIT_FSIZE, (100_001, 100_001))
        with subscribed(endpoint) as received:
            replay.finish(status=2)
            received.wait_for("end/")
    assert "source_1.wav" in replay.lines[-1] and not (tmp_path / "run.json").exists()
    written = soundfile.read(tmp_path / "source_1.wav", dtype="float32")[0]
    assert len(written) > 24900 and np.array_equal(written, expected[: len(written), 0])


def test_a_port_in_use_is_named(wav, refused):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        assert endpoint in refused("replay", wav(), "--publish", endpoint)


def test_a_wav_piped_with_a_false_length_is_read_to_its_end_though_nobody_reads_the_log(wav, tmp_path):
    mix = mixture(4, seconds=1)[0]
    data = wav(mix).read_bytes()
    at = data.index(b"data") + 4
    command = [sys.executable, "-m", "streamsep", "replay", "-", "--speed", "max", "--out", tmp_path]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as replay:
        replay.stderr.close()
        replay.stdin.write(data[:at] + bytes(4) + data[at + 4 :])
    assert replay.returncode == 0 and np.array_equal(read_run(tmp_path)[1], stream(mix))
