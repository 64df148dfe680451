"""What each release wrote or read, as users have it on disk. Never make these files again."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import soundfile

from streamsep import Separator, sample
from streamsep.cli import run
from streamsep.runs.summary import read_summary
from streamsep.transcription.from_folder import SourceFolder

STORED = Path(__file__).parent / "stored"


def enter(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / f"release-{release}", tmp_path / "moved"))
    return Path("out/meeting")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("release", "line"),
    [("0.2.0", "meeting.csv --sources auto"), ("0.3.0", "meeting.csv --config robot.toml --transcribe")],
)
def test_a_finished_batch_is_recognised_and_left_as_it_is(release, line, tmp_path, monkeypatch):
    folder = enter(release, tmp_path, monkeypatch)
    before = contents(folder)
    assert read_summary(folder)["streamsep"] == release
    assert run(["batch", *line.split(), "--out", "out"]) == 0
    (row,) = csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines())
    assert row["status"] == "kept" and contents(folder) == before


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_runs_turns_and_audio_open(release, tmp_path, monkeypatch, capsys):
    folder = enter(release, tmp_path, monkeypatch)
    assert run(["evaluate", str(folder), "--turns", str(folder / "turns.rttm"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["runs"][0]["diarization_no_collar"]["error_rate"] == 0
    with SourceFolder(folder, print) as sources:
        assert [each.label for turn in sources.turns for each in sources.utterances_of(turn)] == ["source_1"]


def test_a_transcript_is_written_again_whole(tmp_path, monkeypatch):
    folder = enter("0.3.0", tmp_path, monkeypatch)
    assert run(["transcribe", str(folder / "transcript.json"), "--out", "again"]) == 0
    assert len(again := contents(Path("again"))) == 5 and again.items() <= contents(folder).items()


def test_a_model_keeps_the_heading_at_which_it_was_saved():
    """It had heard the first talker, at 30 degrees, with the array turned by 20."""
    mixture, rate = soundfile.read(sample.MEETING.mixture, frames=48000)
    separator = Separator(4, rate, "auto", max_sources=3, array=sample.MEETING.array, latency=32)
    separator.load_model(STORED / "release-0.3.0" / "turned.npz")
    separator.heading(20)
    separator.process(mixture)
    assert separator.azimuths_deg[0] == pytest.approx(50, abs=5) and {turn.source for turn in separator.turns} == {1}
