"""The evaluation meetings and their scores: the standard ones of offline/rendering/, and more."""

import json
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import soundfile

import streamsep
from offline.data import rendered, shared_module
from offline.rendering import meeting_recipes
from offline.rendering.meetings import render
from streamsep.configure import configure
from streamsep.conversation.two_passes import TwoPasses
from streamsep.evaluation.by_turns import matched_gains, wanted_shares
from streamsep.evaluation.diarization import diarization_error
from streamsep.evaluation.turn_files import Segment
from streamsep.pipeline.offline_path import Signal
from streamsep.turns import Turn

NINE = ("solo", "chat", "table3", "table4", "crowd5", "loud2", "pub2", "office3", "hall2")
HELD_OUT = {f"drawn{number}": number for number in range(1, 9)}


def drawn(number: int) -> meeting_recipes.Meeting:
    """A minute with a random array, room, noise and company. These are for reporting: never tune on them."""
    rng = np.random.default_rng([2026, number])
    array, count = str(rng.choice(list(meeting_recipes.ARRAYS))), 2 + number % 4
    arc = 180 if array == "pair" else 360  # a line cannot tell its two sides apart
    azimuths = np.sort(rng.uniform(0, arc - 25 * count, count)) + 25 * np.arange(count)
    voices = rng.choice([367, 533, 1688, 2033, 2414, 3005, 3080, 3331], count, replace=False)
    seats = zip(voices, azimuths, rng.uniform(0.8, 2, count), rng.uniform(-4, 2, count), strict=True)
    noise = str(rng.choice(["hum", "dishes", "bike", "pub", "washer"]))
    t60, snr_db = rng.uniform(0.3, 0.7), rng.uniform(5, 20)
    talkers = meeting_recipes.seated(*seats)
    return meeting_recipes.Meeting(array, t60, talkers, noise, snr_db, seconds=60, seed=100 + number)


@cache
def recipes() -> dict[str, Any]:
    """Meetings with other voices, seats, arrays, rooms and noises than the nine have."""
    meeting, talker = shared_module("meetings").Meeting, shared_module("meetings").Talker

    def seated(*seats: tuple[float, ...]) -> tuple[Any, ...]:
        return tuple(talker(str(voice), *where) for voice, *where in seats)

    def placed(*seats: tuple[int, str]) -> tuple[Any, ...]:
        return tuple(talker(str(voice), place=place) for voice, place in seats)

    small, large = (4.2, 3.6, 2.5), (9.0, 7.0, 3.2)
    kitchen = seated((367, 30, 1.0), (1688, 170, 1.3, -3), (3005, 275, 1.2))
    far = seated((533, 320, 2.6), (3005, 70, 2.2), (3331, 185, 2.9, -3))
    board = seated((1688, 5, 1.4), (367, 55, 1.1), (3005, 125, 1.6), (533, 180, 1.3, -4))
    board += seated((2033, 240, 1.2), (3331, 305, 1.5))
    desk = placed((533, "office/7"), (1688, "office/5"), (367, "office/9"))
    lab = placed((3005, "reverb/room2_far_a"), (367, "reverb/room2_near_b"))
    return {
        "booth1": meeting("square4", 0.6, seated((533, 200, 1.4)), "dishes", 15, seconds=45, size=small, seed=21),
        "pair2": meeting("pair", 0.4, seated((1688, 50, 1.2), (367, 125, 1.5)), "hum", 15, seconds=60, seed=22),
        "close2": meeting("ring4", 0.45, seated((3005, 100, 1.3), (533, 135, 1.4)), "bike", 15, seconds=60, seed=23),
        "kitchen3": meeting("ring6", 0.5, kitchen, "dishes", 12, size=small, seed=24),
        "far3": meeting("square4", 0.65, far, "hum", 12, size=large, seed=25),
        "bar3": meeting("ring7", 0.45, seated((1688, 15, 0.8), (533, 120, 1.2), (2414, 250, 1.0)), "pub", 10, seed=26),
        "board6": meeting("ring6", 0.4, board, "washer", 18, seconds=120, seed=27),
        "noisy3": meeting("ring4", 0.35, seated((367, 85, 1.0), (3005, 215, 1.5), (3080, 330, 1.2)), "hum", 3, seed=28),
        "desk3": meeting((8, 10, 12, 14), 0.2, desk, "pub", 15, seed=29),
        "lab2": meeting(tuple(range(8)), 0.5, lab, "bike", 10, seconds=60, seed=30),
    }


