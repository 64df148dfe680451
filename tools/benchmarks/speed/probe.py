"""Times one installation of streamsep, for release.py. It uses nothing that the first release lacks.

Each line on standard input is a job, as JSON: a function of this file and its arguments. Each answer is a number.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, cast

import numpy as np
import soundfile

import streamsep
from streamsep.configure import configure
from streamsep.methods import load_method

HOP_SECONDS = 0.016
_stream: Iterator[object] = iter(())


def begin(path: str, sources: int | str, options: dict[str, Any]) -> float:
    """Make a 32 ms stream of this recording, for `advance`. Returns the recording's seconds."""
    global _stream
    mix, rate = soundfile.read(path, dtype="float32")
    hop = round(HOP_SECONDS * rate)
    separator = streamsep.Separator(mix.shape[1], rate, sources, latency=32, **options)
    _stream = map(separator.process, [mix[start : start + hop] for start in range(0, len(mix), hop)])
    return len(mix) / rate


def advance(seconds: float) -> float:
    """The share of a core that so much more of the stream takes, fed hop by hop."""
    began = time.process_time()
    hops = sum(1 for _ in islice(_stream, round(seconds / HOP_SECONDS)))
    return (time.process_time() - began) / (hops * HOP_SECONDS)


def stream(path: str, seconds: float, sources: int | str, options: dict[str, Any]) -> float:
    begin(path, sources, options)
    return advance(seconds)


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
