import io
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from streamsep import UsageError, cli, sample
from streamsep.enrolment.pieces import speech_pieces
from streamsep.enrolment.run import enrol
from streamsep.enrolment.speech import Choice
from streamsep.outputs import rttm
from streamsep.outputs.view import View
from streamsep.runs.request import Request
from streamsep.turns import SpeakerTurn, checked_name
from streamsep.voices.model import load_voice_model
from streamsep.voices.people import read_people_file
from tests.voices.networks import RATE, statistics_network

STORED = Path(__file__).parents[1] / "stored" / "people-v1.json"
VOICES = soundfile.read(sample.MEETING.references)[0]
MIXTURE = soundfile.read(sample.MEETING.mixture)[0]


@pytest.fixture
def people(tmp_path):
    return tmp_path / "people.json"


@pytest.fixture
def enrolled(people, network):
    """Runs enrol, and gives the file's entry."""

    def run(name, *arguments):
        assert cli.run(["enrol", name, *map(str, [*arguments, "--people", people, "--voice-model", network])]) == 0
        return next(person for person in read_people_file(people).enrolled if person.name == checked_name(name))

    return run


@pytest.fixture
def voices_of(network):
    """Which of the meeting's voices a person's pieces are nearest to."""
    known = np.array([load_voice_model(str(network)).embed(speech_pieces(each, RATE)[0], RATE) for each in VOICES.T])
    return lambda person: set((person.embeddings @ known.T).argmax(1).tolist())


@pytest.fixture
def run(tmp_path):
    """A run's folder, in which the third talker took over the first one's source for a turn."""
    folder = tmp_path / "run"
    folder.mkdir()
    first = np.where(np.arange(len(VOICES)) < 6 * RATE, VOICES[:, 0], VOICES[:, 2])
    soundfile.write(folder / "source_1.wav", first, RATE)
    soundfile.write(folder / "source_2.wav", VOICES[:, 1] + VOICES[:, 0] * (np.arange(len(VOICES)) < 5 * RATE), RATE)
    turns = [
        ("speaker_1", 1, 1, 5.1),
        ("speaker_2", 2, 5.5, 9.9),
        ("Zoë K", 1, 8.9, 12.5),
        ("speaker_2", 2, 15.7, 19.2),
    ]
    for name in (rttm.NAME, rttm.SPEAKERS_NAME):
        rttm.TurnsFile(folder, [SpeakerTurn(*turn) for turn in turns], name)
    return folder


def test_a_recording_gives_pieces_of_its_speech_in_a_private_file(enrolled, wav, people, voices_of, network):
    noisy = VOICES[:, 0] + VOICES.std() / 30 * np.random.default_rng(0).standard_normal(len(VOICES))
    person = enrolled(" Zoe\u0308  李 ", wav(soxr.resample(noisy, RATE, 44100), 44100))
    assert person.name == "Zoë 李" and voices_of(person) == {0}
    assert 10 < person.seconds.sum() < 12.5 and 3 <= person.seconds.min() <= person.seconds.max() <= 4.2  # of 11.4 s
    assert people.stat().st_mode & 0o777 == 0o600 and people.stat().st_size < 2000
    assert read_people_file(people)[:2] == (str(network), load_voice_model(str(network)).digest)


def test_speech_is_found_in_hiss_that_is_nearly_as_loud():
    voice = VOICES[:, 0]
    noisy = voice + voice[RATE : 5 * RATE].std() / 3 * np.random.default_rng(0).standard_normal(len(voice))
    assert 8 < sum(map(len, speech_pieces(noisy, RATE))) / RATE < 12.5  # of 11.4 s


