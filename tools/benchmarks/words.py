"""The figures of docs/transcripts.md: python -m tools.benchmarks.words [--write] [PART ...]

Needs the `transcribe` extra and meeteval. STREAMSEP_MODEL names another Whisper model than the default.
"""

import os
from collections.abc import Iterator
from functools import cache
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import soundfile
from meeteval.wer import combine_error_rates, cp_word_error_rate, siso_word_error_rate
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits
from transformers import WhisperTokenizer

import streamsep
from offline.data import data_path, shared_module
from offline.pages import publish_table, run_parts
from offline.scenes import Scene, load_scene
from streamsep.machine import usable_cores
from streamsep.outputs.view import View
from streamsep.runs.replay import run_replay
from streamsep.runs.request import Request
from streamsep.transcription.run import Transcribing, transcribe_folder, transcribe_recording
from streamsep.transcription.whisper import DEFAULT_MODEL, Whisper
from tools.scenes.meetings import NINE, Meeting, load_meeting

PAGE = "transcripts.md"
MODEL = os.environ.get("STREAMSEP_MODEL", DEFAULT_MODEL)


@cache
def _whisper() -> tuple[Whisper, Any]:
    return Whisper(MODEL, threads=usable_cores()), WhisperTokenizer.from_pretrained(MODEL)


def _normalised(text: str) -> str:
    return _whisper()[1].normalize(text)


def _errors(words: str, samples: np.ndarray, rate: int) -> Any:
    return siso_word_error_rate(_normalised(words), _normalised(_whisper()[0].words_in(samples, rate)))


def _in_mixture(meeting: Meeting) -> Any:
    """The first microphone, cut at the true turns, each against its own words."""
    spans = [slice(int(turn["start"] * meeting.rate), int(turn["end"] * meeting.rate)) for turn in meeting.turns]
    pairs = zip(meeting.turns, spans, strict=True)
    return combine_error_rates(*(_errors(turn["words"], meeting.mix[span, 0], meeting.rate) for turn, span in pairs))


def _transcribed(meeting: Meeting, streams: bool) -> Any:
    """The cpWER of `transcribe`, which is told neither the count, the turns nor the array."""
    mixture = [meeting.folder / "mix.wav"]
    with TemporaryDirectory() as folder:
        asked = Transcribing(Path(folder), model=MODEL)
        if streams:
            run_replay(mixture, Request("auto", options={"latency": 32}, out=asked.out), inf)
            lines = transcribe_folder(asked.out, asked, View())
        else:
            lines = transcribe_recording(mixture, Request("auto"), asked, View())
    said = [(turn["talker"], turn["words"]) for turn in meeting.turns]
    heard = [(line.source, line.words) for line in lines]
    true, found = (
        {str(who): " ".join(_normalised(words) for one, words in side if one == who) for who, _ in side}
        for side in (said, heard)
    )
    return cp_word_error_rate(true, found, reference_sort=False, hypothesis_sort=False)


def meetings(write: bool) -> None:
    errors = {}
    for name in NINE:
        meeting = load_meeting(name)
        with threadpool_limits(usable_cores(), "openmp"):
            errors[name] = _in_mixture(meeting), _transcribed(meeting, True), _transcribed(meeting, False)
        print(name, *(f"{each.error_rate:.0%}" for each in errors[name]), flush=True)
    totals = errors["**All**"] = tuple(combine_error_rates(*column) for column in zip(*errors.values(), strict=True))
    rows = [[name, row[0].length, *(f"{each.error_rate:.0%}" for each in row)] for name, row in errors.items()]
    rows.append(["Of the mixture's", "", *(f"**{each.error_rate / totals[0].error_rate:.2f}**" for each in totals)])
    header = ["Meeting", "Words", "Mixture, told the turns", "Stream at 32 ms", "Offline"]
    publish_table(PAGE if write else None, "meetings", header, rows)


def _spoken(name: str, samples: int) -> Iterator[tuple[int, slice, str]]:
    """(talker, where, words) for each utterance that lies wholly in a scene."""
    words = dict(line.split(" ", 1) for line in data_path("speech/transcripts.txt").read_text().splitlines())
    for talker, source in enumerate(shared_module("scenes").SCENES[name].sources):
        end = 0
        for path in sorted(data_path(source.sound).glob("*.flac")):
            start, end = end, end + soundfile.info(path).frames
            if end <= samples:
                yield talker, slice(start, end), words[path.stem]


def _versions(scene: Scene) -> Iterator[tuple[str, np.ndarray]]:
    """What there is to hear of each talker, as (samples, talkers)."""

    def in_order(separated: np.ndarray) -> np.ndarray:
        return separated[:, linear_sum_assignment(scene.references.T @ separated, maximize=True)[1]]

    yield "The first microphone", np.repeat(scene.mix[:, :1], scene.sources, 1)
    for label, latency in ("A stream at 32 ms", 32), ("A stream in blocks", None):
        separator = streamsep.Separator(scene.mix.shape[1], scene.rate, scene.sources, latency=latency)
        yield label, in_order(np.concatenate([separator.process(scene.mix), separator.flush()]))
    yield "`offline`", in_order(streamsep.separate(scene.mix, scene.rate, scene.sources))
    yield "Each talker alone in the room", scene.references


def at_once(write: bool) -> None:
    """`fastmnmf2` on two talkers who never pause, with each utterance cut at its true ends."""
    header, rows = ["Whisper hears"], dict[str, list[str]]()
    for name in "duo2", "circle4":
        scene = load_scene(name)
        utterances = list(_spoken(name, len(scene.mix)))
        for label, audio in _versions(scene):
            with threadpool_limits(usable_cores(), "openmp"):
                each = [_errors(words, audio[where, talker], scene.rate) for talker, where, words in utterances]
            total = combine_error_rates(*each)
            rows.setdefault(label, [label]).append(f"{total.error_rate:.0%}")
        header.append(f"{name}, {total.length} words")
    publish_table(PAGE if write else None, "at_once", header, rows.values())


if __name__ == "__main__":
    run_parts(__doc__, meetings, at_once)
