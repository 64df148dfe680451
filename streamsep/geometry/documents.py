"""Arrays in TOML and JSON."""

import json
from collections.abc import Iterable
from typing import Any

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.geometry.array import MicrophoneArray, checked_array
from streamsep.options import suggestion
from streamsep.textfiles import check_nesting, parse_number, parse_toml

_KEYS = ("positions", "channels", "stream_channels", "rate", "name")
_SYNONYMS = {"microphones": "positions", "mics": "positions"}


def from_toml(text: str) -> MicrophoneArray:
    try:
        document = parse_toml(text)
    except ValueError as error:
        raise UsageError(f"This is not valid TOML: correct it ({error}).") from None
    return _from_document(document)


def from_json(text: str) -> MicrophoneArray:
    try:
        check_nesting(text)
        document = json.loads(text.replace("\xa0", " "), object_pairs_hook=_by_plain_key)
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(f"This is not valid JSON: correct it ({error}).") from None
    return _from_document(document if isinstance(document, dict) else {"positions": document})


def _from_document(document: dict[str, Any]) -> MicrophoneArray:
    values = _known(document, _KEYS)
    values.pop("name", None)
    points = values.pop("positions", None)
    if not isinstance(points, list):
        raise UsageError("There is no list of positions: add positions, with [x, y, z] in metres for each microphone.")
    if len(points) > limits.CHANNELS:
        raise UsageError(f"An array must have from 2 to {limits.CHANNELS} microphones, not {len(points)}.")
    has_names = any(isinstance(point, dict) for point in points)
    return checked_array([_point(point, index) for index, point in enumerate(points)], **values, has_axes=has_names)


def _point(point: Any, index: int) -> list[float]:
    if isinstance(point, dict):
        axes = _known(point, ("x", "y", "z", "name"))
        point = [axes.get("x"), axes.get("y"), axes.get("z", 0)]
    numbers = [parse_number(str(value)) for value in point] if isinstance(point, list) else [None]
    if None in numbers:
        raise UsageError(f"Position {index} (counted from 0) must be [x, y, z] in metres, not {point!r:.60}.")
    return [number for number in numbers if number is not None]


def _known(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    values = _by_plain_key(table.items())
    for key in values:
        if key not in keys:
            raise UsageError(f"There is no key {key!r:.60}: {suggestion(key, keys)}")
    return values


def _by_plain_key(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for written, value in pairs:
        key = "_".join(written.lower().replace("-", " ").split())
        key = _SYNONYMS.get(key, key)
        if key in values:
            raise UsageError(f"The key {key!r:.60} is given twice: keep one.")
        values[key] = value
    return values
