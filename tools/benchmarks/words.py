"""The errors of docs/transcripts.md: python -m tools.benchmarks.words [--write] [PART ...]

Needs the `transcribe` extra and meeteval. STREAMSEP_MODEL names another Whisper model than the default.
`gatherings` and `starts` need STREAMSEP_SHARED.
"""

import json
from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import soundfile
from meeteval.wer import combine_error_rates, siso_word_error_rate
from scipy.optimize import linear_sum_assignment
from scipy.signal import correlate

import streamsep
from offline.data import data_path, rendered, shared_module
from offline.pages import publish_table, run_parts
from offline.scenes import Scene, load_scene
from streamsep.machine import usable_cores
from streamsep.outputs.transcript import Line
from streamsep.outputs.view import View
from streamsep.transcription.models import load_model
from streamsep.transcription.run import Transcribing, transcribe_folder
from streamsep.transcription.utterances import Utterance
from streamsep.transcription.whisper import Whisper
from tools.benchmarks.equipment import COMMANDS, import_shared_scripts, run_on
from tools.benchmarks.word_errors import MODEL, cp_errors, normalised, separate, tcp_errors
from tools.scenes.meetings import HELD_OUT, NINE, Meeting, load_meeting

PAGE = "transcripts.md"


def _errors(spoken: Iterable[tuple[str, np.ndarray]], rate: int) -> Any:
    """Of each utterance by itself, against its own words."""
    whisper, errors = Whisper(MODEL, "en", usable_cores()), []
    for words, samples in spoken:
        lines = whisper.lines_of([Utterance(1, 0, len(samples) / rate, samples.astype(np.float32), rate)])
        errors.append(siso_word_error_rate(normalised(words), normalised(" ".join(line.words for line in lines))))
    return combine_error_rates(*errors)


def _in_mixture(meeting: Meeting) -> Any:
    """The first microphone, cut at the true turns."""
    mix, rate = meeting.mix[:, 0], meeting.rate
    return _errors(((t["words"], mix[int(t["start"] * rate) : int(t["end"] * rate)]) for t in meeting.turns), rate)


@cache
def _transcribed(scene: Path, command: tuple[str, ...], separated: Any = separate) -> list[Line]:
    with TemporaryDirectory() as folder:
        separated(scene, command, Path(folder))
        return transcribe_folder(Path(folder), Transcribing(Path(folder), model=MODEL), View())


def _meetings(names: Iterable[str], page: str | None) -> None:
    errors = []
    for meeting in map(load_meeting, names):
        ours = (cp_errors(meeting.turns, _transcribed(meeting.folder, command)) for command in COMMANDS)
        errors.append([_in_mixture(meeting), *ours])
        print(meeting.folder.name, *(f"{each.error_rate:.1%}" for each in errors[-1]), flush=True)
    totals = [combine_error_rates(*column) for column in zip(*errors, strict=True)]
    row = [totals[0].length, *(f"{each.error_rate:.0%}" for each in totals)]
    publish_table(page, "meetings", ["Words", "One microphone, told the turns", "Live", "Offline"], [row])


def held_out(_write: bool) -> None:
    _meetings(HELD_OUT, None)


def nine(write: bool) -> None:
    _meetings(NINE, PAGE if write else None)


def _in_mean(scene: Path, turns: list[dict[str, Any]]) -> Any:
    """faster-whisper by itself, on the mean of the channels. Who said a word, and when, is not asked."""
    mix, rate = soundfile.read(next(scene.glob("mix.*")), dtype="float32")
    assert rate == 16000
    mean = mix.mean(1)
    segments, _ = load_model(MODEL, usable_cores(), print).transcribe(mean / np.abs(mean).max(), "en")
    said = " ".join(normalised(turn["words"]) for turn in sorted(turns, key=lambda turn: turn["start"]))
    return siso_word_error_rate(said, normalised(" ".join(segment.text for segment in segments)))


