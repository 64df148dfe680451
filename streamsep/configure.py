"""Check what the user asked for, and fill in the defaults that follow from the rate and the method."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, log2
from typing import Any

import numpy as np

from streamsep import extras, limits, machine
from streamsep.errors import UsageError
from streamsep.geometry import MicrophoneArray, checked_array, load_array
from streamsep.geometry.headings import described_headings
from streamsep.geometry.zones import parse_zones
from streamsep.methods import METHODS, load_method, with_preset
from streamsep.methods.base import About, Method
from streamsep.methods.block_method import BlockMethod
from streamsep.methods.presets import Preset
from streamsep.options import Option, suggestion
from streamsep.settings import BEST, WINDOW_SECONDS, Settings
from streamsep.turns import PAUSE_SECONDS
from streamsep.voices.people import model_for, read_people


class _Unnamed(str):
    """The default method's name, told apart from the same name given on purpose."""


DEFAULT_METHOD: str = _Unnamed("fastmnmf2")
DEFAULT_SOURCES = 2
AUTO = "auto"
COUNTING_METHOD = "talkers"
DEFAULT_MAX_SOURCES = 8
DEFAULT_BLOCK_MS, DEFAULT_MEMORY_SECONDS = 256.0, 16.0

COMMON_OPTIONS = (
    Option("fft", int, None, "STFT frame length in samples", *limits.FFT_SIZES),
    Option("hop", int, None, "STFT hop in samples", 1, limits.FFT_SIZES[1]),
    Option("iterations", int, None, "MM iterations: for each block of a stream, or in all", 0, 1e6),
    Option("bases", int, None, "NMF bases for each source", 1, limits.BASES),
    Option("seed", int, 0, "seed of the random start", 0, 2**53),
    Option("threads", int, 1, "threads, across frequency", 1, limits.THREADS),
    Option("images", bool, False, "give each source at every microphone"),
    Option("max_sources", int, None, "most talkers to find with --sources auto", 1, limits.SOURCES),
    Option("pause", float, PAUSE_SECONDS, "longest silence within a turn, in seconds", 0.05, 60),
    Option("dereverb", bool, None, "take out the late reverberation first"),
)
STREAM_OPTIONS = (
    Option("block", float, DEFAULT_BLOCK_MS, "milliseconds of audio between model updates", 1, limits.BLOCK_MS),
    Option("latency", float, None, "longest delay in milliseconds", limits.LEAST_LATENCY_MS),
    Option("memory", float, DEFAULT_MEMORY_SECONDS, "seconds of signal over which the model forgets", 0.01),
    Option("forget_after", float, None, "seconds of silence after which a talker is retired", 1),
)


def configure(
    channels: int,
    rate: int,
    sources: int | str = DEFAULT_SOURCES,
    method: str | type[BlockMethod] = DEFAULT_METHOD,
    *,
    streaming: bool,
    array: Any = None,
    echo_channels: Any = None,
    reference: Any = None,
    listen_to: Any = None,
    ignore: Any = None,
    heading: Any = None,
    voices: Any = None,
    voice_model: Any = None,
    people: Any = None,
    **given: Any,
) -> Settings:
    """`given` holds common options and the method's own, as values or as text; None means the default."""
    channels = Option("channels", int, 0, "", 1, limits.CHANNELS).parse(channels or 0)
    echo_channels = parse_echo_channels(echo_channels) or ()
    if max(echo_channels, default=0) >= channels:
        raise UsageError(
            f"There is no channel {max(echo_channels)} among {channels}, counted from 0: correct echo_channels."
        )
    channels -= len(echo_channels)
    rate = Option("rate", int, 0, "", *limits.RATES).parse(rate or 0)
    sources = parse_sources(sources)
    method_class = method if isinstance(method, type) else None
    method = method_for(sources, method)
    model = load_method(method_class or method)
    about = model.about
    if channels < about.least_microphones:
        left = (
            "Without the echo channels, fewer than 2 microphones are left"
            if echo_channels
            else "The input has one channel"
        )
        raise UsageError(f"{left}, but separation needs at least 2 microphones: with one, give --sources auto.")
    given = {name.replace("-", "_"): value for name, value in given.items() if value is not None}
    _refuse_preset_of_others(str(given.get("preset")).strip().lower(), method, about)
    refuse_unknown(given, method, about.options, streaming)
    if preset := _preset(about, given, streaming):
        model = with_preset(model, preset, streaming)
        about = replace(model.about, options=about.options, frame_ms=preset.frame_ms, overlap=preset.overlap)
        given = preset.defaults(channels) | given
    common = {option.name: option.parse(given.get(option.name)) for option in COMMON_OPTIONS + STREAM_OPTIONS}

    common["fft"], common["hop"] = stft_sizes(common["fft"], common["hop"], about.frame_ms * rate / 1000, about.overlap)
    common["bases"] = common["bases"] or about.bases
    if common["iterations"] is None:
        common["iterations"] = about.block_iterations if streaming else about.batch_iterations
    if common["dereverb"] is None:
        common["dereverb"] = about.finds_talkers
    if sources == AUTO:
        sources = common["max_sources"] = common["max_sources"] or DEFAULT_MAX_SOURCES
    elif common["max_sources"]:
        raise UsageError(f"--max-sources goes with --sources auto, not with --sources {sources}: leave one out.")
    settings = Settings(
        channels=channels,
        echo_channels=echo_channels,
        rate=rate,
        sources=int(sources),
        method=method,
        method_class=method_class,
        streaming=streaming,
        reference=_microphone(parse_reference(reference), channels, echo_channels),
        array=_positions(array, channels),
        listen_to=parse_zones(listen_to, "listen-to"),
        ignore=parse_zones(ignore, "ignore"),
        heading=None if heading is None else described_headings(heading),
        options={option.name: option.parse(given.get(option.name)) for option in about.options},
        **common,
    )
    if about.needs_array and settings.array is None:
        raise UsageError(f"{method} needs the microphones' positions: give --array, or use {DEFAULT_METHOD}.")
    _refuse_idle_steering(settings, about)
    model.check(settings)
    if settings.filter_hop and not about.frame_by_frame:
        settings = _with_shorter_block(settings)
    if streaming:
        _refuse_huge_stream(settings, model)
    return replace(settings, **voice_settings(method, about, voices, voice_model, people))


