"""What `--sources auto` promises on a few of the evaluation meetings. tools/meeting_quality.py has the whole tables."""

import pytest
import soundfile

import streamsep
from tests.meeting import found
from tools.meetings import load_meeting, offline, streamed
from tools.scenes import shared_folder

pytestmark = pytest.mark.usefixtures("scene")  # skipped without the evaluation data


@pytest.mark.parametrize(("name", "least"), [("chat", 14.5), ("pub2", 13), ("hall2", 14.5)])
@pytest.mark.parametrize("options", [{}, {"array": None}], ids=["array", "no array"])
def test_a_stream(name, least, options):
    meeting = load_meeting(name)
    talkers = streamed(meeting, **options)
    assert talkers.count == meeting.talkers
    assert meeting.gain(talkers.audio) > least
    assert meeting.diarization_error(talkers.turns) < 0.05


def test_hindsight():
    meeting = load_meeting("pub2")
    talkers = offline(meeting)
    assert talkers.count == 2 and meeting.gain(talkers.audio) > 15.5
    assert meeting.diarization_error(talkers.turns) < 0.05


@pytest.mark.parametrize(("name", "count"), [("one_talker_8ch", 1), ("two_talkers_7ch", 2)])
def test_real_recordings_are_counted(name, count):
    x, rate = soundfile.read(shared_folder() / f"data/recordings/{name}.flac")
    assert found(x, rate)[0].any(0).sum() == streamsep.separate(x, rate, "auto").shape[1] == count
