"""--names: what to call the people whom a transcript would know by a label."""

import re
from collections.abc import Iterable, Iterator, Sequence

from streamsep.errors import UsageError
from streamsep.outputs.transcript import UNKNOWN, Line
from streamsep.turns import checked_name

_NUMBERED = re.compile(r"(?:(source|speaker)[_ ]?)?(\d{1,9})", re.IGNORECASE)
_NEXT_ENTRY = re.compile(r"\W(?:source_|speaker_)?\d+\s*=")
_FORM = r"write 1=Ada,2=Grace, and \, for a comma within a name"
_MOST_LISTED = 8


class Names:
    """A number is a person's, never an output's: `source_2` and `speaker_2` are two labels for `speaker_2`."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._entries = [_entry(entry) for text in texts for entry in re.split(r"(?<!\\),", text) if entry.strip()]
        self._names: dict[str, str] = {}
        for key, name in self._entries:
            for label in _labels(key):
                if self._names.setdefault(label, name) != name:
                    raise UsageError(f"--names calls {key} both {self._names[label]} and {name}: keep one.")

    def named(self, line: Line) -> Line:
        keys = (key for key in _keys(line) if key in self._names)
        return line._replace(name=next((self._names[key] for key in keys), line.name))

    def warnings(self, lines: Sequence[Line]) -> Iterator[str]:
        """For whatever it could not name among these lines."""
        known = {key for line in lines for key in _keys(line)}
        labels = list(dict.fromkeys(line.unnamed for line in lines))
        listed = ", ".join(labels[:_MOST_LISTED]) + (" and more" if labels[_MOST_LISTED:] else "")
        for key, name in self._entries:
            if known.isdisjoint(_labels(key)):
                yield f"--names has {key}={name}, but no line is theirs" + (f": there are {listed}." if lines else ".")
        if any(map(_is_after_restart, lines)) and any(_NUMBERED.fullmatch(key) for key, _ in self._entries):
            yield "The numbers in --names hold only until the publisher restarted: later, they may be other people's."


def _entry(text: str) -> tuple[str, str]:
    key, _, name = (part.strip() for part in text.replace(r"\,", ",").partition("="))
    if not key or not name or _NEXT_ENTRY.search(name):
        raise UsageError(f"--names cannot take {text.strip()!r}: {_FORM}.")
    if key == UNKNOWN:
        raise UsageError(f"--names cannot name {UNKNOWN}, who may be anybody: leave it out.")
    return key, checked_name(name)


def _labels(key: str) -> list[str]:
    if not (match := _NUMBERED.fullmatch(key)):
        return [key]
    kinds = ["source"] if (match[1] or "").lower() == "source" else ["source", "speaker"]
    return [f"{kind}_{int(match[2])}" for kind in kinds]


def _keys(line: Line) -> list[str]:
    """By which --names may refer to this line's speaker."""
    keys = [line.speaker, line.unnamed]
    return [key for key in keys if not _NUMBERED.fullmatch(key)] if _is_after_restart(line) else keys


def _is_after_restart(line: Line) -> bool:
    return line.run is not None and line.run.start > 0
