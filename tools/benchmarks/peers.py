"""The same methods in pyroomacoustics and ssspy, called through their public API.

Each wrapper takes spectra (frames, channels, bins) and returns the outputs at microphone 0, (frames, outputs, bins).
A peer that only separates as many sources as microphones returns that many outputs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyroomacoustics import bss
from ssspy.bss.ilrma import GaussILRMA
from ssspy.bss.iva import AuxLaplaceIVA
from ssspy.bss.mnmf import FastGaussMNMF, GaussMNMF


@dataclass(frozen=True)
class Job:
    sources: int
    iterations: int
    bases: int = 8  # for each source
    seed: int = 0
    precision: type = np.complex128
    callbacks: Callable[[object], None] | None = None  # ssspy calls it before and after each iteration

    @property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


Peer = Callable[[np.ndarray, Job], np.ndarray]


def _pyroomacoustics(call: Peer) -> Peer:
    def run(spectra: np.ndarray, job: Job) -> np.ndarray:
        np.random.seed(job.seed)  # it draws from the global generator
        return call(np.ascontiguousarray(spectra.transpose(0, 2, 1), job.precision), job).transpose(0, 2, 1)

    return run


def _ssspy(build: Callable[[Job], Callable[..., np.ndarray]]) -> Peer:
    def run(spectra: np.ndarray, job: Job) -> np.ndarray:
        mixture: np.ndarray = np.ascontiguousarray(spectra.transpose(1, 2, 0), job.precision)
        return build(job)(mixture, n_iter=job.iterations).transpose(2, 0, 1)

    return run


PEERS: dict[str, dict[str, Peer]] = {
    "auxiva": {
        "pyroomacoustics": _pyroomacoustics(lambda x, job: bss.auxiva(x, job.sources, job.iterations)),
        "ssspy": _ssspy(lambda job: AuxLaplaceIVA(callbacks=job.callbacks, record_loss=False)),
    },
    "ilrma": {
        "pyroomacoustics": _pyroomacoustics(lambda x, job: bss.ilrma(x, n_iter=job.iterations, n_components=job.bases)),
        "ssspy": _ssspy(lambda job: GaussILRMA(job.bases, callbacks=job.callbacks, record_loss=False, rng=job.rng)),
    },
    "fastmnmf": {
        "pyroomacoustics": _pyroomacoustics(lambda x, job: bss.fastmnmf(x, job.sources, job.iterations, job.bases)),
        "ssspy": _ssspy(
            lambda job: FastGaussMNMF(job.bases, job.sources, callbacks=job.callbacks, record_loss=False, rng=job.rng)
        ),
    },
    "fastmnmf2": {
        "pyroomacoustics": _pyroomacoustics(lambda x, job: bss.fastmnmf2(x, job.sources, job.iterations, job.bases)),
    },
    "mnmf": {
        "ssspy": _ssspy(
            lambda job: GaussMNMF(job.bases, job.sources, callbacks=job.callbacks, record_loss=False, rng=job.rng)
        ),
    },
}
# No peer has the prior, so its nearest is the same model without one.
PEERS["regularized-fastmnmf"] = PEERS["fastmnmf"]
