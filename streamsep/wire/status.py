"""The fields that status/ adds to the header."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

SILENCE_DB = -120.0
_SILENCE = 10 ** (SILENCE_DB / 10)


@dataclass(kw_only=True)
class StatusReport:
    """Lists have one entry for each source unless noted; raw capture leaves those empty. Counts are totals."""

    levels_db: Sequence[float] = ()  # RMS since the last report, in dB below full scale: see `decibels`
    max_sources: int | None = None  # the length to which the lists may grow; None if they do not
    active: Sequence[bool] = ()
    azimuths_deg: Sequence[float | None] | None = None  # None without an array
    elevations_deg: Sequence[float | None] | None = None  # likewise, and only of talkers
    speakers: Sequence[str | None] | None = None  # of talkers: the label of whoever has the output now
    muted: Sequence[bool] = ()
    heading_deg: float | None = None  # of talkers, with an array: how far it has turned
    listen_to: Sequence[Sequence[float]] = ()  # zones, each from one azimuth counter-clockwise to another
    ignore: Sequence[Sequence[float]] = ()
    commands: Sequence[dict[str, Any]] = ()  # carried out since the last report, as requests; only the latest heading
    input_levels_db: Sequence[float] = ()  # one for each microphone
    cost: float | None = None
    load: float = 0.0  # recent processing time over audio time
    latency_ms: float = 0.0  # algorithmic
    backlog_ms: float = 0.0  # captured audio that waits to be processed
    dropped_samples: int = 0
    unlearned_blocks: int = 0
    resets: int = 0
    device: Literal["ok", "lost"] = "ok"  # the input, whatever its kind
    warnings: Sequence[str] = ()  # sentences that are new since the last report
    faults: Sequence[str] = ()  # a sentence for each fault of the microphones, for as long as it lasts

    @property
    def is_waiting_for_talkers(self) -> bool:
        return bool(self.max_sources) and not self.levels_db

    def to_json(self) -> dict[str, Any]:
        """Plain values; a number that is not finite becomes None."""
        return {name: _plain(value) for name, value in vars(self).items()}


def decibels(mean_square: np.ndarray) -> list[float]:
    """Levels as status/ gives them: to a tenth of a decibel, and never below SILENCE_DB."""
    return [round(100 * math.log10(each), 0) / 10 if each > _SILENCE else SILENCE_DB for each in mean_square.tolist()]


def _plain(value: Any) -> Any:
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, (list, tuple)) else value
