"""The parts of a conversation that can be exchanged. A run uses `Parts.usual`, so that is the place to try another."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

from streamsep.conversation.config import TUNING, Tuning
from streamsep.conversation.filters.mask import PostFilter, SmoothedMask
from streamsep.conversation.speech.floor import NoiseFloor, QuantileFloor
from streamsep.conversation.speech.verification import PitchAndSyllables, SpeechTest
from streamsep.settings import Settings
from streamsep.simd.tiles import LANES, tile_count


class Parts(NamedTuple):
    tuning: Tuning
    floor: NoiseFloor
    speech_test: SpeechTest
    new_post_filter: Callable[[], PostFilter]

    @classmethod
    def usual(cls, settings: Settings, hop: int, tuning: Tuning = TUNING) -> Self:
        if settings.forget_after or (settings.people and settings.streaming):
            tuning = tuning._replace(
                speech=tuning.speech._replace(least_voicing=tuning.eager.least_voicing),
                admission=tuning.admission._replace(required_support=tuning.eager.required_support),
            )
        bins, seconds = tile_count(settings.bins) * LANES, hop / settings.rate
        speech_test = PitchAndSyllables(settings.frequencies, seconds, tuning.speech)
        post_filter = partial(SmoothedMask, bins, seconds, tuning.filter)
        return cls(tuning, QuantileFloor(bins, seconds, tuning.floor), speech_test, post_filter)
