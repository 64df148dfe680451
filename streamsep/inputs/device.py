"""A capture device, which is opened again whenever it has been lost."""

import time
from contextlib import suppress
from itertools import product
from math import ceil
from threading import Event, Thread
from typing import Any

import numpy as np

from streamsep.errors import UsageError
from streamsep.inputs.base import QUIET_SECONDS, Chunk, Input
from streamsep.inputs.clock import SampleClock
from streamsep.inputs.portaudio import capture_devices, find_device, load_sounddevice
from streamsep.inputs.ring import Ring
from streamsep.limits import POLL_SECONDS

_CALLBACK_SECONDS = 0.016  # at most
_BUFFERED_CALLBACKS = 3  # with more, PortAudio lengthens ALSA's period, and so the delay
_WAKING_SECONDS = 5.0  # a sound server's idle source takes 2 s to deliver
_WATCH_SECONDS = 0.3  # between looks at a stream that works
_RETRY_SECONDS = 0.5
_CLOSING_SECONDS = 2.0
_SERVER_CHANNELS = 32  # what a sound server claims, whatever is behind it


class DeviceInput(Input):
    """Captures at least `channels` (None for all), at `rate` if the device allows and otherwise at its own."""

    def __init__(self, wanted: str | None, channels: int | None, rate: int, native_channels: int | None = None) -> None:
        super().__init__()
        self._sounddevice = load_sounddevice()
        self._device = device = find_device(wanted, channels or 2)
        self.name = device.name
        if channels is None and device.channels >= _SERVER_CHANNELS:
            raise UsageError(f"{self.name!r} does not tell how many microphones it has: give --channels or --array.")
        counts = [count for count in (native_channels, channels, device.channels) if count and count >= (channels or 0)]
        self.rate, self.channels = self._first_accepted([rate, device.rate, 48000, 44100], counts)
        self._ring = Ring(self.rate, self.channels)
        self._clock = SampleClock(self.rate, time.monotonic())
        self._callback_samples = 0
        self._is_after_break = False
        self._closing = Event()
        self._keeper: Thread | None = None

    def start(self, step: int) -> None:
        """Callbacks divide the step evenly, so that none of it waits for a later one."""
        self._callback_samples = step // ceil(step / round(_CALLBACK_SECONDS * self.rate))
        self._clock = SampleClock(self.rate, time.monotonic())
        try:
            stream = self._open(self._device.index)
        except self._sounddevice.PortAudioError as error:
            raise self._refusal(error) from None
        self._keeper = Thread(target=self._keep_open, args=(stream,), name="streamsep-device", daemon=True)
        self._keeper.start()

    def read(self) -> Chunk | None:
        return self._ring.read(self._clock.index_at(time.monotonic() - _RETRY_SECONDS) if self.is_lost else 0)

    def close(self) -> None:
        self._closing.set()
        if self._keeper:
            self._keeper.join(_CLOSING_SECONDS)
            if self._keeper.is_alive():  # stuck in a dead driver, where PortAudio's exit handler would hang too
                self._sounddevice._initialized = 0

    def _first_accepted(self, rates: list[int], counts: list[int]) -> tuple[int, int]:
        for rate, channels in dict.fromkeys(product(rates, counts)):
            try:
                self._sounddevice.check_input_settings(self._device.index, channels, "float32", samplerate=rate)
                return rate, channels
            except self._sounddevice.PortAudioError as error:
                refusal = self._refusal(error)
        raise refusal

    def _refusal(self, error: Exception) -> UsageError:
        return UsageError(f"Cannot open {self.name!r} ({error.args[0]}): close what is using it, or choose another.")

    def _open(self, index: int) -> Any:
        stream = self._sounddevice.RawInputStream(
            device=index,
            channels=self.channels,
            samplerate=self.rate,
            dtype="float32",
            blocksize=self._callback_samples,
            latency=_BUFFERED_CALLBACKS * self._callback_samples / self.rate,
            callback=self._receive,
        )
        try:
            stream.start()
        except self._sounddevice.PortAudioError:
            stream.close()
            raise
        return stream

    def _receive(self, buffer: Any, count: int, _: Any, flags: Any) -> None:
        is_after_break = self._is_after_break or (flags.input_overflow and self._clock.position > 0)
        self._is_after_break = False
        start, age = self._clock.stamp(count, time.monotonic(), is_after_break)
        self._ring.write(np.ndarray((count, self.channels), np.float32, bytearray(buffer)), start, time.time() - age)

    def _keep_open(self, stream: Any) -> None:
        """On its own thread, because any call into a vanished device may block."""
        while True:
            if stream is not None:
                self._watch(stream)
                stream.close()
            if self._closing.wait(_RETRY_SECONDS):
                return
            stream = self._reopen()

    def _watch(self, stream: Any) -> None:
        """Return when the stream has died, or on closing. Polls are counted, as a suspended process makes none."""
        position, patience = self._clock.position, _WAKING_SECONDS
        while not self._closing.wait(pause := POLL_SECONDS if self.is_lost else _WATCH_SECONDS):
            patience -= pause
            if self._clock.position != position:
                position, patience = self._clock.position, QUIET_SECONDS
                self.set_lost(False)
            if patience <= 0 or not stream.active:
                self.set_lost(True)
                return

    def _reopen(self) -> Any:
        with suppress(self._sounddevice.PortAudioError):
            found = [device for device in capture_devices(refresh=True) if device.system == self._device.system]
            for device in sorted(found, key=lambda device: device.name != self.name):
                if device.lasting_name == self._device.lasting_name:
                    self._is_after_break = True
                    return self._open(device.index)
        return None
