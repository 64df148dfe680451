"""Which messages make up all the speech."""

from types import SimpleNamespace

import pytest

from streamsep.runs.listening.speech_topics import PARTS, SpeechTopics
from streamsep.wire.message import decode
from tests.wire.peers import frames

TOPICS = "speech/", "unassigned/", "audio/1/"


def carried(speech, topics, stream, start):
    messages = (decode(frames(topic, stream=stream, start=start, source=int("1" in topic))) for topic in topics)
    return {message.topic for message in messages if speech.carries(message)}


@pytest.mark.parametrize("topics", [TOPICS, TOPICS[::-1]])
def test_each_hop_is_carried_once_and_the_parts_come_back_for_another_stream(topics):
    changes = []
    speech = SpeechTopics(SimpleNamespace(change_topics=lambda *change: changes.append(change)), may_drop_parts=True)
    assert carried(speech, topics, "a", 0) == {"unassigned/", "audio/1/"} and not changes
    assert carried(speech, topics, "a", 2) == {"speech/"} and changes == [(PARTS, ())]
    speech.expect_another_stream()
    assert changes[1:] == [((), PARTS)]
    assert carried(speech, topics, "a", 4) == {"speech/"} and changes[2:] == [(PARTS, ())]
    assert carried(speech, ["audio/1/"], "b", 6) == {"audio/1/"} and changes[3:] == [((), PARTS)]
