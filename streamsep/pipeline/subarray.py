"""A model of some of the microphones, and its filter for all of them.

Noise in the place of a faulty channel keeps a model's algebra sound, but costs it several decibels. So wherever the
method allows, a faulty channel is no part of the model at all.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from math import inf

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods import method_of
from streamsep.methods.base import Model
from streamsep.methods.block_model import BlockModel
from streamsep.pipeline.frontend.conditioning import Conditioned
from streamsep.pipeline.frontend.health import Health
from streamsep.records import FrameRecord
from streamsep.settings import Settings

RUNAWAY = 2.0  # the sources' powers over that of their sum, which is about 1 while the filter fits


def narrowed(settings: Settings, microphones: list[int]) -> Settings:
    """The settings of a model of just these microphones."""
    array = None if settings.array is None else settings.array[microphones]
    return replace(settings, channels=len(microphones), array=array)


def microphones_for(settings: Settings, unusable: np.ndarray) -> list[int]:
    """The usable ones. But all, with noise for the others, if the method cannot work with so few or with gaps."""
    usable = np.flatnonzero(~unusable).tolist()
    if 2 <= len(usable) < settings.channels and issubclass(method := method_of(settings), Model):
        if issubclass(method, BlockModel) and len(usable) < settings.sources <= settings.channels:
            return list(range(settings.channels))  # a user's method may need a microphone for each source
        with suppress(UsageError):
            method.check(narrowed(settings, usable))
            return usable
    return list(range(settings.channels))


@dataclass(frozen=True)
class Subarray:
    model: Model
    microphones: list[int]  # of the array, that the model has
    order: list[int]  # the model's source for each output

    def pick(self, spectra: np.ndarray) -> np.ndarray:
        """The model's channels of (frames, channels, bins)."""
        return spectra if spectra.shape[1] == len(self.microphones) else spectra.take(self.microphones, 1)

    def reference(self, health: Health) -> int:
        """The microphone at which sources are given. One that has just recovered may not be in the model yet."""
        if health.reference in self.microphones:
            return health.reference
        return next((each for each in self.microphones if not health.unusable[each]), self.microphones[0])

    def filter(self, frames: FrameRecord | None, heard: Conditioned, health: Health) -> tuple[np.ndarray, bool]:
        """Finite (frames, sources, microphones, bins) in the model's order, and whether its own output was finite.

        `frames` end with the sounding ones of `heard`. Where the model has no answer the sources share the input.
        The microphones are the reference alone or, for images, all of them, with silence at those left out.
        """
        settings, spectra, sounding = self.model.settings, self.pick(heard.spectra), heard.sounding
        wanted = health.originals.tolist() if settings.needs_images else [self.reference(health)]
        own = [self.microphones.index(each) if each in self.microphones else 0 for each in wanted]
        separated, is_finite, all_sound = None, True, len(heard.gains) == len(spectra)
        if frames is not None:
            separated = self.model.separate(frames, spectra if all_sound else spectra[sounding], own)
            if not _is_tame_hop(separated):
                is_finite = bool(np.isfinite(separated.sum()))
                # The sources of a user's method need not sum to the input, which the limiter relies on.
                if is_finite and not settings.undoes("limiter") and not isinstance(self.model, BlockModel):
                    _restrain(separated)
        if separated is None or not is_finite or not all_sound:
            shared = np.repeat(spectra[:, None, own] / np.float32(settings.sources), settings.sources, axis=1)
            if separated is not None and is_finite:
                shared[sounding] = separated
            separated = shared
        if heard.offset is not None:
            separated += heard.offset[wanted] / settings.sources
        if settings.needs_images:
            separated[:, :, health.left_out | ~np.isin(wanted, self.microphones)] = 0
        return separated, is_finite


def _is_tame_hop(separated: np.ndarray) -> bool:
    """A quick test for the usual hop: one frame at one microphone, which is finite and needs no `_restrain`."""
    if len(separated) > 1 or separated.shape[2] > 1:
        return False
    total = reduce(np.add, separated[0])
    return float(np.vdot(separated, separated).real) <= RUNAWAY * float(np.vdot(total, total).real) < inf


def _restrain(separated: np.ndarray) -> None:
    """Keep the sources (frames, sources, microphones, bins) from being far louder than their sum, in place.

    A small array's filter has high gains that cancel each other. From the moment a microphone fails until that is
    noticed they do not, and the outputs would roar. In such a frame, each bin is drawn towards equal shares.
    """
    total = separated.sum(1)
    parts, whole = (each.view(np.float32) for each in (np.ascontiguousarray(separated), total))
    frames, microphones = np.nonzero(np.vecdot(parts, parts).sum(1) > RUNAWAY * np.vecdot(whole, whole))
    if len(frames):
        sources = separated.shape[1]
        equal = total[frames, microphones][:, None] / np.float32(sources)
        apart = separated[frames, :, microphones] - equal
        room = sources * (sources - 1) * np.square(np.abs(equal), dtype=np.float64)
        kept = np.sqrt(
            np.minimum(1, room / (np.square(np.abs(apart), dtype=np.float64).sum(1, keepdims=True) + 1e-100))
        )
        separated[frames, :, microphones] = equal + kept * apart
