"""What a running stream can be told to do."""

from dataclasses import dataclass
from typing import Literal

from streamsep.geometry.zones import Zones


@dataclass(frozen=True)
class Command:
    """Its values have been checked by themselves. Whether it suits the stream is for `Pipeline.apply` to say."""

    name: Literal["status", "reset", "mute", "unmute", "forget", "heading", "listen-to", "ignore"]
    source: int = 0  # of mute, unmute and forget, from 1
    degrees: float = 0.0  # of heading
    zones: Zones = ()  # of listen-to and ignore; none lifts the restriction
