"""Hand a stream over to a model of other microphones, when one fails or comes back.

The new model first learns from the latest seconds of signal, and then gives its sources the outputs that they had.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from streamsep.methods.base import HOLD_SECONDS
from streamsep.pipeline.frontend.conditioning import Conditioned
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.learning.learner import Knowledge, Learner
from streamsep.pipeline.subarray import Subarray, microphones_for, narrowed
from streamsep.records import FrameRecord
from streamsep.settings import WINDOW_SECONDS, Settings

IsCompiled = Callable[[Settings], bool]
"""Whether a model with these settings can start without a long wait. A live stream compiles it meanwhile."""

_DROPOUT_SECONDS = 0.2  # for which a settled model puts up with substitute noise, as a channel may be back at once
_FIRST_TRIAL_SECONDS, _LONGEST_TRIAL_SECONDS = 2.0, 64.0
_UNSETTLED_SECONDS = 0.5  # after a fault, whose frames may still hold some of it
_KEPT_SECONDS = 8.0  # in which a cold model nearly settles
_KEPT_SAMPLES = 2**20  # of all channels, which bounds the memory and the pause that a handover takes
_ENOUGH_KEPT = 0.75  # of the kept signal must have a returning microphone in it, unless that is badly missed


@dataclass(frozen=True)
class _Block:
    spectra: np.ndarray  # of all channels, scaled
    gains: np.ndarray
    unusable: np.ndarray


class Handover:
    """Owns the `learner` of the microphones in use."""

    def __init__(self, settings: Settings, is_compiled: IsCompiled) -> None:
        self._settings, self._is_compiled = settings, is_compiled
        self._microphones, self._order = list(range(settings.channels)), list(range(settings.sources))
        self.learner = Learner(settings)
        kept = max(WINDOW_SECONDS, min(_KEPT_SECONDS, _KEPT_SAMPLES / (settings.rate * settings.channels)))
        self._recent: deque[_Block] = deque(maxlen=-(-settings.frames_in(kept) // settings.block_frames))
        self._signs = np.ones(settings.channels, np.float32)
        self._is_settled = False  # the outputs have an order that users rely on
        self._usable_seconds, self._unusable_seconds = np.zeros((2, settings.channels))  # of signal, without a break
        self._trial_seconds = np.full(settings.channels, _FIRST_TRIAL_SECONDS)  # before a channel is taken back

    @property
    def subarray(self) -> Subarray:
        return Subarray(self.learner.model, self._microphones, self._order)

    def knowledge(self) -> Knowledge:
        return replace(self.learner.knowledge(), microphones=self._microphones, order=self._order)

    def start_from(self, knowledge: Knowledge) -> None:
        self._use(knowledge.microphones or list(range(self._settings.channels)))
        self._order, self._is_settled = knowledge.order or sorted(self._order), knowledge.heard >= HOLD_SECONDS
        self._recent.clear()
        self.learner.start_from(knowledge)

    def start_afresh(self) -> None:
        """Forget all that was learned of the scene."""
        self._use(self._microphones)
        self._recent.clear()
        self._is_settled = False

    def hear(self, heard: Conditioned, health: Health, learn: bool) -> FrameRecord | None:
        """As `Learner.hear`, for one block of all the channels."""
        if len(heard.gains):
            self._mind(health)
        self.learner.mind_microphones(health.is_clipped or bool(health.unusable[self._microphones].any()))
        if not len(heard.gains):
            return None
        block, before = _Block(heard.scaled(), heard.gains, health.unusable), self.learner.heard
        frames = self.learner.hear(self.subarray.pick(block.spectra), block.gains, learn)
        seconds = self._settings.seconds_of(len(block.gains)) * (self.learner.heard != before)  # none in a pause
        self._usable_seconds = (self._usable_seconds + seconds) * ~health.unusable
        self._unusable_seconds = (self._unusable_seconds + seconds) * health.unusable
        if seconds:
            self._recent.append(block)
        self._is_settled = self._is_settled or (self.learner.heard >= HOLD_SECONDS and self._is_whole(health))
        return frames

    def _is_whole(self, health: Health) -> bool:
        """Whether every microphone of the model has either proved itself or been replaced."""
        return bool((health.was_coherent | health.unusable)[self._microphones].all())

    def _mind(self, health: Health) -> None:
        # A settled model learned the channel as it was before, and is right again once it has been turned round.
        is_misled = (health.signs != self._signs).any() and not self._is_settled
        if is_misled:
            flips = (health.signs * self._signs)[:, None]
            self._recent = deque(
                (replace(each, spectra=each.spectra * flips) for each in self._recent), self._recent.maxlen
            )
        self._signs = health.signs
        if not is_misled and len(self._microphones) == self._settings.channels and not health.unusable.any():
            return
        is_used = np.isin(np.arange(self._settings.channels), self._microphones)
        is_dropout = self._is_settled & (self._unusable_seconds < _DROPOUT_SECONDS)
        kept = self._settings.seconds_of(len(self._recent) * self._settings.block_frames)
        is_missed = len(self._microphones) < self._settings.sources or health.reference not in self._microphones
        least = 0 if is_missed else _ENOUGH_KEPT * kept
        is_on_trial = (self._usable_seconds < np.maximum(self._trial_seconds, least)) | ~health.was_coherent
        wanted = microphones_for(
            self._settings, np.where(is_used, health.unusable & ~is_dropout, health.unusable | is_on_trial)
        )
        if wanted != self._microphones and self._is_compiled(narrowed(self._settings, wanted)):
            # A loose contact fails again and again, and each handover forgets all but the latest seconds.
            returning = np.setdiff1d(wanted, self._microphones)
            self._trial_seconds[returning] = np.minimum(2 * self._trial_seconds[returning], _LONGEST_TRIAL_SECONDS)
            self._hand_over(wanted)
        elif is_misled:
            self._hand_over(self._microphones)

    def _use(self, microphones: list[int]) -> None:
        resets, self._microphones = self.learner.resets, microphones
        self.learner = Learner(narrowed(self._settings, microphones))
        self.learner.resets = resets

    def _hand_over(self, microphones: list[int]) -> None:
        old = self.subarray
        self._use(microphones)
        returning = np.setdiff1d(microphones, old.microphones).astype(int)
        blocks = list(takewhile(lambda block: not block.unusable[returning].any(), reversed(self._recent)))[::-1]
        if len(blocks) < len(self._recent):
            blocks = blocks[-(-self._settings.frames_in(_UNSETTLED_SECONDS) // self._settings.block_frames) :]
        for block in blocks:
            self.learner.hear(self.subarray.pick(block.spectra), block.gains)
        if self._is_settled and blocks:
            spectra = np.concatenate([block.spectra for block in blocks])[-self._settings.frames_in(WINDOW_SECONDS) :]
            likeness = _shares(old, spectra)[old.order] @ _shares(self.subarray, spectra).T
            from scipy.optimize import linear_sum_assignment  # here, as it is slow to import and rarely needed

            self._order = linear_sum_assignment(np.nan_to_num(likeness), maximize=True)[1].tolist()


def _shares(subarray: Subarray, spectra: np.ndarray) -> np.ndarray:
    """(sources, frames * bins): each source's share of each bin, times the root of the mixture's amplitude."""
    own, model = subarray.pick(spectra), subarray.model
    images = model.separate(model.admit(own, None), own, range(own.shape[1]))
    powers = np.median(np.square(np.abs(images)), 2)  # over the microphones, since one of them may be faulty
    total = powers.sum(1, keepdims=True) + 1e-30
    return (powers / total**0.75).swapaxes(0, 1).reshape(powers.shape[1], -1)