@cache
def hard_recipes() -> dict[str, Any]:
    """Hard rooms of our own: walkers, all at once, machines and the device's loudspeaker."""
    meeting, talker = shared_module("meetings").Meeting, shared_module("meetings").Talker
    pair = talker("1688", 70, 1.2), talker("533", 200, 1.4)
    walkers = talker("367", 100, 1.2), talker("3005", 20, 1.5, walks=-4)
    return {
        "walk4": meeting("ring4", 0.4, walkers, "hum", 15, seconds=50, seed=31),
        "stroll1": meeting("square4", 0.45, (talker("533", 0, 1.4, walks=12),), "bike", 15, seconds=30, seed=32),
        "clash4": meeting("square4", 0.5, pair, "pub", 15, overlap=1, seconds=45, seed=33),
        "laundry2": meeting("ring6", 0.5, pair, seconds=60, machine=("washer", 320, -5), seed=34),
        "gym2": meeting("square4", 0.35, pair, seconds=60, machine=("bike", 135, -3), seed=35),
        "sink2": meeting("ring4", 0.4, pair, seconds=60, machine=("dishes", 300, -5), seed=36),
        "doorway2": meeting("ring4", 0.4, pair, seconds=60, machine=("pub", 310, -6), seed=37),
        "phone2": meeting("ring6", 0.55, pair, "pub", 15, seconds=60, loudspeaker=("2414", 20), seed=38),
    }


@dataclass(frozen=True)
class Meeting:
    folder: Path  # holds mix.wav, refs.wav, array.csv and turns.json
    mix: np.ndarray  # (samples, channels)
    references: np.ndarray  # (samples, talkers): the direct sound at microphone 0
    positions: np.ndarray  # (microphones, 3)
    turns: list[dict[str, Any]]  # talker, start, end, azimuth and words
    rate: int

    @property
    def talkers(self) -> int:
        return self.references.shape[1]

    @property
    def echo_channels(self) -> list[int]:
        return list(range(len(self.positions), self.mix.shape[1]))

    def part(self, first: int, count: int) -> Self:
        """So many samples of it."""
        span, start, seconds = slice(first, first + count), first / self.rate, count / self.rate
        turns = [turn | {"start": max(turn["start"] - start, 0), "end": turn["end"] - start} for turn in self.turns]
        inside = [turn for turn in turns if turn["end"] > 0.2 and turn["start"] < seconds - 0.2]
        return replace(self, mix=self.mix[span], references=self.references[span], turns=inside)

    @property
    def segments(self) -> list[Segment]:
        return [Segment(str(turn["talker"]), turn["start"], turn["end"]) for turn in self.turns]

    def gains(self, separated: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
        """Each talker's turn SDR gain in dB, and the column that serves each, both counted from 0."""
        signals = np.column_stack([separated, self.mix[:, 0]])
        shares = np.nan_to_num(wanted_shares(self.references, signals, self.segments, self.rate))
        return matched_gains(shares[:, :-1], shares[:, -1])

    def gain(self, separated: np.ndarray) -> float:
        return float(self.gains(separated)[0].mean())

    def diarization_error(self, turns: list[Turn]) -> float:
        """Of (source, start, end) in seconds."""
        found = [Segment(str(source), start, end) for source, start, end in turns]
        return diarization_error(self.segments, found, 0, None).error_rate


def load_meeting(name: str, recipe: Any = None) -> Meeting:
    """By name, or from a `recipe`, which is a Meeting of meetings.py."""
    if name in HELD_OUT:  # always by the project's own renderer, so that anyone with the data gets the same
        return read_meeting(rendered(f"meeting-{name}", partial(render, drawn(HELD_OUT[name]))))
    renderer = shared_module("meetings")
    recipe = recipe or (renderer.MEETINGS | recipes() | hard_recipes())[name]
    return read_meeting(rendered(f"meeting-{name}", partial(renderer.render, recipe)))


def read_meeting(folder: Path) -> Meeting:
    mix, rate = soundfile.read(folder / "mix.wav", dtype="float32")
    references = soundfile.read(folder / "refs.wav", always_2d=True)[0]
    positions = np.loadtxt(folder / "array.csv", delimiter=",", skiprows=1)
    return Meeting(folder, mix, references, positions, json.loads((folder / "turns.json").read_text()), rate)


@dataclass(frozen=True)
class Talkers:
    audio: np.ndarray  # (samples, talkers found)
    turns: list[Turn]

    @property
    def count(self) -> int:
        return self.audio.shape[1]


def streamed(meeting: Meeting, **options: Any) -> Talkers:
    """With `--sources auto`, and unless the options say otherwise with the array, at 32 ms."""
    options = {"array": meeting.positions, "echo_channels": meeting.echo_channels, "latency": 32, **options}
    separator = streamsep.Separator(meeting.mix.shape[1], meeting.rate, "auto", **options)
    audio = np.concatenate([separator.process(meeting.mix), separator.flush()])
    return Talkers(audio[:, audio.any(0)], separator.turns)


def offline(meeting: Meeting, **options: Any) -> Talkers:
    options = {"array": meeting.positions, "echo_channels": meeting.echo_channels, **options}
    settings = configure(meeting.mix.shape[1], meeting.rate, "auto", streaming=False, **options)
    hindsight = TwoPasses(Signal(meeting.mix), settings)
    hindsight.fit(lambda *_: None)
    return Talkers(hindsight.whole(), hindsight.turns or [])
