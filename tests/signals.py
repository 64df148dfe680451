"""Small synthetic mixtures, so that most tests need no data."""

import numpy as np
from scipy.signal import fftconvolve, lfilter

import streamsep


def complex_noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def mixture(channels=2, sources=2, seconds=8.0, rate=16000, seed=0):
    """Bursts of coloured noise through short random responses: (samples, channels) and (samples, sources)."""
    rng = np.random.default_rng(seed)
    samples = int(seconds * rate)
    images = []
    for source in range(sources):
        syllables = rng.uniform(0, 1, int(seconds * 4) + 2) ** 4 + 0.01
        envelope = np.interp(np.arange(samples) * 4 / rate, np.arange(len(syllables)), syllables)
        dry = envelope * lfilter([1], [1, -rng.uniform(0.3, 0.8)], rng.standard_normal(samples))
        responses = 0.05 * rng.standard_normal((64, channels)) * np.exp(-np.arange(64) / 16)[:, None]
        slope = np.linspace(-1, 1, sources)[source]
        responses[np.round(8 + slope * np.linspace(-3, 3, channels)).astype(int), np.arange(channels)] += 1
        image = fftconvolve(dry[:, None], responses, axes=0)[:samples]
        images.append(0.05 * image / image[:, 0].std())
    mix = sum(images) + 1e-4 * rng.standard_normal((samples, channels))
    return mix.astype(np.float32), np.stack([image[:, 0] for image in images], 1)


def gain_db(separated, references, mix):
    """Mean gain in scale-invariant SDR, each reference taking the output most like it."""

    def sdr(estimate, reference):
        target = reference * (estimate @ reference) / (reference @ reference)
        return 10 * np.log10((target @ target + 1e-30) / (np.sum((estimate - target) ** 2) + 1e-30))

    return np.mean([max(sdr(y, r) for y in separated.T) - sdr(mix[:, 0], r) for r in references.T])


def stream(x, rate=16000, chunk=None, **options):
    """All of a Separator's output for this input."""
    separator = streamsep.Separator(x.shape[1], rate, **options)
    chunk = chunk or max(len(x), 1)
    pieces = [separator.process(x[start : start + chunk]) for start in range(0, len(x), chunk)]
    return np.concatenate([*pieces, separator.flush()])
