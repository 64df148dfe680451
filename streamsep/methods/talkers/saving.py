"""A conversation as the arrays of a saved model. Their shapes depend on the settings alone."""

from math import inf

import numpy as np

from streamsep.localization.place import Place
from streamsep.methods.talkers.conversation import Conversation

Arrays = dict[str, np.ndarray]


def learned(conversation: Conversation) -> tuple[Arrays, Arrays]:
    """Copies of the parameters and of the statistics."""
    roster = conversation.roster
    delays = np.full((roster.most, len(conversation.mixture.usable)), np.nan)
    for index, talker in enumerate(roster.talkers):
        delays[index] = talker.delays
    parameters = {
        "delays": np.nan_to_num(delays),
        "has_delay": np.isfinite(delays),  # none, for a talker who has not been found
        "noise_floor": conversation.floor.level.copy(),
    }
    return parameters, {name: sums.copy() for name, sums in _statistics(conversation).items()}


def restore(conversation: Conversation, parameters: Arrays, statistics: Arrays, time: float) -> None:
    for name, sums in _statistics(conversation).items():
        sums[...] = statistics[name]
    delays = np.where(parameters["has_delay"], parameters["delays"], np.nan)
    conversation.finish(time)
    conversation.roster.talkers = [Place(each, time, -inf) for each in delays if np.isfinite(each).any()]
    conversation.floor.start_from(parameters["noise_floor"])
    conversation.direct_sound.measure_aperture()
    conversation.renew()


def _statistics(conversation: Conversation) -> Arrays:
    mixture, direct_sound, classes = conversation.mixture, conversation.direct_sound, 1 + conversation.roster.most
    return {
        "shapes": mixture.sums[:classes],
        "powers": mixture.covariances[:classes],
        "seconds": mixture.seconds[:classes],
        "background": direct_sound.background,
        "background_weights": direct_sound.background_weights,
    }
