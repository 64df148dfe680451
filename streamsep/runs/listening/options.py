"""What `listen` was asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from streamsep.wire.keys import KeyFile

Tell = Callable[[str], None]
SPEECH = "speech"  # in place of a source's number


@dataclass(frozen=True)
class Listening:
    """The options of `streamsep listen`."""

    endpoint: str
    out: Path | None = None
    overwrite: bool = False
    play: int | str | None = None
    device: str | None = None
    stdout: int | str | None = None
    raw: bool = False
    follow: bool = False
    timeout: float | None = None
    key: KeyFile | None = None
    server_key: KeyFile | None = None
    microphone: str | None = None
    source: int | None = None

    @property
    def has_only_microphone(self) -> bool:
        return self.microphone is not None and not (self.out or self.play or self.stdout)
