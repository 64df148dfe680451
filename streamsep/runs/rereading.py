"""A recording on disk or in a pipe, as the `Signal` that an offline run reads: at once, or as often as it needs to."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from streamsep.inputs.files import Recording
from streamsep.limits import PIECE_SAMPLES
from streamsep.outputs.folder import make_folder
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.offline_path import Signal
from streamsep.runs.plan import Plan
from streamsep.runs.resampling import Resampler


class RecordedSignal(Signal, ExitStack):
    """To be read again, a pipe is copied into the `folder`, since the usual temporary folder may be in memory."""

    def __init__(self, recording: Recording, plan: Plan, folder: Path | None, keeps_first_channel: bool) -> None:
        ExitStack.__init__(self)
        self._recording, self._folder, self._rates = recording, folder, (plan.input_rate, plan.settings.rate)
        self.labels = self._channels = plan.channels.used
        self.length = self._resampled(recording.length or 0)  # as far as the headers tell
        self.input_length = 0  # at the input's rate; known once the first reading has ended
        self.first_channel: list[np.ndarray] | None = [] if keeps_first_channel else None
        self._health = Health.of(plan.settings, self.labels)
        self._copy: IO[bytes] | None = None

    def pieces(self) -> Iterator[np.ndarray]:
        resampler = Resampler(*self._rates, (len(self._channels),))
        yield from map(resampler.process, self._read_again() if self.input_length else self._read_first())
        yield resampler.flush()

    def whole(self, check_length: Callable[[int], None]) -> np.ndarray:
        samples = self._recording.read_all(lambda length: check_length(self._resampled(length)), self._channels)
        return Resampler(*self._rates, samples.shape[1:]).process(self._take_in(samples), is_last=True)

    def _resampled(self, length: int) -> int:
        return length * self._rates[1] // self._rates[0]

    def _take_in(self, samples: np.ndarray) -> np.ndarray:
        samples = self._health.zero_nonfinite(samples)  # before the resampler, which would spread a NaN
        self._recording.notices += self._health.take_notices()
        self.input_length += len(samples)
        if self.first_channel is not None:
            self.first_channel.append(samples[:, :1].copy())
        return samples

    def _read_first(self) -> Iterator[np.ndarray]:
        if not self._recording.can_reopen:
            if self._folder:
                make_folder(self._folder)
            self._copy = self.enter_context(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
        while len(piece := self._recording.read(PIECE_SAMPLES)):
            yield (piece := self._take_in(piece.take(self._channels, axis=1)))
            if self._copy:
                self._copy.write(piece.tobytes())

    def _read_again(self) -> Iterator[np.ndarray]:
        if self._copy:
            self._copy.seek(0)
            while data := self._copy.read(4 * len(self._channels) * PIECE_SAMPLES):
                yield np.frombuffer(data, np.float32).reshape(-1, len(self._channels))
            return
        with self._recording.reopened() as again:
            for start in range(0, self.input_length, PIECE_SAMPLES):  # a recorder may have added to the file meanwhile
                piece = again.read(min(PIECE_SAMPLES, self.input_length - start))
                yield self._health.zero_nonfinite(piece.take(self._channels, axis=1))
