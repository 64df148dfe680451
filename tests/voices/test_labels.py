"""Who is who, with a small network and the bundled meeting's voices in other seats."""

import threading
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.signal import istft, stft

import streamsep
from streamsep import cli
from streamsep.configure import configure
from streamsep.evaluation.turn_files import speakers_of_run
from streamsep.geometry import load_array, steering
from streamsep.pipeline.stream import Pipeline
from streamsep.sample import MEETING
from streamsep.voices.model import VoiceModel, load_voice_model
from streamsep.voices.people import Enrolled, write_people
from tests.meeting import MIX, RATE, SPEAKERS, TRUE_TURNS, VOICES, passed_db
from tests.voices.networks import small_network

pytestmark = pytest.mark.filterwarnings("error::streamsep.SignalWarning", "error::RuntimeWarning")

# (talker, azimuth) of each turn: the first moves to a new seat, and the second takes the one that they left.
SEATS = (1, 30), (2, 150), (3, 265), (1, 90), (2, 30)
TURN_SECONDS, STEP_SECONDS = 3.4, 5


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return str(small_network(tmp_path_factory.mktemp("voices") / "small.onnx"))


def words(talker, turn):
    start = round(RATE * [each for each, who in zip(TRUE_TURNS, SPEAKERS, strict=True) if who == talker][turn].start)
    return VOICES[start : start + round(TURN_SECONDS * RATE), talker - 1]


