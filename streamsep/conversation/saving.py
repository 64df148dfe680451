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


def saved_gains(shape: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """A track's gains, which are not saved, from its class's `shape` (tiles, P). Signs show only without delays."""
    products = np.zeros((len(delays), len(delays)))
    products[np.tril_indices(len(delays))] = shape[:, :, 0].sum((0, 2))
    powers = products.diagonal() + 1e-9
    is_negative = (products + products.T)[powers.argmax()] < 0
    signs = np.where(is_negative & (np.nanstd(delays) < 1e-5), -1, 1)
    return signs * np.sqrt(powers / powers.sum())
