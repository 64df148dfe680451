"""Matrices for a FastMNMF to start from, or to be drawn towards: complex (bins, M, M), for spectra (T, M, bins)."""

from dataclasses import replace

import numpy as np

from streamsep.methods.diagonalized.ilrma import DEPARTURES, Ilrma
from streamsep.methods.diagonalized.loops.covariances import LOADING
from streamsep.settings import Settings
from streamsep.simd.algebra import NOISE_FLOOR
from streamsep.simd.tiles import complex_from_tiles, to_tiles

ILRMA_ITERATIONS = 50
_ILRMA_HELD = 20  # of them. Flat bases tie all bins together, so bands tend to settle in one order.
_RIDGE = 1e-9


def ilrma_settings(settings: Settings) -> Settings:
    """For the ILRMA that gives a FastMNMF its start or prior. With too few microphones it separates fewer sources."""
    undone = DEPARTURES if settings.undoes("ordered_ilrma") else ()
    return replace(settings, sources=min(settings.sources, settings.channels), options={"undo": undone})


def ilrma_demixer(settings: Settings, spectra: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
    """That of a full-batch ILRMA, at any scale."""
    ilrma = Ilrma(replace(ilrma_settings(settings), iterations=ILRMA_ITERATIONS, streaming=False))
    if start is not None:
        ilrma.parameters.diagonalizer[:] = start
    if settings.options["start"] == "delays" or settings.undoes("ordered_ilrma"):
        ilrma.fit(spectra, lambda *_: None)
    else:
        ilrma.run_iterations(ilrma.admit(spectra, None), held=_ILRMA_HELD)
    return complex_from_tiles(ilrma.parameters.diagonalizer, settings.bins).transpose(2, 0, 1)


def least_squares_demixer(spectra: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The one whose outputs are nearest to these M sources (M, T, bins)."""
    x, covariance = spectra.transpose(2, 1, 0), _covariance(spectra)
    covariance += (_RIDGE * np.einsum("fii->f", covariance).real + 1e-30)[:, None, None] * np.eye(x.shape[1])
    cross = x.astype(np.complex128) @ sources.transpose(2, 1, 0).conj()
    return np.linalg.solve(covariance, cross).conj().mT + _RIDGE * np.eye(x.shape[1])  # a source may be silent


def principal_axes(spectra: np.ndarray) -> np.ndarray:
    """Rows that decorrelate each bin, strongest first."""
    return np.linalg.eigh(_covariance(spectra)).eigenvectors[..., ::-1].conj().mT


def with_unit_outputs(demixer: np.ndarray, spectra: np.ndarray, in_each_bin: bool) -> np.ndarray:
    """Scaled so that each output has unit power: in each bin, or over all bins as ILRMA normalises itself."""
    covariance = _covariance(spectra)
    powers = np.einsum("fmi,fij,fmj->fm", demixer, covariance, demixer.conj()).real
    # Loaded as the kernels load it, which bounds a row that cancels a rank-deficient input.
    powers += (LOADING * np.einsum("fii->f", covariance).real + NOISE_FLOOR)[:, None] * np.sum(np.abs(demixer) ** 2, 2)
    return demixer / np.sqrt(powers if in_each_bin else powers.mean(0))[..., None]


def tiled(matrices: np.ndarray) -> np.ndarray:
    """As complex lanes (tiles, M, M)."""
    return to_tiles(matrices.transpose(1, 2, 0))


def _covariance(spectra: np.ndarray) -> np.ndarray:
    by_bin = spectra.transpose(2, 1, 0).astype(np.complex128)
    return by_bin @ by_bin.conj().mT / len(spectra)
