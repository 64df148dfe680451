"""What a running stream can be told to do, and the JSON object that stands for each command."""

import json
from dataclasses import dataclass
from typing import Any, Literal

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.zones import Zones, parse_zones
from streamsep.options import Option, suggestion
from streamsep.textfiles import check_nesting

# Each command, and the key of its one value.
KEYS = {
    "status": None,
    "reset": None,
    "mute": "source",
    "unmute": "source",
    "forget": "source",
    "heading": "degrees",
    "listen-to": "zones",
    "ignore": "zones",
}
_NUMBERS = {
    "source": Option("source", int, None, "", 1, limits.SOURCES),
    "degrees": Option("degrees", float, None, "", -limits.DEGREES, limits.DEGREES),
}


@dataclass(frozen=True)
class Command:
    """Its values have been checked by themselves. Whether it suits the stream is for `Pipeline.apply` to say."""

    name: Literal["status", "reset", "mute", "unmute", "forget", "heading", "listen-to", "ignore"]
    source: int = 0  # of mute, unmute and forget, from 1
    degrees: float = 0.0  # of heading
    zones: Zones = ()  # of listen-to and ignore; none lifts the restriction

    def to_json(self) -> dict[str, Any]:
        key = KEYS[self.name]
        return {"command": self.name} | ({key: getattr(self, key)} if key else {})


def key_of(name: str) -> str | None:
    """Raises UsageError if there is no such command."""
    if name not in KEYS:
        raise UsageError(f"There is no command {name[:40]!r}: {suggestion(name, KEYS)}")
    return KEYS[name]


def checked_command(name: Any, value: Any = None) -> Command:
    """`value` is the command's own, or its text."""
    if (key := key_of(name)) is None:
        return Command(name)
    if key == "zones":
        return Command(name, zones=parse_zones(value, name))
    if value is None:
        raise UsageError(f"{name} needs a number: give its {key}.")
    return Command(name, **{key: _NUMBERS[key].parse(value)})


def parse_request(request: bytes) -> Command:
    """From one JSON object, with just the keys that its command has."""
    try:
        check_nesting(text := request.decode())
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or not isinstance(name := fields.pop("command", None), str):
        raise UsageError('A request is one JSON object that names a command, such as {"command": "status"}.')
    key = key_of(name)
    if list(fields) != [key] * bool(key):
        raise UsageError(f"{name} takes {f'the key {key} and no other' if key else 'no other key'}, besides command.")
    value = fields.get(key)
    if key and type(value) not in ((str, list) if key == "zones" else (int, float)):
        wanted = "text or a list of pairs" if key == "zones" else "a number"
        raise UsageError(f"{key} must be {wanted}, not {json.dumps(value)[:40]}.")
    return checked_command(name, value)
