"""What a user asks a run to do."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamsep.configure import DEFAULT_METHOD, DEFAULT_SOURCES, method_for
from streamsep.errors import UsageError
from streamsep.geometry.zones import Zones
from streamsep.inputs.microphones import Microphones
from streamsep.methods import load_method
from streamsep.methods.base import About
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.voices.people import read_people_file
from streamsep.wire.security import Security


@dataclass(frozen=True)
class Request:
    """Fields are named after the flags. Those from `publish` on apply to streams only."""

    sources: int | str = DEFAULT_SOURCES  # or "auto"
    method: str = DEFAULT_METHOD
    array: str | None = None  # a preset or a file
    channels: str | None = None  # "4", "1-4" or "0,2,4"
    echo_channels: str | None = None  # "4", "6-7" or "none"
    reference: int | str | None = None  # a channel of the input, or "best"
    listen_to: Zones = ()
    ignore: Zones = ()
    heading: Path | None = None
    voices: bool = False
    voice_model: str | None = None  # a file, or a name on the hub
    people: Path | None = None
    align: bool = False
    config: Path | None = None
    rate: int | None = None  # to separate at
    raw: str | None = None  # "s16le:16000:4", for input without a header
    options: Mapping[str, Any] = field(default_factory=dict)  # keywords of `configure`: fft, latency, a method's own
    out: Path | None = None
    overwrite: bool = False
    recording: str = USUAL_RECORDING  # its name in the RTTM files
    suggests_auto: bool = False  # the user named neither the sources nor the method

    publish: str | None = None
    publish_mixture: bool = False
    control: str | None = None
    security: Security = field(default_factory=Security)
    wait_subscribers: int = 0
    duration: float | None = None  # seconds
    record: Path | None = None
    save_model: Path | None = None
    load_model: Path | None = None

    def files_read(self) -> list[str | Path]:
        """Besides the recording and a loaded model."""
        keys = self.security.key, self.security.server_key, *self.security.allow
        named = [self.array, self.heading, self.voice_model, self.people, self.config, *keys]
        if self.people and not self.voice_model:
            with suppress(UsageError):  # `configure` says what is wrong with it
                named.append(read_people_file(self.people.expanduser()).model_name)
        return [os.path.expanduser(path) for path in named if path]

    def about(self) -> About:
        return load_method(method_for(self.sources, self.method)).about

    def microphones(self) -> Microphones:
        return Microphones.from_options(self.channels, self.array, self.echo_channels)