def test_a_name_again_adds_to_it_up_to_a_minute_and_a_recording_again_does_not(enrolled, wav, people):
    first = enrolled("Ada", wav(VOICES[: 6 * RATE, 0]))
    people.chmod(0o644)
    both = enrolled("Ada", wav(VOICES[6 * RATE :, 0]))
    assert len(both.seconds) == 3 and np.array_equal(both.embeddings[0], first.embeddings[0])
    assert np.array_equal(enrolled("Ada", wav(VOICES[6 * RATE :, 0])).embeddings, both.embeddings)
    full = enrolled("Ada", wav(np.tile(VOICES[:, 0], 8)))
    assert 55 < full.seconds.sum() <= 60 and np.array_equal(full.embeddings[:3], both.embeddings)
    assert people.stat().st_mode & 0o777 == 0o600 and {path.name for path in people.parent.iterdir()} == {
        "mix.wav",
        people.name,
    }


def test_enrolments_at_once_lose_nobody(wav, people, network):
    path = str(wav(VOICES[: 6 * RATE, 0]))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda name: enrol(name, [path], people, str(network), Choice(), Request(), View()), "ABCDEF"))
    assert sorted(person.name for person in read_people_file(people).enrolled) == list("ABCDEF")


@pytest.mark.parametrize(
    ("arguments", "voice"),
    [
        (["source_2.wav"], 1),
        ([".", "--source", 2], 1),
        ([".", "--speaker", "speaker_1"], 0),
        (["source_1.wav", "--speaker", 1], 0),
        (["source_1.wav", "--speaker", "Zoë K"], 2),
        ([".", "--speaker", "Zoë%20K"], 2),
    ],
)
def test_a_run_gives_only_the_chosen_turns(enrolled, run, voices_of, arguments, voice):
    person = enrolled("Ada", run / arguments[0], *arguments[1:])
    assert voices_of(person) == {voice} and person.seconds.sum() <= [4.1, 7.9, 3.6][voice]


def test_a_run_says_whom_there_is_to_choose(enrolled, refused, run, people, network):
    command = "enrol", "Ada", "--people", people, "--voice-model", network
    sentence = refused(*command, run / "source_1.wav")
    assert "--speaker one of speaker_1 (4 s" in sentence and "Zoë K" in sentence and "speaker_2" not in sentence
    assert "several speakers" in refused(*command, run)
    assert "no turn on source 3" in refused(*command, run, "--source", 3)
    assert "is not source 1" in refused(*command, run / "source_2.wav", "--source", 1)
    assert "no turns.rttm" in refused(*command, run.parent)
    assert not people.exists()
    (run / rttm.SPEAKERS_NAME).unlink()  # as of an earlier release
    assert enrolled("Ada", run, "--speaker", "speaker_2").seconds.sum() > 7


def test_several_microphones_are_separated_first(enrolled, wav, voices_of, people):
    assert voices_of(enrolled("Ada", wav(MIXTURE[: int(5.4 * RATE)]))) == {0}
    with pytest.raises(UsageError, match=r"has 2 talkers.*source_N\.wav"):
        enrol("Grace", [str(wav(MIXTURE[: 10 * RATE]))], people, None, Choice(), Request(), View())


def test_a_pipe_of_several_channels(enrolled, voices_of, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    soundfile.write(data := io.BytesIO(), MIXTURE[: int(5.4 * RATE)], RATE, format="WAV")
    with ThreadPoolExecutor(1) as pool:
        pool.submit(pipe.write_bytes, data.getvalue())
        assert voices_of(enrolled("Ada", pipe)) == {0}


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (VOICES[: 3 * RATE, 0], "only 1.8 s"),
        (np.zeros(9 * RATE), "under 1 s"),
        (np.full(9 * RATE, np.nan), "under 1 s"),
        (np.ones(3), "under 1 s"),
        (np.r_[np.zeros(RATE), np.sin(np.arange(9 * RATE) / 9)], "under 1 s"),
        (np.random.default_rng(0).standard_normal(9 * RATE) / 9, "under 1 s"),
    ],
)
def test_too_little_speech_is_refused(refused, wav, people, network, samples, cause):
    assert cause in refused("enrol", "Ada", wav(samples), "--people", people, "--voice-model", network)
    assert not people.exists()


