import numpy as np
import pytest
from scipy.signal import fftconvolve

import streamsep
from offline.reference import dereverberation as plain
from streamsep.pipeline import stft
from streamsep.pipeline.frontend import dereverberation as wpe
from streamsep.pipeline.frontend import prediction
from tests.signals import mixture, stream

RATE = 8000


def ringing(channels, seconds):
    """Bursts in a room that rings for half a second: what the microphones hear, and its first 24 ms alone."""
    rng, dry = np.random.default_rng(0), mixture(1, 1, seconds, RATE)[0]
    responses = 0.06 * rng.standard_normal((RATE // 2, channels)) * np.logspace(0, -3, RATE // 2)[:, None]
    responses[0] += 1
    heard, early = (fftconvolve(dry, part, axes=0)[: len(dry)] for part in (responses, responses[: 24 * RATE // 1000]))
    return (heard + 1e-4 * rng.standard_normal(heard.shape)).astype(np.float32), early


def streamed(x, edges=()):
    stage = wpe.Dereverberation(x.shape[1], RATE)
    return np.concatenate([stage.process(chunk, np.zeros(x.shape[1], bool)) for chunk in np.split(x, edges)])


def dereverberate_recording(x, edges=()):
    return np.concatenate(list(wpe.dereverberate_recording(np.split(x, edges), x.shape[1], RATE)))


def plain_band(spectra, band, turn):
    """The late reverberation in a band's (frames, bins, channels)."""
    frames, bins, channels = spectra.shape
    taps = band.taps(channels)
    past, tilt = plain.regressors(spectra, taps, wpe.DELAY), np.repeat(10 ** (np.arange(taps)[::-1] / taps), channels)
    late, filters = np.zeros_like(spectra), np.zeros((bins, taps * channels, channels), complex)
    level = scores = covariance = correlation = 0
    seconds = wpe.BLOCK_FRAMES * wpe.HOP_SECONDS
    later = range(2 * wpe.BLOCK_FRAMES + turn * wpe.TURN_FRAMES, frames, wpe.BLOCK_FRAMES)
    for number, end in enumerate([wpe.BLOCK_FRAMES, *later], 1):
        stride, groups = (wpe.SETTLED_STRIDE, wpe.SETTLED_GROUPS) if number > wpe.SETTLING_BLOCKS else (1, 1)
        span = slice(end - wpe.BLOCK_FRAMES, end, stride)
        predicted = plain.predicted(past[span], filters)
        scores = prediction.VALIDATION_DECAY * scores + plain.scores(spectra[span], predicted, 16)
        trust = np.repeat(np.clip(scores[0] / (scores[1] + 1e-30), 0, 1), 16)[:, None]
        power = np.mean(np.abs(spectra[span] - predicted) ** 2, -1)
        power[:, 1:-1] = 0.5 * power[:, 1:-1] + 0.25 * (power[:, 2:] + power[:, :-2])
        level, decay = (
            np.maximum(prediction.LEVEL_RELEASE * level, power.mean(0)),
            np.exp(-seconds / wpe.MEMORY_SECONDS),
        )
        sums = plain.normal_equations(spectra[span], past[span], (power + prediction.POWER_FLOOR * level) / stride)
        covariance, correlation = decay * covariance + sums[0], decay * correlation + sums[1]
        due = slice(*(16 * (bins // 16 * (number % groups + side) // groups) for side in (0, 1)))
        loading = wpe.LOADING + wpe.FIRST_LOADING / 4 ** (number * seconds)
        filters[due] = plain.solved(covariance[due], correlation[due], tilt * loading)
        late[end + wpe.DELAY :] = trust * plain.predicted(past[end + wpe.DELAY :], filters)
    return late


@pytest.mark.parametrize("channels", [2, 5])
def test_the_first_blocks_match_the_reference(channels, monkeypatch):
    monkeypatch.setattr(wpe, "SETTLING_BLOCKS", 2)
    x, framing = ringing(channels, 2)[0], wpe.prediction_framing(RATE)
    spectra = stft.analyse(x, framing).swapaxes(1, 2).astype(complex)[:, :-1]
    halves = zip(np.split(spectra, 2, 1), wpe.BANDS[:2], (0, 1), strict=True)
    late = np.concatenate([plain_band(*half) for half in halves], 1)
    late[:, : wpe.DC_BINS] = 0
    expected = stft.overlap_add(np.pad(late, ((0, 0), (0, 1), (0, 0))).swapaxes(1, 2), framing).T[framing.lag :][
        : len(x)
    ]
    assert np.linalg.norm(x - streamed(x) - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("dereverberate", [streamed, dereverberate_recording])
def test_late_reverberation_is_taken_out_whatever_the_chunks(dereverberate):
    x, early = ringing(4, 8)
    dry, late = dereverberate(x), slice(4 * RATE, None)
    assert np.linalg.norm((dry - early)[late]) < 0.7 * np.linalg.norm((x - early)[late])
    np.testing.assert_allclose(dereverberate(x, [0, 1, 2, 70, 71, 5000, 40001]), dry, atol=1e-5)


def test_a_room_without_reverberation_is_left_alone():
    x = mixture(4, 2, 6, RATE)[0]
    assert np.linalg.norm(streamed(x) - x) < 0.03 * np.linalg.norm(x)


@pytest.mark.parametrize("change", [12_000, 12_001, 12_287])
def test_no_sample_depends_on_a_later_one(change):
    x = ringing(2, 2)[0]
    other = np.concatenate([x[:change], -3 * x[change:]])
    np.testing.assert_array_equal(streamed(other)[:change], streamed(x)[:change])


@pytest.mark.parametrize("latency", [None, 32])
def test_any_method_takes_it_at_no_latency_and_only_when_asked(latency):
    x = ringing(2, 3)[0]
    separators = [streamsep.Separator(2, RATE, latency=latency, dereverb=choice) for choice in (True, None)]
    assert separators[0].latency_ms == separators[1].latency_ms
    np.testing.assert_allclose(stream(x, RATE, latency=latency, dereverb=True).sum(1), streamed(x)[:, 0], atol=1e-4)
    np.testing.assert_allclose(stream(x, RATE, latency=latency).sum(1), x[:, 0], atol=1e-4)


def test_a_full_batch_takes_it_with_hindsight():
    x = ringing(2, 3)[0]
    separated = streamsep.separate(x, RATE, iterations=2, dereverb=True)
    np.testing.assert_allclose(separated.sum(1), dereverberate_recording(x)[:, 0], atol=1e-4)


def test_a_microphone_that_dies_is_still_named_and_does_no_lasting_harm():
    x, early = ringing(4, 10)
    x[4 * RATE :, 2] = 0
    with pytest.warns(streamsep.SignalWarning, match="Channel 2 is dead"):
        total = stream(x, RATE, dereverb=True).sum(1)
    late = slice(5 * RATE, None)
    assert np.linalg.norm((total - early[:, 0])[late]) < 0.9 * np.linalg.norm((x - early)[late, 0])
