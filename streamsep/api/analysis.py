"""The result of `analyze`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from streamsep.api.common import known_azimuths, sounding_sources
from streamsep.pipeline.offline_path import OfflinePath
from streamsep.turns import SpeakerTurn, Turn


class Analysis:
    """All that `analyze` found. A field that the method lacks is None.

    `spectra`, `masks` and `covariances` are computed when they are first read, and then kept.

    Attributes
    ----------
    audio
        float32 (samples, sources), as `separate` gives.
    references
        (sources,): the microphone at which each source is given.
    turns
        Who spoke when, as in `Separator.turns`. Only "talkers" has them.
    speaker_turns
        The same turns by person, as in `Separator.speaker_turns`.
    azimuths_deg
        (sources,): each one's direction, or NaN if it has none. They need `array`.
    costs
        (iterations,): the method's cost after each iteration.
    warnings
        A sentence for each fault in the signal.
    window, hop
        Of the STFT: the analysis window, which is as long as a frame, and the samples between two frames.
    times
        (frames,): the middle of each frame, in seconds. The first frame ends after `hop` samples.
    """

    def __init__(self, path: OfflinePath, audio: np.ndarray, costs: list[float], notices: Sequence[str]) -> None:
        self._fields = path.time_frequency(audio)
        framing = self._fields.framing
        self.audio: np.ndarray = audio
        self.references: np.ndarray = np.array(path.status.references, int)
        self.turns: list[Turn] | None = path.turns
        self.speaker_turns: list[SpeakerTurn] | None = path.speaker_turns
        self.azimuths_deg: np.ndarray | None = known_azimuths(path.status.azimuths_deg, sounding_sources(audio))
        self.costs: np.ndarray | None = np.array(costs, float) if path.has_cost else None
        self.warnings: list[str] = [*notices, *path.notices]
        self.window: np.ndarray = framing.analysis.copy()
        self.hop: int = framing.hop
        ends = framing.hop * np.arange(1, self._fields.frame_count + 1)
        self.times: np.ndarray = (ends - framing.fft / 2) / path.settings.rate

    @cached_property
    def spectra(self) -> np.ndarray:
        """complex64 (frames, bins, channels): the STFT of the microphones, to which the masks belong."""
        return self._fields.spectra()

    @cached_property
    def masks(self) -> np.ndarray:
        """float32 (frames, bins, sources): each source's share of each bin, from 0 to 1."""
        return self._fields.masks()

    @cached_property
    def covariances(self) -> np.ndarray | None:
        """complex128 (sources, bins, channels, channels), each with a trace of 1. Only Wiener filters have them."""
        return self._fields.covariances()

    def __repr__(self) -> str:
        samples, sources = self.audio.shape[:2]
        return f"<Analysis: {sources} sources, {samples} samples, {len(self.times)} frames, warnings={self.warnings}>"
