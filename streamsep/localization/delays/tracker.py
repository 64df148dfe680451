"""Notice when a source arrives or moves, so that a stream's model can start again in the same order."""

from collections import deque

import numpy as np

from streamsep.localization.delays.finder import NEW_SOURCE, Candidate, Coherences, DelayFinder
from streamsep.settings import Settings
from streamsep.simd.packing import pack

_RECENT_SECONDS = 3.0  # searched for new sources
_ARRIVAL_SECONDS = 0.3  # of frames that a candidate must dominate to take a free output
_MOVE_SECONDS = 0.5  # the same, to take the output of a source that has fallen silent
_MOVED_SOURCE = 0.6  # stricter than NEW_SOURCE, because a false move costs more than a late one
_SURE_SECONDS = 1.0  # since the candidate began, if just one source has been silent meanwhile
_UNSURE_SECONDS = 2.5  # if several have; then the nearest is taken to have moved
_EXAMPLE_SECONDS = 2.0  # kept of each source


class Tracked(Coherences):
    spectra: np.ndarray  # complex64 (T, M, bins), for a model to start again from


class Tracker:
    """Output n belongs to the finder's source n. Frames that one source has to itself are kept as *examples*."""

    def __init__(self, settings: Settings) -> None:
        self.finder, self._settings = DelayFinder(settings), settings
        length = settings.frames_in(_EXAMPLE_SECONDS)
        self._examples: list[deque[Tracked]] = [deque(maxlen=length) for _ in range(settings.sources)]

    def measure(self, spectra: np.ndarray, gains: np.ndarray) -> Tracked:
        """For spectra (T, M, bins), which are the input times `gains` (T,)."""
        return Tracked(**vars(self.finder.measure(pack(spectra, self._settings.threads), gains)), spectra=spectra)

    def keep_examples(self, window: Tracked, count: int) -> None:
        """Take examples from the window's oldest `count` frames, which are about to go."""
        scores = self.finder.scores(self.finder.foreground(window)[:count], self.finder.lags)
        for index, row in enumerate(scores):
            if (row > max(self.finder.least_score, row.max(initial=0) / 2)).sum() == 1:
                self._examples[row.argmax()].append(window[index : index + 1].map(np.copy))

    def forget_examples(self) -> None:
        for kept in self._examples:
            kept.clear()

    def watch(self, window: Tracked, new_frames: int) -> Tracked | None:
        """If the scene has changed, the frames to start again from: the examples, then the latest that still hold."""
        finder = self.finder
        recent = finder.foreground(window)[-self._settings.frames_in(_RECENT_SECONDS) :]
        if not finder.candidate(
            recent[-new_frames:], _MOVED_SOURCE if len(finder.lags) == finder.sources else NEW_SOURCE
        ):
            return None
        valid = len(window) if finder.add_new_sources(recent, self._least_frames(_ARRIVAL_SECONDS)) else None
        while move := self._find_move(recent):
            source, found = move
            since = max(len(recent) - found.frames[0], new_frames)  # the new block still has to be filtered
            self.keep_examples(window, len(window) - (valid := min(since, valid or since)))
            self._examples[source].clear()
            finder.lags[source] = found.lags
        return None if valid is None else window[-valid:].after([each for kept in self._examples for each in kept])

    def _find_move(self, recent: np.ndarray) -> tuple[int, Candidate] | None:
        """A source that has been silent ever since a lasting candidate began, and that candidate."""
        finder, settings = self.finder, self._settings
        found = finder.candidate(recent, _MOVED_SOURCE) if len(finder.lags) == finder.sources else None
        if not found or len(found.frames) < self._least_frames(_MOVE_SECONDS):
            return None
        since = recent[found.frames[0] :]
        owners = finder.owners(since[settings.fft // settings.hop :], np.vstack([finder.lags, found.lags]))
        silent = [source for source in range(finder.sources) if (owners == source).sum() <= 1]
        if not silent or len(since) < settings.frames_in(_SURE_SECONDS if len(silent) == 1 else _UNSURE_SECONDS):
            return None
        return min(silent, key=lambda source: np.abs(finder.lags[source] - found.lags).sum()), found

    def _least_frames(self, seconds: float) -> int:
        """The frames in `seconds`, but more than fft / hop, since one click shows in that many."""
        return max(self._settings.frames_in(seconds), self._settings.fft // self._settings.hop + 1)
