"""The steps of the method `talkers` in plain float64.

spectra (T, F, M)    a class's matrices (F, M, M)    values of all classes (T, K, F), with the noise first
"""

from itertools import combinations

import numpy as np


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...ii->...", matrices).real[..., None, None]


def presence(power: np.ndarray, floor: np.ndarray, noise_up_to: float, speech_from: float) -> np.ndarray:
    return np.clip((power / floor - noise_up_to) / (speech_from - noise_up_to), 0, 1)


def floor(samples: np.ndarray, quantile: float, kept: int, recent: int) -> np.ndarray:
    """(F,): a low quantile of the `kept` latest samples (T, F), and no less than the least of the `recent` ones."""
    latest = np.sort(samples[-kept:], 0)
    return np.maximum(latest[int(quantile * len(latest))], samples[-recent:].min(0) * (len(samples) > recent))


def talker_prior(steering: np.ndarray, diffuse: np.ndarray, direct_share: float) -> np.ndarray:
    """From a plane wave's (F, M) and a diffuse field's coherence."""
    return direct_share * np.einsum("fi,fj->fij", steering, steering.conj()) + (1 - direct_share) * diffuse


def shapes(sums: np.ndarray, loading: float) -> np.ndarray:
    """B (K, F, M, M), from the sums over frames plus the prior."""
    order = sums.shape[-1]
    return order * sums / _trace(sums) + loading * np.eye(order)


