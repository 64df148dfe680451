"""All that `streamsep transcribe` does, for a recording, a run's folder, a live stream or an earlier transcript."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import count, groupby
from pathlib import Path
from typing import TypeVar

from streamsep import extras, machine
from streamsep.inputs.files import Paths
from streamsep.outputs.folder import claim
from streamsep.outputs.rttm import USUAL_RECORDING
from streamsep.outputs.transcript import NAMES, Line, Transcript, read_transcript
from streamsep.outputs.view import View
from streamsep.runs.offline import run_offline
from streamsep.runs.request import Request
from streamsep.runs.stop import Stop
from streamsep.transcription import DEFAULT_MODEL
from streamsep.transcription.backlog import Backlog
from streamsep.transcription.from_folder import SourceFolder
from streamsep.transcription.from_stream import TOPICS
from streamsep.transcription.lines import line_of
from streamsep.transcription.names import Names
from streamsep.transcription.scratch import clear_abandoned, scratch_folder
from streamsep.transcription.utterances import Utterance
from streamsep.transcription.whisper import Whisper
from streamsep.turns import Turn
from streamsep.wire.endpoints import parse_endpoint
from streamsep.wire.security import Security
from streamsep.wire.subscriber import Subscriber

Spoken = TypeVar("Spoken", Turn, Utterance)

_PROGRESS = "Turns transcribed:"
_BEHIND_TURNS = 10
_BEHIND = "Whisper is falling behind the stream: nothing is lost, but a smaller --model would keep up."
_TWO_MICROPHONES = (
    " Two microphones may take a person in front and one behind for the same: "
    "if there were more people, try --voices, or give their number to --sources."
)


@dataclass(frozen=True)
class Transcribing:
    """The options that every kind of input has."""

    out: Path
    overwrite: bool = False
    model: str = DEFAULT_MODEL
    language: str | None = None
    names: Names = field(default_factory=Names)
    threads: int | None = None  # of the model; by default, all cores


def transcribe_recording(paths: Paths, request: Request, asked: Transcribing, view: View) -> list[Line]:
    """It is separated as by `offline`, into a temporary folder."""
    _check(asked, paths)
    with scratch_folder(asked.out, paths) as scratch:
        scribes = []  # The model loads once the recording has proved readable, but before the long work.
        request = replace(request, out=scratch)
        summary = run_offline(paths, request, view, on_checked=lambda: scribes.append(_Scribe(asked, view)))
        if summary["max_sources"] and summary["sources"]:
            view.say(f"Talkers found: {summary['sources']}." + _TWO_MICROPHONES * (summary["channels"] == 2))
        with SourceFolder(scratch, view.warn) as sources:
            return scribes[0].write_all(sources)


def transcribe_folder(folder: Path, asked: Transcribing, view: View) -> list[Line]:
    clear_abandoned(asked.out, [folder])
    _check(asked)
    with SourceFolder(folder, view.warn) as sources:
        return _Scribe(asked, view, sources.recording).write_all(sources)


def transcribe_stream(endpoint: str, security: Security, asked: Transcribing, view: View, stop: Stop) -> list[Line]:
    """Until the stream ends or a stop is requested, and then whatever is still waiting."""
    parse_endpoint(endpoint, binding=False)
    _check(asked)
    scribe, done, has_warned = _Scribe(asked, view, spare_cores=1), 0, False
    stop.is_running = True
    with (
        Subscriber(endpoint, TOPICS, key=security.key, server_key=security.server_key) as subscriber,
        scratch_folder(asked.out) as scratch,
        Backlog(subscriber, scratch, stop, view.warn) as backlog,
    ):
        view.say(f"Listening to {endpoint}: a line comes as each turn ends (Ctrl-C stops).")
        for utterances in backlog:
            scribe.write_waiting(utterances)
            done += len(utterances)
            if not backlog.is_receiving:
                view.progress(done, done + len(backlog), _PROGRESS)
            elif len(backlog) >= _BEHIND_TURNS and not has_warned:
                has_warned = True
                view.warn(_BEHIND)
    return scribe.finish()


def rename(path: Path, asked: Transcribing, view: View) -> list[Line]:
    """Write a transcript.json's files again, with names. It needs neither the audio nor Whisper."""
    recording, lines = read_transcript(path)
    clear_abandoned(asked.out, [path])
    claim([asked.out / name for name in NAMES], asked.overwrite)
    transcript = Transcript(asked.out, recording)
    transcript.lines = list(map(asked.names.named, lines))
    for line in transcript.lines:
        view.result(line.as_text())
    return _finish(transcript, lines, asked, view)


class _Scribe:
    def __init__(self, asked: Transcribing, view: View, recording: str = USUAL_RECORDING, spare_cores: int = 0) -> None:
        threads = asked.threads or max(1, machine.usable_cores() - spare_cores)
        self._whisper = Whisper(asked.model, asked.language, threads, view.say)
        self._asked, self._view, self._transcript = asked, view, Transcript(asked.out, recording)

    def write_waiting(self, utterances: list[Utterance]) -> None:
        for is_heard, group in groupby(utterances, lambda each: len(each.samples) > 0):
            if is_heard:
                self._write(_by_source(group))
            else:
                for turn in group:
                    self._transcript.relabel(self._asked.names.named(line_of(turn)))

    def write_all(self, sources: SourceFolder) -> list[Line]:
        done = count()

        def utterances(turns: list[Turn]) -> Iterator[Utterance]:
            for turn in turns:
                self._view.progress(next(done), len(sources.turns), _PROGRESS)
                yield from sources.utterances_of(turn)

        self._write(map(utterances, _by_source(sources.turns)))
        return self.finish()

    def _write(self, talkers: Iterable[Iterable[Utterance]]) -> None:
        """Each talker is heard a window ahead, so that everybody's lines come in the order in which they began."""
        for line in merge(*map(self._whisper.lines_of, talkers), key=lambda line: line.start):
            self._view.result(self._transcript.add(self._asked.names.named(line)).as_text())

    def finish(self) -> list[Line]:
        self._view.end_progress()
        self._whisper.language.settle()
        return _finish(self._transcript, self._transcript.lines, self._asked, self._view)


def _by_source(spoken: Iterable[Spoken]) -> Iterable[list[Spoken]]:
    """Whoever spoke first comes first."""
    sources: dict[int, list[Spoken]] = {}
    for each in spoken:
        sources.setdefault(each.source, []).append(each)
    return sources.values()


def _finish(transcript: Transcript, heard: list[Line], asked: Transcribing, view: View) -> list[Line]:
    transcript.write()
    for warning in asked.names.warnings(heard):
        view.warn(warning)
    where = f"{asked.out / NAMES[0]}, with {', '.join(NAMES[1:-1])} and {NAMES[-1]}"
    view.say(f"The transcript is in {where}." if heard else f"No speech was heard, so {where} are empty.")
    return transcript.lines


def _check(asked: Transcribing, inputs: Paths = ()) -> None:
    extras.check("transcribe", "transcribe")
    claim([asked.out / name for name in NAMES], asked.overwrite, inputs)
