from pathlib import Path
from typing import Any

import click

from streamsep.cli.flags import options
from streamsep.errors import UsageError


@click.command(
    epilog=options.examples(
        "streamsep offline meeting.wav --sources auto --out talkers",
        "streamsep offline mix.wav --sources 3 --out separated",
        "streamsep offline mic1.flac mic2.flac --out separated --plot separated/plot.png",
    )
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@options.scene_options()
@options.voice_options
@options.zone_options
@options.heading_option
@options.output_options
@click.option("--plot", metavar="FILE", type=options.PATH, help="Draw who sounds when, spectrograms and cost.")
@options.config_option
@options.file_options
@options.align_option
@options.tuning_options
def command(inputs: tuple[str, ...], plot: Path | None, **given: Any) -> None:
    """Separate a whole recording at once, for the best quality. --out is required.

    INPUT is any sound or video file, whose audio tracks are the channels; one file for each microphone or
    recorder; or - for standard input.
    """
    from streamsep.outputs.terminal import terminal_view
    from streamsep.runs.offline import run_offline

    request = options.request_from(given)
    if request.out is None:
        raise UsageError("offline needs a folder for the sources: give --out DIR.")
    with terminal_view() as view:
        run_offline(inputs, request, view, plot)
