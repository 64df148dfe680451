"""A microphone array, and the checks that every way of describing one passes through."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.options import Option

# In metres. No array that a plane wave describes is sparser or wider, and in millimetres or centimetres nearly all are.
_SPARSEST, _SURELY_METRES = 4.0, 2.0  # between the two nearest microphones
_WIDEST = 30.0
_SAME_PLACE = 1e-4


@dataclass(frozen=True, eq=False)
class MicrophoneArray:
    positions: np.ndarray  # (microphones, 3), metres
    channels: tuple[int, ...] | None = None  # of the device's stream, one for each microphone, counted from 0
    stream_channels: int | None = None  # how many the device delivers
    rate: int | None = None  # the device's own
    loopback: tuple[int, ...] = ()  # channels of the stream that carry what the device plays
    notices: tuple[str, ...] = ()  # how a description that could mean two things was read


def checked_array(
    positions: Any,
    channels: Any = None,
    stream_channels: Any = None,
    rate: Any = None,
    *,
    has_axes: bool = False,
    has_units: bool = False,
) -> MicrophoneArray:
    """`has_axes` and `has_units` say whether the description names those itself."""
    given, positions = positions, positions_from(positions, has_units)
    notices = []
    if not has_axes and _may_be_columns(np.array(given)):
        notices.append(
            f"The {len(positions)} positions were read as one row for each microphone: "
            "if they have one column for each, as in pyroomacoustics, transpose them."
        )
    if not has_units and (nearest := np.sort(distances(positions), 1)[:, 1].min()) >= _SURELY_METRES:
        notices.append(
            f"The positions were read as metres, with microphones {nearest:.3g} m apart or more: "
            "if they are centimetres, divide them by 100."
        )
    stream_channels = Option("stream_channels", int, None, "", len(positions), limits.STREAM_CHANNELS).parse(
        stream_channels
    )
    if channels is not None:
        channel = Option(
            "Each channel, counted from 0,", int, -1, "", 0, (stream_channels or limits.STREAM_CHANNELS) - 1
        )
        if not isinstance(channels, list | tuple) or len(channels) != len(positions) or None in channels:
            raise UsageError(f"The channels must be a list of {len(positions)} numbers, one for each microphone.")
        channels = tuple(channel.parse(number) for number in channels)
        if len(set(channels)) < len(channels):
            raise UsageError("Two microphones have the same channel: give each its own.")
    elif stream_channels not in (None, len(positions)):
        raise UsageError(f"The stream has {stream_channels} channels: say which are the microphones' with channels.")
    rate = Option("rate", int, None, "", *limits.RATES).parse(rate)
    return MicrophoneArray(positions, channels, stream_channels, rate, notices=tuple(notices))


def _may_be_columns(given: np.ndarray) -> bool:
    """Whether the transpose is an array too. Not if the last axis is the same for all, as z is in a level array."""
    return max(given.shape) <= 3 and bool(np.ptp(given[:, -1]) or not np.ptp(given[-1]))


def positions_from(coordinates: Any, has_units: bool = False) -> np.ndarray:
    """Checked float64 (microphones, 3) in metres, from one x, y or x, y, z for each microphone."""
    try:
        positions = np.array(coordinates)
    except (ValueError, OverflowError):  # rows of different lengths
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
    _check_scale(positions, has_units)
    return positions


def distances(positions: np.ndarray) -> np.ndarray:
    """Between every two microphones, (microphones, microphones)."""
    return np.linalg.norm(positions[:, None] - positions, axis=-1)


def _check_scale(positions: np.ndarray, has_units: bool) -> None:
    with np.errstate(over="ignore"):
        apart = distances(positions)
    widest = apart.max()
    np.fill_diagonal(apart, np.inf)
    if (apart.min() >= _SPARSEST and not has_units) or widest > _WIDEST:
        raise UsageError(
            f"The array would be {widest:.4g} m across, so its coordinates look like millimetres or centimetres: "
            "give them in metres, and for microphones over 4 m apart in a CSV file with the headings x (m), y (m)."
        )
    if apart.min() < _SAME_PLACE:
        first, second = np.unravel_index(apart.argmin(), apart.shape)
        raise UsageError(
            f"Microphones {first} and {second} (counted from 0) are at the same place: give each its own position."
        )