def gatherings(_write: bool) -> None:
    import_shared_scripts()
    rooms, setups = shared_module("gatherings"), shared_module("setups")
    scenes = {
        name: rendered(f"gatherings-{name}", partial(rooms.render, rooms.GATHERINGS[name]))
        for name in ("team4", "debate4", "office4")
    } | {
        name: rendered(f"setups-{name}", partial(setups.render, setups.SETUPS[name], setups.Cast()))
        for name in ("call", "xy", "lapels")
    }
    rows = []
    for name, scene in scenes.items():
        turns = json.loads((scene / "turns.json").read_text())
        errors = [_in_mean(scene, turns), *(tcp_errors(turns, _transcribed(scene, each, run_on)) for each in COMMANDS)]
        rows.append([name, errors[0].length, *(f"{each.error_rate:.0%}" for each in errors)])
    header = ["Scene", "Words", "Mean of the channels, WER", "Stream at 32 ms, tcpWER", "Offline, tcpWER"]
    publish_table(None, "gatherings", header, rows)


def _transcripts() -> dict[str, str]:
    return dict(line.split(" ", 1) for line in data_path("speech/transcripts.txt").read_text().splitlines())


def _start_errors(meeting: Meeting, lines: list[Line]) -> Iterator[float]:
    """Of the words that were heard right, whoever was credited with them."""
    rows = [row.split("\t") for row in data_path("speech/words.tsv").read_text().splitlines()]
    files, rate = {words: name for name, words in _transcripts().items()}, meeting.rate
    for turn in meeting.turns:
        name, first = files[turn["words"]], int(turn["start"] * rate)
        dry = soundfile.read(data_path(f"speech/{name.split('-')[0]}") / f"{name}.flac")[0]
        direct = meeting.references[first : int(turn["end"] * rate), turn["talker"] - 1]
        origin = (first + np.abs(correlate(direct, dry)).argmax() + 1 - len(dry)) / rate  # the file was trimmed
        said = [(word.lower(), origin + float(start)) for file, start, _, word in rows if file == name]
        near = [line for line in lines if line.start < turn["end"] and line.end > turn["start"]]
        near.sort(key=lambda line: line.source)
        heard = [(word.text.strip(' .,;:?!"').lower(), word.start) for line in near for word in line.timed]
        matcher = SequenceMatcher(None, [text for text, _ in said], [text for text, _ in heard], autojunk=False)
        for at, heard_at, count in matcher.get_matching_blocks():
            yield from (heard[heard_at + n][1] - said[at + n][1] for n in range(count))


def starts(_write: bool) -> None:
    rows = []
    for label, command in zip(("Live", "Offline"), COMMANDS, strict=True):
        scenes = map(load_meeting, NINE)
        errors = np.abs([error for each in scenes for error in _start_errors(each, _transcribed(each.folder, command))])
        rows.append([label, len(errors), *(f"{each:.2f} s" for each in np.quantile(errors, (0.5, 0.9)))])
    publish_table(None, "starts", ["", "Words", "Median", "90th percentile"], rows)


def _spoken(name: str, samples: int) -> Iterator[tuple[int, slice, str]]:
    """(talker, where, words) for each utterance that lies wholly in a scene."""
    words = _transcripts()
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


def at_once(_write: bool) -> None:
    """`fastmnmf2` on two talkers who never pause, with each utterance cut at its true ends."""
    header, rows = ["Whisper hears"], dict[str, list[str]]()
    for name in "duo2", "circle4":
        scene = load_scene(name)
        utterances = list(_spoken(name, len(scene.mix)))
        for label, audio in _versions(scene):
            total = _errors(((words, audio[where, talker]) for talker, where, words in utterances), scene.rate)
            rows.setdefault(label, [label]).append(f"{total.error_rate:.0%}")
        header.append(f"{name}, {total.length} words")
    publish_table(None, "at_once", header, rows.values())


if __name__ == "__main__":
    run_parts(__doc__, held_out, nine, starts, gatherings, at_once)
