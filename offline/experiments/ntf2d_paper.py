"""Al Tmeme et al. 2015 on the SiSEC scenes: variable against uniform sparsity, and K-wNTF2D against full-rank NMF."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from scipy.optimize import linear_sum_assignment

from offline.experiments.report import IMAGES, draw_bars, print_row
from offline.scenes import load_scene, shared_folder, shared_module
from streamsep.configure import configure
from streamsep.extras import require
from streamsep.methods.fullrank.ntf2d import Ntf2d
from streamsep.pipeline import stft

SCENES = ("sisec_speech", "sisec_music")
FFT_SIZES = {"oracle": 1024, "clustering": 2048, "hierarchical": 2048}  # by start, as in the paper
PAPER = {"bases": 5, "time_lags": 10, "frequency_lags": 1, "iterations": 50}
MODELS: dict[str, dict[str, Any]] = {
    "full-rank NMF": {"time_lags": 0, "frequency_lags": 0, "sparsity": "off"},
    "K-wNTF2D, no sparsity": {"sparsity": "off"},
    "K-wNTF2D, variable": {},
}
WEIGHTS = (1e-3, 1e-1, 10.0, 1000.0)


def scores(name: str, start: str, seed: int, options: dict[str, Any]) -> tuple[float, float]:
    """The SDR gain at microphone 0, and the paper's measure: the SDR of the source images."""
    scene, fft = load_scene(name), FFT_SIZES[start]
    files = sorted((shared_folder() / "data" / "sisec").glob(f"{shared_module('scenes').SISEC[name][0]}_sim_*"))
    images = np.stack([soundfile.read(file, dtype="float32")[0] for file in files])
    options = (
        PAPER | options | {"fft": fft, "hop": fft // 2, "seed": seed, "start": None if start == "oracle" else start}
    )
    model = Ntf2d(configure(2, scene.rate, len(images), "ntf2d", streaming=False, **options))
    framing = stft.symmetric(fft, fft // 2)
    sources = np.stack([stft.analyse(image, framing) for image in images])
    spectra = sources.sum(0)
    level = np.sqrt(np.mean(np.abs(spectra) ** 2))
    frames = model.blank_frames(spectra / level)
    if start == "oracle":
        model.start_from_images(frames, sources / level)
    else:
        model.start_blind(frames, spectra / level)
    for _ in range(model.settings.iterations):
        model.iterate(frames)
    separated = stft.Synthesis(framing).push(model.separate(frames, spectra, [0, 1]))[: images.shape[1]]
    errors = np.array([np.sum((separated - image[:, None]) ** 2, (0, 2)) / np.sum(image**2) for image in images])
    sdr = -10 * np.log10(errors)
    return scene.gain(separated[..., 0], 0), float(sdr[linear_sum_assignment(sdr, maximize=True)].mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--out", type=Path, default=IMAGES / "ntf2d.png", help="the figure")
    given = parser.parse_args()
    require("plot", "The figure")
    from matplotlib.figure import Figure

    figure = Figure((10, 6), dpi=80, layout="constrained")
    for name, (left, right) in zip(SCENES, figure.subplots(2, 2, sharey="row"), strict=True):
        print_row(name, ["gain", "SDR"])

        def gain(start: str, label: str, options: dict[str, Any], name: str = name) -> float:
            means = np.mean([scores(name, start, seed, options) for seed in range(given.seeds)], 0)
            print_row(f"  {start}: {label}", means)
            return means[0]

        models = {label: [gain(start, label, options) for start in FFT_SIZES] for label, options in MODELS.items()}
        draw_bars(right, [f"{start} start" for start in FFT_SIZES], models)
        for start, variable in zip(("oracle", "clustering"), models["K-wNTF2D, variable"], strict=False):
            uniform = [gain(start, f"uniform {w:g}", {"sparsity": "uniform", "sparsity_weight": w}) for w in WEIGHTS]
            (line,) = left.semilogx(WEIGHTS, uniform, "o-", label=f"uniform, {start} start")
            left.axhline(variable, color=line.get_color(), linestyle="--", label=f"variable, {start} start")
        left.set(title=name, xlabel="uniform λ", ylabel="SDR gain (dB)")
        right.set(title=name)
    for axes in left, right:
        axes.legend(fontsize="small")
    figure.savefig(given.out)


if __name__ == "__main__":
    main()
