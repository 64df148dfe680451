"""The level-time paper's comparison of starts and costs, with its beamforming baseline, in full batch.

    python -m offline.experiments.level_time [--paper]

Prints the mean SDR gain on the first 10 s of the sisec and circle scenes as a Markdown table, and draws it.
"""

from pathlib import Path
from typing import Any

import click
import numpy as np

import streamsep
from offline.scenes import Scene, load_scene
from streamsep.configure import configure
from streamsep.extras import require
from streamsep.localization.directions.of_outputs import DirectionTracker
from streamsep.pipeline import stft

SCENES = ("sisec_speech", "sisec_music", "circle4", "circle8")
SECONDS = 10
PAPER_ITERATIONS = {"localization_iterations": 300, "iterations": 500}
STARTS = {
    "level-time-is": ("random", "SRP-PHAT", "given"),
    "level-time-euc": ("random", "SRP-PHAT", "given"),
    "delay-sum": ("SRP-PHAT", "given"),
    "mvdr": ("SRP-PHAT", "given"),
}
COLOURS = {"random": "#999999", "SRP-PHAT": "#0072b2", "given": "#e69f00"}
FIGURE = Path(__file__).resolve().parents[2] / "docs" / "images" / "level-time-starts.png"


def true_azimuths(scene: Scene) -> list[float]:
    """SRP-PHAT over the bins in which each true source dominates."""
    settings = configure(len(scene.positions), scene.rate, scene.sources, streaming=False, array=scene.positions)
    tracker, framing = DirectionTracker(settings), stft.symmetric(settings.fft, settings.hop)
    tracker.update(stft.analyse(scene.mix, framing), stft.analyse(scene.references, framing))
    return tracker.azimuths_deg()


def gain(scene: Scene, method: str, start: str, seeds: int, paper: bool) -> float:
    options: dict[str, Any] = {"array": scene.positions, **(PAPER_ITERATIONS if paper and "level" in method else {})}
    if start == "random":
        options["start"] = start
    elif start == "given":
        options["azimuths"] = true_azimuths(scene)
    mix, gains = scene.mix[: SECONDS * scene.rate], []
    for seed in range(seeds if start == "random" else 1):
        separated = streamsep.separate(mix, scene.rate, scene.sources, method, seed=seed, **options)
        gains.append(scene.gain(separated, 0, SECONDS))
    return float(np.mean(gains))


def draw(gains: dict[tuple[str, str], list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3), layout="constrained")
    panels = figure.subplots(1, len(SCENES), sharey=True)
    for index, (panel, name) in enumerate(zip(panels, SCENES, strict=True)):
        for place, (start, colour) in enumerate(COLOURS.items()):
            bars = [(at, gains[method, start][index]) for at, method in enumerate(STARTS) if (method, start) in gains]
            places, heights = np.transpose(bars)
            panel.bar(places + 0.27 * (place - 1), heights, 0.27, color=colour, label=start)
        panel.set_xticks(range(len(STARTS)), [method.removeprefix("level-time-") for method in STARTS], fontsize=8)
        panel.set_title(name)
    panels[0].set_ylabel("SDR gain (dB)")
    panels[1].legend(title="Directions", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


@click.command(help=__doc__)
@click.option("--paper", is_flag=True, help="Run the paper's 300 + 500 iterations, not the defaults.")
@click.option("--seeds", type=click.IntRange(1), default=3, show_default=True, help="Random starts to average.")
@click.option("--figure", type=click.Path(dir_okay=False, path_type=Path), default=FIGURE)
def main(paper: bool, seeds: int, figure: Path) -> None:
    require("plot", "This comparison")
    scenes, gains = [load_scene(name) for name in SCENES], {}
    print(f"| Method | Start | {' | '.join(SCENES)} |\n|{' --- |' * (len(SCENES) + 2)}")
    for method, starts in STARTS.items():
        for start in starts:
            row = gains[method, start] = [gain(scene, method, start, seeds, paper) for scene in scenes]
            print(f"| `{method}` | {start} | {' | '.join(f'{each:.1f}' for each in row)} |", flush=True)
    draw(gains, figure)


if __name__ == "__main__":
    main()
