"""Every audio track of any file that FFmpeg's libraries can read, decoded as it is asked for."""

import errno
import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, groupby
from typing import Any

import av
import av.logging
import numpy as np
from av.container import InputContainer

from streamsep import limits
from streamsep.errors import UsageError
from streamsep.inputs.reader import PieceReader, cut_short, silence
from streamsep.inputs.track_times import Frame, at_their_times

_LONGEST_GAP_SECONDS = 3600.0
_LONGEST_DROPOUT_SECONDS = 60.0  # in a format whose clock may jump, such as MPEG-TS
_MISSING_SECONDS = 0.1  # of the stated length, which may count a codec's padding

# Of some damage, such as the cut end of a Matroska file, the log is the only sign.
av.logging.set_level(av.logging.WARNING)
av.logging.set_skip_repeated(False)


def open_tracks(path: str, notice: Callable[[str], None], rate: int | None = None) -> list["Track"]:
    """In the file's order, all from the moment at which its first sound or picture starts, and at the first's rate."""
    with av.logging.Capture() as log:
        try:
            with _opened(path) as container:
                count = len(container.streams.audio)
                starts = [_seconds(each, each.start_time) for each in container.streams.video if not _is_cover(each)]
        except (av.FFmpegError, OSError):
            cause = "".join(f" ({text.strip():.100})" for level, _, text in log[-1:] if level <= av.logging.ERROR)
            raise UsageError(
                f"{path} is not readable audio{cause}: give a sound or video file, or state its format with --raw."
            ) from None
    if not count:
        raise UsageError(f"{path} is not readable audio (it has no audio track): give a file with sound.")
    if count > limits.CHANNELS:
        raise UsageError(f"{path} has {count} audio tracks, over the limit of {limits.CHANNELS}: keep the microphones.")
    with ExitStack() as opened:
        tracks: list[Track] = []
        for index in range(count):
            name = f"Track {index + 1} of {path}" if count > 1 else path
            track = Track(path, index, name, tracks[0].rate if tracks else rate, notice)
            opened.callback(track.close)
            if track.channels:
                tracks.append(track)
            else:
                notice(f"{name} holds no audio that can be decoded: it is left out.")
        if not tracks:
            raise UsageError(f"{path} holds no audio that can be decoded: check it, or state its format with --raw.")
        opened.pop_all()
    origin = min([*(track.start for track in tracks), *(start for start in starts if start is not None)])
    for track in tracks:
        track.begin_at(origin)
    if len(tracks) > 1:
        counts = " + ".join(str(track.channels) for track in tracks)
        notice(f"{path} has {len(tracks)} audio tracks: they are taken as its channels, in order ({counts}).")
    return tracks


