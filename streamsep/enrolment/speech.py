"""One person's speech: from a recording of them, or from their turns in a run's folder."""

import os
import re
import tempfile
import unicodedata
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from streamsep.configure import AUTO
from streamsep.errors import UsageError
from streamsep.evaluation.turn_files import speakers_of_run, turns_of_run
from streamsep.inputs.files import Recording
from streamsep.limits import PIECE_SAMPLES
from streamsep.outputs import rttm
from streamsep.outputs.folder import SPEECH_NAME, source_path
from streamsep.outputs.view import View
from streamsep.runs.offline import run_offline
from streamsep.runs.request import Request
from streamsep.turns import SpeakerTurn, speaker_of

MOST_SECONDS = 600  # that are read of one recording, or of one source's turns
_MAIN_SHARE = 0.25  # of the speech of whoever says most. Less is an aside, or some other sound
_LISTED = 6  # speakers, in a message


class Sound(NamedTuple):
    samples: np.ndarray  # (samples,)
    rate: int


class Choice(NamedTuple):
    """Whom to take from a run."""

    source: int | None = None
    speaker: str | None = None


def label_of(text: str) -> str:
    """A speaker as a user may give them: by label, or by its number."""
    label = unicodedata.normalize("NFC", text.strip())
    return f"speaker_{label}" if label.isdecimal() else label


def sounds_in(path: str, choice: Choice, request: Request, view: View) -> list[Sound]:
    """The `request` says how to read a recording. Silence is still in what comes back."""
    file = Path(path)
    numbered = re.fullmatch(r"source_([1-9]\d?)\.wav", file.name)
    if file.is_dir():
        return _from_run(file, choice, view)
    if (numbered or file.name == SPEECH_NAME) and file.is_file() and file.with_name(rttm.NAME).is_file():
        if numbered and choice.source not in (None, int(numbered[1])):
            raise UsageError(f"{path} is not source {choice.source}: leave out --source.")
        return _from_run(file.parent, choice._replace(source=int(numbered[1])) if numbered else choice, view)
    with Recording([path], request.raw) as recording:
        if choice != Choice():
            raise UsageError(f"--source and --speaker choose from a run, and {path} is a recording: leave them out.")
        microphones = request.microphones().channels_in(recording.channels, recording.name).microphones
        if len(microphones) == 1:
            return [_read(recording, [(0, MOST_SECONDS)], microphones[0], view)]
        with tempfile.TemporaryDirectory(prefix="streamsep-") as folder:
            return _separated(path, recording, request, Path(folder), view)


def _separated(path: str, recording: Recording, request: Request, folder: Path, view: View) -> list[Sound]:
    if not recording.can_reopen:  # a pipe, whose header has been read by now
        path, request = str(folder / "input"), replace(request, raw=f"f32le:{recording.rate}:{recording.channels}")
        with open(path, "wb") as copy:
            while len(piece := recording.read(PIECE_SAMPLES)):
                copy.write(piece.astype("<f4").tobytes())
    run_offline([path], replace(request, sources=AUTO, out=folder), view)
    view.end_progress()
    turns = _turns_in(folder)
    seconds = _seconds_by_speaker(turns)
    main = [speaker for speaker, spoken in seconds if spoken >= _MAIN_SHARE * seconds[0][1]]
    if not main:
        raise UsageError(f"No talker was found in {recording.name}: give a recording of 10 s of speech or more.")
    if len(main) > 1:
        raise UsageError(
            f"{recording.name} has {len(main)} talkers: give a recording of one, or run streamsep offline on it with "
            "--sources auto --out DIR, listen to the sources, and enrol from that person's DIR/source_N.wav."
        )
    if len(seconds) > 1:
        view.warn(f"{recording.name} also has {sum(each for _, each in seconds[1:]):.1f} s of others: it is left out.")
    return _from_run(folder, Choice(speaker=main[0]), view)


