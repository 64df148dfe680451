"""The checks and choices that come before any separation."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamsep import limits
from streamsep.configure import AUTO, configure, method_for
from streamsep.errors import UsageError
from streamsep.inputs.base import Input
from streamsep.inputs.files import Recording
from streamsep.inputs.microphones import Channels, Microphones
from streamsep.methods import load_method
from streamsep.options import Option
from streamsep.outputs import directions, rttm
from streamsep.outputs.folder import SUMMARY_NAME, claim, earlier_output, source_path
from streamsep.runs.request import Request
from streamsep.settings import Settings

COMPILING = "Compiling for this method and array, which takes up to a minute and happens only once."
SUGGESTION = "The default is 2 sources. For a conversation, try --sources auto: it finds the talkers itself."


@dataclass(frozen=True)
class Plan:
    settings: Settings
    channels: Channels  # of the input; the pipeline gets the microphones, then the loopback
    input_rate: int
    output_rate: int

    @property
    def output_channels(self) -> int:
        return self.settings.channels if self.settings.images else 1

    @property
    def finds_talkers(self) -> bool:
        return load_method(self.settings.method).about.finds_talkers

    def facts(self) -> dict[str, Any]:
        """For run.json."""
        own = {
            "input_channels": list(self.channels.microphones),
            "input_rate": self.input_rate,
            "output_rate": self.output_rate,
        }
        return own | self.settings.to_json() | {"echo_channels": list(self.channels.loopback)}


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
    if source.channels == 1:
        raise UsageError(
            f"{source.name} is mono, but separation needs at least 2 microphones: "
            "give a multichannel recording, or one file for each microphone."
        )
    Option("The input's rate", int, None, "", *limits.RATES).parse(source.rate)
    channels = microphones.channels_in(source.channels, source.name, _finds_talkers(request))
    settings = configure(
        len(channels.used),
        rate,
        request.sources,
        request.method,
        streaming=streaming,
        array=microphones.positions,
        echo_channels=range(len(channels.microphones), len(channels.used)),
        **request.options,
    )
    return Plan(settings, channels, source.rate, output_rate)


def check_outputs(request: Request, inputs: Sequence[str | os.PathLike[str]] = ()) -> None:
    """Refuse files and endpoints that could not or must not be written, before any work."""
    if request.publish is not None:
        request.security.permit(request.publish)
    paths: list[Path] = []
    if folder := request.out:
        most = limits.SOURCES if request.sources == AUTO else int(request.sources)
        sources = [source_path(folder, number) for number in range(1, most + 1)]
        turns = [folder / rttm.NAME, *[folder / directions.NAME] * bool(request.array)] * _finds_talkers(request)
        paths += dict.fromkeys([*sources, *turns, folder / SUMMARY_NAME, *earlier_output(folder)])
    if request.record and request.record.suffix.lower() not in (".wav", ".rf64", ""):
        raise UsageError(f"--record writes WAV, so {request.record} is the wrong name: end it with .wav.")
    claim([*paths, *filter(None, [request.record, request.save_model])], request.overwrite, inputs)


def _finds_talkers(request: Request) -> bool:
    return load_method(method_for(request.sources, request.method)).about.finds_talkers


def input_facts(paths: Sequence[str | os.PathLike[str]], request: Request) -> dict[str, Any]:
    return {"inputs": ["-" if path == "-" else os.path.abspath(path) for path in paths], "raw": request.raw}
