"""Refuses a stream that lacks what `listen` was asked for."""

from math import inf

from streamsep.errors import UsageError
from streamsep.runs.listening.options import SPEECH, Listening
from streamsep.turns import UNASSIGNED
from streamsep.wire.message import Message

_PATIENCE_STATUSES = 10  # subscriptions take effect one by one
_NO_SPEECH = "The stream carries no speech/: separate with --sources auto, or give a source's number."


class Expectations:
    def __init__(self, options: Listening) -> None:
        wanted = options.play, options.stdout, options.source
        self.sources: set[int] = set()  # that have been heard, or else heard of
        self._hears_all = not options.has_only_microphone
        self._highest = max((each for each in wanted if isinstance(each, int)), default=0)
        self._statuses_left = _PATIENCE_STATUSES if SPEECH in wanted else inf  # for speech/ to follow the sources

    def note_audio(self, message: Message) -> None:
        if message.kind == SPEECH:
            self._statuses_left = inf
        elif message.source != UNASSIGNED:
            self.sources.add(message.source)

    def check_status(self, message: Message) -> None:
        most, levels = message.header.get("max_sources"), message.header.get("levels_db")
        listed = len(levels) if isinstance(levels, list) else 0
        self._require_sources(most if isinstance(most, int) else listed)
        if not self._hears_all:
            self.sources.update(range(1, listed + 1))
        self._statuses_left -= bool(self.sources)
        if self._statuses_left < 0:
            raise UsageError(_NO_SPEECH)

    def check_end(self) -> None:
        self._require_sources(max(self.sources, default=0))
        if self.sources and self._statuses_left < inf:
            raise UsageError(_NO_SPEECH)

    def _require_sources(self, sources: int) -> None:
        if 0 < sources < self._highest:
            raise UsageError(f"The stream has no source {self._highest}: choose one from 1 to {sources}.")
