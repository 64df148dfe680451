"""Separate a stream."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from streamsep import model_file
from streamsep.api.common import (
    ArrayDescription,
    HeadingDescription,
    MethodChoice,
    ZoneDescription,
    array_with_warnings,
    known_azimuths,
    sounding_sources,
    warn,
)
from streamsep.commands import checked_command
from streamsep.configure import DEFAULT_BLOCK_MS, DEFAULT_MEMORY_SECONDS, DEFAULT_METHOD, DEFAULT_SOURCES, configure
from streamsep.pipeline.stream import Pipeline, Separated, StreamState, compile_kernels
from streamsep.turns import PAUSE_SECONDS, SpeakerTurn, Turn, TurnLog


class Separator:
    """Separates a stream, chunk by chunk.

    The output does not depend on how the input is cut into chunks, and the same seed gives the same output. The first
    use of a method with a number of channels compiles its loops, which can take a minute; they are then kept on disk.

    Parameters
    ----------
    channels
        Columns of the input: the microphones, and any `echo_channels`. Only "talkers" works with a single microphone.
    rate
        The sample rate in hertz.
    sources
        How many sources to give, or "auto" to find the talkers. Then there is a column for each of `max_sources`,
        which is silent until its talker is found.
    method
        A name that `streamsep methods` lists, or a subclass of `BlockMethod`. With `sources="auto"` it is "talkers".
    array
        Where the microphones are: a preset such as "respeaker-4", a file, or positions (microphones, 3) in metres.
        Only some methods need it.
    fft, hop
        The STFT's frame length and hop in samples. By default they follow from the method and the rate.
    iterations
        MM iterations after each block. The default is the method's own, as for `bases`.
    bases
        NMF bases for each source.
    seed
        Of the random start.
    threads
        Threads to share the frequency bins between.
    images
        Give each source at every microphone, instead of at the reference alone.
    reference
        The column of the input at whose microphone the sources are given, or "best" for each source at the one where
        it stands out most. The default is the first that works.
    max_sources
        With `sources="auto"`, the most talkers to find. The default is 8.
    pause
        The longest silence within a turn, in seconds.
    dereverb
        Take out the late reverberation first. By default only "talkers" does.
    echo_channels
        One or two columns of the input, counted from 0, that carry what a loudspeaker plays. Its echo is cancelled.
    block
        Milliseconds of audio between two updates of the model.
    latency
        The longest delay in milliseconds, 16 or more. By default it follows from `block` and `fft`: see `latency_ms`.
    memory
        Seconds of signal over which the model forgets.
    forget_after
        Seconds of silence after which a talker is retired, and their column is free for a newcomer. By default never.
    listen_to, ignore
        Zones of azimuth, such as "300-60" or [(0, 90), (170, 190)], outside or inside which nobody is a talker. Each
        goes counter-clockwise from its first figure to its second. They need `array`.
    heading
        How far the array has turned, counter-clockwise: a file with the columns time_s and heading_deg, or such rows.
        Azimuths and zones are then the room's. It needs `array`. If it is not known ahead, call `heading` instead.
    voices
        Tell people apart by their voices too, in `speaker_turns`. It needs `sources="auto"` and the extra `voices`.
    voice_model
        The speaker-embedding network: an ONNX file, or "owner/repo/file.onnx" on the Hugging Face Hub. The default is
        that of `people`, or else CAM++. It implies `voices`.
    people
        A file from `streamsep enrol`, whose people get their names. It implies `voices`.
    **options
        The method's own, which `streamsep methods NAME` lists.

    Raises
    ------
    UsageError
        For an unknown option or method, a value out of range, or settings that the method cannot work with.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> separator = streamsep.Separator(channels=2, rate=16000, sources=2, latency=32)
    >>> chunks = np.random.default_rng(0).standard_normal((10, 1600, 2))
    >>> pieces = [separator.process(chunk) for chunk in chunks] + [separator.flush()]
    >>> np.concatenate(pieces).shape
    (16000, 2)
    """

    def __init__(
        self,
        channels: int,
        rate: int,
        sources: int | str = DEFAULT_SOURCES,
        method: MethodChoice = DEFAULT_METHOD,
        *,
        array: ArrayDescription | None = None,
        fft: int | None = None,
        hop: int | None = None,
        iterations: int | None = None,
        bases: int | None = None,
        seed: int = 0,
        threads: int = 1,
        images: bool = False,
        reference: int | str | None = None,
        max_sources: int | None = None,
        pause: float = PAUSE_SECONDS,
        dereverb: bool | None = None,
        echo_channels: int | str | Sequence[int] | None = None,
        block: float = DEFAULT_BLOCK_MS,
        latency: float | None = None,
        memory: float = DEFAULT_MEMORY_SECONDS,
        forget_after: float | None = None,
        listen_to: ZoneDescription | None = None,
        ignore: ZoneDescription | None = None,
        heading: HeadingDescription | None = None,
        voices: bool = False,
        voice_model: str | PathLike[str] | None = None,
        people: str | PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        options["array"] = array_with_warnings(array)
        options |= {"fft": fft, "hop": hop, "iterations": iterations, "bases": bases, "seed": seed, "threads": threads}
        options |= {"images": images, "dereverb": dereverb, "echo_channels": echo_channels}
        options |= {"max_sources": max_sources, "reference": reference, "block": block, "latency": latency}
        options |= {"pause": pause, "forget_after": forget_after}
        options |= {"listen_to": listen_to, "ignore": ignore, "heading": heading}
        options |= {"voices": voices, "voice_model": voice_model, "people": people}
        settings = configure(channels, rate, sources, method, streaming=True, memory=memory, **options)
        compile_kernels(settings)
        self._pipeline = Pipeline(settings)
        self._latest = self._nothing = np.zeros((0, *self._pipeline.shape), np.float32)
        self._turns = TurnLog()
        self._has_sounded = np.zeros(settings.sources, bool)

    @property
    def latency_ms(self) -> float:
        """No output sample depends on input that comes more than this much later."""
        return self._pipeline.latency_ms

    @property
    def turns(self) -> list[Turn]:
        """Who has spoken when, as (source, start, end) in seconds, by start. Only the method `talkers` knows.

        Sources count from 1. A turn that is still going on has the present as its end.
        """
        return self._turns.until(self._pipeline.seconds)

    @property
    def speaker_turns(self) -> list[SpeakerTurn]:
        """The `turns` by person, as (speaker, source, start, end). One source may have several people in turn."""
        return self._turns.by_speaker(self._pipeline.seconds)

    @property
    def active(self) -> np.ndarray:
        """Whether each source sounds now, or with `talkers` is within a turn: bool (sources,)."""
        active = self._pipeline.path.status().active
        return np.pad(np.array(active, bool), (0, self._pipeline.settings.sources - len(active)))

    @property
    def azimuths_deg(self) -> np.ndarray | None:
        """Each source's latest direction, (sources,), or NaN while it has none. None without `array`."""
        return known_azimuths(self._pipeline.path.status().azimuths_deg, self._has_sounded)

    @property
    def speech(self) -> np.ndarray:
        """The sum of the sources that the latest `process` or `flush` returned, and of `unassigned`: (samples,).

        With `images` there is a last axis of microphones.
        """
        return self._latest.sum(1)

    @property
    def unassigned(self) -> np.ndarray:
        """What may be speech in those samples but is on no source, such as a newcomer's first syllables.

        It has the shape of `speech`, and is silent for every method but `talkers`.
        """
        return self._latest[:, self._pipeline.settings.sources :].sum(1)

    def process(self, x: np.ndarray) -> np.ndarray:
        """Take the next chunk, (samples, channels) of any length: floats with a full scale of 1, or signed integers.

        Returns the float32 (samples, sources) that have become ready, which may be none. With `images` there is a last
        axis of microphones. A fault in the signal gives a SignalWarning. Audio of the wrong shape or type, or after
        `flush`, raises UsageError.
        """
        return self._joined(self._pipeline.process(x))

    def flush(self) -> np.ndarray:
        """End the stream and return the rest. All outputs joined are aligned with the input, and just as long."""
        return self._joined(self._pipeline.flush())

    def status(self) -> StreamState:
        """What the commands below change. They raise UsageError, and change nothing, if this stream cannot obey."""
        return self._pipeline.state()

    def reset(self) -> None:
        """Forget all that was learned. The zones and the heading stay, and speakers go on being counted."""
        self._pipeline.apply(checked_command("reset"))

    def mute(self, source: int) -> None:
        """Silence a source, counted from 1. A muted talker has no turns, and is not in `speech`."""
        self._pipeline.apply(checked_command("mute", source))

    def unmute(self, source: int) -> None:
        """Let a muted source sound again."""
        self._pipeline.apply(checked_command("unmute", source))

    def forget(self, source: int) -> None:
        """Retire the talker on this source, counted from 1."""
        self._pipeline.apply(checked_command("forget", source))

    def heading(self, degrees: float) -> None:
        """The array has now turned so far, counter-clockwise."""
        self._pipeline.apply(checked_command("heading", degrees))

    def listen_to(self, zones: ZoneDescription | None) -> None:
        """Replace the zones outside which nobody is a talker. None lifts them."""
        self._pipeline.apply(checked_command("listen-to", zones))

    def ignore(self, zones: ZoneDescription | None) -> None:
        """Replace the zones inside which nobody is a talker. None lifts them."""
        self._pipeline.apply(checked_command("ignore", zones))

    def save_model(self, path: str | PathLike[str]) -> None:
        """Write what has been learned so far, replacing any file at `path`. Raises UsageError if it cannot."""
        model_file.save_model(path, self._pipeline)

    def load_model(self, path: str | PathLike[str]) -> None:
        """Go on from a saved model, so that separation holds from the next block.

        Raises UsageError if the file is damaged, or was made with other settings.
        """
        model_file.load_model(path, self._pipeline)

    def _joined(self, pieces: list[Separated]) -> np.ndarray:
        if notices := self._pipeline.take_notices():
            warn(notices, depth=4)
        audio = []
        for piece in pieces:
            audio.append(piece.audio)
            for news in piece.turns:
                self._turns.add(news)
        self._latest = audio[0] if len(audio) == 1 else np.concatenate([self._nothing, *audio])
        settings = self._pipeline.settings
        sources = self._latest[:, : settings.sources].copy()
        if settings.array is not None and False in self._has_sounded.tolist():
            self._has_sounded |= sounding_sources(sources)
        return sources