def voice_settings(method: str, about: About, voices: Any, voice_model: Any, people: Any) -> dict[str, Any]:
    """Those fields of `Settings`. The model and the people are read here, so that a fault shows before any work."""
    given = {
        "--people": (people := _file_name(people, "people")),
        "--voice-model": (voice_model := _file_name(voice_model, "voice_model")),
        "--voices": Option("voices", bool, False, "").parse(voices),
    }
    flag = next((flag for flag, value in given.items() if value), None)
    if flag is None:
        return {}
    if not about.finds_talkers:
        raise UsageError(f"{flag} is for talkers, which {method} does not find: give --sources auto.")
    extras.check("voices", flag)
    people = people and os.path.abspath(os.path.expanduser(people))
    model = model_for(people, voice_model)
    if people:
        read_people(people, model)
    return {"voices": True, "voice_model": model.name, "people": people}


def _file_name(value: Any, keyword: str) -> str | None:
    if value is not None and not (isinstance(value, str | os.PathLike) and os.fspath(value)):
        raise UsageError(f"{keyword} must be the name of a file, not {value!r}.")
    return None if value is None else os.fsdecode(value)


def _refuse_idle_steering(settings: Settings, about: About) -> None:
    spatial = {
        "--listen-to": settings.listen_to,
        "--ignore": settings.ignore,
        "--heading": settings.heading is not None,
    }
    for flag, is_given in (spatial | {"--forget-after": settings.forget_after}).items():
        if is_given and not about.finds_talkers:
            raise UsageError(f"{flag} is for talkers, which {settings.method} does not find: give --sources auto.")
        if is_given and flag in spatial and settings.array is None:
            raise UsageError(f"{flag} needs the microphones' positions: give --array.")


def _refuse_preset_of_others(name: str, method: str, about: About) -> None:
    if name != "none" and name not in about.presets:
        owners = [each for each in METHODS if name in load_method(each).about.presets]
        if owners:
            raise UsageError(f"{method} has no preset {name!r}: it goes with {', '.join(owners)}.")


def _preset(about: About, given: dict[str, Any], streaming: bool) -> Preset | None:
    chosen = {each.name: each.parse(given.get(each.name)) for each in about.options if each.name in ("preset", "undo")}
    preset = about.presets.get(chosen.get("preset", ""))
    if streaming and (chosen.get("undo") or (preset and not preset.in_streams)):
        name = "preset" if preset and not preset.in_streams else "undo"
        raise UsageError(f"{name} needs a whole recording: run offline, or leave it out.")
    return preset


def parse_sources(value: Any) -> int | str:
    """A count, or AUTO."""
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
    try:
        return Option("sources", int, DEFAULT_SOURCES, "", 1, limits.SOURCES).parse(value)
    except UsageError as error:
        raise UsageError(str(error).replace(", not ", f" or {AUTO}, not ", 1)) from None


def parse_reference(value: Any) -> int | str | None:
    """A channel, BEST, or None."""
    if isinstance(value, str) and value.strip().lower() == BEST:
        return BEST
    try:
        return Option("reference", int, None, "", 0, limits.STREAM_CHANNELS - 1).parse(value)
    except UsageError:
        raise UsageError(f"reference must be a channel, counted from 0, or {BEST}, not {value!r}.") from None


def _microphone(reference: int | str | None, channels: int, echo_channels: tuple[int, ...]) -> int | str | None:
    """From the reference's column of the input to its place among the microphones."""
    columns = [column for column in range(channels + len(echo_channels)) if column not in echo_channels]
    return microphone_at(reference, columns)


