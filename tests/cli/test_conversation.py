"""`--sources auto` through the commands, the files and the wire."""

import csv
import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
from pyannote.database.util import load_rttm

import streamsep
from streamsep import cli
from streamsep.sample import MEETING
from tests.cli.processes import ANY_PORT, ROOT, Streamsep, read_run, subscribed
from tests.meeting import (
    AZIMUTHS_DEG,
    MIX,
    RATE,
    SPEAKERS,
    TRUE_TURNS,
    assert_turns_are_true,
    found,
    heard,
    with_loudspeaker,
)
from tests.virtual_array import VirtualArray, needs_pulseaudio

AUTO = "--sources", "auto"
QUICKLY = "--speed", "max", "--latency", 32


def turns_in(folder):
    """As a standard reader takes them."""
    (annotation,) = load_rttm(folder / "turns.rttm").values()
    tracks = annotation.itertracks(yield_label=True)
    return [(int(label.removeprefix("source_")), span.start, span.end) for span, _, label in tracks]


def test_replay_writes_and_publishes_each_talker_from_when_they_are_found(tmp_path):
    publishing = "--publish", ANY_PORT, "--wait-subscribers", 4, "--array", MEETING.array
    with (
        Streamsep("replay", MEETING.mixture, *AUTO, *QUICKLY, *publishing, "--out", tmp_path / "out") as replay,
        subscribed(replay.endpoint) as received,
        Streamsep("listen", replay.endpoint, "--out", tmp_path / "heard") as listen,
        (tmp_path / "piped").open("wb") as piped,
        Streamsep("listen", replay.endpoint, "--stdout", 3, "--raw", stdout=piped) as pipe,
        (tmp_path / "said").open("wb") as said,
        Streamsep("listen", replay.endpoint, "--stdout", "speech", "--raw", stdout=said) as speech_pipe,
    ):
        for process in replay, listen, pipe, speech_pipe:
            process.finish()
        received.wait_for("end/")
    summary, sources = read_run(tmp_path / "out")
    assert [summary[key] for key in ("version", "sources", "method", "dereverb")] == [1, 3, "talkers", True]
    np.testing.assert_allclose(summary["azimuths_deg"], AZIMUTHS_DEG, atol=5)
    np.testing.assert_array_equal(sources, found(array=MEETING.array)[0][:, :3])
    assert_turns_are_true(turns_in(tmp_path / "out"))

    for number, voice in enumerate(sources.T, 1):
        first = received.headers(f"audio/{number}/")[0]
        assert first["seq"] == 0 and 0 <= np.flatnonzero(voice)[0] - first["start"] < 512
        np.testing.assert_array_equal(received.signal(f"audio/{number}/"), voice)
        np.testing.assert_array_equal(soundfile.read(tmp_path / f"heard/source_{number}.wav", dtype="f4")[0], voice)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "piped", "<f4"), sources[:, 2])
    for name in "turns.rttm", "unassigned.rttm":
        assert (tmp_path / "heard" / name).read_text() == (tmp_path / "out" / name).read_text()
    for name in "unassigned", "speech":
        samples = soundfile.read(tmp_path / f"out/{name}.wav", dtype="f4")[0]
        np.testing.assert_allclose(samples, getattr(heard(), name), atol=1e-6)
        np.testing.assert_array_equal(received.signal(f"{name}/"), samples)
        np.testing.assert_array_equal(soundfile.read(tmp_path / f"heard/{name}.wav", dtype="f4")[0], samples)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "said", "<f4"), samples)
    lengths = [
        {len(each[key]) for key in ("levels_db", "active", "azimuths_deg")} for each in received.headers("status/")
    ]
    assert list(dict.fromkeys(map(tuple, lengths))) == [(0,), (1,), (2,), (3,)]
    told = [(each["source"], each["turn_start"], each["turn_end"]) for each in received.headers("turns/")]
    ended = [turn for turn in told if turn[2] is not None]
    assert_turns_are_true([(source, start / RATE, end / RATE) for source, start, end in ended])
    assert len(told) == 2 * len(ended) and all(told.index((*turn[:2], None)) < told.index(turn) for turn in ended)


