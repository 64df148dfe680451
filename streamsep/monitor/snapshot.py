"""All that the page shows of one run of a publisher, as plain values. None of it grows with the stream's length."""

from collections import deque
from math import exp, inf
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
_MOST_ZONES = 360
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
        active, muted = self._active(), self._flags("muted")
        tracks = {
            track: {
                "level": level if is_live and (level := levels.get(track)) is not None and level > SILENCE_DB else None,
                "active": is_live and active[track] if track in active else None,
                "azimuth": azimuths.get(track),
                "tiles": picture.tiles_since(self._conversation.owned_since(int(track)) if track.isdigit() else -inf),
                "speaker": self._conversation.owner(int(track)) if track.isdigit() else None,
                "muted": muted.get(track, False),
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
            "steering": {
                "listenTo": self._zones("listen_to"),
                "ignore": self._zones("ignore"),
                "heading": number_or_none(self._field("heading_deg")),
            },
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
        is_only_noise = self._conversation.is_only_noise
        active = {track: is_on and not is_only_noise(int(track)) for track, is_on in self._flags("active").items()}
        return active | {"unassigned": self._conversation.is_speaking(UNASSIGNED)}

    def _flags(self, name: str) -> dict[str, bool]:
        return {str(source): flag is True for source, flag in enumerate(self._list(name, limits.SOURCES), 1)}

    def _zones(self, name: str) -> list[list[float]]:
        pairs = [zone for zone in self._list(name, _MOST_ZONES) if isinstance(zone, list) and len(zone) == 2]
        return [pair for pair in pairs if None not in map(number_or_none, pair)]

    def _list(self, name: str, most: int) -> list[Any]:
        values = self._field(name)
        return values[:most] if isinstance(values, list) else []

    def _field(self, name: str) -> Any:
        return self._status.header.get(name) if self._status else None

    def _sentences(self, name: str) -> list[str]:
        return [str(each)[:_LONGEST_SENTENCE] for each in self._list(name, limits.CHANNELS)]


def _by_track(values: list[float | None]) -> dict[str, float | None]:
    return {str(source): value for source, value in enumerate(values, 1)}
