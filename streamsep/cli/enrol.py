import os
from pathlib import Path
from typing import Any

import click

from streamsep import limits
from streamsep.cli.flags import options
from streamsep.errors import UsageError, printable
from streamsep.options import Option


@click.command(
    epilog=options.examples(
        "streamsep enrol Ada ada.m4a --people people.json",
        "streamsep enrol 'Grace H' talkers/source_2.wav --people people.json",
        "streamsep enrol Alan talkers --speaker speaker_3 --people people.json",
    )
)
@click.argument("name")
@click.argument("recordings", nargs=-1, required=True, metavar="RECORDING...")
@click.option("--people", metavar="FILE", type=options.PATH, help="The file to add them to, which may be new.")
@options.checked(Option("source", int, None, "of a run's folder, the source", 1, limits.SOURCES), "N", "any")
@click.option("--speaker", metavar="LABEL", help="Of a run, the label in speakers.rttm.  [default: the only one]")
@options.voice_model_option
@options.microphone_options
@options.raw_option
def command(
    name: str,
    recordings: tuple[str, ...],
    people: Path | None,
    source: int | None,
    speaker: str | None,
    voice_model: str | None,
    **given: Any,
) -> None:
    """Learn a person's voice, so that runs with --people give them this NAME. It needs the voices extra.

    RECORDING is a sound or video file in which they speak alone, for 10 s or more; or a source_N.wav or the --out
    folder of a run with --sources auto. Enrolling a name again adds to it. --people is required.
    """
    from streamsep.enrolment.run import enrol
    from streamsep.enrolment.speech import Choice, label_of
    from streamsep.outputs.terminal import terminal_view

    if people is None:
        raise UsageError("enrol needs a file to keep the voice in: give --people FILE.")
    if os.path.isfile(name):
        raise UsageError(f"{name} is a file: give the person's name first, and then their recordings.")
    choice = Choice(source, None if speaker is None else label_of(speaker))
    with terminal_view() as view:
        person = enrol(name, recordings, people.expanduser(), voice_model, choice, options.request_from(given), view)
    click.echo(printable(f"{person.name} is in {people}, with {person.seconds.sum():.0f} s of speech."))
