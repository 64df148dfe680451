"""Receives published sources into files, a speaker, a pipe and a virtual microphone."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from time import monotonic

from streamsep.errors import UsageError
from streamsep.limits import POLL_SECONDS
from streamsep.outputs import rttm
from streamsep.outputs.folder import SAFETY_NET, SPEECH_NAME, claim, earlier_output, make_folder, source_path
from streamsep.outputs.playback.pipe import PipeWriter
from streamsep.outputs.playback.speaker import Speaker, find_speaker
from streamsep.outputs.wav import WavWriter
from streamsep.runs.microphone_feed import MicrophoneFeed
from streamsep.runs.stop import Stop
from streamsep.turns import UNASSIGNED, Turn
from streamsep.wire.endpoints import parse_endpoint
from streamsep.wire.keys import KeyFile
from streamsep.wire.message import UNASSIGNED_TURNS, Message
from streamsep.wire.subscriber import Subscriber
from streamsep.wire.timeline import Timeline

Tell = Callable[[str], None]
_PATIENCE_STATUSES = 10  # subscriptions take effect one by one
SPEECH = "speech"  # in place of a source's number


@dataclass(frozen=True)
class Listening:
    """The options of `streamsep listen`."""

    endpoint: str
    out: Path | None = None
    overwrite: bool = False
    play: int | str | None = None
    device: str | None = None
    stdout: int | str | None = None
    raw: bool = False
    follow: bool = False
    timeout: float | None = None
    key: KeyFile | None = None
    server_key: KeyFile | None = None
    microphone: str | None = None
    source: int | None = None


def listen(options: Listening, stop: Stop, tell: Tell) -> None:
    """Returns at end/, unless following; when `stop` is requested; or when the pipe's reader has gone."""
    topics = ["audio/", "unassigned/", "mics/", "status/", "turns/"]
    topics += ["speech/", UNASSIGNED_TURNS] if options.out or SPEECH in (options.play, options.stdout) else []
    with ExitStack() as stack:
        listener = _Listener(options, tell)
        stack.callback(listener.close)
        microphone = None
        if options.microphone is not None:
            parse_endpoint(options.endpoint, binding=False)
            microphone = MicrophoneFeed(options.microphone, options.source, tell)
            stack.callback(microphone.close)
        subscriber = Subscriber(options.endpoint, topics, key=options.key, server_key=options.server_key)
        stack.enter_context(subscriber)
        tell(f"Listening to {options.endpoint}.")
        heard_at = monotonic()
        while not stop.requested:
            message = subscriber.receive(POLL_SECONDS)
            if microphone:
                microphone.take(message)
            if message is None:
                if options.timeout is not None and monotonic() > heard_at + options.timeout:
                    raise UsageError(
                        f"Nothing came from {options.endpoint} for {options.timeout:g} s: "
                        "check that it is publishing, or give a longer --timeout."
                    )
                continue
            try:
                listener.take(message)
            except BrokenPipeError:
                break
            heard_at = monotonic()
            if message.kind == "end" and not options.follow:
                break
        tell(f"{listener.summary()}; {subscriber.rejected} rejected.")


class _Listener:
    def __init__(self, options: Listening, tell: Tell) -> None:
        if options.out is not None:
            claim(earlier_output(options.out) or [source_path(options.out, 1)], options.overwrite)
        if options.stdout and sys.stdout.isatty():
            raise UsageError("--stdout writes binary audio: pipe it into a program, or redirect it to a file.")
        self._device = find_speaker(options.device) if options.play else None
        self._options, self._tell = options, tell
        self._part: _Part | None = None
        self._sources: set[int] = set()
        self._has_speech, self._statuses_without_speech = False, 0
        self._lost, self._earlier_seconds = 0, 0.0
        self._origin: tuple[str, int] | None = None  # the stream and sample at which the files begin

    def take(self, message: Message) -> None:
        self._lost += message.lost
        if message.kind == "mics":
            raise UsageError(f"{self._options.endpoint} carries raw microphones: separate them with `streamsep live`.")
        if message.kind in ("audio", "unassigned", SPEECH) and message.samples:
            self._part_for(message).write(message)
            self._has_speech |= message.kind == SPEECH
            self._sources |= {message.source} - {UNASSIGNED}
        elif message.topic in ("turns/", UNASSIGNED_TURNS) and self._part:
            self._part.note_turn(message)
        elif message.kind == "status":
            levels, warnings = message.header.get("levels_db"), message.header.get("warnings")
            most = message.header.get("max_sources")
            self._require_sources(most if isinstance(most, int) else len(levels) if isinstance(levels, list) else 0)
            self._statuses_without_speech += bool(self._sources) and not self._has_speech
            if self._statuses_without_speech > _PATIENCE_STATUSES:
                self._require_speech()
            if most and not levels and (self._origin is None or self._origin[0] != message.stream):
                self._origin = message.stream, message.start if message.seq else 0
            if most and self._part and isinstance(levels, list):
                self._part.await_talkers(message, len(levels))
            for warning in warnings if isinstance(warnings, list) else ():
                self._tell("The publisher warns: " + "".join(filter(str.isprintable, str(warning))))
        elif message.kind == "end":
            self._require_sources(max(self._sources, default=0))
            if self._sources:
                self._require_speech()

    def summary(self) -> str:
        seconds = self._earlier_seconds + (self._part.seconds if self._part else 0)
        return f"Received {seconds:.2f} s of {len(self._sources)} sources; {self._lost} messages lost"

    def close(self) -> None:
        if self._part:
            self._part.close()

    def _require_sources(self, sources: int) -> None:
        options = self._options
        wanted = max((n for n in (options.play, options.stdout, options.source) if isinstance(n, int)), default=0)
        if 0 < sources < wanted:
            raise UsageError(f"The stream has no source {wanted}: choose one from 1 to {sources}.")

    def _require_speech(self) -> None:
        if SPEECH in (self._options.play, self._options.stdout) and not self._has_speech:
            raise UsageError("The stream carries no speech/: separate with --sources auto, or give a source's number.")

    def _part_for(self, message: Message) -> "_Part":
        layout, folder = (message.rate, message.data[0].size), self._options.out
        if self._part and self._part.layout == layout:
            return self._part
        origin = self._origin if not self._part and self._origin and self._origin[0] == message.stream else None
        if self._part:
            change = f"The stream changed to {layout[0]} Hz and {layout[1]} channels for each source"
            if self._options.stdout:
                raise UsageError(f"{change}, which a pipe cannot follow: run listen again.")
            self._earlier_seconds += self._part.seconds
            self._part.close()
            if folder is not None:
                parts = (folder / f"part_{number}" for number in count(2))
                folder = next(part for part in parts if not part.exists())
            self._tell(f"{change}: going on in {folder}." if folder else f"{change}.")
        else:
            first = origin[1] if origin else message.start
            self._tell(f"Receiving at {message.rate} Hz, from {first / message.rate:.2f} s into the stream.")
            for stale in earlier_output(folder) if folder and self._options.overwrite else ():
                stale.unlink()
        self._part = _Part(layout, folder, self._tell, origin)
        self._part.open(self._options, self._device)
        return self._part


