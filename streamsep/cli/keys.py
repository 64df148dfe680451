"""streamsep keys"""

from pathlib import Path

import click

from streamsep.cli.flags.options import PATH, examples
from streamsep.errors import printable
from streamsep.wire.keys import create_keys


@click.command(
    epilog=examples(
        "streamsep keys server client --out keys",
        "streamsep live --array respeaker-usb --publish 'tcp://*:5555' \\",
        "    --key keys/server.key_secret --allow keys/client.key",
        "streamsep listen tcp://SERVER:5555 --key keys/client.key_secret --server-key keys/server.key",
    )
)
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--out", metavar="DIR", type=PATH, default="keys", show_default=True, help="Write into this folder.")
def command(names: tuple[str, ...], out: Path) -> None:
    """Make a CURVE key pair for each NAME (by default, server and client).

    NAME.key is public: copy it to the other side. NAME.key_secret stays on its computer, and only its owner can
    read it. Existing keys are never overwritten.
    """
    for public, secret in create_keys(out, names or ("server", "client")):
        click.echo(printable(f"{public} (public)\n{secret} (secret)"))