def _from_run(folder: Path, choice: Choice, view: View) -> list[Sound]:
    everyone = _turns_in(folder)
    turns = [turn for turn in everyone if choice.source in (None, turn.source)]
    if choice.speaker is not None:
        turns = [turn for turn in turns if turn.speaker in (choice.speaker, unquote(choice.speaker))]
    if not turns:
        wanted = f" of {choice.speaker}" * bool(choice.speaker) + f" on source {choice.source}" * bool(choice.source)
        cure = f"choose from {_listed(everyone)}" if everyone else "give another run"
        raise UsageError(f"{folder} has no turn{wanted}: {cure}.")
    if len(_seconds_by_speaker(turns)) > 1:
        place = source_path(folder, choice.source) if choice.source else folder
        raise UsageError(f"{place} has several speakers: give --speaker one of {_listed(turns)}.")
    sounds = []
    for source in sorted({turn.source for turn in turns}):
        with Recording([source_path(folder, source)]) as recording:
            sounds.append(_read(recording, sorted(turn[2:] for turn in turns if turn.source == source), 0, view))
    return sounds


def _turns_in(folder: Path) -> list[SpeakerTurn]:
    """turns.rttm has the sources, and speakers.rttm the same turns' labels. Earlier releases wrote only the first."""
    turns = turns_of_run(folder / rttm.NAME) if (folder / rttm.NAME).is_file() else None
    if turns is None:
        raise UsageError(
            f"{folder} has no {rttm.NAME} of a run: give the --out of a run with --sources auto, or name recordings."
        )
    if not os.path.exists(folder / rttm.SPEAKERS_NAME):
        return [SpeakerTurn(speaker_of(turn.source), *turn) for turn in turns]
    labels: dict[tuple[float, float], deque[str]] = defaultdict(deque)
    for speaker, start, end in speakers_of_run(folder / rttm.SPEAKERS_NAME):
        labels[start, end].append(speaker)
    return [SpeakerTurn(labels[turn[1:]].popleft(), *turn) for turn in turns if labels[turn[1:]]]


def _seconds_by_speaker(turns: Sequence[SpeakerTurn]) -> list[tuple[str, float]]:
    """Whoever says most comes first."""
    seconds: dict[str, float] = defaultdict(float)
    for turn in turns:
        seconds[turn.speaker] += turn.end - turn.start
    return sorted(seconds.items(), key=lambda each: -each[1])


def _listed(turns: Sequence[SpeakerTurn]) -> str:
    ranked = _seconds_by_speaker(turns)
    firsts = {turn.speaker: turn for turn in reversed(turns)}
    parts = [
        f"{speaker} ({seconds:.0f} s, first at {firsts[speaker].start:.0f} s on source {firsts[speaker].source})"
        for speaker, seconds in ranked[:_LISTED]
    ]
    return ", ".join(parts) + f" and {len(ranked) - _LISTED} more" * (len(ranked) > _LISTED)


def _read(recording: Recording, spans: Sequence[tuple[float, float]], channel: int, view: View) -> Sound:
    """The spans, which are in seconds and in order, joined."""
    pieces, position, left = [np.zeros(0, np.float32)], 0, MOST_SECONDS * recording.rate
    for start, end in spans:
        position += sum(map(len, _pieces(recording, round(start * recording.rate) - position)))
        for piece in _pieces(recording, min(round(end * recording.rate) - position, left)):
            pieces.append(piece[:, channel].copy())
            position, left = position + len(piece), left - len(piece)
        if not left:
            view.warn(f"Only the first {MOST_SECONDS // 60} minutes are taken from {recording.name}.")
            break
    for notice in recording.notices:
        view.warn(notice)
    return Sound(np.concatenate(pieces), recording.rate)


def _pieces(recording: Recording, samples: int) -> Iterator[np.ndarray]:
    while samples > 0 and len(piece := recording.read(min(samples, PIECE_SAMPLES))):
        samples -= len(piece)
        yield piece
