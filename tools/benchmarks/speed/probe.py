"""Times one installation of streamsep, for release.py. It uses nothing that the release lacks.

Each line on standard input is a job, as JSON: a function of this file and its arguments. Each answer is a number.
"""

import json
import os
import sys
import time
import warnings
from typing import Any, cast

import numpy as np

from streamsep.configure import configure
from streamsep.methods import load_method


def iteration(path: str, sources: int, method: str) -> float:
    """Seconds for a full-batch iteration on the spectra in this file: the median of thirty."""
    spectra = np.load(path)
    _, channels, bins = spectra.shape
    settings = configure(channels, 16000, sources, method, streaming=False, fft=2 * (bins - 1), iterations=5)
    model = cast(Any, load_method(method))(settings)
    frames, times = model.fit(spectra, lambda *_: None), [time.process_time()]
    for _ in range(30):
        model.iterate(frames)
        times.append(time.process_time())
    return float(np.median(np.diff(times)))


def demo(*flags: str) -> None:
    """Run `streamsep demo` until its subscriber gets audio. Then this process ends at once."""
    import zmq

    from streamsep.cli import main

    receive = zmq.Socket.recv

    def until_audio(*arguments: Any, **keywords: Any) -> Any:
        frame = receive(*arguments, **keywords)
        return os._exit(0) if bytes(frame).startswith(b"audio/") else frame

    setattr(zmq.Socket, "recv", until_audio)  # noqa: B010 - mypy refuses the assignment
    sys.argv[1:] = "demo", *flags
    main()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(globals()[name](*arguments), flush=True)
