"""Group NMF bases into sources by their spectral envelopes, after a fit in which each had its own directions.

Each function takes power spectra (bases, bins) and returns each basis's source.
"""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.fft import dct, irfft
from scipy.linalg import toeplitz

from streamsep.localization import greedy

_MELS = 20
_CEPSTRA = 9
_RANGE = 1e4  # of a basis's mel powers, below which the logarithm flattens out
_NMF_ITERATIONS = 200
_LPC_ORDER = 10
_RESTARTS = 20


def _log_mel(bases: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    mels = np.log1p(frequencies / 700)
    places = mels / mels[-1] * (_MELS + 1)
    powers = bases @ np.maximum(1 - np.abs(places[:, None] - np.arange(1, _MELS + 1)), 0)
    return np.log1p(_RANGE * powers / powers.max(1, keepdims=True))


def mfcc_kmeans(bases: np.ndarray, frequencies: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """k-means on the bases' standardised mel cepstra, without the coefficient for their level."""
    cepstra = dct(_log_mel(bases, frequencies), norm="ortho")[:, 1 : _CEPSTRA + 1]
    cepstra /= cepstra.std(0) + 1e-9
    return vq(cepstra, kmeans(cepstra, sources, _RESTARTS, seed=rng)[0])[0]


def mel_nmf(bases: np.ndarray, frequencies: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """Factorise the log-mel spectra into one envelope for each source; a basis joins the one it has most of."""
    spectra = _log_mel(bases, frequencies)
    shares, envelopes = rng.uniform(0.1, 1, (len(bases), sources)), rng.uniform(0.1, 1, (sources, _MELS))
    for _ in range(_NMF_ITERATIONS):
        shares *= spectra @ envelopes.T / (shares @ envelopes @ envelopes.T + 1e-30)
        envelopes *= shares.T @ spectra / (shares.T @ shares @ envelopes + 1e-30)
    return np.argmax(shares * np.linalg.norm(envelopes, axis=1), axis=1)


def lpc_kmedoids(bases: np.ndarray, frequencies: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """Two bases are near if each one's linear predictor leaves little more error on the other than its own does."""
    lags = irfft(bases)[:, : _LPC_ORDER + 1]
    covariances = np.stack([toeplitz(each / each[0]) for each in lags]) + 1e-6 * np.eye(_LPC_ORDER + 1)
    predictors = np.linalg.inv(covariances)[:, 0]
    predictors = predictors / predictors[:, :1]
    errors = np.einsum("ip,jpq,iq->ij", predictors, covariances, predictors, optimize=True)
    excess = np.log(errors / errors.diagonal())
    distances = excess + excess.T
    starts = (rng.choice(len(bases), sources, replace=False) for _ in range(_RESTARTS))
    trials = [greedy.choose(-distances, sources, start) for start in starts]
    return distances[min(trials, key=lambda medoids: distances[medoids].min(0).sum())].argmin(0)


POST_CLUSTERINGS = {"mfcc-kmeans": mfcc_kmeans, "mel-nmf": mel_nmf, "lpc-kmedoids": lpc_kmedoids}