def test_the_file_keeps_to_its_model_and_its_spelling(enrolled, refused, wav, people, network, tmp_path):
    recording, other = wav(VOICES[:, 0]), statistics_network(tmp_path / "other.onnx")
    enrolled("Ada", recording)
    assert cli.run(["enrol", "Grace", str(recording), "--people", str(people)]) == 0
    before = people.read_bytes()
    assert "another network" in refused("enrol", "Alan", recording, "--people", people, "--voice-model", other)
    assert "has Ada already" in refused("enrol", "ada", recording, "--people", people)
    assert people.read_bytes() == before
    people.write_text(people.read_text().replace("small.onnx", "moved.onnx"))
    assert "not there" in refused("enrol", "Alan", recording, "--people", people)
    enrolled("Alan", recording)


def test_no_other_file_is_replaced(refused, wav, network, tmp_path):
    recording = wav(VOICES[:, 0])
    (notes := tmp_path / "notes.json").write_text('{"people": []}')
    for path in recording, notes, network:
        before = path.read_bytes()
        refused("enrol", "Ada", recording, "--people", path, "--voice-model", network)
        refused("people", path, "--remove", "Ada")
        assert path.read_bytes() == before
    assert "is a folder" in refused("enrol", "Ada", recording, "--people", tmp_path, "--voice-model", network)
    assert "name first" in refused("enrol", recording, recording, "--people", notes)


@pytest.mark.parametrize(
    "name",
    [
        "",
        " \u200b",
        "a\nb",
        "a\tb",
        "\x1b[2J",
        "a\u202eb",
        "\udcff",
        "x" * 101,
        "Speaker_3",
        "source_2",
        "unknown",
        "unassigned",
    ],
)
def test_names_that_would_mislead_are_refused(name):
    with pytest.raises(UsageError):
        checked_name(name)


@pytest.mark.parametrize("name", ["Ada K", "李", "علی\u200cرضا", "O'Neil, Jr.", "<b>", "Speaker of the House"])
def test_other_names_stay(name):
    assert checked_name(name) == name


def test_stored_people_are_listed_and_removed_without_the_extra(people, refused):
    shutil.copy(STORED, people)
    code = "import sys; sys.modules.update(onnxruntime=None, kaldi_native_fbank=None, huggingface_hub=None)\n"
    command = [sys.executable, "-c", code + "from streamsep.cli import main; main()", "people", people]
    assert "did you mean Grace?" in refused("people", people, "--remove", "Zoë K", "--remove", "grace")
    assert [person.name for person in read_people_file(people).enrolled] == ["Zoë K", "Grace"]
    assert subprocess.check_output([*command, "--remove", "Zoe\u0308 K"], text=True) == "Grace\t8 s\n"
    assert json.loads(people.read_bytes())["people"] == json.loads(STORED.read_bytes())["people"][1:]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "upgrade"),
        ({"version": "1"}, "damaged"),
        ({"model": None}, "damaged"),
        ({"people": {}}, "damaged"),
        ({"people": ["Ada"]}, "damaged"),
        ({"people": [{"name": 3, "seconds": [3], "embeddings": [[1, 0]]}]}, "damaged"),
        ({"people": [{"name": "Ada", "seconds": [3], "embeddings": [[np.nan, 0]]}]}, "damaged"),
        ({"people": [{"name": "Ada", "seconds": [3, 3], "embeddings": [[1, 0]]}]}, "damaged"),
        ({"people": [{"name": "Ada", "seconds": [], "embeddings": []}]}, "damaged"),
        ({"people": [{"name": "Ada", "seconds": [3], "embeddings": [[1, 0]]}] * 2}, "same name"),
        ({"people": [{"name": "unknown", "seconds": [3], "embeddings": [[1, 0]]}]}, "own labels"),
    ],
)
def test_a_damaged_file_is_refused(people, refused, change, cause):
    people.write_text(json.dumps(json.loads(STORED.read_bytes()) | change))
    assert cause in refused("people", people)
