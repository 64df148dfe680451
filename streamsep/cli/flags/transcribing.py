"""Options for Whisper, which transcribe and batch share."""

from typing import Any

import click

from streamsep.transcription import ANY_LANGUAGE, DEFAULT_MODEL

_model = click.option(
    "--model",
    metavar="NAME|FOLDER",
    default=DEFAULT_MODEL,
    show_default=True,
    help="A Whisper model in transformers' or CTranslate2's format: its name on the Hugging Face hub, or its folder.",
)
_language = click.option(
    "--language",
    metavar="CODE",
    help=f"What is spoken, such as de or German. {ANY_LANGUAGE} guesses it for each turn. "
    "By default it is found from the first speech.",
)


def whisper_options(function: Any) -> Any:
    return _model(_language(function))
