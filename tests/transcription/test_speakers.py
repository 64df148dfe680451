"""Several people on one output, one after another, from the publisher's messages to the transcript's files."""

import json
from itertools import repeat

import numpy as np
import pytest
import soundfile

from streamsep import cli
from streamsep.outputs import rttm
from streamsep.outputs.folder import earlier_output
from streamsep.outputs.transcript import Labels, Line, Transcript
from streamsep.outputs.view import View
from streamsep.runs.listening.part import Part
from streamsep.sample import MEETING
from streamsep.transcription import run
from streamsep.transcription.from_folder import SourceFolder
from streamsep.turns import SpeakerTurn, TurnNews
from streamsep.wire.message import decode
from streamsep.wire.turn_following import TurnFollower
from tests.transcription.scripted import script_whisper
from tests.transcription.test_utterances import RATE, TALK, heard
from tests.wire.peers import frames

NAME = "Zoë 李 100% <b>"
TURNS = [SpeakerTurn("speaker_1", 1, 1, 3), SpeakerTurn("speaker_2", 1, 3.1, 5), SpeakerTurn(NAME, 1, 5, 8)]


def messages_of(turns, seconds=10, provisional=None):
    """Each turn is cut off, so its end is told at once."""
    for start in range(0, seconds * RATE, 100):
        common = {"rate": RATE, "start": start + 100}
        yield frames(samples=TALK[start : start + 100], **common | {"start": start})
        yield frames("status/", [], max_sources=1, **common)
        for speaker, _, *times in turns:
            first, last = (round(RATE * time) for time in times)
            if start == first + 200:
                yield frames("turns/", [], turn_start=first, turn_end=None, speaker=provisional or speaker, **common)
            if start == last:
                yield frames("turns/", [], turn_start=first, turn_end=last, speaker=speaker, **common)


def stored(folder):
    warnings = []
    with SourceFolder(folder, warnings.append) as sources:
        return [each for turn in sources.turns for each in sources.utterances_of(turn)], warnings


@pytest.fixture
def folder(tmp_path):
    """As `listen --out` leaves it."""
    part = Part((RATE, 1), tmp_path, print, None)
    for message in map(decode, messages_of(TURNS)):
        {"audio": part.write, "turns": part.note_turn}.get(message.kind, id)(message)
    part.close()
    (tmp_path / "run.json").write_text('{"format": "streamsep-run", "version": 1, "sources": 1}')
    return tmp_path


def test_each_person_has_their_own_label_and_only_their_own_audio(folder):
    for utterances in stored(folder)[0], [each for each, _ in heard(messages_of(TURNS))[0]]:
        assert [each.label for each in utterances] == ["source_1", "speaker_2", NAME]
        assert [each[1:3] for each in utterances] == [turn[2:] for turn in TURNS]
        for utterance, (first, last) in zip(utterances[:2], [(800, 3000), (3100, 5000)], strict=True):
            np.testing.assert_array_equal(np.trim_zeros(utterance.samples), TALK[first:last])
        np.testing.assert_array_equal(np.trim_zeros(utterances[2].samples)[:3000], TALK[5000:8000])


@pytest.mark.parametrize("content", [None, "SPEAKER mix 1 0.50 2.00 <NA> <NA> speaker_1 <NA> <NA>\n"])
def test_a_users_own_file_or_none_leaves_the_sources_labels(folder, content):
    path = folder / rttm.SPEAKERS_NAME
    assert path in earlier_output(folder)
    path.write_text(content) if content else path.unlink()
    utterances, warnings = stored(folder)
    assert [(each.label, each.start, each.end) for each in utterances] == [("source_1", 1, 8)]
    assert path not in earlier_output(folder) and len(warnings) == bool(content)


def test_evaluate_goes_by_speaker(folder, capsys):
    truth = folder / "true.json"
    truth.write_text(json.dumps([turn._asdict() for turn in TURNS]))
    errors = []
    for _ in range(2):
        assert cli.run(["evaluate", str(folder), "--turns", str(truth), "--json"]) == 0
        errors.append(json.loads(capsys.readouterr().out)["runs"][0]["diarization"]["error_rate"])
        (folder / rttm.SPEAKERS_NAME).unlink(missing_ok=True)
    assert errors == pytest.approx([0, 2.9 / 5.4], abs=0.01)


def test_a_day_of_visitors_is_sorted_and_read_back(tmp_path):
    soundfile.write(tmp_path / "source_1.wav", TALK, RATE)
    for name in rttm.NAMES[:2]:
        with rttm.TurnsFile(tmp_path, name=name) as file:
            for number in range(1200, 0, -1):
                file.add(SpeakerTurn(f"speaker_{number}", 1, number, number + 1))
    assert [each.label for each in stored(tmp_path)[0][:3]] == ["source_1", "speaker_2", "speaker_3"]


def test_the_end_of_a_long_turn_has_the_last_word(tmp_path, monkeypatch):
    script_whisper(monkeypatch, repeat("Words."))
    scribe = run._Scribe(run.Transcribing(tmp_path), View())
    for utterance, _ in heard(messages_of([SpeakerTurn(NAME, 1, 1, 40)], 42, provisional="speaker_1"))[0]:
        scribe.write_waiting([utterance])
    assert [each["speaker"] for each in json.loads((tmp_path / "transcript.json").read_text())] == [NAME] * 2


def test_a_label_follows_its_person_and_stays_text(tmp_path):
    labels = Labels()
    seats = [(2, "speaker_2"), (3, "speaker_2"), (1, "speaker_4"), (4, "speaker_4")]
    assert [labels.of(*seat) for seat in seats] == ["source_2", "source_2", "speaker_4", "speaker_4"]
    Transcript(tmp_path).add(Line(0, 1, 1, "Hi.", label="<b>\n\n\x1b"))
    assert (tmp_path / "transcript.vtt").read_text().endswith("\n<v &lt;b&gt; ?>Hi.</v>\n")


def test_lost_messages_do_not_join_two_people():
    follower = TurnFollower()
    follower.take(decode(frames("turns/", [], rate=RATE, turn_start=1000, turn_end=None, speaker="a")))
    news = follower.take(decode(frames("turns/", [], rate=RATE, turn_start=5000, turn_end=6000, speaker="b")))
    assert news == [TurnNews(1, 1, 5, "a"), TurnNews(1, 5, None, "b"), TurnNews(1, 5, 6, "b")]


@pytest.mark.parametrize("command", ["offline", "replay --speed max"])
def test_a_run_lists_the_same_turns_by_speaker(command, tmp_path):
    arguments = [*command.split(), str(MEETING.mixture), "--sources", "auto", "--out", str(tmp_path)]
    (tmp_path / rttm.SPEAKERS_NAME).write_text("mine")
    assert cli.run(arguments) == 2 and (tmp_path / rttm.SPEAKERS_NAME).read_text() == "mine"
    assert cli.run([*arguments, "--overwrite"]) == 0
    by_source, by_speaker = ((tmp_path / name).read_text() for name in rttm.NAMES[:2])
    assert "speaker_3" in by_speaker and by_speaker == by_source.replace("source_", "speaker_")