def quadratic_forms(spectra: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """z^H B^-1 z, for z = x / |x|."""
    directions = spectra / np.linalg.norm(spectra, axis=-1, keepdims=True)
    return np.einsum("tfi,kfij,tfj->tkf", directions.conj(), np.linalg.inv(shapes), directions).real


def densities(spectra: np.ndarray, shapes: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """The cACG density (Ito et al. 2016), less its constant; a talker's times the speech presence."""
    density = quadratic_forms(spectra, shapes) ** -spectra.shape[-1] / np.linalg.det(shapes).real
    density[:, 1:] *= presence[:, None] + 1e-3
    return density


def posteriors(densities: np.ndarray, priors: np.ndarray) -> np.ndarray:
    """The E step, for `priors` (T, K)."""
    joint = densities * priors[..., None]
    return joint / joint.sum(1, keepdims=True)


def frame_sums(spectra: np.ndarray, shapes: np.ndarray, posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The M step's sums: for the shapes, and for the covariances."""
    outer = np.einsum("tfi,tfj->tfij", spectra, spectra.conj())
    weights = spectra.shape[-1] * posteriors / quadratic_forms(spectra, shapes)
    return np.einsum("tkf,tfij->kfij", weights, outer / _trace(outer)), np.einsum("tkf,tfij->kfij", posteriors, outer)


def shares(densities: np.ndarray, weights: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """One frame's mixture weights by EM, from (K, F); and the log-likelihood lost without each class."""
    found = np.full(len(densities), 1 / len(densities))
    for _ in range(steps):
        counts = posteriors(densities[None], found[None])[0] @ weights + 1e-3
        found = counts / counts.sum()
    posterior = posteriors(densities[None], found[None])[0]
    return found, -np.log((1.01 - posterior) / (1.01 - np.minimum(found, 0.9)[:, None])) @ weights


def beams(own: np.ndarray, prior: np.ndarray, rest: np.ndarray, least_gain: float) -> np.ndarray:
    """Souden et al.'s MVDR for the covariance `own + prior` against `rest`; column m is for microphone m."""
    ratio = np.linalg.solve(rest, own + prior)
    response = own @ ratio
    best = np.einsum("fmm->fm", response).real / np.einsum("fim,fim->fm", ratio.conj(), response).real
    return ratio * np.maximum(least_gain * best[:, None], 1 / _trace(ratio))


def mask(posterior: np.ndarray, earlier: np.ndarray, bias: float, doubt: float) -> np.ndarray:
    """From one frame's posterior (F,), and the decaying mean of those before it."""
    near = np.convolve(np.pad(posterior, 1, "edge"), np.ones(3) / 3, "valid")
    now, before = ((each + doubt) / (1 + doubt - each) for each in (near, earlier))
    odds = bias * now**0.5 * before**0.25
    return odds / (1 + odds)


def onset_weights(spectra: np.ndarray, presence: np.ndarray, release: float) -> np.ndarray:
    """(T, F): how far each bin's power exceeds what is left of the peak two frames before."""
    power = np.sum(np.abs(spectra) ** 2, -1)
    tails = np.zeros((len(power) + 2, power.shape[1]))
    for t, row in enumerate(power):
        tails[t + 2] = np.maximum(row, release * tails[t + 1])
    return presence * np.maximum(1 - 0.5 * tails[:-2] / power, 0)


def power_shares(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(M,): each microphone's share of a bin's power, summed with these weights (T, F)."""
    powers = np.abs(spectra) ** 2
    return np.einsum("tf,tfm->m", weights, powers / powers.sum(-1, keepdims=True))


def phase_sums(spectra: np.ndarray, weights: np.ndarray, bands: int) -> np.ndarray:
    """(bands, pairs) of weighted phase-only cross-spectra."""
    phases, (later, earlier) = spectra / np.abs(spectra), np.tril_indices(spectra.shape[-1], -1)
    products = weights[..., None] * phases[..., later] * phases[..., earlier].conj()
    return products.sum(0).reshape(bands, -1, len(later)).sum(1)


def sharpened(sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Phase sums (pairs, bands) and their weights (bands,), with each band scaled by how well its phases agree."""
    agreement = (np.mean(np.abs(sums) ** 2, 0) / (weights**2 + 1e-3)) ** 2
    return sums * agreement, weights * agreement


def strength(sums: np.ndarray, weights: np.ndarray, wave: np.ndarray, diffuse: np.ndarray) -> float:
    """How much better a plane wave fits the phase sums than a diffuse field does, over that figure's spread."""
    contrast = wave - diffuse
    excess = np.vdot(contrast, sums - weights * diffuse).real / len(contrast)
    return float(excess / np.sqrt(np.mean(np.abs(contrast) ** 2, 0) @ weights + 1))


def mean_levels(spectra: np.ndarray, presence: np.ndarray) -> np.ndarray:
    """(M,): each channel's power in dB, as a mean over the bins that is weighted by their `presence` (T, F)."""
    return np.average(10 * np.log10(np.sum(np.abs(spectra) ** 2, 0)), 0, presence.mean(0) + 1e-3)


def channel_snrs(spectra: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Each microphone's part of the SNR (bins,) of a frame (M, bins), summed over the bins."""
    return np.abs(spectra) ** 2 / np.sum(np.abs(spectra) ** 2, 0) @ snr


def microphone(powers: np.ndarray, noise: np.ndarray, usable: np.ndarray, deaf: float, far: float, present: int) -> int:
    """The first usable one, or else the `present` one, unless it has under `far` of the best SNR; then the best."""
    heard = np.nan_to_num(powers / noise) * usable * (powers >= deaf * np.nanmax(powers))
    first, least = int(usable.argmax()), far * heard.max()
    if heard[first] >= (least if present == first else 2 * least):
        return first
    return present if heard[present] >= least else int(heard.argmax())


def lost_shares(mixture: np.ndarray, voices: np.ndarray) -> np.ndarray:
    """(F,): the share of the mixture's amplitude that the voices (rows, F) lack."""
    return np.maximum(1 - np.linalg.norm(voices, axis=0) / np.abs(mixture), 0)


def levels_and_onsets(snr: np.ndarray, least: float, release: float) -> np.ndarray:
    """(T, 2, F): the log of each bin's SNR over the `least`, and over what is left of the peak two frames before."""
    tails = np.zeros((len(snr) + 2, snr.shape[1]))
    for t, row in enumerate(snr):
        tails[t + 2] = np.maximum(row, release * tails[t + 1])
    return np.log(np.maximum(np.stack([snr / least, snr / np.maximum(tails[:-2], least)], 1), 1))


def pitch_scores(own_snr: np.ndarray, used: slice, reach: int, combs: np.ndarray, kept: float) -> np.ndarray:
    """(pitches,): the running response of harmonic combs to the fine structure of (T, F), where a pitch may glide."""
    scores = np.zeros(combs.shape[1])
    for levels in np.log1p(own_snr / 2):
        fine = np.array([levels[f] - levels[max(f - reach, 0) : f + reach + 1].mean() for f in range(len(levels))])[
            used
        ]
        nearby = np.max([np.pad(scores, 1, "edge")[shift:][: len(scores)] for shift in range(3)], 0)
        scores = kept * nearby + (1 - kept) * fine @ combs / np.sqrt((fine @ fine + 1) / 2)
    return scores


def steered_response(cross_spectra: np.ndarray, frequencies: np.ndarray, delays: np.ndarray) -> float:
    """Of (pairs, bands), for one delay at each microphone."""
    pairs = sorted((later, earlier) for earlier, later in combinations(range(len(delays)), 2))
    lags = np.array([delays[later] - delays[earlier] for later, earlier in pairs])
    return float(np.sum(cross_spectra * np.exp(2j * np.pi * np.outer(lags, frequencies))).real)


def turned_covariances(matrices: np.ndarray, prior: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Kriging from the old places to the new, whose joint `prior` is (F, 2 M, 2 M) at equal gains."""
    old, new = slice(len(gains)), slice(len(gains), None)
    prior = prior * np.outer(np.tile(gains, 2), np.tile(gains, 2))
    weights = prior[:, new, old] @ np.linalg.inv(prior[:, old, old] + np.diag(1e-6 + (gains == 0)))
    unknown = prior[:, new, new] - weights @ prior[:, old, new]
    result = weights @ matrices @ weights.conj().mT + unknown * _trace(matrices) / (gains @ gains)
    return result * _trace(matrices) / _trace(result)


def are_alike(gain_products: np.ndarray, coherences: np.ndarray, power: float, coherence: float) -> bool:
    """Whether one vector of gains explains all but the share `power`, and the pairs that sound are so coherent."""
    total, (later, earlier) = np.trace(gain_products), np.tril_indices(len(gain_products), -1)
    sounds = gain_products.diagonal() > power * total
    is_coherent = np.abs(coherences[sounds[later] & sounds[earlier]]) >= coherence
    return bool(np.sum(gain_products**2) > (1 - 2 * power) * total**2 and is_coherent.all())
