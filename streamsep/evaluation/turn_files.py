"""Who spoke when, from an RTTM file or a JSON list."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from streamsep.errors import UsageError
from streamsep.textfiles import parse_number, read_text
from streamsep.turns import Turn

MOST_SPEAKERS = 10_000  # pairing those of two such files takes a table of 800 MB
LATEST_SECONDS = 1e9  # 30 years; a Unix time is later
_JSON_KEYS = (("speaker", "talker", "source"), ("start_time", "start"), ("end_time", "end"))


class Segment(NamedTuple):
    speaker: str
    start: float  # seconds
    end: float


_Entry = tuple[str, bool, Segment]  # a recording, whether this is a turn or else not scored, and its times


class Annotation(NamedTuple):
    turns: list[Segment]
    unscored: Sequence[Segment] = ()  # what NIST's md-eval leaves out


def read_turns(path: Path) -> list[Segment]:
    return read_annotation(path).turns


def read_annotation(path: Path, names: Sequence[str] = ()) -> Annotation:
    """Of one recording. Of several, it takes the first of these `names` that it has.

    The JSON is SegLST, or like it: objects with a speaker, a start and an end.
    """
    text = read_text(path)
    found = _from_json(path, text) if text.lstrip().startswith(("[", "{")) else _from_rttm(path, text)
    recordings = list(dict.fromkeys(recording for recording, _, _ in found))
    if wanted := next((name for name in names if name in recordings), None):
        found = [entry for entry in found if entry[0] == wanted]
    elif len(recordings) > 1:
        first, second = (repr(name[:40]) for name in recordings[:2])
        raise UsageError(f"{path} has turns of several recordings, such as {first} and {second}: keep those of one.")
    turns, unscored = ([segment for _, is_turn, segment in found if is_turn == kind] for kind in (True, False))
    if len({segment.speaker for segment in turns}) > MOST_SPEAKERS:
        raise UsageError(f"{path} names over {MOST_SPEAKERS} speakers: give each person one name for all their turns.")
    if any(segment.end > LATEST_SECONDS for _, _, segment in found):
        raise UsageError(f"{path} has a time beyond {LATEST_SECONDS:.0e} s: give seconds from the recording's start.")
    return Annotation(turns, unscored)


def turns_of_run(path: Path) -> list[Turn] | None:
    """Those of a run's turns.rttm. None if the file names other speakers, as a user's true turns do."""
    segments = read_turns(path) if path.is_file() and path.stat().st_size else []
    names = [re.fullmatch(r"source_([1-9][0-9]?)", segment.speaker, re.IGNORECASE) for segment in segments]
    turns = [Turn(int(name[1]), *segment[1:]) for name, segment in zip(names, segments, strict=True) if name]
    return turns if len(turns) == len(segments) else None


def speakers_of_run(path: Path) -> list[Segment]:
    """Of a run's speakers.rttm, with the labels as they were before `recording_id`. A day may have any number."""
    entries = _from_rttm(path, read_text(path)) if path.stat().st_size else []
    return [segment._replace(speaker=unquote(segment.speaker)) for _, is_turn, segment in entries if is_turn]


def _from_rttm(path: Path, text: str) -> list[_Entry]:
    found = []
    for number, line in enumerate(text.split("\n"), 1):
        fields = line.strip("\ufeff").split()
        if not fields or fields[0].startswith((";", "#")):
            continue
        if (kind := fields[0].upper()) not in ("SPEAKER", "NOSCORE", "NON-LEX"):
            if len(fields) >= 9 and re.fullmatch(r"[A-Z][A-Z/_-]+", fields[0]):  # another of NIST's kinds of line
                continue
            raise UsageError(
                f"Line {number} of {path} is not RTTM: begin each with SPEAKER, and put spaces between fields."
            )
        start, length = map(parse_number, fields[3:5]) if 8 <= len(fields) <= 10 else (None, None)
        if start is None or length is None or min(start, length) < 0:
            raise UsageError(
                f"Line {number} of {path} is not a turn: write SPEAKER RECORDING 1 START LENGTH <NA> <NA> NAME "
                "<NA> <NA>, in seconds and with no space in a name."
            )
        if len(fields) == 10 and fields[8].upper() != "<NA>" and parse_number(fields[8]) is None:
            fields[7] += f" {fields[8]}"  # a name of two words, on a line of the older nine fields
        found.append((fields[1], kind == "SPEAKER", Segment(fields[7], start, start + length)))
    return found


def _from_json(path: Path, text: str) -> list[_Entry]:
    try:
        items = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{path} is not JSON ({error}): correct it, or give an RTTM file.") from None
    if not isinstance(items, list):
        raise UsageError(f"{path} is not a list of turns: give one object for each, with speaker, start and end.")
    return [_json_turn(path, number, item) for number, item in enumerate(items, 1)]


def _json_turn(path: Path, number: int, item: Any) -> _Entry:
    known = {key.strip().lower(): value for key, value in item.items()} if isinstance(item, dict) else {}
    speaker, *times = (next((known[key] for key in keys if key in known), None) for keys in _JSON_KEYS)
    start, end = (parse_number(str(time)) for time in times)
    if speaker is None or start is None or end is None or not 0 <= start <= end:
        raise UsageError(
            f"Turn {number} of {path} is not whole: give it a speaker, and a start and a later end in seconds."
        )
    return str(known.get("session_id", "")), True, Segment(str(speaker), start, end)
