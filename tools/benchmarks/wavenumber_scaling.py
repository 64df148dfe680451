"""Plot the CPU time of one iteration against the number of microphones.

python -m tools.benchmarks.wavenumber_scaling
"""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from streamsep.configure import configure
from streamsep.extras import require
from streamsep.methods import new_model
from streamsep.methods.wavenumber.model import MOST_FULL_CHANNELS

CHANNELS = (4, 8, 16, 32, 64)
METHODS = {"wavenumber-diag": CHANNELS[-1], "wavenumber-tridiag": CHANNELS[-1], "doa-nmf": MOST_FULL_CHANNELS}
IMAGE = Path(__file__).resolve().parents[2] / "docs" / "images" / "wavenumber-scaling.png"


def measure(method: str, channels: int, seconds: float, repeats: int) -> tuple[float, float]:
    """CPU seconds to prepare a model with its kernels, and for its quickest iteration. Compilation is left out."""
    array = f"line:{channels}:0.03"
    new_model(configure(channels, 16000, 3, method, streaming=False, array=array, fft=16))
    settings = configure(channels, 16000, 3, method, streaming=False, array=array)
    start = time.process_time()
    model = new_model(settings)
    preparation = time.process_time() - start
    shape = settings.frames_in(seconds), channels, 2 * settings.bins
    frames = model.admit(np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64), None)
    model.iterate(frames)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        model.iterate(frames)
        times.append(time.process_time() - start)
    return preparation, min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of 16 kHz audio")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--out", type=Path, default=IMAGE, help="the figure")
    given = parser.parse_args()
    require("plot", "The figure")
    from matplotlib.figure import Figure

    figure = Figure((6, 4), dpi=80, layout="constrained")
    axes = figure.subplots()
    print(f"{'method':20}{'M':>4}{'prepare (s)':>13}{'iteration (ms)':>16}")
    for method in given.methods:
        counts, times = [count for count in CHANNELS if count <= METHODS[method]], []
        for count in counts:
            with threadpool_limits(1):
                preparation, iteration = measure(method, count, given.seconds, given.repeats)
            times.append(1000 * iteration)
            print(f"{method:20}{count:4}{preparation:13.2f}{times[-1]:16.1f}", flush=True)
        growth = f"{method} grows as M^{np.polyfit(np.log(counts), np.log(times), 1)[0]:.2f}"
        print(growth)
        axes.loglog(counts, times, "o-", label=growth)
    axes.set(xlabel="Microphones M", ylabel=f"Milliseconds an iteration, {given.seconds:g} s of audio")
    axes.set_xticks(CHANNELS, map(str, CHANNELS))
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig(given.out)


if __name__ == "__main__":
    main()
