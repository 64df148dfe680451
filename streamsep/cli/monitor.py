"""streamsep monitor"""

import time
from pathlib import Path

import click

from streamsep.cli.flags.options import PATH, examples
from streamsep.cli.flags.security import receiving_security
from streamsep.monitor import Monitor
from streamsep.runs.stop import Stop
from streamsep.wire.endpoints import DEFAULT_ENDPOINT


@click.command(epilog=examples(f"streamsep monitor {DEFAULT_ENDPOINT} --open"))
@click.argument("endpoint", default=DEFAULT_ENDPOINT)
@click.option("--open", "opens", is_flag=True, help="Open the page in the default browser.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=8555,
    show_default=True,
    help="Serve the page on this port of 127.0.0.1; 0 is any free port.",
)
@click.option(
    "--transcript", metavar="DIR", type=PATH, help="Also show what `streamsep transcribe` writes to this --out."
)
@receiving_security
def command(endpoint: str, opens: bool, port: int, **files: Path | None) -> None:
    """Watch and hear the stream at ENDPOINT (by default tcp://127.0.0.1:5555) in the browser, until Ctrl-C."""
    with Stop().on_signals() as stop, Monitor(endpoint, port, **files) as monitor:
        click.echo(f"The monitor is at {monitor.url} (Ctrl-C stops it).")
        if opens:
            monitor.open_browser()
        while not stop.requested:
            monitor.check()
            time.sleep(0.1)
