"""Each active talker's voice, from an MVDR beamformer and the post-filter; then the speech that those leave over."""

from collections.abc import Callable, Sequence

import numpy as np

from streamsep.conversation.config import Tuning
from streamsep.conversation.filters.loops import apply_beams, solve_beams
from streamsep.conversation.filters.mask import PostFilter
from streamsep.conversation.filters.microphones import channel_snrs, choose_microphone, hearing
from streamsep.conversation.filters.unassigned import UnassignedFilter
from streamsep.conversation.frames import Frame
from streamsep.conversation.sources import Source
from streamsep.conversation.spatial.mixture import Mixture
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, Reals, empty
from streamsep.turns import UNASSIGNED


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
        self._post_filters: dict[int, PostFilter] = {}  # by slot, like the beams
        self._beams: dict[int, np.ndarray] = {}
        self._solved_for: tuple[int, list[int]] | None = None
        self.unassigned = UnassignedFilter(settings, frame_seconds, tuning, new_post_filter)
        self._snrs = np.zeros(settings.channels)
        self.is_wide = False  # the array
        self.microphone = 0  # of the unassigned speech
        self.sounding: list[int] = []  # the rows of the latest voices that are not zero

    def apply(
        self, frame: Frame, active: dict[Source, Reals], microphones: np.ndarray | None, voices: np.ndarray
    ) -> None:
        """Add to `voices` (outputs + 1, microphones, bins), whose last row is the unassigned speech.

        `active` has each active source's posterior (tiles,). Without `microphones`, each voice is at its own.
        """
        self._solve(list(active))
        rows, unexplained = set(), 1.0
        silenced = np.zeros_like(voices[:1]) if any(each.is_silenced for each in active) else voices[:0]
        for talker, posterior in active.items():
            if talker.is_talker:
                at = np.array([talker.microphone]) if microphones is None else microphones
                gains = self._post_filters[talker.slot].gains(posterior.ravel())
                voice = silenced[0] if talker.is_silenced else voices[talker.output - 1]
                apply_beams(self._beams[talker.slot], at, frame.tiled[0], gains, voice)
                if not talker.is_silenced:
                    rows.add((talker.output - 1) % len(voices))
                unexplained = unexplained - posterior.ravel()  # type: ignore[assignment]
        self.sounding, spectra = sorted(rows), frame.spectra[0]
        channel_snrs(frame.tiled[0], frame.snr.reshape(-1, LANES), self._snrs)
        self.microphone = self.microphone_for(self._snrs, self.microphone)
        column = self.microphone if microphones is not None and len(microphones) > 1 else 0
        passed = voices[:, column].take(self.sounding, 0)
        if len(silenced):  # or the safety net would bring them back
            passed = np.concatenate([passed, silenced[:, column]])
        rest = self.unassigned.gains(frame, spectra[self.microphone], passed, unexplained)
        if rest is not None:
            voices[UNASSIGNED - 1] += rest * spectra[[self.microphone] if microphones is None else microphones]
            self.sounding = sorted({*rows, len(voices) - 1})

    def microphone_for(self, powers: np.ndarray, present: int, others: Sequence[np.ndarray] = ()) -> int:
        """For a sound with these powers (M,), given the other talkers'."""
        heard = hearing(powers, self._mixture.levels.powers, self._tuning.deaf_microphone_db, others)
        far_db = self._tuning.far_in_wide_array_db if self.is_wide else self._tuning.far_microphone_db
        return choose_microphone(heard, present, self._mixture.usable, far_db)

    def _solve(self, active: list[Source]) -> None:
        slots = [source.slot for source in active]
        if self._solved_for != (self._mixture.revision, slots):
            self._solved_for = self._mixture.revision, slots
            self._beams = {each.slot: self._beams_of(each.slot, slots) for each in active if each.is_talker}
            new, earlier = self._new_post_filter, self._post_filters
            self._post_filters = {slot: earlier.get(slot) or new() for slot in self._beams}

    def _beams_of(self, slot: int, active: list[int]) -> np.ndarray:
        mixture, tuning, channels = self._mixture, self._tuning, len(self._mixture.usable)
        seconds = mixture.seconds[: np.flatnonzero(mixture.seconds).max(initial=max(active)) + 1].astype(float) + 1e-3
        weights = np.full(len(seconds), tuning.silent_talker_weight)
        weights[[0, *active]], weights[slot] = 1, 0
        beams = empty((mixture.priors.shape[1], channels, channels, 2, LANES))
        values = tuning.prior_seconds / seconds[slot], tuning.loading, tuning.least_noise, tuning.least_gain
        weights = weights * seconds[slot] / seconds
        powers = mixture.channel_powers(slot)
        hears = mixture.usable & (powers >= tuning.silent_share * powers.max())
        solve_beams(mixture.covariances, slot, mixture.priors[slot], values, weights, hears, beams)
        return beams
