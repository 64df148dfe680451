"""Synthesised chamber music: four parts of one generated piece, each played by a sampled instrument.

The papers' music (songKitamura) is a MIDI piece with the same four parts. Playing ours needs FluidSynth and the
FluidR3 sound font: on Debian, the packages fluidsynth and fluid-soundfont-gm.
"""

import os
import shutil
import struct
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile
from scipy.signal import resample_poly

RATE = 16000
PROGRAMS = {  # of General MIDI
    "piano": 0,
    "harpsichord": 6,
    "bass guitar": 33,
    "violin": 40,
    "cello": 42,
    "trumpet": 56,
    "trombone": 57,
    "oboe": 68,
    "bassoon": 70,
    "flute": 73,
}
PARTS = {  # the lowest and the highest MIDI note, the notes at once, and their lengths in semiquavers
    "melody1": (64, 84, 1, (2, 2, 4, 6)),
    "melody2": (60, 81, 1, (1, 2, 2, 4)),
    "midrange": (52, 72, 2, (2, 4, 4)),
    "bass": (38, 58, 1, (2, 4, 4, 8)),
}
DRUMS = {"hi-hat": (42, (2, 2, 2, 1, 1)), "snare drum": (38, (4, 3, 1, 4, 4))}  # the key, and a pattern of lengths
_SOUND_FONT = os.environ.get("STREAMSEP_SOUND_FONT", "/usr/share/sounds/sf2/FluidR3_GM.sf2")
_DRUM_CHANNEL = 9
_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])
SEMIQUAVER_SECONDS, _BAR, _TICKS = 0.125, 8, 24  # at MIDI's default tempo


@cache
def played(part: str, instrument: str, seconds: int, piece: int = 0) -> np.ndarray:
    """One part, dry, (samples,). All parts of a `piece` follow the same chords, so their partials often coincide."""
    return _rendered(_midi(PROGRAMS[instrument], notes_of(part, seconds, piece), 0), seconds)


@cache
def drummed(drum: str, seconds: int) -> np.ndarray:
    key, pattern = DRUMS[drum]
    return _rendered(_midi(0, [(np.array([key]), length) for length in pattern] * seconds, _DRUM_CHANNEL), seconds)


def _rendered(midi: bytes, seconds: int) -> np.ndarray:
    if not shutil.which("fluidsynth") or not Path(_SOUND_FONT).is_file():
        sys.exit("This needs fluidsynth, and the FluidR3 sound font at STREAMSEP_SOUND_FONT.")
    with TemporaryDirectory() as folder:
        score, sound = Path(folder, "part.mid"), Path(folder, "part.wav")
        score.write_bytes(midi)
        dry = "--reverb=0", "--chorus=0", f"--sample-rate={3 * RATE}", "--audio-file-format=float"
        subprocess.run(["fluidsynth", "-niq", *dry, "-F", sound, _SOUND_FONT, score], check=True)
        return resample_poly(soundfile.read(sound)[0].mean(1), 1, 3)[: seconds * RATE]


def notes_of(part: str, seconds: int, piece: int) -> list[tuple[np.ndarray, int]]:
    """Pitches and their length: a random walk on the scale, which takes notes of the chord on the beats."""
    lowest, highest, together, lengths = PARTS[part]
    total, rng = round(seconds / SEMIQUAVER_SECONDS), np.random.default_rng([piece, list(PARTS).index(part)])
    roots = np.random.default_rng(piece).integers(6, size=total // _BAR + 1)
    pitches, notes, now, last = np.arange(lowest, highest + 1), [], 0, (lowest + highest) / 2
    while now < total:
        degrees = (roots[now // _BAR] + np.array([0, 2, 4])) % 7 if now % 4 == 0 else np.arange(7)
        allowed = pitches[np.isin(pitches % 12, _MAJOR[degrees])]
        odds = np.exp(-np.abs(allowed - last) / 4) * (allowed != last)
        chosen = rng.choice(allowed, together, replace=False, p=odds / odds.sum())
        notes.append((chosen, int(rng.choice(lengths))))
        now, last = now + notes[-1][1], chosen[0]
    return notes


def _midi(program: int, notes: list[tuple[np.ndarray, int]], channel: int) -> bytes:
    track = bytes([0, 0xC0 | channel, program])
    for pitches, length in notes:
        track += b"".join(bytes([0, 0x90 | channel, pitch, 90]) for pitch in pitches)
        for index, pitch in enumerate(pitches):
            wait = 0 if index else length * _TICKS
            track += bytes([0x80 | wait >> 7, wait & 0x7F, 0x80 | channel, pitch, 0])
    track += bytes([0, 0xFF, 0x2F, 0])
    return struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, 4 * _TICKS, b"MTrk", len(track)) + track
