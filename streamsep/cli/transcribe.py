"""streamsep transcribe"""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streamsep.cli.flags import options
from streamsep.cli.flags.security import receiving_security, security_from
from streamsep.cli.flags.streaming import at_the_terminal
from streamsep.cli.flags.transcribing import whisper_options
from streamsep.configure import AUTO
from streamsep.errors import UsageError
from streamsep.wire.endpoints import DEFAULT_ENDPOINT

_KEYS = "key", "server_key"
_NICENESS = 5


@click.command(
    epilog=options.examples(
        "streamsep transcribe meeting.wav --out notes",
        "streamsep transcribe talkers --out notes --model openai/whisper-small --language de",
        "streamsep transcribe notes/transcript.json --out notes --overwrite --names 1=Ada,2=Grace",
        f"streamsep transcribe {DEFAULT_ENDPOINT} --out notes",
    )
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...|FOLDER|ENDPOINT|TRANSCRIPT")
@click.option(
    "--out", metavar="DIR", type=options.PATH, help="Write the transcript and its subtitles into this folder."
)
@whisper_options
@click.option(
    "--names",
    metavar="N=NAME,...",
    multiple=True,
    help=r"Names for the people whom the transcript would call source_N or speaker_N. Write \, for a comma in a name.",
)
@options.overwrite_option
@options.scene_options(AUTO)
@options.voice_options
@options.file_options
@options.align_option
@receiving_security
def command(
    inputs: tuple[str, ...],
    out: Path | None,
    model: str,
    language: str | None,
    names: tuple[str, ...],
    overwrite: bool,
    **given: Any,
) -> None:
    """Write down who said what and when, and print each line. --out is required. It needs the transcribe extra.

    INPUT is a recording, as for offline; the options from --sources to --align say how to separate it. FOLDER is the
    --out folder of a run. ENDPOINT is a stream, which is followed until it ends, or until Ctrl-C. TRANSCRIPT is
    an earlier transcript.json, which is written again with your corrections and any --names.
    """
    from streamsep.transcription import run
    from streamsep.transcription.names import Names

    if out is None:
        raise UsageError("transcribe needs a folder for the transcript: give --out DIR.")
    is_stream, is_folder = any("://" in each for each in inputs), any(map(os.path.isdir, inputs))
    is_transcript = any(each.lower().endswith(".json") and not os.path.isdir(each) for each in inputs)
    is_separated = is_stream or is_folder or is_transcript
    if len(inputs) > 1 and is_separated:
        raise UsageError("A folder, an endpoint or a transcript goes by itself: give just one, or a recording's files.")
    _refuse_needless(given, is_stream, is_separated)
    with at_the_terminal() as (view, stop):
        asked = run.Transcribing(out, overwrite, model, language, Names(names))
        if is_stream:
            if sys.platform != "win32":
                with suppress(OSError):
                    os.nice(_NICENESS)  # the separation may run on the same cores, and must come first
            run.transcribe_stream(inputs[0], security_from(given), asked, view, stop)
        elif is_folder:
            run.transcribe_folder(Path(inputs[0]), asked, view)
        elif is_transcript:
            run.rename(Path(inputs[0]), asked, view)
        else:
            counted = given | {"sources": given["sources"] or (None if given["method"] else AUTO)}
            run.transcribe_recording(inputs, options.request_from(counted), asked, view)


def _refuse_needless(given: dict[str, Any], is_stream: bool, is_separated: bool) -> None:
    context = click.get_current_context()
    for name in (name for name in given if context.get_parameter_source(name) is ParameterSource.COMMANDLINE):
        flag = f"--{name.replace('_', '-')}"
        if name in _KEYS and not is_stream:
            raise UsageError(f"{flag} is for an endpoint: leave it out.")
        if name not in _KEYS and is_separated:
            raise UsageError(f"{flag} is for a recording, and these sources are separated already: leave it out.")
