"""Each active talker's voice, from an MVDR beamformer and the post-filter; then the speech that those leave over."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.filters.loops import active_posteriors, apply_beams, solve_beams
from streamsep.conversation.filters.mask import PostFilter
from streamsep.conversation.filters.microphones import frames_microphone, talkers_microphone
from streamsep.conversation.filters.unassigned import UnassignedFilter
from streamsep.conversation.frames import Frame
from streamsep.conversation.sources import Source
from streamsep.conversation.spatial.mixture import NOISE, Mixture
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Reals, empty, tile_count
from streamsep.turns import UNASSIGNED

_Active = tuple[int, Source, int, bool]  # its place among the classes, the source, its output, and whether it is muted


class _Voice(NamedTuple):
    talker: Source
    row: int  # of the voices
    beams: np.ndarray
    post_filter: PostFilter


class VoiceFilter:
    """It keeps each talker's beams until the model or the set of active sources changes."""

    def __init__(
        self,
        settings: Settings,
        frame_seconds: float,
        mixture: Mixture,
        tuning: Tuning,
        new_post_filter: Callable[[], PostFilter],
    ) -> None:
        self._mixture, self._tuning, self._new_post_filter = mixture, tuning.filter, new_post_filter
        self._outputs, self._bins, self._tiles = settings.sources, settings.bins, tile_count(settings.bins)
        self._least_weights = tuning.weights.least_noise_weight, tuning.weights.least_talker_weight
        self._alone = [np.array([microphone]) for microphone in range(settings.channels)]
        self._voices: list[_Voice] = []
        self._solved_for = -1  # the mixture's revision
        self._prepare([])
        self.unassigned = UnassignedFilter(settings, frame_seconds, tuning, new_post_filter)
        self.set_width(is_wide=False)
        self.microphone = 0  # of the unassigned speech
        self.sounding: list[int] = []  # the rows of the latest voices that are not zero
        self.is_finite = True  # those voices

    def apply(
        self, frame: Frame | None, sources: list[Source], likelihoods: Reals, microphones: np.ndarray | None
    ) -> np.ndarray:
        """The voices (outputs + 1, microphones, bins), whose last row is the unassigned speech.

        `likelihoods` (1, classes, tiles) are the noise's and the `sources`', and count only if a talker is active.
        Without `microphones`, each voice is at its own.
        """
        mixture, columns, power = self._mixture, 1 if microphones is None else len(microphones), 0.0
        if frame is None:
            self.is_finite = True
            return np.zeros((self._outputs + 1, columns, self._bins), np.complex64)
        active = [
            (n, each, each.output, each.is_muted) for n, each in enumerate(sources, 1) if each.slot in frame.active
        ]
        if active != self._active:
            self._prepare(active)
        if self._solved_for != mixture.revision:
            self._solved_for = mixture.revision
            for voice in self._voices:
                self._solve(voice.talker.slot, voice.beams)
        voices = np.zeros((self._outputs + 1 + self._has_silenced, columns, self._bins), np.complex64)
        if self._voices:
            active_posteriors(likelihoods, frame.weights, self._classes, self._least_weights, self._posteriors)
        for number, (talker, row, beams, post_filter) in enumerate(self._voices, 1):
            at = self._alone[talker.microphone] if microphones is None else microphones
            power += apply_beams(beams, at, frame.tiled, post_filter.gains(self._posteriors[number]), voices, row)
        self.sounding = self._sounding
        self.microphone = microphone = frames_microphone(
            frame.tiled, frame.snr, mixture.levels.powers, mixture.usable, self._limits, self.microphone
        )
        rest = self.unassigned.gains(frame, microphone, voices, self._rows, self._posteriors[0])
        if rest is not None:
            heard = rest * frame.spectra[0, microphone if microphones is None else microphones]
            voices[self._outputs] += heard
            self.sounding, power = sorted({*self._sounding, self._outputs}), power + np.vdot(heard, heard).real
        self.is_finite = isfinite(power)
        return voices[:-1] if self._has_silenced else voices

    def set_width(self, is_wide: bool) -> None:
        """Of the array, for the choice of microphones."""
        far_db = self._tuning.far_in_wide_array_db if is_wide else self._tuning.far_microphone_db
        self._limits = 10 ** (-self._tuning.deaf_microphone_db / 10), 10 ** (-far_db / 10)

    def microphone_for(self, source: Source, talkers: Sequence[Source]) -> int:
        gains = np.array([source.track.gains, *(each.track.gains for each in talkers if each is not source)], float)
        mixture = self._mixture
        return talkers_microphone(gains, mixture.levels.powers, mixture.usable, self._limits, source.microphone)

    def _prepare(self, active: list[_Active]) -> None:
        """All that holds for as long as these sources are the active ones."""
        self._active: list[_Active] = active
        self._solved_for = -1
        talkers = [each for _, each, _, _ in active if each.is_talker]
        earlier = {voice.talker: voice for voice in self._voices}
        self._voices = [self._voice(each, earlier.get(each)) for each in talkers]
        in_order = sorted(active, key=lambda each: each[1].is_talker)
        self._classes: np.ndarray = np.array([(0, NOISE), *((number, each.slot) for number, each, _, _ in in_order)])
        # What the talkers leave, then each one's.
        self._posteriors: np.ndarray = np.ones((1 + len(talkers), self._tiles * LANES), np.float32)
        rows = sorted({voice.row for voice in self._voices})
        self._rows: np.ndarray = np.array(rows, int)
        self._sounding: list[int] = [row for row in rows if row <= self._outputs]
        self._has_silenced: bool = rows != self._sounding

    def _voice(self, talker: Source, earlier: _Voice | None) -> _Voice:
        """Those who are silenced get a row that is then cut off, or the safety net would bring them back."""
        row = self._outputs if talker.output == UNASSIGNED else talker.output - 1
        row, channels = self._outputs + 1 if talker.is_silenced else row, len(self._alone)
        if earlier:
            return earlier._replace(row=row)
        return _Voice(talker, row, empty((self._tiles, channels, channels, 2, LANES)), self._new_post_filter())

    def _solve(self, slot: int, beams: np.ndarray) -> None:
        mixture, tuning = self._mixture, self._tuning
        learned, sounding = mixture.seconds.tolist(), self._classes[:, 1].tolist()
        count, own = 1 + max(k for k, seconds in enumerate(learned) if seconds or k in sounding), learned[slot] + 1e-3
        shares = (0 if k == slot else 1 if k in sounding else tuning.silent_talker_weight for k in range(count))
        weights = np.array([share * own / (learned[k] + 1e-3) for k, share in enumerate(shares)])
        values = tuning.prior_seconds / own, tuning.loading, tuning.least_noise, tuning.least_gain, tuning.silent_share
        solve_beams(mixture.covariances, slot, mixture.priors[slot], values, weights, mixture.usable, beams)