def microphone_at(reference: int | str | None, microphones: Sequence[int]) -> int | str | None:
    """The place of a reference channel among the channels that are microphones. BEST and None stay."""
    if isinstance(reference, int) and reference not in microphones:
        raise UsageError(f"The reference, channel {reference}, is no microphone: give one of {list(microphones)}.")
    return microphones.index(reference) if isinstance(reference, int) else reference


def parse_echo_channels(value: Any) -> tuple[int, ...] | None:
    """From a number, a list, or text such as "4", "6-7", "4,5" or "none". None stays None."""
    if value is None:
        return None
    text = (value if isinstance(value, str) else ",".join(map(str, np.ravel(np.asarray(value, object))))).strip()
    if text.lower() in ("none", ""):
        return ()
    if match := re.fullmatch(r"(\d{1,4})(?:\s*([-–,])\s*(\d{1,4}))?", text):
        first, last = int(match[1]), int(match[3] or match[1])
        if last - first in (0, 1) or match[2] == ",":
            return tuple(dict.fromkeys((first, last)))
    raise UsageError(f"echo-channels takes one channel or two, such as 4, 6-7 or 2,5, or none, but not {text[:40]!r}.")


def method_for(sources: int | str, method: str | type) -> str:
    """The method's plain name. AUTO chooses the one that can count, and refuses any other that was named."""
    if isinstance(method, BlockMethod):
        raise UsageError(f"method takes a class and not an instance: give method={type(method).__name__}.")
    name = method.__name__ if isinstance(method, type) else str(method).strip().lower()
    if sources != AUTO:
        return name
    if isinstance(method, _Unnamed):
        return COUNTING_METHOD
    if not load_method(method if isinstance(method, type) else name).about.finds_talkers:
        raise UsageError(f"{name} cannot count the sources: give --sources a number, or use {COUNTING_METHOD}.")
    return name


def _with_shorter_block(settings: Settings) -> Settings:
    """The one way to less latency for a method that filters block by block."""
    spare = int((settings.latency or 0) * settings.rate / 1000 + 1e-6) - settings.fft
    if spare < 0:
        raise UsageError(
            f"The least latency of {settings.method} is {ceil(1000 * settings.fft / settings.rate)} ms with an fft "
            f"of {settings.fft}: allow that much, or use {DEFAULT_METHOD}."
        )
    return replace(settings, block=1000 * (spare // settings.hop + 1) * settings.hop / settings.rate)


def _refuse_huge_stream(settings: Settings, model: type[Method]) -> None:
    needed = model.bytes_needed(settings, 2 * (settings.frames_in(WINDOW_SECONDS) + settings.block_frames))
    if needed > machine.memory_bytes():
        raise UsageError(
            f"This stream would need about {machine.size_text(needed)}, over the limit of "
            f"{machine.size_text(machine.memory_bytes())} here: use fewer channels or a lower rate."
        )


def refuse_unknown(given: dict[str, Any], method: str, own: tuple[Option, ...], streaming: bool) -> None:
    known = [option.name for option in (*own, *COMMON_OPTIONS, *(STREAM_OPTIONS if streaming else ()))]
    for name in given:
        if name in known:
            continue
        if any(option.name == name for option in STREAM_OPTIONS):
            raise UsageError(f"{name} applies to streams only: leave it out of a full-batch run.")
        raise UsageError(f"{method} has no option {name!r}: {suggestion(name, known)}")


def stft_sizes(fft: int | None, hop: int | None, wanted: float, overlap: int) -> tuple[int, int]:
    """By default, the frame nearest `wanted` samples that is 2**k or 3 * 2**k long, which FFTs do fastest."""
    if fft is None:
        lengths = [factor * 2**power for factor in (2, 3) for power in range(3, 16)]
        fft = min(lengths, key=lambda length: abs(log2(length / wanted)))
    if fft % 2:
        raise UsageError(f"fft must be even, not {fft}.")
    hop = hop or fft // overlap
    if not fft / 64 <= hop <= fft / 2:
        raise UsageError(f"hop must be from {-(-fft // 64)} to {fft // 2} when fft is {fft}, not {hop}.")
    return fft, hop


def described_array(array: Any) -> MicrophoneArray | None:
    """From a preset's name, a file's, or positions."""
    if array is None or isinstance(array, MicrophoneArray):
        return array
    return load_array(array) if isinstance(array, str | os.PathLike) else checked_array(array)


def _positions(array: Any, channels: int) -> np.ndarray | None:
    if (described := described_array(array)) is None:
        return None
    positions = described.positions
    if len(positions) == 3 and channels == 2 and not positions[:, 2].any() and described.notices:
        raise UsageError("The array has 3 microphones but the input has 2 channels: if each is a column, transpose it.")
    if len(positions) != channels:
        raise UsageError(
            f"The array has {len(positions)} microphones but the input has {channels} channels: "
            "pick the microphones' channels, or correct the array."
        )
    return positions
