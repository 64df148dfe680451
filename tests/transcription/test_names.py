"""--names; and that a name stays text in the files and on the terminal."""

import html
import io
import json
import sys
from itertools import repeat

import av
import meeteval
import pytest
from pyannote.database.util import load_rttm

from streamsep import UsageError, cli
from streamsep.evaluation.turn_files import speakers_of_run
from streamsep.outputs.terminal import terminal_view
from streamsep.outputs.transcript import Line, Run, Transcript
from streamsep.outputs.view import View
from streamsep.runs.listening.part import Part
from streamsep.transcription import run
from streamsep.transcription.names import Names
from streamsep.turns import SpeakerTurn
from streamsep.wire.message import decode
from streamsep.wire.status import StatusReport
from tests.names import NAMES
from tests.transcription.scripted import script_whisper
from tests.transcription.test_speakers import NAME, folder, messages_of  # noqa: F401
from tests.transcription.test_utterances import RATE, heard


def speakers_in(out):
    return [each["speaker"] for each in meeteval.io.load(out / "transcript.json")]


@pytest.fixture
def no_whisper(monkeypatch):
    script_whisper(monkeypatch, repeat("Words."))


def test_a_name_stays_with_its_person_when_the_output_is_reused(folder, no_whisper, capfd):  # noqa: F811
    assert cli.run(["transcribe", str(folder), "--out", str(folder), "--names", "1=Ada,source_2=Bo,7=Cy"]) == 0
    assert speakers_in(folder) == ["Ada", "speaker_2", NAME]
    said = capfd.readouterr()
    assert "] Ada: Words." in said.out and "source_2=Bo, but no line" in said.err and "7=Cy, but no line" in said.err


def test_a_name_of_a_live_turn_goes_by_its_end(tmp_path, no_whisper):
    scribe = run._Scribe(run.Transcribing(tmp_path, names=Names(["1=Ada,2=Bo"])), View())
    turns = [SpeakerTurn("speaker_2", 1, 1, 30), SpeakerTurn("speaker_3", 1, 31, 60)]
    for utterance, _ in heard(messages_of(turns, 62, provisional="speaker_1"))[0]:
        scribe.write_waiting([utterance])
    assert speakers_in(tmp_path) == ["Bo", "Bo", "speaker_3", "speaker_3"]


def test_a_transcript_is_renamed_without_audio_but_not_by_number_after_a_restart(tmp_path, capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    transcript, first, second = Transcript(tmp_path, "talk"), Run("a", 0), Run("b", 4)
    seats = [(1, None), (1, "speaker_5"), (2, "Cy"), (0, None), (1, None), (2, "Cy")]
    for time, (source, label) in enumerate(seats):
        transcript.add(Line(time, time + 0.5, source, "Hi.", first if time < 4 else second, label))
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = ["transcribe", str(tmp_path / "transcript.json"), "--out", str(tmp_path), "--overwrite"]
    assert cli.run(command[:-1]) == 2 and cli.run(command) == 0
    assert files == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cli.run([*command, "--names", r" 1 = King\, Ada, speaker_5==1+1,", "--names", "Cy=李明"]) == 0
    assert speakers_in(tmp_path) == ["King, Ada", "=1+1", "李明", "unknown", "source_1", "李明"]
    assert "until the publisher restarted" in capfd.readouterr().err
    assert cli.run([*command, "--names", "5=Bo,李明=Li"]) == 0
    assert speakers_in(tmp_path) == ["King, Ada", "Bo", "Li", "unknown", "source_1", "Li"]
    for damaged in "{", "[1]", '{"format": "streamsep-run"}', '[{"speaker": "a"}]':
        (tmp_path / "transcript.json").write_text(damaged)
        assert cli.run(command) == 2 and (tmp_path / "transcript.json").read_text() == damaged


@pytest.mark.parametrize(
    "text",
    ["Ada", "1=", "=Ada", "1=King, Ada", "1=Ada 2=Bo", "1=李\uff0c2=王", "1=A,speaker_1=B", "unknown=A", "1=source_2"],
)
def test_a_doubtful_list_is_refused(text):
    with pytest.raises(UsageError):
        Names([text])


def test_names_stay_text_in_transcripts(tmp_path):
    transcript = Transcript(tmp_path)
    for time, name in enumerate(NAMES):
        transcript.add(Line(time, time + 1, 1, "Hi.", label=name))
    assert speakers_in(tmp_path) == NAMES
    assert [line[26:-5] for line in (tmp_path / "transcript.txt").read_text("utf-8").splitlines()] == NAMES
    with av.open(tmp_path / "transcript.vtt") as subtitles:
        cues = [bytes(packet).decode() for packet in subtitles.demux() if packet.size]
    assert [html.unescape(cue[3 : cue.index(">")]) for cue in cues] == NAMES


def test_names_are_one_field_of_the_rttm_that_listen_writes(tmp_path, capsys):
    turns = [SpeakerTurn(name, 1, time, time + 1) for time, name in enumerate(NAMES)]
    part, path = Part((RATE, 1), tmp_path, print, None), tmp_path / "speakers.rttm"
    for message in map(decode, messages_of(turns, len(turns) + 1)):
        {"audio": part.write, "turns": part.note_turn}.get(message.kind, id)(message)
    part.close()
    assert [each.speaker for each in speakers_of_run(path)] == NAMES
    fields = [line.split(" ")[7] for line in path.read_text("utf-8").splitlines()]
    assert [label for *_, label in load_rttm(path)["mix"].itertracks(yield_label=True)] == fields
    assert [line.speaker_id for line in meeteval.io.load(path)] == fields
    (tmp_path / "true.json").write_text(json.dumps([turn._asdict() for turn in turns]))
    assert cli.run(["evaluate", str(tmp_path), "--turns", str(tmp_path / "true.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["runs"][0]["diarization"]["error_rate"] == 0


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
@pytest.mark.parametrize("is_terminal", [False, True])
def test_names_stay_text_on_a_terminal(monkeypatch, encoding, is_terminal):
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding, "backslashreplace") for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        stream.isatty = lambda: is_terminal
        monkeypatch.setattr(sys, name, stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    count = len(NAMES) + 1
    with terminal_view() as view:
        view.status(1, StatusReport(levels_db=[-20] * count, active=[True] * count, speakers=["speaker_1", *NAMES]))
        view.result(" ".join(NAMES))
    streams["stderr"].flush()
    out, err = (stream.buffer.getvalue() for stream in streams.values())
    assert b"speaker_1" not in err
    for name in NAMES:
        assert (out + err).count(name.encode(encoding, "backslashreplace")) >= 2
