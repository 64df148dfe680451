"""Sends messages to the outputs, and begins a new part when the rate or the channels change."""

import sys
from itertools import count

from streamsep.errors import UsageError, printable
from streamsep.outputs.folder import claim, earlier_output, source_path
from streamsep.outputs.playback.speaker import find_speaker
from streamsep.runs.listening.expectations import Expectations
from streamsep.runs.listening.options import SPEECH, Listening, Tell
from streamsep.runs.listening.part import Part
from streamsep.wire.message import UNASSIGNED_TURNS, Message


class Receiver:
    def __init__(self, options: Listening, tell: Tell) -> None:
        if options.out is not None:
            claim(earlier_output(options.out) or [source_path(options.out, 1)], options.overwrite)
        if options.stdout and sys.stdout.isatty():
            raise UsageError("--stdout writes binary audio: pipe it into a program, or redirect it to a file.")
        self._device = find_speaker(options.device) if options.play else None
        self._options, self._tell = options, tell
        self._part: Part | None = None
        self._expectations = Expectations(options)
        self._lost, self._earlier_seconds = 0, 0.0
        self._origin: tuple[str, int] | None = None  # the stream and sample at which the files begin

    def take(self, message: Message) -> None:
        self._lost += message.lost
        if message.kind == "mics":
            raise UsageError(f"{self._options.endpoint} carries raw microphones: separate them with `streamsep live`.")
        if message.kind in ("audio", "unassigned", SPEECH) and message.samples:
            self._part_for(message).write(message)
            self._expectations.note_audio(message)
        elif message.topic in ("turns/", UNASSIGNED_TURNS) and self._part:
            self._part.note_turn(message)
        elif message.kind == "status":
            levels, warnings = message.header.get("levels_db"), message.header.get("warnings")
            most = message.header.get("max_sources")
            self._expectations.check_status(message)
            if most and not levels and (self._origin is None or self._origin[0] != message.stream):
                self._origin = message.stream, message.start if message.seq else 0
            if most and self._part and isinstance(levels, list):
                self._part.await_talkers(message, len(levels))
            for warning in warnings if isinstance(warnings, list) else ():
                self._tell("The publisher warns: " + printable(" ".join(str(warning).split())))
        elif message.kind == "end":
            self._expectations.check_end()

    def summary(self) -> str:
        seconds = self._earlier_seconds + (self._part.seconds if self._part else 0)
        return f"Received {seconds:.2f} s of {len(self._expectations.sources)} sources; {self._lost} messages lost"

    def close(self) -> None:
        if self._part:
            self._part.close()

    def _part_for(self, message: Message) -> Part:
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
        self._part = Part(layout, folder, self._tell, origin)
        self._part.open(self._options, self._device)
        return self._part
