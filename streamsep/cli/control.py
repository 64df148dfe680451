"""streamsep control"""

import json
from typing import Any

import click

from streamsep.cli.flags.options import checked, examples
from streamsep.cli.flags.security import receiving_security, security_from
from streamsep.commands import checked_command, key_of
from streamsep.errors import UsageError
from streamsep.options import Option
from streamsep.wire.control import send_command

_TIMEOUT = Option("timeout", float, 5.0, "give up when no answer comes for this many seconds", 0.001)


@click.command(
    context_settings={"ignore_unknown_options": True},  # so that -30 is a value
    epilog=examples(
        "streamsep control tcp://127.0.0.1:5557 status",
        "streamsep control tcp://127.0.0.1:5557 mute 2",
        "streamsep control tcp://127.0.0.1:5557 listen-to 300-60",
    ),
)
@click.argument("endpoint")
@click.argument("name", metavar="COMMAND")
@click.argument("words", nargs=-1, metavar="[VALUE]")
@checked(_TIMEOUT, "S")
@receiving_security
def command(endpoint: str, name: str, words: tuple[str, ...], timeout: float | None, **given: Any) -> None:
    """Steer the stream that runs with --control ENDPOINT, and print its reply as JSON.

    \b
    status           Who is on each source, where, and the heading and the zones
    reset            Forget all that was learned
    mute N           Silence source N
    unmute N         Let it sound again
    forget N         Retire the talker on source N
    heading DEG      The array has turned so far, counter-clockwise
    listen-to ZONES  Only talkers at these azimuths, such as 300-60; none lifts it
    ignore ZONES     No talkers at these azimuths; none lifts it
    """
    for word in (endpoint, name, *words):
        if word.startswith("--"):
            raise click.NoSuchOption(word, ctx=click.get_current_context())
    name, value = name.strip().lower().replace("_", "-"), " ".join(words).strip()
    if bool(key := key_of(name)) != bool(value):
        raise UsageError(f"{name} {f'needs its {key}' if key else 'takes no value'}: see streamsep control --help.")
    reply = send_command(endpoint, checked_command(name, value), security_from(given), timeout or _TIMEOUT.default)
    click.echo(json.dumps(reply))
    if not reply["ok"]:
        raise UsageError(str(reply.get("error")))
