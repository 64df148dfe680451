"""The bundled samples: synthesised talkers in simulated rooms, at 4 microphones. See README.md here."""

from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(__file__).parent
MIXTURE = FOLDER / "mix.wav"
REFERENCES = FOLDER / "refs.wav"
ARRAY = FOLDER / "array.csv"
AZIMUTHS_DEG = (40.0, 155.0)


@dataclass(frozen=True)
class Sample:
    mixture: Path
    references: Path  # a channel for each talker, at microphone 0
    array: Path
    turns: Path | None = None  # the true ones, of a conversation

    @property
    def files(self) -> list[Path]:
        return [self.mixture, self.references, self.array, *filter(None, [self.turns])]


DUO = Sample(MIXTURE, REFERENCES, ARRAY)
MEETING = Sample(*(FOLDER / "meeting" / name for name in ("meeting.flac", "voices.flac", "array.csv", "true.rttm")))
