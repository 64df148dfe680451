"""Options for streams between computers. A command that does both, like live, takes both groups' options."""

from typing import Any

import click

from streamsep.cli.flags import PATH
from streamsep.wire.security import Security

_key = click.option("--key", metavar="FILE", type=PATH, help="This computer's .key_secret file, from `streamsep keys`.")
_server_key = click.option(
    "--server-key", metavar="FILE", type=PATH, help="With --key: the .key file of the publisher to receive from."
)
_allow = click.option(
    "--allow",
    metavar="FILE|DIR",
    type=PATH,
    multiple=True,
    help="With --key: encrypt what is published, and admit only this .key file or folder of them. May be repeated.",
)
_insecure = click.option(
    "--insecure", is_flag=True, help="Publish beyond loopback without keys. Anyone who reaches it can listen."
)


def receiving_security(function: Any) -> Any:
    return _key(_server_key(function))


def publishing_security(function: Any) -> Any:
    return _key(_allow(_insecure(function)))


def relaying_security(function: Any) -> Any:
    """For a command that both receives and publishes."""
    return publishing_security(_server_key(function))


def security_from(given: dict[str, Any]) -> Security:
    """From the values that click passes for these options. Other values are left alone."""
    return Security(given.get("key"), given.get("allow", ()), given.get("server_key"), given.get("insecure", False))