@pytest.mark.parametrize("command", [("offline",), ("replay", *QUICKLY)], ids=["offline", "replay"])
def test_files_are_at_the_inputs_rate_when_it_separates_at_another(command, wav, separated, tmp_path):
    x = soxr.resample(MIX, RATE, 22050)
    summary, sources = separated(*command, wav(x, 22050), *AUTO, "--rate", RATE, "--images")
    assert sources.shape == (len(x), 3, 4) and summary["samples"] == len(x)
    speech, unassigned = (soundfile.read(tmp_path / f"out/{name}.wav")[0] for name in ("speech", "unassigned"))
    np.testing.assert_allclose(speech, sources.sum(1) + unassigned, atol=1e-6)
    assert_turns_are_true(turns_in(tmp_path / "out"))


@pytest.mark.parametrize("command", [("offline",), ("replay", *QUICKLY)], ids=["offline", "replay"])
def test_directions_are_written_while_a_talker_speaks(command, wav, separated, tmp_path):
    summary = separated(*command, MEETING.mixture, *AUTO, "--array", MEETING.array)[0]
    np.testing.assert_allclose(summary["elevations_deg"], [21, 18, 22], atol=12)  # the ceiling raises them
    rows = list(csv.DictReader((tmp_path / "out/directions.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time_s", "source", "azimuth_deg", "elevation_deg"] and len(rows) > 90
    for time, source, azimuth, elevation in (map(float, row.values()) for row in rows):
        assert abs(azimuth - AZIMUTHS_DEG[int(source) - 1]) < 10 and 0 <= elevation < 45
        spans = [turn for turn, speaker in zip(TRUE_TURNS, SPEAKERS, strict=True) if speaker == source]
        assert any(turn.start - 0.1 < time < turn.end + 0.9 for turn in spans)
    pair = wav(MIX[: 4 * RATE, ::2])
    assert separated(*command, pair, *AUTO, "--array", "line:2:0.081")[0]["elevations_deg"] == [None]
    assert (tmp_path / "out/directions.csv").read_text().endswith(",\n")
    assert "elevations_deg" not in separated(*command, pair, *AUTO)[0]
    assert not (tmp_path / "out/directions.csv").exists()


def test_talkers_use_a_presets_loopback_and_the_recording_replays_alike(wav, separated, refused, tmp_path):
    x = np.pad(with_loudspeaker()[: 4 * RATE], ((0, 0), (1, 0)))
    command, raw = ("replay", *QUICKLY, "--array", "respeaker-usb"), tmp_path / "raw.wav"
    summary, sources = separated(*command, wav(x), *AUTO, "--record", raw)
    assert (summary["input_channels"], summary["echo_channels"], summary["channels"]) == ([1, 2, 3, 4], [5], 4)
    np.testing.assert_array_equal(soundfile.read(raw, dtype="float32")[0], x)
    np.testing.assert_array_equal(separated(*command, raw, *AUTO)[1], sources)
    for options in (*AUTO, "--echo-channels", "none"), ():
        assert separated(*command, wav(x), *options, "--record", raw)[0]["echo_channels"] == []
        assert soundfile.info(raw).channels == 4
    assert separated(*command, raw, *AUTO)[0]["echo_channels"] == []
    (tmp_path / "room.toml").write_text("echo-channels = [0, 5]\n")
    summary = separated("offline", wav(x), "--iterations", 1, "--config", tmp_path / "room.toml")[0]
    assert (summary["input_channels"], summary["echo_channels"]) == ([1, 2, 3, 4], [0, 5])
    assert "no channel 6: correct --echo-channels" in refused("replay", wav(x), "--echo-channels", "5-6")


@needs_pulseaudio
def test_capture_keeps_the_loopback_for_the_server(tmp_path):
    common = "--array", "respeaker-usb", "--publish", ANY_PORT
    with VirtualArray(6) as array:
        options = "--device", array.device, *common, "--echo-channels", 5, "--wait-subscribers", 1, "--duration", 1
        with (
            Streamsep("capture", *options, env=array.environment) as capture,
            Streamsep("live", "--device", capture.endpoint, *common, *AUTO, "--out", tmp_path) as live,
        ):
            capture.finish()
            live.finish()
    summary = json.loads((tmp_path / "run.json").read_text())
    assert (summary["input_channels"], summary["echo_channels"]) == ([1, 2, 3, 4], [5])


def test_offline_gives_the_same_from_a_file_a_pipe_and_python(separated, tmp_path):
    sources = separated("offline", MEETING.mixture, *AUTO, "--plot", tmp_path / "plot.png")[1]
    np.testing.assert_array_equal(sources, streamsep.separate(MIX, RATE, "auto"))
    assert (tmp_path / "plot.png").stat().st_size > 10_000
    command = [sys.executable, "-m", "streamsep", "offline", "-", "--raw", "f32le:16000:4", *AUTO]
    subprocess.run([*command, "--out", tmp_path / "piped"], input=MIX.tobytes(), cwd=ROOT, check=True)
    np.testing.assert_array_equal(read_run(tmp_path / "piped")[1], sources)
    assert len(list((tmp_path / "piped").iterdir())) == 9


def test_offline_does_not_hold_the_recording(wav, tmp_path):
    peaks = []
    for repeats in 1, 1, 4:  # the first loads the kernels
        arguments = "offline", wav(np.tile(MIX[: 8 * RATE, :2], (repeats, 1))), *AUTO, "--out", tmp_path / "out"
        tracemalloc.start()
        assert cli.run([*map(str, arguments), "--overwrite"]) == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < MIX[: 8 * RATE, :2].nbytes


@pytest.mark.parametrize("command", [("offline",), ("replay", "--speed", "max")], ids=["offline", "replay"])
def test_noise_leaves_no_source_and_a_note_and_nothing_of_an_earlier_run(command, wav, separated, tmp_path, capsys):
    out = tmp_path / "out"
    sources = separated(*command, wav(MIX[: 3 * RATE]), "--method", "talkers", "--sources", 4)[1]
    assert sources.any(0).tolist() == [True, False, False, False]
    noise = wav(0.01 * np.random.default_rng(0).standard_normal((2 * RATE, 4)))
    assert cli.run([*command, str(noise), *AUTO, "--out", str(out), "--overwrite"]) == 0
    assert "No talker was found" in capsys.readouterr().err
    assert sorted(path.name for path in out.iterdir()) == [
        "run.json",
        "speakers.rttm",
        "speech.wav",
        "turns.rttm",
        "unassigned.rttm",
        "unassigned.wav",
    ]
    assert json.loads((out / "run.json").read_text())["sources"] == 0 and not (out / "turns.rttm").read_text()


def test_a_users_own_turns_are_never_removed_or_replaced_unasked(wav, separated, refused, tmp_path):
    own = tmp_path / "out/turns.rttm"
    separated("offline", wav(MIX[: 3 * RATE]), *AUTO)
    separated("offline", wav(), "--iterations", 1)
    assert not own.exists()
    own.write_text(MEETING.turns.read_text())
    separated("offline", wav(), "--iterations", 1)
    assert own.read_text() == MEETING.turns.read_text()
    own.parent.rename(tmp_path / "old")
    own.parent.mkdir()
    (tmp_path / "old/turns.rttm").rename(own)
    assert "turns.rttm exists already" in refused("offline", wav(), *AUTO, "--out", own.parent)


def test_a_users_own_speech_wav_is_left_alone_and_a_runs_own_is_cleared(wav, separated, refused, tmp_path):
    separated("offline", wav(MIX[: 3 * RATE]), *AUTO)
    separated("offline", wav(), "--iterations", 1)
    assert not list((tmp_path / "out").glob("[su][pn]*"))
    own = wav(name="out/speech.wav")
    separated("offline", own, "--iterations", 1)
    assert "is also an input" in refused("offline", own, *AUTO, "--out", own.parent, "--overwrite")
    assert soundfile.info(own).channels == 4


@pytest.mark.parametrize("command", [("offline",), ("replay", *QUICKLY)], ids=["offline", "replay"])
def test_talkers_beyond_the_limit_are_unassigned_and_the_run_says_so(command, separated, tmp_path):
    summary = separated(*command, MEETING.mixture, *AUTO, "--max-sources", 2, "--pause", 0.9)[0]
    (spans,) = (each.get_timeline() for each in load_rttm(tmp_path / "out/unassigned.rttm").values())
    assert summary["unassigned_s"] == pytest.approx(spans.duration(), abs=0.1) and summary["pause"] == 0.9
    assert 4 < summary["unassigned_s"] < 10 and len(turns_in(tmp_path / "out")) in (4, 5)
    assert any("could not be given to a talker" in warning for warning in summary["warnings"])


def test_one_channel_is_one_source_with_a_note(wav, separated, refused, tmp_path):
    for arguments in ("offline", wav(MIX[: 8 * RATE, 0])), ("replay", MEETING.mixture, *QUICKLY, "--channels", 1):
        summary, sources = separated(*arguments, *AUTO)
        assert sources.shape[1] == 1 and "cannot be told apart" in summary["warnings"][0]
        assert "--sources auto" in refused(*arguments, "--out", tmp_path / "other")


def test_listen_says_when_a_stream_has_no_speech(wav):
    with (
        Streamsep("replay", wav(), "--speed", "max", "--publish", ANY_PORT, "--wait-subscribers", 1) as replay,
    ):
        command = [sys.executable, "-m", "streamsep", "listen", replay.endpoint, "--stdout", "speech"]
        listen = subprocess.run(command, capture_output=True, cwd=ROOT, timeout=60)
        replay.finish()
    assert listen.returncode == 2 and b"carries no speech/" in listen.stderr


def test_only_a_run_that_names_neither_sources_nor_method_is_told_of_auto(wav, separated, capsys):
    for named, lines in ((), 1), (("--sources", 2), 0), (("--method", "fastmnmf2"), 0):
        for command in ("offline", "--iterations", 1), ("replay", "--speed", "max"):
            summary = separated(*command, wav(), *named)[0]
            assert (summary["sources"], summary["method"], summary["dereverb"]) == (2, "fastmnmf2", False)
            assert capsys.readouterr().err.count("--sources auto") == lines


def test_a_config_file_takes_the_new_options_and_flags_win(wav, separated, refused, tmp_path):
    config = tmp_path / "room.toml"
    config.write_text('sources = "auto"\nmax-sources = 3\npause = 0.5\ndereverb = false\n')
    command = "replay", wav(MIX[: 3 * RATE]), "--speed", "max", "--config", config
    facts = "method", "max_sources", "dereverb", "pause"
    assert [separated(*command)[0][fact] for fact in facts] == ["talkers", 3, False, 0.5]
    assert [separated(*command, "--sources", 2, "--dereverb")[0][fact] for fact in facts] == [
        "fastmnmf2",
        None,
        True,
        0.5,
    ]
    assert "ilrma cannot count" in refused(*command, "--method", "ilrma", "--out", tmp_path / "other")


def test_batch_counts_each_recording_and_resumes(wav, tmp_path, capsys):
    wav(MIX[: 4 * RATE], name="one.wav"), wav(MIX[: 8 * RATE], name="two.wav")
    (tmp_path / "all.csv").write_text("input,sources\none.wav,\ntwo.wav,Auto\n")
    command = ["batch", str(tmp_path / "all.csv"), *AUTO, "--jobs", "1", "--out", str(tmp_path / "out")]
    for expected in "2 separated, 0 kept", "0 separated, 2 kept":
        assert cli.run(command) == 0
        assert expected in capsys.readouterr().out
    table = (tmp_path / "out/summary.csv").read_text()
    assert '"talkers",1,4.0' in table and '"talkers",2,8.0' in table
    assert cli.run([*command, "--no-dereverb"]) == cli.run([*command, "--pause", "0.6"]) == 1


@needs_pulseaudio
def test_live_finds_the_talkers_and_drops_nothing(tmp_path):
    with VirtualArray(4) as array:
        options = "--channels", 4, "--publish", ANY_PORT, "--wait-subscribers", 1, "--out", tmp_path, *AUTO
        with (
            Streamsep("live", "--device", array.device, *options, env=array.environment) as live,
            subscribed(live.endpoint) as received,
        ):
            received.wait_for("status/", lambda header: header["start"] > 0)
            array.play(MIX[: int(12.5 * RATE)]).wait()
            received.wait_for("turns/", lambda header: header["source"] == 3 and header["turn_end"])
            live.terminate()
            live.finish()
    summary, sources = read_run(tmp_path)
    assert (summary["sources"], summary["latency_ms"], summary["dropped_samples"]) == (3, 32, 0)
    assert [turn[0] for turn in turns_in(tmp_path)] == [1, 2, 3] and len(sources) == summary["samples"]
