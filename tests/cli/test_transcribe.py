"""The command, with the smallest real Whisper. The model is downloaded on the first run."""

import json
import re
import signal
import subprocess
import sys
from itertools import groupby

import meeteval
import numpy as np
import soundfile
from huggingface_hub import snapshot_download

from streamsep import cli, sample
from streamsep.wire.status import StatusReport, decibels
from tests import meeting
from tests.cli.processes import Streamsep
from tests.wire.peers import publisher
from tools.rigs.publishing import publishing

MODEL = "openai/whisper-tiny"
SAID = {
    "source_1": "good morning shall we begin with the greenhouse since it leaks again glass is expensive and we still "
    "owe the plumber for the new pump that is settled then let us meet again after the weekend",
    "source_2": "i patched the roof on monday but the wind lifted two more panes we could sell the spare seedlings at "
    "the market on saturday",
    "source_3": "then we should order proper glass instead of mending it every week i can bring the van if somebody "
    "else does the lifting",
}


def transcribed(out, *arguments):
    assert cli.run(["transcribe", "--out", str(out), "--model", MODEL, *map(str, arguments)]) == 0
    return json.loads((out / "transcript.json").read_text())


def turns_of(segments):
    runs = (list(run) for _, run in groupby(segments, lambda segment: segment["speaker"]))
    return [(int(run[0]["speaker"][-1]), run[0]["start_time"], run[-1]["end_time"]) for run in runs]


def word_error_rate(out):
    """As meeteval reads the file."""
    found = meeteval.io.load(out / "transcript.json")
    plain = found.map(lambda segment: segment | {"words": re.sub(r"[^a-z ]", "", segment["words"].lower())})
    said = meeteval.io.SegLST([{"session_id": "mix", "speaker": who, "words": words} for who, words in SAID.items()])
    errors = meeteval.wer.cp_word_error_rate(said, plain, reference_sort=False)
    assert all(true == heard for true, heard in errors.assignment)
    return errors.error_rate


def test_a_recording(tmp_path, capfd):
    segments = transcribed(tmp_path, sample.MEETING.mixture)
    meeting.assert_turns_are_true(turns_of(segments))
    assert word_error_rate(tmp_path) < 0.2
    printed = capfd.readouterr()
    assert printed.out == (tmp_path / "transcript.txt").read_text() and printed.err.count("The language is en") == 1
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".json", ".srt", ".txt", ".vtt"]
    words = json.loads((tmp_path / "words.json").read_text())
    assert [word["words"] for word in words] == " ".join(segment["words"] for segment in segments).split()
    for word in words:  # each begins where its speaker is heard
        at, voice = round(word["start_time"] * meeting.RATE), meeting.VOICES[:, int(word["speaker"][-1]) - 1]
        assert voice[at : at + meeting.RATE // 4].std() > 0.1 * voice.std(), word


def test_a_stream_gets_each_line_before_it_ends_and_the_rest_at_ctrl_c(tmp_path):
    """Two talkers with no turns/, as a given count has them. The second is still speaking at the end."""
    voices, rate = meeting.VOICES[: 9 * meeting.RATE, :2], meeting.RATE
    with publisher(stopping=lambda: False) as out:
        command = "transcribe", out.endpoint, "--out", tmp_path, "--model", MODEL
        with Streamsep(*command, stdout=subprocess.PIPE) as process:
            process.line_with("Listening")
            out.wait_for_subscribers(1)
            for start in range(0, len(voices), 2000):
                step = voices[start : start + 2000]
                out.audio(step, start, start / rate)
                out.status(StatusReport(levels_db=decibels(np.square(step).mean(0))))
            assert b"source_1: Good morning" in process.stdout.readline()
            assert "Good morning" in (tmp_path / "transcript.vtt").read_text()
            process.send_signal(signal.SIGINT)
            process.finish()
    assert re.search("source_2: .* roof on Monday", (tmp_path / "transcript.txt").read_text())


def test_a_conversation_is_the_same_live_as_from_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: 0)
    replay = "replay", sample.MEETING.mixture, "--sources", "auto", "--latency", 32, "--speed", "max"
    with publishing(*replay, "--wait-subscribers", 1, "--out", tmp_path / "run") as running:
        live = transcribed(tmp_path / "live", running.endpoint, "--language", "English")
    folder = snapshot_download(MODEL, allow_patterns=["*.json", "*.txt", "*.safetensors"], local_files_only=True)
    later = transcribed(tmp_path / "run", tmp_path / "run", "--model", folder)
    for segments in live, later:
        assert [turn[0] for turn in turns_of(segments)] == meeting.SPEAKERS
    np.testing.assert_allclose(*([turn[1] for turn in turns_of(side)] for side in (live, later)), atol=0.02)
    assert word_error_rate(tmp_path / "live") < 0.35 and word_error_rate(tmp_path / "run") < 0.35


def test_noise_gives_an_empty_transcript(tmp_path):
    soundfile.write(tmp_path / "source_1.wav", np.random.default_rng(0).normal(0, 0.1, 160_000), 16000)
    assert transcribed(tmp_path, tmp_path, "--language", "auto") == []
    assert (tmp_path / "transcript.vtt").read_text() == "WEBVTT\n"


def test_refusals(refused, tmp_path, monkeypatch, capsys):
    out, folder = tmp_path / "out", tmp_path / "run"
    folder.mkdir()
    assert "has no source_1.wav" in refused("transcribe", folder, "--out", out)
    assert "give --out" in refused("transcribe", folder)
    assert "by itself" in refused("transcribe", folder, sample.MIXTURE, "--out", out)
    assert "separated already" in refused("transcribe", folder, "--out", out, "--sources", 2)
    assert "is not an endpoint" in refused("transcribe", "http://localhost", "--out", out)
    assert "missing.wav" in refused("transcribe", tmp_path / "missing.wav", "--out", out)
    (folder / "source_1.wav").write_text("no audio")
    assert "Cannot read" in refused("transcribe", folder, "--out", out)
    for options, cause in (
        (["--model", "tiny"], "such as openai/whisper-tiny"),
        (["--model", folder], "Cannot load the model"),
        (["--model", MODEL, "--language", "germen"], "did you mean german"),
    ):
        assert cli.run(list(map(str, ["transcribe", sample.MIXTURE, "--out", out, *options]))) == 2
        assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not out.exists()
    (folder / "transcript.vtt").write_text("mine")
    assert "--overwrite" in refused("transcribe", sample.MIXTURE, "--out", folder)
    monkeypatch.setitem(sys.modules, "faster_whisper", None)
    assert "`pip install faster-whisper ctranslate2 transformers ml_dtypes`" in refused(
        "transcribe", sample.MIXTURE, "--out", out
    )


def test_a_stereo_recording_says_why_people_may_be_missing(tmp_path, capfd):
    mix, rate = soundfile.read(sample.MEETING.mixture, 5 * 16000)
    soundfile.write(tmp_path / "phone.wav", mix[:, 1::2], rate)
    transcribed(tmp_path, tmp_path / "phone.wav")
    assert "Talkers found: 1. Two microphones" in " ".join(capfd.readouterr().err.split())
