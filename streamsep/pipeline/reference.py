"""--reference best: give each source at the microphone where it stands out most from the others."""

import numpy as np

_SURE_SECONDS = 5.0  # of a source's own sound, after which its microphone is held
_FADE_SECONDS = 1.5  # until then, so that the model's first guesses are soon forgotten
_SOUNDING_SHARE = 0.2
_CLEARLY_BETTER = 1.5
_NOISE_SHARE = 0.03  # of a source's mean power, so that one that sounds alone gets its loudest microphone


def image_powers(images: np.ndarray) -> np.ndarray:
    """(frames, sources, microphones, bins) -> (sources, microphones)."""
    return np.square(np.abs(images)).sum((0, 3), np.float64)


class BestReferences:
    """`microphones` has each source's choice."""

    def __init__(self, sources: int, channels: int) -> None:
        self.microphones = np.zeros(sources, int)
        self._powers = np.zeros((sources, channels))
        self._seconds = np.zeros(sources)

    def settle(self, powers: np.ndarray) -> None:
        """Choose for good, from each source's power at each microphone over a whole recording."""
        self._powers, self._seconds[:] = powers, np.inf
        self.microphones = self._scores().argmax(1)

    def follow(self, images: np.ndarray, seconds: float, is_sound: bool) -> None:
        """Take a stream's next frames, of so many seconds. `is_sound` tells speech or music from a quiet room."""
        powers, sources = image_powers(images), np.arange(len(self.microphones))
        peaks = powers.max(1)
        own_seconds = seconds * is_sound * (peaks > _SOUNDING_SHARE * peaks.sum())
        self._powers = (
            self._powers * np.exp(-own_seconds / _FADE_SECONDS)[:, None] + powers * (own_seconds > 0)[:, None]
        )
        self._seconds += own_seconds
        if (self._seconds < _SURE_SECONDS).any():
            scores = self._scores()
            is_better = scores.max(1) > _CLEARLY_BETTER * scores[sources, self.microphones]
            self.microphones = np.where(is_better & (self._seconds < _SURE_SECONDS), scores.argmax(1), self.microphones)

    def pick(self, images: np.ndarray) -> np.ndarray:
        """(frames, sources, microphones, bins) -> (frames, sources, bins). A silent microphone's place is taken."""
        sources = np.arange(images.shape[1])
        chosen, is_live = self.microphones[sources], np.asarray(images.any((0, 1, 3)))
        if not is_live[chosen].all():
            chosen = np.where(is_live[chosen], chosen, ((self._scores()[sources] + 1e-9) * is_live).argmax(1))
        return images[:, sources, chosen]

    def _scores(self) -> np.ndarray:
        """Each source's ratio to the others at each microphone, were all sources equally loud."""
        powers = self._powers / (self._powers.mean(1, keepdims=True) + 1e-300)
        return powers / (powers.sum(0) - powers + _NOISE_SHARE)
