"""The command line. Each command is `command` in the module of its name, imported only when it is run."""

import gc
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import click

from streamsep import __version__
from streamsep.errors import UsageError, printable
from streamsep.runs.stop import Stop

COMMANDS = {
    "demo": "Separate a bundled sample in real time, and measure the gain.",
    "live": "Separate a microphone array, and publish the sources.",
    "replay": "Stream a recording through the same path as live.",
    "offline": "Separate a whole recording at once, for the best quality.",
    "transcribe": "Write down who said what, from a recording or a stream.",
    "enrol": "Learn a person's voice, so that runs can name them.",
    "people": "List or remove the people who are enrolled.",
    "listen": "Receive published sources: save, play, pipe or offer them as a microphone.",
    "control": "Steer a running stream: mute, forget, zones and heading.",
    "monitor": "Watch and hear a stream in the browser.",
    "devices": "List the capture devices.",
    "methods": "List the separation methods, or describe one.",
    "evaluate": "Score separated sources against references.",
    "batch": "Separate a folder or a manifest of recordings.",
    "capture": "Publish the raw microphones for a separation server.",
    "prepare": "Compile ahead of time, for a container image or a service.",
    "keys": "Make keys for encrypted streams between computers.",
}

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_OBJECTS_BETWEEN_COLLECTIONS = 10_000  # at Python's 700, collecting among numba's objects is a seventh of a launch


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            from streamsep.options import suggestion

            raise UsageError(f"There is no command {cmd_name!r}: {suggestion(cmd_name, COMMANDS)}")
        return import_module(f"{__name__}.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_LazyGroup,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
    epilog="\b\nExamples:\n  streamsep demo --meeting\n"
    "  streamsep live --device ReSpeaker --array respeaker-usb --sources auto\n  streamsep live --help",
)
@click.version_option(__version__, message="streamsep %(version)s")
@click.pass_context
def group(ctx: click.Context) -> None:
    """Live blind source separation for microphone arrays."""
    if ctx.invoked_subcommand is None:
        click.echo(ctx.get_help())


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A user's mistake becomes one sentence on stderr, and status 2."""
    try:
        with Stop(is_running=False).on_signals():
            status = group.main(arguments, "streamsep", standalone_mode=False)
    except UsageError as error:
        return _refuse(str(error))
    except click.ClickException as error:
        return _refuse(_with_cure(error))
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error
        return _refuse(f"The system refused ({cause}): correct that and run again.")
    except ImportError as error:
        if not re.search("failed to map segment|annot allocate memory", str(error)):
            raise
        return _refuse("The memory ran out while the libraries were loaded: allow this process at least 1 GiB.")
    except MemoryError:
        return _refuse("The memory ran out: use fewer channels or sources, a smaller --fft, or a shorter recording.")
    except (KeyboardInterrupt, click.Abort):
        return 130
    return status if isinstance(status, int) else 0


def main() -> NoReturn:
    for name in _THREAD_VARIABLES:  # set before NumPy loads: the matrices are tiny, and --threads does the spreading
        os.environ.setdefault(name, "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.exit(run())


def _with_cure(error: click.ClickException) -> str:
    cause, asks, guess = error.format_message().partition(". Did you mean")
    if asks:
        return f"{cause}: did you mean{guess}"
    context = getattr(error, "ctx", None)
    command = context.command_path if context else "streamsep"
    return f"{cause.rstrip('.').replace('. (Did', ' (did')}: see {command} --help."


def _refuse(sentence: str) -> int:
    click.echo(f"streamsep: {printable(' '.join(sentence.splitlines()))}", err=True)
    return 2
