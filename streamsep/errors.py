"""What streamsep raises and warns with."""

import re

_LONGEST = 900  # characters. Only a sentence that quotes a damaged file is longer
# Controls, ends of lines other than \n, what reorders the text that follows, and what is no character. Joiners,
# direction marks, soft hyphens and the like are spelling, as are characters that are newer than this Python.
_STEERING = re.compile("[\0-\t\v-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u206f\ud800-\udfff\ufff9-\ufffb\ufffe\uffff]")


def printable(text: str) -> str:
    """With a question mark for each character that could steer a terminal. A file's name may hold any."""
    return _STEERING.sub("?", text)


class UsageError(ValueError):
    """A mistake that the user can cure. The message is one sentence that names the cause and the cure."""

    def __init__(self, *parts: object) -> None:
        if len(parts) == 1 and isinstance(parts[0], str) and len(parts[0]) > _LONGEST:
            parts = (f"{parts[0][: _LONGEST // 6]}[...]{parts[0][-_LONGEST // 5 :]}",)
        super().__init__(*parts)


class MethodError(UsageError):
    """A user's `BlockMethod` has raised an exception, which is then the `__cause__`, or has given a bad result."""


class SignalWarning(UserWarning):
    """Something is wrong with the audio, or the model had to restart; separation goes on."""
