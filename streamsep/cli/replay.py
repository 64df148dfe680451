from math import inf
from typing import Any

import click

from streamsep.cli.flags import options
from streamsep.cli.flags.security import publishing_security
from streamsep.cli.flags.streaming import at_the_terminal
from streamsep.errors import UsageError
from streamsep.options import Option
from streamsep.wire.endpoints import DEFAULT_ENDPOINT

_SPEED = Option("speed", float, None, "", 0.01, 1e6)


def _parse_speed(_context: click.Context, _parameter: click.Parameter, text: str | None) -> float | None:
    try:
        return inf if str(text).strip().lower() == "max" else _SPEED.parse(text)
    except UsageError:
        raise UsageError(f"speed must be max or a multiple of real time from 0.01 up, not {text!r}.") from None


@click.command(
    epilog=options.examples(
        "streamsep replay mix.wav --sources 2 --speed max --out separated",
        "arecord -c 4 -r 16000 -f S16_LE | streamsep replay - --latency 32",
    )
)
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@options.scene_options()
@options.forget_option
@options.voice_options
@options.zone_options
@options.heading_option
@click.option(
    "--speed",
    metavar="X|max",
    callback=_parse_speed,
    help="A multiple of real time; max never drops audio and is reproducible.  [default: 1]",
)
@options.output_options
@options.publishing_options(f"{DEFAULT_ENDPOINT}, or none with --out")
@options.mixture_option
@options.control_option
@options.config_option
@options.file_options
@options.align_option
@options.timing_options()
@options.model_options
@options.tuning_options
@publishing_security
def command(inputs: tuple[str, ...], speed: float | None, **given: Any) -> None:
    """Stream a recording through the same path as live.

    INPUT is any sound or video file, whose audio tracks are the channels; one file for each microphone or
    recorder; or - for standard input.
    """
    from streamsep.runs.replay import run_replay

    if given["out"] is None or given["wait_subscribers"] or given["publish_mixture"]:
        given["publish"] = given["publish"] or DEFAULT_ENDPOINT
    request = options.request_from(given)
    with at_the_terminal() as (view, stop):
        run_replay(inputs, request, speed, view, stop)
