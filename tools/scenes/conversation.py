"""A long conversation of two talkers in a measured room, with overlaps, solos and pauses of up to a minute."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import soundfile
from scipy.signal import oaconvolve

import streamsep
from offline.data import data_path, shared_module

RATE = 16000
PART_SECONDS = 300
_TALKERS = (("speech/3005", "room2_far_a"), ("speech/3331", "room2_far_b"))
_MICROPHONES = [0, 2, 4, 6]
_NOISE = 0.001  # 40 dB below a talker


@dataclass(frozen=True)
class Part:
    """Five minutes' result."""

    gain_db: float
    outputs: list[tuple[int, int]]  # (talker, output that carried most of them), for each ten seconds that they spoke
    leak_db: float  # of the silent talker's output against the other's, during solos


def _turns(rng: np.random.Generator) -> np.ndarray:
    """Who speaks in each second of a part, (talkers, seconds): an exchange, a long pause, a long solo, and so on."""
    spans: list[tuple[tuple[int, int], int]] = []
    for long_span in ((0, 0), 60), ((1, 0) if rng.random() < 0.5 else (0, 1), 60), ((0, 0), int(rng.integers(5, 30))):
        for who in rng.permutation([(1, 0), (0, 1), (1, 1), (1, 1), (0, 1), (1, 0)]):
            spans.append((tuple(who), int(rng.integers(4, 12))))
        spans.append(long_span)
    speaking = np.concatenate([np.tile(who, (seconds, 1)) for who, seconds in spans])
    return np.resize(speaking, (PART_SECONDS, 2)).T.astype(bool)


def _render(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, samples = np.random.default_rng(seed), PART_SECONDS * RATE
    turns = _turns(rng)
    mix = _NOISE * rng.standard_normal((samples, len(_MICROPHONES)), np.float32)
    references = []
    for (sound, place), speaking in zip(_TALKERS, turns, strict=True):
        gate = speaking.repeat(RATE)
        dry = (np.roll(shared_module("scenes").dry(sound, samples), rng.integers(samples)) * gate).astype(np.float32)
        response = soundfile.read(data_path(f"rooms/reverb/{place}.wav"), dtype="float32")[0]
        image = oaconvolve(dry[:, None], response[:, _MICROPHONES], axes=0)[:samples]
        image *= 0.1 / image[gate, 0].std()
        mix += image
        references.append(image[:, 0])
    return mix, np.array(references, np.float64), turns


def converse(parts: int = 6, **options: Any) -> Iterator[Part]:
    """Stream the conversation. Its last part repeats the first, so that their scores differ by the model alone."""
    separator = streamsep.Separator(len(_MICROPHONES), RATE, 2, **options)
    lag = 0
    for index in range(parts):
        mix, references, turns = _render(index % (parts - 1))
        output = separator.process(mix)
        separated = output[lag:].T.astype(np.float64)
        lag += len(mix) - len(output)
        scored = slice(5 * RATE, (PART_SECONDS - 1) * RATE)
        gains = shared_module("score").improvement(references[:, scored], separated[:, scored], mix[scored, 0])
        outputs = [
            (talker, int(np.argmax(separated[:, span] @ references[talker, span])))
            for second in range(0, PART_SECONDS - 10, 10)
            for span in [slice(second * RATE, (second + 10) * RATE)]
            for talker in np.flatnonzero(turns[:, second : second + 10].sum(1) >= 3).tolist()
        ]
        powers = np.square(separated[:, : scored.stop]).reshape(2, -1, RATE).sum(-1)
        solos = np.sort(powers[:, 1:][:, (turns[0] ^ turns[1])[1:-1] & (turns[:, 1:-1] == turns[:, :-2]).all(0)], 0)
        yield Part(float(gains.mean()), outputs, float(10 * np.log10(solos[0].sum() / solos[1].sum())))
