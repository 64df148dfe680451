"""What `--sources auto` promises on a few of the evaluation meetings. The whole tables are benchmarks."""

import numpy as np
import pytest
import soundfile

import streamsep
from offline.data import data_path
from tests.meeting import found
from tools.benchmarks import hard_rooms
from tools.benchmarks.speed.conversations import round_table
from tools.scenes.meetings import load_meeting, offline, streamed

pytestmark = pytest.mark.usefixtures("scene")  # skipped without the evaluation data


@pytest.mark.parametrize(
    ("name", "least", "options"), [("chat", 14.5, {"array": None}), ("pub2", 13, {}), ("hall2", 14.5, {"array": None})]
)
def test_a_stream(name, least, options):
    meeting = load_meeting(name)
    talkers = streamed(meeting, **options)
    assert talkers.count == meeting.talkers
    assert meeting.gain(talkers.audio) > least
    assert meeting.diarization_error(talkers.turns) < 0.05


def test_sixteen_microphones_find_every_talker():
    meeting = round_table(3, seconds=28)
    assert streamed(meeting).count == len({turn["talker"] for turn in meeting.turns}) == 3


def test_hindsight():
    meeting = load_meeting("pub2")
    talkers = offline(meeting)
    assert talkers.count == 2 and meeting.gain(talkers.audio) > 15.5
    assert meeting.diarization_error(talkers.turns) < 0.05


@pytest.mark.parametrize(("name", "count"), [("one_talker_8ch", 1), ("two_talkers_7ch", 2)])
def test_real_recordings_are_counted(name, count):
    x, rate = soundfile.read(data_path(f"recordings/{name}.flac"))
    assert found(x, rate)[0].any(0).sum() == streamsep.separate(x, rate, "auto").shape[1] == count


@pytest.mark.parametrize(("name", "least"), [("walk2", 12), ("clash2", 13), ("robot2", 14), ("echo2", 28)])
def test_hard_rooms(name, least):
    meeting = load_meeting(name)
    talkers = streamed(meeting)
    assert talkers.count == meeting.talkers and meeting.gain(talkers.audio) > least


def test_a_real_walker_stays_on_one_output():
    assert hard_rooms.walker_shares().max() >= 0.85


def test_real_sources_at_once_are_counted_and_placed():
    right, errors = hard_rooms.respeaker_errors()
    assert right >= 8 and np.median(errors[:, 0]) < 5


def test_a_real_echo_is_cancelled():
    from_five_seconds, worst_second = hard_rooms.on_real_echo(hard_rooms.cancel)
    assert from_five_seconds >= 18 and worst_second >= -1
