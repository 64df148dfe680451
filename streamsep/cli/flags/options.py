"""Options that several commands share. Each decorator adds a group of them, in the order that --help shows.

@click.command(epilog=examples("streamsep offline mix.wav --out separated"))
@scene_options()
@output_options
@tuning_options
@config_option
def command(**given): request = request_from(given)
"""

from collections.abc import Callable
from dataclasses import fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from streamsep import limits
from streamsep.cli.flags import PATH
from streamsep.cli.flags.security import security_from
from streamsep.configure import (
    AUTO,
    COMMON_OPTIONS,
    COUNTING_METHOD,
    DEFAULT_MAX_SOURCES,
    DEFAULT_METHOD,
    DEFAULT_SOURCES,
    STREAM_OPTIONS,
    parse_echo_channels,
    parse_reference,
    parse_sources,
)
from streamsep.errors import UsageError
from streamsep.geometry.zones import parse_zones
from streamsep.options import Option
from streamsep.runs.dating import dated
from streamsep.runs.request import Request

Decorator = Callable[[Any], Any]


_SETTINGS = {option.name: option for option in COMMON_OPTIONS + STREAM_OPTIONS}


def examples(*lines: str) -> str:
    """An epilog that click leaves unwrapped."""
    return "\n  ".join([f"\b\nExample{'s' * (len(lines) > 1)}:", *lines])


def together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def checked(option: Option, metavar: str, default: object = None) -> Decorator:
    """A flag that `option` checks. `default` is what --help shows, if not the option's own."""
    shown = option.default if default is None else default
    shown = f"{shown:g}" if isinstance(shown, float) else shown
    return click.option(
        f"--{option.name.replace('_', '-')}",
        metavar=metavar,
        type=click.UNPROCESSED,
        callback=lambda _context, _parameter, value: None if value is None else option.parse(value),
        help=f"{option.help[0].upper()}{option.help[1:]}.  [default: {shown}]",
    )


def _checked_echo_channels(_context: click.Context, _parameter: click.Parameter, text: str | None) -> str | None:
    parse_echo_channels(text)
    return text


microphone_options = together(
    click.option(
        "--array",
        metavar="PRESET|FILE",
        help="The microphones' positions, which give each source a direction: a preset such as respeaker-usb, "
        "or a CSV, TOML, JSON, XML, .npy, .mat or ODAS file in metres. A preset also picks the channels.",
    ),
    click.option(
        "--channels",
        metavar="N|A-B|A,B,C",
        help="The microphones: the first N channels, a range or a list, counting from 0.  [default: all]",
    ),
    click.option(
        "--echo-channels",
        metavar="A|A-B|none",
        callback=_checked_echo_channels,
        help="One or two channels that carry what the device's loudspeaker plays. Its echo is cancelled.  "
        f"[default: none; a preset's with {COUNTING_METHOD}]",
    ),
)


def device_option(also: str = "") -> Decorator:
    return click.option(
        "--device",
        metavar="NAME",
        help=f"A name, part of one or a number from `streamsep devices`{also}.  [default: the system's]",
    )


def rate_option(default: str) -> Decorator:
    return checked(Option("rate", int, None, "sample rate to work at, in Hz", *limits.RATES), "HZ", default)


def sources_options(default: object) -> Decorator:
    return together(
        click.option(
            "--sources",
            metavar="N|auto",
            type=click.UNPROCESSED,
            callback=lambda _context, _parameter, value: None if value is None else parse_sources(value),
            help=f"How many sources to separate. auto finds the talkers of a conversation.  [default: {default}]",
        ),
        checked(_SETTINGS["max_sources"], "N", DEFAULT_MAX_SOURCES),
        checked(_SETTINGS["pause"], "SECONDS"),
    )


def scene_options(sources: object = DEFAULT_SOURCES) -> Decorator:
    """`sources` is the default that --help shows."""
    return together(
        sources_options(sources),
        click.option(
            "--method",
            metavar="NAME",
            callback=lambda _context, _parameter, name: name and name.strip().lower(),
            help=f"One of `streamsep methods`.  [default: {DEFAULT_METHOD}, or {COUNTING_METHOD} with --sources auto]",
        ),
        microphone_options,
        click.option(
            "--reference",
            metavar="N|best",
            type=click.UNPROCESSED,
            callback=lambda _context, _parameter, value: parse_reference(value),
            help="The channel at whose microphone the sources are given. best gives each where it stands out most, "
            "as when each talker wears a microphone.  [default: the first that works]",
        ),
    )


def _zones_option(name: str, help: str) -> Decorator:
    return click.option(
        f"--{name}",
        metavar="ZONES",
        type=click.UNPROCESSED,
        callback=lambda _context, _parameter, value: parse_zones(value, name),
        help=help,
    )


zone_options = together(
    _zones_option(
        "listen-to",
        "With --array: only talkers at these azimuths, counter-clockwise from the first figure to the second, "
        "such as 300-60 or 0-90,170-190.  [default: everywhere]",
    ),
    _zones_option("ignore", "With --array: no talkers at these azimuths, such as a television's.  [default: none]"),
)

heading_option = click.option(
    "--heading",
    metavar="FILE",
    type=PATH,
    help="With --array: how far it has turned counter-clockwise, in the columns time_s,heading_deg. "
    "Azimuths and zones are then the room's.",
)

