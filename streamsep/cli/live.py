from typing import Any

import click

from streamsep.cli.flags import options
from streamsep.cli.flags.security import relaying_security
from streamsep.cli.flags.streaming import at_the_terminal
from streamsep.wire.endpoints import DEFAULT_ENDPOINT


@click.command(
    epilog=options.examples(
        "streamsep live --device ReSpeaker --array respeaker-usb --sources auto",
        "streamsep live --device pulse --channels 4 --duration 60 --out meeting --record meeting/raw.wav",
    )
)
@options.device_option(", or the endpoint of `streamsep capture`")
@options.scene_options()
@options.forget_option
@options.voice_options
@options.zone_options
@options.publishing_options(DEFAULT_ENDPOINT)
@options.mixture_option
@options.control_option
@options.output_options
@options.config_option
@options.rate_option("the preset's or the endpoint's, or else 16000")
@options.timing_options(latency="32, where the method allows")
@options.model_options
@options.tuning_options
@relaying_security
def command(device: str | None, **given: Any) -> None:
    """Separate a microphone array as it speaks, and publish each source over ZeroMQ. Ctrl-C ends it cleanly."""
    from streamsep.runs.live import run_live

    request = options.request_from(given | {"publish": given["publish"] or DEFAULT_ENDPOINT})
    with at_the_terminal() as (view, stop):
        run_live(device, request, view, stop)
