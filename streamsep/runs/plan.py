"""The checks and choices that come before any separation."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any

from streamsep import limits
from streamsep.configure import AUTO, configure, microphone_at
from streamsep.errors import UsageError
from streamsep.inputs.base import Input
from streamsep.inputs.files import Recording
from streamsep.inputs.microphones import Channels, Microphones
from streamsep.options import Option
from streamsep.outputs import directions, rttm
from streamsep.outputs.folder import SAFETY_NET, SUMMARY_NAME, claim, earlier_output, source_path
from streamsep.outputs.receipts import digest
from streamsep.runs.request import Request
from streamsep.settings import Settings
from streamsep.voices.model import load_voice_model

_USUAL_RATE = 16000
SUGGESTION = "The default is 2 sources. For a conversation, try --sources auto: it finds the talkers itself."


@dataclass(frozen=True)
class Plan:
    settings: Settings
    channels: Channels  # of the input; the pipeline gets the microphones, then the loopback
    input_rate: int
    output_rate: int
    voice_facts: dict[str, str | None]  # taken at the start, since the files may change during a run

    @property
    def output_channels(self) -> int:
        return self.settings.channels if self.settings.images else 1

    def reference_facts(self, references: list[int]) -> dict[str, Any]:
        """For run.json, from the microphone at which each source was last given."""
        return {"reference_channels": [self.channels.microphones[each] for each in references]}

    def facts(self) -> dict[str, Any]:
        """For run.json."""
        heading = self.settings.heading
        own: dict[str, Any] = {
            "input_channels": list(self.channels.microphones),
            "input_rate": self.input_rate,
            "output_rate": self.output_rate,
            "heading_sha256": None if heading is None else sha256(heading.astype("<f8").tobytes()).hexdigest(),
        }
        own |= self.voice_facts
        reference = self.settings.reference
        reference = self.channels.microphones[reference] if isinstance(reference, int) else reference
        return own | self.settings.to_json() | {"echo_channels": list(self.channels.loopback), "reference": reference}


def make_plan(
    request: Request,
    microphones: Microphones,
    source: Input | Recording,
    rate: int,
    output_rate: int,
    *,
    streaming: bool,
) -> Plan:
    """`rate` is the one to separate at."""
    if source.channels < request.about().least_microphones:
        raise UsageError(
            f"{source.name} is mono, but separation needs at least 2 microphones: "
            "give a multichannel recording, one file for each microphone, or --sources auto."
        )
    Option("The input's rate", int, None, "", *limits.RATES).parse(source.rate)
    channels = microphones.channels_in(source.channels, source.name, request.about().finds_talkers)
    settings = _settings(request, microphones, channels, rate, streaming)
    source.notices += microphones.array.notices if microphones.array else ()
    for channel in source.low_passed_channels():
        if channel not in channels.used:
            continue
        fate = "it is kept, since the options need it, but a lossless file would separate better"
        if channel in channels.microphones and not (request.load_model or request.save_model):  # of the whole array
            with suppress(UsageError):
                fewer = microphones.without(channel, channels)
                settings = _settings(request, *fewer, rate, streaming)
                (microphones, channels), fate = fewer, "it is left out"
        source.notices.append(
            f"Channel {channel} holds only bass, as its encoder took it for a subwoofer (LFE): {fate}."
        )
    return Plan(settings, channels, source.rate, output_rate, _voice_facts(settings))


def _voice_facts(settings: Settings) -> dict[str, str | None]:
    return {
        "voice_model": settings.voice_model,
        "voice_model_sha256": load_voice_model(settings.voice_model).digest if settings.voices else None,
        "people": settings.people,
        "people_sha256": digest(Path(settings.people)) if settings.people else None,
    }


def settings_without_input(request: Request) -> Settings:
    """Those of a stream from a device that has just the channels that the request needs."""
    microphones = request.microphones()
    if microphones.channels_needed is None:
        raise UsageError("The kernels depend on the number of microphones: give --channels or --array.")
    array = microphones.array
    available = max(microphones.channels_needed, (array and array.stream_channels) or 0)
    channels = microphones.channels_in(available, "The array", request.about().finds_talkers)
    return _settings(request, microphones, channels, request.rate or (array and array.rate) or _USUAL_RATE, True)


def _settings(request: Request, microphones: Microphones, channels: Channels, rate: int, streaming: bool) -> Settings:
    return configure(
        len(channels.used),
        rate,
        request.sources,
        request.method,
        streaming=streaming,
        array=microphones.array,
        reference=microphone_at(request.reference, channels.microphones),
        echo_channels=range(len(channels.microphones), len(channels.used)),
        listen_to=request.listen_to,
        ignore=request.ignore,
        heading=request.heading,
        voices=request.voices,
        voice_model=request.voice_model,
        people=request.people,
        **request.options,
    )


def check_outputs(request: Request, inputs: Sequence[str | os.PathLike[str]] = ()) -> None:
    """Refuse files and endpoints that could not or must not be written, before any work."""
    if request.publish is not None:
        request.security.permit(request.publish)
    if request.control is not None:
        request.security.permit(request.control, to_control=True)
    paths: list[Path] = []
    if folder := request.out:
        most = limits.SOURCES if request.sources == AUTO else int(request.sources)
        sources = [source_path(folder, number) for number in range(1, most + 1)]
        names = [rttm.NAME, rttm.SPEAKERS_NAME, *SAFETY_NET, *[directions.NAME] * bool(request.array)]
        turns = [folder / name for name in names if request.about().finds_talkers]
        paths += dict.fromkeys([*sources, *turns, folder / SUMMARY_NAME, *earlier_output(folder)])
    if request.record and request.record.suffix.lower() not in (".wav", ".rf64", ""):
        raise UsageError(f"--record writes WAV, so {request.record} is the wrong name: end it with .wav.")
    claim(
        [*paths, *filter(None, [request.record, request.save_model])],
        request.overwrite,
        [*inputs, *request.files_read()],
    )
    others = [*paths, *filter(None, [request.record])]
    if request.load_model and any(os.path.realpath(path) == os.path.realpath(request.load_model) for path in others):
        raise UsageError(
            f"{request.load_model} is the model to load, which would be lost: write the output somewhere else."
        )


def input_facts(paths: Sequence[str | os.PathLike[str]], request: Request) -> dict[str, Any]:
    return {
        "inputs": ["-" if path == "-" else os.path.abspath(path) for path in paths],
        "raw": request.raw,
        "align": request.align,
        "heading": request.heading and os.path.abspath(request.heading),
    }
