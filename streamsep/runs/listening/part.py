"""The files, pipe and speaker of `listen`."""

import sys
from contextlib import ExitStack
from pathlib import Path

from streamsep.outputs import rttm
from streamsep.outputs.folder import SAFETY_NET, SPEECH_NAME, make_folder, source_path
from streamsep.outputs.playback.pipe import PipeWriter
from streamsep.outputs.playback.speaker import Speaker
from streamsep.outputs.wav import WavWriter
from streamsep.runs.listening.options import SPEECH, Listening, Tell
from streamsep.turns import UNASSIGNED, SpeakerTurn, speaker_of
from streamsep.wire.message import Message
from streamsep.wire.timeline import Timeline
from streamsep.wire.turn_following import label_or_none


class Part:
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
            self._spared = {name for name in (*rttm.NAMES, *SAFETY_NET) if (self._folder / name).exists()}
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
        speaker = speaker_of(message.source, label_or_none(message.header.get("speaker")))
        for name in rttm.names_for(message.source):
            if end is not None and (file := self._turns_file(name)):
                times = (self._timeline.position_of(sample) / self.layout[0] for sample in (start, end))
                file.add(SpeakerTurn(speaker, message.source, *times))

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