forget_option = checked(_SETTINGS["forget_after"], "SECONDS", "never")

voice_model_option = click.option(
    "--voice-model",
    metavar="NAME|FILE",
    help="The speaker-embedding network: an ONNX file, or owner/repo/file.onnx on the Hugging Face Hub.  "
    "[default: that of --people, or else CAM++]",
)

voice_options = together(
    click.option(
        "--voices",
        is_flag=True,
        help="With --sources auto: tell people apart by their voices too. The next two flags imply it.",
    ),
    voice_model_option,
    click.option(
        "--people", metavar="FILE", type=PATH, help="Name the people whom `streamsep enrol` put in this file."
    ),
)

align_option = click.option(
    "--align", is_flag=True, help="The files come from separate recorders: correct their starts and their clocks."
)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace existing output.")

output_options = together(
    click.option("--out", metavar="DIR", type=PATH, help="Write source_1.wav ... and run.json into this folder."),
    overwrite_option,
    click.option("--images", is_flag=True, help="Give each source at every microphone, not only at the reference."),
)

raw_option = click.option(
    "--raw",
    metavar="FORMAT:HZ:CHANNELS",
    help="The input is PCM with no header, such as s16le:16000:4 (u8, s16le, s24le, s32le, f32le or f64le).",
)

file_options = together(rate_option("the input's"), raw_option)

tuning_options = together(
    click.option(
        "--dereverb/--no-dereverb",
        default=None,
        help=f"Take out the room's late reverberation first, at no latency.  [default: only for {COUNTING_METHOD}]",
    ),
    checked(_SETTINGS["fft"], "SAMPLES", "from the method and rate"),
    checked(_SETTINGS["hop"], "SAMPLES", "from the method and --fft"),
    checked(_SETTINGS["iterations"], "N", "the method's"),
    checked(_SETTINGS["bases"], "N", "the method's"),
    checked(_SETTINGS["seed"], "N"),
    checked(_SETTINGS["threads"], "N"),
    click.option(
        "--option",
        metavar="NAME=VALUE",
        multiple=True,
        help="An option of the method, from `streamsep methods NAME`. May be repeated.",
    ),
)


def publishing_options(default: str) -> Decorator:
    return together(
        click.option("--publish", metavar="ENDPOINT", help=f"ZeroMQ address to publish on.  [default: {default}]"),
        checked(Option("wait_subscribers", int, 0, "start only when this many have subscribed", 0, 1e6), "N"),
        checked(Option("duration", float, None, "stop after this many seconds of input", 0.001, 1e9), "S", "no limit"),
        click.option("--record", metavar="FILE", type=PATH, help="Also write the raw microphones to this WAV file."),
        click.option(
            "--dated",
            is_flag=True,
            help="Put the time of the start into the names of --out and --record, so that each start keeps its own.",
        ),
    )


mixture_option = click.option(
    "--publish-mixture",
    is_flag=True,
    help="Also publish the raw reference microphone, so that the monitor can play the sound before separation.",
)


control_option = click.option(
    "--control",
    metavar="ENDPOINT",
    help="ZeroMQ address to take commands on, such as those of `streamsep control`.  [default: none]",
)


def timing_options(latency: str = "that of whole blocks, 448 for most methods") -> Decorator:
    return together(
        checked(_SETTINGS["latency"], "MS", latency),
        checked(_SETTINGS["block"], "MS"),
        checked(_SETTINGS["memory"], "S"),
    )


model_options = together(
    click.option("--save-model", metavar="FILE", type=PATH, help="Save what was learned when the stream ends."),
    click.option("--load-model", metavar="FILE", type=PATH, help="Start from a saved model."),
)


def _apply_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    if path is not None:
        from streamsep.cli.flags.config import apply_config

        apply_config(context, path)


config_option = click.option(
    "--config",
    metavar="FILE.toml",
    type=PATH,
    is_eager=True,
    expose_value=False,
    callback=_apply_config,
    help="Read options from this file, named like the flags. Flags win.",
)


def request_from(given: dict[str, Any]) -> Request:
    """A Request from the values that click passes for these options. Other values are left alone."""
    context = click.get_current_context()
    own = context.meta.get("method_options", {}) | _pairs(given.get("option", ()))
    settings = {name: given[name] for name in _SETTINGS if given.get(name) is not None}
    if not settings.get("images"):
        settings.pop("images", None)
    if given.get("sources") != AUTO and context.get_parameter_source("max_sources") is ParameterSource.DEFAULT_MAP:
        settings.pop("max_sources", None)  # a count wins over a config file's limit
    named = {field.name: given[field.name] for field in fields(Request) if given.get(field.name) is not None}
    for name in own:
        if name in (*_SETTINGS, *(field.name for field in fields(Request)), "streaming"):
            raise UsageError(f"{name} is not one of a method's own options: see --help for the flags.")
    names_neither = "method" in given and not {"method", "sources"} & set(named)
    request = Request(
        **named,
        config=context.meta.get("config_path"),
        suggests_auto=names_neither,
        options=own | settings,
        security=security_from(given),
    )
    return dated(request, datetime.now(UTC)) if given.get("dated") else request


def _pairs(texts: tuple[str, ...]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise UsageError(f"--option takes NAME=VALUE, not {text!r}: see streamsep methods NAME.")
        pairs[name.strip().lower().replace("-", "_")] = value
    return pairs
