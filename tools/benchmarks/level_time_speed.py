"""Time the level-time methods at their paper's settings, on one core.

    python -m tools.benchmarks.level_time_speed

The input is the paper's own mixture, repeated to its 30 s: 2 microphones and 3 talkers. The settings are a random
start, 180 directions, 30 bases for each source, an STFT of 2048 and 1024, and 300 + 500 iterations.
"""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import streamsep
from offline.scenes import load_scene

SECONDS = 30
SETTINGS: dict[str, Any] = {"preset": "paper", "azimuth_step": 180 / 179}
PAPER_SECONDS = {"level-time-euc": "1,789 to 2,048", "level-time-is": "2,742 to 2,940"}  # its Table III


def main() -> None:
    scene = load_scene("sisec_speech")
    mix = np.resize(scene.mix, (SECONDS * scene.rate, 2))
    print("| Method | Seconds | CPU seconds | SDR gain (dB) | The paper's seconds |\n" + "| --- " * 5 + "|")
    for method, paper in PAPER_SECONDS.items():
        options: dict[str, Any] = SETTINGS | {"sources": scene.sources, "method": method, "array": scene.positions}
        streamsep.separate(mix[: scene.rate], scene.rate, localization_iterations=1, iterations=1, **options)  # compile
        wall, cpu = time.perf_counter(), time.process_time()
        with threadpool_limits(1):
            separated = streamsep.separate(mix, scene.rate, **options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        gain = scene.gain(separated[: len(scene.mix)], 0)
        print(f"| `{method}` | {wall:.1f} | {cpu:.1f} | {gain:.1f} | {paper} |", flush=True)


if __name__ == "__main__":
    main()
