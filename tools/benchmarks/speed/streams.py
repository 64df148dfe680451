"""Streams. Each function is meant for a fresh process, so that peak memory is its own."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

import streamsep
from offline.scenes import load_scene
from streamsep.pipeline import stft
from tools.benchmarks.quality import streamed
from tools.benchmarks.speed.measuring import office_mixture, seconds

BLOCK_SECONDS = 0.256


@dataclass(frozen=True)
class Stream:
    rtf: float
    median_ms: float  # of the time for 256 ms of audio
    p99_ms: float
    gain_db: float | None


def _timed(process: Callable[[np.ndarray], object], blocks: Iterable[np.ndarray]) -> list[float]:
    return [seconds(lambda block=block: process(block)) for block in blocks]  # type: ignore[misc]


def _summary(times: Any, gain_db: float | None) -> Stream:
    median, p99 = 1000 * np.percentile(times, [50, 99])
    return Stream(float(np.mean(times)) / BLOCK_SECONDS, median, p99, gain_db)


def in_blocks(mix: np.ndarray, rate: int) -> np.ndarray:
    length = round(BLOCK_SECONDS * rate)
    return np.asarray(mix[: len(mix) // length * length], np.float32).reshape(-1, length, mix.shape[1])


def _our_times(mix: np.ndarray, rate: int, sources: int, **options: Any) -> list[float]:
    return _timed(streamsep.Separator(mix.shape[1], rate, sources, **options).process, in_blocks(mix, rate))


def our_trio4(latency: float | None) -> Stream:
    scene = load_scene("trio4")
    times = min((_our_times(scene.mix, scene.rate, 3, latency=latency) for _ in range(3)), key=sum)
    return _summary(times, scene.gain(streamed(scene, latency=latency)[0]))


def oobss_trio4() -> Stream:
    """Online AuxIVA with 5 inner iterations behind our STFT, in whichever precision is faster."""
    from oobss import OnlineAuxIVA

    scene, framing = load_scene("trio4"), stft.symmetric(4096, 1024)
    blocks = in_blocks(scene.mix, scene.rate)

    def run(precision: type, count: int | None = None) -> tuple[list[float], list[np.ndarray]]:
        peer = OnlineAuxIVA(4, 2049, inner_iter=5, forget=0.99)
        analysis, synthesis, outputs = stft.Analysis(framing, 4), stft.Synthesis(framing), []

        def process(block: np.ndarray) -> None:
            frames = [peer.process_frame(np.ascontiguousarray(frame.T, precision)).T for frame in analysis.push(block)]
            outputs.append(synthesis.push(np.array(frames)))

        return _timed(process, blocks[:count]), outputs

    times, outputs = run(min((np.complex64, np.complex128), key=lambda precision: min(run(precision, 5)[0])))
    return _summary(times, scene.gain(np.concatenate(outputs), 5, 29))


def large_stream(channels: int, rate: int) -> Stream:
    """The middle one of five runs."""
    mix = office_mixture(channels, 4, rate)
    return _summary(sorted((_our_times(mix, rate, 4) for _ in range(5)), key=sum)[2], None)


def with_defaults(method: str, name: str) -> Stream:
    scene = load_scene(name)
    times = _our_times(scene.mix, scene.rate, scene.sources, method=method, array=scene.positions)
    return _summary(times, None)
