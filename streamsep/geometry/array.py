"""A microphone array, and the checks that every way of describing one passes through."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.options import Option

# In metres. No array that a plane wave describes is sparser or wider, and in millimetres or centimetres nearly all are.
_SPARSEST = 2.0
_WIDEST = 30.0
_SAME_PLACE = 1e-4
_STREAM_CHANNELS = 1024


@dataclass(frozen=True, eq=False)
class MicrophoneArray:
    positions: np.ndarray  # (microphones, 3), metres
    channels: tuple[int, ...] | None = None  # of the device's stream, one for each microphone, counted from 0
    stream_channels: int | None = None  # how many the device delivers
    rate: int | None = None  # the device's own
    loopback: tuple[int, ...] = ()  # channels of the stream that carry what the device plays


def checked_array(
    positions: Any, channels: Any = None, stream_channels: Any = None, rate: Any = None
) -> MicrophoneArray:
    positions = positions_from(positions)
    stream_channels = Option("stream_channels", int, None, "", len(positions), _STREAM_CHANNELS).parse(stream_channels)
    if channels is not None:
        channel = Option("Each channel, counted from 0,", int, -1, "", 0, (stream_channels or _STREAM_CHANNELS) - 1)
        if not isinstance(channels, list | tuple) or len(channels) != len(positions) or None in channels:
            raise UsageError(f"The channels must be a list of {len(positions)} numbers, one for each microphone.")
        channels = tuple(channel.parse(number) for number in channels)
        if len(set(channels)) < len(channels):
            raise UsageError("Two microphones have the same channel: give each its own.")
    elif stream_channels not in (None, len(positions)):
        raise UsageError(f"The stream has {stream_channels} channels: say which are the microphones' with channels.")
    return MicrophoneArray(
        positions, channels, stream_channels, Option("rate", int, None, "", *limits.RATES).parse(rate)
    )


def positions_from(coordinates: Any) -> np.ndarray:
    """Checked float64 (microphones, 3) in metres, from one x, y or x, y, z for each microphone."""
    try:
        positions = np.array(coordinates)
    except ValueError:  # rows of different lengths
        positions = np.zeros(0)
    if positions.ndim == 2 and len(positions) in (2, 3) and positions.shape[1] > 3:
        raise UsageError(
            f"The positions have the shape {positions.shape}: transpose them, to a row for each microphone."
        )
    if positions.dtype.kind not in "fiu" or positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise UsageError("The positions must be numbers in metres, x, y, z (or just x, y) for each microphone.")
    if not 2 <= len(positions) <= limits.CHANNELS:
        raise UsageError(f"An array must have from 2 to {limits.CHANNELS} microphones, not {len(positions)}.")
    if not np.isfinite(positions).all():
        raise UsageError("A microphone's position is NaN or infinite: give numbers in metres.")
    positions = np.pad(positions.astype(np.float64), ((0, 0), (0, 3 - positions.shape[1]))) + 0.0  # no -0.0
    _check_scale(positions)
    return positions


def distances(positions: np.ndarray) -> np.ndarray:
    """Between every two microphones, (microphones, microphones)."""
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _check_scale(positions: np.ndarray) -> None:
    with np.errstate(over="ignore"):
        apart = distances(positions)
    widest = apart.max()
    np.fill_diagonal(apart, np.inf)
    if apart.min() >= _SPARSEST or widest > _WIDEST:
        raise UsageError(
            f"The array would be {widest:.4g} m across, so its coordinates look like millimetres or centimetres: "
            "give them in metres."
        )
    if apart.min() < _SAME_PLACE:
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        raise UsageError(
            f"Microphones {first} and {second} (counted from 0) are at the same place: give each its own position."
        )