class Track(PieceReader):
    """It reads the file for itself, so that no track piles up in memory while another is sought."""

    def __init__(self, path: str, index: int, name: str, rate: int | None, notice: Callable[[str], None]) -> None:
        """With nothing to decode it has no channels, and is closed. Otherwise `begin_at` comes before any reading."""
        self.name, self._notice = name, notice
        self._has_warned = False
        self._end = 0.0  # of the latest frame, on the container's clock
        self._damaged_at: float | None = None  # likewise
        with ExitStack() as opened:
            with av.logging.Capture() as log:
                self._container = opened.enter_context(_opened(path))
            self._stream = self._container.streams.audio[index]
            self._is_length_guessed = any("from bitrate" in text for _, _, text in log)
            self._is_flawed_at_opening = _has_error(log, self._container.format.name)  # it has read ahead
            self._may_jump = av.format.Flags.ts_discont in av.format.Flags(self._container.format.flags)
            frames = self._decoded()
            first = next(frames, None)
            self.channels, self.close = 0, opened.close
            if first is None:
                return
            self.close = opened.pop_all().close
        self.rate, self.channels = rate or first.sample_rate, first.layout.nb_channels
        if self.rate != first.sample_rate:
            notice(f"{name} is at {first.sample_rate} Hz: it is resampled to {self.rate} Hz.")
        names = [channel.name for channel in first.layout.channels] if self._stream.codec_context.codec.lossy else []
        self.lfe_channels = tuple(place for place, each in enumerate(names) if each.startswith("LFE"))
        self._frames = self._alike(chain([first], frames), first.layout)
        stated = _seconds(self._stream, self._stream.start_time) or 0.0
        self.start = stated if first.time is None else first.time
        if self._damaged_at is not None:  # what could not be decoded takes its time too
            self.start = min(self.start, stated)

    def begin_at(self, origin: float) -> None:
        self._origin, lead = origin, self.start - origin
        if lead > _LONGEST_GAP_SECONDS:
            self._warn(origin, f"it starts {lead:.0f} s after the rest, which is ignored")
            lead = 0
        duration = None if self._is_length_guessed or self._may_jump else self._container.duration
        self.length = round(duration * self.rate / av.time_base) if duration and duration > 0 else None
        longest_gap = _LONGEST_DROPOUT_SECONDS if self._may_jump else _LONGEST_GAP_SECONDS
        if self.length:
            longest_gap = min(longest_gap, self.length / self.rate)
        placed = at_their_times(self._frames, self.rate, self.start, longest_gap, self._warn)
        super().__init__(self._checked(chain(silence(round(lead * self.rate), self.channels), placed)))

    def _checked(self, pieces: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        for piece in pieces:
            if self._damaged_at is not None:
                self._warn(self._damaged_at)
            yield piece
        # Beside other streams, a track that counts no frames may have been given their length.
        is_stated = self.length and (self._stream.frames or len(self._container.streams) == 1)
        stated = _seconds(self._stream, self._stream.duration) if is_stated else None
        # The length comes first, since the opening's errors may be about no more than chapters or a cover.
        is_cut = stated > self._end + _MISSING_SECONDS if stated else self._is_flawed_at_opening
        if is_cut:
            self._note_damage()
        if self._damaged_at is not None:
            self._warn(self._damaged_at)

    def _note_damage(self) -> None:
        if self._damaged_at is None:
            self._damaged_at = self._end

    def _warn(self, time: float, irregularity: str = "") -> None:
        """Only of the first fault, since a bad file may have thousands."""
        if self._has_warned:
            return
        self._has_warned, time = True, max(time - self._origin, 0)
        if irregularity and self._damaged_at is None and not self._is_flawed_at_opening:
            self._notice(f"{self.name} is not continuous at {time:.1f} s: {irregularity}.")
        else:
            self._notice(cut_short(self.name, time))

    def _decoded(self) -> Iterator[av.AudioFrame]:
        if not (decoder := self._stream.codec_context):
            return
        for stream in self._container.streams:
            if stream.index != self._stream.index:
                stream.discard = av.stream.Discard.all
        decoder.thread_count = 1  # so that its complaints come to this thread
        for packet in chain(self._packets(), [None]):
            frames = []
            with self._watching(decoder.name):
                frames = decoder.decode(packet)
            yield from (frame for frame in frames if frame.samples)

    def _packets(self) -> Iterator[av.Packet]:
        packets = self._container.demux(self._stream)
        while True:
            packet = None
            # PyAV may raise this at the end of a file in which a new stream has appeared.
            with self._watching(self._container.format.name), suppress(IndexError):
                packet = next(packets, None)
            if packet is None:
                return
            if packet.is_corrupt:
                self._note_damage()
            if packet.size:  # an empty one would end the decoder
                yield packet

    @contextmanager
    def _watching(self, part: str) -> Iterator[None]:
        """A failure is damage, and so is an error that this part of FFmpeg logs."""
        with av.logging.Capture() as log:
            try:
                yield
            except (av.FFmpegError, OSError):
                self._note_damage()
        if _has_error(log, part):
            self._note_damage()

    def _alike(self, frames: Iterator[av.AudioFrame], layout: av.AudioLayout) -> Iterator[Frame]:
        """At one rate and with the first frame's channels, which a broadcast may change at any time."""
        for (rate, channels, *_), run in groupby(frames, _form):
            is_alike = (rate, channels) == (self.rate, self.channels)
            for frame in run if is_alike else self._converted(run, layout):
                self._end = (self._end if frame.time is None else frame.time) + frame.samples / self.rate
                yield Frame(frame.time, _samples(frame))

    def _converted(self, frames: Iterator[av.AudioFrame], layout: av.AudioLayout) -> Iterator[av.AudioFrame]:
        resampler = av.AudioResampler("flt", layout, self.rate)
        for frame in chain(frames, [None]):
            if frame and frame.layout.nb_channels != self.channels:
                self._warn(self._end, "its number of channels changes, and they are mixed to fit")
            converted = []
            with self._watching("SWR"):
                converted = resampler.resample(frame)
            yield from converted


class _File(io.FileIO):
    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        """Damage leads to impossible places. FFmpeg copes with an error code, but PyAV would print an exception."""
        try:
            return super().seek(offset, whence)
        except OSError:
            return -errno.EINVAL


@contextmanager
def _opened(path: str) -> Iterator[InputContainer]:
    """FFmpeg gets the bytes, with no name and no protocol, so that no playlist can open a file or an address."""
    options = {"protocol_whitelist": "none"}
    with _File(path) as file:
        file.name = ""
        with av.open(file, "r", container_options=options, metadata_errors="replace") as container:
            yield container


def _has_error(log: list[tuple[int, str, str]], part: str) -> bool:
    return any(level <= av.logging.ERROR and source == part for level, source, _ in log)


def _is_cover(stream: av.VideoStream) -> bool:
    return bool(stream.disposition & av.stream.Disposition.attached_pic)


def _seconds(stream: Any, ticks: int | None) -> float | None:
    return None if ticks is None else float(ticks * stream.time_base)


def _form(frame: av.AudioFrame) -> tuple[int, int, str, str]:
    return frame.sample_rate, frame.layout.nb_channels, frame.layout.name, frame.format.name


def _samples(frame: av.AudioFrame) -> np.ndarray:
    """float32 (samples, channels), with full scale at 1."""
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    samples = values.astype(np.float32, order="C")
    if values.dtype.kind == "f":
        return samples
    return samples / 2 ** (frame.format.bits - 1) - (values.dtype.kind == "u")
