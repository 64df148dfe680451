"""A talker whom the first pass over a recording finds, and the second does not hear."""

import json

import numpy as np
import pytest
import soundfile

import streamsep
from streamsep import cli
from streamsep.conversation.config import TUNING
from streamsep.conversation.tracks.survey import Survey, Trajectory, Waypoint
from streamsep.conversation.tracks.track import Track
from streamsep.evaluation.turn_files import turns_of_run
from streamsep.sample import MEETING
from tests.meeting import MIX, RATE, assert_turns_are_true


@pytest.fixture(autouse=True)
def with_a_talker_who_is_not_there(monkeypatch):
    ghost, most_heard = Track(np.array([9, -9, 9, -9]) * 1e-4, np.full(4, 0.5), -9, TUNING.motion), Survey.most_heard
    monkeypatch.setattr(
        Survey,
        "most_heard",
        lambda *given: {ghost: Trajectory(ghost, [Waypoint(-9, ghost.delays)])} | most_heard(*given),
    )


def test_they_get_no_file_and_no_number(tmp_path):
    flags = ["--sources", "auto", "--array", str(MEETING.array), "--out", str(tmp_path)]
    assert cli.run(["offline", str(MEETING.mixture), *flags]) == 0
    sources, summary = sorted(tmp_path.glob("source_*.wav")), json.loads((tmp_path / "run.json").read_text())
    assert len(sources) == summary["sources"] == len(summary["azimuths_deg"]) == 3
    assert all(soundfile.read(path)[0].any() and soundfile.info(path).frames == len(MIX) for path in sources)
    assert_turns_are_true(turns_of_run(tmp_path / "turns.rttm"))


def test_they_get_no_column():
    assert streamsep.separate(MIX[: 5 * RATE], RATE, "auto").any(0).tolist() == [True]
