"""faster-whisper's model, spared two kinds of work in its encoder, which is half of the cost."""

from pathlib import Path
from typing import Any

import numpy as np
from faster_whisper import WhisperModel

_FRAMES_A_SECOND = 100
_KEPT_PADDING_SECONDS, _LEAST_SECONDS = 4, 12  # with less, it errs more
_LARGEST_TRIED_BYTES = 500e6  # of whisper-small


class ThriftyModel(WhisperModel):
    """It leaves out most of a window's empty end, and encodes only once for the language and the words."""

    def __init__(self, folder: str, device: str, **options: Any) -> None:
        super().__init__(folder, device, **options)
        self._shortens = device == "cpu" and Path(folder, "model.bin").stat().st_size < _LARGEST_TRIED_BYTES
        self._latest: tuple[np.ndarray, Any] = np.zeros(0), None

    def encode(self, features: np.ndarray) -> Any:
        filled = np.flatnonzero(features.any(0))[-1] + 1
        seconds = max(filled // _FRAMES_A_SECOND + _KEPT_PADDING_SECONDS, _LEAST_SECONDS)
        features = features[:, : seconds * _FRAMES_A_SECOND if self._shortens else None].copy()
        features[:, filled:] = features.min()  # the library's zeros are a loud hiss, before which Whisper stops early
        if not np.array_equal((latest := self._latest)[0], features):
            self._latest = latest = features, super().encode(features)
        return latest[1]
