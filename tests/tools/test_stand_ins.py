"""What an outsider gets: the project's own renderers and scores, and the stand-ins for the evaluation data."""

import os
import shutil

import numpy as np
import pytest
import soundfile

from offline import data
from offline.rendering import meeting_recipes, rough, scenes, score
from offline.scenes import load_scene
from streamsep import evaluate
from streamsep.inputs.files import Recording
from tools.benchmarks.quality import streamed as streamed_scene
from tools.scenes.meetings import load_meeting, streamed


@pytest.fixture
def outsider(monkeypatch, tmp_path):
    if not shutil.which("espeak-ng") and not os.environ.get("CI"):
        pytest.skip("eSpeak NG is not installed")
    monkeypatch.delenv("STREAMSEP_SHARED", raising=False)
    monkeypatch.setattr(data, "BUILD", tmp_path)
    data.shared_module.cache_clear()
    yield
    data.shared_module.cache_clear()


def test_stand_ins_are_made_separated_and_scored(outsider, tmp_path):
    scene = load_scene("circle4")
    assert scene.gain(streamed_scene(scene)[0]) > 6
    pair = meeting_recipes.seated((2033, 20, 1.2), (3080, 130, 1.4))
    meeting = load_meeting("short", meeting_recipes.Meeting("ring4", 0.25, pair, "bike", seconds=25))
    talkers = streamed(meeting)
    assert talkers.count == 2 and meeting.gain(talkers.audio) > 8 and meeting.diarization_error(talkers.turns) < 0.1
    rough.render(scene.folder, tmp_path / "rough")
    with Recording([tmp_path / "rough/s24_in_32/input_1.wav"], None) as recording:
        np.testing.assert_allclose(recording.read_all(), scene.mix, atol=1e-6)


def test_our_renderer_and_scores_agree_with_those_of_the_published_figures(scene, tmp_path):
    published = scene("move4")
    scenes.render(scenes.SCENES["move4"], tmp_path)
    np.testing.assert_allclose(soundfile.read(tmp_path / "mix.wav")[0], published.mix, atol=1e-5)
    for name, recipe in meeting_recipes.MEETINGS.items():
        theirs = vars(data.shared_module("meetings").MEETINGS[name])
        assert all(repr(value) == repr(theirs[field]) for field, value in vars(recipe).items()), name
    leaky = published.references[:, ::-1] + 0.2 * published.mix[:, 1:3]
    ours = score.improvement(published.references.T, leaky.T, published.mix[:, 0])
    assert ours.mean() == pytest.approx(published.gain(leaky, 0), abs=0.01)


def test_evaluate_gives_the_turn_gain_of_the_datas_own_scorer():
    if not (folder := data.given_folder()) or not (folder / "score_meeting.py").exists():
        pytest.skip("STREAMSEP_SHARED has no score_meeting.py")
    meeting = load_meeting("pub2")
    leaky = meeting.references[:, ::-1] + 0.1 * meeting.mix[:, :2]
    theirs = data.shared_module("score_meeting").gains(meeting.references, meeting.turns, leaky, meeting.mix[:, 0])[0]
    ours = evaluate(meeting.references, leaky, meeting.mix, rate=meeting.rate, turns=meeting.segments).by_turns
    assert ours.references == pytest.approx(theirs, abs=0.05) and ours.turn_sdr_gain == pytest.approx(
        meeting.gain(leaky)
    )
