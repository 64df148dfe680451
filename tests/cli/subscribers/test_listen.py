import io
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

from streamsep.cli import run
from tests.wire.peers import WAIT, await_subscription, frames, plain_publisher, publisher, until
from tools.rigs import virtual_array

AUDIO = np.random.default_rng(0).uniform(-0.5, 0.5, (8000, 2)).astype(np.float32)


@contextmanager
def listening(endpoint, *arguments, **options):
    command = [sys.executable, "-m", "streamsep", "listen", endpoint, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process, status=0):
    output, errors = process.communicate(timeout=WAIT)
    assert process.returncode == status and b"Traceback" not in errors, errors
    return output, errors.decode()


def read(path):
    return soundfile.read(path, dtype="float32")[0]


def test_files_and_pipe_hold_what_was_published_with_silence_for_a_gap(tmp_path):
    with publisher() as out, listening(out.endpoint, "--out", tmp_path / "é 1", "--stdout", 2) as process:
        out.wait_for_subscribers(1)
        out.audio(AUDIO, 10**10, 0.0)
        out.audio(AUDIO, 10**10 + 9600, 0.6)
        out.close()
        piped, errors = finish(process)
    expected = np.concatenate([AUDIO, np.zeros((1600, 2)), AUDIO])
    np.testing.assert_array_equal(np.stack([read(tmp_path / f"é 1/source_{n}.wav") for n in (1, 2)], 1), expected)
    np.testing.assert_array_equal(read(io.BytesIO(piped)), expected[:, 1])
    assert errors.count("A gap of 0.100 s at 0.50 s: the publisher's input lost audio") == 1
    for command in (["ffmpeg", "-i", "-", "-f", "f32le", "-"], ["sox", "-t", "wav", "-", "-t", "f32", "-"]):
        if shutil.which(command[0]):
            converted = subprocess.run(command, input=piped, capture_output=True, check=True).stdout
            np.testing.assert_allclose(np.frombuffer(converted, "f4"), expected[:, 1], atol=1e-6)


def test_files_stay_aligned_through_losses_rubbish_and_a_restart(tmp_path):
    with plain_publisher() as (socket, endpoint), listening(endpoint, "--out", tmp_path) as process:
        await_subscription(socket)
        socket.send_multipart(frames(samples=[1, 1]))
        socket.send_multipart([b"audio/1/", b"{", b""])
        socket.send_multipart(frames(samples=[2, 2], seq=2, start=4, time=1e9 + 4 / 16000))
        socket.send_multipart(frames("audio/2/", [3, 3], source=2, start=4))
        socket.send_multipart(frames(samples=[4, 4], stream="b", time=1e9 + 1))
        socket.send_multipart(frames("status/", [], stream="b", warnings=["Channel 2 is\x1b[2J dead."]))
        socket.send_multipart(frames("end/", [], stream="b"))
        _, errors = finish(process)
    expected = np.zeros((2, 16002))
    expected[0, :2], expected[0, 4:6], expected[1, 4:6], expected[0, 16000:] = 1, 2, 3, 4
    np.testing.assert_array_equal([read(tmp_path / f"source_{n}.wav") for n in (1, 2)], expected)
    assert "restarted" in errors and "1 messages lost; 1 rejected" in errors
    assert "Channel 2 is" in errors and "\x1b" not in errors


def test_follow_outlives_streams_and_a_new_format_gets_a_new_folder(tmp_path):
    (tmp_path / "source_7.wav").write_text("of an earlier run")
    with publisher() as out, listening(out.endpoint, "--out", tmp_path, "--follow", "--overwrite") as process:
        out.wait_for_subscribers(1)
        out.audio(AUDIO, 0, 0.0)
        out.close()
        with publisher(out.endpoint, 8000) as again:
            again.wait_for_subscribers(1)
            again.audio(AUDIO[:, None], 0, 9.0)
        until((tmp_path / "part_2/source_1.wav").exists)
        process.send_signal(signal.SIGTERM)
        finish(process)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["part_2", "source_1.wav", "source_2.wav"]
    np.testing.assert_array_equal(read(tmp_path / "source_2.wav"), AUDIO[:, 1])
    np.testing.assert_array_equal(read(tmp_path / "part_2/source_1.wav"), AUDIO)


def test_a_reader_that_leaves_ends_it_quietly():
    with publisher() as out, listening(out.endpoint, "--stdout", 1, "--raw") as process:
        out.wait_for_subscribers(1)
        out.audio(AUDIO[:8], 0, 0.0)
        assert process.stdout.read(32) == AUDIO[:8, 0].tobytes()
        process.stdout.close()
        out.audio(AUDIO[:8], 8, 0.0)
        assert process.wait(WAIT) == 0 and b"Error" not in process.stderr.read()


@pytest.mark.parametrize(
    ("sent", "cause"),
    [(frames("status/", [], levels_db=[0, 0]), "no source 3"), (frames("mics/", [[1, 2]], source=0), "raw micro")],
)
def test_a_stream_without_the_source_is_named(sent, cause):
    with plain_publisher() as (socket, endpoint), listening(endpoint, "--stdout", 3) as process:
        await_subscription(socket)
        socket.send_multipart(sent)
        assert cause in finish(process, status=2)[1]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [(["--out", "."], "--overwrite"), (["--timeout", "0.1"], "Nothing came"), (["--raw"], "--stdout")],
)
def test_mistakes_get_a_cure_and_lose_nothing(arguments, cure, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "source_1.wav").write_text("kept")
    with publisher() as out:
        assert run(["listen", out.endpoint, *arguments]) == 2
    assert cure in capsys.readouterr().err and (tmp_path / "source_1.wav").read_text() == "kept"


def test_listen_and_monitor_start_without_numba_or_scipy():
    code = "import sys, streamsep.cli.listen, streamsep.cli.monitor; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(not virtual_array.is_available(), reason="needs PulseAudio")
def test_play_reaches_a_real_device(tmp_path):
    tones = 0.5 * np.sin(2 * np.pi * np.arange(16000)[:, None] / 16000 * [440, 1000]).astype(np.float32)
    record = ["parec", "--format=float32le", "--rate=16000", "--channels=1", "--latency-msec=50"]
    with virtual_array.VirtualArray(channels=2) as array, publisher() as out, open(tmp_path / "heard", "wb") as file:
        subprocess.Popen(record, env=array.environment, stdout=file)  # it ends with the daemon
        until(lambda: (tmp_path / "heard").stat().st_size)
        with listening(out.endpoint, "--play", 2, "--device", array.device, env=array.environment) as process:
            out.wait_for_subscribers(1)
            out.audio(tones, 0, 0.0)
            out.close()
            finish(process)
    heard = np.fromfile(tmp_path / "heard", "<f4")
    assert np.argmax(abs(np.fft.rfft(heard))) * 16000 / len(heard) == pytest.approx(1000, abs=3)
    assert np.sum(heard**2) == pytest.approx(np.sum(tones[:, 1] ** 2), rel=0.2)
