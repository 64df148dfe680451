"""Plays audio as it arrives. The caller never waits, and the delay stays bounded."""

from collections import deque
from threading import Event, Thread
from typing import Any

import numpy as np
import soxr

from streamsep.errors import UsageError
from streamsep.inputs.portaudio import load_sounddevice

_CUSHION_SECONDS = 0.1  # of silence before the first audio and after a dropout, against jitter
_MOST_WAITING_SECONDS = 1.0
_POLL_SECONDS = 0.005


def find_speaker(wanted: str | None) -> dict[str, Any]:
    """By number or part of a name; None is the system's default."""
    sounddevice = load_sounddevice()
    try:
        return sounddevice.query_devices(int(wanted) if wanted and wanted.isdecimal() else wanted, "output")
    except (ValueError, OverflowError, sounddevice.PortAudioError):
        names = [f"{d['index']} ({d['name']!r})" for d in sounddevice.query_devices() if d["max_output_channels"]]
        cause = "There is no default playback device" if wanted is None else f"{wanted!r} is not one playback device"
        cure = f"give --device one of {', '.join(names)}" if names else "plug one in, or use --out or --stdout"
        raise UsageError(f"{cause}: {cure}.") from None


class Speaker:
    """Mono, at `rate` if the device allows and otherwise resampled to its own."""

    def __init__(self, device: dict[str, Any], rate: int) -> None:
        self._sounddevice, self._name = load_sounddevice(), device["name"]
        try:
            self._stream = self._open(device["index"], rate)
        except UsageError:
            self._stream = self._open(device["index"], device["default_samplerate"])
        self._rate = self._stream.samplerate
        self._resampler = soxr.ResampleStream(rate, self._rate, 1) if self._rate != rate else None
        self._waiting: deque[np.ndarray] = deque()
        self._failure: UsageError | None = None
        self._closing = Event()
        self._thread = Thread(target=self._play, name="streamsep-speaker", daemon=True)
        self._thread.start()

    def write(self, samples: np.ndarray) -> bool:
        """False if older audio had to be skipped, because it comes faster than it plays."""
        if self._failure:
            raise self._failure
        keeps_up = sum(map(len, list(self._waiting)[1:])) < _MOST_WAITING_SECONDS * self._rate
        if not keeps_up:
            self._waiting.clear()
        samples = np.clip(samples, -1, 1)
        self._waiting.append(self._resampler.resample_chunk(samples) if self._resampler else samples)
        return keeps_up

    def close(self) -> None:
        """Plays what is waiting first, but does not hang on a dead device."""
        self._closing.set()
        self._thread.join(sum(map(len, list(self._waiting))) / self._rate + 3 * _MOST_WAITING_SECONDS)

    def _open(self, index: int, rate: float) -> Any:
        try:
            return self._sounddevice.OutputStream(rate, device=index, channels=1, dtype="float32", latency=0.2)
        except self._sounddevice.PortAudioError as error:
            raise self._refusal(error) from None

    def _refusal(self, error: Exception) -> UsageError:
        return UsageError(f"Cannot play on {self._name!r} ({error.args[0]}): check it, or give another --device.")

    def _play(self) -> None:
        cushion = np.zeros(round(_CUSHION_SECONDS * self._rate), np.float32)
        try:
            with self._stream as stream:
                stream.write(cushion)
                while self._waiting or not self._closing.is_set():
                    try:
                        samples = self._waiting.popleft()
                    except IndexError:
                        self._closing.wait(_POLL_SECONDS)
                        continue
                    if stream.write(samples):  # it had run dry
                        stream.write(cushion)
                stream.write(np.tile(cushion, 3))  # some sound servers drop what they hold on stopping
        except self._sounddevice.PortAudioError as error:
            self._failure = self._refusal(error)
