"""Make the bundled meeting: three synthesised talkers who take turns in a simulated room with a fan.

    pip install piper-tts huggingface_hub pyroomacoustics
    python -m tools.assets.make_meeting_sample [FOLDER]

The voices are downloaded from Hugging Face, and speak a little differently in each run.
"""

import sys
from pathlib import Path

import numpy as np
import pyroomacoustics
import soundfile
from scipy.signal import butter, fftconvolve, sosfilt

from streamsep import sample
from tools.assets.make_sample import MICROPHONES, RATE, synthesise

ROOM = (6.1, 4.7, 2.8)  # metres
RT60 = 0.45  # seconds, by Sabine's formula
CENTRE = np.array([2.9, 2.2, 0.75])
MOUTH_HEIGHT = 1.2
SEATS = {"ljspeech": (30, 1.2), "john": (150, 1.4), "cori": (265, 1.1)}  # azimuth in degrees, and metres
FAN_DB = -12  # relative to the speech
FAN_PLACES = 12  # along the walls, so that its noise comes from all round
SENSOR_DB = -45

SCRIPT = (  # who speaks, after how many seconds of silence (below zero, they interrupt), and what
    ("ljspeech", 1.0, "Good morning. Shall we begin with the greenhouse, since it leaks again?"),
    ("john", 0.4, "I patched the roof on Monday, but the wind lifted two more panes."),
    ("cori", -1.0, "Then we should order proper glass, instead of mending it every week."),
    ("ljspeech", 0.5, "Glass is expensive, and we still owe the plumber for the new pump."),
    ("john", -1.3, "We could sell the spare seedlings at the market on Saturday."),
    ("cori", 0.3, "I can bring the van, if somebody else does the lifting."),
    ("ljspeech", -0.8, "That is settled then. Let us meet again after the weekend."),
)


def responses(place: np.ndarray, reflections: bool = True) -> np.ndarray:
    """(taps, microphones)."""
    absorption, order = pyroomacoustics.inverse_sabine(RT60, ROOM)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(ROOM, fs=RATE, materials=walls, max_order=order * reflections)
    room.add_microphone_array((CENTRE + MICROPHONES).T)
    room.add_source(place)
    room.compute_rir()
    taps = int(RT60 * RATE)
    return np.column_stack([np.pad(rir[0], (0, taps))[:taps] for rir in room.rir])


def fan(samples: int, rng: np.random.Generator) -> np.ndarray:
    noise = np.zeros((samples, len(MICROPHONES)))
    for angle in np.linspace(0, 2 * np.pi, FAN_PLACES, endpoint=False):
        place = np.r_[
            np.array(ROOM[:2]) * (0.5 + 0.47 * np.array([np.cos(angle), np.sin(angle)])), rng.uniform(0.3, 2.5)
        ]
        hum = sosfilt(butter(1, (80, 250), "band", fs=RATE, output="sos"), rng.standard_normal(samples + RATE))
        noise += fftconvolve(hum[:, None], responses(place), axes=0)[RATE : RATE + samples]
    return noise / noise.std()


def main(folder: Path) -> None:
    rng, voices, spoken, end = np.random.default_rng(0), list(SEATS), [], 0
    for voice, gap, text in SCRIPT:
        speech = synthesise(voice, text)
        speech = speech[: np.flatnonzero(np.abs(speech) > 0.01 * np.abs(speech).max())[-1]]
        spoken.append((voices.index(voice), end + round(gap * RATE), speech / speech.std()))
        end = spoken[-1][1] + len(speech)
    dry = np.zeros((len(voices), end + RATE))
    for talker, start, speech in spoken:
        dry[talker, start : start + len(speech)] = speech

    mix, direct = np.zeros((dry.shape[1], len(MICROPHONES))), np.zeros(dry.shape)
    for talker, (azimuth, distance) in enumerate(SEATS.values()):
        angle = np.radians(azimuth)
        place = np.r_[CENTRE[:2] + distance * np.array([np.cos(angle), np.sin(angle)]), MOUTH_HEIGHT]
        mix += fftconvolve(dry[talker, :, None], responses(place), axes=0)[: len(mix)]
        direct[talker] = np.convolve(dry[talker], responses(place, False)[:256, 0])[: len(mix)]
    mix += mix.std() * (
        10 ** (FAN_DB / 20) * fan(len(mix), rng) + 10 ** (SENSOR_DB / 20) * rng.standard_normal(mix.shape)
    )

    meeting, scale = sample.MEETING, 0.25 / np.abs(mix).max()
    assert meeting.turns
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / meeting.mixture.name, scale * mix, RATE, "PCM_16")
    soundfile.write(folder / meeting.references.name, scale * direct.T, RATE, "PCM_16")
    np.savetxt(folder / meeting.array.name, MICROPHONES, "%.4f", ",", header="x,y,z", comments="")
    lines = (
        f"SPEAKER mix 1 {start / RATE:.2f} {len(speech) / RATE:.2f} <NA> <NA> talker_{talker + 1} <NA> <NA>\n"
        for talker, start, speech in spoken
    )
    (folder / meeting.turns.name).write_text("".join(lines))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else sample.MEETING.mixture.parent)
