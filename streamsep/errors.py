"""What streamsep raises and warns with."""

_LONGEST = 900  # characters. Only a sentence that quotes a damaged file is longer
_HARMLESS = "\n\xa0\u202f\u3000\u200c\u200d"  # the last two, the joiners, are part of Persian and Indic spelling


def printable(text: str) -> str:
    """With a question mark for each character that could steer a terminal. A file's name may hold any."""
    return "".join(each if each.isprintable() or each in _HARMLESS else "?" for each in text)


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
