"""Music in full batch: what limits the default method, and what the preset "music" gains."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.signal import istft, stft

from offline.ensemble import played
from offline.experiments.trials import run_trials
from offline.mixtures import Mixture, dry_sound, in_measured_room, scene_mixture
from offline.pages import EXPERIMENTS, publish_table, run_parts

PAGE, SCENES = EXPERIMENTS / "music.md", ("music2", "drums4", "drums32", "sisec_music")
_STFT = {"nperseg": 4096, "noverlap": 3072}
# Chosen after the preset was fixed. Sounds are recordings, or "part/instrument" of a synthesised piece.
UNSEEN = {
    "Oboe and cello, synthesised": ("melody1/oboe bass/cello", "reverb/room3_far_a reverb/room3_far_b", (0, 2, 4, 6)),
    "Flute and piano, synthesised": ("melody1/flute midrange/piano", "reverb/room2_near_a reverb/room2_near_b", (1, 3)),
    "Trumpet and violin, synthesised": ("melody1/trumpet melody2/violin", "office/1 office/6", (10, 15, 20)),
    "A wind trio, synthesised": (
        "melody1/flute melody2/oboe bass/bassoon",
        "office/4 office/5 office/9",
        (8, 13, 18, 23),
    ),
    "A quartet, synthesised": (
        "melody1/violin melody2/flute midrange/piano bass/trombone",
        "office/1 office/7 office/8 office/6",
        tuple(range(2, 32, 4)),
    ),
    "Two of the nodrums parts": ("music/nodrums_1 music/nodrums_2", "reverb/room3_far_a reverb/room3_far_b", (1, 3)),
    "The nodrums trio": (
        "music/nodrums_1 music/nodrums_2 music/nodrums_3",
        "office/6 office/7 office/2",
        (12, 15, 18, 21),
    ),
    "Two of the wdrums parts": (
        "music/wdrums_1 music/wdrums_3",
        "reverb/room2_near_a reverb/room2_near_b",
        (0, 2, 4, 6),
    ),
}


def oracle_mask(mixture: Mixture, is_constant: bool) -> np.ndarray:
    """Wiener's mask at microphone 0, from the true powers or from their means over time."""
    powers = np.abs(stft(mixture.images[..., 0].T, **_STFT)[2]) ** 2
    powers = powers.mean(2, keepdims=True) if is_constant else powers
    return istft(powers / powers.sum(0) * stft(mixture.mix[:, 0], **_STFT)[2], **_STFT)[1].T[: len(mixture.mix)]


WAYS: dict[str, Callable[[Mixture], np.ndarray]] = {
    "**`preset=music`**": lambda each: each.separate("fastmnmf2", preset="music"),
    "`fastmnmf2`": lambda each: each.separate("fastmnmf2"),
    "`fastmnmf2` from an oracle's start, 10 iterations": lambda each: each.separate(
        "fastmnmf2", start_from=each.images, iterations=10
    ),
    "The same, 100 iterations": lambda each: each.separate("fastmnmf2", start_from=each.images),
    "`fastmnmf2` from the preset's output, 10 iterations": lambda each: each.separate(
        "fastmnmf2", start_from=each.separate("fastmnmf2", preset="music", images=True), iterations=10
    ),
    "An oracle's filter: Wiener's mask from the true powers": lambda each: oracle_mask(each, False),
    "The same, constant in time": lambda each: oracle_mask(each, True),
}


@cache
def unseen_mixture(name: str) -> Mixture:
    sounds, places, microphones = UNSEEN[name]
    piece = 10 + list(UNSEEN).index(name)
    dry = [
        dry_sound(each) if each.startswith("music") else played(*each.split("/"), 10, piece) for each in sounds.split()
    ]
    return in_measured_room(dry, places.split(), microphones, noise_db=-40)


def named_mixture(name: str) -> Mixture:
    return scene_mixture(name) if name in SCENES else unseen_mixture(name)


def gain_and_plain_sdr(mixture: Mixture, separated: np.ndarray) -> tuple[float, float]:
    """The SDR gain, which forgives a filter of 512 taps; and the plain SDR at microphone 0, which does not."""
    at_first = replace(mixture, images=mixture.images[..., :1])
    return float(mixture.gains(separated).mean()), at_first.image_sdr(separated[..., None])


def scores(way: str, name: str) -> tuple[float, float]:
    mixture = named_mixture(name)
    return gain_and_plain_sdr(mixture, WAYS[way](mixture))


def cells(results: np.ndarray) -> list[str]:
    return [f"{gain:z.1f} / {plain:z.1f}" for gain, plain in results]


def limits(write: bool) -> None:
    results = run_trials(scores, WAYS, SCENES)
    rows = [[way, *cells(np.vstack([own, own.mean(0)]))] for way, own in zip(WAYS, results, strict=True)]
    publish_table(PAGE if write else None, "limits", ["", *SCENES, "Mean"], rows)


def unseen(write: bool) -> None:
    ways = list(WAYS)[:2]
    results = run_trials(scores, ways, UNSEEN).swapaxes(0, 1)
    rows = [[name, len(UNSEEN[name][2]), *cells(own)] for name, own in zip(UNSEEN, results, strict=True)]
    rows.append(["Mean", "", *cells(results.mean(0))])
    publish_table("music.md" if write else None, "unseen", ["Mixture", "Microphones", *ways], rows)


if __name__ == "__main__":
    run_parts(__doc__, limits, unseen)
