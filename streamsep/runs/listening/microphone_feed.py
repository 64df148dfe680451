"""What `listen --microphone` carries: all the speech of a stream, or one source."""

from collections.abc import Callable

from streamsep.outputs.playback.microphone import VirtualMicrophone
from streamsep.outputs.playback.sound_server import check_microphone
from streamsep.wire.message import Message
from streamsep.wire.timeline import Timeline

USUAL_RATE = 16000
_NOT_CLEANED = "Most methods' sources add up to the raw microphone: separate with --sources auto, or give --source N."


class MicrophoneFeed:
    """The microphone is there from the start, so that a program can pick it before the stream begins."""

    def __init__(self, name: str, source: int | None, tell: Callable[[str], None]) -> None:
        check_microphone(name)
        self._source, self._tell = source, tell
        self._microphone = VirtualMicrophone(name, USUAL_RATE)
        self.play = self._microphone.play
        self._timeline = Timeline(USUAL_RATE, lambda _: None)
        self._said: set[str] = set()
        tell(f"The microphone {name!r} is ready, with {f'source {source}' if source else 'all the speech'}.")

    def take(self, message: Message, is_speech: bool) -> None:
        """The messages that are speech add up to all of it."""
        is_carried = message.topic == f"audio/{self._source}/" if self._source else is_speech
        if not is_carried and message.kind != "status":
            return
        if message.rate != self._microphone.rate:
            self._timeline = Timeline(message.rate, lambda _: None)
            if self._microphone.change_rate(message.rate):
                self._tell(
                    f"The stream is at {message.rate} Hz, so the microphone was made anew: pick it again if need be."
                )
        if not is_carried:
            if not (self._source or message.header.get("max_sources")):
                self._tell_once(_NOT_CLEANED)
        elif len(message.data):
            piece = self._timeline.place(message)
            self._microphone.buffer.add(piece.position, piece.samples[:, 0])
            if self._microphone.buffer.skipped:
                self._tell_once("Audio comes faster than the microphone gives it out, so some is skipped.")

    def close(self) -> None:
        self._microphone.close()

    def _tell_once(self, sentence: str) -> None:
        if sentence not in self._said:
            self._said.add(sentence)
            self._tell(sentence)
