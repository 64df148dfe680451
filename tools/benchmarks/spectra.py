"""`separate_spectra` and `analyze` beside `separate`: python -m tools.benchmarks.spectra [METHOD ...]

For each method and scene it prints the SDR gain of `separate`, what `separate_spectra` gains over that from the same
STFT, and the error of the audio that the manual's formula rebuilds from the result of `analyze`. It fails if the two
gains are more than 0.5 dB apart.
"""

import sys
from typing import Any

import click
import numpy as np

import streamsep
from streamsep.methods import METHODS
from streamsep.pipeline import stft
from tools.benchmarks.peer_quality import TOLERANCE_DB, excerpt
from tools.rigs.manual import rebuilding_error_db

SCENES = ("trio4", "sisec_music")
CHOICES: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS if name != "talkers"}
CHOICES["music"] = {"preset": "music"}


def measure(choice: str, name: str, seconds: int) -> tuple[float, float, float | None]:
    scene = excerpt(name, seconds)
    options = {"sources": scene.sources, "array": scene.positions, **CHOICES[choice]}
    result = streamsep.analyze(scene.mix, scene.rate, **options)
    is_hann = result.window[0] == 0
    framing = stft.symmetric(len(result.window), result.hop, "hann" if is_hann else "hamming")
    separated = streamsep.separate_spectra(stft.analyse(scene.mix, framing).mT, scene.rate, **options)
    audio = stft.Synthesis(framing).push(np.ascontiguousarray(separated.mT))[: len(scene.mix)]
    gain = scene.gain(result.audio, start=0)
    return gain, scene.gain(audio, start=0) - gain, None if result.covariances is None else rebuilding_error_db(result)


@click.command(help=__doc__)
@click.argument("choices", nargs=-1, type=click.Choice(list(CHOICES)))
@click.option("--seconds", type=click.IntRange(2, 30), default=10, help="Use this much of each scene.")
def main(choices: tuple[str, ...], seconds: int) -> None:
    print("| Method | Scene | Gain, dB | From spectra, dB more | Rebuilt, error in dB |\n|" + " --- |" * 5)
    apart = []
    for choice in choices or CHOICES:
        for name in SCENES:
            try:
                gain, more, error = measure(choice, name, seconds)
            except streamsep.UsageError as refusal:
                print(f"| `{choice}` | {name} | {refusal} | | |")
                continue
            print(f"| `{choice}` | {name} | {gain:.1f} | {more:+.2f} | {f'{error:.0f}' if error else ''} |", flush=True)
            if abs(more) > TOLERANCE_DB:
                apart.append(f"{choice} is {more:+.1f} dB from separate on {name}.")
    sys.exit("\n".join(apart) or None)


if __name__ == "__main__":
    main()
