"""meeteval's errors of a transcript against a scene's true turns, after Whisper's English normalisation."""

import os
from collections.abc import Callable, Iterable
from contextlib import redirect_stderr
from functools import cache
from io import StringIO
from pathlib import Path
from typing import Any

from meeteval.io import SegLST
from meeteval.wer import cpwer, tcpwer

from streamsep import cli
from streamsep.outputs.transcript import Line
from streamsep.transcription import DEFAULT_MODEL
from streamsep.transcription.conversion import tokenization

MODEL = os.environ.get("STREAMSEP_MODEL", DEFAULT_MODEL)
COLLAR_SECONDS = 5  # as in the CHiME challenges

Turns = list[dict[str, Any]]


def separate(scene: Path, command: tuple[str, ...], out: Path) -> None:
    """Told neither the count, the turns nor the array."""
    with redirect_stderr(StringIO()):
        assert cli.run([*command, str(scene / "mix.wav"), "--sources", "auto", "--out", str(out)]) == 0


@cache
def _normaliser() -> Callable[[str], str]:
    return tokenization().WhisperTokenizer.from_pretrained(DEFAULT_MODEL).normalize


def normalised(text: str) -> str:
    return _normaliser()(text)


def cp_errors(turns: Turns, lines: list[Line]) -> Any:
    return cpwer(*_sides(turns, lines))["mix"]


def tcp_errors(turns: Turns, lines: list[Line]) -> Any:
    return tcpwer(*_sides(turns, lines), collar=COLLAR_SECONDS)["mix"]


def _sides(turns: Turns, lines: list[Line]) -> tuple[SegLST, SegLST]:
    said = ((str(turn["talker"]), turn["start"], turn["end"], turn["words"]) for turn in turns)
    return _segments(said), _segments((line.speaker, line.start, line.end, line.words) for line in lines)


def _segments(spoken: Iterable[tuple[str, float, float, str]]) -> SegLST:
    keys = "session_id", "speaker", "start_time", "end_time", "words"
    return SegLST([dict(zip(keys, ("mix", *each, normalised(words)), strict=True)) for *each, words in spoken])
