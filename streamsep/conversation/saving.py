"""A conversation in a saved model. The fields' names are part of the format, and their shapes follow the settings."""

import numpy as np

from streamsep.records import Record


class SavedParameters(Record):
    delays: np.ndarray  # (outputs, M), in seconds
    has_delay: np.ndarray  # the same shape; false throughout for an output without a talker
    noise_floor: np.ndarray


class SavedStatistics(Record):
    shapes: np.ndarray  # these three are the mixture's statistics: of the noise, then of each output's talker
    powers: np.ndarray
    seconds: np.ndarray
    background: np.ndarray  # these two give an unknown array's size; see `ArrivalFinder`
    background_weights: np.ndarray
