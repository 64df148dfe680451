from typing import Any

import click

from streamsep.cli.flags import options
from streamsep.cli.flags.security import publishing_security
from streamsep.cli.flags.streaming import at_the_terminal

_ENDPOINT = "tcp://127.0.0.1:5556"  # beside that of live, so that both run on one computer


@click.command(
    epilog=options.examples(
        "streamsep capture --device ReSpeaker --array respeaker-usb",
        f"streamsep live --device {_ENDPOINT} --array respeaker-usb",
    )
)
@options.device_option()
@options.microphone_options
@options.publishing_options(_ENDPOINT)
@options.overwrite_option
@options.config_option
@options.rate_option("the preset's, or else 16000")
@publishing_security
def command(device: str | None, **given: Any) -> None:
    """Publish the raw microphones, for `streamsep live --device ENDPOINT` to separate on another computer."""
    from streamsep.runs.capture import run_capture

    request = options.request_from(given | {"publish": given["publish"] or _ENDPOINT})
    with at_the_terminal() as (view, stop):
        run_capture(device, request, view, stop)
