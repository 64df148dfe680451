"""Receives a stream on a thread of its own. Utterances wait on disk, so a slow model neither blocks nor loses any."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Self

import numpy as np

from streamsep.limits import POLL_SECONDS
from streamsep.runs.stop import Stop
from streamsep.transcription.from_stream import StreamUtterances
from streamsep.transcription.utterances import Utterance
from streamsep.wire.subscriber import Subscriber

_MOST_AT_ONCE = 30  # they share windows, so the further Whisper is behind, the faster it goes


class Backlog:
    """Iteration gives the utterances that are waiting, and ends after the last one before end/, or before a stop."""

    def __init__(self, subscriber: Subscriber, folder: Path, stop: Stop, warn: Callable[[str], None]) -> None:
        self._subscriber, self._stop = subscriber, stop
        self._utterances = StreamUtterances(warn)
        self._paths = (folder / f"{number}.npy" for number in count())
        self._waiting: SimpleQueue[tuple[Utterance, Path]] = SimpleQueue()
        self._failure: Exception | None = None
        self._closing = Event()
        self._thread = Thread(target=self._receive, name="streamsep-receiver", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()

    def __len__(self) -> int:
        return self._waiting.qsize()

    @property
    def is_receiving(self) -> bool:
        return self._thread.is_alive()

    def __iter__(self) -> Iterator[list[Utterance]]:
        while self.is_receiving or len(self):
            try:
                waiting = [self._waiting.get(timeout=POLL_SECONDS)]
            except Empty:
                continue
            waiting += [self._waiting.get() for _ in range(min(len(self), _MOST_AT_ONCE - 1))]
            utterances = [utterance._replace(samples=np.load(path)) for utterance, path in waiting]
            for _, path in waiting:
                with suppress(OSError):
                    path.unlink()
            yield utterances
        if self._failure:
            raise self._failure

    def _receive(self) -> None:
        try:
            while not (self._stop.requested or self._closing.is_set()):
                if message := self._subscriber.receive(POLL_SECONDS):
                    self._keep(self._utterances.take(message))
                    if message.kind == "end":
                        break
                elif not self._subscriber.connected:  # a publisher that crashed ends no turn
                    self._keep(self._utterances.finish())
            self._keep(self._utterances.finish())
        except Exception as failure:
            self._failure = failure

    def _keep(self, utterances: list[Utterance]) -> None:
        for utterance, path in zip(utterances, self._paths, strict=False):
            np.save(path, utterance.samples)
            self._waiting.put((utterance._replace(samples=np.zeros(0)), path))
