"""All that the page shows of one run of a publisher, as plain values. None of it grows with the stream's length."""

from collections import deque
from math import exp
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.monitor.conversation import Conversation
from streamsep.monitor.spectrogram import Picture
from streamsep.turns import UNASSIGNED
from streamsep.wire.message import UNASSIGNED_TURNS, Message
from streamsep.wire.status import SILENCE_DB, decibels
from streamsep.wire.turn_following import number_or_none, numbers_in

TOPICS = ("audio/", "speech/", "unassigned/", "mixture/", "mics/", "status/", "turns/", UNASSIGNED_TURNS)
_NAMED_TRACKS = {"mixture": "microphone", "mics": "microphone", "speech": "speech", "unassigned": "unassigned"}
_FIGURES = "load", "latency_ms", "backlog_ms", "dropped_samples", "unlearned_blocks", "resets", "rate"
_MOST_SAMPLES = 2**18  # of one message; streamsep's own have a quarter of that at most
_WARNINGS = 6
_LONGEST_SENTENCE = 500
_LEVEL_SECONDS = 0.1
_FADE = 0.01  # steps by which the loudest shade is forgotten with each column


def track_of(message: Message) -> str | None:
    """A track is anything that can be seen and heard: a source, by its number, or one of _NAMED_TRACKS."""
    if not message.data.size:
        return None
    return str(message.source) if message.kind == "audio" else _NAMED_TRACKS.get(message.kind)


def first_channel(message: Message) -> np.ndarray:
    return message.data.reshape(len(message.data), -1)[:_MOST_SAMPLES, 0]


class StreamState:
    def __init__(self, stream: str | None = None) -> None:
        self.stream = stream
        self.has_ended = False
        self._status: Message | None = None
        self._conversation = Conversation()
        self._pictures: dict[str, Picture] = {}
        self._powers: dict[str, float] = {}  # of the named tracks, whose levels status/ does not give
        self._warnings: deque[str] = deque(maxlen=_WARNINGS)
        self._lost = self._newest = 0
        self._loudest = 0.0

    @property
    def is_unplugged(self) -> bool:
        return self._field("device") == "lost"

    def take(self, message: Message) -> None:
        self._lost += message.lost
        self.has_ended = message.kind == "end"
        self._conversation.take(message)
        if message.kind == "status":
            self._status = message
            for sentence in self._sentences("warnings"):
                if sentence in self._warnings:
                    self._warnings.remove(sentence)
                self._warnings.appendleft(sentence)
        elif track := track_of(message):
            self._take_sound(track, message)

    def to_json(self, is_live: bool) -> dict[str, Any]:
        """Unless `is_live`, nothing sounds and nothing has a level."""
        status = self._status
        levels, azimuths = (
            _by_track(numbers_in(status, name) if status else []) for name in ("levels_db", "azimuths_deg")
        )
        levels |= {track: decibels(np.array([power]))[0] for track, power in self._powers.items()}
        active = self._active()
        tracks = {
            track: {
                "level": level if is_live and (level := levels.get(track)) is not None and level > SILENCE_DB else None,
                "active": is_live and active[track] if track in active else None,
                "azimuth": azimuths.get(track),
                "tiles": dict(picture.tiles),
            }
            for track, picture in self._pictures.items()
        }
        return {
            "stream": self.stream,
            "tracks": tracks,
            "newest": self._newest,
            "loudest": round(self._loudest),
            "conversation": self._conversation.to_json(),
            "findsTalkers": bool(self._field("max_sources")),
            "hasDirections": isinstance(self._field("azimuths_deg"), list),
            "figures": {name: number_or_none(self._field(name)) for name in _FIGURES},
            "lost": self._lost if self.stream else None,
            "faults": self._sentences("faults"),
            "warnings": list(self._warnings),
        }

    def _take_sound(self, track: str, message: Message) -> None:
        samples = first_channel(message)
        if track not in self._pictures or self._pictures[track].rate != message.rate:
            self._pictures[track] = Picture(message.rate)
        end, loudest = self._pictures[track].add(samples, message.start)
        self._loudest = max(self._loudest - _FADE * max(end - self._newest, 0), loudest)
        self._newest = max(self._newest, end)
        if message.kind != "audio":
            kept = exp(-len(samples) / message.rate / _LEVEL_SECONDS)
            power = float(np.square(samples, dtype=float).mean())
            self._powers[track] = kept * self._powers.get(track, power) + (1 - kept) * power

    def _active(self) -> dict[str, bool]:
        told = self._field("active")
        sounding = enumerate(told[: limits.SOURCES] if isinstance(told, list) else (), 1)
        active = {
            str(source): is_on is True and not self._conversation.is_only_noise(source) for source, is_on in sounding
        }
        return active | {"unassigned": self._conversation.is_speaking(UNASSIGNED)}

    def _field(self, name: str) -> Any:
        return self._status.header.get(name) if self._status else None

    def _sentences(self, name: str) -> list[str]:
        values = self._field(name)
        return [str(each)[:_LONGEST_SENTENCE] for each in values[: limits.CHANNELS]] if isinstance(values, list) else []


def _by_track(values: list[float | None]) -> dict[str, float | None]:
    return {str(source): value for source, value in enumerate(values, 1)}
