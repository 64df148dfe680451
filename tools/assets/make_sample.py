"""Make the bundled sample: two synthesised talkers in a simulated living room, heard by a 4-microphone array.

    pip install piper-tts huggingface_hub pyroomacoustics
    python -m tools.assets.make_sample [FOLDER]

The voices (130 MB) are downloaded from Hugging Face. They draw their own random numbers, so each run speaks a
little differently.
"""

import sys
from pathlib import Path

import numpy as np
import pyroomacoustics
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice

from streamsep import sample

RATE = 16_000
SECONDS = 15
ROOM = (5.2, 4.1, 2.7)  # metres
RT60 = 0.3  # seconds, by Sabine's formula
CENTRE = np.array([2.4, 1.7, 0.8])  # the array lies on a table
MICROPHONES = 0.0405 * np.array([[-1, 0, 0], [0, 1, 0], [1, 0, 0], [0, -1, 0]])  # as on a ReSpeaker 4-Mic
DISTANCES = (1.1, 1.3)  # metres along the floor
MOUTH_HEIGHT = 1.2
STARTS = (0.1, 0.5)  # seconds
PAUSE = 0.2  # seconds between sentences
NOISE_DB = -40  # each microphone's own, relative to the speech

SCRIPTS = {
    "ljspeech": (
        "The ferry leaves the harbour at seven, so we should pack tonight. "
        "Bring a warm coat, because the wind turns cold beyond the lighthouse. "
        "If the sea stays calm, we will reach the island before lunch. Do not forget the map."
    ),
    "john": (
        "My neighbour is building a small robot that waters his tomatoes. "
        "Yesterday it rolled across the garden and soaked the postman instead. "
        "He says that the next version will know a plant from a person. I have my doubts."
    ),
}


def synthesise(voice: str, text: str) -> np.ndarray:
    """With a pause after each sentence."""
    language, quality = ("en_GB", "high") if voice == "cori" else ("en_US", "medium")
    model, config = (
        hf_hub_download(
            "rhasspy/piper-voices", f"en/{language}/{voice}/{quality}/{language}-{voice}-{quality}.{suffix}"
        )
        for suffix in ("onnx", "onnx.json")
    )
    pieces = []
    for sentence in PiperVoice.load(model, config).synthesize(text):
        pieces += [soxr.resample(sentence.audio_float_array, sentence.sample_rate, RATE), np.zeros(round(PAUSE * RATE))]
    return np.concatenate(pieces)


def speak(voice: str, text: str, start: float) -> np.ndarray:
    speech = np.pad(synthesise(voice, text), (round(start * RATE), 0))
    print(f"{voice} speaks until {len(speech) / RATE:.1f} s")
    if len(speech) > SECONDS * RATE:
        sys.exit(f"That is past the sample's end at {SECONDS} s: run this again, or shorten the text.")
    return np.pad(speech, (0, SECONDS * RATE - len(speech)))


def images_in_room(talkers: list[np.ndarray]) -> np.ndarray:
    """Each talker at each microphone, (talkers, samples, microphones), equally loud at microphone 0."""
    absorption, order = pyroomacoustics.inverse_sabine(RT60, ROOM)
    room = pyroomacoustics.ShoeBox(ROOM, fs=RATE, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_microphone_array((CENTRE + MICROPHONES).T)
    for speech, azimuth, distance in zip(talkers, np.radians(sample.AZIMUTHS_DEG), DISTANCES, strict=True):
        x, y = CENTRE[:2] + distance * np.array([np.cos(azimuth), np.sin(azimuth)])
        room.add_source([x, y, MOUTH_HEIGHT], signal=speech)
    images = room.simulate(return_premix=True)[:, :, : SECONDS * RATE].swapaxes(1, 2)
    print(f"measured RT60: {room.measure_rt60(decay_db=30).mean():.2f} s")
    return images / images[:, :, 0].std(1)[:, None, None]


def main(folder: Path) -> None:
    images = images_in_room([speak(*script, start) for script, start in zip(SCRIPTS.items(), STARTS, strict=True)])
    mix = images.sum(0)
    mix += 10 ** (NOISE_DB / 20) * mix.std() * np.random.default_rng(0).standard_normal(mix.shape)
    scale = 0.7 / np.abs(mix).max()
    folder.mkdir(parents=True, exist_ok=True)
    soundfile.write(folder / sample.MIXTURE.name, scale * mix, RATE, "PCM_16")
    soundfile.write(folder / sample.REFERENCES.name, scale * images[:, :, 0].T, RATE, "PCM_16")
    np.savetxt(folder / sample.ARRAY.name, MICROPHONES, "%.4f", ",", header="x,y,z", comments="")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else sample.FOLDER)
