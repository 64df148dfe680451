"""Arrays in ODAS's configuration files, which are written in libconfig's syntax."""

import re
from typing import Any

from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array
from streamsep.textfiles import parse_number

_TOKEN = re.compile(
    r"""(?P<skipped> \s+ | (?:\#|//)[^\n]* | /\*.*?(?:\*/|\Z) | [;,] )
      | (?P<token> "(?:[^"\\]|\\.)*" | [^\s"\#/;,:=(){}\[\]]+ | . )""",
    re.VERBOSE | re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}


def from_odas(text: str) -> MicrophoneArray:
    settings = _Parser(text).group("")
    microphones = _setting(settings, "general", "mics")
    if not isinstance(microphones, list):
        raise UsageError("There is no list general.mics: give the .cfg file that ODAS runs with.")
    positions = [_setting(microphone, "mu") for microphone in microphones]
    for number, position in enumerate(positions, 1):
        if not isinstance(position, list) or [type(value) for value in position] != [float] * 3:
            raise UsageError(f"Microphone {number} of general.mics has no position: write mu = (x, y, z) in metres.")
    stream_channels, channels = _setting(settings, "raw", "nchannels"), _setting(settings, "mapping", "map")
    if stream_channels is None or channels is None or (rate := _setting(settings, "raw", "fs")) is None:
        raise UsageError("One of raw.fS, raw.nChannels and mapping.map is missing or misspelt: give all three.")
    if not isinstance(channels, list) or not all(isinstance(channel, float) and channel >= 1 for channel in channels):
        raise UsageError("mapping.map must be a list of channels counted from 1.")
    if len(channels) != len(positions):
        raise UsageError(
            f"mapping.map has {len(channels)} channels but general.mics has {len(positions)} microphones: "
            "make them agree."
        )
    if isinstance(stream_channels, float) and max(channels, default=0) > stream_channels:
        raise UsageError(f"mapping.map names channel {max(channels):g} of {stream_channels:g}: correct raw.nChannels.")
    return checked_array(positions, [channel - 1 for channel in channels], stream_channels, rate, has_axes=True)


def _setting(value: Any, *names: str) -> Any:
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return value


class _Parser:
    """Groups become dictionaries with lower-case keys, lists become lists, and numbers become floats."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = (match for match in _TOKEN.finditer(text) if match["token"])
        self._position = 0

    def group(self, closer: str) -> dict[str, Any]:
        settings = {}
        while (name := self._next()) != closer:
            if name.startswith('"'):  # the continuation of a string
                continue
            if not name[:1].isalpha() or self._next() not in (":", "="):
                raise self._error("a setting such as name = value" if name else "a closing }")
            settings[name.lower()] = self._value(self._next())
        return settings

    def _value(self, token: str) -> Any:
        if token == "{":
            return self.group("}")
        if token in _CLOSERS:
            return [self._value(item) for item in iter(self._next, _CLOSERS[token])]
        if token in ("", ")", "]", "}", ":", "="):
            raise self._error("a value or the matching bracket")
        number = parse_number(token.rstrip("L"))
        return token if number is None else number

    def _next(self) -> str:
        match = next(self._tokens, None)
        self._position = match.start() if match else len(self._text.rstrip())
        return match["token"] if match else ""

    def _error(self, wanted: str) -> UsageError:
        line = self._text.count("\n", 0, self._position) + 1
        return UsageError(f"Line {line} is not in the syntax of an ODAS file: it needs {wanted}.")
