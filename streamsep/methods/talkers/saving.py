"""A conversation as the arrays of a saved model. Their shapes depend on the settings alone."""

from math import inf

import numpy as np

from streamsep.localization.talkers.place import Place
from streamsep.methods.talkers.conversation import Conversation
from streamsep.records import Record


class Parameters(Record):
    delays: np.ndarray  # (most talkers, M), in seconds
    has_delay: np.ndarray  # the same shape; false throughout for a talker who has not been found
    noise_floor: np.ndarray


class Statistics(Record):
    shapes: np.ndarray  # these three are the mixture's sums, for the noise and each talker
    powers: np.ndarray
    seconds: np.ndarray
    background: np.ndarray  # these two tell an unknown array's size; see `DirectSound`
    background_weights: np.ndarray


def learned(conversation: Conversation) -> tuple[Parameters, Statistics]:
    """Copies of all that the conversation has learned."""
    roster, floor = conversation.roster, conversation.floor.level.copy()
    delays = np.full((roster.most, len(conversation.mixture.usable)), np.nan)
    for index, talker in enumerate(roster.talkers):
        delays[index] = talker.delays
    parameters = Parameters(delays=np.nan_to_num(delays), has_delay=np.isfinite(delays), noise_floor=floor)
    return parameters, _statistics(conversation).map(np.copy)


def restore(conversation: Conversation, parameters: Record, statistics: Record, time: float) -> None:
    """Undo `learned`, at this time of the stream."""
    assert isinstance(parameters, Parameters)
    _statistics(conversation).fill_from(statistics)
    delays = np.where(parameters.has_delay, parameters.delays, np.nan)
    conversation.finish(time)
    conversation.roster.talkers = [Place(each, time, -inf) for each in delays if np.isfinite(each).any()]
    conversation.floor.start_from(parameters.noise_floor)
    conversation.direct_sound.measure_aperture()
    conversation.renew()


def _statistics(conversation: Conversation) -> Statistics:
    mixture, direct_sound, classes = conversation.mixture, conversation.direct_sound, 1 + conversation.roster.most
    return Statistics(
        shapes=mixture.sums[:classes],
        powers=mixture.covariances[:classes],
        seconds=mixture.seconds[:classes],
        background=direct_sound.background,
        background_weights=direct_sound.background_weights,
    )
