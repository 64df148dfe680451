"""One full-batch iteration, ours against the fastest peer's, on 513 bins and 626 frames with 8 bases."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from time import perf_counter

import numpy as np

from streamsep.configure import configure
from streamsep.methods import new_model
from streamsep.pipeline import stft
from tools.benchmarks.speed.measuring import office_mixture, seconds

FFT, FRAMES, BASES = 1024, 626, 8


@dataclass(frozen=True)
class Iteration:
    method: str
    channels: int
    sources: int
    ours: float  # seconds
    peer: str
    theirs: float

    @property
    def gflops(self) -> float:
        """Of fastmnmf2, counted from the updates' definitions for each bin and frame."""
        m, n, k = self.channels, self.sources, BASES
        variances = 2 * n * k + 2 * n * m + m
        factors = 3 * (variances + 2 * m + 4 * n * m) + 8 * n * k
        diagonalizer = variances + 3 * m * m + 2 * m**3 + 8 * m * m + 3 * m
        return (factors + diagonalizer) * FRAMES * (FFT // 2 + 1) / self.ours / 1e9


@cache
def spectra_of(channels: int, sources: int) -> np.ndarray:
    spectra = stft.analyse(office_mixture(channels, sources), stft.symmetric(FFT, FFT // 4))[:FRAMES]
    return spectra / spectra.std()


@cache
def _peer_seconds(method: str, library: str, channels: int, sources: int, precision: type) -> float:
    from tools.benchmarks.peers import PEERS, Job

    peer, spectra = PEERS[method][library], spectra_of(channels, sources)

    def run(iterations: int, bins: int | None = None) -> float:
        return seconds(lambda: peer(spectra[..., :bins], Job(sources, iterations, BASES, precision=precision)))

    try:
        if library == "ssspy":
            times: list[float] = []
            peer(spectra, Job(sources, 2, BASES, precision=precision, callbacks=lambda _: times.append(perf_counter())))
            return float(np.diff(times).min())
        run(1, bins=8)  # the first call also pays for imports
        return (min(run(7), run(7)) - min(run(1), run(1))) / 6  # set-up and filtering cancel
    except np.linalg.LinAlgError:  # float32 is not enough for this peer
        return np.inf


def measure_iteration(method: str, channels: int, sources: int) -> Iteration:
    """Each peer runs in both precisions. For fastmnmf2, both FastMNMFs of every peer compete.

    Ours is timed before each peer's run, so that both meet the same spells of noise.
    """
    from tools.benchmarks.peers import PEERS

    model = new_model(configure(channels, 16000, sources, method, streaming=False, fft=FFT, iterations=5))
    frames = model.fit(spectra_of(channels, sources), lambda *_: None)
    rivals = {"fastmnmf2": ("fastmnmf2", "fastmnmf"), "regularized-fastmnmf": ("fastmnmf",)}.get(method, (method,))
    ours, theirs = [], {}
    for rival in rivals:
        for library, precision in product(PEERS[rival], (np.complex64, np.complex128)):
            ours.append(seconds(lambda: model.iterate(frames), 15))
            name = f"{library} {rival}, {precision.__name__}"
            theirs[name] = _peer_seconds(rival, library, channels, sources, precision)
    fastest = min(theirs, key=theirs.__getitem__)
    return Iteration(method, channels, sources, min(ours), fastest, theirs[fastest])
