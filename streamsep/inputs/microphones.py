"""Which of an input's channels are the microphones, and which carry what a loudspeaker plays."""

import re
from dataclasses import dataclass, replace

import numpy as np

from streamsep import limits
from streamsep.configure import parse_echo_channels
from streamsep.errors import UsageError
from streamsep.geometry import MicrophoneArray, load_array


@dataclass(frozen=True)
class Channels:
    """Of an input that is open."""

    microphones: tuple[int, ...]
    loopback: tuple[int, ...] = ()
    named: tuple[int, ...] = ()  # the microphones before any was left out

    @property
    def used(self) -> tuple[int, ...]:
        return self.microphones + self.loopback

    @property
    def recorded(self) -> tuple[int, ...]:
        """With loopback channels, every channel keeps its number, so that the same options fit the recording."""
        microphones = self.named or self.microphones
        return tuple(range(max(microphones + self.loopback) + 1)) if self.loopback else microphones


@dataclass(frozen=True)
class Microphones:
    """What --channels, --array and --echo-channels say, before the input is open."""

    chosen: tuple[int, ...] | None
    array: MicrophoneArray | None
    echo: tuple[int, ...] | None = None  # None if the user has not said

    @classmethod
    def from_options(cls, channels: str | None, array: str | None, echo: str | None = None) -> "Microphones":
        chosen = None if channels is None else parse_channels(channels)
        return cls(chosen, None if array is None else load_array(array), parse_echo_channels(echo))

    @property
    def positions(self) -> np.ndarray | None:
        return self.array.positions if self.array else None

    @property
    def channels_needed(self) -> int | None:
        """From a device; None if nothing says."""
        echo, named = self.echo or (), self.chosen or (self.array and self.array.channels)
        if named:
            return max(*named, *echo) + 1
        return max(len(self.array.positions) + len(echo), max(echo, default=0) + 1) if self.array else None

    def channels_in(self, available: int, name: str, cancels_echo: bool = False) -> Channels:
        """With `cancels_echo`, an array's own loopback channels are used unasked, if the input has them."""
        picked, loopback = self._picked(available, name), self.echo
        if loopback is None:
            own = self.array.loopback if self.array and cancels_echo else ()
            loopback = own if own and max(own) < available and not set(own) & set(picked) else ()
        if loopback and max(loopback) >= available:
            raise _no_channel(name, available, max(loopback), "--echo-channels")
        return Channels(tuple(channel for channel in picked if channel not in loopback), loopback)

    def without(self, unusable: int, channels: Channels) -> tuple["Microphones", Channels]:
        """Both with one microphone less. Each of the others keeps its number and its position."""
        rest = tuple(each for each in channels.microphones if each != unusable)
        array = self.array and MicrophoneArray(np.delete(self.array.positions, channels.microphones.index(unusable), 0))
        return replace(self, array=array), Channels(rest, channels.loopback, channels.named or channels.microphones)

    def _picked(self, available: int, name: str) -> tuple[int, ...]:
        picked, array = self.chosen, self.array
        if picked is None and array and array.channels:
            # Fewer channels than the device gives, and one for each microphone: a recording of them alone.
            is_picked_already = available == len(array.channels) < (array.stream_channels or max(array.channels) + 1)
            picked = None if is_picked_already else array.channels
        if picked and max(picked) >= available:
            raise _no_channel(name, available, max(picked), "--channels" if self.chosen else "--array")
        return picked or tuple(range(available))


def _no_channel(name: str, available: int, channel: int, flag: str) -> UsageError:
    return UsageError(
        f"{name} has {available} channel{'s' * (available > 1)}, counted from 0, so there is no channel {channel}: "
        f"correct {flag}."
    )


def parse_channels(text: str) -> tuple[int, ...]:
    """From a count ("4"), or a list of channels and ranges ("1-4", "0,2,4", "0-2,5")."""
    parts = [re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?", part) for part in str(text).split(",")]
    spans = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if len(spans) < len(parts) or not all(spans):
        raise UsageError(f"--channels takes a count (4), a range (1-4) or a list (0,2,4), not {text!r}.")
    is_count = str(text).strip().isdecimal()
    channels = tuple(range(spans[0].start) if is_count else (channel for span in spans for channel in span))
    if not 1 <= len(channels) <= limits.CHANNELS:
        raise UsageError(f"--channels {text} names {len(channels)}: give from 1 to {limits.CHANNELS} microphones.")
    if len(set(channels)) < len(channels):
        raise UsageError(f"--channels {text} names a channel twice: give each once.")
    return channels