@cache
def changing_seats():
    """The microphones, and each talker's voice."""
    voices, positions, mix = (
        np.zeros((RATE * (1 + STEP_SECONDS * len(SEATS)), 3)),
        load_array(MEETING.array).positions,
        0,
    )
    for number, (talker, azimuth) in enumerate(SEATS):
        turn = np.zeros(len(voices))
        turn[RATE * (1 + STEP_SECONDS * number) :][: round(TURN_SECONDS * RATE)] = words(talker, number // 3)
        frequencies, _, spectra = stft(turn, RATE, nperseg=512)
        mix += istft(steering.steering_vectors(positions, frequencies, azimuth)[..., None] * spectra)[1].T[: len(turn)]
        voices[:, talker - 1] += turn
    return mix + 3e-4 * np.random.default_rng(0).standard_normal(mix.shape), voices


def speakers(turns):
    """At the middle of each turn of SEATS."""
    middles = 1 + STEP_SECONDS * np.arange(len(SEATS)) + TURN_SECONDS / 2
    return [next((turn.speaker for turn in turns if turn.start < at < turn.end), None) for at in middles]


def streamed(x, **options):
    separator = streamsep.Separator(4, RATE, "auto", latency=32, **options)
    return separator, np.concatenate([separator.process(x), separator.flush()])


def test_a_stream_follows_people_to_other_seats_and_its_audio_stays_as_it_is(model):
    (by_place, usual), (by_voice, audio) = (streamed(changing_seats()[0], voice_model=each) for each in (None, model))
    assert speakers(by_place.speaker_turns) == [f"speaker_{n}" for n in (1, 2, 3, 4, 1)]
    assert speakers(by_voice.speaker_turns) == [f"speaker_{talker}" for talker, _ in SEATS]
    assert by_voice.status().speakers == ("speaker_2", "speaker_2", "speaker_3", "speaker_1")
    assert by_voice.turns == by_place.turns
    np.testing.assert_array_equal(audio, usual)


def test_people_who_stay_seated_keep_their_labels(model):
    assert [turn.speaker for turn in streamed(MIX, voice_model=model)[0].speaker_turns] == [
        f"speaker_{n}" for n in SPEAKERS
    ]


@pytest.mark.parametrize("images", [False, True])
def test_full_batch_gives_each_person_one_source(model, images):
    mix, voices = changing_seats()
    result = streamsep.analyze(mix, RATE, "auto", voice_model=model, array=MEETING.array, images=images)
    assert [turn.source for turn in result.turns] == [talker for talker, _ in SEATS]
    assert speakers(result.speaker_turns) == [f"speaker_{talker}" for talker, _ in SEATS]
    np.testing.assert_allclose(result.azimuths_deg, [90, 30, 265], atol=4)
    audio = result.audio[:, :, 0] if images else result.audio
    for number, (talker, _) in enumerate(SEATS):
        start = 1 + STEP_SECONDS * number
        assert passed_db(voices[:, talker - 1], audio[:, talker - 1], start, start + TURN_SECONDS) > -6
        assert np.abs(np.delete(audio, talker - 1, 1)[start * RATE : (start + 3) * RATE]).max() < 0.1 * voices.max()


def test_regrouping_loses_no_speech_even_of_those_who_get_no_source(model, tmp_path):
    soundfile.write(tmp_path / "mix.wav", changing_seats()[0], RATE, "FLOAT")
    for out, flags in {"usual": [], "two": ["--voice-model", model, "--max-sources", "2"]}.items():
        flags += ["--sources", "auto", "--array", str(MEETING.array), "--out", str(tmp_path / out)]
        assert cli.run(["offline", str(tmp_path / "mix.wav"), *flags]) == 0
    usual, two = (soundfile.read(tmp_path / out / "speech.wav")[0] for out in ("usual", "two"))
    np.testing.assert_allclose(two, usual, atol=1e-6)
    assert speakers(speakers_of_run(tmp_path / "two/speakers.rttm")) == [
        "speaker_1",
        "speaker_2",
        None,
        "speaker_1",
        "speaker_2",
    ]
    assert "raise --max-sources" in (tmp_path / "two/run.json").read_text()
    assert {line.split(",")[1] for line in (tmp_path / "two/directions.csv").read_text().splitlines()[1:]} == {"1", "2"}


def test_a_recording_without_speech_has_no_sources(model):
    with pytest.warns(streamsep.SignalWarning, match="No talker"):
        noise = 1e-3 * np.random.default_rng(0).standard_normal((RATE, 4))
        assert streamsep.separate(noise, RATE, "auto", voice_model=model).shape == (RATE, 0)


def test_enrolled_people_are_named_and_a_stranger_is_not(model, tmp_path):
    network, people = load_voice_model(model), tmp_path / "people.json"
    enrolled = {"Ada Lovelace": words(1, 2), "李明": words(3, 1)}
    write_people(
        people, network, [Enrolled(name, network.embed(x, RATE)[None], np.array([3.0])) for name, x in enrolled.items()]
    )
    named = ["Ada Lovelace", "speaker_2", "李明", "Ada Lovelace", "speaker_2"]
    assert speakers(streamed(changing_seats()[0], people=people)[0].speaker_turns) == named
    assert speakers(streamsep.analyze(changing_seats()[0], RATE, "auto", people=people).speaker_turns) == named


def test_a_live_stream_does_not_wait_for_the_model(model, monkeypatch):
    pipeline = Pipeline(configure(4, RATE, "auto", streaming=True, latency=32, voice_model=model), realtime=True)
    release, embed = threading.Event(), VoiceModel.embed
    monkeypatch.setattr(VoiceModel, "embed", lambda *given: (release.wait(60), embed(*given))[1])
    ended = [
        news.speaker for piece in pipeline.process(MIX[: 12 * RATE]) for news in piece.turns if news.end and news.source
    ]
    assert ended == ["speaker_1", "speaker_2"] and not release.is_set()
    release.set()
    pipeline.flush()


def test_a_reset_forgets_the_voices_and_goes_on_counting(model):
    separator = streamsep.Separator(4, RATE, "auto", latency=32, voice_model=model)
    separator.process(changing_seats()[0][: 4 * RATE])  # within a turn
    separator.reset()
    separator.process(changing_seats()[0][15 * RATE : 21 * RATE])
    assert [turn.speaker for turn in separator.speaker_turns] == ["speaker_1", "speaker_2"]
