"""Keep an output quiet until its source has been heard."""

import numpy as np

from streamsep.pipeline.frontend.conditioning import frame_powers

_SECONDS = 3.0
_LEAST_SECONDS = 0.5
_SAME_SOURCE = 0.6  # correlation of two outputs' levels in dB


class SpareOutputs:
    """A model with a source to spare splits a lone talker in two. The spare output then rises and falls with
    the talker's, which an independent source does not, and it is handed back."""

    def __init__(self, frames_per_second: float) -> None:
        self._levels: np.ndarray | None = None  # (frames, sources)
        self._most_frames = max(2, round(_SECONDS * frames_per_second))
        self._least_frames = max(2, _LEAST_SECONDS * frames_per_second)

    def hand_back(self, separated: np.ndarray, heard_sources: int, reference: int) -> None:
        """Change (frames, sources, microphones, bins) in place; sources from `heard_sources` on are spare."""
        frames, sources = separated.shape[:2]
        if heard_sources == sources:
            self._levels = None
            return
        judged = np.ascontiguousarray(separated[:, :, reference])  # the same with and without images
        powers = frame_powers(judged.reshape(frames * sources, -1)).reshape(frames, sources)
        new = np.log(powers + 1e-4 * powers.sum(1, keepdims=True) + 1e-30)
        self._levels = (new if self._levels is None else np.concatenate([self._levels, new]))[-self._most_frames :]
        if not heard_sources or len(self._levels) < self._least_frames:
            return
        levels = self._levels - self._levels.mean(0)
        levels /= np.linalg.norm(levels, axis=0) + 1e-9
        for spare, correlations in enumerate(levels[:, heard_sources:].T @ levels[:, :heard_sources], heard_sources):
            if correlations.max() > _SAME_SOURCE:
                separated[:, correlations.argmax()] += separated[:, spare]
                separated[:, spare] = 0
