from math import ceil

import click

from streamsep import limits
from streamsep.cli.flags.options import examples
from streamsep.configure import DEFAULT_METHOD, stft_sizes
from streamsep.errors import UsageError, printable
from streamsep.methods import load_method, method_names
from streamsep.methods.base import About
from streamsep.options import Option

_RATE = 16000


@click.command(epilog=examples("streamsep methods", "streamsep methods doa-nmf"))
@click.argument("name", required=False)
@click.pass_context
def command(context: click.Context, name: str | None) -> None:
    """List the separation methods, or describe the method NAME with its defaults and its own options."""
    page = context.make_formatter()
    for method in method_names() if name is None else [name.strip().lower()]:
        try:
            about = load_method(method).about
        except UsageError as error:
            if name is not None:
                raise
            click.echo(f"streamsep: {printable(str(error))}", err=True)
            continue
        with page.section(method + " (default)" * (method == DEFAULT_METHOD)):
            page.write_dl(_facts(about, in_full=name is not None), col_max=32)
        if name is not None and about.options:
            with page.section("Its own options, each given as --option NAME=VALUE"):
                page.write_dl([(option.name, _explained(option)) for option in about.options])
    click.echo(page.getvalue(), nl=False)


def _facts(about: About, in_full: bool) -> list[tuple[str, str]]:
    fft, hop = stft_sizes(None, None, about.frame_ms * _RATE / 1000, about.overlap)
    least = limits.LEAST_LATENCY_MS if about.frame_by_frame else ceil(1000 * fft / _RATE)
    needs = about.needs + " (--array)" * (about.needs_array and "--array" not in about.needs)
    facts = [("Good for", about.good_for), ("Needs", needs), ("Least latency", f"{least} ms")]
    if in_full:
        iterations = f"{about.block_iterations} for each block of a stream, {about.batch_iterations} offline"
        iterations += ", likewise for each block" * about.finds_talkers
        facts += [
            ("--fft, --hop", f"{fft}, {hop} at 16 kHz"),
            ("--iterations", iterations),
            ("--bases", f"{about.bases}, if the method has any"),
        ]
    elif about.options:
        facts.append(("Options", ", ".join(option.name for option in about.options)))
    return facts


def _explained(option: Option) -> str:
    choices = f" ({', '.join(option.choices)})" if option.choices else ""
    default = ",".join(map(str, option.default)) if isinstance(option.default, tuple) else option.default
    shown = "" if default in (None, "", ()) else f"  [default: {str(default).lower()}]"
    return f"{option.help}{choices}{shown}"