class _Part:
    """The outputs, for as long as the rate and the channels stay the same."""

    def __init__(
        self, layout: tuple[int, int], folder: Path | None, tell: Tell, origin: tuple[str, int] | None
    ) -> None:
        self.layout, self._folder, self._tell = layout, folder, tell
        self._timeline = Timeline(layout[0], tell)
        if origin:
            self._timeline.begin_at(*origin)
        self._spared: set[str] = set()  # files of the user's that have the names of ours
        self._turns: dict[str, rttm.TurnsFile] = {}
        self._files: dict[Path, WavWriter] = {}
        self._pipes: dict[int | str, PipeWriter] = {}
        self._speakers: dict[int | str, Speaker] = {}
        self._has_skipped = False
        self._opened = ExitStack()

    @property
    def seconds(self) -> float:
        return self._timeline.length / self._timeline.rate

    def open(self, options: Listening, device: dict | None) -> None:
        if self._folder is not None and not options.overwrite:
            self._spared = {name for name in (rttm.NAME, *SAFETY_NET) if (self._folder / name).exists()}
        if options.stdout:
            self._pipes[options.stdout] = PipeWriter(sys.stdout.buffer, *self.layout, options.raw)
        if options.play and device:
            self._speakers[options.play] = speaker = Speaker(device, self.layout[0])
            self._opened.callback(speaker.close)

    def write(self, message: Message) -> None:
        piece = self._timeline.place(message)
        source = SPEECH if message.kind == SPEECH else message.source
        if self._folder is not None:
            path = self._folder / SPEECH_NAME if source == SPEECH else source_path(self._folder, message.source)
            if path not in self._files and path.name not in self._spared:
                make_folder(self._folder)
                self._files[path] = self._opened.enter_context(WavWriter(path, *self.layout, source == SPEECH))
            if file := self._files.get(path):
                file.write(piece.samples, piece.position)
            if source == UNASSIGNED:
                self._turns_file(rttm.UNASSIGNED_TURNS_NAME)
        if pipe := self._pipes.get(source):
            pipe.write(piece.samples, piece.position)
        speaker = self._speakers.get(source)
        if speaker and not speaker.write(piece.samples[:, 0]) and not self._has_skipped:
            self._has_skipped = True
            self._tell("Audio comes faster than it plays, so some is skipped.")

    def await_talkers(self, status: Message, found: int) -> None:
        """A pipe carries silence until its talker is found, so that its reader keeps time."""
        for source, pipe in self._pipes.items():
            if isinstance(source, int) and source > found:
                pipe.pad_to(min(self._timeline.position_of(status.start), self._timeline.length))

    def note_turn(self, message: Message) -> None:
        start, end = message.header["turn_start"], message.header["turn_end"]
        name = rttm.UNASSIGNED_TURNS_NAME if message.source == UNASSIGNED else rttm.NAME
        if end is not None and (file := self._turns_file(name)):
            times = (self._timeline.position_of(sample) / self.layout[0] for sample in (start, end))
            file.add(Turn(message.source, *times))

    def _turns_file(self, name: str) -> rttm.TurnsFile | None:
        if self._folder is not None and name not in self._turns and name not in self._spared:
            self._turns[name] = self._opened.enter_context(rttm.TurnsFile(self._folder, name=name))
        return self._turns.get(name)

    def close(self) -> None:
        """All files end equally long."""
        files, self._files = self._files, {}
        with self._opened:
            for file in files.values():
                file.pad_to(self._timeline.length)
