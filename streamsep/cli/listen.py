"""streamsep listen"""

import os
import sys
from typing import Any

import click

from streamsep import limits
from streamsep.cli.flags.options import PATH, Decorator, checked, examples
from streamsep.cli.flags.security import receiving_security
from streamsep.errors import UsageError, printable
from streamsep.options import Option
from streamsep.runs.listening.options import SPEECH, Listening
from streamsep.runs.listening.run import listen
from streamsep.runs.stop import Stop
from streamsep.wire.endpoints import DEFAULT_ENDPOINT


def _source_or_speech(name: str, help: str) -> Decorator:
    number = Option(name, int, None, "", 1, limits.SOURCES)
    return click.option(
        f"--{name}",
        metavar=f"N|{SPEECH}",
        type=click.UNPROCESSED,
        callback=lambda _context, _, value: SPEECH if str(value).strip().lower() == SPEECH else number.parse(value),
        help=f"{help}  [default: none]",
    )


@click.command(
    epilog=examples(
        f"streamsep listen {DEFAULT_ENDPOINT} --out received --play 1",
        f"streamsep listen {DEFAULT_ENDPOINT} --stdout 2 | ffmpeg -i - talker2.flac",
        f"streamsep listen {DEFAULT_ENDPOINT} --microphone Talkers --follow",
    )
)
@click.argument("endpoint", default=DEFAULT_ENDPOINT)
@click.option("--out", metavar="DIR", type=PATH, help="Write source_1.wav ... here. Gaps become silence.")
@_source_or_speech("play", "Play this source, counting from 1, or all the speech.")
@_source_or_speech("stdout", "Write this source, or all the speech, to standard output as WAV.")
@click.option(
    "--microphone", metavar="NAME", help="Offer the speech to other programs as a microphone of this name (Linux)."
)
@checked(
    Option("source", int, None, "with --microphone: carry only this source", 1, limits.SOURCES), "N", "all the speech"
)
@click.option("--follow", is_flag=True, help="When the stream ends, wait for the next one.")
@checked(Option("timeout", float, None, "give up when nothing comes for this many seconds", 0.001), "S", "never")
@click.option("--overwrite", is_flag=True, help="Replace existing output.")
@click.option("--device", metavar="NAME", help="With --play: the playback device.  [default: the system's]")
@click.option("--raw", is_flag=True, help="With --stdout: little-endian float32 samples with no header.")
@receiving_security
def command(**given: Any) -> None:
    """Receive the sources at ENDPOINT (by default tcp://127.0.0.1:5555) until the stream ends, and report gaps."""
    for option, needed in (("device", "play"), ("raw", "stdout"), ("source", "microphone")):
        if given[option] and not given[needed]:
            raise UsageError(f"--{option} applies to --{needed}: give that too, or leave it out.")
    with Stop().on_signals() as stop:
        listen(Listening(**given), stop, lambda sentence: click.echo(printable(sentence), err=True))
    try:
        sys.stdout.flush()
    except BrokenPipeError:  # or Python would complain of it on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
