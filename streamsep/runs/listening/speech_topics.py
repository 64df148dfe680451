"""All the speech of a stream, in as few messages as it allows."""

from streamsep.runs.listening.options import SPEECH
from streamsep.wire.message import Message
from streamsep.wire.subscriber import ChangingSubscriber

PARTS = "audio/", "unassigned/"


class SpeechTopics:
    """Takes speech/ from a stream that has it, and from any other the parts that add up to it.

    The first speech/ only says that there is one, since some of its parts may have come before it.
    """

    def __init__(self, subscriber: ChangingSubscriber, may_drop_parts: bool) -> None:
        self._subscriber, self._may_drop_parts = subscriber, may_drop_parts
        self._first: Message | None = None  # of this stream's speech/
        self._has_dropped = False

    def expect_another_stream(self) -> None:
        """It may have no speech/."""
        self._drop_parts(False)

    def carries(self, message: Message) -> bool:
        """Whether to mix this in. Give it every message."""
        if message.kind == "end" or (self._first and message.stream != self._first.stream):
            self._first = None
            self.expect_another_stream()
        if message.kind != SPEECH:
            return message.topic.startswith(PARTS) and (self._first is None or message.start <= self._first.start)
        if self._first is None:
            self._first = message
            return False
        self._drop_parts(self._may_drop_parts)
        return True

    def _drop_parts(self, drops: bool) -> None:
        if drops != self._has_dropped:
            self._has_dropped = drops
            self._subscriber.change_topics(*((PARTS, ()) if drops else ((), PARTS)))
